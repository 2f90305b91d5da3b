"""A study's experience beside given rates, and how far it departs from them in any direction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl
from scipy import special

from lustrum.experience.intervals import USUAL_YEAR
from lustrum.experience.ratios import Measuring
from lustrum.experience.year_effects import Estimate
from lustrum.tables.basis import whole
from lustrum.tables.grid import Floats, Integers

_IN_A_CONTRAST = 0.25  # of the usual year's effect, which mostly strikes all alike
_BORROWED = 20  # members' worth of the whole study's variance, in each age's own


def positions(cells: pl.DataFrame, measuring: Measuring) -> Integers:
    """Each cell's position along each fitted axis, and last whether its members are first
    eligible."""
    along = [whole(cells, axis) for axis in measuring.axes]
    if measuring.select and "service" in measuring.axes:
        place = measuring.axes.index("service")
        along[place] = np.minimum(along[place], measuring.select)
    first = cells["first_eligible"].fill_null(False).to_numpy() & (
        measuring.subject.name == "retirement"
    )
    return np.column_stack([*along, first]).astype(np.int64)


def distinct(keys: Integers) -> tuple[Integers, Integers]:
    """The distinct rows, and each row's place among them."""
    flat = np.zeros(len(keys), dtype=np.int64)
    for key in (keys - keys.min(axis=0)).T:
        if flat.max() > 2**40:  # many columns would overflow
            flat = np.unique(flat, return_inverse=True)[1]
        flat = flat * (key.max() + 1) + key
    _, first, place = np.unique(flat, return_index=True, return_inverse=True)
    return keys[first], place


def member_variances(cells: pl.DataFrame, rates: Floats, place: Integers) -> Floats:
    """For each cell, the variance of one member's value about the rate, among those of the cell's
    own place."""
    count, total, squares = (
        cells[name].to_numpy() for name in ("exposure", "actual", "actual_squared")
    )
    members, gaps = np.bincount(place, count), np.bincount(place, total - count * rates)
    squared = np.bincount(place, squares - 2 * rates * total + count * rates**2)
    within, freedom = np.maximum(squared - gaps**2 / members, 0), np.maximum(members - 1, 0)
    overall = squared.sum() / members.sum()
    pooled = within.sum() / freedom.sum() if freedom.sum() >= 1 else overall
    return np.asarray(
        np.maximum((within + _BORROWED * pooled) / (freedom + _BORROWED), 1e-12)[place]
    )


