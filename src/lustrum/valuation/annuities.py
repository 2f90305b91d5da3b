"""What a pension of 1 a year is expected to pay in each year, in every form, and its value."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from lustrum.economics import cola
from lustrum.errors import refuse
from lustrum.formulas.nodes import Node
from lustrum.formulas.provisions import Increases, Provisions
from lustrum.tables.grid import SIZE, Floats, Integers
from lustrum.valuation.basis import FUTURE, Assumed, Index, Memo
from lustrum.valuation.cohorts import CohortInputs, Cohorts, depends_on
from lustrum.valuation.lives import Lives, survival

SPOUSE_RATES = {  # while the member lives, and after
    "beneficiary": ("beneficiary_mortality", "beneficiary_mortality"),
    "retiree": ("retiree_mortality", "retiree_mortality"),
    "both": ("retiree_mortality", "beneficiary_mortality"),
}
_KEPT_VALUES = 2000
_OF_TIME = frozenset({"inflation", "wage_growth", "interest", "cola", "time", "past", "year"})
_OF_AGE_AND_TIME = _OF_TIME | {"age", "years_retired"}
_NEGLIGIBLE = 1e-11  # of 1 a year


@dataclass(frozen=True)
class Contracts:
    """Pensions, or extras, that begin at `start` for someone who is alive then."""

    mortality: str
    lives: Lives
    start: Integers
    increases: Increases | None
    certain: Integers | int = 0  # years
    survivor: Floats | float = 0
    spouse_age: Integers | int = 0  # at time 0
    drop: Integers | int = 0  # years for which it is banked
    drop_interest: float = 0
    months: Integers | None = None  # how many more monthly payments are due at most, if any ends
    elapsed: Integers | int = 0  # the years for which it has been paid by `start`
    kind: str = "pension"  # or an extra's
    ages: tuple[int, int | None] = (0, None)  # from and until which an extra is paid

    def key(self) -> Hashable:
        terms = [getattr(self, term.name) for term in fields(self) if term.name != "lives"]
        values = [*terms, *vars(self.lives).values()]
        return tuple(v.tobytes() if isinstance(v, np.ndarray) else v for v in values)

    @property
    def with_spouse(self) -> bool:
        return self.kind == "spouse_annuity" or bool(np.any(self.survivor))


@dataclass(frozen=True)
class Payments:
    """What is paid at the start of each year and at its end. Arrays are by year from the start,
    then by contract."""

    start: Integers
    early: Floats
    late: Floats

    def value(self, discount: Floats) -> Floats:
        """Each contract's present value at its own start. `discount` may be by year alone."""
        summing = "kc,kc->c" if discount.ndim == 2 else "kc,k->c"
        return np.asarray(
            np.einsum(summing, self.early, discount[:-1])
            + np.einsum(summing, self.late, discount[1:])
        )

    def by_year(self, amounts: Floats) -> Floats:
        """The early and late payments in each year from time 0, for these amounts of pension."""
        paid = np.flatnonzero(amounts)
        starts, start = np.unique(self.start[paid], return_inverse=True)
        # Contracts that begin together are added first.
        adding = csc_array((amounts[paid], (start, paid)), (len(starts), len(amounts)))
        years = np.clip(starts[:, None] + np.arange(len(self.early)), 0, FUTURE - 1).ravel()
        return np.array(
            [
                np.bincount(years, (adding @ part.T).ravel(), FUTURE)
                for part in (self.early, self.late)
            ]
        )


# A pattern is for each 1 of: the benefit; what is already in a DROP account; what the COLA is on,
# times the member's share of it to a power from 1; or the people being paid, as the early part.
LEVEL, ACCOUNT, PEOPLE = 0, -1, -2
Patterns = dict[int, Payments]


def increases_of(provisions: Provisions, exit: str, assumed: Assumed) -> Increases | None:
    benefit, plan = provisions.benefit, provisions.scopes.rules.plan
    follows = benefit.cola and benefit.cola.share is not None
    if follows and "cola" in assumed and len(cola.formulas(plan)) > 1:
        raise refuse(
            f"{benefit.place('cola')}, cola",
            "the benefits follow inflation by different formulas, and one assumed `cola` "
            "cannot stand for them all.",
            "remove `assumptions.cola` and any `economics.cola.recommend`, so that each "
            "formula acts on `inflation`.",
        )
    return provisions.increases(exit, assumed_cola="cola" in assumed)


