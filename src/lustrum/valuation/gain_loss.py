"""Why the liability at the last snapshot differs from what the one before expected."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

import polars as pl

from lustrum.dictionary.fields import PAYEES
from lustrum.dictionary.tables import TABLES
from lustrum.funding.bridges import DIVIDENDS, VALUES, YEARLY, YearOfMembers
from lustrum.lake.steps import StepFile
from lustrum.lake.store import write_frame
from lustrum.study.funding import Dividend
from lustrum.valuation.actives import ActiveBlock
from lustrum.valuation.basis import Assumed, Setting
from lustrum.valuation.booking import (
    DATA,
    DECREMENT_SOURCES,
    RARE,
    WAITING,
    bereaved,
    book,
    fund_numbers,
)
from lustrum.valuation.careers import DECREMENTS, SHARE
from lustrum.valuation.flows import FirstYear
from lustrum.valuation.leavers import original_column
from lustrum.valuation.pricing import Valuing
from lustrum.valuation.valuer import Valuer, total

_RECORD = ["member_id", "record"]
# Each member is valued four ways, so a large plan goes in batches. Every figure adds over members.
# The size is fixed, so that no memory setting can change the order of adding.
BATCH = 450_000
_LIABILITY = "accrued_liability"
Figures = dict[str, float]


class GainLossSummary(TypedDict):
    opening: float
    normal_cost: float
    expected: float
    closing: float
    sources: Figures
    dropped_out: float  # of a census that has only actives
    members: YearOfMembers | None  # for the bridges


@dataclass(frozen=True)
class Booking:
    benefits_paid: float | None = None
    dividends: Sequence[Dividend] = ()
    for_bridges: bool = False

    @property
    def measures(self) -> tuple[str, ...]:
        return (*VALUES, *YEARLY, "members") if self.for_bridges else (_LIABILITY,)


@dataclass(frozen=True)
class Members:
    earlier: pl.LazyFrame
    later: pl.LazyFrame
    movers: pl.LazyFrame

    def linked(self, chosen: pl.Expr) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
        """The chosen members' records, and their rows in each snapshot. `_link` is the record."""
        earlier = self.earlier.filter(chosen).collect(engine="streaming").with_row_index("_link")
        later = self.later.filter(chosen).collect(engine="streaming")
        names = [*_RECORD, "from_status", "to_status", "outcome", "decrement"]
        movers = self.movers.select(names).filter(chosen).collect()
        moves = earlier.select(*_RECORD, "status").join(
            movers, on=_RECORD, how="left", maintain_order="left"
        )
        opening = moves.with_columns(
            from_status="status",
            outcome=pl.when(pl.col("from_status").is_null()).then("status").otherwise("outcome"),
        )
        rows = pl.concat([opening.select(names), movers.filter(from_status="new").sort(_RECORD)])
        rows = rows.with_row_index("_link")
        links = rows.select(*_RECORD, "_link")
        return rows, earlier, later.join(links, on=_RECORD, how="left", maintain_order="left")


def _by_link(valuer: Valuer, values: pl.DataFrame) -> pl.DataFrame:
    links = valuer.members["_link"].gather(values["_index"])
    return values.drop("_index").with_columns(links)


def _values(valuer: Valuer, assumed: Assumed, stage: str, booking: Booking) -> pl.DataFrame:
    columns = (pl.col(name).alias(f"{stage} {name}") for name in booking.measures)
    return _by_link(valuer, valuer.by_member(assumed).select("_index", *columns))


def _due_at_once(valuer: Valuer, assumed: Assumed) -> pl.DataFrame:
    due = [valuer.members.clear().select("_index", _due=pl.lit(0.0))] + [
        placed.block.members.select("_index", _due=placed.block.due(assumed))
        for placed in valuer.blocks
        if not isinstance(placed.block, ActiveBlock) and placed.block.status in WAITING
    ]
    return _by_link(valuer, pl.concat(due).group_by("_index").agg(pl.sum("_due")))


