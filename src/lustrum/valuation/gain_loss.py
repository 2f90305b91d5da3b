"""Why the liability at the last snapshot differs from what the one before expected."""

from typing import Any

import polars as pl

from lustrum.census.fields import PAYEES
from lustrum.valuation.basis import Assumed
from lustrum.valuation.careers import DECREMENTS
from lustrum.valuation.flows import FirstYear
from lustrum.valuation.inactives import InactiveBlock
from lustrum.valuation.valuer import Valuer, total

_RECORD = ["member_id", "record"]


def _liabilities(valuer: Valuer, assumed: Assumed, name: str) -> pl.DataFrame:
    return valuer.by_member(assumed).select(*_RECORD, pl.col("accrued_liability").alias(name))


def _accounts_due(valuer: Valuer) -> pl.DataFrame:
    members = valuer.members.select("_index", *_RECORD)
    due = [members.clear().select("_index", _due=pl.lit(0.0))] + [
        each.block.members.select("_index", "_due")
        for each in valuer.blocks
        if isinstance(each.block, InactiveBlock) and each.block.status == "drop"
    ]
    return pl.concat(due).join(members, on="_index", maintain_order="left")


def _a_year_on(opening: Valuer, assumed: Assumed) -> tuple[pl.DataFrame, pl.DataFrame, FirstYear]:
    """The valued members if nobody left and all went as assumed; the chances of leaving; and the
    liability that is expected at the year's end from each decrement and each inactive status."""
    aged, chances = opening.members, []
    aged = aged.with_columns(
        pl.col("service") + (pl.col("status") == "active"),
        pl.coalesce("original_benefit", "benefit"),
    )
    year = FirstYear(assumed, opening.setting)
    for each in opening.blocks:
        coming, expected = each.block.first_year(assumed)
        for name, value in expected.closing.items():
            year.closing[name] += value
        year.extra_interest += expected.extra_interest
        columns = [name for name in coming.columns if not name.startswith("_")]
        aged = aged.update(coming.select("_index", *columns), on="_index", maintain_order="left")
        if each.first and "_death" in coming.columns:
            chances.append(coming.select("^_.*$"))
    members = opening.members.select("_index", *_RECORD)
    blank = members.clear().select("_index", **{f"_{name}": pl.lit(0.0) for name in DECREMENTS})
    return (
        aged.filter(opening.plan_of >= 0).select(pl.exclude("^_.*$")),
        members.join(pl.concat([blank, *chances]), on="_index", maintain_order="left").drop(
            "_index"
        ),
        year,
    )


