"""Seeded paths of inflation, by year and then by path."""

import numpy as np

from lustrum.study.economics import Autoregression, Regimes
from lustrum.tables.grid import Floats


def regime_paths(model: Regimes, paths: int, years: int, seed: int) -> Floats:
    names, states = list(model.states), list(model.states.values())
    chances = np.cumsum([[state.next.get(name, 0) for name in names] for state in states], axis=1)
    moves = [later.after.get(name, later.move) for name in names for later in states]
    kept = np.array([1 - move.share for move in moves])
    added = np.array([move.share * move.toward + move.add for move in moves])
    random, result = np.random.default_rng(seed), np.empty((years, paths))
    state, rate = np.full(paths, names.index(model.state)), np.full(paths, model.start)
    for year in range(years):
        draws, following = random.random(paths), np.zeros(paths, dtype=np.int64)
        for threshold in chances.T[:-1]:
            following += draws >= threshold[state]
        move = state * len(names) + following
        state, rate = following, rate * kept[move] + added[move]
        result[year] = rate
    return result


def autoregressive_paths(model: Autoregression, paths: int, years: int, seed: int) -> Floats:
    result = np.random.default_rng(seed).normal(0, model.deviation, (years, paths))
    gap = np.full(paths, model.start - model.target)
    for year in range(years):
        gap = result[year] = model.correlation * gap + result[year]
    return result + model.target


def compounded(rates: Floats) -> Floats:
    """The level yearly rate that grows to the same, with the years along the first axis."""
    return np.asarray(np.expm1(np.log1p(rates).mean(axis=0)))