def _a_year_on(opening: Valuer, assumed: Assumed) -> tuple[pl.DataFrame, pl.DataFrame, FirstYear]:
    """The valued members if nobody left and all went as assumed; the chances of leaving; and the
    liability that is expected at the year's end from each decrement and each inactive status."""
    aged, chances = opening.members, []
    pensions = {benefit.benefit_column for benefit in opening.setting.plan.benefits or ()}
    aged = aged.with_columns(
        pl.col("service") + (pl.col("status") == "active") * pl.col(SHARE),
        *(pl.col(name).alias(original_column(name)) for name in sorted(pensions - {"benefit"})),
        pl.coalesce("original_benefit", "benefit"),
    )
    year = FirstYear(assumed, opening.setting)
    for placed in opening.in_turn():
        coming, expected = placed.block.first_year(assumed)
        for name, value in expected.closing.items():
            year.closing[name] += value
        year.extra_interest += expected.extra_interest
        year.benefits += expected.benefits
        columns = [name for name in coming.columns if not name.startswith("_")]
        aged = aged.update(coming.select("_index", *columns), on="_index", maintain_order="left")
        if placed.first and "_death" in coming.columns:
            chances.append(coming.select("^_.*$"))
    blank = aged.clear().select("_index", **{f"_{name}": pl.lit(0.0) for name in DECREMENTS})
    valued = aged.filter(opening.plan_of >= 0).drop("_index")
    return valued, _by_link(opening, pl.concat([blank, *chances])), year


def _batch(
    members: Members,
    chosen: pl.Expr,
    all_members: Valuer,
    assumed: Assumed,
    rate: float | None,
    booking: Booking,
) -> tuple[Figures, dict[str, Figures]]:
    """The chosen members' part of the totals, and for each measure of each source."""
    setting = all_members.setting
    rows, earlier, later = members.linked(chosen)
    opening = Valuer(earlier, setting.years_later(-1), assumed, rate)
    aged, chances, year = _a_year_on(opening, assumed)
    start = total(opening.totals(assumed))
    early, late = map(float, year.benefits)
    values = [chances, _values(opening, assumed, "opening", Booking())]
    del earlier, opening  # each valuer holds a copy of its members
    closing = Valuer(later, setting, assumed, rate, beside=all_members)
    unvalued = _by_link(closing, closing.not_valued.select("_index", unvalued=True))
    values += [
        _values(closing, assumed, "closing", booking),
        unvalued,
        _due_at_once(closing, assumed),
    ]
    del closing
    benefits = setting.plan.benefits or ()
    amounts = {"benefit", *(name for b in benefits for name in (b.pay.column, b.benefit_column))}
    unmoved = later["status"] == rows["from_status"].gather(later["_link"])
    actual = later.select("_link", *sorted(amounts)).filter(unmoved)
    repaid = aged.update(actual, on="_link", maintain_order="left")
    for name, census in (("staying", aged), ("repaid", repaid)):
        valuer = Valuer(census, setting, assumed, rate, beside=all_members)
        values.append(_values(valuer, assumed, name, booking))
        del valuer
    values += [bereaved(aged, later, setting.plan), fund_numbers(later, booking.dividends)]
    rows = rows.with_columns(
        column.clear(rows.height).scatter(frame["_link"], column)
        for frame in values
        for column in frame.drop("_link")
    )
    rows = rows.with_columns(
        pl.col(pl.Float64).fill_null(0), valued=pl.col(f"opening {_LIABILITY}").is_not_null()
    )
    # A refund or a DROP account that counted as paid may not be yet.
    held = 0.0
    for name, whose in (
        ("drop", pl.col("from_status").is_in(WAITING)),
        ("termination", (pl.col("from_status") == "active") & (pl.col("outcome") == "terminated")),
    ):
        due = float(rows.select(pl.col("_due").filter(pl.col("valued") & whose).sum()).item())
        year.closing[name] += due
        held += due
    active = pl.col("valued") & (pl.col("from_status") == "active")
    leaving = pl.sum_horizontal(f"_{name}" for name in DECREMENTS) * pl.col(
        f"staying {booking.measures[-1]}"
    )
    statuses = {placed.block.status for placed in all_members.blocks}
    pensioned = pl.col("from_status").is_in(PAYEES) | (pl.col("outcome") == "beneficiary")
    totals = {
        **{f"opening {name}": value for name, value in start.items()},
        **{f"closing {name}": float(rows[f"closing {name}"].sum()) for name in booking.measures},
        "early": early,
        "late": late - held,
        "extra_interest": year.extra_interest,
        "pensions": float(rows.filter(pensioned)[f"closing {_LIABILITY}"].sum()),
        "exits": float(rows.select(leaving.filter(active).sum()).item()),
        "dropped out": rows.filter(active, to_status="missing").height * (statuses == {"active"}),
    }
    annuitants = bool(booking.dividends) and "active" not in statuses
    sources = {
        name: book(
            rows.with_columns(
                **{stage: f"{stage} {name}" for stage in ("closing", "staying", "repaid")}
            ),
            year.closing if name in (_LIABILITY, "pvfb") else defaultdict(float),
            actives_only=statuses == {"active"},
            annuitants_only=annuitants,
        )
        for name in booking.measures
    }
    return totals, sources