def gain_and_loss(
    earlier: pl.DataFrame,
    closing: Valuer,
    linked: pl.DataFrame,
    assumed: Assumed,
    benefits_paid: float | None,
) -> dict[str, Any]:
    """A loss is positive."""
    setting, later = closing.setting, closing.members
    before = setting.years_later(-1)
    opening = Valuer(earlier, before, assumed)
    aged, chances, year = _a_year_on(opening, assumed)
    expected = year.closing
    amounts = list(
        {name for b in setting.plan.benefits or () for name in (b.pay.column, b.benefit_column)}
        | {"benefit"}
    )
    rate = opening.entrant_rate(assumed)
    start, interest = total(opening.totals(assumed)), year.before
    early, late = map(float, opening.flows(assumed).benefits[:, 0])
    at_opening = _liabilities(opening, assumed, "opening")
    del earlier, opening  # each valuer holds a copy of the census
    actual_amounts = later.select(*_RECORD, "status", *amounts)
    repaid = aged.update(actual_amounts, on=[*_RECORD, "status"], maintain_order="left")
    # The other sources are measured at last year's rate.
    same_rate = (
        closing
        if rate is None
        else Valuer(later.select(pl.exclude("^_.*$")), setting, assumed, rate)
    )
    rows = linked.select(*_RECORD, "from_status", "outcome", "decrement")
    whose = rows.filter(pl.col("record") != "beneficiary").select(
        "member_id", widowed_by="from_status"
    )
    rows = rows.join(whose, on="member_id", how="left", maintain_order="left")
    for frame in (
        at_opening,
        _liabilities(same_rate, assumed, "closing"),
        _liabilities(Valuer(aged, setting, assumed, rate), assumed, "staying"),
        _liabilities(Valuer(repaid, setting, assumed, rate), assumed, "repaid"),
        chances,
    ):
        rows = rows.join(frame, on=_RECORD, how="left", maintain_order="left")
    unvalued = closing.not_valued.select(*_RECORD, unvalued=True)
    rows = rows.join(unvalued, on=_RECORD, how="left", maintain_order="left").with_columns(
        valued=pl.col("opening").is_not_null()
    )
    rows = rows.with_columns(pl.col(pl.Float64).fill_null(0))
    status, outcome, valued = pl.col("from_status"), pl.col("outcome"), pl.col("valued")
    lost = valued & (outcome.is_null() | pl.col("unvalued").is_not_null())
    active, paid = valued & (status == "active"), valued & status.is_in(PAYEES)
    stayed = ~lost & (outcome == status) & ~(active & pl.col("decrement").is_not_null())
    died = paid & ~lost & (outcome == "deceased")
    actual, staying = pl.col("closing"), pl.col("staying")

    def add(value: pl.Expr, where: pl.Expr) -> float:
        return float(rows.select(value.filter(where).sum()).item())

    sources = {
        name: add(actual - staying, active & ~lost & (pl.col("decrement") == name))
        - (expected[name] - add(pl.col(f"_{name}") * staying, active))
        for name in DECREMENTS
    }
    survivor = ~valued & (outcome == "beneficiary")
    of_active = add(actual, survivor & (pl.col("widowed_by") == "active"))
    of_waiting = add(actual, survivor & pl.col("widowed_by").is_in(["drop", "deferred"]))
    sources["death in service"] = sources.pop("death") + of_active
    sources["pay increases"] = add(pl.col("repaid") - staying, active & stayed)
    survivors = add(actual, survivor) - of_active - of_waiting
    sources["mortality of payees"] = (
        add(staying, paid & ~died) + survivors - sum(expected[name] for name in PAYEES)
    )
    sources["benefit increases"] = add(pl.col("repaid") - staying, paid & stayed)
    # A DROP runs to the nearest year, so an account that counted as paid may not be yet.
    unpaid = _accounts_due(closing).join(
        rows.filter(valued, status == "drop"), on=_RECORD, how="semi", maintain_order="left"
    )
    held = float(unpaid["_due"].sum())
    expected["drop"] += held
    waiting = valued & status.is_in(["drop", "deferred"])
    sources["deferred and DROP members"] = (
        add(actual, waiting) + of_waiting - expected["drop"] - expected["deferred"]
    )
    sources["new entrants and rehires"] = add(actual, ~valued & (outcome == "active"))
    newly = ~valued & ~outcome.is_in(["active", "beneficiary"])
    if unvalued_before := add(actual, newly & (status != "new")):
        sources["members not valued the year before"] = unvalued_before
    sources["other changes in the data"] = (
        add(actual - pl.col("repaid"), (active | paid) & stayed)
        + add(actual - staying, ((active | paid) & lost) | (paid & ~lost & ~stayed & ~died))
        + add(actual, newly & (status == "new"))
    )
    late -= held
    rolled = (start["accrued_liability"] + start["normal_cost"] - early) * (1 + interest) - late
    rolled += year.extra_interest
    end = total(closing.totals(assumed))["accrued_liability"]
    if rate is not None:
        sources["the new entrants' rate"] = end - float(rows["closing"].sum())
    sources["unexplained"] = end - rolled - sum(sources.values())
    if benefits_paid is not None:
        # Benefits paid beyond those expected came out of the assets, which the liability misses.
        extra = benefits_paid * (1 + interest) ** 0.5 - early * (1 + interest) - late
        sources = {"benefits paid": extra, **sources}
        rolled -= extra
    return {
        "opening": start["accrued_liability"],
        "normal_cost": start["normal_cost"],
        "expected": rolled,
        "closing": end,
        "sources": sources,
    }
