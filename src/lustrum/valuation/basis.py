"""A whole set of assumptions, and what is fixed while they vary."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Any, TypeVar

import numpy as np
import polars as pl

from lustrum.formulas.vocabulary import Vocabulary
from lustrum.study.funding import Valuation
from lustrum.study.plan import Conventions, Plan
from lustrum.study.values import RatePath
from lustrum.tables.basis import Basis
from lustrum.tables.grid import Floats, Integers

T = TypeVar("T")
CREDITED = "credited_interest"
PAST, FUTURE = 150, 320  # years either side of the valuation date that any benefit could touch


@dataclass(frozen=True)
class Assumed:
    rates: Mapping[str, Basis]
    economics: Mapping[str, RatePath]

    def __contains__(self, name: str) -> bool:
        return name in self.rates or name in self.economics

    def taking(self, name: str, other: "Assumed") -> "Assumed":
        """These assumptions, with one of them from another set."""
        if name in other.rates:
            return replace(self, rates={**self.rates, name: other.rates[name]})
        return replace(self, economics={**self.economics, name: other.economics[name]})

    def with_all(self, other: "Assumed") -> "Assumed":
        rates = {**self.rates, **other.rates}
        if "salary_increase" in other.rates:  # a merit scale would otherwise go on being read
            rates.pop("merit_increase", None)
        return Assumed(rates, {**self.economics, **other.economics})

    def shifted(self, change: float) -> "Assumed":
        """These assumptions with every discount rate, in every year, moved by the same amount."""
        moved = {
            name: RatePath.model_construct(
                ultimate=path.ultimate + change,
                calendar_years={year: rate + change for year, rate in path.calendar_years.items()},
            )
            for name, path in self.economics.items()
            if name.startswith("interest")
        }
        return self.with_all(Assumed({}, moved))

    def at_interest(self, rate: float) -> "Assumed":
        """These assumptions with one flat discount rate, before and after retirement."""
        fixed = self.with_benefits_fixed().economics
        others = {k: v for k, v in fixed.items() if not k.startswith("interest")}
        return replace(self, economics={**others, "interest": RatePath(ultimate=rate)})

    def with_benefits_fixed(self) -> "Assumed":
        """These assumptions, with formulas going on reading today's `interest` whatever the
        discount rate becomes."""
        return self.with_all(Assumed({}, {CREDITED: self.in_formulas("interest")}))

    def in_formulas(self, name: str) -> RatePath:
        credited = self.economics.get(CREDITED) if name == "interest" else None
        return credited or self.economics[name]

    def interest(self, *, in_payment: bool) -> RatePath:
        usual = self.economics["interest"]
        return self.economics.get("interest_after_retirement", usual) if in_payment else usual

    def identity(self, *names: str) -> tuple[Hashable, ...]:
        """A key that is equal for two sets that share these assumptions, so that work on them is
        shared too."""
        return tuple(
            Same(self.rates[name]) if name in self.rates else repr(self.economics.get(name))
            for name in names
        )

    def whole_identity(self) -> Hashable:
        names = sorted([*self.rates, *self.economics])
        return *names, *self.identity(*names)


class Same:
    """Compares by identity, and holds its object so that the identity is not reused."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Same) and other.value is self.value


@dataclass(frozen=True)
class Amended:
    """The plan that an amendment changes, which still holds for the past."""

    plan: Plan
    vocabulary: Vocabulary
    future_only: bool  # whether the pension for past service stays too


@dataclass(frozen=True)
class Setting:
    """What stays fixed while the assumptions vary. Time 0 is the day after the snapshot, and year t
    runs from time t to t + 1."""

    snapshot: date
    plan: Plan
    conventions: Conventions
    valuation: Valuation
    groups: tuple[str, ...]  # the added columns that any assumption or provision depends on
    price_year: int | None = None  # the year whose dollars caps are stated in, if not this one
    counts: bool = False  # whether a column `count` is Lustrum's, and not the plan's own
    end_dates: bool = False  # the same, for `benefit_end_date`
    vocabulary: Vocabulary = field(default_factory=Vocabulary)
    amended: Amended | None = None

    @property
    def load(self) -> float:
        """What each 1 of benefit costs, with expenses."""
        return 1 + self.valuation.expenses

    def pay_discount(self, assumed: Assumed, time: Integers | int) -> Floats:
        """What 1 of a year's pay is worth as that year begins."""
        rates = self.yearly(assumed.interest(in_payment=False)).take(time + PAST, mode="clip")
        return np.asarray((1 + rates) ** (-0.5 * (self.valuation.pay_timing == "middle")))

    @property
    def day(self) -> date:
        return self.snapshot + timedelta(days=1)

    @property
    def late_share(self) -> float:
        return self.conventions.late_share

    def years_later(self, years: int) -> "Setting":
        later = self.snapshot.replace(year=self.snapshot.year + years)
        return replace(self, snapshot=later, price_year=self.price_year or self.day.year)

    def dated(self, cells: pl.DataFrame, time: pl.Expr) -> pl.DataFrame:
        return cells.with_columns(
            calendar_year=time + self.day.year,
            year=time + self.snapshot.year + 1,
            projection_year=time + 1 + self.day.year - (self.price_year or self.day.year),
        )

    def yearly(self, path: RatePath) -> Floats:
        """The rate for each year from -PAST."""
        rates = np.full(PAST + FUTURE, float(path.ultimate))
        for year, rate in path.calendar_years.items():
            if 0 <= (place := year - self.day.year + PAST) < len(rates):
                rates[place] = rate
        return rates

    def index(self, path: RatePath) -> "Index":
        return Index.of(self.yearly(path))


@dataclass(frozen=True)
class Index:
    """What 1 at time 0 grows to."""

    values: Floats

    @classmethod
    def of(cls, rates: Floats) -> "Index":
        """Builds the index from the rate for each year from -PAST. An undefined rate spoils only
        what lies beyond it."""
        past = np.cumprod(1 / (1 + rates[:PAST][::-1]))[::-1]
        return cls(np.concatenate([past, [1], np.cumprod(1 + rates[PAST:])]))

    def __getitem__(self, time: Integers | int) -> Floats:
        return np.asarray(self.values.take(time + PAST, mode="clip"))


@dataclass
class Memo:
    """Remembers the last few results of each kind, which is all that a run of scenarios reuses."""

    kept: dict[Hashable, dict[Hashable, Any]] = field(default_factory=dict)

    def has(self, kind: Hashable, key: Hashable) -> bool:
        return key in self.kept.get(kind, ())

    @property
    def nbytes(self) -> int:
        """The size of the arrays that it keeps."""
        values = (value for known in self.kept.values() for value in known.values())
        return sum(getattr(value, "nbytes", 0) for value in values)

    def get(self, kind: Hashable, key: Hashable, compute: Callable[[], T], most: int = 3) -> T:
        known = self.kept.setdefault(kind, {})
        value: T = known.pop(key) if key in known else compute()
        known[key] = value
        if len(known) > most:
            del known[next(iter(known))]
        return value
