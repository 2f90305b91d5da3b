"""One benefit, compiled: what each exit pays, what goes with a pension, and how it increases."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import product

from lustrum.formulas import inputs, keys
from lustrum.formulas.compiling import Scope, Written
from lustrum.formulas.future_service import for_future_service
from lustrum.formulas.nodes import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    Node,
    choose,
    constant,
    equal,
    given,
    greatest,
    least,
    make,
    undefined,
)
from lustrum.formulas.scopes import EXIT_OF, Exit, Scopes, with_pension, written
from lustrum.study import exits
from lustrum.study.benefits import Ancillary

NO_CASE = -1.0
ASSUMED_COLA = given("cola")


@dataclass(frozen=True)
class Amount:
    node: Node
    place: str = field(compare=False)  # for a refusal, should it be negative or undefined
    exit: str = field(default="", compare=False)


@dataclass(frozen=True)
class Payment:
    kind: str  # a key of `exits.Payments`
    amounts: tuple[Amount, ...]  # at the start of the year, and at its end if exits are there too
    refund: bool = False


@dataclass(frozen=True)
class Outcome:
    payments: tuple[Payment, ...] = ()
    options: tuple[tuple[Payment, ...], ...] = ()  # of which the most valuable is paid too
    if_refunded: tuple[Payment, ...] = ()  # in place of `payments`, at the rate `refund_election`
    as_usual: bool = False  # whether a retirement or termination follows too

    def all_payments(self) -> list[Payment]:
        return [*self.payments, *self.if_refunded, *(p for option in self.options for p in option)]


@dataclass(frozen=True)
class Case:
    when: Amount
    outcome: Outcome


@dataclass(frozen=True)
class Extra:
    kind: str  # one of `exits.EXTRAS`
    amount: Amount
    from_age: int
    until_age: int | None
    cola: bool
    base: Amount | None = None  # what the COLA is on, if not all of it


@dataclass(frozen=True)
class WithPension:
    """What follows from one pension's amount."""

    base: Amount | None  # what the COLA is on, if not all of it
    prorate: Amount | None
    extras: tuple[Extra, ...]

    def amounts(self) -> list[Amount]:
        of_cola = [amount for amount in (self.base, self.prorate) if amount]
        of_extras = (amount for e in self.extras for amount in (e.amount, e.base) if amount)
        return [*of_cola, *of_extras]


@dataclass(frozen=True)
class Increases:
    rate: Amount  # by age and year, with zero where none is given
    compound: bool
    survivor: float | None
    in_drop: bool
    prorated: bool


