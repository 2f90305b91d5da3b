"""The report's part on past valuations."""

from collections.abc import Iterator
from math import prod

import polars as pl

from lustrum.dictionary.figures import HISTORY_MONEY
from lustrum.economics.prices import built_in_index
from lustrum.errors import InputError
from lustrum.funding.steps import THIS_STUDY, HistorySummary
from lustrum.lake.steps import Step
from lustrum.reporting.charts import Axis, Series, chart
from lustrum.reporting.document import Block, Chart, Column, Table, Text, in_units, in_words

_TABLES = {
    "Assets and liabilities": {
        "market_assets": ("Market assets", "count"),
        "smoothed_assets": ("Smoothed assets", "count"),
        "accrued_liability": ("Accrued liability", "count"),
        "unfunded_liability": ("Unfunded liability", "count"),
        "funded_ratio": ("Funded ratio", "percent"),
        "market_funded_ratio": ("At market", "percent"),
    },
    "Contributions": {
        "payroll": ("Payroll", "count"),
        "normal_cost": ("Normal cost", "count"),
        "benefits": ("Benefits", "count"),
        "contribution": ("Employer contribution", "count"),
        "contribution_rate": ("Share of payroll", "rate"),
        "graded_rate": ("Graded rate", "rate"),
    },
    "Assumptions": {
        "interest": ("Investment return", "rate"),
        "inflation": ("Inflation", "rate"),
        "wage_growth": ("Wage growth", "rate"),
        "cola": ("COLA", "rate"),
    },
    "Maturity": {
        "actives": ("Actives", "count"),
        "payees": ("Payees", "count"),
        "payees_share": ("Payees' share of the liability", "percent"),
        "market_assets_to_payroll": ("Assets ÷ payroll", "whole_percent"),
        "market_assets_to_future_pay": ("Assets ÷ future pay", "whole_percent"),
        "contribution_leverage": ("That ÷ smoothing period", "percent"),
        "net_cash_flow_to_market_assets": ("Net cash flow ÷ assets", "percent"),
    },
    "Annuities": {
        "fund_payees": ("Payees", "count"),
        "fund_annuities": ("Yearly annuities", "count"),
        "fund_balance": ("Balance", "count"),
        "fund_reserve": ("Reserve", "count"),
        "fund_surplus": ("Balance ÷ reserve − 1", "points"),
        "fund_adjustment": ("Adjustment", "points"),
        "prices": ("CPI-U", "points"),
    },
    "Liability for dividends": {
        "dividend_liability": ("Before the adjustment", "count"),
        "dividend_liability_after": ("After it", "count"),
        "dividend_share_after": ("That ÷ balance", "percent"),
    },
}
_CHARTS = {
    "Funded ratio": ("funded_ratio", "market_funded_ratio"),
    "Employer contribution rate": ("contribution_rate", "graded_rate"),
    "Adjustments and prices": ("fund_adjustment", "prices"),
}
_TITLES = {key: title for columns in _TABLES.values() for key, (title, _) in columns.items()}
_SPANS = (5, 10, 20, 35)


def _inflation(year: int, month: int, years: int = 1) -> float | None:
    try:
        return built_in_index("CPI-U").inflation(year, month, years)
    except InputError:  # the index does not reach that far
        return None


def average_adjustments(rates: dict[int, float], month: int) -> Iterator[dict[str, object]]:
    """Yields the compound average adjustment and inflation over each span whose years are all
    known."""
    last = max(rates, default=0)
    for span in _SPANS:
        if all(year in rates for year in range(last - span + 1, last + 1)):
            grown = prod(1 + rates[last - back] for back in range(span))
            yield {
                "year": f"{span}-year average",
                "fund_adjustment": grown ** (1 / span) - 1,
                "prices": _inflation(last, month, span),
                "_total": True,
            }


def _blocks(rows: pl.DataFrame, whose: str, month: int) -> Iterator[Block]:
    wide = rows.pivot("figure", index="year", values="value").sort("year")
    averages = []
    if "fund_adjustment" in wide.columns:
        prices = pl.Series([_inflation(year, month) for year in wide["year"]], dtype=pl.Float64)
        wide, rates = wide.with_columns(prices=prices), wide.select("year", "fund_adjustment")
        averages = list(average_adjustments(dict(rates.drop_nulls().rows()), month))
    past = {name for name in wide.columns if wide[name].head(-1).count()}
    if {"market_assets", "smoothed_assets"} <= past and wide["market_assets"].equals(
        wide["smoothed_assets"]
    ):
        past -= {"smoothed_assets", "contribution_leverage"}  # they would only repeat other columns
        past -= {"market_funded_ratio"} if "funded_ratio" in past else set()
    years = pl.DataFrame({"year": range(wide["year"][0], wide["year"][-1] + 1)})
    every = years.join(wide, on="year", how="left", maintain_order="left")
    for title, keys in _CHARTS.items():
        if series := [
            Series(_TITLES[k], every[k].to_list())
            for k in keys
            if k in past and wide[k].count() > 2
        ]:
            figures = every.filter(
                pl.any_horizontal(pl.col(past & {*keys}).is_not_null()).cum_sum() > 0
            )
            series = [Series(line.name, line.values[-figures.height :]) for line in series]
            yield Chart(
                title + whose, chart(figures["year"].to_list(), series, "Valuation", Axis(""))
            )
    for title, columns in _TABLES.items():
        if known := tuple(key for key in columns if key in past):
            figures = wide.select("year", *known).filter(
                pl.any_horizontal(pl.col(known).is_not_null())
            )
            figures, note = in_units(figures, [key for key in known if key in HISTORY_MONEY])
            shown = [Column("year", "Valuation", "year"), *(Column(k, *columns[k]) for k in known)]
            lines = figures.to_dicts() + averages * ("fund_adjustment" in known)
            named = "Assets" if set(known) <= {"market_assets", "smoothed_assets"} else title
            yield Table(named + whose, shown, lines, note, folded=figures.height > 25)


def history_blocks(step: Step[HistorySummary], month: int) -> list[Block]:
    if len(step.summary["years"]) < 2:
        return [Text("There is no earlier valuation: give `funding.history`, or adopt releases.")]
    rows = step.file("history.parquet").frame()
    names = {THIS_STUDY: "", "statements": "the fund's statements"}
    kinds = (
        names.get(
            source,
            "adopted releases" if source.startswith("release ") else "the plan's own records",
        )
        for source in step.summary["sources"]
    )
    sources = in_words([*dict.fromkeys(filter(None, kinds))])
    text = f"The last year is on the recommended basis. The others are from {sources}."
    blocks: list[Block] = [Text(text)]
    for (fund,), fund_rows in rows.sort("applies_to", maintain_order=True).group_by(
        "applies_to", maintain_order=True
    ):
        blocks += _blocks(fund_rows, f": {fund}" * bool(fund), month)
    return blocks
