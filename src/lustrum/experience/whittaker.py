"""Whittaker-Henderson smoothing in one or two dimensions, with smoothing chosen by REML.

The fit minimizes deviance + θ'Pθ, where P adds each axis's squared differences times its
smoothing parameter. P is banded, so each solve is a banded Cholesky factorization.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, sparse

from lustrum.tables.grid import Floats

_LOG_RANGE = (-6.0, 18.0)  # of smoothing, around the mean weight: from no smoothing to a line


class NoFitError(ArithmeticError):
    """The data do not pin down even the polynomial that the penalty leaves free."""


@dataclass(frozen=True)
class Smoothed:
    values: Floats  # log rates for the likelihood form
    standard_errors: Floats
    smoothing: tuple[float, ...]
    degrees_of_freedom: float
    deviance: float


class _Penalty:
    def __init__(self, shape: tuple[int, ...], order: int) -> None:
        self.shape = shape
        self.orders = [min(order, length) for length in shape]
        sizes = [int(np.prod(shape[axis + 1 :])) for axis in range(len(shape))]
        self.width = max(
            1, *(min(order, n - 1) * size for n, size in zip(shape, sizes, strict=True))
        )
        self.diagonals, self.eigenvalues = [], []
        for axis, (length, size) in enumerate(zip(shape, sizes, strict=True)):
            differences = np.diff(np.eye(length), self.orders[axis], axis=0)
            square = differences.T @ differences
            whole = sparse.kron(sparse.eye(int(np.prod(shape[:axis]))), square)
            whole = sparse.kron(whole, sparse.eye(size)).todia()
            offsets = range(0, min(order, length - 1) * size + 1, size)
            self.diagonals.append({offset: whole.diagonal(-offset) for offset in offsets})
            singular = linalg.svdvals(differences) if len(differences) else np.zeros(0)
            self.eigenvalues.append(np.append(singular**2, np.zeros(self.orders[axis])))

    def factor(self, smoothing: Floats, weights: Floats) -> Floats:
        band = np.zeros((self.width + 1, len(weights)), order="F")
        band[0] = weights
        for each, diagonals in zip(smoothing, self.diagonals, strict=True):
            for offset, diagonal in diagonals.items():
                band[offset, : len(diagonal)] += each * diagonal
        try:
            factor: Floats = linalg.cholesky_banded(band, True, lower=True, check_finite=False)
        except linalg.LinAlgError as error:
            raise NoFitError from error
        return factor

    def roughness(self, smoothing: Floats, values: Floats) -> float:
        grid = values.reshape(self.shape)
        squares = [np.sum(np.diff(grid, q, axis=axis) ** 2) for axis, q in enumerate(self.orders)]
        return float(smoothing @ squares)

    def log_determinant(self, smoothing: Floats) -> float:
        scaled = [each * values for each, values in zip(smoothing, self.eigenvalues, strict=True)]
        sums = np.add.outer(*scaled) if len(scaled) == 2 else scaled[0]
        return float(np.log(sums[sums > 0]).sum())


def _solve(factor: Floats, right: Floats) -> Floats:
    solution: Floats = linalg.cho_solve_banded((factor, True), right, check_finite=False)
    return solution


def _inverse_diagonal(factor: Floats) -> Floats:
    """Takahashi's recursion by blocks, which needs only the inverse's band."""
    width, size = factor.shape[0] - 1, factor.shape[1]
    diagonal, below = np.empty(size), np.zeros((0, 0))
    for start in reversed(range(0, size, width)):
        end = min(start + width, size)
        columns = np.arange(start, end)
        offsets = np.arange(start, min(end + width, size))[:, None] - columns
        inside = (offsets >= 0) & (offsets <= width)
        block = np.where(inside, factor[np.clip(offsets, 0, width), columns], 0)
        inverse = linalg.solve_triangular(block[: end - start], np.eye(end - start), lower=True)
        carried = block[end - start :] @ inverse
        below = inverse.T @ inverse + carried.T @ below @ carried
        diagonal[start:end] = np.diag(below)
    return diagonal


@dataclass(frozen=True)
class _Solution:
    values: Floats
    weights: Floats
    factor: Floats
    deviance: float


def poisson_deviance(actual: Floats, expected: Floats) -> float:
    seen = actual > 0
    with np.errstate(divide="ignore"):
        logs = np.log(actual[seen] / expected[seen])
    return 2 * float(actual[seen] @ logs - actual.sum() + expected.sum())


def _choose(penalty: _Penalty, criterion: Callable[[Floats], float], weight: float) -> Floats:
    """Searches the logs of the parameters: coarsely first, as REML can have a flat far end."""

    def score(logs: Floats) -> float:
        try:
            return criterion(weight * np.exp(np.atleast_1d(logs)))
        except NoFitError:
            return 1e300

    axes = len(penalty.shape)
    coarse = np.arange(_LOG_RANGE[0] + 3, _LOG_RANGE[1], 3.0)
    start = np.full(axes, 6.0)
    for axis in range(axes):
        tries = [np.where(np.arange(axes) == axis, value, start) for value in coarse]
        start = min(tries, key=score)
    best = optimize.minimize(
        score,
        start,
        method="Nelder-Mead",
        bounds=[_LOG_RANGE] * axes,
        options={
            "initial_simplex": np.vstack([start, start + np.eye(axes)]),
            "xatol": 2e-3,
            "fatol": 1e-4,
            "maxfev": 120,
        },
    )
    chosen: Floats = weight * np.exp(best.x)
    return chosen


def _smooth(
    shape: tuple[int, ...],
    order: int,
    smoothing: Sequence[float] | None,
    solve: Callable[[_Penalty, Floats], _Solution],
    weight: float,
    variance: float,
) -> Smoothed:
    penalty = _Penalty(shape, order)

    def reml(parameters: Floats) -> float:
        fit = solve(penalty, parameters)
        misfit = (fit.deviance + penalty.roughness(parameters, fit.values)) / variance
        return misfit + 2 * float(np.log(fit.factor[0]).sum()) - penalty.log_determinant(parameters)

    if smoothing is None:
        parameters = _choose(penalty, reml, weight)
    else:
        parameters = np.broadcast_to(np.array(smoothing, dtype=float), len(shape))
    solve(penalty, parameters)
    fit = solve(penalty, parameters)  # again, so that the errors rest on the final weights
    inverse = _inverse_diagonal(fit.factor)
    return Smoothed(
        fit.values.reshape(shape),
        np.sqrt(variance * inverse).reshape(shape),
        tuple(map(float, parameters)),
        float(inverse @ fit.weights),
        fit.deviance,
    )


def smooth_rates(
    rates: Floats,
    weights: Floats,
    order: int = 2,
    smoothing: Sequence[float] | None = None,
    variance: float = 1.0,
) -> Smoothed:
    """The classical form. `variance` is that of a rate whose weight is 1."""
    w = weights.ravel()
    y = np.where(w > 0, rates.ravel(), 0)

    def solve(penalty: _Penalty, parameters: Floats) -> _Solution:
        factor = penalty.factor(parameters, w)
        values = _solve(factor, w * y)
        return _Solution(values, w, factor, float(w @ (y - values) ** 2))

    return _smooth(rates.shape, order, smoothing, solve, float(w.mean()), variance)


def smooth_events(
    events: Floats, exposure: Floats, order: int = 2, smoothing: Sequence[float] | None = None
) -> Smoothed:
    """The likelihood form: events are Poisson, with a mean of exposure × exp(value)."""
    actual, base = events.ravel(), exposure.ravel()
    if actual.sum() <= 0:
        raise NoFitError
    latest = np.full(len(actual), np.log(actual.sum() / base.sum()))

    def solve(penalty: _Penalty, parameters: Floats) -> _Solution:
        nonlocal latest  # each search step starts from the last one's answer

        def expect(values: Floats) -> Floats:
            expected: Floats = base * np.exp(np.minimum(values, 200))
            return expected

        def misfit(values: Floats) -> float:
            return poisson_deviance(actual, expect(values)) + penalty.roughness(parameters, values)

        values, worst = latest, misfit(latest)
        for _ in range(60):
            expected = expect(values)
            factor = penalty.factor(parameters, expected)
            step = _solve(factor, expected * values + actual - expected) - values
            if expected @ step**2 < 1e-9 and np.abs(step[base > 0]).max() < 1e-3:
                latest = values + step
                return _Solution(latest, expected, factor, poisson_deviance(actual, expect(latest)))
            for _ in range(30):
                if (now := misfit(values + step)) <= worst + 1e-7 * (1 + worst):
                    break
                step /= 2
            values, worst = values + step, now
        raise NoFitError

    return _smooth(events.shape, order, smoothing, solve, float(actual.mean()), 1.0)
