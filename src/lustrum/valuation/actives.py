"""Values the actives under one benefit.

A value is a sum over exits of the member's own amount times a weight that the whole career shares.
Amounts are summed by career once, so a basis that changes nothing that their formulas read is
priced without going back to the members.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
import polars as pl

from lustrum.errors import InputError
from lustrum.formulas import inputs
from lustrum.formulas.nodes import ONE, ZERO, Node, choose, equal, undefined
from lustrum.formulas.provisions import Amount, Provisions
from lustrum.formulas.rewriting import with_built_up_balance
from lustrum.tables.grid import Flags, Floats, Integers
from lustrum.valuation.annuities import LEVEL, PEOPLE, Annuities
from lustrum.valuation.basis import FUTURE, Assumed, Memo
from lustrum.valuation.careers import DECREMENTS, SHARE, Careers, distinct_careers, with_entry
from lustrum.valuation.cohorts import depends_on
from lustrum.valuation.flows import FirstYear, Flows
from lustrum.valuation.member_inputs import (
    Actives,
    CareerInputs,
    MemberInputs,
    bad_amount,
    order_of_work,
    own_figures,
    unusable,
)
from lustrum.valuation.streams import Stream, Streams
from lustrum.valuation.weights import Weights, weigh

T = TypeVar("T")
_CHUNK = 2000  # members whose amounts fit in the processor's cache together
# A sum over each member's, or each career's, exits of an amount times a member's own multiple of
# it, times a weight.
Dot = Callable[[Node, Node, Floats], Floats]
_Sums = dict[tuple[Node, Node], Floats]
# Under unit credit, each exit's benefit is earned evenly over the service to it.
_NO_SERVICE = equal(inputs.SERVICE, 0)
_EARNED = choose(_NO_SERVICE, 0, inputs.SERVICE_NOW / inputs.SERVICE)
_COMING = choose(
    _NO_SERVICE, 1, choose(inputs.TIME >= 1, inputs.shared_amount(SHARE) / inputs.SERVICE, 0)
)


class ActiveBlock:
    status = "active"

    def __init__(
        self,
        members: pl.DataFrame,
        provisions: Provisions,
        reads: frozenset[str],
        annuities: Annuities,
        named: Callable[[int], str],
    ) -> None:
        self.benefit, self.setting, self.memo = provisions.benefit, annuities.setting, Memo()
        self.provisions, self.named = provisions, named
        members = with_entry(members, self.setting)
        shared = sorted(
            name.removeprefix("shared ") for name in reads if name.startswith("shared ")
        )
        self._annuities, self.rows = annuities, members.height
        self._cells, of_member = distinct_careers(members, shared)
        self.balances = bool(members["contribution_balance"].count())
        self.members = Actives(
            of_member,
            members["_index"].to_numpy(),
            members["_count"].to_numpy(),
            own_figures(members, reads, self.benefit.pay.column, self.setting),
        )[np.argsort(of_member, kind="stable")]
        career, count = self.members.career, self.members.count
        self.count = np.bincount(career, count).astype(float)
        self.salary = np.bincount(career, self.members.own[inputs.SALARY.value] * count).astype(
            float
        )
        self.unit_credit = self.setting.valuation.method == "projected_unit_credit"
        self.contribution = provisions.scopes.contribution[0]

    @cached_property
    def careers(self) -> Careers:
        return Careers(self._cells, self._annuities.cohorts)

    @property
    def streams(self) -> Streams:
        return Streams(self.careers, self.provisions, self._annuities)

    def held(self) -> int:
        """The bytes that `forget` would free."""
        return self.careers.nbytes + self.memo.nbytes

    def forget(self) -> None:
        """Lets go of all that is by career and year. It is worked out again when it is needed."""
        vars(self).pop("careers", None)
        self.memo = Memo()

    def own(self, amount: Node) -> Node:
        """The amount, simplified if none of these members has a balance in the census."""
        return amount if self.balances else with_built_up_balance(amount)

    def weights(self, assumed: Assumed) -> Weights:
        careers, benefit = self.careers, self.benefit
        shared = CareerInputs(careers, assumed, benefit.pay.column, self.named)
        careers.require_raises(assumed, benefit.pay.column)
        weights = weigh(self.streams.of(shared), shared, self.own)
        if self.contribution is not ZERO:
            source = Amount(self.contribution, f"{benefit.place('contributions')}, contributions")
            weights.need(self.contribution, weights.working, [source])
        return weights

    def _refusal(self, weights: Weights, amount: Node, rows: Integers) -> InputError:
        """The error for the first of these members whose amount is negative or undefined where it
        counts."""
        members = self.members[rows]
        member_inputs = MemberInputs(members, weights.shared)
        values = np.broadcast_to(member_inputs(amount), member_inputs.shape)
        bad = np.argwhere(member_inputs.of_career(weights.needed[amount]) & unusable(values))
        time = self.careers.time[members.career[bad[:, 0]], bad[:, 1]]
        row, column = bad[np.argmax(time >= 0)]  # the future is the easier to follow
        whose = weights.shared.describe(members.index[row], members.career[row], column)
        sources = weights.sources[amount]
        for source in sources:
            node = (
                source.node
                if inputs.HAS_BALANCE.value in amount.reads
                else with_built_up_balance(source.node)
            )
            value = np.broadcast_to(member_inputs(node), member_inputs.shape)[row, column]
            if unusable(value) is not None:
                return bad_amount(
                    source.place, value, whose + f", on {source.exit}" * bool(source.exit)
                )
        return bad_amount(sources[0].place, values[row, column], whose)

    def _each_chunk(
        self, shared: CareerInputs, use: Callable[[int, MemberInputs], T]
    ) -> Iterator[T]:
        def work(start: int) -> T:
            return use(start, MemberInputs(self.members[start : start + _CHUNK], shared))

        yield work(0)  # alone, as it fills in what the careers share
        if later := range(_CHUNK, len(self.members.career), _CHUNK):
            with ThreadPoolExecutor(pl.thread_pool_size()) as pool:
                yield from pool.map(work, later)

    def _add_up(self, shared: CareerInputs, pairs: Sequence[tuple[Node, Node]]) -> _Sums:
        """Sums each amount times its multiple, by career and year. A sum is NaN where a member's
        amount is negative or undefined."""

        multiples = defaultdict(list)
        for amount, multiple in pairs:
            multiples[amount].append(multiple)
        order = order_of_work(multiples)

        def by_career(_: int, chunk: MemberInputs) -> tuple[Integers, _Sums]:
            (careers, starts), count, sums = chunk.careers, chunk.members.count[:, None], {}
            for amount, values in chunk.each(order, multiples):
                if (bad := unusable(values)) is not None:
                    values = np.where(bad, np.nan, values)
                for multiple in multiples[amount]:  # only now, as caps are each member's
                    alone = multiple is ONE and (count == 1).all()
                    weighted = values if alone else values * (chunk(multiple) * count)
                    sums[amount, multiple] = np.add.reduceat(weighted, starts)
            return careers, sums

        sums = {pair: np.zeros(self.careers.time.shape) for pair in pairs}
        for careers, chunk_sums in self._each_chunk(shared, by_career) if pairs else ():
            for pair, values in chunk_sums.items():
                sums[pair][careers, : values.shape[1]] += values
        return sums

    def _sums(self, weights: Weights, more: Sequence[Node] = ()) -> _Sums:
        multiples = (ONE, _EARNED, _COMING) if self.unit_credit else (ONE,)
        pairs = [(amount, multiple) for _, amount in weights.now for multiple in multiples]
        pairs += [(amount, ONE) for amount in (*weights.needed, *more)]
        pairs += [(amount, inputs.FIRST_YEAR) for amount in weights.earlier]
        keys = {pair: depends_on(pair[0], weights.shared.assumed) for pair in pairs}
        new = [pair for pair, key in keys.items() if not self.memo.has(pair, key)]
        added = self._add_up(weights.shared, new)
        sums = {
            pair: self.memo.get(pair, key, partial(added.__getitem__, pair), 2)
            for pair, key in keys.items()
        }
        for (amount, multiple), values in sums.items():
            if (lacking := np.isnan(values)).any():
                needed: Flags = lacking & weights.needed.get(amount, False)
                if needed.any():
                    career = np.argwhere(needed)[0][0]
                    raise self._refusal(
                        weights, amount, np.flatnonzero(self.members.career == career)
                    )
                sums[amount, multiple] = np.where(lacking, 0, values)
        return sums

    def _level(self, weights: Weights, dot: Dot, zero: Floats) -> Floats:
        """The normal cost rate from entry, times the census's pay."""
        whole_years = (dot(amount, ONE, weight) for amount, weight in weights.level.items())
        fraction = (
            dot(amount, inputs.FIRST_YEAR, weight) for amount, weight in weights.earlier.items()
        )
        return sum(whole_years, zero) + sum(fraction, zero)

    def _results(
        self, weights: Weights, dot: Dot, career: Integers, salary: Floats
    ) -> dict[str, Floats]:
        """The results for members, or for whole careers. One method serves both, as every figure is
        linear in the amounts and in pay."""
        zero, now = np.zeros(len(career)), self.careers.now[career]
        results = {f"pvfb_{decrement}": zero for decrement in DECREMENTS}
        for (decrement, amount), weight in weights.now.items():
            results[f"pvfb_{decrement}"] = results[f"pvfb_{decrement}"] + dot(amount, ONE, weight)
        pvfb, level = np.sum(list(results.values()), axis=0), self._level(weights, dot, zero)
        scale, at_entry = weights.shared(inputs.PAY_SCALE)[career, now], weights.pay_entry[career]
        accrued = pvfb - level * weights.pay_now[career]
        cost = level * scale * weights.discounted[career, now]
        if self.unit_credit:
            accrued, cost = (
                sum((dot(amount, share, w) for (_, amount), w in weights.now.items()), zero)
                for share in (_EARNED, _COMING)
            )
        paid, paid_later = (
            zero if self.contribution is ZERO else dot(self.contribution, ONE, weight)
            for weight in (weights.this_year, weights.discounted)
        )
        entrant = self.careers.entrant[career]
        return results | {
            "payroll": salary * scale * weights.working[career, now],
            "whole_payroll": salary * scale,
            "member_contributions": paid,
            "pv_future_pay": salary * weights.pay_now[career],
            "pv_member_contributions": paid_later,
            "pvfb": pvfb,
            "accrued_liability": accrued,
            "normal_cost": cost,
            "entry_pvfb": level * at_entry,
            "entry_pv_pay": salary * at_entry,
            "entrant_pvfb": level * at_entry * entrant,
            "entrant_pv_pay": salary * at_entry * entrant,
        }

    @staticmethod
    def _over(sums: _Sums) -> Dot:
        return lambda amount, multiple, weight: np.einsum(
            "ct,ct->c", sums[amount, multiple], weight
        )

    def totals(self, assumed: Assumed) -> pl.DataFrame:
        weights, every = self.weights(assumed), np.arange(len(self.count))
        results = self._results(weights, self._over(self._sums(weights)), every, self.salary)
        sums = {name: float(values.sum()) for name, values in results.items()}
        return pl.DataFrame({"status": self.status, "members": float(self.count.sum()), **sums})

    def by_member(self, assumed: Assumed) -> pl.DataFrame:
        weights = self.weights(assumed)
        by_amount, order = weights.by_amount(self.contribution), order_of_work(weights.needed)
        stacked = {
            amount: np.stack(its_weights, axis=-1) for amount, its_weights in by_amount.items()
        }
        places = {
            (amount, id(weight)): place
            for amount, its_weights in by_amount.items()
            for place, weight in enumerate(its_weights)
        }

        def results(start: int, chunk: MemberInputs) -> dict[str, Floats]:
            members, sums = chunk.members, {}
            for amount, values in chunk.each(order, stacked):
                if (bad := unusable(values)) is not None:
                    if (bad & chunk.of_career(weights.needed[amount])).any():
                        raise self._refusal(weights, amount, start + np.arange(len(values)))
                    values = np.where(bad, 0, values)
                summed = sums[amount, ONE] = chunk.summed(values, stacked[amount])
                sums[amount, inputs.FIRST_YEAR] = summed * chunk(inputs.FIRST_YEAR)
                for share in (_EARNED, _COMING) * self.unit_credit:
                    sums[amount, share] = chunk.summed(values * chunk(share), stacked[amount])

            def dot(amount: Node, multiple: Node, weight: Floats) -> Floats:
                return np.asarray(
                    sums[amount, multiple][:, places[amount, id(weight)]] * members.count
                )

            salary = members.own[inputs.SALARY.value] * members.count
            return self._results(weights, dot, members.career, salary)

        chunks = list(self._each_chunk(weights.shared, results))
        columns = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
        return pl.DataFrame(
            {"_index": self.members.index, "members": self.members.count, **columns}
        )

    def _paid(self, weights: Weights, sums: _Sums) -> Iterator[tuple[Stream, Floats]]:
        """Each stream, with the amounts of all the members of each of its careers."""
        for stream in self.streams.of(weights.shared):
            amounts = sums[weights.taken(stream, self.own(stream.amount)), ONE]
            yield stream, amounts[stream.career, stream.year + stream.shift]

    def flows(self, assumed: Assumed) -> Flows:
        careers, weights = self.careers, self.weights(assumed)
        sums = self._sums(weights, [choose(test, 1, 0) for test in weights.choices.values()])
        reach, flows = careers.exits(assumed).from_now, Flows()
        for stream, amounts in self._paid(weights, sums):
            chance, terms = reach[stream.career, stream.year], stream.claim.terms
            flows.benefits += stream.by_year(chance * stream.weight * amounts)
            if terms and terms.kind == "pension" and stream.pattern == LEVEL:
                taking = self.count[stream.career]
                if stream.claim.option:
                    taking = sums[weights.taken(stream, ONE), ONE][
                        stream.career, stream.year + stream.shift
                    ]
                flows.payees += stream.by_year(chance * stream.heads * taking, PEOPLE)[0]

        def yearly(values: Floats) -> Floats:
            return np.bincount(np.maximum(careers.time, 0).ravel(), values.ravel(), FUTURE).astype(
                float
            )

        pay, years = weights.shared(inputs.PAY_SCALE) * weights.working, np.arange(FUTURE)
        flows.actives = yearly(reach * self.count[:, None])
        flows.payroll = yearly(pay * self.salary[:, None])
        flows.whole_payroll = yearly(
            weights.shared(inputs.PAY_SCALE) * reach * self.salary[:, None]
        )
        if self.contribution is not ZERO:
            flows.member_contributions = yearly(sums[self.contribution, ONE] * weights.working)
        if self.unit_credit:
            due = sum(
                (yearly(sums[amount, _COMING] * w) for (_, amount), w in weights.now.items()),
                np.zeros(FUTURE),
            )
            later = np.append(np.cumsum(due[::-1])[::-1][1:], 0)
            later[0] += due[0]
            flows.normal_cost = (
                later * self.setting.index(assumed.interest(in_payment=False))[years]
            )
        else:
            level = self._level(weights, self._over(sums), np.zeros(len(pay)))
            flows.normal_cost = yearly(pay * level[:, None]) * self.setting.pay_discount(
                assumed, years
            )
        return flows

    def first_year(self, assumed: Assumed) -> tuple[pl.DataFrame, FirstYear]:
        """Each member's chances and next year's figures, and by decrement the liability that the
        year's exits are expected to leave at its end."""
        careers, weights, year = (
            self.careers,
            self.weights(assumed),
            FirstYear(assumed, self.setting),
        )
        for stream, amounts in self._paid(weights, self._sums(weights)):
            amounts = amounts * (stream.year == careers.now[stream.career])
            paid = stream.by_year(amounts * stream.weight, first_only=True)
            year.add(stream.claim.decrement, amounts * stream.worth, stream.start == 0, paid)
        career, now = self.members.career, careers.now[self.members.career]
        coming = {f"_{decrement}": np.zeros(len(now)) for decrement in DECREMENTS}
        for (decrement, _), rates in careers.exits(assumed).rates.items():
            coming[f"_{decrement}"] += rates[career, now]
        reported = now + (self.setting.valuation.salary == "coming_year")
        scale = weights.shared(inputs.PAY_SCALE)[career, reported]
        coming[self.benefit.pay.column] = self.members.own[inputs.SALARY.value] * scale
        if self.balances and self.benefit.contributions:
            balance = choose(inputs.HAS_BALANCE, self.provisions.scopes.balance(), undefined())

            def next_year(_: int, chunk: MemberInputs) -> Floats:
                return chunk(balance)[
                    np.arange(chunk.shape[0]), careers.now[chunk.members.career] + 1
                ]

            coming["contribution_balance"] = np.concatenate(
                list(self._each_chunk(weights.shared, next_year))
            )
        return pl.DataFrame({"_index": self.members.index, **coming}).fill_nan(None), year
