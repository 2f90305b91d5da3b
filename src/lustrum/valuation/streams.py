"""When each of an active's possible claims begins, how it is paid, and what 1 of it is worth."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lustrum.errors import refuse
from lustrum.study.benefits import Benefit
from lustrum.tables.grid import Floats, Integers
from lustrum.valuation.amounts import covered
from lustrum.valuation.annuities import Annuities, Contracts, Patterns, Payments
from lustrum.valuation.basis import FUTURE, Assumed, Memo
from lustrum.valuation.careers import Careers
from lustrum.valuation.claims import Claim, Claims, Terms, early_factors


@dataclass(frozen=True)
class Stream:
    """One claim's exits at one end of the year. Arrays list only the exits that can happen."""

    claim: Claim
    career: Integers
    year: Integers  # since entry
    shift: int  # 1 for an exit at the year's end
    start: Integers  # the time at which payment begins
    heads: Floats  # the chance of the exit and of living to the start
    weight: Floats  # that, times what multiplies the amount
    patterns: Patterns | None
    contract: Integers

    def parts(self, benefit: Benefit) -> Iterator[tuple[str, Payments | None]]:
        # At a year's end, a multiple of pay is still of that year's.
        amount = "last pay" if self.claim.amount == "pay" and self.shift else self.claim.amount
        yield amount, self.patterns.pension if self.patterns else None
        if self.patterns and self.patterns.increases:
            yield covered(benefit, self.claim.amount), self.patterns.increases

    def by_year(self, payments: Payments | None, amounts: Floats) -> Floats:
        """The early and late payments in each year, for these amounts at each exit."""
        if payments:
            by_contract = np.bincount(self.contract, amounts, len(payments.start))
            return payments.by_year(by_contract.astype(float))
        paid = np.zeros((2, FUTURE))  # a lump sum belongs to the year of the exit
        paid[self.shift] = np.bincount(np.maximum(self.start - self.shift, 0), amounts, FUTURE)
        return paid


def _distinct(life: Integers, time: Integers) -> tuple[Integers, Integers, Integers]:
    """The distinct pairs of cohort and time, and each row's place among them, without a sort."""
    first, span = int(time.min()), int(np.ptp(time)) + 1
    keys = life * span + time - first
    used = np.bincount(keys) > 0
    lives, times = np.divmod(np.flatnonzero(used), span)
    return lives, times + first, (np.cumsum(used) - 1)[keys]


class Streams:
    def __init__(self, careers: Careers, benefit: Benefit, annuities: Annuities) -> None:
        self.careers, self.benefit, self.annuities = careers, benefit, annuities
        self.setting, self.memo = annuities.setting, Memo()

    def _patterns(
        self, assumed: Assumed, terms: Terms, life: Integers, start: Integers
    ) -> tuple[Patterns, Integers]:
        """One contract for each cohort and start, however many careers share it."""
        lives, starts, contract = _distinct(life, start)

        def build() -> Patterns:
            own = self.careers.lives[lives]
            spouse = own.spouse_ages(terms.gap)
            paid = own.spouses(spouse) if terms.to_spouse else own
            contracts = Contracts(
                terms.mortality,
                paid,
                starts,
                terms.certain,
                terms.survivor,
                spouse,
                terms.drop,
            )
            return self.annuities.patterns(assumed, self.benefit, contracts)

        depends = self.annuities.depends_on(assumed, terms.mortality, survivor=bool(terms.survivor))
        key = depends, lives.tobytes(), starts.tobytes()
        return self.memo.get(str(terms), key, build, 4), contract

    def _deferral(
        self, assumed: Assumed, life: Integers, time: Integers
    ) -> tuple[Integers, Floats]:
        lives = self.careers.lives
        if self.benefit.deferred_age is None:
            fix = "add `deferred_age`, the age at which it begins."
            raise refuse(
                f"{self.benefit.place()}, plan.benefits",
                "a vested leaver has a deferred benefit.",
                fix,
            )
        begins = self.benefit.deferred_age - lives.age
        cohort, since, place = _distinct(life, time)
        alive = self.annuities.reaching(assumed, lives[cohort], since, begins[cohort])
        return np.maximum(time, begins[life]), alive[place]

    def _streams(self, assumed: Assumed) -> Iterator[Stream]:
        careers, benefit = self.careers, self.benefit
        shifts = (0, 1) if self.setting.valuation.exits == "middle" else (0,)
        for claim in Claims(careers, assumed, benefit, careers.exits(assumed)):
            career, year = np.nonzero(claim.chance)
            chance, life = claim.chance[career, year] / len(shifts), careers.life[career]
            times = np.concatenate([year - careers.now[career] + shift for shift in shifts])
            lives, alive = np.tile(life, len(shifts)), np.ones(len(times))
            factors = np.full(len(times), float(claim.factor))
            if claim.reduced:
                early = early_factors(benefit, (careers.lives.age[lives] + times).astype(float))
                factors *= np.where(np.tile(careers.reduced[career, year], len(shifts)), early, 1)
                if np.isnan(factors).any():
                    cause = "a member may retire before the first age in `factors`."
                    raise refuse(f"{benefit.place('early')}, early", cause, "add the earlier ages.")
            if claim.terms and claim.terms.deferred:
                times, alive = self._deferral(assumed, lives, times)
            patterns, contract = (
                self._patterns(assumed, claim.terms, lives, times) if claim.terms else (None, times)
            )
            for shift in shifts:
                own = slice(shift * len(career), (shift + 1) * len(career))
                heads = chance * alive[own]
                yield Stream(
                    claim,
                    career,
                    year,
                    shift,
                    times[own],
                    heads,
                    heads * factors[own],
                    patterns,
                    contract[own],
                )

    def valued(self, assumed: Assumed) -> Iterator[tuple[Stream, str, Payments | None, Floats]]:
        """Each stream's parts, with the value at time 0 of 1 of the amount."""
        before, after = (
            self.setting.index(assumed.interest(in_payment=paid)) for paid in (False, True)
        )
        values: dict[int, tuple[Payments, Floats]] = {}
        for stream in self._streams(assumed):
            for name, payments in stream.parts(self.benefit):
                worth = stream.weight / before[stream.start]
                if payments:
                    if id(payments) not in values:
                        values[id(payments)] = payments, payments.value(after)
                    worth *= values[id(payments)][1][stream.contract]
                yield stream, name, payments, worth