@dataclass(frozen=True)
class Observed:
    """A study's experience, summed by year and place. A place is a group, and a position along the
    fitted axes."""

    measuring: Measuring
    year: Integers  # from 0
    place: Integers
    places: Integers  # each one's group, then its position
    cases: Floats  # events, or members in an average
    expected_cases: Floats
    members: Floats  # or their years of exposure
    exposure: Floats  # this and the rest are weighted
    actual: Floats
    expected: Floats
    first: Floats  # at R times the rates, events have a variance of R × first − R² × second;
    second: Floats  # and averages of `first`

    @classmethod
    def of(cls, groups: Sequence[pl.DataFrame], measuring: Measuring, rate: pl.Expr) -> "Observed":
        cells = pl.concat(groups)
        if (tiers := cells["pay"].n_unique()) > 1:  # one member's raises move together
            cells = cells.with_columns(pl.col("w_squared") * tiers)
        group = np.repeat(np.arange(len(groups)), [frame.height for frame in groups])
        places, place = distinct(np.column_stack([group, positions(cells, measuring)]))
        years = np.unique(cells["year"].to_numpy(), return_inverse=True)[1]
        rows, row = distinct(np.column_stack([years, place]))
        rates = cells.select(rate).to_series().to_numpy()
        count, weight, squared = (
            cells[n].to_numpy() for n in ("exposure", "w_exposure", "w_squared")
        )
        if measuring.subject.kind == "mean":
            cases = count, count
            spread = squared * member_variances(cells, rates, place), count * 0
        else:
            rates = np.minimum(rates, 1)
            cases = (cells["actual"] - cells["unexposed"]).to_numpy(), count * rates
            spread = squared * rates, squared * rates**2
        actual = (cells["w_actual"] - cells["w_unexposed"]).to_numpy()
        sums = (
            np.bincount(row, values).astype(float)
            for values in (*cases, count, weight, actual, weight * rates, *spread)
        )
        return cls(measuring, rows[:, 0], rows[:, 1], places, *sums)

    @property
    def averages(self) -> bool:
        return self.measuring.subject.kind == "mean"

    @property
    def most_cases(self) -> float:
        return float(max(self.cases.sum(), self.expected_cases.sum()))

    @cached_property
    def ratio(self) -> float:
        """A/E, but never quite zero."""
        half = 0.5 * self.first.sum() / self.expected.sum()
        return float(max(self.actual.sum(), half) / self.expected.sum())

    @cached_property
    def variance(self) -> Floats:
        if self.averages:
            return self.first
        return self.ratio * np.maximum(self.first - self.ratio * self.second, 0.02 * self.first)

    @cached_property
    def size(self) -> Floats:
        """What a change of 1 adds to the expected: in the log of a rate, or in an average."""
        return self.exposure if self.averages else self.ratio * self.expected

    @cached_property
    def residuals(self) -> Floats:
        return (self.actual - (self.expected if self.averages else self.size)) / self.size

    @cached_property
    def precision(self) -> Floats:
        return self.size**2 / self.variance

    @cached_property
    def usual_year(self) -> float:
        typical = max(abs(self.actual.sum()), abs(self.expected.sum())) / self.exposure.sum()
        return USUAL_YEAR * (max(typical, 0.01) if self.averages else 1)

    def by_year(self, values: Floats) -> Floats:
        return np.bincount(self.year, values).astype(float)

    def by_place(self, values: Floats) -> Floats:
        return np.bincount(self.place, values).astype(float)

    def _deviations(self) -> float:
        """How many standard deviations the events are from the rates, by the deviance of one
        binomial like them all."""
        expected, first = self.expected.sum(), self.first.sum()
        unit, rate = first / expected, min(self.second.sum() / first, 0.999)
        events = self.actual.sum() / unit
        trials = max(expected / unit / rate, events)
        mean = expected / unit
        halves = special.kl_div(events, mean) + special.kl_div(trials - events, trials - mean)
        return float(np.sqrt(max(2 * halves, 0)))

    @cached_property
    def level(self) -> Estimate:
        """The log of A/E, or what must be added to an average."""
        sizes = self.by_year(self.size)
        results, variances = (
            self.by_year(self.residuals * self.size) / sizes,
            self.by_year(self.variance) / sizes**2,
        )
        estimate = Estimate.of(results, variances, sizes, self.usual_year)
        if self.averages:
            return estimate
        return replace(estimate, value=float(np.log(self.ratio)), deviations=self._deviations())

    def orthogonal(self, columns: Floats) -> tuple[Floats, list[int]]:
        """Takes from each column, by place, what the earlier ones explain. Gives what is left as
        combinations of the columns, and which have anything left."""
        weights = self.by_place(self.precision)
        gram = columns.T @ (columns * (weights / weights.sum())[:, None])
        mixtures, kept = np.zeros((len(gram), 0)), []
        for number, mixture in enumerate(np.eye(len(gram))):
            mixture = mixture - mixtures @ (mixtures.T @ gram[number])
            if (left := mixture @ gram @ mixture) > 1e-7 * gram[number, number]:
                mixtures = np.column_stack([mixtures, mixture / left**0.5])
                kept.append(number)
        return mixtures, kept

    def beyond(self, level: Floats, values: Floats) -> Floats:
        """The values by row, less each year's own multiple of the level's column."""
        by_row = level[self.place]
        weight = self.precision * by_row
        multiple = self.by_year(weight * values) / np.maximum(self.by_year(weight * by_row), 1e-300)
        return np.asarray(values - by_row * multiple[self.year])

    def contrast(self, level: Floats, column: Floats) -> Estimate:
        """Estimates a column's effect within years, so that a year which is high throughout shows
        nothing."""
        centred = self.beyond(level, column[self.place])
        sizes, scores = (
            self.by_year(self.precision * centred * values) for values in (centred, self.residuals)
        )
        seen = sizes > 1e-9 * self.precision.sum()
        if not seen.any():
            return Estimate(0, np.inf, 0, np.ones(1), np.ones(1))
        usual = _IN_A_CONTRAST * self.usual_year
        return Estimate.of(scores[seen] / sizes[seen], 1 / sizes[seen], sizes[seen], usual)

    def dispersion(self, level: Floats) -> float:
        """How much more each place varies from year to year than chance alone would make it."""
        gaps = self.beyond(level, self.residuals)
        mean = self.by_place(self.precision * gaps) / self.by_place(self.precision)
        large = self.precision >= (0 if self.averages else 2)
        freedom = large.sum() - len(np.unique(self.place[large]))
        if freedom < 10:
            return 1
        # A place's mean is its own variance's worth of the events, if it has more than expected.
        scale = 1 if self.averages else np.maximum(1 + mean[self.place], 1)
        dispersion = (self.precision * (gaps - mean[self.place]) ** 2 / scale)[
            large
        ].sum() / freedom
        return float(dispersion) if dispersion > 1 + 3 * (2 / freedom) ** 0.5 else 1
