"""Checks a plan's formulas with no census, so that every mistake is reported at its line."""

import keyword
from collections.abc import Callable, Iterator

from lustrum.errors import InputError, Problems
from lustrum.formulas import inputs
from lustrum.formulas.compiling import FUNCTIONS, Written
from lustrum.formulas.nodes import ONE
from lustrum.formulas.parsing import compared_with_text, names_in
from lustrum.formulas.provisions import Provisions
from lustrum.formulas.scopes import Exit, Rules, Scopes, named_parts, with_pension
from lustrum.study.benefits import Benefit
from lustrum.study.columns import sections
from lustrum.study.plan import Plan
from lustrum.study.values import FormulaText, Section


def _formulas(benefit: Section) -> Iterator[Written]:
    """All the formulas of a section but its named parts."""
    for section in sections(benefit):
        for key, value in section:
            if isinstance(value, FormulaText):
                yield Written(value, f"{section.place(key)}, {key}")


def text_columns(plan: Plan) -> dict[str, str]:
    """The census columns that formulas compare with text, each with a place where one does."""
    places: dict[str, str] = {}
    for benefit in plan.benefits or ():
        for formula in (*_formulas(benefit), *named_parts(benefit).values()):
            names = compared_with_text(formula.text)
            # A part may be another name for a column.
            names |= {
                benefit.let[name]
                for name in names & benefit.let.keys()
                if benefit.let[name].isidentifier()
            }
            for name in sorted(names - {*benefit.let, *inputs.NAMES}):
                places.setdefault(name, formula.place)
    return places


def names_reached(benefit: Benefit) -> set[str]:
    """The names that a benefit's formulas read, at first hand or through named parts."""
    reached, waiting = (
        set(),
        [name for formula in _formulas(benefit) for name in names_in(formula.text)],
    )
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            waiting += names_in(benefit.let[name]) if name in benefit.let else ()
    return reached


def unread_names(plan: Plan) -> list[str]:
    """Parts, tables and annuities that nothing reads. Benefits may share parts that one needs."""
    benefits = plan.benefits or ()
    read = {form.equivalent for form in plan.forms.values()}.union(*map(names_reached, benefits))
    names = [*(name for benefit in benefits for name in benefit.let), *plan.tables, *plan.annuities]
    return [name for name in dict.fromkeys(names) if name not in read]


def _check_names(plan: Plan, problems: Problems) -> None:
    named: list[tuple[str, str]] = [
        (name, f"{plan.place(key, name)}, plan.{key}.{name}")
        for key in ("tables", "annuities")
        for name in getattr(plan, key)
    ]
    called = [name for name, _ in named]
    named += [
        (name, part.place) for b in plan.benefits or () for name, part in named_parts(b).items()
    ]
    for number, (name, place) in enumerate(named):
        taken = [*inputs.FIXED_NAMES, *called[:number], *FUNCTIONS * (number < len(called))]
        if not (name.isidentifier() and name.isascii()) or keyword.iskeyword(name):
            fix = "use letters, digits and _, beginning with a letter."
            problems.add(place, f"a formula could not read the name `{name}`.", fix)
        elif name in taken:
            problems.add(place, f"`{name}` already has a meaning.", "choose another name.")


def _check_part(scopes: Scopes, part: Written) -> None:
    """Refuses a named part that makes sense in no scope, even if nothing reads it."""
    exit = Exit("death")
    places = [with_pension(scopes.at_exit(exit), ONE, ONE), scopes.of_year()]
    errors = []
    for scope in (*places, scopes.of_case(exit), scopes.of_increase("death")):
        try:
            scopes.compiler.compile(part, scope, None)
        except InputError as error:
            errors.append(error)
        else:
            return
    raise errors[0]


