"""Actual to expected, by any grouping."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TypedDict, cast

import polars as pl

from lustrum.bands import UNBOUNDED, Band
from lustrum.experience.intervals import intervals, pooled_spread, widening
from lustrum.study.derived import ENTRY_AGE, YEARS_TO_RETIREMENT, name_of
from lustrum.study.studies import Weight
from lustrum.study.subjects import Subject
from lustrum.tables.conditions import key_value
from lustrum.tables.grid import Floats


class RatioFigures(TypedDict):
    """A group's actual and expected figures. A rate, ratio or bound is None where there is nothing
    to divide by."""

    exposure: float
    actual: float
    unexposed: float
    expected: float
    expected_recommended: float
    weighted_exposure: float
    weighted_actual: float
    weighted_unexposed: float
    weighted_expected: float
    weighted_expected_recommended: float
    ratio: float | None
    ratio_exposed: float | None
    ratio_recommended: float | None
    observed_rate: float | None
    current_rate: float | None
    recommended_rate: float | None
    observed_low: float | None
    observed_high: float | None
    low: float | None
    high: float | None
    unadjusted_rate: float | None


class RatioRow(RatioFigures):
    """A row of one study's `ratios` table."""

    grouping: str
    label: str


def bands_from(starts: Sequence[int]) -> tuple[Band, ...]:
    return tuple(Band(low, high - 1) for low, high in pairwise((*starts, UNBOUNDED + 1)))


FIVES = bands_from((0, *range(25, 105, 5)))
_ONES_THEN_FIVES = bands_from((0, 1, 2, 3, 4, 5, 10, 15, 20, 25, 30))
_USUAL_BANDS = {
    "age": FIVES,
    "points": FIVES,
    ENTRY_AGE: FIVES,
    "service": _ONES_THEN_FIVES,
    YEARS_TO_RETIREMENT: _ONES_THEN_FIVES,
}
AXES = ("age", ENTRY_AGE, "service", YEARS_TO_RETIREMENT)  # in the order that a table has them


@dataclass(frozen=True)
class Measuring:
    subject: Subject
    by: tuple[str, ...]
    bands: Mapping[str, Sequence[Band]] = field(default_factory=dict)
    select: int | None = None
    weight: Weight = "headcount"
    year_weights: Mapping[int, float] = field(default_factory=dict)
    years_move: bool = False  # whether a whole year may be high or low, as under `on_evidence`
    net_of: str | None = None  # what was taken out of raises, in words

    @property
    def axes(self) -> tuple[str, ...]:
        """What rates are fitted along. Any two fix the rest, or nearly, so a third only groups."""
        wanted = [k for k in ("age", "service", ENTRY_AGE, YEARS_TO_RETIREMENT) if k in self.by]
        return tuple(key for key in AXES if key in wanted[:2])

    def grouping(self, key: str) -> str:
        """A key's name in the results, where a plan's own column may have the plain one."""
        return key if name_of(key) in self.by else name_of(key)

    @property
    def groupings(self) -> list[str]:
        return [self.grouping(key) for key in self.by]

    @property
    def banded(self) -> list[str]:
        """The groupings that run along a scale."""
        return [self.grouping(key) for key in self.by if self.bands_for(key)]

    def bands_for(self, key: str) -> Sequence[Band] | None:
        if key in self.bands:
            return self.bands[key]
        if key == "service" and self.select:
            return bands_from(range(self.select + 1))
        if key == "age" and self.subject.name == "retirement":  # single ages show the spikes
            return bands_from((0, *range(55, 71), 75))
        return _USUAL_BANDS.get(key)

    def weighs_years(self, years: Iterable[int]) -> bool:
        return any(self.year_weights.get(year, 1) != 1 for year in years)

    @property
    def prefix(self) -> str:
        return {"headcount": "", "liability": "liability_"}.get(self.weight, "amount_")


