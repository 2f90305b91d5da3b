"""The report's part on risk: other discount rates, and measures of maturity."""

from collections.abc import Sequence

from lustrum.reporting.document import Column, Table
from lustrum.reporting.headline import measure_columns
from lustrum.valuation.funding_steps import RiskSummary, SensitivityRow

_RISKS = {
    "duration": ("Duration of the accrued liability, in years", "tenths"),
    "payees_share": ("Payees' share of the accrued liability", "percent"),
    "market_funded_ratio": ("Market assets ÷ accrued liability", "percent"),
    "market_assets_to_payroll": ("Market assets ÷ payroll", "whole_percent"),
    "market_assets_to_future_pay": ("Market assets ÷ present value of future pay", "whole_percent"),
    "contribution_leverage": (
        "Market assets ÷ smoothing period ÷ present value of future pay",
        "percent",
    ),
    "net_cash_flow_to_market_assets": (
        "Contributions less benefits and expenses ÷ market assets",
        "percent",
    ),
}


def in_payment(summary: RiskSummary, row: SensitivityRow) -> float:
    """A row's rate for pensions in payment, which moves as far as the other rate does."""
    if "in_payment" not in summary or row["kind"] == "low default risk":
        return row["interest"]
    usual = next(other for other in summary["rates"] if other["kind"] == "recommended")
    return summary["in_payment"] + row["interest"] - usual["interest"]


def risk_tables(summary: RiskSummary, caveats: Sequence[str]) -> list[Table]:
    rows = [
        {**row, "_total": row["kind"] == "recommended", "kind": row["kind"].replace("other", "")}
        for row in summary["rates"]
    ]
    columns = [
        Column("interest", "Discount rate", "rate"),
        Column("kind", ""),
        *measure_columns(rows[0]),
    ]
    notes = list(caveats)
    if "in_payment" in summary:
        columns[0] = Column("interest", "Rate before payment", "rate")
        columns.insert(1, Column("in_payment", "Rate in payment", "rate"))
        rows = [
            row | {"in_payment": in_payment(summary, its)}
            for row, its in zip(rows, summary["rates"], strict=True)
        ]
    if any(row["kind"] == "low default risk" for row in summary["rates"]):
        notes.append(
            "The low-default-risk measure is what the benefits would cost if the fund held only "
            "high-quality bonds. "
            "Its excess over the accrued liability is what the plan expects to save by taking "
            "investment risk; it is not a funding target, and does not by itself say how secure "
            "the benefits are."
        )
    note = " ".join(notes)
    measures = [
        {"label": _RISKS[key][0], "value": value, "_styles": {"value": _RISKS[key][1]}}
        for key, value in summary["measures"].items()
        # With no smoothing, it is the measure before it.
        if key != "contribution_leverage"
        or value != summary["measures"].get("market_assets_to_future_pay")
    ]
    return [
        Table("The recommended basis at other discount rates", columns, rows, note),
        Table(
            "Measures of maturity and risk",
            [Column("label", "Measure"), Column("value", "Value", "percent")],
            measures,
        ),
    ]
