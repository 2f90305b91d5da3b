"""Actives who share their rates, and those rates for each year of the career."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from lustrum.experience.period import with_eligibility, with_years_to_retirement
from lustrum.tables.basis import Basis
from lustrum.tables.grid import Flags, Floats, Integers
from lustrum.valuation.basis import Assumed, Memo, Same, Setting
from lustrum.valuation.cohorts import Cohorts
from lustrum.valuation.lives import Lives, numbered

DECREMENTS = {
    "retirement": "retirement",
    "termination": "termination",
    "disability": "disability",
    "death": "active_mortality",
}
SHARE = "_share"  # of a year's service that a year earns
_KEYS = ["_years", "_group", "sex", "_age", "_service", "_rate_age", "_rate_service", "_entrant"]
_KEYS += ["_now", "_partial", SHARE, "_past_share", "_part_time_service"]
_EARLIEST_ENTRY = 18  # the age that a part-timer's past is not stretched beyond
YEARS_SINCE_ENTRY = pl.min_horizontal(
    pl.col("service") / pl.col(SHARE),
    pl.max_horizontal(pl.col("_age") - _EARLIEST_ENTRY, "service"),
)
Cause = tuple[str, str | None]  # a decrement, and its type


@dataclass(frozen=True)
class Exits:
    """Chances by career and year, given that the member is active as the year begins."""

    rates: dict[Cause, Floats]
    leaving: Floats
    from_entry: Floats  # the chance of being active as each year begins
    from_earlier: Floats  # from a year before that, for those with a fraction of a year's service
    from_now: Floats

    @cached_property
    def reached(self) -> Flags:
        return (self.from_entry > 0) | (self.from_earlier > 0) | (self.from_now > 0)

    @property
    def nbytes(self) -> int:
        chances = self.leaving, self.from_entry, self.from_earlier, self.from_now
        return sum(array.nbytes for array in (*chances, *self.rates.values()))


def with_entry(members: pl.DataFrame, setting: Setting) -> pl.DataFrame:
    """Adds when each member entered, and the service that each year earns."""
    service, share, since = pl.col("service"), pl.col(SHARE), YEARS_SINCE_ENTRY
    if exact := setting.valuation.entry == "exact":
        whole_years = (since + 1e-9).floor()
    else:
        whole_years = (
            since + setting.conventions.months_added(mortality=True)[1] / 12 + 1e-9
        ).floor()
    fraction = (
        pl.when(exact & (since - whole_years > 1e-9)).then(since - whole_years).otherwise(0.0)
    )
    now = whole_years.cast(pl.Int64) + int(exact)
    return members.with_columns(
        _now=now,
        _years=now + (setting.valuation.retire_by - pl.col("_rate_age")).clip(0) + 1,
        _fraction=fraction,
        _partial=fraction > 0,
        _past_share=pl.when(since > 0).then(service / since).otherwise(share),
        _part_time_service=pl.when(share != 1).then(service),
        _entrant=service < setting.valuation.entrant_years,
    )


def _dependent(rates: dict[Cause, Floats], independent: dict[Cause, Flags]) -> dict[Cause, Floats]:
    """Converts independent rates, which share their joint chance by force. Then it holds the total
    of all rates within 1."""
    if any(flags.any() for flags in independent.values()):
        forces = {c: -np.log1p(-np.minimum(rates[c], 1 - 1e-16)) * independent[c] for c in rates}
        certain = {c: (rates[c] >= 1) & independent[c] for c in rates}
        sure = np.sum(list(certain.values()), axis=0)
        total = np.sum(list(forces.values()), axis=0)
        others = np.minimum(np.sum([rates[c] * ~independent[c] for c in rates], axis=0), 1)
        per_force = np.divide(
            -np.expm1(-total) * (1 - others / 2), total, out=np.zeros_like(total), where=total > 0
        )
        rates = {
            c: np.where(
                independent[c],
                np.where(
                    sure, certain[c] * (1 - others) / np.maximum(sure, 1), forces[c] * per_force
                ),
                rate,
            )
            for c, rate in rates.items()
        }
    held: dict[Cause, Floats] = {}
    room = np.ones(1)
    for decrement in reversed(DECREMENTS):  # so that a forced retirement takes what is left
        of_decrement = {cause: rate for cause, rate in rates.items() if cause[0] == decrement}
        wanted = sum(of_decrement.values(), np.zeros(1))
        share = np.divide(
            room, wanted, out=np.ones(np.broadcast(room, wanted).shape), where=wanted > room
        )
        held |= {cause: rate * share for cause, rate in of_decrement.items()}
        room = np.maximum(room - wanted, 0)
    return {cause: held[cause] for cause in rates}


def distinct_careers(members: pl.DataFrame, shared: Sequence[str]) -> tuple[pl.DataFrame, Integers]:
    """A row for each career, with the index of one member who has it, and each member's career."""
    cells, career = numbered(members, list(dict.fromkeys([*_KEYS, *shared])))
    examples = np.empty(cells.height, dtype=np.int64)
    examples[career[::-1]] = members["_index"].to_numpy()[::-1]
    return cells.with_columns(_example=examples), career