def weighted(cells: pl.DataFrame, measuring: Measuring, *, keep_all: bool = False) -> pl.DataFrame:
    """Adds sums of weights (`w_exposure`, `w_actual`, `w_unexposed`) and of their squares."""
    weights, prefix = dict(measuring.year_weights), measuring.prefix
    share = pl.col("year").replace_strict(weights, default=1.0, return_dtype=pl.Float64)
    sums = {
        f"w_{name}": pl.col(prefix + name) * share for name in ("exposure", "actual", "unexposed")
    }
    if measuring.net_of:
        sums["w_unadjusted"] = pl.col(f"_{prefix}unadjusted") * share
    squares = pl.col(f"{prefix}squared" if prefix else "exposure") * share**2
    return cells.with_columns(**sums, w_squared=squares).filter((share > 0) | keep_all)


def labelling(key: str, measuring: Measuring) -> tuple[pl.Expr, pl.Expr]:
    """A key's label, and what it sorts by."""
    bands, value = measuring.bands_for(key), key_value(key)
    if bands is None:
        return value.cast(pl.String).fill_null("blank"), value
    tests = [(value.is_between(band.low, band.high), band) for band in bands]
    label = pl.coalesce(
        *(pl.when(test).then(pl.lit(str(band))) for test, band in tests), pl.lit("other")
    )
    return label, pl.coalesce(pl.when(test).then(band.low) for test, band in tests)


def once_a_member(cells: pl.DataFrame) -> pl.DataFrame:
    """Scales the cells so that each member counts once. Raises in several tiers of pay are one
    member's, so each counts as a part of one."""
    if "pay" not in cells.columns or cells["pay"].n_unique() < 2:
        return cells
    # Only some groups may have a tier, as only police have overtime.
    groups = [name for name, kind in cells.schema.items() if kind == pl.String and name != "pay"]
    tier = pl.col("exposure").cum_sum().last().over("pay", *groups)
    every = pl.col("exposure").cum_sum().last()
    cells = cells.with_columns(_tier=tier)
    share = pl.col("_tier").max().over(groups or pl.lit(0)) / every.over(groups or pl.lit(0))
    sums = pl.col("^_?(amount_)?(exposure|actual|actual_squared|squared|unadjusted)$")
    return cells.with_columns(sums * share.fill_nan(1)).drop("_tier")


