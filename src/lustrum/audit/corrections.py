"""Results of version 0.1.0 that were wrong, so that a rerun can tell them from tampering.

Each correction says which studies it bears on and which tables it first changes. A difference
that none of them accounts for is still a failure.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import polars as pl

from lustrum.loading.study import Study
from lustrum.study.assumptions import TIME_KEYS
from lustrum.study.benefits import Benefit
from lustrum.study.derived import DERIVED_KEYS
from lustrum.study.values import ELIGIBILITY_KEYS

CORRECTED_VERSION = "0.1.0"
_CENSUS = ("census", "findings", "reconciliation", "restatements")
_EXPERIENCE = ("experience", "ratios", "graduation", "life_expectancy")
_FUNDING = ("funding", "impact", "sensitivity", "scenarios", "projection")
_VALUATION = ("liabilities", "cash_flows", "findings", "gain_loss", *_FUNDING)
# What else may differ once one of these tables does.
_FEEDS = {
    "census": (*_CENSUS, *_EXPERIENCE, *_VALUATION),
    "experience": (*_EXPERIENCE, *_VALUATION),
    "liabilities": _VALUATION,
}
_STIFF = 1e10  # smoothing


@dataclass(frozen=True)
class Correction:
    what: str
    tables: Collection[str]
    applies: Callable[[Study, pl.DataFrame], object]  # given the study and its census


def _benefits(test: Callable[[Benefit], object]) -> Callable[[Study, pl.DataFrame], bool]:
    return lambda study, _: any(map(test, study.settings.plan.benefits or ()))


def _has_typed_files(study: Study, _: pl.DataFrame) -> bool:
    endings = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods", ".parquet")
    return any(name.lower().removesuffix(".gz").endswith(endings) for name in study.census_names)


def _has_late_statuses(study: Study, _: pl.DataFrame) -> bool:
    readings = (study.settings.census, *study.settings.census.files)
    corrected = {correction.column for correction in study.corrections} & {"member_id", "status"}
    return bool(corrected) or any("status" in reading.defaults for reading in readings)


def _has_shared_ids(study: Study, census: pl.DataFrame) -> bool:
    return census.select(pl.struct("year", "member_id").is_duplicated().any()).item() is True


def _follows_more_keys(study: Study, _: pl.DataFrame) -> bool:
    for studied in (s for s in study.studied.values() if s.settings.by is None):
        adjusted = {k for rule in studied.current.rules for c in rule.adjust for k in c.where}
        followed = set(studied.measuring.axes) | (adjusted & set(studied.measuring.by))
        if followed - set(studied.subject.by):
            return True
    return False


def _is_stiff(study: Study, _: pl.DataFrame) -> bool:
    methods = (how for studied in study.studied.values() for how in studied.settings.graduate)
    return any(value >= _STIFF for how in methods for value in how.smoothing or ())


def _any_row(test: pl.Expr) -> Callable[[Study, pl.DataFrame], bool]:
    return lambda _, census: not census.filter(test).is_empty()


CORRECTIONS = (
    Correction(
        "A file of lives follows each life's own timeline: a pension ends service, and a row's own "
        "dates settle its centuries.",
        _CENSUS,
        lambda study, _: study.settings.census.shape == "lives",
    ),
    Correction(
        "A spreadsheet's errors and 1904 dates, and Parquet's decimals, are read as they are.",
        _CENSUS,
        _has_typed_files,
    ),
    Correction(
        "Dates in a plan's own quality rules are compared as dates.",
        _CENSUS,
        lambda study, _: any(rule.file for rule in study.rules.values()),
    ),
    Correction(
        "A date is completed by the id and status that corrections and defaults give.",
        _CENSUS,
        _has_late_statuses,
    ),
    Correction(
        "A death closes and dates both of a person's records, however its row is written.",
        ("findings", "reconciliation", "restatements", "experience", "gain_loss"),
        _has_shared_ids,
    ),
    Correction(
        "A death that is dated only by its year or month goes in the plan year that reports it, "
        "if it can.",
        _CENSUS,
        lambda study, census: (
            study.settings.census.as_of != "12-31" and census["death_date"].count()
        ),
    ),
    Correction(
        "A late report restates an exit that came before a death, and a new member's disability.",
        ("restatements", "experience"),
        _any_row(
            (pl.col("exit_date") < pl.col("death_date"))
            & (pl.col("death_date").dt.year() < pl.col("year"))
            | (pl.col("status") == "disabled")
            & (pl.col("exit_date") < pl.col("hire_date").dt.offset_by("1y"))
        ),
    ),
    Correction(
        "An exit on the snapshot's own day is counted once.",
        ("findings", "experience"),
        lambda study, census: (
            census.filter(
                pl.col("exit_reason").is_not_null(),
                pl.col("exit_date").dt.strftime("%m-%d") == study.settings.census.as_of,
                status="active",
            ).height
        ),
    ),
    Correction(
        "A beneficiary with a later date of death has a finding.",
        ("findings",),
        _any_row(
            (pl.col("status") == "beneficiary")
            & (pl.col("death_date") > pl.col("benefit_start_date"))
        ),
    ),
    Correction(
        "A disability after a rehire leaves the earlier exit as it was.",
        ("restatements", "experience"),
        _any_row(
            (pl.col("status") == "disabled") & (pl.col("hire_date").dt.year() >= pl.col("year") - 1)
        ),
    ),
    Correction(
        "An `original_benefit` of zero or less is taken as blank.",
        _VALUATION,
        _any_row(pl.col("original_benefit") <= 0),
    ),
    Correction(
        "Under exact exposure, a former member's short return is counted, and a pension from the "
        "day after the snapshot ends service on the snapshot's day.",
        ("findings", *_EXPERIENCE),
        lambda study, _: study.settings.conventions.exposure == "exact",
    ),
    Correction(
        "Under exact exposure, someone who retires on the first eligible day is eligible, an exit "
        "in the select period is exposed to the end of its year of service, a DROP's end begins a "
        "pension, a member who was set aside is left out of the next year too, and a rehire whose "
        "earlier row was bare is exposed. A new beneficiary is not exposed from the late "
        "member's exit.",
        ("findings", *_EXPERIENCE),
        lambda study, _: study.settings.conventions.exposure == "exact",
    ),
    Correction(
        "A table by entry age is not read as one by attained age or service.",
        ("experience", "liabilities"),
        lambda study, _: any(
            basis.columns() & set(DERIVED_KEYS) for basis in study.current.rates.values()
        ),
    ),
    Correction(
        "A study with no `by` also follows the axes of its current rates, and the columns that "
        "`adjust` tells apart.",
        _EXPERIENCE,
        _follows_more_keys,
    ),
    Correction(
        "A clause for years that the study does not reach keeps its rates.",
        ("life_expectancy", "liabilities"),
        lambda study, _: any(
            rule.where.keys() & TIME_KEYS
            for basis in study.current.rates.values()
            for rule in basis.rules
        ),
    ),
    Correction(
        "Deferred members keep their own clauses of `active_mortality` when its rates change.",
        (*_EXPERIENCE, "liabilities"),
        lambda study, _: (
            (basis := study.current.rates.get("active_mortality"))
            and basis.columns() & {"service", "points", *ELIGIBILITY_KEYS}
        ),
    ),
    Correction(
        "Rates that are graduated only where there is no exposure are priced.",
        ("liabilities",),
        lambda study, _: any(
            how.fit for studied in study.studied.values() for how in studied.settings.graduate
        ),
    ),
    Correction("Very heavy smoothing reaches its polynomial limit.", _EXPERIENCE, _is_stiff),
    Correction(
        "Raises in two tiers of pay count as one member's.",
        ("ratios",),
        lambda study, _: any(len(studied.settings.pay) > 1 for studied in study.studied.values()),
    ),
    Correction(
        "Eligibility, milestones and early factors read the same age and service.",
        ("liabilities",),
        _benefits(lambda benefit: benefit.milestones or benefit.early),
    ),
    Correction(
        "A cap on pay comes after its multiplier.",
        ("liabilities",),
        _benefits(lambda benefit: benefit.pay.cap and benefit.pay.multiplier != 1),
    ),
    Correction(
        "A COLA's `first` limits the pension that is paid, after any reduction.",
        ("liabilities",),
        _benefits(lambda benefit: benefit.cola and benefit.cola.first),
    ),
    Correction(
        "Actives whom no line of `plan.retirement` covers are left out and listed.",
        ("liabilities",),
        lambda study, _: (
            (lines := study.settings.plan.retirement) and all(line.where for line in lines)
        ),
    ),
    Correction(
        "Refunds that are due to leavers are valued.",
        ("liabilities",),
        _any_row(
            pl.col("status").is_in(["terminated", "deferred"])
            & (pl.col("contribution_balance") > 0)
        ),
    ),
    Correction(
        "A joint annuitant is valued although the member is not married.",
        ("liabilities",),
        _any_row(pl.col("spouse_birth_date").is_not_null() & (pl.col("married") == "no")),
    ),
    Correction(
        "A DROP balance is counted once, however many parts the pension has.",
        ("liabilities",),
        _benefits(lambda benefit: benefit.drop and benefit.part),
    ),
    Correction(
        "An amendment leaves past contributions alone, and a change of assumptions alone is "
        "amortized as one.",
        ("scenarios",),
        lambda study, _: study.amendments,
    ),
    Correction(
        "One funding model sets every contribution: an uncredited surplus makes no layer, layers "
        "count under the aggregate method, a plan with no payroll pays dollars, and no funded "
        "ratio rests on a small part of any status.",
        _FUNDING,
        lambda study, _: study.settings.funding.assets,
    ),
    Correction(
        "A projection's hires follow any rate that changes with the year, and include last year's "
        "hires who have a whole year of service.",
        ("projection",),
        lambda study, _: study.settings.projection,
    ),
    Correction(
        "Spouses' deaths, dividends, and members who drop out of the file are booked to their own "
        "sources of gain and loss, and benefits paid earn interest as expected ones do.",
        ("gain_loss",),
        lambda study, _: study.plan_years,
    ),
)


def accounting_for(
    differing: Collection[str], study: Study, census: pl.DataFrame
) -> tuple[list[Correction], set[str]]:
    """The corrections that may have changed these tables, and the tables that none could have."""
    corrections = [
        correction
        for correction in CORRECTIONS
        if set(correction.tables) & set(differing) and correction.applies(study, census)
    ]
    explained = {table for correction in corrections for table in correction.tables}
    for source, tables in _FEEDS.items():
        explained |= set(tables) if source in explained and source in differing else set()
    return corrections, set(differing) - explained
