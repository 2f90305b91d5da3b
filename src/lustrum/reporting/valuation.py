"""The valuation's part of the report: liabilities, funding, gain and loss, risk and projection."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from lustrum.lake.steps import Step, Summary
from lustrum.reporting.charts import Axis, Series, chart
from lustrum.reporting.document import Block, Chart, Column, Section, Table, Text, money
from lustrum.reporting.headline import MEASURES, measure_columns, title_of

_BASES = ("current", "recommended")
_RISKS = {
    "duration": ("Duration of the accrued liability, in years", "tenths"),
    "payees_share": ("Payees' share of the accrued liability", "percent"),
    "market_funded_ratio": ("Market assets ÷ accrued liability", "percent"),
    "assets_to_payroll": ("Market assets ÷ payroll", "whole_percent"),
    "assets_to_future_pay": ("Market assets ÷ present value of future pay", "whole_percent"),
    "smoothed_assets_to_future_pay": ("Smoothed assets ÷ present value of future pay", "percent"),
    "net_cash_flow": ("Contributions less benefits and expenses ÷ market assets", "percent"),
}
_FUNDING = {
    "accrued_liability": "Accrued liability",
    "market": "Assets, at market",
    "assets": "Assets, smoothed",
    "unfunded": "Unfunded liability",
    "funded_ratio": "Funded ratio",
    "payroll": "Payroll expected from today's actives",
    "normal_cost": "Normal cost, when contributions are paid",
    "expenses": "Expenses",
    "amortization": "Amortization",
    "members": "Less members' contributions",
    "employer": "Employer contribution",
    "employer_rate": "Employer contribution ÷ payroll",
    "entrant_rate": "Normal cost rate of new entrants",
    "benefits": "Benefits expected in the coming year",
    "rolled_forward": "Accrued liability, rolled forward a year",
}
_GRADED = {
    "rate": "Graded employer rate",
    "from_reserve": "Shortfall met from the reserve",
    "amortized": "Shortfall to be paid over time",
    "installment": "Its yearly installment",
    "reserve": "Reserve afterwards",
}


def _side_by_side(
    title: str, labels: Mapping[str, str], values: Mapping[str, Mapping[str, Any]], note: str = ""
) -> Table:
    rows = [
        {
            "label": label,
            **{basis: values[basis].get(key) for basis in _BASES},
            "_total": key == "employer",
        }
        | ({"_styles": dict.fromkeys(_BASES, "rate")} if key.endswith(("rate", "ratio")) else {})
        for key, label in labels.items()
        if any(values[basis].get(key) for basis in _BASES)
    ]
    return Table(
        title,
        [Column("label", ""), *(Column(basis, basis.title(), "count") for basis in _BASES)],
        rows,
        note,
    )


def liability_table(summary: Summary, basis: str, key: str = "status") -> Table:
    titles = {
        "members": "Members",
        "pvfb": "Present value of benefits",
        "accrued_liability": "Accrued liability",
        "normal_cost": "Normal cost",
    }
    columns = [
        Column(key, key.title()),
        *(Column(k, t, "count") for k, t in titles.items() if summary["total"][k]),
    ]
    rows = [*summary[f"by_{key}"], {**summary["total"], key: "All valued", "_total": True}]
    return Table(
        f"Liabilities by {key}, {basis} basis", columns, rows, " ".join(summary["caveats"])
    )


def _liabilities(steps: Mapping[str, Step]) -> Section:
    summaries = {basis: steps[f"{basis}_liabilities"].summary for basis in _BASES}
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
            _side_by_side("Actives' present value of benefits, by decrement", labels, totals)
        )
    flows = {
        basis: steps[f"{basis}_liabilities"].file("cash_flows.parquet").frame()
        for basis in _BASES[::-1]
    }
    count = min(80, *(frame.height for frame in flows.values()))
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
        {"year": year, **{each.name: each.values[i] for each in series}}
        for i, year in enumerate(years)
    ]
    columns = [
        Column("year", "Plan year", "year"),
        *(Column(each.name, each.name, "count") for each in series[::-1]),
    ]
    return Section(
        "Liabilities", [*blocks, Table("Expected benefits by year", columns, rows, folded=True)]
    )


def alone_table(impact: Summary) -> Table:
    keys = [column.key for column in measure_columns(impact["current"])]
    rows = [
        {"title": title_of(step["assumption"]), **{key: step[f"{key}_alone"] for key in keys}}
        for step in impact["steps"]
    ]
    rest = {key: (impact["change"][key] or 0) - sum(row[key] or 0 for row in rows) for key in keys}
    rows += [
        {"title": "Interaction", **rest},
        {"title": "All changes", **impact["change"], "_total": True},
    ]
    columns = [Column(key, MEASURES[key][0], MEASURES[key][2]) for key in keys]
    note = (
        "The interaction is what the changes do together, beyond the sum of what each does alone."
    )
    return Table("Each change alone", [Column("title", ""), *columns], rows, note)


def _dividends(funds: Sequence[Mapping[str, Any]], basis: str) -> Iterator[Table]:
    columns = [
        Column("name", "Fund"),
        Column("fund", "Balance", "count"),
        Column("reserve", "Reserve", "count"),
        Column("surplus", "Balance ÷ reserve − 1", "points"),
        Column("adjustment", "Adjustment", "points"),
        Column("dividend_liability", "Liability for earlier dividends", "count"),
        Column("dividend_share", "That ÷ balance", "percent"),
    ]
    yield Table(f"Annuity adjustments, {basis} basis", columns, funds)
    for fund in funds if basis == "recommended" else ():
        if fund["sources"]:
            rows = [
                {"source": name.replace("_", " ").capitalize(), "value": value}
                for name, value in fund["sources"].items()
            ]
            rows.append({"source": "Adjustment", "value": fund["adjustment"], "_total": True})
            yield Table(
                f"Sources of the adjustment: {fund['name']}",
                [Column("source", "Source"), Column("value", "Share of the reserve", "points")],
                rows,
            )
        if fund["by_year"]:
            counts = {
                "payees": "Payees",
                "reserve": "Reserve",
                "dividend_liability": "Liability for dividends",
            }
            columns = [
                Column("retired", "First paid in", "year"),
                *(Column(*pair, "count") for pair in counts.items()),
            ]
            yield Table(
                f"Dividend liability by year of retirement: {fund['name']}",
                columns,
                fund["by_year"],
                folded=True,
            )


def funding_blocks(summary: Summary, caveats: Sequence[str]) -> list[Block]:
    bases, own = {basis: summary[basis] for basis in _BASES}, summary["recommended"]
    blocks: list[Block] = []
    if summary["withheld"]:
        blocks.append(
            Text(
                "With these members not valued, there is no funded ratio or contribution.",
                "warning",
            )
        )
    labels = (
        _FUNDING
        if own.get("payroll")
        else {k: v for k, v in _FUNDING.items() if k not in ("amortization", "employer")}
    )
    blocks.append(_side_by_side("Funding", labels, bases, " ".join(caveats)))
    if own.get("layers") and own["payroll"]:
        columns = [
            Column("source", "Source"),
            Column("balance", "Balance", "count"),
            Column("years", "Years left", "count"),
            Column("payment", "Payment", "count"),
        ]
        blocks.append(Table("Amortization, recommended basis", columns, own["layers"]))
    if summary["recognized"]:
        rows = [{"year": int(year), "gain": gain} for year, gain in summary["recognized"].items()]
        blocks.append(
            Table(
                "Investment gains as they are recognized",
                [Column("year", "Plan year", "year"), Column("gain", "Gain", "change")],
                rows,
            )
        )
    if len(own.get("billing", ())) > 1:
        rates = {
            "entrant_rate": "Cost for a new entrant",
            "member_rate": "Members pay",
            "billing_rate": "Employer's billing rate",
        }
        columns = [
            Column("plan", "Plan"),
            Column("payroll", "Payroll", "count"),
            *(Column(*pair, "rate") for pair in rates.items()),
        ]
        blocks.append(Table("Billing rates, recommended basis", columns, own["billing"]))
    if "graded" in own:
        blocks.append(
            _side_by_side(
                "Graded contribution",
                _GRADED,
                {basis: each["graded"] for basis, each in bases.items()},
            )
        )
    for basis, each in bases.items():
        blocks += _dividends(each["dividends"], basis) if each["dividends"] else []
    return blocks


def gain_loss_table(summary: Summary) -> Table:
    rows = [
        {
            "source": "Liability expected from the year before",
            "loss": summary["expected"],
            "_total": True,
            "_styles": {"loss": "count"},
        },
        *(
            {"source": name[0].upper() + name[1:], "loss": loss}
            for name, loss in summary["sources"].items()
        ),
        {
            "source": "Liability at the last snapshot",
            "loss": summary["closing"],
            "_total": True,
            "_styles": {"loss": "count"},
        },
    ]
    note = (
        "On the current basis, for the members valued. A loss is positive. Investment gains are "
        "not part of it."
    )
    return Table(
        "Gain and loss by source",
        [Column("source", ""), Column("loss", "Dollars", "change")],
        rows,
        note,
    )


def scenarios_table(summary: Summary) -> Table:
    columns = [
        Column("scenario", "Amendment"),
        Column("basis", "Basis"),
        *measure_columns(summary["scenarios"][0], change=True),
    ]
    return Table("What each amendment would change", columns, summary["scenarios"])


def risk_tables(summary: Summary, caveats: Sequence[str]) -> list[Table]:
    rows = [
        row | {"_total": row["kind"] == "recommended", "kind": row["kind"].replace("other", "")}
        for row in summary["rates"]
    ]
    columns = [
        Column("interest", "Discount rate", "rate"),
        Column("kind", ""),
        *measure_columns(rows[0]),
    ]
    note = " ".join(
        ["The change in liability is amortized as a change of assumptions."] * (len(columns) > 5)
        + list(caveats)
    )
    measures = [
        {"label": _RISKS[key][0], "value": value, "_styles": {"value": _RISKS[key][1]}}
        for key, value in summary["measures"].items()
    ]
    return [
        Table("The recommended basis at other discount rates", columns, rows, note),
        Table(
            "Measures of maturity and risk",
            [Column("label", "Measure"), Column("value", "Value", "percent")],
            measures,
        ),
    ]


def _projection(step: Step) -> Section:
    rows = step.file("projection.parquet").frame()
    rows = rows.with_columns(
        employer_rate=(pl.col("employer_contributions") / pl.col("payroll")).fill_nan(None)
    )
    scenarios = {name: rows.filter(scenario=name) for name in step.summary["scenarios"]}
    years = next(iter(scenarios.values()))["year"].to_list()
    blocks: list[Block] = [
        Text("New members join as last year's hires did, and every recommended assumption is met.")
    ]
    for name, own in scenarios.items():
        if (spent := own.filter(pl.col("assets") < 0)).height:
            blocks.append(
                Text(
                    (
                        f"Under the scenario {name}, the fund runs out in plan year "
                        f"{spent['year'][0] - 1}."
                    ),
                    "warning",
                )
            )
    for key, title, axis in (
        ("actives", "Active members", Axis("Members", "number")),
        (
            "funded_ratio",
            "Funded ratio, at market",
            Axis("Assets ÷ accrued liability", reference=1),
        ),
        ("employer_rate", "Employer contribution", Axis("Share of payroll")),
    ):
        if rows[key].count():
            series = [Series(name, own[key].to_list()) for name, own in scenarios.items()]
            blocks.append(Chart(title, chart(years, series, "Plan year", axis)))
    titles = {
        "actives": "Actives",
        "payees": "Payees",
        "payroll": "Payroll",
        "benefits": "Benefits",
        "member_contributions": "Members pay",
        "employer_contributions": "Employers pay",
        "accrued_liability": "Accrued liability",
        "assets": "Assets",
    }
    columns = [
        Column("year", "Year", "year"),
        *(Column(k, t, "count") for k, t in titles.items() if rows[k].count()),
    ]
    thousands = pl.col([key for key in titles if key not in ("actives", "payees")]) / 1000
    for name, own in scenarios.items():
        shown = own.with_columns(thousands).filter(
            (pl.int_range(pl.len()) % 5 == 0) | (pl.col("year") == years[-1])
        )
        note = "Money is in thousands of dollars. The `projection` table has every year."
        blocks.append(Table(f"Projection: {name}", columns, shown.to_dicts(), note))
    return Section("Projection", blocks)


def valuation_sections(steps: Mapping[str, Step]) -> list[Section]:
    summaries = {name: step.summary for name, step in steps.items()}
    caveats = summaries["current_liabilities"]["caveats"]
    parts = [_liabilities(steps)]
    if len(summaries["impact"]["steps"]) > 1:
        parts.append(Section("Each change alone", [alone_table(summaries["impact"])]))
    parts.append(Section("Funding", funding_blocks(summaries["funding"], caveats)))
    if "scenarios" in steps:
        parts.append(Section("Plan amendments", [scenarios_table(summaries["scenarios"])]))
    if change := summaries.get("gain_loss"):
        unseen = change["sources"].get("members not valued the year before", 0)
        size = change["closing"] - change["expected"] - unseen
        lead = (
            "In the last plan year, the members' experience brought a "
            f"{'loss' if size > 0 else 'gain'} of {money(size)}."
        )
        if unseen:
            lead += f" Members who were not valued the year before added {money(unseen)}."
        parts.append(Section("Gain and loss", [Text(lead), gain_loss_table(change)]))
    risk = Section(
        "Risk",
        risk_tables(summaries["risk"], caveats),
        [_projection(steps["projection"])] if "projection" in steps else [],
    )
    return [Section("Valuation", [], parts), risk]
