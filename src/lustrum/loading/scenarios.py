"""Scenarios and the last valuation: each is the study's own terms, with some keys changed."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from pydantic import ValidationError

from lustrum.economics import cola
from lustrum.errors import InputError, Problems, refuse
from lustrum.formulas.checking import meaning
from lustrum.formulas.scopes import Rules
from lustrum.funding.assets import Fund
from lustrum.funding.contribution import Source
from lustrum.loading.investigations import investigate
from lustrum.loading.merging import each_left_out, merged
from lustrum.loading.methods import changed_methods
from lustrum.study.assumptions import Assumptions
from lustrum.study.benefits import Benefit
from lustrum.study.document import Keys, at_line
from lustrum.study.funding import Funding
from lustrum.study.messages import problems_in
from lustrum.study.model import Scenario, StudyFile
from lustrum.study.plan import Plan, successors
from lustrum.study.subjects import SUBJECTS
from lustrum.study.values import RatePath, covers, overlaps
from lustrum.valuation.basis import Assumed
from lustrum.valuation.pricing import Amendment, Policy

LAST = ""  # the last valuation's place among the scenarios


def assumed_by(folder: Path, settings: StudyFile, assumptions: Assumptions) -> Assumed:
    """Reads and checks a scenario's or the last valuation's assumptions, as the study's own are."""
    amended = settings.model_copy(update={"assumptions": assumptions, "studies": {}})
    rates = {
        name: investigate(folder, SUBJECTS[name], amended).current
        for name, clauses in assumptions
        if clauses and name in SUBJECTS
    }
    return Assumed(rates, {name: path for name, path in assumptions if isinstance(path, RatePath)})


def _written(document: Keys, name: str) -> Keys:
    scenarios = document.get("scenarios")
    written = scenarios.get(name) if isinstance(scenarios, Keys) else None
    written = document.get("last_valuation") if name == LAST else written
    return written if isinstance(written, Keys) else Keys(document.line)


def _changes(document: Keys, name: str) -> Keys:
    change = _written(document, name).get("plan")
    return change if isinstance(change, Keys) else Keys(document.line)


def _replaced(
    benefit: Benefit, ahead: Sequence[Benefit], old: Sequence[Benefit]
) -> Iterator[Benefit]:
    """The old benefits of a part whose members may come under this one, and not one ahead of it."""
    for earlier in old:
        taken = any(b.part == benefit.part and covers(b.where, earlier.where) for b in ahead)
        if overlaps(earlier.where, benefit.where) and not taken:
            yield earlier
        if covers(earlier.where, benefit.where):
            return


def _with_the_past(amended: Plan, plan: Plan) -> Plan:
    """An amendment leaves members' contributions, balances and pensions with the parts that had
    them. Those go to the first part that can take them, so the old parts stay first."""
    if not (amended.benefits and plan.benefits):
        return amended
    parts = successors(plan, amended)
    kept = [parts[b.part] for b in plan.benefits if b.part in parts]
    benefits = sorted(
        amended.benefits, key=lambda b: kept.index(b.part) if b.part in kept else len(kept)
    )
    for index, benefit in enumerate(benefits):
        old = [b for b in plan.benefits if (b.part, benefit.part) in parts.items()]
        replaced = () if benefit.contributions else _replaced(benefit, benefits[:index], old)
        terms = [earlier.contributions for earlier in replaced if earlier.contributions]
        if len({(paid.interest, paid.refund) for paid in terms}) > 1:
            cause = "it merges benefits whose past contributions are on different terms."
            fix = "give it `contributions` with `rate: 0`, and the `interest` to be credited."
            raise refuse(f"{benefit.place()}, benefits", cause, fix)
        if terms:
            ended = terms[0].model_copy(update={"rate": 0.0, "formula": None})
            benefits[index] = benefit.model_copy(update={"contributions": ended})
    return amended.model_copy(update={"benefits": tuple(benefits)})


def amended_plans(document: Keys, settings: StudyFile, problems: Problems) -> dict[str, Plan]:
    plans = {}
    for name in (*settings.scenarios, *[LAST] * bool(settings.last_valuation)):
        amended = merged(document.get("plan"), change := _changes(document, name))
        try:
            plan = Plan.model_validate(amended)
            with problems.gather():
                plans[name] = plan if name == LAST else _with_the_past(plan, settings.plan)
        except ValidationError as error:
            problems.found += problems_in(
                error, amended if isinstance(amended, Keys) else change, Plan
            )
    return plans


