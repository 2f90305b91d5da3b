"""Links each year to the one before, and restates what later years showed to be wrong."""

from collections.abc import Mapping
from pathlib import Path

import polars as pl

from lustrum.census.fields import FIELDS, Field, added_groups
from lustrum.experience.period import PlanYear
from lustrum.lake.database import run_sql, write_sql
from lustrum.lake.dictionary import TABLES
from lustrum.lake.steps import StepFile, Summary
from lustrum.lake.store import write_frame
from lustrum.study.plan import Restate

_CLOSING = (
    *("exit_date", "exit_reason", "exit_type", "benefit_start_date", "death_date"),
    *("married", "spouse_birth_date", "payment_form", "unused_leave"),
)


def balance(earlier: Path, later: Path, moves: pl.DataFrame) -> Summary:
    """Whether, for each status, the opening count plus entries less exits is the closing count."""
    counts = run_sql("balance.sql", {"earlier": earlier, "later": later, "moves": moves})
    left = counts["opening"] + counts["entries"] - counts["exits"]
    return {"balance": counts.to_dicts(), "balanced": bool((left == counts["closing"]).all())}


def link(
    out: Path,
    earlier: StepFile,
    later: StepFile,
    absent: StepFile,
    period: PlanYear,
    columns: Mapping[str, Field],
) -> Summary:
    added = [
        name for name, field in columns.items() if name not in FIELDS and field.kind == "money"
    ]
    write_sql(
        "link.sql",
        out / "linked.parquet",
        {"earlier": earlier.path, "later": later.path, "absent": absent.path},
        period=period,
        groups=added_groups(columns),
        amounts=["salary", "benefit", *added],
        closing=_CLOSING,
    )
    moves = run_sql("reconciliation.sql", {"linked": out / "linked.parquet"})
    write_frame(TABLES["reconciliation"].shape([moves]), out / "reconciliation.parquet")
    return {"moves": moves.to_dicts(), **balance(earlier.path, later.path, moves)}


def restate(out: Path, linked: Mapping[int, StepFile], settings: Restate) -> Summary:
    paths = [file.path for file in linked.values()]
    rows = run_sql("restate.sql", {"linked": paths}, restate=settings)
    for year in linked:
        write_frame(rows.filter(year=year), out / f"{year}.parquet")
    late_disability = pl.col("reason") == "late_disability"
    counted_as = pl.when(late_disability).then(pl.lit("disabled")).otherwise("outcome")
    listed = rows.select(
        "year", "member_id", "reason", "reported_status", "reported", counted_as=counted_as
    )
    write_frame(TABLES["restatements"].shape([listed]), out / "restatements.parquet")
    members = listed.group_by("member_id", "reason").agg(moved=pl.col("counted_as").count() > 0)
    moved = members.filter("moved")["reason"].value_counts().sort("reason")
    return {
        "years": rows["year"].unique().sort().to_list(),
        "members": dict(moved.rows()),
        "deaths_before_study": members.filter(~pl.col("moved")).height,
    }