def drop_deposit(credit: float, late_share: float) -> float:
    """What a year's pension of 1 has added to a DROP account by the year's end."""
    return (1 - late_share) * credit + late_share


def _shares(months: Integers, late_share: float) -> tuple[Floats, Floats]:
    """The parts of a year's pension that are valued at its start and at its end, when it is paid
    for only the first `months`. Payment j, from 0, has j/12 of its weight at the end."""
    late = late_share * months * (months - 1) / (12 * 11)
    return np.asarray(months / 12 - late), np.asarray(late)


def _running(operation: np.ufunc, values: Floats) -> Floats:
    """Running sums or products down the years. It is several times quicker than numpy's own."""
    results = np.array(values, order="C")
    for year in range(1, len(results)):
        operation(results[year - 1], results[year], out=results[year])
    return results


def _added(increases: Increases, rates: Floats, paid: Floats) -> Iterator[Floats]:
    """What the increases have added to 1. For a share s of each rate, it is a polynomial in s,
    and these are its coefficients from the first power on."""
    if not increases.compound:
        yield _running(np.add, rates)
    elif not increases.prorated:
        yield _running(np.multiply, 1 + rates) - 1
    else:
        term = _running(np.add, rates)
        while True:
            yield term
            term = _running(np.add, rates * np.concatenate([term[:1] * 0, term[:-1]]))
            if (np.abs(term) * paid).max() < _NEGLIGIBLE:
                return


def _is_level(rate: Node, assumed: Assumed) -> bool:
    """Whether all that the formula reads of time is economic rates that are the same each year."""
    return all(
        name in assumed.economics and not assumed.in_formulas(name).calendar_years
        for name in rate.reads & _OF_TIME
    )


