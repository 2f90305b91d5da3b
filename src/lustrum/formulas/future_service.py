"""An amount under the old terms for past service, and the new ones for future service."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from math import isclose

from lustrum.formulas import inputs
from lustrum.formulas.compiling import MOST_YEARS
from lustrum.formulas.nodes import (
    COMPARISONS,
    ONE,
    ZERO,
    Node,
    choose,
    constant,
    greatest,
    least,
    make,
    rewritten,
    walk,
)
from lustrum.formulas.rewriting import in_years_of_pay

_ENDLESS = constant(1e30)
_CREDITS = ("account", "total")
_KEEP_SHAPE = "keep the old formula's terms in their order"
_ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "min": min,
    "max": max,
}


class IndivisibleError(Exception):
    """A change cannot be divided between past and future service. Its text is the fix."""


def _runs_on(node: Node) -> bool:
    return in_years_of_pay(node) or node.op in (*COMPARISONS, "lookup")


@lru_cache(maxsize=4096)
def _with_no_past(node: Node) -> Node:
    """What someone who has no past has earned so far, with the arithmetic done where it can be."""
    if node in (inputs.SERVICE, inputs.LEAVE, inputs.BALANCE) or node.op in _CREDITS:
        return ZERO
    if _runs_on(node) or not node.args:
        return node
    args = tuple(map(_with_no_past, node.args))
    if node.op in _ARITHMETIC and all(arg.op == "constant" for arg in args):
        return constant(round(_ARITHMETIC[node.op](args[0].value, args[1].value), 12) + 0.0)
    if node.op == "if" and args[1] is args[2]:
        return args[1]
    if (node.op in ("*", "min") and ZERO in args) or (
        node.op in ("/", "floor") and args[0] is ZERO
    ):
        return ZERO
    if node.op == "max" and ZERO in args and any(a.op == "-" and a.args[0] is ZERO for a in args):
        return ZERO
    return make(node.op, *args, value=node.value, kind=node.kind)


@lru_cache(maxsize=4096)
def earned_so_far(amount: Node) -> Node:
    """The amount with service and credits stopped at the valuation date, while pay, tests and
    factors run on."""
    stopped = {inputs.SERVICE: least(inputs.SERVICE, inputs.SERVICE_NOW), inputs.LEAVE: ZERO}

    def replacement(node: Node) -> Node | None:
        if node.op == "total" and node.value < MOST_YEARS:  # past years would drop out of it
            raise IndivisibleError(f"sum the whole career, with `total(x, {MOST_YEARS})`")
        if node.op in _CREDITS:
            first_year, credit, *interest = node.args
            earned = choose(inputs.PAST, credit, 0)
            return make(node.op, first_year, earned, *interest, value=node.value)
        if node.op in ("*", "/") and all(map(accrues, node.args)):
            # What does not start from nothing is a factor, such as an early reduction by service.
            stops = _stopped_operands(node)
            if stops not in ([True, False], [False, True]):
                raise IndivisibleError("multiply by `service` only once, and by no `total` too")
            pairs = zip(node.args, stops, strict=True)
            return make(node.op, *(earned_so_far(arg) if stop else arg for arg, stop in pairs))
        return node if _runs_on(node) else stopped.get(node)

    return rewritten(amount, replacement)


def accrues(node: Node) -> bool:
    return earned_so_far(node) is not node


def _is_threshold(node: Node, inner: Node) -> bool:
    """Whether a floor of zero only says when years begin to count, as in `max(r * (service - 20),
    0)`."""
    while inner.op == "*" and sum(map(accrues, inner.args)) == 1:
        inner = next(filter(accrues, inner.args))
    in_years = inputs.SERVICE in inner.args and inner.op == "-"
    return node.op == "max" and ZERO in node.args and in_years


def _stopped_operands(node: Node) -> list[bool]:
    """Which operands accrue. A factor does not, though it may read service."""
    accruing = list(map(accrues, node.args))
    if node.op in ("*", "/") and all(accruing):
        return [_with_no_past(arg) is ZERO for arg in node.args]
    return accruing


def _passes_limits(node: Node) -> bool:
    """Whether a limit on an operand is a limit on the node."""
    accruing = _stopped_operands(node)
    if node.op in ("+", "*"):
        return sum(accruing) == 1
    return not accruing[1] if node.op in ("-", "/") else node.op == "if" and not accruing[0]


def _chooses(node: Node) -> bool:
    """Whether it is the greater or lesser of two amounts that both accrue."""
    return node.op in ("min", "max") and all(map(accrues, node.args))


@dataclass(frozen=True)
class _Limits:
    """Finds an amount's caps and minimums. One that the amendment leaves whole, with all that is
    inside it, is part of the accrual."""

    unchanged: frozenset[Node]

    def limited(self, node: Node) -> Node | None:
        """What a cap or a minimum is on. A limit on years of service is a step of the accrual."""
        if node.op not in ("min", "max") or node in self.unchanged:
            return None
        accruing = [arg for arg in node.args if accrues(arg)]
        in_dollars = len(accruing) == 1 and any(
            part.op in ("*", "/", *_CREDITS) for part in walk(accruing)
        )
        return accruing[0] if in_dollars and not _is_threshold(node, accruing[0]) else None

    def _inside(self, amount: Node, change: Callable[[Node], Node], *, keep: bool) -> Node:
        """The amount, with a change to what its outer caps and minimums are on."""
        if not accrues(amount):
            return amount
        inner = self.limited(amount)
        if inner and not keep:
            return self._inside(inner, change, keep=keep)
        if not (inner or _passes_limits(amount)):
            return change(amount)
        operands = (
            self._inside(arg, change, keep=keep) if stopped else arg
            for arg, stopped in zip(amount.args, _stopped_operands(amount), strict=True)
        )
        return make(amount.op, *operands)

    def removed(self, amount: Node) -> Node:
        return self._inside(amount, lambda node: node, keep=False)

    def allow(self, amount: Node, otherwise: Node) -> Node:
        """The most, or the least, that the outer caps and minimums allow."""
        return self._inside(amount, lambda _: otherwise, keep=True)

    def hide_service(self, amount: Node) -> bool:
        """Whether what seems a changed cap or minimum is itself a table or test by service."""
        bounds = (arg for part in walk([amount]) if self.limited(part) for arg in part.args)
        by_service = (arg for arg in bounds if inputs.SERVICE.value in arg.reads)
        return any(not accrues(arg) and arg not in self.unchanged for arg in by_service)

    def move_with(self, amount: Node, parts: set[Node]) -> bool:
        """Whether any of these parts scales a changed cap or minimum, from within it or outside."""
        for node in walk([amount]):
            fixed = [arg for arg in node.args if not accrues(arg)]
            scales = node.op == "*" and any(map(self.limited, walk(node.args)))
            if (scales or self.limited(node)) and not parts.isdisjoint(walk(fixed)):
                return True
        return False

    def inner(self, amount: Node) -> set[Node]:
        """The changed limits that are on one term among others, or between two terms."""
        parts = set(walk([self.removed(amount)])) - self.unchanged
        return {part for part in parts if self.limited(part) or _chooses(part)}


def _shape(node: Node) -> set[str]:
    return {part.op for part in walk([node])} | node.reads


def _term_by_term(old: Node, new: Node) -> Node:
    """Divides each term by itself. The two must be built alike."""
    alike = old is ZERO or old.op == new.op
    if not (alike and new.op in ("+", "-", "*", "/", "min", "max", "if")):
        raise IndivisibleError(_KEEP_SHAPE)
    stopped = _stopped_operands(new if old is ZERO else old)
    nothing = (ZERO if accruing else arg for arg, accruing in zip(new.args, stopped, strict=True))
    terms = list(zip(nothing if old is ZERO else old.args, new.args, stopped, strict=True))
    for was, now, accruing in terms:
        begun_or_ended = accruing and (was is ZERO or not accrues(now))
        if not (was is now or begun_or_ended or (accruing and _shape(was) == _shape(now))):
            raise IndivisibleError(_KEEP_SHAPE)
    return make(new.op, *(for_future_service(was, now) for was, now, _ in terms))


def _without_factors(amount: Node) -> tuple[Node, Node]:
    """What accrues, and the product of all that it is multiplied by."""
    factor = ONE
    while amount.op == "*" and sum(stopped := _stopped_operands(amount)) == 1:
        amount, by = amount.args if stopped[0] else amount.args[::-1]
        factor *= by
    return amount, factor


def _scale(factor: Node) -> float:
    """The constant in a product."""
    if factor.op not in ("*", "/"):
        return factor.value if factor.op == "constant" else 1
    left, right = map(_scale, factor.args)
    return left * right if factor.op == "*" or not right else left / right


def _new_factors(old: Node, new: Node) -> set[Node]:
    """What is new in the factors that vary, such as final pay and an early reduction."""
    products = (node for node in walk([new]) if node.op == "*" and accrues(node))
    factors = (arg for node in products for arg in node.args if not accrues(arg))
    return {part for part in walk(factors) if part.reads} - set(walk([old]))


def _tables_by_service(amount: Node) -> set[Node]:
    lookups = (node for node in walk([amount]) if node.op == "lookup")
    return {node for node in lookups if inputs.SERVICE.value in node.reads}


def for_future_service(old: Node, new: Node) -> Node:
    """Raises `IndivisibleError` rather than guess."""
    if new is old:
        return old
    timeless = not (accrues(old) or accrues(new) or old is ZERO)
    if timeless or _tables_by_service(new) - _tables_by_service(old):
        raise IndivisibleError("write the amount as a rate times `service`")
    limits = _Limits(frozenset(walk([old])) & frozenset(walk([new])))
    earned = limits.removed(old)
    so_far = least(earned_so_far(old), earned_so_far(earned))
    past = least(old, so_far)  # an offset may grow with future service
    if limits.hide_service(old):
        raise IndivisibleError("write the old amount as a rate times `service`")
    if limits.inner(new) or (accrues(new) and any(map(_chooses, limits.inner(old)))):
        return greatest(past, _term_by_term(old, new))
    # Someone with no past must get just the new amount. A flat part that changes would not give
    # that, nor would a step that is written as a test.
    earning = limits.removed(new)
    flat = _with_no_past(earned)
    if flat is not _with_no_past(earning) and (accrues(new) or flat is not ZERO):
        raise IndivisibleError("keep its flat parts, and write its steps with `min` and `max`")
    if not accrues(new):
        return greatest(past, new)
    (was, old_factor), (now, new_factor) = _without_factors(old), _without_factors(new)
    in_one_unit = was.op == now.op and was.reads == now.reads
    in_one_unit &= isclose(_scale(old_factor), _scale(new_factor))
    if old_factor is not new_factor and limits.limited(now) and in_one_unit:
        # A limit is on what is inside the factors, and the past keeps its own.
        kept = least(was, earned_so_far(was), earned_so_far(limits.removed(was)))
        return kept * old_factor + (for_future_service(was, now) - kept) * new_factor
    if accrues(old) and limits.move_with(new, _new_factors(old, new)):
        # The new limit would hold the past to the new factor.
        raise IndivisibleError(
            "keep one limit, on the share of pay, in both formulas, and multiply by final pay and "
            "any reduction outside it"
        )
    both = so_far + earning - earned_so_far(earning)
    if earning is not new:
        both = least(both, limits.allow(new, _ENDLESS))
    return greatest(past, limits.allow(new, ZERO), both)
