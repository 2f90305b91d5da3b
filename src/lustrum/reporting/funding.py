"""The report's tables of funding: the contribution and its layers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Final

from lustrum.reporting.dividends import dividend_blocks, dividend_sentence
from lustrum.reporting.document import Block, Column, Table, Text, money, sentence_case
from lustrum.valuation.funding_steps import FundingSummary

BASES: Final = ("current", "recommended")
_FUNDING = {
    "accrued_liability": "Accrued liability",
    "market_assets": "Assets, at market",
    "smoothed_assets": "Assets, smoothed",
    "unfunded_liability": "Unfunded liability",
    "funded_ratio": "Funded ratio",
    "payroll": "Payroll",
    "normal_cost_in_contribution": "Normal cost, when contributions are paid",
    "expenses": "Expenses",
    "amortization": "Amortization",
    "member_contributions": "Less members' contributions",
    "contribution": "Employer contribution",
    "contribution_rate": "Employer contribution ÷ payroll",
    "billed_rate": "Rate that is paid in the coming year",
    "years_to_full_funding": "Years to full funding",
    "entrant_normal_cost_rate": "Normal cost rate of new entrants",
    "benefits": "Benefits expected in the coming year",
    "rolled_forward_liability": "Accrued liability, rolled forward a year",
}
_GRADED = {
    "graded_rate": "Graded employer rate",
    "graded_from_reserve": "Shortfall met from the reserve",
    "graded_amortized": "Shortfall to be paid over time",
    "graded_installment": "Its yearly installment",
    "graded_reserve": "Reserve afterwards",
}


def side_by_side(
    title: str,
    labels: Mapping[str, str],
    values: Mapping[str, Mapping[str, object]],
    note: str = "",
) -> Table:
    rows = [
        {
            "label": label,
            **{basis: values[basis].get(key) for basis in BASES},
            "_total": key == "contribution",
        }
        | ({"_styles": dict.fromkeys(BASES, "rate")} if key.endswith(("rate", "ratio")) else {})
        | ({"_styles": dict.fromkeys(BASES, "tenths")} if key.startswith("years") else {})
        for key, label in labels.items()
        if any(values[basis].get(key) for basis in BASES)
    ]
    return Table(
        title,
        [Column("label", ""), *(Column(basis, basis.title(), "count") for basis in BASES)],
        rows,
        note,
    )


def funding_notes(summary: FundingSummary, *, dividends: bool = True) -> Iterator[str]:
    """Yields what a reader must know beside the contribution, on the recommended basis."""
    recommended = summary["recommended"]
    figures = {name: value for name, value in recommended["figures"].items() if value is not None}
    if recommended["dividends"] and dividends:
        yield dividend_sentence(recommended["dividends"])
    if "billing_year" in figures:
        yield (
            f"This valuation's rate is billed in plan year {figures['billing_year']:.0f}. In the "
            f"coming year the employer pays {figures['billed_rate']:.2%}."
        )
    elif "billed_rate" in figures and figures["unfunded_liability"] > 0:
        years = figures.get("years_to_full_funding")
        reach = (
            "never reaches full funding"
            if years is None
            else f"reaches full funding in {years:.1f} years"
        )
        yield (
            f"At the fixed rate of {figures['billed_rate']:.2%}, the plan {reach}, if payroll "
            "grows as assumed."
        )
    left, interest = figures.get("toward_unfunded", 0), figures.get("interest_on_unfunded", 0)
    if interest > max(left, 0) + 0.5:
        pays = (
            f"pay {money(left)} toward it"
            if left > 0
            else "do not cover the normal cost and expenses"
        )
        yield (
            "Contributions alone would let the unfunded liability grow: its interest is "
            f"{money(interest)}, and the coming year's contributions {pays}."
        )
    elif "billed_rate" in figures and left < -0.5:
        yield (
            f"The coming year's contributions are {money(left)} less than expenses and "
            "what a year's service adds to the accrued liability."
        )


def _funding_table(
    figures: Mapping[str, Mapping[str, float | None]], caveats: Sequence[str], *, aggregate: bool
) -> Table:
    labels, notes = dict(_FUNDING), list(caveats)
    payrolls = {basis: figures[basis].get("payroll") for basis in BASES}
    if figures["current"].get("smoothed_assets") == figures["current"].get("market_assets"):
        del labels["smoothed_assets"]
    if aggregate and payrolls["current"]:
        labels["normal_cost_in_contribution"] = "Aggregate cost, when contributions are paid"
        notes.append(
            "The aggregate cost spreads all benefits that the assets do not cover over future pay. "
            "The accrued liability, the funded ratio and the normal cost elsewhere in this "
            "report are by entry age."
        )
    elif payrolls["current"]:
        notes.append(
            "The normal cost here has interest to when it is paid, and is on all of this "
            "payroll. Elsewhere it is that of today's actives, at the start of the year."
        )
    table = side_by_side("Funding", labels, figures, " ".join(notes))
    if not all(payrolls.values()):
        return table
    of_pay = {
        labels[key]
        for key in (
            "normal_cost_in_contribution",
            "expenses",
            "amortization",
            "member_contributions",
            "contribution",
        )
    }
    rows = [
        {
            **row,
            **{
                f"{b} rate": (row[b] or 0) / (payrolls[b] or 1) if row["label"] in of_pay else ""
                for b in BASES
            },
        }
        for row in table.rows
        if row["label"] != labels["contribution_rate"]
    ]
    columns = [Column("label", "")]
    for basis in BASES:
        columns += [
            Column(basis, basis.title(), "count"),
            Column(f"{basis} rate", "Of payroll", "rate"),
        ]
    return replace(table, columns=columns, rows=rows)


def funding_blocks(
    summary: FundingSummary, caveats: Sequence[str], *, aggregate: bool
) -> list[Block]:
    bases, recommended = {basis: summary[basis] for basis in BASES}, summary["recommended"]
    blocks: list[Block] = [*map(Text, funding_notes(summary))]
    if summary["withheld"]:
        blocks.append(
            Text(
                "With members left out as noted below, there is no funded ratio or contribution.",
                "warning",
            )
        )
    figures = {basis: funding["figures"] for basis, funding in bases.items()}
    blocks.append(_funding_table(figures, caveats, aggregate=aggregate))
    if recommended["layers"]:
        columns = [
            Column("source", "Source"),
            Column("balance", "Balance", "count"),
            Column("years", "Years left", "count"),
            Column("payment", "Payment", "count"),
        ]
        blocks.append(
            Table(
                "Amortization, recommended basis",
                columns,
                [{**row, "source": sentence_case(row["source"])} for row in recommended["layers"]],
            )
        )
    if len(recommended["billing"]) > 1:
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
        blocks.append(Table("Billing rates, recommended basis", columns, recommended["billing"]))
    if "graded_rate" in recommended["figures"]:
        blocks.append(side_by_side("Graded contribution", _GRADED, figures))
    if recommended["dividends"]:
        blocks += dividend_blocks(summary["current"]["dividends"], recommended["dividends"])
    return blocks
