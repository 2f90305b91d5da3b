"""95% intervals for a group's rate and A/E, from its sums."""

from collections.abc import Mapping

import numpy as np
import polars as pl
from scipy import special

from lustrum.experience.year_effects import YearEffects
from lustrum.tables.grid import Floats

_TAIL = 0.025
USUAL_YEAR = 0.1  # how far an unusual year usually is from the rest, as a share
_OWN_SPREAD = 10  # a group with more members than this shows its own variance


def interval(events: Floats, trials: Floats) -> tuple[Floats, Floats]:
    """Jeffreys' 95% interval for a binomial rate. With no events, the exact upper bound."""
    trials = np.maximum(trials, events)
    with np.errstate(invalid="ignore", divide="ignore"):
        low, high = (
            special.betaincinv(events + 0.5, trials - events + 0.5, tail)
            for tail in (_TAIL, 1 - _TAIL)
        )
        sure = _TAIL ** (1 / trials)
    none, every = events <= 0, events >= trials
    low = np.where(none, 0, np.where(every, sure, low))
    high = np.where(none, 1 - sure, np.where(every, 1, high))
    return np.where(trials > 0, low, np.nan), np.where(trials > 0, high, np.nan)


def spread(cells: pl.DataFrame) -> float:
    """The variance of one member's value, for a study of averages, within groups of a like kind."""
    return pooled_spread(cells)[0]


def pooled_spread(cells: pl.DataFrame) -> tuple[float, float]:
    """The variance that `spread` gives, with its degrees of freedom."""
    for keys in (["pay", "age", "service"], ["pay"]):
        sums = (
            cells.group_by(keys)
            .agg(pl.col("exposure", "actual", "actual_squared").sum())
            .sort(keys)
        )
        freedom = float(sums["exposure"].sum()) - sums.height
        if freedom >= max(sums.height, 1):
            squares = sums["actual_squared"] - sums["actual"] ** 2 / sums["exposure"]
            return max(float(squares.sum()) / freedom, 1e-12), freedom
    return float("nan"), float("nan")


def _variances(s: Mapping[str, Floats], pooled: tuple[float, float]) -> tuple[Floats, Floats]:
    """The variance of each group's weighted sum of values, with its degrees of freedom."""
    # Raises vary more among the young, so one variance for all would misstate each band's.
    large, freedom = s["exposure"] > _OWN_SPREAD, s["exposure"] - 1
    squares = np.maximum(s["_gaps_squared"] - s["_gaps"] ** 2 / s["_squared"], 0)
    variance = np.where(large, squares * s["exposure"] / freedom, pooled[0] * s["_squared"])
    return variance, np.where(large, freedom, pooled[1])


def _columns(sums: pl.DataFrame) -> dict[str, Floats]:
    return {name: sums[name].to_numpy() for name, kind in sums.schema.items() if kind.is_float()}


def _results(
    s: Mapping[str, Floats], pooled: tuple[float, float] | None, ratio: float | Floats
) -> tuple[Floats, Floats]:
    """Each group's gap from the current rates, in proportion for events, and its variance."""
    actual, expected = s["weighted_actual"], s["weighted_expected"]
    if pooled is not None:
        return (actual - expected) / s["weighted_exposure"], _variances(s, pooled)[0] / s[
            "weighted_exposure"
        ] ** 2
    variance = np.maximum(s["_first"] - ratio * s["_second"], 0.02 * s["_first"]) / (
        ratio * expected**2
    )
    return actual / expected / ratio, variance


def _ratio(s: Mapping[str, Floats]) -> Floats:
    return (
        np.maximum(s["weighted_actual"], 0.5 * s["_first"] / s["weighted_expected"])
        / s["weighted_expected"]
    )


def widening(sums: pl.DataFrame, years: pl.DataFrame, pooled: tuple[float, float] | None) -> Floats:
    """What each group's variance is multiplied by, for years that are high or low throughout."""
    s, yearly, overall = (
        _columns(sums),
        _columns(years),
        _columns(years.select(pl.col(pl.Float64).sum())),
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        results, variances = _results(yearly, pooled, _ratio(overall))
        if not (seen := np.isfinite(results + variances)).any():
            return np.ones(sums.height)
        typical = (
            max(abs(overall["weighted_actual"][0]), abs(overall["weighted_expected"][0]))
            / overall["weighted_exposure"][0]
        )
        effects = YearEffects.of(
            results[seen], variances[seen], USUAL_YEAR * (max(typical, 0.01) if pooled else 1)
        )
        sampling = np.nan_to_num(_results(s, pooled, _ratio(s))[1], nan=1, posinf=1)
        return effects.widening(sampling, np.nan_to_num(s["_overlap"], nan=1), _TAIL)


def intervals(
    sums: pl.DataFrame, pooled: tuple[float, float] | None, wider: Floats | float
) -> dict[str, Floats]:
    s = _columns(sums)
    with np.errstate(invalid="ignore", divide="ignore"):
        if pooled is not None:
            variance, freedom = _variances(s, pooled)
            margin = special.stdtrit(freedom, 1 - _TAIL) * np.sqrt(variance * wider)
            ends = s["weighted_actual"] - margin, s["weighted_actual"] + margin
            rates = [end / s["weighted_exposure"] for end in ends]
            ratios = list(np.sort([end / s["weighted_expected"] for end in ends], axis=0))
        else:
            # Unequal weights and rates are matched, in mean and variance, to one binomial.
            unit = wider * s["_squared"] / s["weighted_exposure"]
            rates = list(
                interval(
                    (s["weighted_actual"] - s["weighted_unexposed"]) / unit,
                    s["weighted_exposure"] / unit,
                )
            )
            unit, typical = wider * s["_first"] / s["weighted_expected"], s["_second"] / s["_first"]
            trials = np.maximum(s["weighted_expected"] / typical, s["weighted_actual"]) / unit
            ratios = [
                end * trials * unit / s["weighted_expected"]
                for end in interval(s["weighted_actual"] / unit, trials)
            ]
    return dict(zip(("observed_low", "observed_high", "low", "high"), rates + ratios, strict=True))
