"""Everything that a study found, and its headline."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from lustrum.census.accept import AcceptedSummary
from lustrum.census.summaries import RowsSummary
from lustrum.economics.consistency import TOPICS, ConsistencySummary
from lustrum.economics.evidence import EvidenceSummary
from lustrum.experience.drivers import Driver, DriversSummary
from lustrum.experience.link import RestatedSummary
from lustrum.experience.ratios import RatioRow, cases, unlabelled
from lustrum.lake.steps import Step, StepFile
from lustrum.reporting.assumption import Studied, no_experience
from lustrum.reporting.bridges import bridge_sentence
from lustrum.reporting.cautions import (
    census_warnings,
    idle_year_warnings,
    late_death_warnings,
    reuse_warnings,
)
from lustrum.reporting.decisions import DecisionsSummary, proposal
from lustrum.reporting.document import long_date
from lustrum.reporting.economics import Outside
from lustrum.reporting.funding import funding_notes
from lustrum.reporting.headline import (
    EconomicRow,
    Headline,
    StudyRow,
)
from lustrum.reporting.valuation import Valuations
from lustrum.study.model import StudyFile
from lustrum.valuation.profile import ProfileSummary
from lustrum.valuation.uncertainty import UncertaintySummary


@dataclass(frozen=True)
class Findings:
    settings: StudyFile
    rows: Mapping[int, Step[RowsSummary]]
    accepted: Mapping[int, Step[AcceptedSummary]]
    restatements: Step[RestatedSummary] | None
    studies: Mapping[str, Studied]
    life_expectancy: StepFile
    economics: Mapping[str, Step[EvidenceSummary]]
    economic_basis: Step[ConsistencySummary]
    valuations: Valuations | None
    skipped: Mapping[str, str]
    basis_years: Sequence[int]  # the snapshots behind a release that is the current basis
    warnings: Sequence[str]  # from opening the study
    decisions: Step[DecisionsSummary]
    drivers: Step[DriversSummary] | None
    ranges: Step[UncertaintySummary] | None
    profile: Step[ProfileSummary]
    outside: Mapping[str, Outside]  # by economic topic

    def decision(self, study: str) -> str:
        return next(
            row["summary"] for row in self.decisions.summary["rows"] if row["study"] == study
        )

    def drivers_of(self, study: str) -> list[Driver]:
        return self.drivers.summary["studies"].get(study, []) if self.drivers else []


def _plan_years(findings: Findings) -> list[int]:
    return [year for year in findings.accepted if year - 1 in findings.accepted]


def _study_warnings(findings: Findings) -> Iterator[str]:
    yield from findings.warnings
    if findings.restatements:
        yield from late_death_warnings(findings.restatements.summary, findings.accepted)
    yield from reuse_warnings(findings.basis_years, list(findings.accepted))
    yield from idle_year_warnings(findings.settings, _plan_years(findings))
    for study in findings.studies.values():
        yield from (f"{study.title}: {warning}" for warning in study.warnings)
        if study.recommendation.summary["total"] is None:
            yield f"{study.title}: {no_experience(study)}"
    yield from findings.valuations.funding.summary["warnings"] if findings.valuations else ()
    if findings.valuations and findings.valuations.scenarios:
        yield from findings.valuations.scenarios.summary.get("warnings", ())
    checks = findings.economic_basis.summary
    yield from (*checks["one_inflation_rate"], *checks["within_ranges"])


def _study_row(name: str, study: Studied, total: RatioRow, findings: Findings) -> StudyRow:
    measuring, subject = study.measuring, study.measuring.subject
    return {
        "study": name,
        "title": study.title,
        "weight": measuring.weight,
        "average": subject.kind == "mean",
        "unit": subject.unit,
        "year_weighted": measuring.weighs_years(_plan_years(findings)),
        "decision": findings.decision(name),
        "cases": cases(total, subject),
        **unlabelled(total),
    }


def _economic_row(topic: str, evidence: EvidenceSummary) -> EconomicRow:
    current, chosen, span = evidence["current"], evidence["chosen"], evidence["range"]
    row: EconomicRow = {
        "assumption": TOPICS[topic][0],
        "title": TOPICS[topic][1],
        "current": current["ultimate"] if current else None,
        "recommended": chosen["ultimate"] if chosen else None,
        "low": span[0] if span else None,
        "high": span[1] if span else None,
    }
    for figure in evidence["figures"] if chosen is None else ():
        if figure["figure"] == "cola_at_assumed_inflation":
            row["by_formula"] = figure["value"]
    return row


def _funding_notes(steps: Valuations) -> list[str]:
    moved = [bridge_sentence(steps.bridges.summary)] if steps.bridges else []
    return [*moved, *funding_notes(steps.funding.summary)]


def headline_of(findings: Findings) -> Headline:
    settings, years = findings.settings, list(findings.accepted)
    studies = [
        _study_row(name, study, total, findings)
        for name, study in findings.studies.items()
        if (total := study.recommendation.summary["total"])
    ]
    unseen = {
        name: study.title
        for name, study in findings.studies.items()
        for summary in [study.recommendation.summary]
        if summary["changed"] and not summary["total"] and summary["verdict"]["grounds"] != "types"
    }
    economics = [_economic_row(topic, step.summary) for topic, step in findings.economics.items()]
    accepted = [step.summary for step in findings.accepted.values()]
    current = findings.valuations.current.summary if findings.valuations else None
    valued = bool(current and current["total"]["members"])
    unvalued = current["caveats"] if current and not valued else []
    return {
        "name": settings.name,
        "simulated": settings.simulated,
        "snapshots": years,
        "valued_at": long_date(settings.census.snapshot_date(years[-1])),
        "census": {
            "rows_read": sum(year["rows_read"] for year in accepted),
            "accepted": sum(year["accepted"] for year in accepted),
            "set_aside": sum(year["set_aside"] for year in accepted),
            "unresolved": sum(year["unresolved"] for year in accepted),
        },
        "studies": studies,
        "unseen_changes": unseen,
        "economics": economics,
        "impact": findings.valuations.impact.summary if findings.valuations and valued else None,
        "not_valued": current["not_valued"] if current else 0,
        "caveats": current["caveats"] if current else [],
        "warnings": [
            *census_warnings(settings, findings.rows, findings.accepted),
            *_study_warnings(findings),
        ]
        + [f"{title}: the rates change, with no experience to test." for title in unseen.values()]
        + [f"Nobody could be valued. {caveat}" for caveat in unvalued],
        "skipped": dict(findings.skipped),
        "ranges": findings.ranges.summary["rows"] if findings.ranges and valued else [],
        "notes": _funding_notes(findings.valuations) if findings.valuations and valued else [],
        "proposals": [
            f"{study.title}: {proposal(driver, study.measuring.subject)}"
            for name, study in findings.studies.items()
            for driver in findings.drivers_of(name)
            if driver["proposed"]
        ],
    }
