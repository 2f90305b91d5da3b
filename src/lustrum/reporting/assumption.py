"""One assumption's part of the report: A/E, charts, credibility, fit, backtest and rates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Final

import numpy as np
import polars as pl

from lustrum.experience.expected import MeasuredSummary
from lustrum.experience.ratios import Measuring
from lustrum.experience.recommend import RecommendationSummary
from lustrum.lake.steps import Step
from lustrum.reporting.document import Block, Chart, Column, Section, Table, Text, formatted
from lustrum.reporting.drawing import ChartsSummary, key_words
from lustrum.study.values import FLAG_KEYS
from lustrum.tables.wording import plain_name, weight_words

_MOST_CHARTED = 20
_FEWEST_SHOWN = 3
_WIDEST_SHOWN = 2  # an interval of 100 points either way
HEAT_NOTE = (
    "Orange is above 100% and blue below, where the gap is beyond chance. A cell with too "
    "little exposure is left out."
)
_LABELS = {
    ("sex", "M"): "Men",
    ("sex", "F"): "Women",
    **{(key, "true"): "Yes" for key in FLAG_KEYS},
    **{(key, "false"): "No" for key in FLAG_KEYS},
}
_WAYS = {
    "level": "Level",
    "groups": "Each group's level",
    "tilt": "Tilt",
    "curve": "Curve",
    "shape": "Any other shape",
}


@dataclass(frozen=True)
class Studied:
    title: str
    measuring: Measuring
    experience: Step[MeasuredSummary]
    recommendation: Step[RecommendationSummary]
    charts: Step[ChartsSummary]

    @property
    def warnings(self) -> list[str]:
        return [*self.experience.summary["warnings"], *self.recommendation.summary["warnings"]]


def rate_style(measuring: Measuring) -> str:
    subject = measuring.subject
    if subject.unit == "years":
        return "number"
    return "small_rate" if subject.name in ("active_mortality", "disability") else "rate"


def label_words(grouping: str, label: str) -> str:
    return _LABELS.get((grouping, label), plain_name(label))


def interval_text(row: Mapping[str, Any]) -> str | None:
    if row["low"] is None:
        return None
    if max(-row["low"], row["high"]) >= 10:
        return "too wide to say"
    style = "percent" if row["high"] - row["low"] < 0.05 else "whole_percent"
    return " – ".join(formatted(row[end], style) for end in ("low", "high"))


def ratio_columns(measuring: Measuring, *, recommended: bool) -> list[Column]:
    rate, subject = rate_style(measuring), measuring.subject
    if subject.kind == "mean":
        columns = [Column("exposure", subject.events.capitalize(), "count")]
    else:
        expected_style = "count" if measuring.prefix else "tenths"
        columns = [
            Column("weighted_exposure", "Exposure", "count"),
            Column(
                "weighted_actual",
                "Actual",
                "tenths" if measuring.year_weights and not measuring.prefix else "count",
            ),
            Column("weighted_expected", "Expected", expected_style),
        ]
    columns += [
        Column("ratio", "A/E", "ratio"),
        Column("interval", "95% interval", "count"),
        *[Column("unadjusted_rate", "Actual", rate)] * bool(measuring.net_of),
        Column("observed_rate", "Adjusted" if measuring.net_of else "Observed", rate),
        Column("current_rate", "Current", rate),
    ]
    if recommended:
        columns += [
            Column("recommended_rate", "Recom\u00admended", rate),
            Column("ratio_recommended", "A/E, recom\u00admended", "ratio"),
        ]
    return columns


def ratio_notes(
    measuring: Measuring, year_weights: Mapping[int, float], grouping: str, unexposed: bool
) -> list[str]:
    weight = weight_words(measuring.weight, average=measuring.subject.kind == "mean")
    notes = [f"Weighted by {weight}, in dollars."] * bool(measuring.prefix)
    if weights := ", ".join(f"{year} at {share:.0%}" for year, share in year_weights.items()):
        notes.append(
            f"{'Only the total counts' if grouping == 'year' else 'The figures count'} {weights}."
        )
    if measuring.net_of:
        notes.append(f"Adjusted raises are {measuring.net_of}. A/E is on those.")
    if unexposed:
        notes.append("Actual and A/E include events with no exposure; observed rates do not.")
    return notes


def ratio_table(
    ratios: pl.DataFrame, grouping: str, measuring: Measuring, *, recommended: bool = True
) -> Table:
    columns = ratio_columns(measuring, recommended=recommended)
    total = ratios.row(0, named=True) | {"label": "All", "_total": True}
    rows: list[dict[str, Any]] = (
        [*ratios.filter(grouping=grouping).to_dicts(), total] if grouping != "all" else [total]
    )
    years = ratios.filter(grouping="year")["label"]
    weights = {year: w for year, w in measuring.year_weights.items() if str(year) in years}
    notes = ratio_notes(measuring, weights, grouping, bool(total["weighted_unexposed"]))
    return Table(
        f"Actual to expected, by {key_words(grouping)}"
        if grouping != "all"
        else "Actual to expected",
        [Column("label", key_words(grouping).capitalize() if grouping != "all" else ""), *columns],
        [
            row
            | {
                "interval": interval_text(row),
                "label": label_words(grouping, row["label"] or ""),
            }
            for row in rows
        ],
        " ".join(notes),
        folded=len(rows) > 30,
    )


def is_too_thin(row: Mapping[str, Any], measuring: Measuring) -> bool:
    if measuring.subject.kind != "mean":
        return bool(row["expected"] < _FEWEST_SHOWN)
    # A ratio to an assumption near zero is wild, however many members there are.
    wild = None not in (row["low"], row["high"]) and row["high"] - row["low"] > _WIDEST_SHOWN
    return bool(row["exposure"] < _FEWEST_SHOWN or wild)


def heat(row: Mapping[str, Any]) -> float:
    """Gives a cell's shade: how far its A/E is from 100%, if that is beyond chance."""
    ratio = row["ratio"]
    if None in (ratio, row["low"], row["high"]) or row["low"] <= 1 <= row["high"]:
        return 0
    return float(np.sign(ratio - 1) * (0.2 + abs(np.log2(max(ratio, 0.1)))))


