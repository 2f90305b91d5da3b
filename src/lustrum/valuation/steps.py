"""The valuation's steps in the lake: liabilities, impact, funding, risk and what follows."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from lustrum.census.fields import PAYEES
from lustrum.errors import counted, listing, refuse
from lustrum.experience.recommend import Recommended
from lustrum.lake.dictionary import TABLES
from lustrum.lake.steps import StepFile, Summary
from lustrum.lake.store import write_frame
from lustrum.study.funding import Funding, Projection
from lustrum.study.scenarios import Amendment
from lustrum.study.values import RatePath
from lustrum.valuation import funding as rules
from lustrum.valuation.basis import PAST, Assumed, Setting
from lustrum.valuation.coverage import VALUED
from lustrum.valuation.dividends import dividend
from lustrum.valuation.gain_loss import gain_and_loss
from lustrum.valuation.projection import project
from lustrum.valuation.valuer import Valuer, total

MEASURES = ("accrued_liability", "normal_cost", "funded_ratio", "contribution", "contribution_rate")


@dataclass(frozen=True)
class Valuing:
    """A census and its current basis. Steps in one process share the work done on its members."""

    census: StepFile
    setting: Setting
    current: Assumed

    @cached_property
    def valuer(self) -> Valuer:
        return Valuer(self.census.frame(), self.setting, self.current)

    @property
    def whole(self) -> bool:
        """Whether every group is valued. If not, comparing with the assets would mislead."""
        return (
            bool(self.valuer.blocks)
            and not self.valuer.not_valued["reason"].str.starts_with("needs").any()
        )


@dataclass(frozen=True)
class Changes:
    rates: Mapping[str, Recommended]
    economics: Mapping[str, RatePath]

    @cached_property
    def assumed(self) -> Assumed:
        return Assumed(
            {name: each.basis() for name, each in self.rates.items() if each.changed},
            self.economics,
        )

    def names(self, current: Assumed) -> list[str]:
        moved = [
            n for n, path in self.economics.items() if repr(path) != repr(current.economics.get(n))
        ]
        return [*self.assumed.rates, *moved]

    def on(self, current: Assumed) -> Assumed:
        return current.with_all(self.assumed)


def caveats(valuer: Valuer, assumed: Assumed) -> list[str]:
    """What a reader might take to be in the liability, and is not."""
    members, plan, notes = valuer.members, valuer.setting.plan, []
    groups = valuer.not_valued.group_by("reason", maintain_order=True).agg(
        pl.col("status").unique(maintain_order=True), pl.len()
    )
    left_out = [
        f"{counted(n, 'member')} ({listing(statuses)}): {reason}"
        for reason, statuses, n in groups.rows()
    ]
    if left_out:
        notes.append(f"The liabilities leave out {'; and '.join(left_out)}.")
    if not plan.forms and members.filter(pl.col("status").is_in(PAYEES))["payment_form"].count():
        notes.append(
            "The census gives forms of payment, but with no `plan.forms` all are valued as "
            "life annuities."
        )
    if members.filter(status="active").height > valuer.not_valued.filter(status="active").height:
        absent = [
            name
            for name in ("termination", "disability", "active_mortality")
            if name not in assumed
        ]
        notes += [
            (
                f"Actives are valued with no {listing(absent).replace('_', ' ')}: there is no "
                "such assumption."
            )
        ] * bool(absent)
    sliced = any(b.cola and (not b.cola.compound or b.cola.first) for b in plan.benefits or ())
    if sliced and (
        blank := members.filter(pl.col("status").is_in(PAYEES))["original_benefit"].null_count()
    ):
        notes.append(
            f"With no `original_benefit`, the COLA of {counted(blank, 'payee')} is taken on "
            "the present benefit."
        )
    return notes


def liabilities(out: Path, valuing: Valuing, changes: Changes | None) -> Summary:
    valuer, basis = valuing.valuer, "recommended" if changes else "current"
    assumed = changes.on(valuing.current) if changes else valuing.current
    members = valuer.by_member(assumed).with_columns(basis=pl.lit(basis))
    active = pl.col("status") == "active"
    members = members.with_columns(pl.when(active).then(pl.col("^pvfb_.*$")).name.keep())
    write_frame(TABLES["liabilities"].shape([members]), out / "liabilities.parquet")
    payments = valuer.flows(assumed).benefits
    years = int(np.flatnonzero(payments.any(axis=0)).max(initial=-1)) + 1
    early, late = payments[:, :years]
    first = valuing.setting.snapshot.year + 1
    flows = pl.DataFrame(
        {
            "year": np.arange(years) + first,
            "benefits": early + late,
            "at_start": early,
            "at_end": late,
        }
    )
    write_frame(
        TABLES["cash_flows"].shape([flows.with_columns(basis=pl.lit(basis))]),
        out / "cash_flows.parquet",
    )
    findings = valuer.not_valued.with_columns(
        year=valuing.setting.snapshot.year,
        rule=pl.lit("not_valued"),
        severity=pl.lit("warning"),
        action=pl.lit("keep"),
        detail="reason",
    ).filter(~pl.col("reason").str.starts_with("needs"))
    write_frame(TABLES["findings"].shape([findings]), out / "findings.parquet")
    totals = valuer.totals(assumed)
    by = {
        key: [
            {key: value, **total(totals.filter(pl.col(key) == value))}
            for value in order
            if value in totals[key]
        ]
        for key, order in (("status", VALUED), ("plan", totals["plan"].unique(maintain_order=True)))
    }
    return {
        "date": valuing.setting.snapshot.isoformat(),
        "total": total(totals),
        "by_status": by["status"],
        "by_plan": by["plan"],
        "not_valued": valuer.not_valued.height,
        "caveats": caveats(valuer, assumed),
    }


def opening_liabilities(out: Path, valuing: Valuing) -> Summary:
    """The weights for a study by liability."""
    members = valuing.valuer.by_member(valuing.current).select(
        "member_id", "record", "accrued_liability"
    )
    write_frame(members, out / "liabilities.parquet")
    return {"members": members.height}


def _contribution(
    valuing: Valuing,
    funding: Funding,
    assumed: Assumed,
    results: Mapping[str, float],
    before: Mapping[str, float],
) -> rules.Contribution | None:
    """`before` has the liabilities that each earlier source of a new layer led to, then this
    one's."""
    if funding.assets is None or not valuing.whole:
        return None
    setting = valuing.setting
    rules.require_gains(funding.assets, setting.snapshot.year)
    assets = rules.smoothed_value(funding.assets, setting.snapshot.year)
    interest = setting.yearly(assumed.interest(in_payment=False))[PAST:]
    layers = rules.new_layers(funding, assets, before)
    return rules.contribution(
        funding,
        results,
        assets,
        layers,
        interest,
        aggregate=setting.valuation.method == "aggregate",
    )