def _require_effect(document: Keys, name: str, rules: Rules, read: Callable[[Plan], Rules]) -> None:
    """Refuses a change that another key masks, or that nothing reads."""
    change, amended = _changes(document, name), meaning(rules)
    for key, line, rest in each_left_out(change):
        try:
            without = read(Plan.model_validate(merged(document.get("plan"), rest)))
        except (ValidationError, InputError):
            continue  # the other changes need it
        place = f"{at_line(line)}, scenarios.{name}.plan.{key}"
        # A benefit's own vesting is overridden by nothing, though it may restate the plan's.
        differs = key != "benefits.vesting" and without.plan.model_dump() != rules.plan.model_dump()
        if differs and meaning(without) == amended:
            cause = (
                "it changes nothing that is paid: another key overrides it, or no formula reads it."
            )
            raise refuse(place, cause, "change the key that applies, or remove this one.")
        inner = change.get("benefits")
        inherited = isinstance(inner, Keys) and "milestones" not in inner
        masked = inherited and any(benefit.milestones for benefit in rules.plan.benefits or ())
        if masked and key.startswith("benefits.accrual"):
            fix = "give the scenario its own `milestones`, or `milestones: null`."
            raise refuse(place, "`milestones` still overrides it for longer service.", fix)


def _require_none_removed(
    document: Keys, name: str, settings: StudyFile, problems: Problems
) -> None:
    """An assumption can only be replaced, so a `null` for one would be priced at nothing."""
    written = _written(document, name).get("assumptions")
    for key, value in written.items() if isinstance(written, Keys) else ():
        if value is None and getattr(settings.assumptions, key, None):
            assert isinstance(written, Keys)
            fix = "give the rates that stand in its place, such as `{rate: 0}`."
            problems.add(f"{at_line(written.lines[key])}, {key}", "it cannot be taken away.", fix)


def _source(scenario: Scenario, before: Funding, after: Funding | None) -> Source:
    if scenario.plan:
        return "amendment"
    if scenario.assumptions.model_fields_set:
        return "assumptions"
    was, now = (
        (funding.assets.market if funding.assets else None) for funding in (before, after or before)
    )
    return "method" if was == now else "gain_loss"


def _last_valuation(folder: Path, settings: StudyFile, plan: Plan, rules: Rules) -> Amendment:
    assumptions = settings.last_valuation.assumptions if settings.last_valuation else Assumptions()
    if assumptions.release:
        place = f"{assumptions.place('release')}, last_valuation.assumptions.release"
        raise refuse(place, "it cannot take a release.", "give the assumptions that have changed.")
    return Amendment(
        plan, assumed_by(folder, settings, assumptions), "current", rules.vocabulary, False
    )


def read_amendments(
    folder: Path,
    document: Keys,
    settings: StudyFile,
    plans: Mapping[str, Plan],
    read: Callable[[Plan], Rules],
    funds: Callable[[Funding], tuple[Fund, ...]],
    problems: Problems,
) -> dict[str, Amendment]:
    amendments = {}
    for name, plan in plans.items():
        _require_none_removed(document, name, settings, problems)
        if name == LAST:
            with problems.gather():
                amendments[name] = _last_valuation(folder, settings, plan, read(plan))
            continue
        scenario: Scenario = settings.scenarios[name]
        assumptions, key = scenario.assumptions, f"scenarios.{name}.assumptions"
        if assumptions.release:
            fix = "give the assumptions that change, or move it to the study's `assumptions`."
            problems.add(
                f"{assumptions.place('release')}, {key}.release",
                "a scenario cannot take a release.",
                fix,
            )
        if assumptions.cola and not cola.formulas(plan):
            cause = "it does nothing, as no benefit has a COLA that follows inflation."
            fix = "to price a fixed increase, write `plan: {benefits: {cola: 0.02}}`."
            problems.add(f"{assumptions.place('cola')}, {key}.cola", cause, fix)
        with problems.gather():
            changes, rules = assumed_by(folder, settings, scenario.assumptions), read(plan)
            _require_effect(document, name, rules, read)
            valuation, funding = changed_methods(document, _written(document, name), name, settings)
            amendments[name] = Amendment(
                plan,
                changes,
                scenario.basis,
                rules.vocabulary,
                scenario.applies_to == "future_service",
                valuation,
                Policy(funding, funds(funding)) if funding else None,
                _source(scenario, settings.funding, funding),
            )
    return amendments
