"""What each study decided and what that costs, what drives it, and how sure the cost is."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypedDict

import polars as pl

from lustrum.dictionary.tables import TABLES
from lustrum.experience.drivers import Driver
from lustrum.experience.verdict import Verdict
from lustrum.lake.steps import Step
from lustrum.lake.store import write_frame
from lustrum.reporting.document import Block, Column, Table, Text, formatted, money
from lustrum.reporting.headline import title_of
from lustrum.study.subjects import Subject
from lustrum.valuation.steps import ImpactSummary
from lustrum.valuation.uncertainty import UncertaintySummary


class DecisionRow(Verdict):
    """A row of the `decisions` table."""

    study: str
    accrued_liability: float | None
    contribution: float | None
    summary: str


class DecisionsSummary(TypedDict):
    rows: list[DecisionRow]


def _cost(liability: float | None, contribution: float | None) -> str:
    if liability is None:
        return ""
    if abs(liability) < 0.5 and abs(contribution or 0) < 0.5:
        return " It costs nothing."
    words = [
        f"{'raises' if amount > 0 else 'lowers'} the {name} by {money(amount)}"
        for name, amount in (
            ("accrued liability", liability),
            ("employer's contribution", contribution),
        )
        if amount and abs(amount) >= 0.5
    ]
    if len(words) == 2 and words[0].split()[0] == words[1].split()[0]:
        words[1] = words[1].partition(" ")[2]
    return f" By itself it {' and '.join(words)}."


def write_decisions(
    out: Path,
    verdicts: Mapping[str, Verdict],
    priced_as: Mapping[str, str],
    impact: Step[ImpactSummary] | None,
) -> DecisionsSummary:
    valued = bool(impact and impact.summary["current"]["accrued_liability"])
    steps = {
        step["assumption"]: step for step in (impact.summary["steps"] if impact and valued else ())
    }
    rows: list[DecisionRow] = []
    for name, verdict in verdicts.items():
        keep, step = verdict["decision"] == "keep", steps.get(priced_as.get(name, name))
        liability = step["accrued_liability_alone"] if step else 0.0 if keep and valued else None
        paid = step["contribution_alone"] if step else None
        if keep and impact and impact.summary["current"]["contribution"] is not None:
            paid = 0.0
        lead = "Keep the current rates." if keep else f"Change to {verdict['change']}."
        summary = f"{lead} {verdict['reason']}{'' if keep else _cost(liability, paid)}"
        rows.append(
            {
                **verdict,
                "study": name,
                "accrued_liability": liability,
                "contribution": paid,
                "summary": summary,
            }
        )
    write_frame(
        TABLES["decisions"].shape([pl.DataFrame(rows, infer_schema_length=None)] if rows else []),
        out / "decisions.parquet",
    )
    return {"rows": rows}


def decisions_table(rows: Sequence[DecisionRow], titles: Mapping[str, str]) -> Table:
    shown = [{"title": titles[row["study"]], **row} for row in rows if row["study"] in titles]
    return Table(
        "Decisions", [Column("title", "Assumption"), Column("summary", "Recommendation")], shown
    )


def proposal(driver: Driver, subject: Subject) -> str:
    (lowest, low), (highest, high), name = driver["lowest"], driver["highest"], driver["driver"]
    fix = f"adding `{name}` to the study's `by`"
    if name in ("pay", "benefit"):
        fix = (
            f"`weight: {'salary' if name == 'pay' else name}`, or rates by a column of bands of "
            f"{name}"
        )
    text = (
        f"The experience differs by {name}: with the rest held equal, A/E runs from {low:.0%} "
        f"({lowest}) "
        f"to {high:.0%} ({highest}), and that forecast better in {driver['years_better']} of "
        f"{driver['years']} years held out."
    )
    if subject.mortality and name in ("pay", "benefit") and lowest.startswith(("highest", "third")):
        text += f" Those with {'higher pay' if name == 'pay' else 'larger benefits'} live longer."
    return f"{text} Consider {fix}."


def driver_blocks(
    drivers: Sequence[Driver], rows: pl.DataFrame, subject: Subject
) -> Iterator[Block]:
    yield from (Text(proposal(driver, subject)) for driver in drivers if driver["proposed"])
    if rows.is_empty():
        return
    columns = [
        Column("name", "Column"),
        Column("value", "Value"),
        Column("cases", subject.events[0].upper() + subject.events[1:], "count"),
        Column("ratio", "A/E", "whole_percent"),
        Column("adjusted_ratio", "With the rest held equal", "whole_percent"),
        Column("interval", "95% interval", "count"),
        Column("chance", "p", "p"),
    ]
    first = pl.col("driver").is_first_distinct()
    shown = rows.with_columns(
        value=pl.when(driver="sex")
        .then(pl.col("value").replace({"M": "men", "F": "women"}))
        .otherwise(pl.col("value").str.replace_all("_", " ")),
        name=pl.when(first).then(pl.col("driver").str.replace_all("_", " ")),
        chance=pl.when(first).then("p").cast(pl.Float64),
        cases="exposure" if subject.kind == "mean" else "actual",
    )
    lines = [
        row
        | {
            "interval": " – ".join(formatted(row[end], "whole_percent") for end in ("low", "high")),
            "chance": "" if row["chance"] is None else row["chance"],
        }
        for row in shown.to_dicts()
    ]
    note = (
        f"By headcount, with age{' and service' * (subject.status == 'active')} held equal too. "
        "The intervals compare the values with each other, and take the study's A/E as known. A "
        "small p says that the column's values differ."
    )
    yield Table(
        "What drives the experience",
        columns,
        lines,
        note,
        folded=not any(driver["proposed"] for driver in drivers),
    )


def range_table(summary: UncertaintySummary) -> Table:
    def reach(row: Mapping[str, object], figure: str) -> float | None:
        high, centre = row[f"{figure}_high"], dict(summary["recommended"])[figure]
        return high - centre if isinstance(high, float) and isinstance(centre, float) else None

    rows = [
        {
            **row,
            "title": "All together" if row["assumption"] == "all" else title_of(row["assumption"]),
            "liability": reach(row, "accrued_liability"),
            "contribution": reach(row, "contribution"),
            "verdict": {True: "Matters", False: "Too small to argue about", None: None}[
                row["matters"]
            ],
            "_total": row["assumption"] == "all",
        }
        for row in (*summary["rows"][1:], *summary["rows"][:1])
        if reach(row, "accrued_liability") or reach(row, "contribution")
    ]
    paid = summary["recommended"]["contribution"] is not None
    columns = [
        Column("title", "Assumption"),
        Column("liability", "Accrued liability, ±", "count"),
        Column("share", "Share", "whole_percent"),
        *[
            Column("contribution", "Contribution, ±", "count"),
            Column("contribution_share", "Share", "whole_percent"),
        ]
        * paid,
        Column("verdict", ""),
    ]
    note = (
        "90% ranges, from chance in the plan's own experience. They leave out the economic "
        "assumptions, future improvement, and any way in which the future differs from these "
        "years. Errors partly cancel, so ranges and shares go by their squares."
    )
    return Table("How sure the cost is", columns, rows, note)