def _heat_map(rows: pl.DataFrame, measuring: Measuring) -> Iterator[Table]:
    services, cells = rows.filter(grouping="service")["label"], rows.filter(grouping="age, service")
    if cells.is_empty() or len(services) < 2 or cells.height == len(services):
        return
    columns = [
        Column("_", "Age \\ service"),
        *(Column(service, service, "ratio") for service in services),
    ]
    lines: dict[str, dict[str, dict[str, Any]]] = {
        "ratio": {},
        "weighted_actual": {},
        "weighted_expected": {},
    }
    for row in cells.to_dicts():
        age, service = row["label"].split(", ")
        for figure, by_age in lines.items():
            by_age.setdefault(age, {"_": age, "_shades": {}})[service] = row[figure]
        if is_too_thin(row, measuring):
            lines["ratio"][age][service] = None
        else:
            lines["ratio"][age]["_shades"][service] = heat(row)
    if shown := [
        line
        for line in lines["ratio"].values()
        if any(line.get(service) is not None for service in services)
    ]:
        yield Table("A/E by age and service", columns, shown, HEAT_NOTE)
    for figure, title, style in (
        ("weighted_actual", "Actual", "count"),
        ("weighted_expected", "Expected", "tenths"),
    ):
        if measuring.subject.kind != "mean" and not measuring.prefix:
            count_columns = [columns[0], *(replace(column, style=style) for column in columns[1:])]
            yield Table(
                f"{title} {measuring.subject.events} by age and service",
                count_columns,
                list(lines[figure].values()),
                folded=True,
            )


def charts_of(step: Step[ChartsSummary]) -> dict[str, Chart]:
    return {
        key: Chart(title, step.file(f"{key}.svg").path.read_text(encoding="utf-8"))
        for key, title in step.summary["charts"].items()
    }


