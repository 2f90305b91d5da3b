"""What each name means, in each place where one benefit's formulas can stand."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from lustrum.formulas import inputs, keys
from lustrum.formulas.compiling import Compiler, Scope, Written
from lustrum.formulas.future_service import for_future_service
from lustrum.formulas.nodes import (
    FALSE,
    ONE,
    ZERO,
    Node,
    ceiling,
    choose,
    constant,
    given,
    greatest,
    least,
    make,
    undefined,
)
from lustrum.formulas.parsing import FormulaError
from lustrum.formulas.rewriting import agreeing_with_eligibility
from lustrum.formulas.vocabulary import Vocabulary
from lustrum.study.benefits import Benefit
from lustrum.study.funding import Valuation
from lustrum.study.plan import Conventions, Plan
from lustrum.study.values import Section

Names = Mapping[str, Node | Callable[[], Node]]
EXIT_OF = {"deferred": "termination", "disabled": "disability", "beneficiary": "death"}
EXIT_OF |= dict.fromkeys(("retired", "drop"), "retirement")
_LATEST_START = 120
_ANYWHERE = {
    **inputs.OF_THE_YEAR,
    "prices": inputs.index(inputs.OF_THE_YEAR["inflation"]),
    "wages": inputs.index(inputs.OF_THE_YEAR["wage_growth"]),
    "sex": inputs.text("sex"),
}


@dataclass(frozen=True)
class Rules:
    """All that a benefit's formulas depend on, beyond the benefit."""

    plan: Plan
    vocabulary: Vocabulary
    conventions: Conventions
    valuation: Valuation
    leave: bool = False  # whether `unused_leave` is assumed


@dataclass(frozen=True)
class Exit:
    decrement: str
    type: str = ""
    at_end: bool = False  # of its year, and so in the next year's column
    married: bool = False


def written(section: Section, key: str, under: str = "") -> Written:
    return Written(getattr(section, key), f"{section.place(key)}, {under}{key}")


def named_parts(benefit: Benefit) -> dict[str, Written]:
    return {
        name: Written(text, f"{benefit.place('let', name)}, let.{name}")
        for name, text in benefit.let.items()
    }


def _of_member(status: str, amount: Callable[[str], Node]) -> Names:
    dated = {
        name: node
        if status == "active" or name == "sex"
        else choose(inputs.DATED, node, undefined())
        for name, node in _ANYWHERE.items()
    }
    return {**dated, "status": constant(status), "birth_year": amount("_birth_year")}


