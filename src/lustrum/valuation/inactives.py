"""Values those who have left service: payees, DROP members and deferred members."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from lustrum.formulas import inputs
from lustrum.formulas.nodes import Node
from lustrum.formulas.provisions import NO_CASE, Amount, Provisions, names_read
from lustrum.formulas.scopes import EXIT_OF
from lustrum.study.benefits import Form
from lustrum.tables.grid import Flags, Floats, Integers
from lustrum.valuation.annuities import (
    ACCOUNT,
    LEVEL,
    PEOPLE,
    Annuities,
    Contracts,
    Priced,
    increases_of,
)
from lustrum.valuation.basis import Assumed, Memo
from lustrum.valuation.claims import named_form
from lustrum.valuation.flows import FirstYear, Flows, totals_of
from lustrum.valuation.leavers import FOR_LIFE, MORTALITY, at_exit, own_inputs
from lustrum.valuation.lives import Lives, numbered, without_career
from lustrum.valuation.member_inputs import bad_amount, unusable

_KEYS = ["_group", "sex", "_age", "_start", "_certain", "_survivor", "_spouse_age", "_wed", "_drop"]
_KEYS += ["_elapsed", "_spouse_paid", "_needs_spouse"]
_OF_ACTIVES = {"termination", "retirement", "disability", "salary_increase", "merit_increase"}
_OF_ACTIVES |= {"drop_election", "form_election", "unused_leave"}


@dataclass(frozen=True)
class Part:
    """Something that is paid in one pattern."""

    label: str
    amounts: Floats  # each member's
    chance: Floats  # by cell: of this way of being paid, and of living until it begins
    contracts: Contracts
    priced: Priced
    pattern: int


class InactiveBlock:
    """Values the members of one status who have left service. Those who share their terms share one
    contract."""

    def __init__(
        self,
        members: pl.DataFrame,
        provisions: Provisions,
        annuities: Annuities,
        named: Callable[[int], str],
    ) -> None:
        self.status: str = members["status"][0]
        self.provisions, self.benefit, self.named = provisions, provisions.benefit, named
        self.annuities, self.setting, self.memo = annuities, annuities.setting, Memo()
        self.following = provisions.with_census_pension(self.status)
        self.reads = names_read(amount.node for amount in self.following.amounts())
        self.refund = provisions.refund_in_census() if self.status == "deferred" else None
        self.reads |= self.refund.reads if self.refund else set()
        self.own = own_inputs(members, self.reads, self.setting)
        kept = [
            "_index",
            "_count",
            "_pension",
            "_original",
            "_paid_here",
            "_account",
            "_due",
            "_factor",
            "_factored",
        ]
        self.members = members.select(*kept, *["_service", "_refund"] * (self.status == "deferred"))
        ending = bool(members["_months"].count())
        self.cells, self.cell = numbered(members, _KEYS + ["_months"] * ending)
        self.count = members["_count"].to_numpy()
        self.months = self.cells["_months"].fill_null(FOR_LIFE).to_numpy() if ending else None
        self.lives = Lives.of(self.cells, self.setting)
        self.start = self._of_cell("_start")

    def _of_cell(self, name: str) -> Integers:
        return self.cells[name].to_numpy().astype(np.int64)

    def _with_groups(self, cells: pl.DataFrame, age: pl.Expr) -> pl.DataFrame:
        cells = cells.with_columns(*self.annuities.cohorts.groups[cells["_group"]], age=age)
        return self.setting.dated(without_career(cells), pl.lit(0))

    def _assumed_for(
        self, assumed: Assumed, name: str, needed: pl.Expr, otherwise: float
    ) -> Floats:
        chosen = self.cells.select(needed).to_series().to_numpy()
        values = np.full(self.cells.height, otherwise)
        if chosen.any():
            cells = self._with_groups(self.cells.filter(chosen), pl.col("_age") + pl.col("_start"))
            values[chosen] = assumed.rates[name].rates(cells)
        return values

    def _mixture(self, assumed: Assumed) -> Iterator[tuple[Floats, bool, Contracts]]:
        """Each way of being paid, with its chance and whether there is a spouse. Where one is
        assumed, there may be none, or one at either of the two nearest whole age gaps."""
        cells, needed = self.cells, pl.col("_needs_spouse")
        married = self._assumed_for(assumed, "married", needed & ~pl.col("_wed"), 1.0)
        gap = self._assumed_for(
            assumed, "spouse_age_gap", needed & pl.col("_spouse_age").is_null(), 0.0
        )
        known, drop = cells["_spouse_age"].fill_null(-1).to_numpy(), self.benefit.drop
        for whole_gap, wed, share in (
            (np.floor(gap), True, married * (1 - gap % 1)),
            (np.floor(gap) + 1, True, married * (gap % 1)),
            (gap * 0, False, 1 - married),
        ):
            if share.any():
                contracts = Contracts(
                    MORTALITY[self.status],
                    self.lives,
                    self.start,
                    increases_of(self.provisions, EXIT_OF[self.status], assumed),
                    self._of_cell("_certain"),
                    cells["_survivor"].to_numpy() * wed,
                    np.where(known >= 0, known, self.lives.spouse_ages(whole_gap.astype(np.int64))),
                    self._of_cell("_drop"),
                    drop.interest if drop else 0,
                    self.months,
                    self._of_cell("_elapsed"),
                )
                yield share, wed, contracts

    def _factors(self, contracts: Contracts) -> Floats:
        """Each member's factor for the form of payment. With no spouse, nothing is given up for a
        survivor."""
        factors = self.members["_factor"].to_numpy()
        normal = named_form(self.setting.plan.forms, self.benefit.normal_form) or Form()
        if self.status == "deferred" and normal.equivalent:
            basis = self.annuities.cohorts.prescribed(
                self.setting.vocabulary.annuities[normal.equivalent]
            )
            lives, every = self.lives, np.arange(len(self.start))
            ages = np.asarray(contracts.spouse_age), every, lives.age + self.start
            factors = basis.factor(lives, *ages, normal.survivor, normal.certain)[self.cell]
        joint = np.asarray(contracts.survivor)[self.cell] > 0
        return np.where(joint | self.members["_factored"].to_numpy(), factors, 1)

    def _checked(self, place: str, values: Floats, chance: Floats) -> Floats:
        values = np.broadcast_to(values, self.count.shape)
        if (bad := unusable(values)) is None:
            return values
        if (needed := bad & (chance[self.cell] > 0)).any():
            row = int(needed.argmax())
            whose = f"{self.named(self.members['_index'][row])}, who is {self.status}"
            raise bad_amount(place, values[row], whose, in_service=False)
        return np.where(bad, 0, values)

    def _parts_of(
        self, assumed: Assumed, chance: Floats, contracts: Contracts, *, wed: bool
    ) -> Iterator[Part]:
        evaluation = at_exit(self.annuities.cohorts, assumed, self.lives, self.cell, self.own)
        pension, original = (self.members[name].to_numpy() for name in ("_pension", "_original"))
        if self.status == "deferred" or inputs.FACTOR.value in self.reads:
            evaluation.inputs[inputs.FACTOR.value] = factors = self._factors(contracts)
        if self.status == "deferred":  # a pension that is being paid already has its factor
            place = f"{self.setting.plan.place('forms')}, plan.forms"
            pension = original = pension * self._checked(place, factors, chance)

        def value(amount: Amount, chance: Floats = chance) -> Floats:
            return self._checked(amount.place, evaluation(amount.node), chance)

        def paying(
            label: str, paid_as: Contracts, level: Floats, rising: Floats, chance: Floats
        ) -> Iterator[Part]:
            priced = self.annuities.priced(assumed, paid_as)
            for pattern in priced.values:
                if pattern > LEVEL:
                    rising = (
                        rising * value(self.following.prorate) if self.following.prorate else rising
                    )
                    yield Part(f"{label}: increases", rising, chance, paid_as, priced, pattern)
                elif pattern == ACCOUNT:
                    account = self.members["_account"].to_numpy()
                    yield Part("DROP account", account, chance, paid_as, priced, pattern)
                else:
                    yield Part(label, level, chance, paid_as, priced, pattern)

        covered = value(self.following.base) if self.following.base else original
        if contracts.increases and contracts.increases.compound:
            covered = covered + pension - original
        passed_on = contracts.increases.survivor if contracts.increases else None
        if passed_on is not None and contracts.with_spouse and (pension > original).any():
            # A survivor's share of past increases is that of future ones.
            survivor = np.where(contracts.survivor, passed_on, 0)
            past = replace(contracts, increases=None, survivor=survivor)
            priced = self.annuities.priced(assumed, past)
            yield Part("pension: past increases", pension - original, chance, past, priced, LEVEL)
            pension = original
        yield from paying("pension", contracts, pension, covered, chance)
        for extra in self.following.extras:
            for_spouse = extra.kind == "spouse_annuity"
            extra_chance = (
                chance * (self.cells["_spouse_paid"].to_numpy() & wed) if for_spouse else chance
            )
            if extra_chance.any():
                terms = replace(
                    contracts,
                    increases=contracts.increases if extra.cola else None,
                    certain=0,
                    survivor=0,
                    kind=extra.kind,
                    ages=(extra.from_age, extra.until_age),
                )
                amounts = value(extra.amount, extra_chance)
                rising = value(extra.base, extra_chance) if extra.base else amounts
                yield from paying(extra.kind, terms, amounts, rising, extra_chance)

    def parts(self, assumed: Assumed) -> Iterator[Part]:
        alive = np.ones(len(self.start))
        if self.start.any():
            alive = self.annuities.reaching(assumed, self.lives, self.start * 0, self.start)
        for share, wed, contracts in self._mixture(assumed):
            yield from self._parts_of(assumed, share * alive, contracts, wed=wed)

    def worth(self, assumed: Assumed, part: Part) -> Floats:
        """The value at time 0 of 1 of the part's amount, by cell."""
        interest = self.setting.index(assumed.interest(in_payment=False))
        return part.chance * part.priced.values[part.pattern] / interest[self.start]

    def _refunding(self, assumed: Assumed) -> Flags | bool:
        """Which deferred members would take a refund that is worth more. Where some leavers are
        assumed to keep their pension, these are the ones who did."""
        if "refund_election" not in assumed:
            return False
        cells = self._with_groups(self.cells[self.cell], pl.col("_age"))
        cells = cells.with_columns(service=self.members["_service"])
        return np.asarray(assumed.rates["refund_election"].find(cells) == 1)

    def values(self, assumed: Assumed) -> tuple[Floats, Floats, Floats]:
        """For each row: the value of the pension, and what is due at once; and what 1 of a member's
        pension counts for, given the row's count, expenses and those who take a refund instead."""
        pension = np.zeros(len(self.count))
        for part in self.parts(assumed):
            pension += part.amounts * self.worth(assumed, part)[self.cell]
        due, loaded_count = self.members["_due"].to_numpy(), self.count * self.setting.load
        if self.status != "deferred" or not self.members["_refund"].count():
            return pension * loaded_count, due * loaded_count, loaded_count
        balance = self.members["_refund"].fill_null(0).to_numpy()
        may = self._refunding(assumed)
        if self.refund:
            usual = (stated := self._stated_refund(assumed, self.refund)) == NO_CASE
            balance = np.where(usual | np.isnan(stated) | (balance == 0), balance, stated)
            may = may | ~usual
        taken = may & (balance > pension)
        return (
            pension * loaded_count * (1 - taken),
            balance * loaded_count * taken,
            loaded_count * (1 - taken),
        )

    def refunds_unknown(self, assumed: Assumed) -> Integers:
        """The members whose refund the census cannot tell, so that their balance stands for it."""
        if not self.refund:
            return np.empty(0, dtype=np.int64)
        unknown = np.isnan(self._stated_refund(assumed, self.refund))
        held = self.members["_refund"].fill_null(0).to_numpy() > 0
        return self.members["_index"].to_numpy()[unknown & held].astype(np.int64)

    def _stated_refund(self, assumed: Assumed, refund: Node) -> Floats:
        return at_exit(self.annuities.cohorts, assumed, self.lives, self.cell, self.own)(refund)

    def due(self, assumed: Assumed) -> Floats:
        return self.values(assumed)[1]

    def withdrawable(self, assumed: Assumed) -> Floats:
        """For each deferred member's row, what a refund would cost beyond their liability."""
        refund = self.members["_refund"].fill_null(0).to_numpy() * self.count * self.setting.load
        return np.asarray(np.maximum(refund - np.add(*self.values(assumed)[:2]), 0))

    def by_member(self, assumed: Assumed) -> pl.DataFrame:
        value = np.add(*self.values(assumed)[:2])
        return self.members.select("_index", members="_count", pvfb=value, accrued_liability=value)

    def totals(self, assumed: Assumed) -> pl.DataFrame:
        key = assumed.identity(*sorted({*assumed.rates, *assumed.economics} - _OF_ACTIVES))
        return self.memo.get(
            "totals", key, lambda: totals_of(self.status, self.by_member(assumed)), 8
        )

    def flows(self, assumed: Assumed) -> Flows:
        flows, (_, due, weight) = Flows(), self.values(assumed)
        flows.benefits[0, 0] = due.sum()
        for part in self.parts(assumed):
            patterns = part.priced.patterns
            amounts = np.bincount(self.cell, part.amounts * weight)
            flows.benefits += patterns[part.pattern].by_year(part.chance * amounts)
            if part.label == "pension":
                people = np.bincount(self.cell, weight) / self.setting.load
                flows.payees += patterns[PEOPLE].by_year(part.chance * people)[0]
        return flows

    def first_year(self, assumed: Assumed) -> tuple[pl.DataFrame, FirstYear]:
        """Next year's benefit for each who lives, and the liability expected at the year's end."""
        coming = self.members["_pension"].to_numpy().copy()
        for part in self.parts(assumed) if self.status != "deferred" else ():
            if part.contracts.kind == "pension" and part.pattern == 1:
                rates = self.annuities.cola_rates(
                    assumed, part.contracts, np.ones((2, len(self.start)))
                )
                coming += part.amounts * (part.chance * rates[1])[self.cell]
        year, (pension, due, _) = FirstYear(assumed, self.setting), self.values(assumed)
        values, begun = np.append(pension, due), np.append((self.start == 0)[self.cell], due > 0)
        year.add(self.status, values, begun, self.flows(assumed).benefits)
        paid = pl.when("_paid_here").then(pl.Series(coming)).alias(self.benefit.benefit_column)
        return self.members.select("_index", paid), year