def _evidence(summary: RecommendationSummary, measuring: Measuring) -> Iterator[Table]:
    groups = summary["groups"]
    if tests := [{**test, "way": _WAYS[test["way"]]} for test in summary["tests"]]:
        columns = [
            Column("way", "In"),
            Column("chi_square", "Chi-square", "tenths"),
            Column("degrees_of_freedom", "Degrees of freedom", "count"),
            Column("p", "p", "p"),
        ]
        note = "A small p is evidence against the current rates. Unusual years are allowed for."
        yield Table("Tests of the current rates", columns, tests, note)
    if groups and (
        not tests or any(group["standard"] and group["credibility"] for group in groups)
    ):
        rows: list[Mapping[str, object]] = [{**group, **(group["tests"] or {})} for group in groups]
        columns = [
            Column("group", "Group"),
            Column(
                "events",
                measuring.subject.events[0].upper() + measuring.subject.events[1:],
                "count",
            ),
            Column("standard", "For full credibility", "count"),
            Column("credibility", "Credibility", "whole_percent"),
        ]
        note = ""
        if any(group["tests"] for group in groups):
            columns += [
                Column("chi_square", "Chi-square", "tenths"),
                Column("degrees_of_freedom", "Degrees of freedom", "tenths"),
                Column("chi_square_p", "Chi-square p", "p"),
                Column("signs_p", "Signs p", "p"),
                Column("runs_p", "Runs p", "p"),
            ]
            note = "The tests are of the graduated rates. A p under 0.05 suggests a poor fit."
        seen = summary["total"]
        if (
            seen
            and measuring.subject.kind != "mean"
            and seen["actual"] - sum(group["events"] for group in groups) >= 0.5
        ):
            note += (
                " Events that no rate is fitted to are left out, such as those where the "
                "current rate is 0% or 100%."
            )
        yield Table(
            "Credibility and fit", columns, rows, note.strip(), folded=len(rows) > _MOST_CHARTED
        )
    if ranked := [{"group": g["group"], **row} for g in groups for row in g["ranking"]]:
        columns = [
            Column("group", "Group"),
            Column("table", "Table"),
            Column("multiplier", "Multiple", "percent"),
            Column("deviance", "Deviance", "tenths"),
        ]
        yield Table("Standard tables, best fit first", columns, ranked)
    if (scores := summary["backtest"]) and any(
        score["deviance_current"] != score["deviance_recommended"] for score in scores
    ):
        size = "count" if measuring.prefix else "tenths"
        columns = [
            Column("year", "Plan year", "year"),
            Column("actual", "Actual", size),
            Column("expected_current", "Expected, current", size),
            Column("expected_recommended", "Expected, recommended", size),
            Column("deviance_current", "Deviance, current", "tenths"),
            Column("deviance_recommended", "Deviance, recommended", "tenths"),
        ]
        summed: Final = (
            "actual",
            "expected_current",
            "expected_recommended",
            "deviance_current",
            "deviance_recommended",
        )
        total = {key: sum(row[key] for row in scores) for key in summed}
        columns = [columns[0], *columns[4:]] if measuring.subject.kind == "mean" else columns
        rows = [*scores, total | {"year": "All", "_total": True}]
        yield Table("Backtest", columns, rows, "The lower deviance is the better forecast.")


def no_experience(study: Studied) -> str:
    needs = study.measuring.subject.needs
    return "There is no experience to study." + f" It needs `{needs}` in the census." * bool(needs)


def _by_key(study: Studied, key: str) -> Iterator[Block]:
    ratios, charts = study.recommendation.file("ratios.parquet").frame(), charts_of(study.charts)
    measuring, changed = study.measuring, study.recommendation.summary["changed"]
    parts, names = (
        study.charts.file("tiers.parquet").frame(),
        study.charts.summary["parts"].get(key, []),
    )
    tiers = bool(names) and measuring.subject.kind == "mean"
    yield from (
        charts[name] for name in (key, *(f"{key} {n}" for n in range(len(names)))) if name in charts
    )
    for name in names if tiers else ():
        table = ratio_table(
            pl.concat([ratios[:1], parts.filter(part=name)], how="diagonal"),
            key,
            measuring,
            recommended=changed,
        )
        yield replace(table, title=f"{table.title}: {plain_name(name)}", rows=table.rows[:-1])
    if not tiers:
        yield ratio_table(ratios, key, measuring, recommended=changed)


def fit_tables(study: Studied) -> Iterator[Table]:
    return _evidence(study.recommendation.summary, study.measuring)


def assumption_section(study: Studied, *, fit: bool = True) -> Section:
    summary, measuring = study.recommendation.summary, study.measuring
    blocks: list[Block] = [Text(f"Current basis: {summary['current']}.")]
    if summary["total"] is None:
        return Section(study.title, [*blocks, Text(no_experience(study), "warning")])
    blocks += [*map(Text, summary["rationale"]), *(Text(w, "warning") for w in study.warnings)]
    blocks += [block for key in measuring.groupings for block in _by_key(study, key)]
    blocks += _heat_map(study.charts.file("crossed.parquet").frame(), measuring)
    yearly = _by_key(study, "year") if "year" not in measuring.groupings else ()
    blocks += [block for block in yearly if fit or isinstance(block, Table)]
    return Section(study.title, [*blocks, *(fit_tables(study) if fit else ())])


def brief(study: Studied, decision: str) -> list[Block]:
    """Writes one paragraph for an assumption that is kept and small."""
    summary = study.recommendation.summary
    verdict = summary["verdict"]
    # The paragraph itself says when experience is within chance.
    lead = "Keep the current rates." if " is within what chance" in verdict["reason"] else decision
    text = f"{lead} Current basis: {summary['current']}. {summary['rationale'][0]}"
    return [Text(text), *(Text(warning, "warning") for warning in study.warnings)]
