"""The steps that compare the liabilities with the assets: funding and risk."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal, NotRequired, TypedDict

import polars as pl

from lustrum.dictionary.fields import PAYEES
from lustrum.dictionary.tables import TABLES
from lustrum.funding import billing
from lustrum.funding.contribution import Contribution, Results, billed_payroll
from lustrum.funding.dividends import AnnuityFund
from lustrum.funding.steps import write_rows
from lustrum.lake.steps import StepFile
from lustrum.lake.store import write_frame
from lustrum.valuation.basis import Assumed
from lustrum.valuation.dividends import Declared, Reserves, declare
from lustrum.valuation.flows import FirstYear
from lustrum.valuation.pricing import (
    Changes,
    Measures,
    Policy,
    Pricing,
    Valuing,
    measured,
    numbers,
    wage_growth,
    year_of,
)
from lustrum.valuation.valuer import Valuer, total

# The published name of each figure, and its key.
_GRADED = {
    "graded_rate": "rate",
    "graded_from_reserve": "from_reserve",
    "graded_amortized": "amortized",
    "graded_installment": "installment",
    "graded_reserve": "reserve",
}
_DIVIDEND = {
    "fund_balance": "fund",
    "fund_reserve": "reserve",
    "fund_surplus": "surplus",
    "fund_adjustment": "adjustment",
    "dividend_liability": "dividend_liability",
    "dividend_share": "dividend_share",
    "dividend_liability_after": "liability_after",
    "dividend_share_after": "share_after",
    "fund_payees": "payees",
    "fund_annuities": "annuities",
}


class LayerRow(TypedDict):
    source: str
    balance: float | None
    years: int | None
    payment: float


class PlanCost(TypedDict):
    plan: str
    payroll: float
    entrant_rate: float
    member_rate: float


class BillingRow(PlanCost):
    billing_rate: float


class BasisFunding(TypedDict):
    figures: dict[str, float | None]  # by their names in the `funding` table
    layers: list[LayerRow]
    billing: list[BillingRow]
    dividends: list[Declared]


class FundingSummary(TypedDict):
    current: BasisFunding
    recommended: BasisFunding
    withheld: bool
    warnings: list[str]


class SensitivityRow(Measures):
    """A row of the `sensitivity` table."""

    interest: float
    kind: Literal["recommended", "other", "low default risk"]


class RiskSummary(TypedDict):
    rates: list[SensitivityRow]
    measures: dict[str, float]  # by their names in the `funding` table
    in_payment: NotRequired[float]  # the rate for pensions in payment, if they have their own


def _billing(totals: pl.DataFrame, average: float, policy: Policy) -> list[BillingRow]:
    """Shares the employer's rate among the plans by their cost for new entrants. A plan that has
    closed is weighed by what its members cost at their own entry."""
    rows: list[PlanCost] = []
    for (plan,), plan_totals in totals.filter(status="active").group_by(
        "plan", maintain_order=True
    ):
        sums = total(plan_totals)
        kind = "entrant" if sums["entrant_pv_pay"] else "entry"
        if sums["payroll"] and sums[f"{kind}_pv_pay"]:
            cost = sums[f"{kind}_pvfb"] / sums[f"{kind}_pv_pay"]
            members = sums["pv_member_contributions"] / sums["pv_future_pay"]
            rows.append(
                {
                    "plan": plan,
                    "payroll": billed_payroll(policy.funding, sums),
                    "entrant_rate": cost,
                    "member_rate": members,
                }
            )
    rates = (
        billing.billing_rates(
            average,
            [r["payroll"] for r in rows],
            [r["entrant_rate"] - r["member_rate"] for r in rows],
        )
        if rows
        else []
    )
    return [{**row, "billing_rate": rate} for row, rate in zip(rows, rates, strict=True)]


def _rolled_forward(
    valuer: Valuer, assumed: Assumed, results: Mapping[str, float], benefits: float
) -> float:
    year = FirstYear(assumed, valuer.setting)
    # At one rate the split makes no difference, and it takes a pass over the actives.
    blocks = valuer.in_turn() if year.after != year.before else ()
    begun = sum(placed.block.first_year(assumed)[1].in_payment for placed in blocks)
    accruing = results["accrued_liability"] + results["normal_cost"] - begun
    after = 1 + year.after
    return float(accruing * (1 + year.before) + begun * after - benefits * after**0.5)


def _layers(paid: Contribution) -> list[LayerRow]:
    rows: list[LayerRow] = [
        {
            "source": layer.source,
            "balance": float(layer.balance),
            "years": layer.years,
            "payment": float(due),
        }
        for layer, due in paid.layers
    ]
    if rows and (rest := float(paid.amortization) - sum(row["payment"] for row in rows)) >= 0.5:
        rows.append({"source": "credit not taken", "balance": None, "years": None, "payment": rest})
    return rows


def _employer_pays(pricing: Pricing, paid: Contribution) -> float:
    """What the employer pays in the coming year."""
    rate = billing.billed_rate(pricing.policy.funding, pricing.valuing.setting.snapshot.year + 1)
    return float(paid.employer if rate is None or not paid.payroll else rate * paid.payroll)


def _bill(pricing: Pricing, assumed: Assumed, paid: Contribution) -> dict[str, float | None]:
    funding, setting = pricing.policy.funding, pricing.valuing.setting
    year, pays = year_of(setting, assumed), _employer_pays(pricing, paid)
    interest = float(year.interest[0])
    figures = {
        "normal_cost_in_contribution": float(paid.normal_cost),
        "amortization": float(paid.amortization),
        "member_contributions": paid.members,
        "toward_unfunded": paid.toward_unfunded(pays),
        "interest_on_unfunded": billing.interest_on_unfunded(funding, paid, interest),
        "years_to_full_funding": billing.years_to_full_funding(
            funding, paid, year, wage_growth(assumed)
        ),
    }
    if (rate := paid.employer_rate) is not None:
        if funding.lag or funding.fixed_rate is not None:
            figures |= {"billed_contribution": pays, "billed_rate": pays / paid.payroll}
        if funding.lag:
            figures["billing_year"] = setting.snapshot.year + 1 + funding.lag
        if funding.graded:
            graded = billing.graded_year(funding.graded, rate, paid.payroll, interest)
            figures |= {name: getattr(graded, key) for name, key in _GRADED.items()}
    return figures


def _funding_on(pricing: Pricing, assumed: Assumed) -> BasisFunding:
    (results, paid), valuer = pricing.paid(assumed), pricing.valuing.valuer
    totals, benefits = valuer.totals(assumed), float(valuer.flows(assumed).benefits[:, 0].sum())
    figures = numbers(measured(results, paid)) | {
        "benefits": benefits,
        "rolled_forward_liability": _rolled_forward(valuer, assumed, results, benefits),
    }
    if results["entrant_pv_pay"]:
        figures["entrant_normal_cost_rate"] = results["entrant_pvfb"] / results["entrant_pv_pay"]
    summary: BasisFunding = {"figures": figures, "layers": [], "billing": [], "dividends": []}
    if paid:
        figures |= {
            "market_assets": pricing.policy.market,
            "smoothed_assets": paid.assets,
            "unfunded_liability": paid.unfunded,
            "payroll": paid.payroll,
            "expenses": paid.expenses,
        }
        if paid.applies:
            figures |= _bill(pricing, assumed, paid)
            summary["layers"] = _layers(paid)
        if (rate := paid.employer_rate) is not None:
            summary["billing"] = _billing(totals, rate, pricing.policy)
    payees = total(totals.filter(pl.col("status").is_in(PAYEES)))
    figures |= {
        "actives": total(totals.filter(status="active"))["members"],
        "payees": payees["members"],
        "payee_liability": payees["accrued_liability"],
        "pv_future_pay": results["pv_future_pay"],
    }
    return summary


def _rows(
    basis: str, figures: Mapping[str, float | None], whose: str | None = None
) -> pl.DataFrame:
    known = {name: float(value) for name, value in figures.items() if value is not None}
    rows = [(basis, name, whose, value) for name, value in known.items()]
    return pl.DataFrame(rows, schema=TABLES["funding"].empty().schema, orient="row")


def _warnings(pricing: Pricing, figures: Mapping[str, float | None]) -> Iterator[str]:
    funding, expected = pricing.policy.funding, figures["benefits"] or 0
    years = [fund.last for fund in pricing.policy.funds if fund.last]
    paid = sum(year.benefits for year in years)
    if pricing.funded and paid and expected and not 1 / 3 < paid / expected < 3:
        yield (
            f"The statements show benefits of {paid:,.0f} in the last plan year, and the valuation "
            f"expects {expected:,.0f} in the next. Check their `unit`, and that they are for the "
            "members in the census."
        )
    of_pay = funding.given("lag", "fixed_rate", "graded", "expense_rate")
    if pricing.funded and not figures["payroll"] and of_pay:
        yield f"`funding.{of_pay[0]}` does nothing, as the plan has no payroll."
    idle = funding.amortization.given("gain_loss", "open") + funding.given("surplus")
    if pricing.valuing.setting.valuation.method == "aggregate" and figures.get("payroll") and idle:
        yield (
            f"`{idle[0]}` under `funding` does nothing while there is a payroll: the aggregate "
            "method spreads gains, losses and any surplus over future pay."
        )


def fund(
    out: Path,
    valuing: Valuing,
    changes: Changes,
    policy: Policy,
    annuity_funds: Sequence[AnnuityFund] = (),
    censuses: Sequence[StepFile] = (),
) -> FundingSummary:
    """Writes the funding figures, layers and dividends on both bases. The `censuses` show when the
    members whom survivors outlive had retired."""
    pricing = Pricing(valuing, policy)
    bases = {"current": valuing.current, "recommended": changes.on(valuing.current)}
    summary = {basis: _funding_on(pricing, assumed) for basis, assumed in bases.items()}
    frames, sources, projected = [], [], []
    reserves = Reserves(annuity_funds, valuing, pricing.path[0][1], censuses)
    for basis, on_basis in summary.items():
        on_basis["dividends"] = declare(reserves, bases[basis])
        frames.append(_rows(basis, on_basis["figures"]))
        for row in on_basis["billing"]:
            frames.append(_rows(basis, {"billing_rate": row["billing_rate"]}, row["plan"]))
        for declared in on_basis["dividends"]:
            figures = {name: numbers(declared).get(key) for name, key in _DIVIDEND.items()}
            figures |= {f"fund_{name}_return": v for name, v in declared["returns"].items()}
            frames.append(_rows(basis, figures, declared["name"]))
            whose = {"basis": basis, "fund": declared["name"]}
            sources += [{**whose, "source": k, "value": v} for k, v in declared["sources"].items()]
            projected += [{**whose, **row} for row in declared["projected"]]
    write_frame(TABLES["funding"].shape(frames), out / "funding.parquet")
    layers = [
        {"basis": basis, **row} for basis, on_basis in summary.items() for row in on_basis["layers"]
    ]
    write_rows(out, "layers", layers)
    write_rows(out, "dividend_sources", sources)
    write_rows(out, "annuities", projected)
    return {
        "current": summary["current"],
        "recommended": summary["recommended"],
        "withheld": bool(policy.funds) and not pricing.funded,
        "warnings": list(_warnings(pricing, summary["recommended"]["figures"])),
    }


def _quotients(ratios: Mapping[str, tuple[float, float]]) -> dict[str, float]:
    return {name: above / below for name, (above, below) in ratios.items() if below}


def asset_ratios(policy: Policy, results: Results) -> dict[str, float]:
    """The ratios of market assets to the liability and to pay. The leverage counts only the part of
    a year's gain or loss that smoothing lets reach the next contribution."""
    market, pay = policy.market, results["pv_future_pay"]
    recognized = sum(fund.market / fund.terms.smoothing for fund in policy.funds)
    return _quotients(
        {
            "market_funded_ratio": (market, results["accrued_liability"]),
            "market_assets_to_payroll": (market, billed_payroll(policy.funding, results)),
            "market_assets_to_future_pay": (market, pay),
            "contribution_leverage": (recognized, pay),
        }
    )