class Careers:
    """The distinct careers of some actives, with their rates in each year.

    Arrays are by career, then by year since entry, and one more column holds the final exit. Under
    exact entry the first column is the year before entry at whole years.
    """

    def __init__(self, cells: pl.DataFrame, cohorts: Cohorts) -> None:
        self.cohorts, self.setting, self.memo = cohorts, cohorts.setting, Memo()
        self.cells, setting = cells, self.setting
        self.now: Integers = cells["_now"].to_numpy().astype(np.int64)
        self.years: Integers = cells["_years"].to_numpy().astype(np.int64)
        self.partial: Flags = cells["_partial"].to_numpy()
        self.entrant: Flags = cells["_entrant"].to_numpy()
        self.entry = int(setting.valuation.entry == "exact")  # its column
        self.column = np.arange(self.years.max() + 1)
        self.time: Integers = self.column - self.now[:, None]
        self.inside: Flags = self.column < self.years[:, None]
        lives, self.life = numbered(cells, ["_group", "sex", "_age"])
        self.lives = Lives.of(lives, setting)
        shares = (self._each(name) for name in ("_past_share", SHARE))
        self.earned = np.where(self.time < 0, *shares) * self.time.astype(
            float
        )  # service, since time 0
        self.whole_service = self._whole_years("_service", mortality=True)
        self.read_service = self._whole_years("_rate_service", mortality=False)
        self.read_age: Integers = self._each("_rate_age") + self.time
        career = np.nonzero(self.inside)[0]
        rows = cells.select("sex", "_age")[career].with_columns(
            *cohorts.groups[cells["_group"]][career],
            _time=self.time[self.inside],
            _service=self.whole_service[self.inside].astype(np.int64),
            age=self.read_age[self.inside],
            service=self.read_service[self.inside].astype(np.int64),
        )
        self.rows = with_eligibility(
            setting.dated(rows, pl.col("_time")), setting.plan.retirement or ()
        )
        self.eligible = self._spread(self.rows["eligible"].to_numpy()) > 0
        self.reduced = self._spread(self.rows["reduced"].to_numpy()) > 0

    def _each(self, name: str) -> NDArray[Any]:
        return self.cells[name].to_numpy()[:, None]

    def _whole_years(self, name: str, *, mortality: bool) -> Floats:
        added = self.setting.conventions.months_added(mortality=mortality)[1] / 12
        exact = self._each("_part_time_service") + added
        service = np.where(np.isnan(exact), self._each(name), exact) + self.earned
        return np.asarray(np.maximum(np.floor(service + 1e-9), 0))

    def example(self, career: int) -> int:
        """The index of one member who has this career."""
        return int(self.cells["_example"][int(career)])

    @property
    def nbytes(self) -> int:
        own = sum(getattr(value, "nbytes", 0) for value in vars(self).values())
        return own + int(self.rows.estimated_size())

    def _spread(self, values: Floats) -> Floats:
        grid = np.zeros(self.inside.shape)
        grid[self.inside] = values
        return grid

    def _rows(self, basis: Basis, fixed: dict[str, object]) -> pl.DataFrame:
        rows = self.rows.with_columns(**{key: pl.lit(value) for key, value in fixed.items()})
        if "mortality" in basis.name:  # always read on the first day
            rows = rows.with_columns(age=pl.col("_age") + pl.col("_time"), service="_service")
            rows = with_years_to_retirement(rows, self.setting.plan.retirement or ())
        return rows

    def found(self, basis: Basis, **fixed: object) -> Floats:
        """The assumption's rates by career and year, with NaN where it has none."""

        def find() -> Floats:
            rates = self._spread(basis.find(self._rows(basis, fixed)))
            rates[:, 0] = np.where(np.isnan(rates[:, 0]), rates[:, self.entry], rates[:, 0])
            return rates

        return self.memo.get(basis.name, (Same(basis), *fixed.items()), find, 4)

    def _raises(self, assumed: Assumed) -> Basis:
        return assumed.rates.get("merit_increase") or assumed.rates["salary_increase"]

    def _last_raise(self) -> Flags:
        """The year whose raise turns last year's pay into this year's."""
        served = (self.now > self.entry) | self.partial
        return np.asarray(self.column == (self.now - served)[:, None])

    def pay_scale(self, assumed: Assumed, pay: str) -> Floats:
        """Each year's pay, for 1 of the census's. Where the scale has no rate there is no raise."""
        growth = 1 + np.nan_to_num(self.found(self._raises(assumed), pay=pay))
        if "merit_increase" in assumed:
            wages = self.setting.index(assumed.economics["wage_growth"])
            growth *= wages[self.time + 1] / wages[self.time]
        scale = np.cumprod(growth, axis=1) / growth
        scale /= np.take_along_axis(scale, self.now[:, None], axis=1)
        if self.setting.valuation.salary == "last_year":
            scale *= growth[self._last_raise()][:, None]
        return np.asarray(scale)

    def require_raises(self, assumed: Assumed, pay: str) -> None:
        later = np.roll(self.exits(assumed).reached, -1, axis=1) & self.inside
        served = (self.column >= self.entry) | self.partial[:, None]
        needed = (later | (self.time < 0)) & served
        if self.setting.valuation.salary == "last_year":
            needed |= self._last_raise()
        self.rates(self._raises(assumed), needed, pay=pay)

    def rates(self, basis: Basis, needed: Flags, **fixed: object) -> Floats:
        rates = self.found(basis, **fixed)
        if (lacking := np.isnan(rates) & needed).any():
            basis.rates(self._rows(basis, fixed).filter(lacking[self.inside]))
        return np.where(needed, rates, 0)

    def parts(self, basis: Basis) -> Mapping[str | None, Basis]:
        def split() -> dict[str | None, Basis]:
            return dict(basis.types().items()) or {None: basis}

        return self.memo.get(f"types of {basis.name}", Same(basis), split)

    def _independent(self, basis: Basis) -> Flags:
        kinds = {rule.kind for rule in basis.rules}
        if len(kinds) == 1:
            return np.array(kinds == {"independent"})
        flags = basis.each(
            self._rows(basis, {}),
            lambda rule, cells: np.full(cells.height, rule.kind == "independent", dtype=float),
        )
        return self._spread(flags) >= 0.5

    def exits(self, assumed: Assumed) -> Exits:
        return self.memo.get(
            "exits", assumed.identity(*DECREMENTS.values()), lambda: self._exits(assumed), 2
        )

    def _exits(self, assumed: Assumed) -> Exits:
        exposed = {"retirement": self.eligible, "termination": self.inside & ~self.eligible}
        last = self.column == self.years[:, None] - 1
        bases = {
            (decrement, type): basis
            for decrement, name in DECREMENTS.items()
            if name in assumed
            for type, basis in self.parts(assumed.rates[name]).items()
        }
        rates: dict[Cause, Floats] = {
            ("retirement", None): np.zeros(last.shape),
            ("termination", None): np.zeros(last.shape),
        }
        independent = dict.fromkeys(rates, np.array(False))
        for cause, basis in bases.items():
            at_risk = exposed.get(cause[0], self.inside)
            rates[cause] = np.nan_to_num(self.found(basis)) * at_risk
            independent[cause] = self._independent(basis)
        rates = _dependent(rates, independent)
        staying = 1 - np.sum(list(rates.values()), axis=0)
        for decrement, at_risk in exposed.items():
            rates[decrement, None] = rates[decrement, None] + staying * last * at_risk
        staying = np.where(last | (staying < 1e-14), 0, staying)

        def reach(begun: Flags) -> Floats:
            stay = np.where(begun, staying, 1)[:, :-1]
            chances = np.concatenate([np.ones((len(stay), 1)), np.cumprod(stay, axis=1)], axis=1)
            return np.asarray(chances * begun)

        starts = self.column >= self.entry, self.partial[:, None], self.time >= 0
        exits = Exits(rates, 1 - staying, *map(reach, starts))
        for (decrement, _), basis in bases.items():
            self.rates(
                basis,
                exits.reached
                & exposed.get(decrement, self.inside)
                & ~(last & (decrement in exposed)),
            )
        return exits
