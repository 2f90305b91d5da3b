"""How much weight a plan's own experience deserves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from lustrum.experience.methods import Sample
from lustrum.study.studies import Credibility
from lustrum.tables.grid import Floats


@dataclass(frozen=True)
class Weighing:
    credibility: float
    events: float  # or members, in a study of averages
    standard: float | None = None  # how many of them would give full credibility
    collective: float | None = None  # Bühlmann-Straub's A/E for all the groups together


def full_standard(probability: float, tolerance: float) -> float:
    return float((special.ndtri((1 + probability) / 2) / tolerance) ** 2)


def amount_factor(expected: Floats, by_amount: Floats, by_square: Floats) -> float:
    """Σq · Σqb² ÷ (Σqb)²: how many more events it takes when amounts b differ."""
    total = by_amount.sum()
    return float(expected.sum() * by_square.sum() / total**2) if total else 1.0


def limited_fluctuation(sample: Sample, settings: Credibility) -> Weighing:
    averages = sample.variance is not None
    rate = np.ones(sample.cells.height)
    if not averages and sample["base"].any():
        rate = sample["base"] * sample["time"]
    sums = (sample[name] * rate for name in ("exposure", "w_exposure", "w_squared"))
    standard = full_standard(settings.probability, settings.tolerance) * amount_factor(*sums)
    events = float(
        sample["exposure"].sum() if averages else np.sum(sample["actual"] - sample["unexposed"])
    )
    if settings.method == "full":
        return Weighing(1, events)
    if sample.variance is not None:  # the classical standard for a mean
        if not (mean := float(sample["a"].sum() / max(sample["e"].sum(), 1e-300))):
            return Weighing(0, events)
        standard *= sample.variance / mean**2
    return Weighing(min(1.0, (events / standard) ** 0.5), events, standard)


def buhlmann_straub(actual: Floats, expected: Floats) -> tuple[Sequence[float], float] | None:
    """Each group's credibility and the collective ratio, from groups by years. None if too few."""
    seen = expected > 0
    weights = expected.sum(axis=1)
    present = weights > 0
    freedom = int(seen.sum() - present.sum())
    if present.sum() < 2 or freedom < 1:
        return None
    ratios = np.divide(actual, expected, out=np.zeros_like(actual), where=seen)
    means = np.divide(
        (ratios * expected).sum(axis=1), weights, out=np.zeros_like(weights), where=present
    )
    overall = float(means @ weights / weights.sum())
    within = float((expected * (ratios - means[:, None]) ** 2).sum() / freedom)
    apart = weights @ (means - overall) ** 2 - (present.sum() - 1) * within
    between = float(apart / (weights.sum() - weights @ weights / weights.sum()))
    if between <= 0:
        return [0.0] * len(weights), overall
    credibility = np.divide(
        weights, weights + within / between, out=np.zeros_like(weights), where=present
    )
    return credibility.tolist(), float(credibility @ means / credibility.sum())
