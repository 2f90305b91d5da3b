"""What becomes of new members, and what they cost by the age at which they enter."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import TypedDict

import numpy as np
import polars as pl

from lustrum.errors import InputError
from lustrum.funding.steps import write_rows
from lustrum.tables.grid import Floats
from lustrum.valuation.actives import ActiveBlock
from lustrum.valuation.basis import Assumed
from lustrum.valuation.careers import DECREMENTS, SHARE, YEARS_SINCE_ENTRY
from lustrum.valuation.pricing import Changes, Valuing
from lustrum.valuation.valuer import Valuer

_RECENT = 3  # years of service
_MOST_KINDS = 12


class EntrantsSummary(TypedDict):
    age: int | None  # at entry
    years: int  # of service, under which an active is an entrant
    groups: dict[str, dict[str, str]]  # each kind of entrant's added columns, by its name


def _actives(valuer: Valuer) -> pl.DataFrame:
    """The valued actives, with only the columns that choose among them, to spare memory."""
    chosen = pl.Series(valuer.plan_of >= 0) & (valuer.members["status"] == "active")
    columns = dict.fromkeys(["_index", "_count", "service", "sex", *valuer.setting.groups])
    part_time = (YEARS_SINCE_ENTRY + 1e-9).floor().cast(pl.Int64)
    entry = pl.col("_age") - pl.when(pl.col(SHARE) == 1).then("_service").otherwise(part_time)
    return valuer.members.select(*columns, _entry=entry).filter(chosen)


def _costs(valuer: Valuer, assumed: Assumed) -> pl.DataFrame:
    """The normal cost by age at entry, of recent hires or, with none, of all actives. The rate is a
    ratio of present values."""
    actives = _actives(valuer)
    hires = actives.filter(pl.col("service") < valuer.setting.valuation.entrant_years)
    hires = actives if hires.is_empty() else hires
    values = valuer.members.select(pl.exclude("^_.*$"))[hires["_index"]]
    costs = Valuer(values, valuer.setting, assumed, 0).by_member(assumed)
    costs = costs.with_columns(
        entry_age=(hires["_entry"].gather(costs["_index"]) // 5 * 5).clip(20, 55)
    )
    sums = costs.group_by("entry_age").agg(
        pl.col("members", "whole_payroll", "entry_pvfb", "entry_pv_pay").cum_sum().last()
    )
    return sums.sort("entry_age").select(
        "entry_age",
        "members",
        payroll="whole_payroll",
        pvfb="entry_pvfb",
        pv_pay="entry_pv_pay",
        normal_cost_rate=pl.col("entry_pvfb") / pl.col("entry_pv_pay"),
    )


def _entrants(valuer: Valuer, age: int) -> tuple[pl.DataFrame, dict[str, dict[str, str]]]:
    """Makes up entrants of this age for each of the commonest kinds of active: a man and a woman
    who work full time, in their shares of 1,000."""
    setting, keys = valuer.setting, [*valuer.setting.groups, "_all"]
    actives = _actives(valuer).with_columns(_all=0).sort("service", maintain_order=True)
    count, actives = pl.col("_count"), actives.with_columns(pl.col("_count").round(6))
    shares = actives.with_columns(
        _kind=count.sum().over(keys), _weight=count.sum().over(*keys, "sex")
    )
    rows = shares.unique([*keys, "sex"], keep="first", maintain_order=True)
    names = pl.concat_str(
        [pl.lit(""), *(pl.col(key).fill_null("blank") for key in setting.groups)], separator=", "
    )
    rows = rows.with_columns(_name=names.str.strip_prefix(", ").replace("", "all"))
    common = rows.sort("_kind", "_name", descending=True)["_name"].unique(maintain_order=True)
    rows = rows.filter(pl.col("_name").is_in(common.head(_MOST_KINDS).implode())).sort(
        "_name", "sex"
    )
    rows = valuer.members[rows["_index"]].with_columns(rows.select("_kind", "_weight", "_name"))
    day = setting.day
    born = date(day.year - age, day.month, min(day.day, 28))
    rows = rows.with_columns(
        birth_date=born, hire_date=day, service=0.0, contribution_balance=pl.lit(None, pl.Float64)
    )
    if part_time := setting.valuation.part_time:
        rows = rows.with_columns(pl.lit(1.0).alias(part_time))
    groups = {
        row["_name"]: {key: row[key] or "" for key in setting.groups} for row in rows.to_dicts()
    }
    return rows.with_columns(_weight=1000 * pl.col("_weight") / pl.col("_kind")), groups


def _decrements(
    valuer: Valuer, rows: pl.DataFrame, assumed: Assumed, age: int
) -> Iterator[dict[str, object]]:
    entrant_valuer = Valuer(rows.select(pl.exclude("^_.*$")), valuer.setting, assumed, 0)
    sums: dict[str, Floats] = {}
    for block in (placed.block for placed in entrant_valuer.in_turn() if placed.first):
        if not isinstance(block, ActiveBlock):
            continue
        exits, careers = block.careers.exits(assumed), block.careers
        for index, career in zip(block.members.index, block.members.career, strict=True):
            years = slice(careers.now[career], careers.years[career])
            active = exits.from_now[career, years] * rows["_weight"][int(index)]
            leaving = [
                sum(rate[career, years] for cause, rate in exits.rates.items() if cause[0] == name)
                * active
                for name in DECREMENTS
            ]
            name = rows["_name"][int(index)]
            sums[name] = sums.get(name, 0) + np.array([active, *leaving])
    for name, columns in sorted(sums.items()):
        for service, figures in enumerate(columns.T[columns[0] > 1e-9].tolist()):
            named = dict(zip(("active", *DECREMENTS), figures, strict=True))
            yield {"entrants": name, "age": age + service, "service": service, **named}


def write_entrants(
    out: Path, valuing: Valuing, changes: Changes, age: int | None
) -> EntrantsSummary:
    valuer, actives = valuing.valuer, _actives(valuing.valuer)
    bases = {"current": valuing.current, "recommended": changes.on(valuing.current)}
    costs: list[dict[str, object]] = []
    decrements: list[dict[str, object]] = []
    groups: dict[str, dict[str, str]] = {}
    if actives.height:
        recent = actives.filter(pl.col("service") <= actives["service"].to_numpy().min() + _RECENT)
        age = age or int(
            np.median(
                recent["_entry"].to_numpy().repeat(recent["_count"].ceil().cast(int).to_numpy())
            )
        )
        rows, groups = _entrants(valuer, age)
        for basis, assumed in bases.items():
            costs += [{"basis": basis, **row} for row in _costs(valuer, assumed).to_dicts()]
        try:
            decrements = [
                {"basis": b, **row}
                for b, assumed in bases.items()
                for row in _decrements(valuer, rows, assumed, age)
            ]
        except InputError:  # the tables need not cover a career that no member has
            groups = {}
    write_rows(out, "entry_costs", costs)
    write_rows(out, "entrants", decrements)
    years = valuing.setting.valuation.entrant_years
    return {"age": age if decrements else None, "years": years, "groups": groups}