class Annuities:
    def __init__(self, cohorts: Cohorts, room: int) -> None:
        """`room` is the bytes of patterns that it may keep, for all the benefits together."""
        self.cohorts, self.setting, self.memo = cohorts, cohorts.setting, Memo()
        self._room = room
        self._kept: dict[tuple[Hashable, ...], tuple[Patterns, int]] = {}

    def reaching(self, assumed: Assumed, lives: Lives, since: Integers, until: Integers) -> Floats:
        """The chance that a deferred member lives from one time to the other."""
        name = "active_mortality" if "active_mortality" in assumed else "retiree_mortality"
        years = int((until - since).max(initial=0))
        rates = self.cohorts.mortality(assumed, name).ahead(lives, since, years, until)
        return np.asarray(survival(rates)[-1])

    def _increases(self, assumed: Assumed, contracts: Contracts, rate: Node, years: int) -> Floats:
        """A formula's rate by year from the start, then by contract. It is worked out once for
        the contracts that differ in nothing that it reads."""
        lives = contracts.lives
        rows = of_contract = np.arange(len(lives.age))
        elapsed = np.broadcast_to(contracts.elapsed, rows.shape)
        if rate.reads <= _OF_AGE_AND_TIME and len(rows):
            timed = not rate.reads.isdisjoint(_OF_TIME) and not _is_level(rate, assumed)
            keys = lives.age + contracts.start, contracts.start * timed, elapsed
            flat = np.ravel_multi_index([k - k.min() for k in keys], [np.ptp(k) + 1 for k in keys])
            _, rows, of_contract = np.unique(flat, return_index=True, return_inverse=True)
        year = np.arange(years)[:, None]
        time = contracts.start[rows] + year
        inputs = CohortInputs(self.cohorts, assumed, lives, rows, time - 1)
        inputs.inputs = {
            "age": 1.0 * lives.age[rows] + time,
            "years_retired": 1.0 * elapsed[rows] + year,
        }
        return np.asarray(np.broadcast_to(inputs(rate), time.shape).take(of_contract, axis=1))

    def cola_rates(self, assumed: Assumed, contracts: Contracts, paid: Floats) -> Floats:
        """The increase as each year begins, for as many years as `paid` has."""
        year, terms = np.arange(len(paid))[:, None], contracts.increases
        if terms is None:
            return np.zeros(paid.shape)
        due = (year > (0 if terms.in_drop else contracts.drop)) & (paid > 0)
        rates = np.where(due, self._increases(assumed, contracts, terms.rate.node, len(paid)), 0)
        if not (rates.min(initial=0) >= -0.5 and rates.max(initial=0) <= 0.5):
            years, row = np.argwhere(~(np.abs(rates) <= 0.5))[0]
            rate, age = rates[years, row], contracts.lives.age[row] + contracts.start[row] + years
            raise refuse(
                terms.rate.place,
                f"the increase at age {age} is {'undefined' if np.isnan(rate) else f'{rate:.0%}'}.",
                "rates are fractions, and need a value at every age.",
            )
        return rates

    def _spouse_rates(
        self, assumed: Assumed, contracts: Contracts, rows: Integers, years: int
    ) -> list[Floats]:
        spouses = contracts.lives.spouses(contracts.lives.age * 0 + contracts.spouse_age)[rows]
        names = SPOUSE_RATES[self.setting.valuation.spouse_mortality]
        rates = {
            name: self.cohorts.mortality(assumed, name).ahead(spouses, contracts.start[rows], years)
            for name in set(names)
        }
        return [rates[name] for name in names]

    def _widowed(self, assumed: Assumed, contracts: Contracts, alive: Floats) -> Floats:
        """The chance, by year and contract, that the member has died and the spouse lives."""
        rows = np.flatnonzero(np.broadcast_to(contracts.survivor, contracts.start.shape))
        every = len(rows) == alive.shape[1]
        own = alive if every else alive[:, rows]
        before, after = self._spouse_rates(assumed, contracts, rows, len(alive) - 1)
        newly, living = (own[:-1] - own[1:]) * survival(before)[1:], 1 - after
        chances = np.zeros(own.shape)
        for year in range(len(newly)):
            chances[year + 1] = chances[year] * living[year] + newly[year]
        if every:
            return chances
        widowed = np.zeros(alive.shape)
        widowed[:, rows] = chances
        return widowed

    def _living(self, assumed: Assumed, contracts: Contracts) -> tuple[Floats, Floats | None]:
        """The chances that the member is paid, and that a survivor is, until nobody is."""
        lives, start = contracts.lives, contracts.start
        spouse_age = np.where(contracts.survivor, contracts.spouse_age, lives.age)
        youngest = int((np.minimum(lives.age, spouse_age) + start).min())
        least = max(int(np.max(contracts.certain)), int(np.max(contracts.drop)), 1)
        span = max(SIZE - max(youngest, 0), least)
        mortality = self.cohorts.mortality(assumed, contracts.mortality)
        alive = survival(mortality.ahead(lives, start, span))
        if contracts.kind == "spouse_annuity":
            alive *= survival(
                self._spouse_rates(assumed, contracts, np.arange(len(start)), span)[0]
            )
        widowed = self._widowed(assumed, contracts, alive) if np.any(contracts.survivor) else None
        anyone = alive.any(axis=1) if widowed is None else (alive + widowed).any(axis=1)
        years = slice(max(int(anyone.sum()), least) + 1)
        return alive[years], None if widowed is None else widowed[years]

    def _build(self, assumed: Assumed, contracts: Contracts) -> Patterns:
        alive, widowed = self._living(assumed, contracts)
        start, late_share, dying = contracts.start, self.setting.late_share, alive[:-1] - alive[1:]
        year = np.arange(len(dying))[:, None]
        banked, certain = year < contracts.drop, year < contracts.certain
        months = np.array(12)
        if contracts.months is not None:
            months = np.clip(contracts.months - 12 * year, 0, 12)
        first, last = _shares(months, late_share)

        def living(survivor: Floats | float) -> Floats:
            return alive if widowed is None else alive + survivor * widowed

        def level(survivor: Floats | float) -> tuple[Floats, Floats]:
            paid = living(survivor)
            early, late = paid[:-1], paid[1:]
            if certain.any():
                early, late = np.where(certain, 1, early), np.where(certain, 1, late)
            if banked.any():
                early, late = early - alive[:-1] * banked, late - alive[1:] * banked
            if contracts.kind == "pension":
                return early * first, late * last
            age = contracts.lives.age + start + year
            due = (age >= contracts.ages[0]) & (age < (contracts.ages[1] or np.inf))
            if contracts.kind == "at_death":
                return early * 0, dying * due * months / 12
            return early * first * due, late * last * due

        banking = contracts.kind == "pension" and bool(banked.any())
        # The account is paid at the end of the year of death, or of the DROP's last year.
        last_banked = year == np.asarray(contracts.drop) - 1
        leaving = np.where(last_banked, alive[:-1], dying) * banked if banking else dying
        growth = (1 + contracts.drop_interest) ** year

        def paying(amount: Floats | None, early: Floats, late: Floats) -> Payments:
            if amount is not None:
                early, late = early * amount, late * amount
            if banking:
                yearly = banked if amount is None else banked * amount
                deposits = np.cumsum(yearly / growth, axis=0) * growth
                deposits *= drop_deposit(1 + contracts.drop_interest, late_share)
                late = late + leaving * deposits - dying * yearly * late_share  # none once dead
            return Payments(start, early, late)

        shares, none = level(contracts.survivor), np.broadcast_to(0.0, dying.shape)
        patterns, people = {LEVEL: paying(None, *shares)}, living(1)[:-1]
        if contracts.kind == "pension":
            still_paid = people if contracts.months is None else people * (months > 0)
            patterns[PEOPLE] = Payments(start, still_paid, none)
        if banking:
            patterns[ACCOUNT] = Payments(
                start, none, leaving * growth * (1 + contracts.drop_interest)
            )
        if terms := contracts.increases:
            paid = people + certain if certain.any() else people
            shares = shares if terms.survivor is None or widowed is None else level(terms.survivor)
            added = _added(terms, self.cola_rates(assumed, contracts, paid), paid)
            patterns |= {
                power: paying(coefficient, *shares) for power, coefficient in enumerate(added, 1)
            }
        return patterns

    def _patterns(
        self, assumed: Assumed, contracts: Contracts, key: tuple[Hashable, ...]
    ) -> Patterns:
        if key in self._kept:
            return self._kept[key][0]
        patterns = self._build(assumed, contracts)
        size = 2 * len(patterns) * patterns[LEVEL].early.nbytes
        # Blocks are valued in turn, so dropping the oldest would drop each just before its use.
        # Only the same contracts' make room, but for the latest.
        stale = [kept_key for kept_key in self._kept if kept_key[0] == key[0]][:-1]
        for stale_key in stale:
            del self._kept[stale_key]
        if size + sum(size for _, size in self._kept.values()) <= self._room:
            self._kept[key] = patterns, size
        return patterns

    def priced(self, assumed: Assumed, contracts: Contracts) -> "Priced":
        spouse = SPOUSE_RATES[self.setting.valuation.spouse_mortality] * contracts.with_spouse
        rises = contracts.increases and depends_on(contracts.increases.rate.node, assumed)
        key = contracts.key(), assumed.identity(contracts.mortality, *spouse), rises
        path = assumed.interest(in_payment=True)
        return Priced(
            lambda: self._patterns(assumed, contracts, key),
            self.setting.index(path),
            lambda compute: self.memo.get("values", (key, repr(path)), compute, _KEPT_VALUES),
        )


