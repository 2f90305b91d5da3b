"""The findings in brief, for the first page of the report and for the console."""

from collections.abc import Mapping, Sequence
from typing import Literal, NotRequired, TypedDict

from lustrum.experience.ratios import RatioFigures
from lustrum.reporting.document import Column, Table, formatted, money
from lustrum.study.studies import Weight
from lustrum.study.subjects import SUBJECTS
from lustrum.tables.wording import weight_words
from lustrum.valuation.pricing import Measures
from lustrum.valuation.steps import ImpactSummary
from lustrum.valuation.uncertainty import RangeRow

_TITLES = {name: subject.title for name, subject in SUBJECTS.items()} | {
    "interest": "Investment return",
    "inflation": "Inflation",
    "wage_growth": "Wage growth",
    "cola": "COLA",
}
# Each measure's title, and its style as a level and as a change.
MEASURES = {
    "accrued_liability": ("Accrued liability", "count", "change"),
    "normal_cost": ("Normal cost", "count", "change"),
    "funded_ratio": ("Funded ratio", "rate", "points"),
    "contribution": ("Employer contribution", "count", "change"),
    "contribution_rate": ("Share of payroll", "rate", "points"),
}


class CensusCounts(TypedDict):
    rows_read: int
    accepted: int
    set_aside: int
    unresolved: int


class StudyRow(RatioFigures):
    study: str
    title: str
    weight: Weight
    average: bool  # of members' values, rather than a rate of events
    unit: Literal["percent", "years"]
    year_weighted: bool
    cases: float
    decision: NotRequired[str]  # the line that the study ends in


class EconomicRow(TypedDict):
    assumption: str
    title: str
    current: float | None
    recommended: float | None
    low: float | None
    high: float | None
    by_formula: NotRequired[float]  # a COLA that is not assumed, at the chosen inflation


class Headline(TypedDict):
    """The findings in brief. Releases store it, so a key that is added here is absent from the
    older ones."""

    name: str
    simulated: bool
    snapshots: list[int]
    valued_at: str
    census: CensusCounts
    studies: list[StudyRow]
    economics: list[EconomicRow]
    impact: ImpactSummary | None  # None where nobody was valued
    not_valued: int
    caveats: list[str]
    warnings: list[str]
    skipped: dict[str, str]  # with the key that would turn each on
    unseen_changes: NotRequired[dict[str, str]]  # the titles of those made with no experience
    ranges: NotRequired[list[RangeRow]]
    proposals: NotRequired[list[str]]
    notes: NotRequired[list[str]]  # on funding


def title_of(assumption: str) -> str:
    return _TITLES.get(assumption, assumption)


def in_a_sentence(title: str) -> str:
    lowered = title if title[:2].isupper() else title[0].lower() + title[1:]
    return lowered.replace(": ", " (").replace("_", " ") + ")" * (": " in lowered)


def measure_columns(example: Mapping[str, object], *, change: bool = False) -> list[Column]:
    """Gives a column for each measure that the study has figures for."""
    return [
        Column(key, title, changed if change else level)
        for key, (title, level, changed) in MEASURES.items()
        if example.get(key) is not None and (key != "normal_cost" or example[key] or change)
    ]


def rate_style(study: StudyRow) -> str:
    if study.get("unit") == "years":
        return "number"
    return "small_rate" if abs(study["current_rate"] or 0) < 0.01 else "rate"


def studies_table(headline: Headline) -> Table:
    rows: list[dict[str, object]] = []
    for row in headline["studies"]:
        style = rate_style(row)
        title = (
            row["title"]
            + ", in years" * (style == "number")
            + f", weighted by {weight_words(row['weight'], average=row['average'])}"
            * (row["weight"] != "headcount")
            + ", adjusted" * (row.get("unadjusted_rate") is not None)
            + ", years weighted" * row["year_weighted"]
        )
        styles = dict.fromkeys(("current_rate", "recommended_rate"), style)
        sums: dict[str, float | None] = {"expected": None}
        if not row["average"] and row["weight"] == "headcount":
            # Where both are shown, cases ÷ expected must be the A/E beside them.
            sums = {"cases": row["weighted_actual"], "expected": row["weighted_expected"]}
            styles |= {"cases": "tenths"} if row["year_weighted"] else {}
        rows.append({**row, **sums, "title": title, "_styles": styles})
    columns = [
        Column("title", "Assumption"),
        Column("cases", "Cases", "count"),
        Column("expected", "Expected", "tenths"),
        Column("ratio", "A/E", "percent"),
        Column("current_rate", "Average now", "rate"),
        Column("recommended_rate", "Average recommended", "rate"),
        Column("ratio_recommended", "A/E after", "percent"),
    ]
    note = "A/E is actual ÷ expected. Expected is shown where it is a count of cases."
    if any(row["year_weighted"] and row["expected"] is not None for row in rows):
        note += " With years weighted, it and the cases beside it are weighted too."
    for row in headline["studies"]:
        if (actual := row.get("unadjusted_rate")) is not None:
            note += f" {row['title']} are adjusted: the actual raises averaged {actual:.2%}."
    return Table("What happened, and what is recommended", columns, rows, note)