def _added(rows: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    return rows.group_by(keys).agg(pl.col(pl.Float64).cum_sum().drop_nulls().last().fill_null(0.0))


def summarize(
    cells: pl.DataFrame, measuring: Measuring, keys: Sequence[str], *, apart: bool = False
) -> pl.DataFrame:
    """One row for each group. A table by year shows every year in full, whatever its weight.

    With `apart`, each key's label also has a column of its own: `label_0`, `label_1` and so on.
    """
    counted = cells if "pay" in keys else once_a_member(cells)
    rows = weighted(counted, replace(measuring, year_weights={}) if "year" in keys else measuring)
    weight, squared, rate = pl.col("w_exposure"), pl.col("w_squared"), pl.col("rate")
    recommended = pl.col("recommended_rate") if "recommended_rate" in cells.columns else rate * None
    mean = measuring.subject.kind == "mean"
    count, total = pl.col("exposure"), pl.col("actual")
    gaps = {  # between each member's value and the current rate
        "_gaps": squared * (total / count - rate),
        "_gaps_squared": squared
        * ((pl.col("actual_squared") - 2 * rate * total) / count + rate**2),
    }
    groups = {key: labelling(key, measuring) for key in keys}
    rows = rows.select(
        **{f"_label_{key}": label for key, (label, _) in groups.items()},
        **{f"_order_{key}": order for key, (_, order) in groups.items()},
        _order_=pl.lit(0),
        _year="year",
        _unadjusted=pl.col("w_unadjusted") if measuring.net_of else rate * None,
        exposure=count,
        actual=total,
        unexposed=pl.col("unexposed"),
        expected=count * rate,
        expected_recommended=count * recommended,
        weighted_exposure=weight,
        weighted_actual=pl.col("w_actual"),
        weighted_unexposed=pl.col("w_unexposed"),
        weighted_expected=weight * rate,
        weighted_expected_recommended=weight * recommended,
        _squared=squared,
        _first=squared * rate,
        _second=squared * rate**2,
        **(gaps if mean else {}),
    )
    named = [name for name in rows.columns if name.startswith(("_label_", "_order_"))]
    order = [name for name in named if name.startswith("_order_")]
    sums, pooled = (
        _added(rows, named).sort(order, nulls_last=True),
        pooled_spread(cells) if mean else None,
    )
    wider: Floats | float = 1
    if measuring.years_move and "year" not in keys and rows.height:
        size = pl.col("weighted_exposure" if mean else "weighted_expected").sort()
        shares = (
            _added(rows, [*named, "_year"])
            .group_by(named)
            .agg(_overlap=((size / size.sum()) ** 2).sum())
        )
        sums = sums.join(shares, on=named, nulls_equal=True, maintain_order="left")
        wider = widening(sums, _added(rows, ["_year"]).sort("_year"), pooled)
    exposure, actual = pl.col("weighted_exposure"), pl.col("weighted_actual")
    now, after = pl.col("weighted_expected"), pl.col("weighted_expected_recommended")
    exposed = actual - pl.col("weighted_unexposed")
    sums = sums.with_columns(
        ratio=actual / now,
        ratio_exposed=exposed / now,
        ratio_recommended=actual / after,
        observed_rate=exposed / exposure,
        current_rate=now / exposure,
        recommended_rate=after / exposure,
        **intervals(sums, pooled, wider),
        unadjusted_rate=pl.when(bool(measuring.net_of)).then(pl.col("_unadjusted") / exposure),
    )
    numbers = pl.col(pl.Float64)
    labels = [pl.col(f"_label_{key}") for key in keys]
    return sums.with_columns(pl.when(numbers.is_finite()).then(numbers).name.keep()).select(
        pl.lit(", ".join(map(measuring.grouping, keys)) or "all").alias("grouping"),
        (pl.concat_str(labels, separator=", ") if keys else pl.lit("all")).alias("label"),
        *(label.alias(f"label_{number}") for number, label in enumerate(labels) if apart),
        pl.exclude("^_.*$"),
    )


def cases(row: RatioFigures, subject: Subject) -> float:
    """What a row rests on, by headcount: its events, or the members in an average."""
    return row["exposure" if subject.kind == "mean" else "actual"]


def ratio_tables(cells: pl.DataFrame, measuring: Measuring) -> pl.DataFrame:
    """A/E in all, by year, by each key of `by`, and by all of them together."""
    by = measuring.by
    groupings = dict.fromkeys([(), ("year",), *((key,) for key in by), by])
    return pl.concat(summarize(cells, measuring, keys) for keys in groupings)


def total_row(ratios: pl.DataFrame) -> RatioRow:
    """The row for the whole study, which `ratio_tables` puts first."""
    return cast(RatioRow, ratios.row(0, named=True))


def unlabelled(row: RatioRow) -> RatioFigures:
    """A row's figures without its grouping and label. They are copied key by key, as a type checker
    cannot follow the removal of one."""
    return {
        "exposure": row["exposure"],
        "actual": row["actual"],
        "unexposed": row["unexposed"],
        "expected": row["expected"],
        "expected_recommended": row["expected_recommended"],
        "weighted_exposure": row["weighted_exposure"],
        "weighted_actual": row["weighted_actual"],
        "weighted_unexposed": row["weighted_unexposed"],
        "weighted_expected": row["weighted_expected"],
        "weighted_expected_recommended": row["weighted_expected_recommended"],
        "ratio": row["ratio"],
        "ratio_exposed": row["ratio_exposed"],
        "ratio_recommended": row["ratio_recommended"],
        "observed_rate": row["observed_rate"],
        "current_rate": row["current_rate"],
        "recommended_rate": row["recommended_rate"],
        "observed_low": row["observed_low"],
        "observed_high": row["observed_high"],
        "low": row["low"],
        "high": row["high"],
        "unadjusted_rate": row["unadjusted_rate"],
    }
