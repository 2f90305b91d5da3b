"""From one study's cells to recommended rates: graduation, credibility, then judgment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import get_args

import numpy as np
import polars as pl

from lustrum.errors import refuse
from lustrum.experience import methods
from lustrum.experience.credibility import Weighing, buhlmann_straub, limited_fluctuation, weigh
from lustrum.experience.evidence import Evidence, weigh_evidence
from lustrum.experience.graduation import Graduated, fixed, graduate, spikes_of
from lustrum.experience.intervals import spread
from lustrum.experience.methods import Fit, Rates, Sample
from lustrum.experience.observed import Observed
from lustrum.experience.ratios import Measuring, weighted
from lustrum.experience.shapes import Healthy, Repairs
from lustrum.experience.simplest import Change, describe_change, simplest_change
from lustrum.experience.support import Support
from lustrum.study.plan import Eligibility
from lustrum.study.studies import Credibility, Curve, Graduation, Recommend
from lustrum.study.subjects import Subject
from lustrum.study.values import NUMBER_KEYS, Conditions
from lustrum.tables.basis import Basis, Rule, selected
from lustrum.tables.grid import SEXES, Floats

_FEW_OF_A_SEX = 0.02
_ALL_BUT_CERTAIN = 0.95  # a fitted decrement of 1 would become a rule of the plan


@dataclass(frozen=True)
class Recommending:
    start: Basis  # the current rates, or the actuary's own table, or with a new scale
    measuring: Measuring
    graduate: tuple[Graduation, ...] = (Graduation(),)
    credibility: Credibility = field(default_factory=Credibility)
    judgment: Recommend = field(default_factory=Recommend)
    references: tuple[tuple[Conditions, float], ...] = ()
    candidates: Mapping[str, Basis] = field(default_factory=dict)
    retirement: tuple[Eligibility, ...] = ()

    @property
    def groups(self) -> list[str]:
        return [key for key in self.measuring.by if key not in NUMBER_KEYS]

    @property
    def fitted(self) -> bool:
        return self.judgment.fitted

    @property
    def on_evidence(self) -> bool:
        return self.measuring.years_move

    @property
    def gated(self) -> bool:
        """Whether the evidence, and not the actuary, decides if the rates change."""
        judged = self.judgment.given("move", "aim") or self.references
        return self.on_evidence and self.fitted and not judged

    @property
    def takes_simplest(self) -> bool:
        usual = len(self.graduate) == 1 and self.graduate[0].model_fields_set <= {
            "method",
            "spikes",
        }
        usual &= self.graduate[0].method == "best" and self.credibility.method != "buhlmann_straub"
        return self.on_evidence and usual

    @property
    def tidies(self) -> bool:
        """Whether the fitted rates are tapered and rounded. Full credibility asks for the graduated
        rates as they are."""
        return (
            self.on_evidence
            and self.fitted
            and self.credibility.method != "full"
            and self.judgment.move != 0
        )

    @property
    def tapers(self) -> bool:
        """Whether a change fades where there is little exposure. It does not for a law, a standard
        table or a tail, which is asked for so as to go beyond the data."""
        beyond = (how.fit or how.method in (*get_args(Curve), "standard") for how in self.graduate)
        return self.tidies and not any(beyond)

    def not_overridden(self, cells: pl.DataFrame) -> pl.DataFrame:
        for override in self.judgment.override or ():
            cells = cells.filter(~selected(cells, override.where))
        return cells

    def conditions(self) -> list[Conditions]:
        """The conditions by which graduation, credibility and judgment tell cells apart."""
        return [
            *(how.where for how in self.graduate),
            *(override.where for override in self.judgment.override or ()),
            *(where for where, _ in self.references),
        ]

    def follows(self) -> set[str]:
        """The keys that the recommended rates may vary by."""
        fitted = [*self.measuring.axes, *self.groups] if self.fitted else []
        return self.start.follows().union(fitted, *self.conditions())


@dataclass(frozen=True)
class Group:
    where: Conditions
    graduated: Graduated
    weighing: Weighing
    cells: pl.DataFrame  # all that have exposure


def as_printed(rates: Floats, subject: Subject, *, up: bool = False) -> Floats:
    """Rounds rates to three significant digits and at most six decimals, and years and raises to a
    fixed place."""
    rates = rates if subject.kind == "mean" else np.where(rates > 0, np.maximum(rates, 1e-6), rates)
    digits = np.floor(np.log10(np.maximum(np.abs(rates), 1e-4)) + 1e-9)
    scale = (
        10 ** (2 - digits) if subject.kind != "mean" else 100 if subject.unit == "years" else 1e4
    )
    return np.asarray(
        (np.ceil(rates * scale - 1e-7) if up else np.floor(rates * scale + 0.5 + 1e-9)) / scale
    )


def with_start(cells: pl.DataFrame, start: Basis) -> pl.DataFrame:
    base = start.find(cells, dated=False)
    closed = (base >= 1) & (start.bounds == (0, 1))
    return cells.with_columns(base=base, time=np.where(closed, 1, start.each(cells, Rule.by_year)))


def _sample(cells: pl.DataFrame, settings: Recommending, variance: float | None) -> Sample:
    rate = cells["base"] * cells["time"]
    rate = rate if variance is None and rate.sum() else pl.ones(cells.height, eager=True)
    unit = float((cells["w_squared"] * rate).sum()) / float((cells["w_exposure"] * rate).sum())
    cells = cells.with_columns(
        a=(pl.col("w_actual") - pl.col("w_unexposed")) / (unit or 1),
        e=pl.col("w_exposure") / (unit or 1),
        e2=pl.col("w_squared") / (unit or 1) ** 2,
    )
    measuring = settings.measuring
    return Sample(cells, measuring.axes, measuring.select, variance)


def _candidate(table: Basis, start: Basis) -> Rates:
    """A standard table, moved to the base year of each cell's own rule by that rule's scale."""

    def at_base(rule: Rule, cells: pl.DataFrame) -> Floats:
        standard, ahead = table.rules[0], rule.projection
        if ahead is None or standard.grid.base_year is None:
            return table.find(cells, dated=False)
        cells = cells.with_columns(calendar_year=int(ahead.base_year))
        moved = replace(standard, projection=replace(ahead, base_year=standard.grid.base_year))
        return moved.rates(cells, dated=True) / replace(standard, projection=ahead).by_year(cells)

    return lambda cells: start.each(cells, at_base)


def _across_groups(groups: list[Group], settings: Recommending) -> list[Group]:
    samples = [group.graduated.sample for group in groups]
    years = sorted({year for sample in samples for year in sample["year"]})
    actual, expected = np.zeros((2, len(groups), len(years)))
    for row, sample in enumerate(samples):
        column = np.searchsorted(years, sample["year"])
        np.add.at(actual[row], column, sample["w_actual"] - sample["w_unexposed"])
        np.add.at(expected[row], column, sample["w_exposure"] * sample["base"] * sample["time"])
    if not actual.any() or (result := buhlmann_straub(actual, expected)) is None:
        raise refuse(
            f"{settings.credibility.place()}, studies.{settings.start.name}.credibility",
            "Bühlmann-Straub needs some events, in at least two groups and two plan years.",
            "add a column such as `sex` or a tier to `by`, or use limited_fluctuation.",
        )
    return [
        replace(group, weighing=Weighing(weight, group.weighing.events, None, result[1]))
        for group, weight in zip(groups, result[0], strict=True)
    ]


@dataclass(frozen=True)
class Model:
    """A study's fitted recommendation. Its methods take cells that have `base`, and give base-year
    rates."""

    settings: Recommending
    groups: Sequence[Group]
    aim: float = 1  # the factor that reaches the A/E aimed at
    support: Support | None = None
    evidence: Evidence | None = None
    change: Change | None = None  # where the simplest was taken
    repairs: Repairs | None = None
    healthy: Healthy | None = None
    kept: bool = False  # for want of evidence
    unrounded: bool = False

    def _by_sex(self, cells: pl.DataFrame, rates: Rates) -> Floats:
        start = self.settings.start
        return start.with_other_sex(rates(cells), cells, lambda its: rates(with_start(its, start)))

    def graduated(self, cells: pl.DataFrame) -> Floats:
        def rates(frame: pl.DataFrame) -> Floats:
            values = methods.current(frame).copy()
            for group in self.groups:
                if (mine := selected(frame, group.where)).any():
                    values[mine] = group.graduated.rates(frame.filter(mine))
            return values

        return self._by_sex(cells, rates)

    def weighed(self, cells: pl.DataFrame) -> Floats:
        base, judgment = methods.current(cells), self.settings.judgment
        if not self.settings.fitted:
            return base * (1 if judgment.multiply is None else judgment.multiply)
        if self.kept:
            return base.copy()
        ratio, weight = np.ones(cells.height), np.zeros(cells.height)
        for group in self.groups:
            mine, weighing = selected(cells, group.where), group.weighing
            weight[mine] = weighing.credibility if judgment.move is None else judgment.move
            if weighing.collective is not None and judgment.move is None:
                ratio[mine] = weighing.collective
        for where, reference in reversed(self.settings.references):
            ratio[selected(cells, where)] = reference
        if self.support and self.settings.tapers:
            support = self.support.weights(cells)
            weight, ratio = (
                weight * support,
                ratio if self.settings.references else 1 + (ratio - 1) * support,
            )
        return np.asarray(weight * self.graduated(cells) + (1 - weight) * ratio * base)

    def _judged(self, cells: pl.DataFrame) -> Floats:
        settings = self.settings
        judgment, subject = settings.judgment, settings.measuring.subject
        rates = self.weighed(cells) * self.aim
        if self.repairs and not self.kept:
            rates *= self.repairs.of(cells)
        if judgment.round and not self.kept:
            rates = np.floor(rates / judgment.round + 0.5 + 1e-9) * judgment.round
        elif settings.tidies and not self.kept and not self.unrounded:
            if subject.kind == "decrement":
                rates = np.minimum(rates, np.maximum(methods.current(cells), _ALL_BUT_CERTAIN))
            rates = as_printed(rates, subject)
        if self.healthy:
            floor = self.healthy.floor(settings.start, cells)
            rates = np.where(rates < floor * (1 - 1e-7), as_printed(floor, subject, up=True), rates)
        base = methods.current(cells)
        rates = np.where(np.isnan(base), np.nan, np.clip(rates, *subject.bounds))
        if subject.kind == "decrement":
            rates[base >= 1] = 1
        for override in judgment.override or ():
            rates[selected(cells, override.where)] = override.rate
        return rates

    def recommended(self, cells: pl.DataFrame) -> Floats:
        return self._by_sex(cells, self._judged)

    def dated(self, cells: pl.DataFrame) -> Floats:
        rates = self.recommended(cells) * cells["time"].to_numpy()
        return np.asarray(np.clip(rates, *self.settings.measuring.subject.bounds))


def aimed(model: Model, experience: pl.DataFrame) -> Model:
    """Scales the model's rates to the A/E that is aimed at, if any is. Rounding comes after, so it
    is left out while the factor is found."""
    settings = model.settings
    if not (target := settings.judgment.aim):
        return model
    every = weighted(experience, settings.measuring)
    cells = with_start(every.filter(pl.col("w_exposure") > 0), settings.start)
    actual = float(every["w_actual"].sum())
    smooth = replace(settings, judgment=settings.judgment.model_copy(update={"round": None}))
    factor = 1.0
    for _ in range(200 if actual else 0):  # more than once only if some rates are fixed or capped
        expected = cells["w_exposure"].to_numpy() @ replace(
            model, settings=smooth, aim=factor, unrounded=True
        ).dated(cells)
        if abs(expected * target - actual) <= 1e-10 * abs(actual):
            return replace(model, aim=factor)
        factor *= actual / target / expected if expected else 1
    raise refuse(
        f"{settings.judgment.place('aim')}, studies.{settings.start.name}.recommend.aim",
        f"no scaling of the rates gives an A/E of {target:.0%} on {actual:,.0f} actual.",
        "use `multiply`, or a table of your own.",
    )


def by_group(cells: pl.DataFrame, keys: Sequence[str]) -> list[tuple[Conditions, pl.DataFrame]]:
    cells = cells.filter(pl.col("sex").is_in(SEXES)) if "sex" in keys else cells
    labels = [pl.col(key).cast(pl.String).fill_null("").str.to_lowercase() for key in keys]
    parts = cells.group_by(labels or pl.lit(0)) if cells.height else ()
    return [
        (
            {
                k: (str(v).upper() if k == "sex" else str(v),)
                for k, v in zip(keys, values, strict=False)
            },
            mine,
        )
        for values, mine in sorted(parts, key=lambda pair: pair[0])
    ]


def _nearly_one_sex(cells: pl.DataFrame) -> bool:
    fewer = min(float(cells.filter(sex=sex)["exposure"].sum()) for sex in SEXES)
    return fewer < _FEW_OF_A_SEX * float(cells["exposure"].sum())


def free_cells(cells: pl.DataFrame, subject: Subject, rate: str = "base") -> pl.DataFrame:
    """The cells whose rates may change: all but those whose rate is a rule of the plan."""
    if subject.kind == "mean":
        return cells
    return cells.filter(pl.col(rate) > 0, (pl.col(rate) < 1) | (subject.kind != "decrement"))


def _as_graduated(change: Change, number: int, sample: Sample, measuring: Measuring) -> Graduated:
    subject = measuring.subject

    def rates(cells: pl.DataFrame) -> Floats:
        base, changed = (
            methods.current(cells),
            np.clip(change.rates(number, cells), *subject.bounds),
        )
        return np.where(fixed(base, Graduation(), measuring), base, changed)

    fit = Fit(describe_change(change, measuring), rates, change.freedom)
    free = replace(sample, cells=free_cells(sample.cells, subject))
    return Graduated(rates, partial(change.errors, number), (fit,), (), free)


def fit_model(cells: pl.DataFrame, settings: Recommending, like: Model | None = None) -> Model:
    """Graduates and weighs each group's experience. With `like`, each group keeps that model's
    method and smoothing, and only the fit is new."""
    measuring = settings.measuring
    variance = spread(cells) if measuring.subject.kind == "mean" else None
    every = weighted(cells, measuring)
    exposed = with_start(every.filter(pl.col("w_exposure") > 0), settings.start)
    keys = settings.groups
    if settings.takes_simplest and _nearly_one_sex(exposed):  # the change then carries to the other
        keys = [key for key in keys if key != "sex"]
    parts = by_group(exposed, keys)
    if variance is not None and np.isnan(variance):
        parts = []  # one member shows nothing of the spread
    support = None if like else Support.of(parts, measuring, settings.start)
    free, evidence, change = (
        [free_cells(settings.not_overridden(mine), measuring.subject) for _, mine in parts],
        None,
        None,
    )
    own_weight = settings.credibility.adapts and settings.judgment.move is None
    if settings.on_evidence and support and any(frame.height for frame in free):
        observed = Observed.of(free, measuring, pl.col("base") * pl.col("time"))
        spikes = spikes_of(settings.graduate[0], measuring)
        evidence = weigh_evidence(observed, spikes)
        if settings.takes_simplest:
            change = simplest_change(observed, evidence, spikes, support.bands, shrunk=own_weight)
    tables = {
        name: _candidate(table, settings.start) for name, table in settings.candidates.items()
    }
    settled = {str(group.where): group.graduated.settled for group in (like.groups if like else ())}
    groups = []
    for number, (where, mine) in enumerate(parts):
        sample = _sample(mine, settings, variance)
        if change and (variance is not None or mine["base"].to_numpy().any()):
            graduated = _as_graduated(change, number, sample, measuring)
            weighing = limited_fluctuation(graduated.sample, settings.credibility)
            weighing = Weighing(1, weighing.events) if own_weight else weighing
        else:
            graduated = graduate(
                sample, settled.get(str(where), settings.graduate), measuring, tables
            )
            weighing = weigh(graduated, settings.credibility)
        groups.append(Group(where, graduated, weighing, mine))
    if settings.credibility.method == "buhlmann_straub":
        groups = _across_groups(groups, settings)
    return aimed(Model(settings, groups, 1, support, evidence, change), cells)