def economics_table(headline: Headline) -> Table:
    columns = [Column("title", "Assumption")]
    titles = {
        "current": "Current",
        "recommended": "Recommended",
        "low": "Range, low",
        "high": "Range, high",
    }
    note, rows = (
        "These are the ultimate rates. Any for single years are given with each assumption.",
        [],
    )
    for row in headline["economics"]:
        rows.append(dict(row))
        if "by_formula" in row:
            rows[-1] |= {side: row.get(side) or "by formula" for side in ("current", "recommended")}
            note += (
                " The COLA that is studied follows inflation by its formula, which gives "
                f"{row['by_formula']:.2%}."
            )
    return Table(
        "Economic assumptions",
        columns + [Column(*pair, "rate") for pair in titles.items()],
        rows,
        note,
    )


def _moves_against_its_parts(step: Measures) -> bool:
    paid = step["contribution"] or 0
    return paid * step["accrued_liability"] < 0 and paid * step["normal_cost"] < 0


def impact_table(impact: ImpactSummary, caveats: Sequence[str], valued_at: str) -> Table:
    columns = measure_columns(impact["current"])

    def change(row: Measures, title: str) -> dict[str, object]:
        return {
            **row,
            "title": title,
            "_styles": {key: styles[2] for key, styles in MEASURES.items()},
        }

    rows = [
        {**impact["current"], "title": "Current basis", "_total": True},
        *(change(step, title_of(step["assumption"])) for step in impact["steps"]),
        *(
            [change(impact["change"], "All changes") | {"_total": True}]
            if len(impact["steps"]) > 1
            else []
        ),
        {**impact["recommended"], "title": "Recommended basis", "_total": True},
    ]
    notes = [f"In dollars, at {valued_at}. Each change is made after those above it.", *caveats]
    if any(map(_moves_against_its_parts, impact["steps"])):
        notes.append(
            "The contribution can move against both the liability and the normal cost, as a change "
            "also moves the pay that is expected, and what members pay."
        )
    if impact["unpriced"]:
        names = ", ".join(title_of(name).lower() for name in impact["unpriced"])
        notes.append(f"Not priced, as they bear only on members who are not valued: {names}.")
    return Table(
        "What the recommendations cost", [Column("title", ""), *columns], rows, " ".join(notes)
    )


def cost_sentence(headline: Headline) -> str:
    impact = headline["impact"]
    if not impact:
        return ""
    ranges = headline.get("ranges")
    return impact_sentence(impact, headline["not_valued"]) + (
        f" {range_sentence(ranges)}" if ranges else ""
    )


def range_sentence(rows: Sequence[RangeRow]) -> str:
    total, *by_assumption = rows
    reach = (total["accrued_liability_high"] - total["accrued_liability_low"]) / 2
    text = (
        f"Chance in the experience leaves a 90% range of {money(reach)} either way on the liability"
    )
    low, high = total["contribution_rate_low"], total["contribution_rate_high"]
    if low is not None and high is not None:
        text += f", and of {low:.2%} to {high:.2%} on the contribution"
    most = by_assumption[0]
    name = in_a_sentence(title_of(most["assumption"]))
    return text + (
        f"; {most['share']:.0%} of the liability's uncertainty is from {name}."
        if len(by_assumption) > 1 and most["share"]
        else "."
    )


def impact_sentence(impact: ImpactSummary, not_valued: int) -> str:
    before, after, change = impact["current"], impact["recommended"], impact["change"]
    whose = " of the members who could be valued" * bool(not_valued)
    size, level = change["accrued_liability"], before["accrued_liability"]
    if abs(size) < 0.5:
        text = f"The recommendations leave the accrued liability{whose} at {money(level)}."
    else:
        share = f" ({abs(size / level):.1%})" if level else ""
        text = (
            f"The recommendations {'raise' if size > 0 else 'lower'} the accrued "
            f"liability{whose} by "
            f"{money(size)}{share.replace('(0.0%', '(under 0.1%')}, to "
            f"{money(after['accrued_liability'])}."
        )
    for name, style, unit, pair in (
        ("funded ratio", "percent", "", (before["funded_ratio"], after["funded_ratio"])),
        (
            "employer contribution",
            "rate",
            " of payroll",
            (before["contribution_rate"], after["contribution_rate"]),
        ),
    ):
        if None not in pair:
            ends = [formatted(figure, style) for figure in pair]
            moves = (
                f"stays at {ends[0]}"
                if ends[0] == ends[1]
                else f"moves from {ends[0]} to {ends[1]}"
            )
            text += f" The {name} {moves}{unit}."
    if after["contribution_rate"] is None and None not in (
        paid := before["contribution"],
        after["contribution"],
    ):
        text += f" The employer contribution is {money(after['contribution'] or 0)}"
        text += "." if paid == after["contribution"] else f", from {money(paid or 0)}."
    return text


def headline_tables(headline: Headline) -> list[Table]:
    tables = [studies_table(headline)] if headline["studies"] else []
    if decided := [row for row in headline["studies"] if row.get("decision")]:
        columns = [Column("title", "Assumption"), Column("decision", "Recommendation")]
        tables.append(Table("Decisions", columns, decided))
    if headline["economics"]:
        tables.append(economics_table(headline))
    if impact := headline["impact"]:
        tables.append(impact_table(impact, headline["caveats"], headline["valued_at"]))
    return tables
