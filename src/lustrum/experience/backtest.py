"""Refits a recommendation with each year held out, and scores it beside the current rates."""

from collections.abc import Callable
from typing import TypedDict

import numpy as np
import polars as pl
from scipy import special

from lustrum.errors import InputError
from lustrum.experience.intervals import spread
from lustrum.experience.model import Model, Recommending, with_start
from lustrum.experience.ratios import weighted
from lustrum.tables.grid import Floats

_SMALLEST = 1e-6  # a rate of exactly 0 or 1 would make one surprise cost everything


class Score(TypedDict):
    year: int  # the one held out
    actual: float
    expected_current: float
    deviance_current: float
    expected_recommended: float
    deviance_recommended: float


def deviance(cells: pl.DataFrame, rates: Floats, variance: float | None) -> float:
    unit = float(cells["w_squared"].sum()) / float(cells["w_exposure"].sum())
    exposure = cells["w_exposure"].to_numpy() / unit
    actual = (cells["w_actual"] - cells["w_unexposed"]).to_numpy() / unit
    if variance is not None:
        return float(np.sum((actual - exposure * rates) ** 2 / exposure) / variance)
    rates = np.clip(rates, _SMALLEST, 1 - _SMALLEST)
    stayed = special.kl_div(np.maximum(exposure - actual, 0), exposure * (1 - rates))
    return 2 * float(np.sum(special.kl_div(actual, exposure * rates) + stayed))


def backtest(
    cells: pl.DataFrame, settings: Recommending, refit: Callable[[pl.DataFrame], Model]
) -> list[Score]:
    measuring = settings.measuring
    variance = spread(cells) if measuring.subject.kind == "mean" else None
    exposed = weighted(cells, measuring).filter(pl.col("w_exposure") > 0)
    years = exposed["year"].unique().sort()
    if len(years) < 2 or (variance is not None and np.isnan(variance)):
        return []
    rows = []
    for year in years:
        try:
            refitted = refit(cells.filter(pl.col("year") != year))
        except InputError:  # the other years alone are too few for the method
            return []
        held = with_start(exposed.filter(year=year), settings.start)
        exposure = held["w_exposure"].to_numpy()
        current, recommended = held["rate"].to_numpy(), refitted.dated(held)
        rows.append(
            Score(
                year=year,
                actual=float((held["w_actual"] - held["w_unexposed"]).sum()),
                expected_current=float(exposure @ current),
                deviance_current=deviance(held, current, variance),
                expected_recommended=float(exposure @ recommended),
                deviance_recommended=deviance(held, recommended, variance),
            )
        )
    return rows
