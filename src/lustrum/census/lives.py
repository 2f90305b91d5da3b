"""Cuts a snapshot out of a file that has one row for each life, or for each spell of service."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import polars as pl

from lustrum.census.findings import note
from lustrum.census.spells import (
    LIFE,
    began,
    joined,
    pensions_at_once,
    spells_unplaced,
    with_deaths_from_survivors,
    with_own_pension_rows,
    without_repeated_status,
)
from lustrum.census.timelines import (
    DAY,
    DOUBTS,
    OUT_OF_ORDER,
    death,
    ended,
    entry,
    final,
    left,
    paid,
    pension,
    reason,
    status_at,
    stopped,
    survivor,
    timelines,
)
from lustrum.dictionary.fields import CLOSED, PAYEES


@dataclass(frozen=True)
class Cut:
    rows: pl.DataFrame
    notes: list[pl.DataFrame]
    outside: pl.Series  # the file of each row that was not yet in the plan, or had left it
    earlier_spells: pl.Series  # and of each that a later row of the same life stands for


def _with_first_exit(spells: pl.DataFrame, snapshot: date, previous: date) -> pl.DataFrame:
    """Puts the first exit of the plan year on the row that stands for the life, as a snapshot has
    only one row for it."""
    in_year = ((ended > previous) & (ended <= snapshot) & began.is_not_null()).fill_null(False)
    earlier = in_year & (pl.col("_replaced") <= snapshot).fill_null(False)
    carried = earlier.any().over(LIFE) & ~(pl.col("_replaced") <= snapshot).fill_null(False)

    def first(name: str) -> pl.Expr:
        return (
            pl.when(carried).then(pl.col(name).filter(earlier).first().over(LIFE)).otherwise(name)
        )

    closed = pl.col("status").ne_missing("active")
    replaced = (pl.col("_replaced") <= snapshot).fill_null(False)
    last_paid = stopped.filter(replaced & (stopped > previous)).first().over(LIFE)
    unseen_pension = earlier & reason.is_in(["retirement", "disability"])
    return spells.with_columns(
        _benefit_end=pl.when(~closed & ~replaced)
        .then(pl.coalesce(last_paid, "_benefit_end"))
        .otherwise("_benefit_end"),
        **{name: first(name) for name in ("exit_date", "exit_reason", "exit_type")},
        hire_date=pl.when(closed).then(first("hire_date")).otherwise("hire_date"),
        _several_moves=carried
        & ((in_year.sum().over(LIFE) > 1) | (unseen_pension.any().over(LIFE) & ~closed)),
    )


def _as_at(lives: pl.DataFrame, snapshot: date, last: date) -> pl.DataFrame:
    def past(day: pl.Expr) -> pl.Expr:
        return pl.when(day <= snapshot).then(day)

    # For a pensioner with no active history, an exit says only when the pension began.
    history = began.is_not_null() | ~pl.col("_now").is_in(["retired", "disabled", "deceased"])
    exit_day = pl.coalesce(ended, pl.when(reason == "death").then(death))
    unserved = (
        pl.coalesce("_service_until", exit_day, pl.lit(last)) - snapshot
    ).dt.total_days().clip(0) / 365.25
    shown = history & (exit_day <= snapshot) & ~survivor
    pensioner = ~history & reason.is_in(["retirement", "disability"])
    first_paid = pl.coalesce(paid, pl.when(pensioner).then(ended + DAY))
    # The row of someone who was first paid in the year of death has only this to tell the kind.
    previous = snapshot.replace(year=snapshot.year - 1)
    died_disabled = (final == "disabled") & (pl.col("_now") == "deceased") & (pension > previous)
    died_disabled &= ~(shown & (ended > previous)).fill_null(False)
    now = pl.when("_waiting").then(pl.lit("deferred")).otherwise(status_at(snapshot))
    return lives.with_columns(_now=now).with_columns(
        status="_now",
        exit_date=pl.when(shown).then(ended),
        exit_reason=pl.when(died_disabled)
        .then(pl.lit("disability"))
        .when(shown & ended.is_not_null())
        .then(reason),
        hire_date=pl.when(~(began > snapshot).fill_null(False) | pl.col("_out_of_order")).then(
            "hire_date"
        ),
        benefit_start_date=pl.when(
            (first_paid <= snapshot)
            | (pensioner & (first_paid == snapshot + DAY))
            | pl.col("_now").is_in(["deferred", "beneficiary"])
        ).then(first_paid),
        death_date=past(pl.when(~(stopped < death).fill_null(False)).then(death)),
        _benefit_end=stopped,
        service=(pl.col("service") - unserved).clip(0),
    )


def _with_pensions_accounted(rows: pl.DataFrame, last: date) -> pl.DataFrame:
    """Marks each life that has a pension on another row, now or to come, which the row that stands
    for it at the last snapshot lacks. That row is then shown, so that it can have the finding."""
    entitled = pl.col("status").is_in([*PAYEES, "deferred", "drop"])
    entitled &= ~(stopped <= last).fill_null(False)
    entitled &= ~(
        (pl.col("status") == "deferred") & (pl.col("status") == "refunded").any().over(LIFE)
    )
    stands = ~pl.col("_earlier") & ~(entry > last).fill_null(False)
    accounted = entitled | pl.col("status").is_null() | (pl.col("status") == "deceased")
    # A pension that a later row took over has ended with it.
    accounted |= stopped.is_not_null()
    behind = (entitled & pl.col("_earlier")).any().over(LIFE)
    behind &= stands & ~(accounted & stands).any().over(LIFE)
    # Nor is a pension valued that is still to begin on another row, unless it is the same one.
    coming = (entry > last) & began.is_null() & pension.is_not_null()
    amount = pl.col("benefit").filter(coming)
    other = (amount.min().over(LIFE) != pl.col("benefit")) | (
        amount.max().over(LIFE) != pl.col("benefit")
    )
    cut_short = stopped < pension.filter(coming).max().over(LIFE)
    lacking = (
        coming.any().over(LIFE) & (pl.col("status") != "active") & (other | cut_short | ~entitled)
    )
    behind |= stands & (lacking.fill_null(False) | pl.col("_at_once"))
    return rows.with_columns(_left_behind=behind, _outside=pl.col("_outside") & ~behind)


def cut(
    lives: pl.DataFrame, snapshot: date, last: date, missing: Mapping[str, str], *, first: bool
) -> Cut:
    previous, columns = snapshot.replace(year=snapshot.year - 1), lives.columns
    lives = with_own_pension_rows(with_deaths_from_survivors(without_repeated_status(lives)))
    lives = timelines(lives, last, missing).with_row_index("_index")
    rules, repeated = OUT_OF_ORDER | DOUBTS, lives["member_id"].n_unique() < lives.height
    lives = lives.with_columns(
        **{f"_broke_{rule}": test for rule, (_, test) in rules.items()},
        _replaced=pl.lit(None, pl.Date),
        _overlap=False,
        _resumed=False,
        _several_moves=False,
        _unplaced=spells_unplaced() if repeated else False,
        _at_once=pensions_at_once() if repeated else False,
    )
    # A rehire's only row has an exit, and not the spell that it ended, so that year is unknown.
    left_in_year = (left > previous) & (left <= snapshot)
    unplaced = (pl.col("_broke_exit_before_rehire") & left_in_year).fill_null(False)
    several = lives.select(
        pl.struct(LIFE).is_duplicated()
        & pl.col("member_id").is_not_null()
        & ~pl.col("_out_of_order")
        if repeated
        else pl.repeat(False, pl.len())
    ).to_series()
    unplaced &= ~pl.lit(several)
    lives = lives.with_columns(
        _broke_exit_before_rehire=unplaced, _out_of_order=pl.col("_out_of_order") | unplaced
    )
    # A deferred member whose only date is still to come is known to be so at the last snapshot.
    waiting = (final == "deferred") & began.is_null() & left.is_null() & (pension > last)
    waiting = (waiting & ~pl.lit(several) & (snapshot == last)).fill_null(False)
    # So is a survivor who has not been paid yet, if the member is known to have died.
    member_died = pl.when(~survivor).then(death).min().over("member_id")
    died_serving = pl.when(pl.col("exit_reason") == "death").then(left)
    bereaved = (entry == last + DAY) | (pl.min_horizontal(died_serving, member_died) <= last)
    bereaved &= survivor & (entry > last) & (entry == entry.min().over(LIFE))
    lives = lives.with_columns(
        _entry=pl.when(waiting | bereaved if snapshot == last else False)
        .then(last)
        .otherwise(entry),
        _waiting=waiting,
    )
    rows = _as_at(lives.filter(~several), snapshot, last)
    if several.any():
        spells = _as_at(joined(lives.filter(several)), snapshot, last)
        # A closed row keeps its own date, which is all that shows a payment in its last year.
        in_payment = pl.col("status").is_in(PAYEES) & (paid.is_not_null() | pl.col("_resumed"))
        first_paid = pl.when(in_payment, ~(stopped <= snapshot).fill_null(False)).then(
            "_first_paid"
        )
        spells = spells.with_columns(benefit_start_date=pl.coalesce(first_paid, paid))
        spells = _with_first_exit(spells, snapshot, previous).select(rows.columns)
        rows = pl.concat([rows, spells]).sort("_index")
    # The valuation must see a leaver who has money on the row, to value it or say that it does not.
    owed = (pl.col("status") == "terminated") & (
        pl.max_horizontal("contribution_balance", "benefit") > 0
    )
    closed_on = (
        pl.when(stopped <= snapshot)
        .then(stopped)
        .when(pl.col("status").is_in(CLOSED), ~owed.fill_null(False))
        .then(pl.max_horizontal(ended, death))
    )
    # Dates that are out of order cannot say that a life is outside the year.
    sound = ~pl.col("_out_of_order")
    # One who is called active and left long ago is shown once, in the first year.
    recent_exit = (ended <= snapshot) & ((ended > previous) | first)
    called_active = pl.col("_broke_active_after_exit") & recent_exit & pl.col("_replaced").is_null()
    called_active = called_active.fill_null(False)
    away = ((entry > snapshot) | (closed_on <= previous)).fill_null(False)
    rows = rows.with_columns(
        _broke_active_after_exit=called_active,
        _outside=sound & away & ~called_active,
        _earlier=sound & (pl.col("_replaced") <= snapshot).fill_null(False),
    )
    rows = rows.with_columns(_left_behind=False)
    if snapshot == last and several.any():
        rows = _with_pensions_accounted(rows, last)
    kept = rows.filter(~pl.col("_outside"), ~pl.col("_earlier"))
    this_year = (ended > previous) & (ended <= snapshot)
    tests = {rule: (column, pl.col(f"_broke_{rule}")) for rule, (column, _) in rules.items()}
    tests["exit_without_reason"] = ("exit_reason", pl.col("_unexplained") & this_year)
    tests["spells_overlap"] = (
        "exit_date",
        pl.col("_overlap") & (pl.col("_replaced") > previous) & (pl.col("_replaced") <= snapshot),
    )
    tests["several_moves_in_year"] = ("exit_date", pl.col("_several_moves"))
    tests["spells_unplaced"] = ("hire_date", pl.col("_unplaced") & ~pl.col("_earlier"))
    tests["pension_left_behind"] = (
        "benefit",
        pl.col("_left_behind") | pl.col("_at_once") & ~pl.col("_earlier"),
    )
    # What an earlier spell broke is noted on the row that stands for it.
    broken = rows.filter(
        ~pl.col("_outside") | this_year, pl.any_horizontal(test for _, test in tests.values())
    )
    broken = broken.join(
        kept.select(*LIFE, _file="file", _row="row").unique(LIFE, keep="first"),
        LIFE,
        "left",
        maintain_order="left",
    )
    broken = broken.with_columns(
        _detail=pl.when("_earlier").then(
            pl.format("in the earlier spell, {} row {}", "file", "row")
        ),
        **{n: pl.when("_earlier").then(f"_{n}").otherwise(n) for n in ("file", "row")},
    ).drop_nulls("row")
    recent = ~pl.col("_earlier") | (pl.col("_replaced") > previous) | this_year
    notes = [
        note(broken.filter(test, recent), rule, column, pl.col("_detail"))
        for rule, (column, test) in tests.items()
    ]
    return Cut(
        kept.select(*columns, "_benefit_end"),
        notes,
        rows.filter("_outside")["file"],
        rows.filter(~pl.col("_outside"), "_earlier")["file"],
    )
