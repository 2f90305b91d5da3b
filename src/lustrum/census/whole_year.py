"""Measures of a year's census as a whole, each with the sentence that explains it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl
from scipy.special import bdtrc

from lustrum.census.compare import RECORD, Comparison
from lustrum.census.fields import CLOSED, PAYEES
from lustrum.census.side_files import ControlTotal
from lustrum.errors import counted, listing

_GROUPS = {"actives": ("active", "drop"), "deferred members": ("deferred",), "payees": PAYEES}
_LEAST_LOSS = 50
_LEAST_REPEAT = 100  # a handful of beneficiaries may well not change in a year


@dataclass(frozen=True)
class Measure:
    value: float | None
    detail: str = ""


def share_lost(rows_read: int, found: pl.DataFrame, set_aside: int, unresolved: int) -> Measure:
    members = rows_read + unresolved
    causes = found.filter(pl.col("action").is_in(["set_aside", "unresolved"])).drop_nulls("row")
    counts = causes.group_by("rule").len().sort("len", "rule", descending=[True, False])
    share = (set_aside + unresolved) / max(members, 1)
    return Measure(
        share,
        f"{set_aside + unresolved:,} of {members:,} members ({share:.1%}) are set aside or "
        f"unresolved: {listing(f'{rule} {n:,}' for rule, n in counts.iter_rows())}.",
    )


def lopsided(totals: Sequence[Mapping[str, Any]], aside: pl.DataFrame, unresolved: int) -> Measure:
    """Whether a status has at least twice its share of the rows set aside, beyond chance."""
    read = sum(total["members"] for total in totals)
    sentences = []
    for total in totals:
        lost, usual = aside.filter(status=total["status"]).height, total["members"] / read
        excess = lost >= 3 and lost > 2 * usual * aside.height
        if total["status"] and excess and bdtrc(lost - 1, aside.height, usual) < 0.001:
            sentences.append(
                f"{lost:,} of the {aside.height:,} rows set aside are {total['status']}, against "
                f"{usual:.1%} of all rows."
            )
    if unresolved >= 3:
        sentences.append(f"The {unresolved:,} members who vanished have probably left or died.")
    advice = " The loss is lopsided, so it biases the rates."
    return Measure(float(bool(sentences)), " ".join(sentences) + advice)


def repeated(comparison: Comparison, earlier: pl.DataFrame, columns: Sequence[str]) -> Measure:
    """By content, so that saving last year's file in another form does not hide it."""
    same = pl.all_horizontal(
        pl.col(name).eq_missing(pl.col(f"earlier_{name}"))
        | (~pl.col("service_is_credited") & (name == "service"))
        for name in columns
        if name != "member_id"
    )
    pairs = comparison.pairs.select("file", "earlier_file", same=same)
    if pairs["same"].sum() < min(_LEAST_REPEAT, max(pairs.height, 1)):
        return Measure(0.0)
    files = pairs.group_by("file").agg(
        pl.col("same").all(), rows=pl.len(), source=pl.col("earlier_file").first()
    )
    sizes = earlier.group_by(source="file").len()
    files = files.join(sizes, on="source", how="left").sort("file")
    again = files.filter("same", pl.col("rows") == pl.col("len"))
    if again.height < files.height:
        again = again.filter(pl.col("rows") >= _LEAST_REPEAT)
    names = (f"{row['file']} is {row['source']} again" for row in again.iter_rows(named=True))
    return Measure(float(again.height > 0), f"{listing(names)}: every row is the same.")


def _left_file(comparison: Comparison) -> pl.DataFrame:
    living = ~pl.col("status").is_in(CLOSED)
    return comparison.absent.filter(living, pl.col("counted_as") != "set_aside")


def net_share_gone(comparison: Comparison, earlier: pl.DataFrame) -> Measure:
    new = comparison.pairs.select("status", "earlier_status").filter(
        pl.col("earlier_status").is_null()
    )
    worst = Measure(0.0)
    for name, statuses in _GROUPS.items():
        had, gone, came = (
            int(frame["status"].is_in(statuses).sum())
            for frame in (earlier, _left_file(comparison), new)
        )
        if gone - came >= _LEAST_LOSS and (gone - came) / had > (worst.value or 0):
            detail = f"{gone:,} of last year's {had:,} {name} are not in the file."
            worst = Measure((gone - came) / had, f"{detail} It looks cut short.")
    return worst


def last_rows_gone(comparison: Comparison, earlier: pl.DataFrame) -> Measure:
    gone = _left_file(comparison).select(*RECORD, gone=True)
    if gone.is_empty():
        return Measure(0.0)
    living = earlier.select("file", "row", "status", *RECORD).filter(
        ~pl.col("status").is_in(CLOSED)
    )
    stayed = pl.col("row").filter(pl.col("gone").is_null()).max().fill_null(-1)
    runs = living.join(gone, on=RECORD, how="left").group_by("file")
    runs_by_file = runs.agg(run=(pl.col("row") > stayed).sum())
    file, run = runs_by_file.sort("run", "file").row(-1)
    return Measure(run, f"The last {counted(run, 'member')} of {file} are all gone this year.")


def columns_dropped(before: Sequence[str], now: Sequence[str]) -> Measure:
    # A year may have no exits, but it always has these.
    steady = [name for name in before if not name.endswith(("_date", "_reason", "_type"))]
    dropped = [name for name in before if name not in now and name in (*steady, "hire_date")]
    return Measure(len(dropped), f"Last year had {listing(dropped)}, and this year has not.")


def against_controls(
    controls: Sequence[ControlTotal], totals: Sequence[Mapping[str, Any]]
) -> pl.DataFrame:
    rows = []
    for control in controls:
        read = sum(t[control.measure] for t in totals if control.status in (None, t["status"]))
        count = control.measure == "members"
        what = f"{control.status or 'all'}, {control.measure}"
        relative = (read - control.value) / max(abs(control.value), 1)
        detail = f"{what}: the census has {read:,.0f} and the plan says {control.value:,.0f}."
        rows.append((read - control.value if count else None, None if count else relative, detail))
    schema = {
        "difference_in_members": pl.Float64,
        "relative_difference_in_amount": pl.Float64,
        "detail": pl.String,
    }
    return pl.DataFrame(rows, schema=schema, orient="row")