def _check_benefit(benefit: Benefit, rules: Rules, problems: Problems) -> None:
    scopes = Scopes(benefit, rules)
    provisions, known = Provisions(scopes), len(problems.found)
    steps: list[Callable[[], object]] = [
        scopes.pay,
        lambda: scopes.contribution,
        lambda: scopes.deferred_age(Exit("termination")),
        lambda: scopes.own_pension(Exit("retirement")),
        lambda: provisions.increases("retirement"),
        lambda: provisions.with_future_pension(Exit("retirement"), ONE, ONE),
    ]
    for step in steps:
        with problems.gather():
            step()
    for decrement in inputs.EXITS:
        with problems.gather():
            list(provisions.every_case(Exit(decrement, married=decrement == "death")))
    for part in named_parts(benefit).values() if len(problems.found) == known else ():
        with problems.gather():
            _check_part(scopes, part)


def check_formulas(rules: Rules, problems: Problems) -> None:
    _check_names(rules.plan, problems)
    for benefit in rules.plan.benefits or ():
        for formula in _formulas(benefit.exits) if "pension" in rules.vocabulary.amounts else ():
            if "pension" in names_in(formula.text) - benefit.let.keys():
                cause = "`pension` could be the benefit's own, or the census's column."
                problems.add(
                    formula.place, cause, "give the column another name under `census.columns`."
                )
        _check_benefit(benefit, rules, problems)


def check_pay_keys(plan: Plan, problems: Problems) -> None:
    """Reports the keys that describe final pay where they do nothing, under a formula that has its
    own."""
    for benefit in plan.benefits or ():
        shares = [terms.minimum or terms.offset for terms in (*benefit.disability, *benefit.death)]
        read = "final_pay" in names_reached(benefit) - benefit.let.keys()
        if benefit.formula and not (read or any(shares) or benefit.max_share is not None):
            for key in benefit.pay.given("average", "multiplier"):
                cause = "it describes `final_pay`, which no formula reads."
                problems.add(
                    f"{benefit.pay.place(key)}, pay.{key}", cause, "read that, or remove this."
                )


def terms_beyond_accrual(benefit: Benefit, rules: Rules) -> object:
    """All that an amendment for future service must leave as it is."""
    provisions, exit = Provisions(Scopes(benefit, rules)), Exit("retirement")
    keys = {"exits", "disability", "death", "vesting", "drop", "normal_form"}
    cases = provisions.of_actives(dict.fromkeys(inputs.EXITS, ()))
    return (
        rules.plan.model_dump(include={"retirement", "vesting", "forms", "annuities"}),
        benefit.model_dump(include=keys),
        [case.when for exit_cases in cases.values() for case in exit_cases],
        [provisions.with_future_pension(Exit(name), ONE, ONE) for name in inputs.EXITS],
        [provisions.increases(decrement) for decrement in inputs.EXITS],
        provisions.scopes.deferred_age(exit),
    )


def meaning(rules: Rules) -> object:
    """A value that is equal for two plans only if they pay the same."""
    plan, benefits = rules.plan, []
    for benefit in plan.benefits or ():
        if not benefit.accrues:  # a study of payees may state what it does not yet value
            benefit = benefit.model_copy(update={"formula": FormulaText("final_pay")})
        provisions = Provisions(Scopes(benefit, rules))
        types = {"", *(terms.type or "" for terms in (*benefit.disability, *benefit.death))}
        list(
            provisions.nodes_of_actives(dict.fromkeys(inputs.EXITS, ()))
        )  # finds those in formulas
        every = dict.fromkeys(
            inputs.EXITS, sorted(types | provisions.scopes.compiler.exit_types.keys())
        )
        others = benefit.model_dump(
            include={"name", "where", "part", "drop", "normal_form", "benefit_column"}
        )
        benefits.append(
            (
                others,
                benefit.pay.column,
                provisions.of_actives(every),
                list(provisions.nodes_of_actives(every)),
                [provisions.with_census_pension(status) for status in inputs.STATUSES[1:]],
                [provisions.increases(exit) for exit in inputs.EXITS],
            )
        )
    bases = [rules.vocabulary.annuities.get(form.equivalent or "") for form in plan.forms.values()]
    return benefits, bases, plan.model_dump(include={"retirement", "forms"})
