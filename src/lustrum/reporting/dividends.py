"""The report's tables of annuity funds: each adjustment, its sources, and what is at risk."""

from collections.abc import Iterator, Sequence
from typing import Any

from lustrum.errors import counted
from lustrum.reporting.charts import Axis, Series, chart
from lustrum.reporting.document import Block, Chart, Column, Table, formatted, money, sentence_case
from lustrum.valuation.dividends import Declared

_RETURNS = {
    "market": ("Market return", ""),
    "credited": ("Rate credited", "Smoothing and other adjustments"),
    "earned": ("Rate on the average balance", "Relating that to the average balance"),
}


def _move(fund: Declared) -> str:
    rate, where = fund["adjustment"], f"in the {fund['name']} fund"
    size = formatted(abs(rate), "percent")
    if not fund["floored"]:
        return (
            f"{'rise' if rate > 0 else 'fall'} by {size} {where}"
            if rate
            else f"stay as they are {where}"
        )
    short = fund["reserve"] - (fund["dividend_liability"] or 0) - fund["fund"]
    text = (
        f"fall by up to {size} {where}, none below its original amount"
        if rate
        else f"stay at their floor {where}"
    )
    return text + f", which leaves it {money(short)} short" * (short > 0)


def dividend_sentence(funds: Sequence[Declared]) -> str:
    return f"On the recommended basis, annuities {', and '.join(map(_move, funds))}."


def adjustments_table(funds: Sequence[Declared], basis: str) -> Table:
    columns = [
        Column("name", "Fund"),
        Column("payees", "Payees", "count"),
        Column("annuities", "Yearly annuities", "count"),
        Column("fund", "Balance", "count"),
        Column("reserve", "Reserve", "count"),
        Column("surplus", "Balance ÷ reserve − 1", "points"),
        Column("adjustment", "Adjustment", "points"),
    ]
    return Table(f"Annuity adjustments, {basis} basis", columns, funds)


def _sources(fund: Declared) -> Table:
    rows: list[dict[str, object]] = []
    before = None
    for name, rate in fund["returns"].items():
        if before is not None and abs(rate - before) > 1e-12:
            rows.append({"source": _RETURNS[name][1], "value": rate - before})
        if before is None or abs(rate - before) > 1e-12:
            rows.append({"source": _RETURNS[name][0], "value": rate, "_styles": {"value": "rate"}})
        before = rate
    rows += [
        {"source": sentence_case(name.replace("_", " ")), "value": value}
        | (
            {"source": "That return beyond the reserve's rate"}
            if name == "investment return"
            else {}
        )
        for name, value in fund["sources"].items()
    ]
    rows.append({"source": "Adjustment", "value": fund["adjustment"], "_total": True})
    columns = [Column("source", ""), Column("value", "Rate", "points")]
    note = "The lines from the return beyond the reserve's rate onward add up to the adjustment."
    return Table(f"Sources of the adjustment: {fund['name']}", columns, rows, note)


def _by_year(fund: Declared) -> Iterator[Block]:
    rows: list[dict[str, Any]] = [
        {
            **row,
            "of_reserve": row["reserve"] / fund["reserve"],
            "share": row["dividend_liability"] / row["reserve"],
        }
        for row in fund["by_year"]
    ]
    dated = {row["retired"]: row for row in rows if row["retired"]}
    if len(dated) > 2:
        years = range(min(dated), max(dated) + 1)
        yearly = [dated.get(year, {}) for year in years]
        series = [
            Series(title, [row.get(key) for row in yearly])
            for key, title in (
                ("of_reserve", "Share of the whole reserve"),
                ("share", "Dividends' share of that year's reserve"),
            )
        ]
        title = f"Reserve and dividends by year of retirement: {fund['name']}"
        yield Chart(title, chart(list(years), series, "Year of retirement", Axis("")))
    columns = [
        Column("retired", "Retired in", "year"),
        Column("payees", "Payees", "count"),
        Column("reserve", "Reserve", "count"),
        Column("of_reserve", "Share of the whole", "percent"),
        Column("dividend_liability", "Liability for dividends", "count"),
        Column("share", "That ÷ reserve", "percent"),
    ]
    note = "A survivor goes by the member's year of retirement."
    if undated := fund["undated_survivors"]:
        note += (
            f" For {counted(undated, 'survivor')} no census shows it, so their own first payment "
            "stands in."
        )
    title = f"Dividend liability by year of retirement: {fund['name']}"
    yield Table(title, columns, rows, note, folded=True)


def _projected(fund: Declared) -> Iterator[Block]:
    rows, title = fund["projected"], f"Projected annuities: {fund['name']}"
    names = {"annuities": "At today's amounts", "with_adjustments": "With expected adjustments"}
    series = [
        Series(names["annuities"], [row["annuities"] for row in rows]),
        Series(names["with_adjustments"], [row["with_adjustments"] for row in rows]),
    ]
    yield Chart(title, chart([row["year"] for row in rows], series, "Plan year", Axis("", "money")))
    columns = [Column("year", "Plan year", "year"), *(Column(*n, "count") for n in names.items())]
    yield Table(title, columns, rows, folded=True)


def dividend_blocks(current: Sequence[Declared], funds: Sequence[Declared]) -> Iterator[Block]:
    """Builds the tables and charts of the annuity funds. `funds` are on the recommended basis."""
    yield adjustments_table(funds, "recommended")
    if [fund["reserve"] for fund in current] != [fund["reserve"] for fund in funds]:
        yield adjustments_table(current, "current")
    yield from (_sources(fund) for fund in funds if fund["sources"])
    if rows := [
        {**fund, "added": fund["liability_after"] - fund["dividend_liability"]}
        for fund in funds
        if fund["dividend_liability"] is not None
    ]:
        columns = [
            Column("name", "Fund"),
            Column("dividend_liability", "For earlier dividends", "count"),
            Column("added", "For this adjustment", "change"),
            Column("liability_after", "After it", "count"),
            Column("share_after", "That ÷ balance", "percent"),
        ]
        note = "The last column is how far the balance could fall before every dividend was gone."
        yield Table("Liability for dividends", columns, rows, note)
    for fund in funds:
        yield from _by_year(fund) if fund["by_year"] else ()
        yield from _projected(fund) if fund["projected"] else ()
