"""The valuation's sections of the report, and its tables of liabilities and their changes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, cast

from lustrum.funding.steps import AssetsSummary, HistorySummary
from lustrum.lake.steps import Step
from lustrum.reporting.assets import asset_blocks
from lustrum.reporting.bridges import bridge_blocks, gain_loss_blocks
from lustrum.reporting.charts import Axis, Series, chart
from lustrum.reporting.document import Block, Chart, Column, Section, Table, sentence_case
from lustrum.reporting.funding import BASES, funding_blocks, side_by_side
from lustrum.reporting.headline import MEASURES, measure_columns, title_of
from lustrum.reporting.history import history_blocks
from lustrum.reporting.projection import projection_sections
from lustrum.reporting.risk import risk_tables
from lustrum.valuation.bridge_steps import BridgesSummary
from lustrum.valuation.entrants import EntrantsSummary
from lustrum.valuation.funding_steps import FundingSummary, RiskSummary
from lustrum.valuation.gain_loss import GainLossSummary
from lustrum.valuation.pricing import numbers
from lustrum.valuation.projection_steps import ProjectionSummary
from lustrum.valuation.steps import (
    ImpactSummary,
    LiabilitySummary,
    ScenarioSummary,
)

_STATUSES = {"drop": "In the DROP", "terminated": "Refunds due", "beneficiary": "Beneficiaries"}


@dataclass(frozen=True)
class Valuations:
    current: Step[LiabilitySummary]
    recommended: Step[LiabilitySummary]
    impact: Step[ImpactSummary]
    funding: Step[FundingSummary]
    risk: Step[RiskSummary]
    scenarios: Step[ScenarioSummary] | None
    gain_loss: Step[GainLossSummary] | None
    projection: Step[ProjectionSummary] | None
    assets: Step[AssetsSummary] | None
    history: Step[HistorySummary]
    bridges: Step[BridgesSummary] | None
    entrants: Step[EntrantsSummary]


def liability_table(
    summary: LiabilitySummary, basis: str, key: Literal["status", "plan"] = "status"
) -> Table:
    titles = {
        "members": "Members",
        "pvfb": "Present value of benefits",
        "future": "Future normal costs",
        "accrued_liability": "Accrued liability",
        "normal_cost": "Normal cost",
    }
    if not summary["total"]["whole_payroll"]:  # the liability is then the whole value
        titles = {name: titles[name] for name in ("members", "accrued_liability")}
    columns = [
        Column(key, key.title()),
        *(Column(k, t, "count") for k, t in titles.items() if summary["total"].get(k, 1)),
    ]
    groups = summary["by_status" if key == "status" else "by_plan"]
    rows: list[dict[str, Any]] = [
        *map(dict, groups),
        {**summary["total"], key: "All valued", "_total": True},
    ]
    for row in rows:
        row["future"] = row["pvfb"] - row["accrued_liability"]
        row[key] = "all others" if row[key] == "all" and len(groups) > 1 else row[key]
        row[key] = _STATUSES.get(row[key]) or sentence_case(row[key].replace("_", " "))
    return Table(
        f"Liabilities by {key}, {basis} basis", columns, rows, " ".join(summary["caveats"])
    )


def _liabilities(steps: Valuations) -> list[Block]:
    bases = {"current": steps.current, "recommended": steps.recommended}
    summaries = {basis: step.summary for basis, step in bases.items()}
    blocks: list[Block] = [liability_table(summary, basis) for basis, summary in summaries.items()]
    if len(summaries["recommended"]["by_plan"]) > 1:
        blocks.append(liability_table(summaries["recommended"], "recommended", "plan"))
    totals = {basis: summary["total"] for basis, summary in summaries.items()}
    if totals["current"]["payroll"]:
        labels = {
            f"pvfb_{name}": name.title()
            for name in ("retirement", "termination", "disability", "death")
        }
        blocks.append(
            side_by_side(
                "Actives' present values: of benefits by decrement, and of pay",
                labels | {"pv_future_pay": "Future pay"},
                totals,
            )
        )
    flows = {basis: bases[basis].file("cash_flows.parquet").frame() for basis in BASES[::-1]}
    paying = (frame["benefits"].ge(0.5).arg_true().max() for frame in flows.values())
    count = min(80, *(cast(int, last or 0) + 1 for last in paying))
    note = "The results have the later years too." * (count == 80)
    years = flows["current"]["year"].to_list()[:count]
    series = [
        Series(basis.title(), frame["benefits"].to_list()[:count]) for basis, frame in flows.items()
    ]
    blocks.append(
        Chart(
            "Expected benefits to the members valued",
            chart(years, series, "Plan year", Axis("Benefits", "money")),
        )
    )
    rows = [
        {"year": year, **{line.name: line.values[i] for line in series}}
        for i, year in enumerate(years)
    ]
    columns = [
        Column("year", "Plan year", "year"),
        *(Column(line.name, line.name, "count") for line in series[::-1]),
    ]
    return [*blocks, Table("Expected benefits by year", columns, rows, note, folded=True)]


def alone_table(impact: ImpactSummary) -> Table:
    keys = [column.key for column in measure_columns(impact["current"])]
    alone = {
        step["assumption"]: {key: numbers(step)[f"{key}_alone"] for key in keys}
        for step in impact["steps"]
    }
    together = numbers(impact["change"])
    rest = {
        key: (together[key] or 0) - sum(row[key] or 0 for row in alone.values()) for key in keys
    }
    rows: list[Mapping[str, object]] = [
        *({"title": title_of(name), **row} for name, row in alone.items()),
        {"title": "Interaction", **rest},
        {"title": "All changes", **impact["change"], "_total": True},
    ]
    columns = [Column(key, MEASURES[key][0], MEASURES[key][2]) for key in keys]
    note = (
        "The interaction is what the changes do together, beyond the sum of what each does alone."
    )
    return Table("Each change alone", [Column("title", ""), *columns], rows, note)


def scenarios_table(summary: ScenarioSummary) -> Table:
    columns = [
        Column("scenario", "Scenario"),
        Column("basis", "Basis"),
        *measure_columns(summary["scenarios"][0], change=True),
    ]
    years = (row["years_to_full_funding"] for row in summary["scenarios"])
    if len({own and round(own, 1) for own in years}) > 1:
        columns.append(Column("years_to_full_funding", "Years to full funding, after", "tenths"))
    odd = [row for row in summary["scenarios"] if row["pvfb"] * (row["contribution"] or 0) < -1]
    rows = [{**row, "_marked": ["contribution"] * (row in odd)} for row in summary["scenarios"]]
    note = (
        "* The contribution moves against the value of all benefits. That is a shift of cost "
        "between "
        "this year and later ones."
    )
    return Table("What each scenario would change", columns, rows, note * bool(odd))


def valuation_sections(
    steps: Valuations, month: int, entry_costs: Sequence[Block], *, aggregate: bool
) -> tuple[Section, Section]:
    """Builds the sections on the valuation and on its risks. `month` is that of the snapshots."""
    caveats, impact, moved = steps.current.summary["caveats"], steps.impact.summary, steps.bridges
    past = len(steps.history.summary["years"]) > 1
    parts: dict[str, tuple[str, Sequence[Block]]] = {
        "liabilities": ("Liabilities", [*_liabilities(steps), *entry_costs]),
        "each_change": (
            "Each change alone",
            [alone_table(impact)] if len(impact["steps"]) > 1 else [],
        ),
        "assets": ("Assets", asset_blocks(steps.assets) if steps.assets else []),
        "funding": ("Funding", funding_blocks(steps.funding.summary, caveats, aggregate=aggregate)),
        "scenarios": (
            "Amendments and methods",
            [scenarios_table(steps.scenarios.summary)] if steps.scenarios else [],
        ),
        "bridges": ("Since last year", bridge_blocks(moved.summary) if moved else []),
        # The bridges have every line of it.
        "gain_loss": (
            "Gain and loss",
            gain_loss_blocks(steps.gain_loss.summary, folded=bool(moved))
            if steps.gain_loss
            else [],
        ),
        "history": ("Past valuations", history_blocks(steps.history, month) if past else []),
    }
    sections = [Section(*part, key=key) for key, part in parts.items()]
    rates = Section(
        "Sensitivity and maturity", risk_tables(steps.risk.summary, caveats), key="sensitivity"
    )
    ahead = projection_sections(steps.projection) if steps.projection else []
    return Section("Valuation", [], sections, "valuation"), Section(
        "Risk", [], [rates, *ahead], "risk"
    )
