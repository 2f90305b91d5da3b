"""What a reader of the results should know about the census that they rest on."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta

import polars as pl

from lustrum.census.accept import AcceptedSummary
from lustrum.census.columns import MONTHLY, spelling_warnings
from lustrum.census.dating import completed_months
from lustrum.census.guessing import says_monthly
from lustrum.census.summaries import RowsSummary
from lustrum.errors import closest, counted, listing
from lustrum.experience.link import RestatedSummary
from lustrum.lake.steps import Step
from lustrum.study.columns import sections
from lustrum.study.model import StudyFile

_NOTICEABLE_YEARS = 0.2
_MANY_LATE, _LATE_SHARE = 3, 0.15


def _age_error(settings: StudyFile) -> float:
    """Works out how much older a birthday of 1 July makes someone than one on any day would."""
    day = settings.census.snapshot_date(2001) + timedelta(days=1)
    births = pl.date_range(date(1999, 1, 1), date(1999, 12, 31))
    added = settings.conventions.months_added(mortality=True)[0]
    ages = (completed_months(births, pl.lit(day)) + added) // 12
    return float(pl.select(ages.get(181) - ages.mean()).item())


def _unmatched(settings: StudyFile, accepted: Mapping[int, Step[AcceptedSummary]]) -> Iterator[str]:
    """Warns of each value in a condition that no member has. A misspelt value would send its
    members quietly on to the next clause."""
    years = [step.summary["values"] for step in accepted.values()]
    seen = {
        key: {v for year in years for v in year[key]}
        for key in years[0]
        if all(key in y for y in years)
    }
    named = {
        (key, value): None
        for section in sections(settings)
        for key, values in getattr(section, "where", {}).items()
        for value in values
    }
    for key, value in named:
        if key in seen and value.lower() not in seen[key]:
            match = closest(value, seen[key])
            yield (
                f"The study file has a condition on {key} `{value}`, which no member has."
                + f" Did you mean `{match}`?" * bool(match)
            )


def _undeclared_monthly(
    settings: StudyFile, rows: Mapping[int, Step[RowsSummary]]
) -> Iterator[str]:
    """Warns of amounts that are read as annual though their header, or `census.monthly`, says
    monthly. Every year would be a twelfth of the truth alike, so no comparison shows it."""
    shared = settings.census.monthly or ()
    amounts = ("salary", "benefit", *(settings.census.amounts or ()))
    files: dict[tuple[str, str], dict[str, None]] = {}
    for file in (file for step in rows.values() for file in step.summary["files"]):
        for name, header in file["columns"].items():
            said = says_monthly(header) or name in shared
            if name in amounts and said and file["choices"].get(name) != MONTHLY:
                files.setdefault((name, header), {})[file["name"]] = None
    for (name, header), names in files.items():
        if name in shared:
            yield (
                f"`{header}` is read as an annual {name} in {listing(names)}, as that entry's own "
                f"`monthly` replaces the one under `census`. If it is monthly, add {name} to it."
            )
            continue
        yield (
            f"`{header}` is read as an annual {name} in {listing(names)}, though its header says "
            f"monthly. If it is monthly, write `monthly: [{name}]` under `census`, or add {name} "
            "to the `monthly` of a `census.files` entry that has its own."
        )


def census_warnings(
    settings: StudyFile,
    rows: Mapping[int, Step[RowsSummary]],
    accepted: Mapping[int, Step[AcceptedSummary]],
) -> Iterator[str]:
    census = settings.census
    for step in accepted.values():
        yield from step.summary["warnings"]
    bare = any(step.summary["bare_birth_years"] for step in rows.values())
    rounded = (
        bare and census.partial_dates == "middle" and settings.conventions.exposure == "snapshot"
    )
    if rounded and abs(error := _age_error(settings)) > _NOTICEABLE_YEARS:
        yield (
            "Birth dates with only a year are taken as 1 July, which rounds every such age "
            "the same "
            f"way: about {abs(error):.1f} years too {'old' if error > 0 else 'young'} on average. "
            "`census.partial_dates: spread` avoids it."
        )
    if years := sorted(set(census.skip_years or ()) & set(range(min(rows), max(rows)))):
        yield (
            f"There is no census for {listing(years, 20)}, so the plan years on both sides are "
            "left out."
        )
    yield from spelling_warnings(step.summary for step in rows.values())
    yield from _undeclared_monthly(settings, rows)
    yield from _unmatched(settings, accepted)
    yield from _inferred(accepted)


def _inferred(accepted: Mapping[int, Step[AcceptedSummary]]) -> Iterator[str]:
    counts = {
        year: step.summary["inferred"]
        for year, step in accepted.items()
        if step.summary["inferred"]
    }
    for status in dict.fromkeys(status for year in counts.values() for status in year):
        years = {
            year: by_status[status] for year, by_status in counts.items() if status in by_status
        }
        yield (
            f"{counted(sum(years.values()), 'member')} who left the file with no closing row "
            f"count as {status} ({listing((f'{n:,} in {year}' for year, n in years.items()), 30)})."
        )


def late_death_warnings(
    restated: RestatedSummary, accepted: Mapping[int, Step[AcceptedSummary]]
) -> Iterator[str]:
    dropped = restated["deaths_before_study"]
    late = restated["members"].get("late_death", 0) + dropped
    reported = sum(step.summary["deaths"] for step in accepted.values())
    if late >= _MANY_LATE and late > reported * _LATE_SHARE:
        yield (
            f"{late:,} of {reported:,} deaths are dated before the plan year in which they were "
            f"reported, and {dropped:,} of them before the study began, so those are not counted. "
            "Check `census.as_of`. If reports are really this late, the last year lacks deaths."
        )


def reuse_warnings(basis_years: Sequence[int], years: Sequence[int]) -> Iterator[str]:
    both = set(basis_years) & set(years)
    if shared := [year for year in years if {year - 1, year} <= both]:
        yield (
            f"The release was fitted to plan years {listing(shared, 20)}, which this study "
            "uses again. Their "
            "A/E is no test of it, and new recommendations count them twice. `census.years` or "
            "`year_weights` can leave them out."
        )


def idle_year_warnings(settings: StudyFile, plan_years: Sequence[int]) -> Iterator[str]:
    """Warns of `year_weights` and `history` for years that are not plan years. They are not
    refused, as a rolling window leaves years behind."""
    for name, study in settings.studies.items():
        for key in ("year_weights", "history") if study and plan_years else ():
            if idle := sorted(getattr(study, key).keys() - set(plan_years)):
                yield (
                    f"`studies.{name}.{key}` has no effect for {listing(idle, 20)}. The plan years "
                    f"are {listing(plan_years, 30)}, each named for the year in which it ends."
                )
