"""Cuts a snapshot out of a file that has one row per life, or per spell of service."""

from datetime import date, timedelta

import polars as pl

_AFTER_EXIT = {
    "termination": "terminated",
    "retirement": "retired",
    "disability": "disabled",
    "death": "deceased",
}
_REASONS = {status: reason for reason, status in _AFTER_EXIT.items()} | {
    "drop": "retirement",
    "deferred": "termination",
    "refunded": "termination",
}


def as_at(lives: pl.DataFrame, snapshot: date, previous: date, last: date) -> pl.DataFrame:
    """A row's `status` is its last known one, and its `service` is at exit or the last snapshot."""
    final, left, died, paid = map(
        pl.col, ("status", "exit_date", "death_date", "benefit_start_date")
    )
    survivor = final.eq_missing("beneficiary")
    entry = pl.when(survivor).then(paid).otherwise(pl.coalesce("hire_date", paid, left))
    implied = pl.when(final == "deceased", died > left).then(None).otherwise(final)
    reason = pl.coalesce(
        "exit_reason",
        implied.replace_strict(_REASONS, default=None),
        pl.when(died <= left).then(pl.lit("death")),
        pl.when(paid.is_not_null()).then(pl.lit("retirement")),
    )
    after = reason.replace_strict(_AFTER_EXIT, default=None)
    alive_as = (
        pl.when(final.is_in(["deceased", "active"])).then(after).otherwise(final).fill_null(after)
    )
    ended = pl.coalesce(left, pl.when(reason != "death").then(paid - timedelta(days=1)))
    # A row that says it ended, and not when, cannot be placed: with no status it is set aside.
    undated = (final.ne_missing("active") & final.is_not_null() | reason.is_not_null()) & (
        ended.is_null() & died.is_null() & ~survivor
    )
    undated |= (final == "deceased") & died.is_null() & reason.ne_missing("death")
    status = (
        pl.when(undated)
        .then(None)
        .when(died <= snapshot)
        .then(pl.lit("deceased"))
        .when(survivor)
        .then(final)
        .when(ended.is_null() | (ended > snapshot))
        .then(pl.lit("active"))
        .when(reason == "termination", paid > snapshot)
        .then(pl.lit("deferred"))
        .when(reason == "termination", paid <= snapshot)
        .then(pl.lit("retired"))
        .otherwise(alive_as)
    )
    unserved = (pl.coalesce(ended, pl.lit(last)) - snapshot).dt.total_days().clip(0) / 365.25
    past = {
        name: pl.when(day <= snapshot).then(day)
        for name, day in (("exit_date", ended), ("death_date", died), ("benefit_start_date", paid))
    }
    rows = lives.with_columns(
        _entry=entry,
        _survivor=survivor,
        _closed=pl.max_horizontal(ended, died),
        status=status,
        exit_reason=pl.when(ended <= snapshot).then(reason),
        service=(pl.col("service") - unserved).clip(0),
        **past,
    ).filter(pl.col("_entry").is_null() | (pl.col("_entry") <= snapshot))
    spells = ["member_id", "_survivor"]
    latest = pl.col("_entry").max().over(spells)
    superseded = ((latest > pl.col("_entry")) & (latest > pl.col("exit_date"))).fill_null(False)
    rows = rows.with_columns(_superseded=superseded & pl.col("member_id").is_not_null())
    # The exit from an earlier spell is still this year's decrement, if it fell in this year.
    recent = pl.col("_superseded") & (pl.col("exit_date") > previous)
    rows = rows.with_columns(
        pl.coalesce(name, pl.when(recent).then(name).max().over(spells))
        for name in ("exit_date", "exit_reason")
    )
    gone = pl.col("status").is_in(["terminated", "refunded", "deceased"]) & (
        pl.col("_closed") <= previous
    )
    return rows.filter(~pl.col("_superseded") & ~gone.fill_null(False)).select(lives.columns)
