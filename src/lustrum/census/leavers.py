"""Rows whose dates show that they have ended, whatever their status says."""

from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl

from lustrum.dictionary.fields import PAYEES

BENEFIT_END = "_benefit_end"  # under either format; absent where no file has such a date
_NEVER = date(1999, 12, 31)  # how 9999-12-31 reads, once it has been written as 12/31/99
status, hired, left, died = map(pl.col, ("status", "hire_date", "exit_date", "death_date"))


@dataclass(frozen=True)
class Leaving:
    """How `active_after_exit` is repaired."""

    reason: str  # for an exit that gives none
    files: tuple[str, ...]  # those whose actives can be made leavers
    payrolls: tuple[str, ...]  # those that have no status of their own

    def has_left(self, snapshot: date) -> pl.Expr:
        """Whether a row is an active who has left by the snapshot. A file may call one active on
        the last day of service, and a payroll calls everyone so."""
        year_ago = snapshot.replace(year=snapshot.year - 1)
        payroll = pl.col("file").is_in(self.payrolls)
        passed = (left < snapshot) | ((left == snapshot) & payroll)
        follows = pl.coalesce(left >= hired, payroll | (left > year_ago))
        return (
            (status == "active") & pl.col("file").is_in(self.files) & passed & follows
        ).fill_null(False)

    def close(self, rows: pl.DataFrame, snapshot: date) -> pl.DataFrame:
        """Gives leavers a closing status, even on retiring, since a payroll follows no pensioner.
        Where the member has another row, as among the payees, that row takes the exit."""
        rows = rows.with_columns(_leaver=self.has_left(snapshot), _superseded=False)
        if not rows["_leaver"].any():
            return rows
        leaver = pl.col("_leaver")
        other = ~leaver & (status != "beneficiary") & pl.col("member_id").is_not_null()
        alone = ~other.any().over("member_id")
        rehired = hired.filter(other).max().over("member_id") > left + timedelta(days=1)
        reason = pl.coalesce(
            "exit_reason",
            pl.when(died <= left).then(pl.lit("death")),
            pl.when(pl.col("benefit_start_date") <= left + timedelta(days=366)).then(
                pl.lit("retirement")
            ),
            pl.when(alone | rehired).then(pl.lit(self.reason)),
        )
        rows = rows.with_columns(
            exit_reason=pl.when(leaver).then(reason).otherwise("exit_reason"),
            _superseded=leaver & ~alone,
        )
        dead = (pl.col("exit_reason") == "death") | (died <= snapshot)
        takes = other & left.is_null() & leaver.any().over("member_id")

        def taken(name: str) -> pl.Expr:
            value = (
                pl.col(name).filter(leaver).sort_by(left.filter(leaver)).first().over("member_id")
            )
            return pl.when(takes).then(pl.coalesce(name, value)).otherwise(name)

        closing = pl.when(dead).then(pl.lit("deceased")).otherwise(pl.lit("terminated"))
        return rows.with_columns(
            status=pl.when(leaver).then(closing).otherwise(status),
            death_date=pl.coalesce(
                died, pl.when(leaver, pl.col("exit_reason") == "death").then(left)
            ),
            **{name: taken(name) for name in ("exit_date", "exit_reason", "exit_type")},
        )


def has_stopped(rows: pl.DataFrame, snapshot: date) -> pl.Expr:
    """Whether the row's pension has been paid for the last time, to someone who was alive."""
    if BENEFIT_END not in rows.columns:
        return pl.lit(False)
    end, start = pl.col(BENEFIT_END), pl.col("benefit_start_date")
    # A beneficiary's row may carry the late member's death, from before her pension.
    own_death = (status != "beneficiary") | (
        died > pl.coalesce(start + timedelta(days=31), end - timedelta(days=366))
    )
    never = (end == _NEVER) & (snapshot.year > _NEVER.year + 1)
    # A date before the pension began is left from an earlier one.
    void = pl.any_horizontal(own_death & (died <= end), end < start, never).fill_null(False)
    return ((end <= snapshot) & ~void).fill_null(False)


def close_pensions(rows: pl.DataFrame, snapshot: date) -> pl.DataFrame:
    over = has_stopped(rows, snapshot) & status.is_in(PAYEES)
    return rows.with_columns(status=pl.when(over).then(pl.lit("terminated")).otherwise(status))