def risk(out: Path, valuing: Valuing, changes: Changes, policy: Policy) -> RiskSummary:
    pricing, assumed, terms = (
        Pricing(valuing, policy),
        changes.on(valuing.current),
        valuing.setting.valuation,
    )
    rate = assumed.interest(in_payment=False).ultimate
    results, paid = pricing.paid(assumed)
    rows: list[SensitivityRow] = [
        {"interest": rate, "kind": "recommended", **measured(results, paid)}
    ]
    for other in terms.other_interest or (rate - 0.01, rate + 0.01):
        rows.append(
            {"interest": other, "kind": "other", **pricing.measures(assumed.shifted(other - rate))}
        )
    if terms.low_default_risk is not None:
        at_low = pricing.measures(assumed.at_interest(terms.low_default_risk))
        rows.append({"interest": terms.low_default_risk, "kind": "low default risk", **at_low})
    rows.sort(key=lambda row: row["interest"])
    write_frame(
        TABLES["sensitivity"].shape([pl.DataFrame(rows, infer_schema_length=None)]),
        out / "sensitivity.parquet",
    )
    totals, liability = valuing.valuer.totals(assumed), results["accrued_liability"]
    nudged = total(valuing.valuer.totals(assumed.shifted(1e-6)))["accrued_liability"]
    ratios: dict[str, tuple[float, float]] = {
        "duration": ((liability - nudged) / 1e-6, liability),
        "payees_share": (
            total(totals.filter(pl.col("status").is_in(PAYEES)))["accrued_liability"],
            liability,
        ),
    }
    measures = _quotients(ratios)
    if paid:
        benefits = float(valuing.valuer.flows(assumed).benefits[:, 0].sum())
        net = _employer_pays(pricing, paid) + paid.members - paid.expenses - benefits
        measures |= asset_ratios(policy, results)
        measures |= _quotients({"net_cash_flow_to_market_assets": (net, policy.market)})
    write_frame(_rows("recommended", measures), out / "funding.parquet")
    summary: RiskSummary = {"rates": rows, "measures": measures}
    if "interest_after_retirement" in assumed:
        summary["in_payment"] = assumed.interest(in_payment=True).ultimate
    return summary
