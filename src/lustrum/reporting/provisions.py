"""The plan's provisions, in words."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from itertools import accumulate

from lustrum.reporting.document import Block, Column, Table, Text, in_words, sentence_case
from lustrum.reporting.formula_words import defined_term, formula_words, number_words
from lustrum.study.benefits import Accrual, Ancillary, Benefit, Cap, Cola, Form
from lustrum.study.exits import Case, Extra, Payments
from lustrum.study.plan import Eligibility, Plan
from lustrum.tables.wording import plain_name, table_words, whom

Say = Callable[[object], str]  # puts one of a benefit's formulas into words


def share(value: float) -> str:
    return f"{value * 100:.5g}%"


def years(value: float) -> str:
    return f"{value:g} year{'s' * (value != 1)}"


def _cap(cap: Cap) -> str:
    return f"${cap.amount:,.0f} a year" + f", indexed to {plain_name(cap.indexed or '')}" * bool(
        cap.indexed
    )


def _accrual(steps: Sequence[Accrual]) -> str:
    spans = [
        f"for each of the {'next' if n else 'first'} {years(s.years)}"
        if s.years
        else "for each year after"
        if n
        else "for each year of service"
        for n, s in enumerate(steps)
    ]
    first = f"{share(steps[0].rate)} of final average pay {spans[0]}"
    return ", then ".join(
        [first, *(f"{share(s.rate)} {span}" for s, span in zip(steps[1:], spans[1:], strict=True))]
    )


def _pension(benefit: Benefit, say: Say) -> str:
    text = say(benefit.formula) if benefit.formula else _accrual(benefit.accrual or ())
    for milestone in benefit.milestones or ():
        text += f". From {years(milestone.service)} of service, {_accrual(milestone.accrual)}"
    limits = [f"{share(benefit.max_share)} of final average pay"] if benefit.max_share else []
    limits += [_cap(benefit.cap)] if benefit.cap else []
    return text + f". It is at most {in_words(limits)}" * bool(limits)


def _pay(benefit: Benefit, say: Say) -> str:
    pay = benefit.pay
    what = (
        say(pay.formula)
        if pay.formula
        else "pay"
        if pay.column == "salary"
        else plain_name(pay.column)
    )
    text = (
        f"The average {what} of the last {years(pay.average)}"
        if pay.average > 1
        else f"The last year's {what}"
    )
    text += f", loaded by {share(pay.multiplier - 1)}" * (pay.multiplier != 1)
    return text + (f". Pay counts up to {_cap(pay.cap)}" if pay.cap else "")


def _cola(cola: Cola, say: Say) -> str:
    text = say(cola.formula) if cola.formula else f"{share(cola.rate or 0)} a year"
    if cola.share is not None:
        text = "Inflation" if cola.share == 1 else f"{share(cola.share)} of inflation"
        text += f", rounded up to {share(cola.round_up or 0)}" * bool(cola.round_up)
        limits = (("at least", cola.min), ("at most", cola.max))
        text += "".join(f", {words} {share(rate)}" for words, rate in limits if rate is not None)
    base = (
        f"the first ${cola.first:,.0f} of the original pension"
        if cola.first
        else "the original pension"
    )
    base = say(cola.base) if cola.base else base
    text += ", compounded" * cola.compound + f", on {base}" * bool(
        cola.first or cola.base or not cola.compound
    )
    text += f", from age {cola.from_age}" * bool(cola.from_age)
    text += f", when {say(cola.when)}" if cola.when else ""
    text += f", prorated by {say(cola.prorate)}" if cola.prorate else ""
    return text + (
        f". A survivor gets {share(cola.survivor)} of it" if cola.survivor is not None else ""
    )


def _ancillary(terms: Ancillary, to: str) -> str:
    pension = (
        f"{share(terms.accrued)} of the accrued pension"
        if terms.accrued != 1
        else "the accrued pension"
    )
    least = f"{share(terms.minimum)} of final average pay"
    pension = (
        least if not terms.accrued else pension + f", and at least {least}" * bool(terms.minimum)
    )
    less = [f"{share(terms.offset)} of that pay"] * bool(terms.offset) + [
        f"${terms.offset_amount:,.0f}"
    ] * bool(terms.offset_amount)
    paid = [pension + f", less {in_words(less)}" * bool(less) + to] * bool(
        terms.accrued or terms.minimum
    )
    paid += [f"a lump sum of {terms.lump_sum:g} times pay"] * bool(terms.lump_sum)
    when = [f"if the type is {plain_name(terms.type or '')}"] * bool(terms.type) + [
        f"after {years(terms.service)} of service"
    ] * bool(terms.service)
    return sentence_case(", ".join([*when, in_words(paid) or "no pension"]))


def _payments(payments: Payments, say: Say) -> list[str]:
    kinds = (
        ("a lump sum", payments.lump_sum),
        ("a pension", payments.pension),
        ("a spouse's pension", payments.survivor_pension),
    )
    return [f"{words} of {say(amount)}" for words, amount in kinds if amount]


def _case(case: Case, say: Say) -> str:
    choices = [in_words(_payments(choice, say)) for choice in case.greatest or ()]
    paid = _payments(case, say) + [f"whichever is worth most of {' or '.join(choices)}"] * bool(
        choices
    )
    return sentence_case((f"when {say(case.when)}, " if case.when else "") + in_words(paid))


def _extra(extra: Extra, say: Say) -> str:
    kinds = (
        ("A supplement", extra.supplement),
        ("A spouse's annuity", extra.spouse_annuity),
        ("At death, a sum", extra.at_death),
    )
    text = next(f"{words} of {say(amount)}" for words, amount in kinds if amount)
    text += f", from age {extra.from_age}" * bool(extra.from_age)
    return (
        text
        + f", until age {extra.until_age}" * bool(extra.until_age)
        + ", with the COLA" * extra.cola
    )


def _exits(benefit: Benefit, say: Say) -> Iterator[tuple[str, str]]:
    usual = {
        "disability": [_ancillary(terms, "") for terms in benefit.disability],
        "death": [_ancillary(terms, ", to a spouse") for terms in benefit.death],
    }
    for name, cases in benefit.exits:
        rest = [] if cases and cases[-1].when is None else usual.get(name, [])
        if said := [*(_case(case, say) for case in cases or ()), *rest]:
            text = ". Otherwise, ".join(
                [said[0], *(sentence[0].lower() + sentence[1:] for sentence in said[1:])]
            )
            yield f"On {name}" + " in service" * (name == "death"), text


def _pay_terms(benefit: Benefit, say: Say) -> Iterator[tuple[str, str]]:
    pay, keyed = benefit.pay, not benefit.formula or benefit.max_share
    keyed = keyed or any(
        terms.minimum or terms.offset for terms in (*benefit.disability, *benefit.death)
    )
    if keyed or "final_pay" in str(benefit.model_dump()):
        yield "Final average pay", _pay(benefit, say)
        return
    what = say(pay.formula) if pay.formula else plain_name(pay.column) * (pay.column != "salary")
    parts = [what] * bool(what) + ([f"It counts up to {_cap(pay.cap)}"] if pay.cap else [])
    if parts:
        yield "Pay", ". ".join(parts)


def _terms(benefit: Benefit, plan: Plan, columns: Collection[str]) -> Iterator[tuple[str, str]]:
    own = {*benefit.let, *plan.tables, *plan.annuities, *columns}
    say = partial(formula_words, own=own, inside=True)
    if benefit.accrues:
        yield "Pension", _pension(benefit, say)
        yield from _pay_terms(benefit, say)
    if early := benefit.early:
        shares = [f"{share(paid)} at {age}" for age, paid in sorted((early.factors or {}).items())]
        reduced = f"Reduced by {share(early.rate or 0)} for each year before age {early.before}"
        yield "Early retirement", f"It pays {in_words(shares)}" if shares else reduced
    if benefit.vesting is not None:
        yield "Vesting", f"After {years(benefit.vesting)}"
    if (age := benefit.deferred_age) is not None:
        yield "Deferred pension", f"Begins at age {age if isinstance(age, int) else say(age)}"
    if paid := benefit.contributions:
        text = say(paid.formula) if paid.formula else f"{share(paid.rate or 0)} of pay"
        interest = (
            f"with interest at {share(paid.interest)}" if paid.interest else "without interest"
        )
        yield (
            "Members pay",
            text
            + (
                f", refunded {interest} where there is no pension"
                if paid.refund
                else f", credited {interest}, and not refunded"
                if paid.interest
                else ", never refunded"
            ),
        )
    if drop := benefit.drop:
        interest = (
            f"with interest at {share(drop.interest)}" if drop.interest else "without interest"
        )
        yield (
            "DROP",
            f"The pension is banked for {years(drop.years)}, {interest}, "
            f"{'with' if drop.cola else 'and without'} its COLA",
        )
    yield from _exits(benefit, say) if benefit.accrues else ()
    yield from (("With the pension", _extra(extra, say)) for extra in benefit.extras or ())
    if benefit.normal_form:
        yield "Normal form", sentence_case(plain_name(benefit.normal_form))
    if benefit.cola:
        yield "COLA", _cola(benefit.cola, say)
    for name, formula in benefit.let.items():
        yield f"Where {defined_term(name)} is", formula_words(formula, own)


def _form(form: Form) -> str:
    text = "For life" + f", and for at least {years(form.certain)}" * bool(form.certain)
    text += f", then {share(form.survivor)} to a surviving spouse" * bool(form.survivor)
    text += f". It pays {share(form.factor)} of the pension" * (form.factor != 1)
    return text + ". It is actuarially equivalent to a life annuity" * bool(form.equivalent)


def _line(line: Eligibility) -> str:
    parts = [f"at age {line.age:g}"] * bool(line.age) + [
        f"with {years(line.service)} of service"
    ] * bool(line.service)
    parts += [f"when age and service add up to {line.points:g}"] * bool(line.points)
    return (" ".join(parts) or "at once") + ", on a reduced pension" * line.reduced


def eligibility_sentences(plan: Plan) -> Iterator[str]:
    lines: dict[str, list[str]] = {}
    for line in plan.retirement or ():
        lines.setdefault(whom(line.where), []).append(_line(line))
    for members, conditions in lines.items():
        yield f"{sentence_case(members)} may retire {'; or '.join(conditions)}."
    if plan.vesting is not None:
        yield f"Benefits vest after {years(plan.vesting)} of service."


def _name(benefit: Benefit, plan: Plan) -> str:
    """A title that no other benefit has."""
    alike = [b for b in plan.benefits or () if (b.name, b.part) == (benefit.name, benefit.part)]
    covered = benefit.where and (len(alike) > 1 or not benefit.name) and whom(benefit.where)
    return ", ".join(filter(None, [benefit.name, covered or None, benefit.part]))


def _unbracketed(words: str) -> str:
    """The words without brackets that hold all of them."""
    depths = list(accumulate((letter == "(") - (letter == ")") for letter in words))
    return words[1:-1] if words.startswith("(") and 0 not in depths[:-1] else words


def provision_blocks(plan: Plan, own_columns: Collection[str] = ()) -> Iterator[Block]:
    """`own_columns` are the census's, whose names hide the built-in ones in a formula."""
    if sentences := list(eligibility_sentences(plan)):
        yield Text(" ".join(sentences))
    columns = [Column("what", "Provision"), Column("words", "As valued", "words")]
    benefits = plan.benefits or ()
    terms = {_name(benefit, plan): list(_terms(benefit, plan, own_columns)) for benefit in benefits}
    if any(terms.values()):
        terms = {
            name: rows or [("Pension", "As in the census, with no COLA")]
            for name, rows in terms.items()
        }
    # Terms are everyone's only if some benefit is for everyone, or several agree.
    for_all = len(terms) > 1 or not any(benefit.where for benefit in benefits)
    first = next(iter(terms.values()), []) * for_all
    shared = [row for row in first if all(row in rows for rows in terms.values())]
    tables = {"Benefits" + ", in every plan and part" * (len(terms) > 1): shared}
    tables |= {
        f"Benefits: {name or 'all others'}": [row for row in rows if row not in shared]
        for name, rows in terms.items()
    }
    tables["Forms of payment"] = [
        (sentence_case(plain_name(n)), _form(form)) for n, form in plan.forms.items()
    ]
    tables["Tables and bases that the formulas use"] = [
        (
            defined_term(name),
            in_words(
                [
                    f"{number_words(v)} from {number_words(start)}"
                    for start, v in (table.steps or {}).items()
                ]
            )
            or sentence_case(table_words(", ".join(table.table or ()))),
        )
        for name, table in plan.tables.items()
    ] + [
        (
            defined_term(name),
            f"Annuities at {share(annuity.interest)}, on prescribed mortality"
            + f", rising by {share(annuity.cola)} a year" * bool(annuity.cola),
        )
        for name, annuity in plan.annuities.items()
    ]
    for title, rows in tables.items():
        if rows:
            yield Table(
                title,
                columns,
                [
                    {"what": what, "words": sentence_case(_unbracketed(words))}
                    for what, words in rows
                ],
            )
