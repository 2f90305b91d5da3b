"""The economic assumptions' part of the report."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from lustrum.economics.consistency import TOPICS
from lustrum.economics.evidence import EvidenceSummary, StoredPath
from lustrum.reporting.charts import Axis, Series, chart
from lustrum.reporting.document import Block, Chart, Column, Section, Table, Text
from lustrum.tables.wording import plain_name


@dataclass(frozen=True)
class Outside:
    """Others' rates, by name."""

    forecasts: Mapping[str, float]
    peers: Mapping[str, float]


def path_text(path: StoredPath) -> str:
    early = ", ".join(f"{rate:.2%} in {year}" for year, rate in path["calendar_years"].items())
    return f"{early}, and otherwise " * bool(early) + f"{path['ultimate']:.2%}"


def choice_text(summary: EvidenceSummary) -> str:
    current, chosen, span = summary["current"], summary["chosen"], summary["range"]
    if chosen is None:
        sentences = ["No rate is assumed or recommended."]
        for figure in summary["figures"]:
            if figure["figure"] == "cola_at_assumed_inflation":
                sentences = [
                    "The COLA that is studied here is valued by its formula at the assumed "
                    "inflation, which "
                    f"gives {figure['value']:.2%}."
                ]
    elif chosen == current:
        sentences = [f"The assumption stays at {path_text(chosen)}."]
    elif (
        current
        and chosen["calendar_years"]
        and chosen["calendar_years"] == current["calendar_years"]
    ):
        sentences = [
            f"The recommended ultimate rate is {chosen['ultimate']:.2%}, in place of "
            f"{current['ultimate']:.2%}. The select rates stay."
        ]
    else:
        sentences = [
            f"The recommended rate is {path_text(chosen)}"
            + (f", in place of {path_text(current)}." if current else ".")
        ]
    if span:
        source = (
            "The actuary's reasonable range is"
            if summary["range_given"]
            else "The default range, from the study's own evidence, is"
        )
        sentences.append(f"{source} {span[0]:.2%} to {span[1]:.2%}.")
    if summary["reason"]:
        sentences.append(f"The actuary's reason: {summary['reason'].rstrip('.')}.")
    elif chosen != current:
        sentences.append("No reason is on record for this judgment.")
    return " ".join(sentences)


def evidence_table(summary: EvidenceSummary) -> Table:
    return Table(
        "Evidence",
        [Column("label", "Figure"), Column("value", "Value", "rate")],
        summary["figures"],
    )


def _select_rates(summary: EvidenceSummary) -> list[Block]:
    paths = {"Current": summary["current"], "Recommended": summary["chosen"]}
    known = {basis: path for basis, path in paths.items() if path}
    if not (years := sorted({year for path in known.values() for year in path["calendar_years"]})):
        return []
    rows = [
        {"_": year}
        | {b: path["calendar_years"].get(year, path["ultimate"]) for b, path in known.items()}
        for year in (*years, "Other years")
    ]
    columns = [Column("_", "Plan year beginning in"), *(Column(b, b, "rate") for b in known)]
    return [Table("Select and ultimate rates", columns, rows)]


def _history(summary: EvidenceSummary) -> list[Block]:
    if not (history := summary.get("history")):
        return []
    known = [int(year) for rates in history.values() for year in rates]
    years = [str(year) for year in range(min(known), max(known) + 1)]
    series = [Series(name, [rates.get(year) for year in years]) for name, rates in history.items()]
    if summary["chosen"]:
        series.append(Series("Recommended", [summary["chosen"]["ultimate"]] * len(years)))
    columns = [Column(name, name, "rate") for name in history]
    rows = [
        {"_": int(year), **{name: rates.get(year) for name, rates in history.items()}}
        for year in years
    ]
    return [
        Chart("History", chart(years, series, "Year", Axis("Yearly rate", reference=0))),
        Table("History, by year", [Column("_", "Year", "year"), *columns], rows, folded=True),
    ]