def _measures(
    results: Mapping[str, float], paid: rules.Contribution | None
) -> dict[str, float | None]:
    values = results["accrued_liability"], results["normal_cost"]
    if paid is None:
        return dict(zip(MEASURES, (*values, None, None, None), strict=True))
    return dict(
        zip(
            MEASURES,
            (
                *values,
                paid.funded_ratio,
                paid.employer if paid.payroll else None,
                paid.employer_rate,
            ),
            strict=True,
        )
    )


class _Pricing:
    def __init__(self, valuing: Valuing, funding: Funding) -> None:
        self.valuing, self.funding = valuing, funding
        self.opening = total(valuing.valuer.totals(valuing.current))["accrued_liability"]

    def paid(self, assumed: Assumed) -> tuple[dict[str, float], rules.Contribution | None]:
        results = total(self.valuing.valuer.totals(assumed))
        sources = {"gain_loss": self.opening, "assumptions": results["accrued_liability"]}
        return results, _contribution(self.valuing, self.funding, assumed, results, sources)

    def measures(self, assumed: Assumed) -> dict[str, float | None]:
        return _measures(*self.paid(assumed))


def _less(
    after: Mapping[str, float | None], before: Mapping[str, float | None]
) -> dict[str, float | None]:
    pairs = {name: (after[name], before[name]) for name in MEASURES}
    return {name: None if a is None or b is None else a - b for name, (a, b) in pairs.items()}


def impact(out: Path, valuing: Valuing, changes: Changes, funding: Funding) -> Summary:
    pricing, current = _Pricing(valuing, funding), valuing.current
    start = before = pricing.measures(current)
    actives = bool(valuing.valuer.totals(current)["payroll"].sum() or valuing.whole)
    assumed, rows, unpriced = current, [], []
    for name in changes.names(current):
        assumed = assumed.taking(name, changes.assumed)
        after = pricing.measures(assumed)
        alone = (
            after if before is start else pricing.measures(current.taking(name, changes.assumed))
        )
        if after == before and alone == start and not actives:
            unpriced.append(name)  # it bears only on members who are not valued
            continue
        rows.append(
            {"assumption": name, **_less(after, before)}
            | {f"{k}_alone": v for k, v in _less(alone, start).items()}
        )
        before = after
    write_frame(
        TABLES["impact"].shape([pl.DataFrame(rows, infer_schema_length=None)] if rows else []),
        out / "impact.parquet",
    )
    return {
        "current": start,
        "recommended": before,
        "change": _less(before, start),
        "steps": rows,
        "unpriced": unpriced,
    }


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


