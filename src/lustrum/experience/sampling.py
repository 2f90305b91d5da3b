"""How far a study's recommended rates may be from the true ones, by chance in the experience."""

from typing import TypedDict

import numpy as np
import polars as pl

from lustrum.experience.intervals import USUAL_YEAR
from lustrum.experience.model import free_cells
from lustrum.experience.observed import Observed
from lustrum.experience.ratios import Measuring, weighted
from lustrum.experience.year_effects import Estimate

# Before any data, how wrong rates are when they are wrong: as a share, in level and in tilt.
_WRONG_BY, _IN_TILT = 0.45, 0.5
_ODDS = 3  # that rates which were kept are wrong
_SIZES = 20


class Direction(TypedDict):
    """A way of being wrong. For each 1 of error, the log of a rate, or an average, moves by
    `constant` plus each axis's value, within its range, times its slope."""

    constant: float
    slopes: dict[str, float]
    ranges: dict[str, list[int]]  # the lowest and highest
    chance: float  # that there is any such error
    deviations: list[float]  # its standard deviation, which is any of these with equal chance


def _error(estimate: Estimate, prior: float, *, fitted: bool) -> tuple[float, list[float]]:
    """The chance that there is an error, and the standard deviations that it may have. For rates
    that were kept, the experience moves the odds that they are wrong."""
    variances, weights = estimate.variance * estimate.inflation, estimate.weights
    right, wrong = (
        weights
        @ (
            np.exp(-min(estimate.value**2, 100 * variances.max()) / variance / 2)
            / np.sqrt(variance)
        )
        for variance in (variances, variances + prior**2)
    )
    quantiles = variances[np.searchsorted(np.cumsum(weights), (np.arange(_SIZES) + 0.5) / _SIZES)]
    believed = prior**2 / (prior**2 + quantiles)
    # A wider gap is the actuary's choice, and not chance.
    gap = np.minimum(estimate.value**2, 4 * quantiles) * believed**2
    return 1.0 if fitted else float(_ODDS * wrong / (right + _ODDS * wrong)), np.sqrt(
        gap + believed * quantiles
    ).tolist()


def sampling_errors(
    cells: pl.DataFrame, measuring: Measuring, *, changed: bool, tilted: bool
) -> list[Direction]:
    exposed = weighted(cells, measuring).filter(pl.col("w_exposure") > 0)
    free = free_cells(exposed, measuring.subject, "recommended_rate")
    if free.is_empty():
        return []
    observed = Observed.of([free], measuring, pl.col("recommended_rate"))
    prior = _WRONG_BY * observed.usual_year / USUAL_YEAR
    chance, deviations = _error(observed.level, prior, fitted=changed)
    directions = [Direction(constant=1, slopes={}, ranges={}, chance=chance, deviations=deviations)]
    if not changed or measuring.subject.kind == "share":
        return directions
    along, axes = observed.places[:, 1:-1], measuring.axes
    columns = np.column_stack([np.ones(len(along)), along])
    ranges = {
        axis: [int(values.min()), int(values.max())]
        for axis, values in zip(axes, along.T, strict=True)
    }
    for constant, *slopes in observed.orthogonal(columns)[0].T[1:].tolist():
        estimate = observed.contrast(columns[:, 0], columns @ [constant, *slopes])
        if np.isfinite(estimate.variance):
            chance, deviations = _error(estimate, _IN_TILT * prior, fitted=tilted)
            directions.append(
                Direction(
                    constant=constant,
                    slopes=dict(zip(axes, slopes, strict=True)),
                    ranges=ranges,
                    chance=chance,
                    deviations=deviations,
                )
            )
    return directions
