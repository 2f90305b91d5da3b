"""The steps that compare the liabilities with the assets: funding and risk."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import polars as pl

from lustrum.census.fields import PAYEES
from lustrum.lake.dictionary import TABLES
from lustrum.lake.steps import Summary
from lustrum.lake.store import write_frame
from lustrum.study.funding import Assets, Funding
from lustrum.valuation import funding as rules
from lustrum.valuation.basis import Assumed
from lustrum.valuation.dividends import declare
from lustrum.valuation.flows import FirstYear
from lustrum.valuation.pricing import Changes, Pricing, Valuing, measured
from lustrum.valuation.valuer import Valuer, total


def _billing(totals: pl.DataFrame, average: float) -> list[dict[str, Any]]:
    """A plan that has closed is weighed by what its members cost at their own entry."""
    rows = []
    for (plan,), own in totals.filter(status="active").group_by("plan", maintain_order=True):
        sums = total(own)
        kind = "entrant" if sums["entrant_pv_pay"] else "entry"
        if sums["payroll"] and sums[f"{kind}_pv_pay"]:
            cost = sums[f"{kind}_pvfb"] / sums[f"{kind}_pv_pay"]
            members = sums["pv_member_contributions"] / sums["pv_future_pay"]
            rows.append(
                {
                    "plan": plan,
                    "payroll": sums["payroll"],
                    "entrant_rate": cost,
                    "member_rate": members,
                }
            )
    rates = (
        rules.billing_rates(
            average,
            [r["payroll"] for r in rows],
            [r["entrant_rate"] - r["member_rate"] for r in rows],
        )
        if rows
        else []
    )
    return [row | {"billing_rate": rate} for row, rate in zip(rows, rates, strict=True)]


def _rolled_forward(
    valuer: Valuer, assumed: Assumed, results: Mapping[str, float], benefits: float
) -> float:
    year = FirstYear(assumed, valuer.setting)
    # At one rate the split makes no difference, and it takes a pass over the actives.
    blocks = valuer.blocks if year.after != year.before else []
    begun = sum(each.block.first_year(assumed)[1].in_payment for each in blocks)
    accruing = results["accrued_liability"] + results["normal_cost"] - begun
    return rules.rolled_forward(accruing, begun, benefits, year.before, year.after)


def _funding_on(pricing: Pricing, assumed: Assumed) -> Summary:
    valuing, funding = pricing.valuing, pricing.funding
    results, paid = pricing.paid(assumed)
    setting, valuer = valuing.setting, valuing.valuer
    interest = assumed.interest(in_payment=False).at(setting.day.year)
    benefits = float(valuer.flows(assumed).benefits[:, 0].sum())
    summary: Summary = {
        "accrued_liability": results["accrued_liability"],
        "benefits": benefits,
        "rolled_forward": _rolled_forward(valuer, assumed, results, benefits),
        "entrant_rate": results["entrant_pvfb"] / results["entrant_pv_pay"]
        if results["entrant_pv_pay"]
        else None,
        "dividends": [],
    }
    if paid and funding.assets:
        summary |= vars(paid) | {
            "market": funding.assets.market,
            "employer_rate": paid.employer_rate,
        }
        summary["layers"] = [dict(layer) | {"payment": payment} for layer, payment in paid.layers]
        if paid.employer_rate is not None:
            summary["billing"] = _billing(valuer.totals(assumed), paid.employer_rate)
            if funding.graded:
                summary["graded"] = asdict(
                    rules.graded_year(funding.graded, paid.employer_rate, paid.payroll, interest)
                )
    if funding.dividends:
        summary["dividends"] = declare(funding.dividends, valuer, assumed)
    return summary


def fund(out: Path, valuing: Valuing, changes: Changes, funding: Funding) -> Summary:
    pricing = Pricing(valuing, funding)
    bases = {"current": valuing.current, "recommended": changes.on(valuing.current)}
    summary = {basis: _funding_on(pricing, assumed) for basis, assumed in bases.items()}
    figures = [
        {"basis": basis, "figure": name, "value": float(value)}
        for basis, own in summary.items()
        for name, value in (
            *own.items(),
            *((f"graded_{key}", value) for key, value in own.get("graded", {}).items()),
            *(
                (f"billing_rate: {row['plan']}", row["billing_rate"])
                for row in own.get("billing", ())
            ),
            *(
                (f"{key}: {each['name']}", value)
                for each in own["dividends"]
                for key, value in each.items()
            ),
        )
        if isinstance(value, int | float)
    ]
    write_frame(TABLES["funding"].shape([pl.DataFrame(figures)]), out / "funding.parquet")
    year, assets = valuing.setting.snapshot.year, funding.assets
    schedule = (
        {later: rules.recognized(assets, later) for later in range(year, year + assets.smoothing)}
        if assets and assets.gains
        else {}
    )
    return {
        **summary,
        "recognized": schedule,
        "withheld": bool(assets) and not valuing.valuer.whole,
    }


def _quotients(ratios: Mapping[str, tuple[float, float]]) -> dict[str, float]:
    return {name: above / below for name, (above, below) in ratios.items() if below}


def asset_ratios(assets: Assets, results: Mapping[str, float]) -> dict[str, float]:
    """Smoothing lets only a part of a year's gain or loss reach the next contribution."""
    market, pay = assets.market, results["pv_future_pay"]
    return _quotients(
        {
            "market_funded_ratio": (market, results["accrued_liability"]),
            "assets_to_payroll": (market, results["payroll"]),
            "assets_to_future_pay": (market, pay),
            "smoothed_assets_to_future_pay": (market / assets.smoothing, pay),
        }
    )


def risk(out: Path, valuing: Valuing, changes: Changes, funding: Funding) -> Summary:
    pricing, assumed, terms = (
        Pricing(valuing, funding),
        changes.on(valuing.current),
        valuing.setting.valuation,
    )
    rate = assumed.interest(in_payment=False).ultimate
    results, paid = pricing.paid(assumed)
    rows: list[dict[str, Any]] = [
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
    if paid and funding.assets:
        benefits = float(valuing.valuer.flows(assumed).benefits[:, 0].sum())
        net = paid.employer * bool(paid.payroll) + paid.members - paid.expenses - benefits
        measures |= asset_ratios(funding.assets, results)
        measures |= _quotients({"net_cash_flow": (net, funding.assets.market)})
    figures = [
        {"basis": "recommended", "figure": name, "value": value} for name, value in measures.items()
    ]
    write_frame(
        TABLES["funding"].shape([pl.DataFrame(figures)] if figures else []), out / "funding.parquet"
    )
    return {"rates": rows, "measures": measures}
