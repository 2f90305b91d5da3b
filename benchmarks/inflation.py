"""How long the inflation forecasts take, beside drawing their random numbers and nothing else."""

import timeit
from collections.abc import Callable

import numpy as np

from lustrum.economics.forecasts import autoregressive_paths, regime_paths
from lustrum.study.economics import Autoregression, Move, Regime, Regimes

PATHS, YEARS = 100_000, 30
REGIMES = Regimes(
    state="normal",
    start=0.026,
    states={
        "rising": Regime(
            next={"rising": 0.5, "normal": 0.25, "falling": 0.25}, move=Move(add=0.02)
        ),
        "normal": Regime(
            next={"rising": 0.2, "normal": 0.6, "falling": 0.2}, move=Move(toward=0.02, share=0.5)
        ),
        "falling": Regime(
            next={"rising": 0.1, "normal": 0.6, "falling": 0.3},
            move=Move(toward=0, share=0.5),
            after={"rising": Move(add=-0.04), "normal": Move(add=-0.01)},
        ),
    },
)
AUTOREGRESSION = Autoregression(start=0.0906, target=0.025, deviation=0.025, correlation=0.7)


def _timed(action: Callable[[], object]) -> str:
    return f"{min(timeit.repeat(action, number=1, repeat=3)):.3f} s"


def run() -> list[tuple[str, str, str]]:
    random, size = np.random.default_rng(1), f"{PATHS:,} inflation paths of {YEARS} years"
    return [
        (
            f"{size}, regime-switching",
            _timed(lambda: regime_paths(REGIMES, PATHS, YEARS, 1)),
            "under 1 s",
        ),
        (
            "Its uniform random numbers alone",
            _timed(lambda: random.random((YEARS, PATHS))),
            "floor",
        ),
        (
            f"{size}, AR(1)",
            _timed(lambda: autoregressive_paths(AUTOREGRESSION, PATHS, YEARS, 1)),
            "under 1 s",
        ),
        (
            "Its normal random numbers alone",
            _timed(lambda: random.standard_normal((YEARS, PATHS))),
            "floor",
        ),
    ]


if __name__ == "__main__":
    for row in run():
        print(*row, sep=" | ")
