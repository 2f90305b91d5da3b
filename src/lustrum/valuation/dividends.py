"""Annuity funds, whose benefits follow the ratio of the fund to its reserve."""

import math
from typing import Any

import numpy as np
import polars as pl

from lustrum.errors import counted, refuse
from lustrum.study.funding import Dividend
from lustrum.tables.conditions import holds
from lustrum.tables.grid import Floats


def adjustment(terms: Dividend, surplus: float) -> float:
    """From fund ÷ reserve − 1."""
    if abs(surplus) < terms.threshold - 1e-12:
        return 0.0
    steps = math.floor(
        abs(surplus) / terms.step + (0.5 if terms.rounding == "nearest" else 0) + 1e-9
    )
    return round(math.copysign(steps * terms.step, surplus), 12) + 0.0


def floored_cut(shortfall: float, reserves: Floats, room: Floats) -> float:
    """The cut that saves the shortfall when each payee can lose only `room`, or the most there
    is."""
    cuts, which = np.unique(np.append(room, 0), return_inverse=True)
    held = np.bincount(which, np.append(reserves, 0))
    saved = np.cumsum(held * cuts) + cuts * (held.sum() - np.cumsum(held))
    return float(np.interp(shortfall, saved, cuts))


def sources(terms: Dividend, interest: float, surplus: float, granted: float) -> dict[str, float]:
    known = {"investment return": (1 + (terms.earned or 0)) / (1 + interest) - 1, **terms.sources}
    return known | {
        "experience and other": surplus - sum(known.values()),
        "rounding and limits": granted - surplus,
    }


def dividend(terms: Dividend, payees: pl.DataFrame, interest: float) -> dict[str, Any]:
    """`payees` has each one's census columns and `pvfb`."""
    mine, place = payees.filter(holds(terms.where)), f"{terms.place()}, funding.dividends"
    if not (reserve := float(mine["pvfb"].sum())):
        raise refuse(place, f"no valued payee is in the fund `{terms.name}`.", "check its `where`.")
    unknown = mine["original_benefit"].null_count()
    if terms.floor and unknown:
        cause = (
            f"the floor needs `original_benefit`, which is blank for {counted(unknown, 'payee')}."
        )
        raise refuse(place, cause, "add it to the census.")
    surplus = terms.fund / reserve - 1
    room = (1 - pl.col("original_benefit") / pl.col("benefit")).clip(0)
    mine = mine.with_columns(_room=room, retired=pl.col("benefit_start_date").dt.year())
    granted = adjustment(terms, surplus)
    if terms.floor and granted < 0:
        cut = floored_cut(reserve - terms.fund, mine["pvfb"].to_numpy(), mine["_room"].to_numpy())
        granted = adjustment(terms.model_copy(update={"threshold": 0}), -cut)
    result: dict[str, Any] = {
        "name": terms.name,
        "fund": terms.fund,
        "reserve": reserve,
        "surplus": surplus,
        "adjustment": granted,
    }
    result["sources"] = (
        sources(terms, interest, surplus, granted) if terms.earned is not None else {}
    )
    result["by_year"], result["dividend_liability"] = [], None
    if terms.floor or (not unknown and mine["_room"].sum()):
        sums = (
            pl.col("pvfb").cum_sum().last().alias("reserve"),
            (pl.col("pvfb") * pl.col("_room")).cum_sum().last().alias("dividend_liability"),
        )
        years = (
            mine.group_by("retired").agg(*sums, payees=pl.len()).sort("retired", nulls_last=True)
        )
        result |= {
            "by_year": years.to_dicts(),
            "dividend_liability": float(years["dividend_liability"].sum()),
        }
        result["dividend_share"] = result["dividend_liability"] / terms.fund if terms.fund else None
    return result