class Scopes:
    """One benefit's scopes, and the amounts that its keys stand for. For an amendment, `earlier` is
    the benefit that the members had, if they had this part."""

    def __init__(
        self,
        benefit: Benefit,
        rules: Rules,
        earlier: "Scopes | None" = None,
        *,
        future_only: bool = False,
        salary: Node = inputs.SALARY,
    ) -> None:
        self.benefit, self.rules, self.salary = benefit, rules, salary
        self.earlier, self.future_only = earlier, future_only
        self.compiler = Compiler(named_parts(benefit), rules.vocabulary)
        self.first_year = inputs.FIRST_YEAR if rules.valuation.entry == "exact" else ONE
        self._scopes: dict[Hashable, Scope] = {}

    @cached_property
    def for_all_service(self) -> "Scopes":
        return Scopes(self.benefit, self.rules, self.earlier)

    @property
    def has_no_past(self) -> bool:
        """Whether the benefit is a new part, for future service only."""
        return self.future_only and self.earlier is not None and not self.earlier.benefit.accrues

    def _once(self, key: Hashable, build: Callable[[], Scope]) -> Scope:
        if key not in self._scopes:
            self._scopes[key] = build()
        return self._scopes[key]

    def _with_pay(self, pay: Callable[[], Node], which: str) -> Scope:
        def build() -> Scope:
            yearly: Names = {"pay": pay, "age": inputs.AGE, "service": inputs.SERVICE}
            return Scope(
                "in a year of pay",
                {**yearly, **_of_member("active", inputs.amount)},
                inputs.amount,
                lambda: self._scopes[which],
                lambda day: least(inputs.SERVICE, inputs.service_by(day)),
                self.first_year,
            )

        return self._once(which, build)

    def _uncapped_pay(self) -> Node:
        full_pay, terms = self.salary * inputs.PAY_SCALE, self.benefit.pay
        if terms.formula is None:
            return full_pay
        scope = self._with_pay(lambda: full_pay, "whole pay")
        return self.compiler.compile(written(terms, "formula", "pay."), scope)

    def pay(self) -> Node:
        return keys.within(self.benefit.pay.cap, self._uncapped_pay())

    def of_year(self) -> Scope:
        return self._with_pay(self.pay, "pensionable pay")

    def final_pay(self) -> Node:
        terms = self.benefit.pay
        yearly = keys.within(terms.cap, self._uncapped_pay() * terms.multiplier)
        return make("average", self.first_year, yearly, value=terms.average)

    def _own_contribution(self) -> tuple[Node, Node]:
        terms = self.benefit.contributions
        if terms is None:
            return ZERO, ZERO
        if terms.formula is None:
            return self.pay() * (terms.rate or 0), constant(terms.interest)
        formula = written(terms, "formula", "contributions.")
        return self.compiler.compile(formula, self.of_year()), constant(terms.interest)

    @cached_property
    def contribution(self) -> tuple[Node, Node]:
        """Each year's contribution, and the interest on the balance. No amendment rewrites the
        past."""
        paid, interest = self._own_contribution()
        if self.earlier is None:
            return paid, interest
        was, earned = self.earlier.contribution
        return (
            paid if was is paid else choose(inputs.PAST, was, paid),
            interest if earned is interest else choose(inputs.PAST, earned, interest),
        )

    def balance(self) -> Node:
        if (terms := self.benefit.contributions) is None:
            fix = "add `contributions`, or name an `account` under `let`."
            raise FormulaError("`balance` is that of contributions, and there are none.", fix)
        credit, interest = self.contribution
        if self.rules.valuation.pay_timing == "middle":
            credit /= (interest + 1) ** 0.5
        to_come = make("account", self.first_year, choose(inputs.PAST, 0, credit), interest)
        grown = inputs.BALANCE * constant(1 + terms.interest) ** inputs.TIME
        built_up = make("account", self.first_year, credit, interest)
        return choose(inputs.HAS_BALANCE, grown + to_come, built_up)

    def _whole_years(self, exit: Exit) -> tuple[Node, Node]:
        """Age and service at the exit's time, and never less than eligibility read."""
        if self.rules.conventions.months_added(mortality=False) == (
            self.rules.conventions.months_added(mortality=True)
        ):
            return inputs.AGE, inputs.SERVICE_YEARS
        if not exit.at_end:
            return inputs.READ_AGE, inputs.READ_SERVICE
        return inputs.AGE, greatest(inputs.SERVICE_YEARS, make("previous", inputs.READ_SERVICE))

    def _vested(self, service: Node) -> Node:
        own, usual = self.benefit.vesting, self.rules.plan.vesting
        needed = usual if own is None else own
        return service >= (inputs.NO_VESTING if needed is None else needed)

    def _of_exit(self, exit: Exit) -> dict[str, Node]:
        def of_year(test: Node) -> Node:
            return make("previous", test, kind="test") if exit.at_end else test

        age, service = self._whole_years(exit)
        return {
            "exit_age": age,
            "service": service,
            "exit": constant(exit.decrement),
            "exit_type": constant(exit.type),
            "eligible": of_year(inputs.ELIGIBLE),
            "vested": of_year(self._vested(inputs.READ_SERVICE)),
            "reduced": of_year(inputs.REDUCED) if exit.decrement == "retirement" else FALSE,
            "unreduced_age": keys.unreduced_age(self.rules.plan.retirement or (), service),
        }

    def of_case(self, exit: Exit) -> Scope:
        """The scope of `when`, which is read for the year of the exit."""

        def build() -> Scope:
            names: dict[str, Node | Callable[[], Node]] = {
                **self._of_exit(replace(exit, at_end=False)),
                **({"married": constant(exit.married)} if exit.decrement == "death" else {}),
            }
            names |= {"age": names["exit_age"], **_of_member("active", inputs.shared_amount)}
            return Scope(f"in `when` for {exit.decrement}", names, inputs.shared_amount)

        return self._once(("when", exit), build)

    def _deferred_age(self, names: Names, amount: Callable[[str], Node]) -> Node:
        age = self.benefit.deferred_age
        if not isinstance(age, str):
            return inputs.NO_DEFERRED_AGE if age is None else constant(age)
        scope = Scope("in `deferred_age`", names, amount)
        whole_age = ceiling(self.compiler.compile(written(self.benefit, "deferred_age"), scope))
        return choose(constant(_LATEST_START) >= whole_age, whole_age, undefined())

    def deferred_age(self, exit: Exit) -> Node:
        names = {**self._of_exit(exit), **_of_member("active", inputs.shared_amount)}
        return self._deferred_age(names, inputs.shared_amount)

    def exit_pay(self, exit: Exit) -> Node:
        return make("of_year", make("previous", self.pay()) if exit.at_end else self.pay())

    def at_exit(self, exit: Exit) -> Scope:
        def build() -> Scope:
            leave = self.rules.leave and exit.decrement == "retirement"
            service = inputs.SERVICE + inputs.LEAVE if leave else inputs.SERVICE
            age = self._whole_years(exit)[0]
            waits = exit.decrement == "termination"
            names: Names = {
                "age": lambda: greatest(age, self.deferred_age(exit)) if waits else age,
                **self._of_exit(exit),
                "service": service,
                "exit_pay": lambda: self.exit_pay(exit),
                "final_pay": self.final_pay,
                "balance": self.balance,
                "pension": lambda: self.pension(exit),
                **_of_member("active", inputs.amount),
            }
            return Scope(
                "at an exit",
                names,
                inputs.amount,
                self.of_year,
                lambda day: least(inputs.SERVICE, inputs.service_by(day)),
                self.first_year,
            )

        exit = replace(exit, married=False)
        return self._once(exit, build)

    def own_pension(self, exit: Exit) -> Node:
        benefit, scope = self.benefit, self.at_exit(exit)
        if benefit.formula:
            amount = self.compiler.compile(written(benefit, "formula"), scope)
            if benefit.max_share is not None:
                amount = least(amount, self.final_pay() * benefit.max_share)
        elif benefit.accrual:
            amount = keys.accrued_share(benefit, scope.node("service")) * self.final_pay()
        else:
            return ZERO
        early = keys.early_factor(benefit.early, self._whole_years(exit)[0])
        factor = ONE if early is ONE else choose(scope.node("reduced"), early, 1)
        return keys.within(benefit.cap, amount) * factor

    def pension(self, exit: Exit) -> Node:
        if not (self.future_only and self.earlier):
            return self.own_pension(exit)
        return for_future_service(self.earlier.own_pension(exit), self.own_pension(exit))

    def agreeing(self, amount: Node, exit: Exit) -> Node:
        if not self.rules.conventions.months_added(mortality=False)[1]:
            return amount
        return agreeing_with_eligibility(amount, self._whole_years(exit)[1])

    def _of_leaver(self, status: str) -> dict[str, Node]:
        service = inputs.SERVICE_YEARS
        return {
            "exit_age": inputs.EXIT_AGE,
            "service": service,
            "exit": constant(EXIT_OF[status]),
            "exit_type": inputs.text("exit_type"),
            "eligible": undefined("test"),
            "vested": constant(True),
            "reduced": undefined("test") if EXIT_OF[status] == "retirement" else FALSE,
            "unreduced_age": keys.unreduced_age(self.rules.plan.retirement or (), service),
        }

    def of_past_case(self) -> Scope:
        """The scope of a termination's `when`, for a deferred member in the census."""
        names = {**self._of_leaver("deferred"), **_of_member("deferred", inputs.amount)}
        names |= {"age": inputs.EXIT_AGE, "eligible": FALSE}  # or they would have retired
        return Scope("in `when` for termination", names, inputs.amount)

    def deferred_age_in_census(self) -> Node:
        names = {**self._of_leaver("deferred"), **_of_member("deferred", inputs.amount)}
        return self._deferred_age(names, inputs.amount)

    def after_service(self, status: str) -> Scope:
        """The scope for someone in the census who has left. What only a career tells is
        undefined."""

        def build() -> Scope:
            names = {
                "age": given("first_age"),
                **self._of_leaver(status),
                "service": inputs.SERVICE,
                **dict.fromkeys(("exit_pay", "final_pay"), undefined()),
                "balance": inputs.BALANCE,
                **_of_member(status, inputs.amount),
            }
            return Scope("at an exit", names, inputs.amount, self.of_year, inputs.service_by, None)

        return self._once(status, build)

    def of_increase(self, exit: str) -> Scope:
        at_increase = {
            "age": inputs.AGE,
            "years_retired": inputs.YEARS_RETIRED,
            "exit": constant(exit),
        }
        return self._once(
            ("increase", exit), lambda: Scope("in a COLA's rate", at_increase | _ANYWHERE)
        )


def with_pension(scope: Scope, single_life: Node, as_paid: Node) -> Scope:
    names = {"pension": single_life, **scope.names, "single_life": single_life, "benefit": as_paid}
    return replace(scope, names=names, parts={})
