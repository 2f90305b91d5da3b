"""Why the liability at the last snapshot differs from what the one before expected."""

from collections import Counter
from typing import Any

import polars as pl

from lustrum.census.fields import PAYEES
from lustrum.valuation.basis import Assumed
from lustrum.valuation.careers import DECREMENTS
from lustrum.valuation.valuer import Valuer, total

_RECORD = ["member_id", "record"]


def _liabilities(valuer: Valuer, assumed: Assumed, name: str) -> pl.DataFrame:
    return valuer.by_member(assumed).select(*_RECORD, pl.col("accrued_liability").alias(name))


def _a_year_on(
    opening: Valuer, assumed: Assumed
) -> tuple[pl.DataFrame, pl.DataFrame, Counter[str]]:
    """The census if nobody left and all went as assumed; the chances of leaving; and the
    liability that is expected at the year's end from each decrement and each inactive status."""
    aged, chances = opening.members, []
    aged = aged.with_columns(
        pl.col("service") + (pl.col("status") == "active"),
        pl.coalesce("original_benefit", "benefit"),
    )
    closing: Counter[str] = Counter()
    for each in opening.blocks:
        coming, expected = each.block.first_year(assumed)
        closing.update(expected)
        columns = [name for name in coming.columns if not name.startswith("_")]
        aged = aged.update(coming.select("_index", *columns), on="_index", maintain_order="left")
        if each.first and "_death" in coming.columns:
            chances.append(coming.select("^_.*$"))
    members = opening.members.select("_index", *_RECORD)
    blank = members.clear().select("_index", **{f"_{name}": pl.lit(0.0) for name in DECREMENTS})
    return (
        aged.select(pl.exclude("^_.*$")),
        members.join(pl.concat([blank, *chances]), on="_index", maintain_order="left").drop(
            "_index"
        ),
        closing,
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
    aged, chances, expected = _a_year_on(opening, assumed)
    amounts = list(
        {name for b in setting.plan.benefits or () for name in (b.pay.column, b.benefit_column)}
        | {"benefit"}
    )
    actual_amounts = later.select(*_RECORD, "status", *amounts)
    repaid = aged.update(actual_amounts, on=[*_RECORD, "status"], maintain_order="left")
    rate = opening.entrant_rate(assumed)
    rows = linked.select(*_RECORD, "from_status", "outcome", "decrement")
    for frame in (
        _liabilities(opening, assumed, "opening"),
        _liabilities(closing, assumed, "closing"),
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
    sources["death in service"] = sources.pop("death")
    sources["pay increases"] = add(pl.col("repaid") - staying, active & stayed)
    survivors = add(actual, ~valued & (outcome == "beneficiary"))
    sources["mortality of payees"] = (
        add(staying, paid & ~died) + survivors - sum(expected[name] for name in PAYEES)
    )
    sources["benefit increases"] = add(pl.col("repaid") - staying, paid & stayed)
    waiting = valued & status.is_in(["drop", "deferred"])
    sources["deferred and DROP members"] = (
        add(actual, waiting) - expected["drop"] - expected["deferred"]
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
    start, interest = (
        total(opening.totals(assumed)),
        assumed.interest(in_payment=False).at(before.day.year),
    )
    early, late = map(float, opening.flows(assumed).benefits[:, 0])
    rolled = (start["accrued_liability"] + start["normal_cost"] - early) * (1 + interest) - late
    after = assumed.interest(in_payment=True).at(before.day.year)
    rolled += add(pl.col("opening"), valued & status.is_in([*PAYEES, "drop"])) * (after - interest)
    end = float(rows["closing"].sum())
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