def _opening_rate(members: Members, setting: Setting, assumed: Assumed) -> float | None:
    """Last year's normal cost rate, under the method that has one for everybody."""
    if setting.valuation.method != "new_entrant":
        return None
    actives = members.earlier.filter(status="active")
    entrants = actives.filter(pl.col("service") < setting.valuation.entrant_years)
    for census in (entrants, actives):  # the entrants decide it
        valuer = Valuer(census.collect(), setting.years_later(-1), assumed)
        if (rate := valuer.entrant_rate(assumed)) is not None:
            return rate
    return None


def _was_whole(members: Members, setting: Setting, assumed: Assumed) -> bool:
    return Valuer(members.earlier.collect(), setting.years_later(-1), assumed).whole


def gain_and_loss(
    members: Members, closing: Valuer, assumed: Assumed, booking: Booking
) -> GainLossSummary:
    """Splits the year's unexpected change in the liability by source. A loss is positive."""
    setting = closing.setting
    # The other sources are measured at last year's rate.
    opening_rate = _opening_rate(members, setting, assumed)
    rate = closing.entrant_rate(assumed) if opening_rate is None else opening_rate
    batches = closing.members.height // BATCH + 1
    sums: Figures = defaultdict(float)
    losses: dict[str, Figures] = defaultdict(lambda: dict.fromkeys(booking.measures, 0.0))
    for batch in range(batches):
        chosen = pl.col("member_id").hash() % batches == batch
        totals, measures = _batch(members, chosen, closing, assumed, rate, booking)
        for name, value in totals.items():
            sums[name] += value
        for measure, by_source in measures.items():
            for source, value in by_source.items():
                losses[source][measure] += value
    # Nothing shows what these leavers are owed, so no decrement's cost can be measured.
    for source in DECREMENT_SOURCES if sums["dropped out"] else ():
        for measure in booking.measures:
            losses[DATA][measure] += losses[source][measure]
            losses[source][measure] = 0.0
    losses = {name: loss for name, loss in losses.items() if name not in RARE or any(loss.values())}
    growth = 1 + FirstYear(assumed, setting.years_later(-1)).before
    paid = sums["early"] * growth + sums["late"]
    start, cost = sums[f"opening {_LIABILITY}"], sums["opening normal_cost"]
    rolled = (start + cost) * growth - paid + sums["extra_interest"]
    end = total(closing.totals(assumed))
    if opening_rate is not None:
        rerated = {name: end[name] - sums[f"closing {name}"] for name in booking.measures}
        losses["the new entrants' rate"] = rerated
    rest = end[_LIABILITY] - rolled - sum(loss[_LIABILITY] for loss in losses.values())
    losses["unexplained"] = {name: rest * (name in VALUES[:2]) for name in booking.measures}
    sources = {name: loss[_LIABILITY] for name, loss in losses.items()}
    if booking.benefits_paid is not None:
        # Benefits paid beyond those expected came out of the assets, which the liability misses.
        grown = growth - (growth - 1) * setting.late_share
        extra = booking.benefits_paid * setting.load * grown - paid
        sources = {"benefits paid": extra, **sources}
        rolled -= extra
    granted = sources.get(DIVIDENDS, 0)
    year: YearOfMembers = {
        "opening": {name: sums[f"opening {name}"] for name in end},
        "closing": end,
        "sources": losses,
        "expected_benefits": sums["early"] + sums["late"],
        "extra_interest": sums["extra_interest"],
        "expected_exits": sums["exits"],
        "dividend": granted and granted / (sums["pensions"] - granted),
    }
    bridged = booking.for_bridges and closing.whole and _was_whole(members, setting, assumed)
    return {
        "opening": start,
        "normal_cost": cost,
        "expected": rolled,
        "closing": end[_LIABILITY],
        "sources": sources,
        "dropped_out": sums["dropped out"],
        "members": year if bridged else None,
    }


def explain_change(
    out: Path, valuing: Valuing, earlier: StepFile, movers: StepFile, booking: Booking
) -> GainLossSummary:
    members = Members(earlier.scan(), valuing.census.scan(), movers.scan())
    result = gain_and_loss(members, valuing.valuer, valuing.current, booking)
    rows = pl.DataFrame(list(result["sources"].items()), schema=["source", "loss"], orient="row")
    write_frame(TABLES["gain_loss"].shape([rows]), out / "gain_loss.parquet")
    return result