class _Known(NamedTuple):
    """What is remembered of each pattern, by contract."""

    values: dict[int, Floats]
    first_years: Patterns


@dataclass
class Priced:
    """Contracts' patterns of payment and their values. Patterns are large, so they are built only
    when they, or values not yet known, are needed."""

    build: Callable[[], Patterns]
    interest: Index
    remembered: Callable[[Callable[[], _Known]], _Known]

    @cached_property
    def patterns(self) -> Patterns:
        return self.build()

    def _work_out(self) -> _Known:
        level, interest = self.patterns[LEVEL], self.interest
        starts, start = np.unique(level.start, return_inverse=True)
        discount = interest[starts] / interest[starts + np.arange(len(level.early) + 1)[:, None]]
        flat = np.allclose(discount, discount[:, :1], rtol=1e-13, atol=0)
        discount = discount[:, 0] if flat else discount.take(start, axis=1)
        paid = {k: payments for k, payments in self.patterns.items() if k != PEOPLE}
        return _Known(
            {k: payments.value(discount) for k, payments in paid.items()},
            {k: Payments(p.start, p.early[:1].copy(), p.late[:1].copy()) for k, p in paid.items()},
        )

    @cached_property
    def _known(self) -> _Known:
        return self.remembered(self._work_out)

    @property
    def values(self) -> dict[int, Floats]:
        return self._known.values

    @property
    def first_years(self) -> Patterns:
        """The patterns, cut off after each contract's first year."""
        return self._known.first_years