def _funding_on(pricing: _Pricing, assumed: Assumed) -> Summary:
    valuing, funding = pricing.valuing, pricing.funding
    results, paid = pricing.paid(assumed)
    setting, valuer = valuing.setting, valuing.valuer
    interest = assumed.interest(in_payment=False).at(setting.day.year)
    benefits = float(valuer.flows(assumed).benefits[:, 0].sum())
    summary: Summary = {
        "accrued_liability": results["accrued_liability"],
        "benefits": benefits,
        "rolled_forward": rules.rolled_forward(
            results["accrued_liability"], results["normal_cost"], benefits, interest
        ),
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
        values = (
            valuer.by_member(assumed)
            .filter(pl.col("status").is_in(PAYEES))
            .select("_index", "pvfb")
        )
        payees = valuer.members.join(values, on="_index", maintain_order="left")
        rate = assumed.interest(in_payment=True).at(setting.day.year - 1)
        summary["dividends"] = [dividend(terms, payees, rate) for terms in funding.dividends]
    return summary


def fund(out: Path, valuing: Valuing, changes: Changes, funding: Funding) -> Summary:
    pricing = _Pricing(valuing, funding)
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
    return {**summary, "recognized": schedule, "withheld": bool(assets) and not valuing.whole}


def risk(out: Path, valuing: Valuing, changes: Changes, funding: Funding) -> Summary:
    pricing, assumed, terms = (
        _Pricing(valuing, funding),
        changes.on(valuing.current),
        valuing.setting.valuation,
    )
    rate = assumed.interest(in_payment=False).ultimate
    results, paid = pricing.paid(assumed)
    rows = [{"interest": rate, "kind": "recommended", **_measures(results, paid)}]
    for other in terms.other_interest or (rate - 0.01, rate + 0.01):
        rows.append(
            {"interest": other, "kind": "other", **pricing.measures(assumed.shifted(other - rate))}
        )
    if terms.low_default_risk is not None:
        measures = pricing.measures(assumed.at_interest(terms.low_default_risk))
        rows.append({"interest": terms.low_default_risk, "kind": "low default risk", **measures})
    rows.sort(key=lambda row: row["interest"])  # type: ignore[arg-type,return-value]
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
    if paid and funding.assets:
        market, benefits = (
            funding.assets.market,
            float(valuing.valuer.flows(assumed).benefits[:, 0].sum()),
        )
        ratios |= {
            "market_funded_ratio": (market, liability),
            "assets_to_payroll": (market, results["payroll"]),
            "assets_to_future_pay": (market, results["pv_future_pay"]),
            "net_cash_flow": (
                paid.employer * bool(paid.payroll) + paid.members - paid.expenses - benefits,
                market,
            ),
        }
    measures = {name: above / below for name, (above, below) in ratios.items() if below}
    figures = [
        {"basis": "recommended", "figure": name, "value": value} for name, value in measures.items()
    ]
    write_frame(
        TABLES["funding"].shape([pl.DataFrame(figures)] if figures else []), out / "funding.parquet"
    )
    return {"rates": rows, "measures": measures}


def price_amendments(
    out: Path,
    valuing: Valuing,
    changes: Changes,
    funding: Funding,
    amendments: Mapping[str, Amendment],
) -> Summary:
    pricing, rows = _Pricing(valuing, funding), []
    for name, amendment in amendments.items():
        base = changes.on(valuing.current) if amendment.basis == "recommended" else valuing.current
        before, assumed = pricing.paid(base), base.with_all(amendment.changes)
        amended = Valuer(
            valuing.census.frame(), replace(valuing.setting, plan=amendment.plan), assumed
        )
        if amended.not_valued.height != valuing.valuer.not_valued.height:
            reasons = listing(amended.not_valued["reason"].unique(maintain_order=True))
            raise refuse(
                f"study.yaml, scenarios.{name}",
                f"it does not value the same members as the plan ({reasons}).",
                "give it what they need.",
            )
        results = total(amended.totals(assumed))
        sources = {
            "gain_loss": pricing.opening,
            "assumptions": before[0]["accrued_liability"],
            "amendment": results["accrued_liability"],
        }
        after = _measures(results, _contribution(valuing, funding, assumed, results, sources))
        rows.append(
            {"scenario": name, "basis": amendment.basis, **_less(after, _measures(*before))}
        )
    write_frame(
        TABLES["scenarios"].shape([pl.DataFrame(rows, infer_schema_length=None)]),
        out / "scenarios.parquet",
    )
    return {"scenarios": rows}


def explain_change(
    out: Path, valuing: Valuing, earlier: StepFile, linked: StepFile, benefits_paid: float | None
) -> Summary:
    moves = linked.frame(["member_id", "record", "from_status", "outcome", "decrement"])
    result = gain_and_loss(earlier.frame(), valuing.valuer, moves, valuing.current, benefits_paid)
    rows = pl.DataFrame(list(result["sources"].items()), schema=["source", "loss"], orient="row")
    write_frame(TABLES["gain_loss"].shape([rows]), out / "gain_loss.parquet")
    return result


def project_plan(
    out: Path, valuing: Valuing, changes: Changes, funding: Funding, terms: Projection
) -> Summary:
    assumed, place = changes.on(valuing.current), f"{terms.place()}, projection"
    if not valuing.whole or "wage_growth" not in assumed:
        fix = "add `assumptions.wage_growth`, and whatever the valuation says that it needs."
        raise refuse(
            place, "a projection needs every group valued, and the growth of starting pay.", fix
        )
    if repr(assumed.interest(in_payment=True)) != repr(assumed.interest(in_payment=False)):
        raise refuse(
            place,
            "a projection rolls the liability at one rate.",
            "remove `interest_after_retirement`.",
        )
    rows = project(valuing.valuer, assumed, funding, terms)
    write_frame(TABLES["projection"].shape([rows]), out / "projection.parquet")
    return {"scenarios": list(terms.employment)}