def _classes(summary: EvidenceSummary) -> list[Block]:
    if not (rows := summary.get("classes")):
        return []
    titles = {
        "weight": "Share of the fund",
        "low": "Low",
        "return": "Return",
        "high": "High",
        "deviation": "Deviation",
    }
    columns = [
        Column("name", "Asset class"),
        *([Column("account", "Account")] if rows[0]["account"] else []),
    ]
    columns += [Column(key, title, "rate") for key, title in titles.items() if key in rows[0]]
    if "low" in rows[0]:
        columns.insert(-2, Column("middle", "Midpoint", "rate"))
    lines = [{**row, "middle": (row.get("low", 0) + row.get("high", 0)) / 2} for row in rows]
    frame = pl.DataFrame(lines)
    accounts = frame.partition_by("account") if frame["account"].n_unique() > 1 else []
    rates: list[str] = [key for key in ("low", "middle", "return", "high") if key in frame.columns]
    for name, classes in (
        *((f"All of {account['account'][0]}", account) for account in accounts),
        ("The whole fund", frame),
    ):
        if weight := float(classes["weight"].sum()):
            sums = {key: float((classes[key] * classes["weight"]).sum()) / weight for key in rates}
            lines.append({"name": name, "weight": weight, "_total": True, **sums})
    return [Table("Asset classes", columns, lines)]


def _others(summary: EvidenceSummary) -> list[Block]:
    if not (rows := summary.get("others")):
        return []
    titles = {
        "arithmetic": "Expected return",
        "deviation": "Deviation",
        "geometric": "Geometric return",
    }
    columns = [Column(key, title, "rate") for key, title in titles.items()]
    columns.append(Column("chance", "Chance of beating the recommended rate", "whole_percent"))
    known = [column for column in columns if any(dict(row)[column.key] is not None for row in rows)]
    return [
        Table(
            "Other views of the markets, and other portfolios", [Column("name", ""), *known], rows
        )
    ]


def _outside(summary: EvidenceSummary, outside: Outside) -> Iterator[Block]:
    for title, whose, rates in (
        ("Others' forecasts", "Source", outside.forecasts),
        ("What peers assume", "System", outside.peers),
    ):
        rows: list[dict[str, Any]] = [{"name": name, "rate": rate} for name, rate in rates.items()]
        if rows and summary["chosen"]:
            rows.append(
                {"name": "Recommended here", "rate": summary["chosen"]["ultimate"], "_total": True}
            )
        if rows:
            columns = [Column("name", whose), Column("rate", "Rate", "rate")]
            yield Table(
                title, columns, sorted(rows, key=lambda row: -row["rate"]), folded=len(rows) > 25
            )


def whole_raises(tiers: pl.DataFrame, wages: EvidenceSummary) -> Iterator[Block]:
    """Tabulates the merit scale of each tier of pay, compounded with wage growth."""
    groupings = [name for name in ("service", "age") if name in tiers["grouping"]]
    if not (groupings and wages["current"] and wages["chosen"]):
        return
    paths = {"current": wages["current"]["ultimate"], "recommended": wages["chosen"]["ultimate"]}
    columns = [Column("label", groupings[0].capitalize())]
    for basis in paths:
        columns += [
            Column(f"{basis}_rate", f"Merit, {basis}", "rate"),
            Column(basis, f"Whole raise, {basis}", "rate"),
        ]
    raises = {
        basis: (1 + pl.col(f"{basis}_rate")) * (1 + rate) - 1 for basis, rate in paths.items()
    }
    parts = tiers.filter(grouping=groupings[0]).with_columns(**raises).partition_by("part")
    for rows in parts:
        whose = f": {plain_name(rows['part'][0])}" * (len(parts) > 1)
        yield Table(f"Merit compounded with wage growth{whose}", columns, rows.to_dicts())


def economic_section(
    topic: str, summary: EvidenceSummary, tiers: pl.DataFrame | None, outside: Outside | None
) -> Section:
    blocks: list[Block] = [Text(choice_text(summary), "lead")]
    blocks += _select_rates(summary)
    blocks += [evidence_table(summary)] * bool(summary["figures"])
    blocks += [*_classes(summary), *_others(summary), *_history(summary)]
    blocks += _outside(summary, outside) if outside else ()
    blocks += whole_raises(tiers, summary) if topic == "wages" and tiers is not None else ()
    return Section(TOPICS[topic][1], blocks, key=topic)
