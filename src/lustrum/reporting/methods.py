"""The report's account of how the study was made, from its own settings."""

from collections.abc import Iterator, Sequence

from lustrum.economics.studies import current_rates
from lustrum.experience.ratios import Measuring
from lustrum.reporting.document import in_words
from lustrum.study.model import StudyFile

_COST_METHODS = {
    "entry_age": "The cost method is entry age normal, as a level share of pay.",
    "projected_unit_credit": "The cost method is projected unit credit, prorated by service.",
    "aggregate": "Contributions follow the aggregate method. Liabilities are by entry age normal.",
    "new_entrant": "Every active has the entry age normal cost rate of recent hires.",
}


_RATES = {
    "interest": "interest",
    "interest_after_retirement": "interest once a pension is being paid",
    "inflation": "inflation",
    "wage_growth": "wage growth",
    "cola": "a COLA",
}


def _economic_rates(settings: StudyFile) -> str:
    """States every economic rate of the current basis, whether or not it is studied."""
    stated = [
        f"{_RATES[name]} at {path.ultimate:.2%}" + " in the long run" * bool(path.calendar_years)
        for name, path in current_rates(settings).items()
    ]
    return f"The current basis has {in_words(stated)}."


def method_sentences(
    settings: StudyFile, studied: Sequence[Measuring], *, actives: bool, valued: bool
) -> Iterator[str]:
    rules, plan = settings.conventions, settings.plan
    serving = any(study.subject.status == "active" for study in studied)
    measured = f"Age is {'nearest birthday' if rules.age == 'nearest' else 'last birthday'}"
    service_unit = "completed years" if rules.service == "completed" else "nearest years"
    measured += f" and service is in {service_unit}" * (serving or actives)
    if rules.exposure == "snapshot":
        later = ", with six months added for all but mortality" * (rules.measured_at == "middle")
        yield (
            "Each member in a state at one snapshot has one year of exposure, and rates are "
            f"probabilities in the presence of the other decrements. {measured}, on the first day "
            f"of the plan year{later}."
        )
    else:
        yield (
            "Exposure is counted in days, with the rest of the year of age added for each event "
            "(of service, in a study or table by service alone, and a blend of the two in a table "
            "by both), so rates are independent of the "
            f"other decrements. {measured}, and both run on through the year."
        )
    if serving and plan.retirement:
        yield (
            "Actives are exposed to retirement once they may retire, and until then to termination."
        )
    elif serving:
        yield "No rules for retirement were given, so all actives are exposed to termination."
    others = (
        "the average of male and female"
        if rules.other_sex == "average"
        else {"M": "men's", "F": "women's"}[rules.other_sex]
    )
    text = "Intervals are Jeffreys' binomial intervals for events"
    text += " and Student's t intervals for averages" * any(
        study.subject.kind == "mean" for study in studied
    )
    if any(study.years_move for study in studied):
        text += (
            ", widened where whole years move together. Unless a study says otherwise, its rates "
            "are kept unless "
            "the experience is against them and a change forecasts better on years held out; the "
            "change is then the simplest that the evidence supports."
        )
    else:
        text += (
            ". Unless a study says otherwise, credibility is by limited fluctuation: the square "
            "root of "
            "events over the number that gives a 90% chance of being within 5%. It is raised "
            "where the "
            "experience clearly rejects the current rates."
        )
    yield f"{text} Members whose sex is not recorded as male or female have {others} rates."
    if valued:
        paid = (
            "monthly in advance, taken as the annual annuity-due less 11/24"
            if rules.payments == "monthly"
            else "yearly in advance"
        )
        text = (
            "Members are valued one by one, on the day after the last snapshot. Pensions are "
            f"paid {paid}."
        )
        if actives:
            exits = (
                "half at each end of the year"
                if settings.valuation.exits == "middle"
                else "at the start of the year"
            )
            text += (
                f" {_COST_METHODS[settings.valuation.method]} Actives leave {exits}, and all by "
                f"age {settings.valuation.retire_by}."
            )
            terms = settings.valuation
            text += " The census gives last year's pay." * (terms.salary == "last_year")
            text += " Pay and contributions are valued at mid-year." * (
                terms.pay_timing == "middle"
            )
            text += " Part-time members earn part of a year's service." * bool(terms.part_time)
        if load := settings.valuation.expenses:
            text += f" Every benefit is loaded by {load:.2%} for expenses."
        yield text
        yield _economic_rates(settings)