class Provisions:
    def __init__(self, scopes: Scopes) -> None:
        self.scopes, self.benefit = scopes, scopes.benefit
        self.ends = (False, True) if scopes.rules.valuation.exits == "middle" else (False,)
        self._cases: dict[Exit, tuple[Case, ...]] = {}
        self._with_pension: dict[object, WithPension] = {}

    def _place(self, key: str) -> str:
        return f"{self.benefit.place(key)}, {key}"

    def _amounts(
        self, exit: Exit, amount: Callable[[Exit], Node], place: str
    ) -> tuple[Amount, ...]:
        moments = (replace(exit, at_end=end) for end in self.ends)
        return tuple(
            Amount(self.scopes.agreeing(amount(moment), moment), place, exit.decrement)
            for moment in moments
        )

    @property
    def refunds(self) -> bool:
        return bool(self.benefit.contributions and self.benefit.contributions.refund)

    def _refund(self, exit: Exit) -> tuple[Payment, ...]:
        if not self.refunds:
            return ()
        amounts = self._amounts(exit, lambda _: self.scopes.balance(), self._place("contributions"))
        return (Payment("lump_sum", amounts, refund=True),)

    def _accrued(self, exit: Exit) -> tuple[Payment, ...]:
        early = self.benefit.early and self.benefit.early.factors and exit.decrement == "retirement"
        key = "formula" if self.benefit.formula else "early" if early else "accrual"
        return (Payment("pension", self._amounts(exit, self.scopes.pension, self._place(key))),)

    def _ancillary(self, exit: Exit, terms: Ancillary) -> Outcome:
        scopes, death = self.scopes, exit.decrement == "death"
        place, payments = f"{terms.place()}, {exit.decrement}", []
        if terms.lump_sum:
            amounts = self._amounts(exit, lambda at: scopes.exit_pay(at) * terms.lump_sum, place)
            payments.append(Payment("lump_sum", amounts))
        if not keys.pays_pension(terms) or (death and not exit.married):
            return Outcome((*payments, *self._refund(exit) * death), as_usual=not death)

        def pension(at: Exit) -> Node:
            accrued = scopes.pension(at)
            cap, pay = self.benefit.cap, scopes.final_pay()
            paid = keys.ancillary_pension(terms, cap, accrued, pay)
            if not (cap and scopes.future_only and terms.accrued):
                return paid
            # A new cap does not reach what has been earned.
            its_share = terms.model_copy(update={"accrued": min(terms.accrued, 1), "minimum": 0})
            return greatest(paid, keys.ancillary_pension(its_share, None, accrued, pay))

        place = self._place("formula") if self.benefit.formula and terms.accrued else place
        kind = "survivor_pension" if death else "pension"
        return Outcome((*payments, Payment(kind, self._amounts(exit, pension, place))))

    def _usual(self, exit: Exit) -> Iterator[tuple[Node, Outcome]]:
        """The cases that the benefit's keys stand for."""
        if exit.decrement == "retirement":
            yield TRUE, Outcome(self._accrued(exit))
        elif exit.decrement == "termination":
            vested = self.scopes.of_case(exit).node("vested")
            yield vested, Outcome(self._accrued(exit), if_refunded=self._refund(exit))
            yield TRUE, Outcome(self._refund(exit))
        else:
            death = exit.decrement == "death"
            for terms in self.benefit.death if death else self.benefit.disability:
                if terms.type is None or terms.type.casefold() == exit.type.casefold():
                    served = terms.service <= inputs.READ_SERVICE if terms.service else TRUE
                    yield served, self._ancillary(exit, terms)
            yield TRUE, Outcome(self._refund(exit)) if death else Outcome(as_usual=True)

    def _payment(self, exit: Exit, terms: exits.Payments, kind: str) -> Payment:
        scopes, formula = self.scopes, written(terms, kind)

        def stated(version: Scopes, at: Exit) -> Node:
            node = version.compiler.compile(formula, version.at_exit(at))
            is_pension = kind != "lump_sum" and node is not version.pension(at)
            return keys.within(version.benefit.cap, node) if is_pension else node

        def amount(at: Exit) -> Node:
            if scopes.has_no_past:
                return for_future_service(ZERO, stated(scopes.for_all_service, at))
            was = scopes.earlier if scopes.future_only else None
            if was is None or was.benefit.exits.model_dump() != self.benefit.exits.model_dump():
                return stated(scopes, at)
            return for_future_service(stated(was, at), stated(scopes.for_all_service, at))

        return Payment(kind, self._amounts(exit, amount, formula.place))

    def _payments(self, exit: Exit, terms: exits.Payments) -> tuple[Payment, ...]:
        paid = [self._payment(exit, terms, kind) for kind in terms.given(*exits.PAYMENTS)]
        return tuple(
            payment for payment in paid if exit.married or payment.kind != "survivor_pension"
        )

    def every_case(self, exit: Exit) -> Iterator[Case]:
        scopes = self.scopes
        for case in getattr(self.benefit.exits, exit.decrement) or ():
            when = written(case, "when")
            test = (
                scopes.compiler.compile(when, scopes.of_case(exit), "test") if case.when else TRUE
            )
            options = tuple(self._payments(exit, option) for option in case.greatest or ())
            yield Case(Amount(test, when.place), Outcome(self._payments(exit, case), options))
        for test, outcome in self._usual(exit):
            yield Case(Amount(test, self.benefit.place()), outcome)

    def cases(self, exit: Exit) -> tuple[Case, ...]:
        """An exit's cases, in order. The first that holds applies, and the last always holds."""
        if exit not in self._cases:
            possible = []
            for case in self.every_case(exit):
                possible += [case] * (case.when.node is not FALSE)
                if case.when.node is TRUE:
                    break
            self._cases[exit] = tuple(possible)
        return self._cases[exit]

    def _following(self, scope: Scope, exit: Exit | None, *, extras: bool) -> WithPension:
        def amount(formula: Written) -> Amount:
            node = self.scopes.compiler.compile(formula, scope)
            return Amount(self.scopes.agreeing(node, exit) if exit else node, formula.place)

        cola, base, prorate = self.benefit.cola, None, None
        if cola and cola.base:
            base = amount(written(cola, "base", "cola."))
        elif cola and cola.first is not None:
            base = Amount(least(scope.node("benefit"), cola.first), self._place("cola"))
        if cola and cola.prorate:
            share = amount(written(cola, "prorate", "cola."))
            prorate = replace(share, node=choose(share.node <= ONE, share.node, undefined()))

        def earned(formula: Written) -> Amount:
            whole_amount = amount(formula)
            if not (exit and self.scopes.has_no_past):
                return whole_amount
            return replace(whole_amount, node=for_future_service(ZERO, whole_amount.node))

        riders = (
            Extra(kind, earned(written(extra, kind)), extra.from_age, extra.until_age, extra.cola)
            for extra in (self.benefit.extras or () if extras else ())
            for kind in extra.given(*exits.EXTRAS)
        )
        return WithPension(base, prorate, tuple(e for e in riders if e.amount.node is not ZERO))

    def with_future_pension(self, exit: Exit, single_life: Node, factor: Node) -> WithPension:
        if (key := (exit, single_life, factor)) not in self._with_pension:
            scope = with_pension(self.scopes.at_exit(exit), single_life, single_life * factor)
            self._with_pension[key] = self._following(scope, exit, extras=exit.decrement != "death")
        return self._with_pension[key]

    def with_census_pension(self, status: str) -> WithPension:
        """What follows from a pension in the census. The census gives a deferred pension before the
        form's factor, and others after it."""

        def reading(amount: Node, *, extras: bool) -> WithPension:
            waiting = status == "deferred"
            single_life = amount if waiting else amount / inputs.FACTOR
            as_paid = amount * inputs.FACTOR if waiting else amount
            scope = with_pension(self.scopes.after_service(status), single_life, as_paid)
            return self._following(scope, None, extras=extras)

        def as_now(now: Extra, first: Extra) -> Extra:
            """An extra has had the pension's increases only if it shares in them."""
            if not now.cola:
                return first
            simple = self.benefit.cola and not self.benefit.cola.compound
            return replace(now, base=first.amount) if simple else now

        if status not in self._with_pension:
            now, first = (
                reading(pension, extras=status != "beneficiary").extras
                for pension in (inputs.PENSION, least(inputs.ORIGINAL, inputs.PENSION))
            )
            self._with_pension[status] = replace(
                reading(inputs.ORIGINAL, extras=False), extras=tuple(map(as_now, now, first))
            )
        return self._with_pension[status]

    def refund_in_census(self) -> Node | None:
        """The lump sum of contributions that a deferred member may still choose, by the first case
        that holds: 0 if that has none, and `NO_CASE` if none holds. A `when` that the census cannot
        tell is taken in the member's favour. It is None if no case has such a sum."""
        compiler, cases = self.scopes.compiler, self.benefit.exits.termination or ()
        scope = with_pension(self.scopes.after_service("deferred"), inputs.PENSION, undefined())
        refund, offered = constant(NO_CASE), False
        for case in reversed(cases):
            options = (option for option in case.greatest or () if option.lump_sum)
            sums = [compiler.compile(written(option, "lump_sum"), scope) for option in options]
            sums = [node for node in sums if inputs.BALANCE.value in node.reads]
            holds, offered = TRUE, offered or bool(sums)
            if case.when:
                test = compiler.compile(written(case, "when"), self.scopes.of_past_case(), "test")
                known = make("defined", choose(test, 1, 0))  # far below 0 where it is undefined
                holds = ~equal(known, 0) if sums else equal(known, 1)
            refund = choose(holds, reduce(greatest, sums) if sums else ZERO, refund)
        return refund if offered else None

    def increases(self, exit: str, *, assumed_cola: bool = False) -> Increases | None:
        if (cola := self.benefit.cola) is None:
            return None
        compiler, scope = self.scopes.compiler, self.scopes.of_increase(exit)
        if cola.formula:
            rate = compiler.compile(written(cola, "formula", "cola."), scope)
        elif cola.share is not None and assumed_cola:
            rate = ASSUMED_COLA
        else:
            rate = keys.cola_rate(cola, inputs.OF_THE_YEAR["inflation"])
        due = cola.from_age <= inputs.AGE if cola.from_age else TRUE
        if cola.when:
            due &= compiler.compile(written(cola, "when", "cola."), scope, "test")
        return Increases(
            Amount(choose(due, rate, 0), self._place("cola")),
            cola.compound,
            cola.survivor,
            bool(self.benefit.drop and self.benefit.drop.cola),
            bool(cola.prorate),
        )

    def of_actives(self, types: Mapping[str, Sequence[str]]) -> dict[Exit, tuple[Case, ...]]:
        """The cases of each decrement that is named, for each of its types."""
        every = (
            Exit(decrement, type, married=married)
            for decrement, names in types.items()
            for type, married in product(names or [""], [False, True][: 1 + (decrement == "death")])
        )
        return {exit: self.cases(exit) for exit in every}

    def nodes_of_actives(
        self, types: Mapping[str, Sequence[str]], *, assumed_cola: bool = False
    ) -> Iterator[Node]:
        yield self.scopes.contribution[0]
        for exit, cases in self.of_actives(types).items():
            yield from (case.when.node for case in cases)
            for payment in (paid for case in cases for paid in case.outcome.all_payments()):
                yield from (amount.node for amount in payment.amounts)
                if payment.kind == "lump_sum":
                    continue
                following = self.with_future_pension(exit, payment.amounts[0].node, ONE)
                yield from (amount.node for amount in following.amounts())
                if increases := self.increases(exit.decrement, assumed_cola=assumed_cola):
                    yield increases.rate.node
                if exit.decrement == "termination":
                    yield self.scopes.deferred_age(exit)

    def nodes_of_leavers(self, status: str, *, assumed_cola: bool = False) -> Iterator[Node]:
        yield from (amount.node for amount in self.with_census_pension(status).amounts())
        if increases := self.increases(EXIT_OF[status], assumed_cola=assumed_cola):
            yield increases.rate.node
        if status == "deferred":
            yield self.scopes.deferred_age_in_census()


def names_read(nodes: Iterable[Node]) -> frozenset[str]:
    return frozenset().union(*(node.reads for node in nodes))
