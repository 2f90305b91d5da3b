"""A formula as a trustee would read it. Brackets keep it as exact as it was written."""

import ast
from collections.abc import Container
from typing import NamedTuple

from lustrum.formulas.parsing import parsed
from lustrum.reporting.document import in_words
from lustrum.tables.wording import plain_name

# How tightly each kind of wording holds together.
_CHOICE, _EITHER, _BOTH, _TEST, _PHRASE, _SUM, _PRODUCT, _POWER, _ATOM = range(9)
_ARITHMETIC = {
    ast.Add: ("+", _SUM),
    ast.Sub: ("−", _SUM),
    ast.Div: ("÷", _PRODUCT),
    ast.Pow: ("to the power", _POWER),
}
_COMPARISONS = {
    ast.Lt: "is under",
    ast.LtE: "is at most",
    ast.Gt: "is over",
    ast.GtE: "is at least",
    ast.Eq: "is",
    ast.NotEq: "is not",
}
_NAMES = {
    **{name: name for name in ("age", "service", "pay", "sex", "status", "inflation")},
    "balance": "the member's contributions with interest",
    "benefit": "the pension as paid",
    "birth_year": "the year of birth",
    "exit": "the exit",
    "exit_age": "age at the exit",
    "exit_pay": "pay at the exit",
    "exit_type": "the type of exit",
    "final_pay": "final average pay",
    "interest": "the assumed interest",
    "pension": "the accrued pension",
    "prices": "the price index",
    "single_life": "the single-life pension",
    "unreduced_age": "the first age for an unreduced pension",
    "wage_growth": "wage growth",
    "wages": "the wage index",
    "year": "the year",
    "years_retired": "time retired",
}
_FLAGS = {
    "eligible": "the member may retire",
    "married": "the member is married",
    "reduced": "the retirement is early",
    "vested": "the member is vested",
}
_CALLS = {
    ("average", 2): "the {1}-year average of {0}",
    ("total", 2): "the {1}-year total of {0}",
    ("account", 2): "an account of {0} a year, with interest at {1}",
    ("service_before", 1): "service before {0}",
    ("floor", 1): "{0}, rounded down",
    ("round_up", 2): "{0}, rounded up to a multiple of {1}",
    ("index", 1): "an index that grows by {0} a year",
}
_EXTREMES = {"min": ("lesser", "least"), "max": ("greater", "greatest")}


class _Words(NamedTuple):
    text: str
    hold: int

    def within(self, hold: int) -> str:
        """The text, in brackets unless it holds together this tightly."""
        return self.text if self.hold >= hold else f"({self.text})"


def defined_term(name: str) -> str:
    """A name that the plan gives: a part of a formula, a table or a census column."""
    return f"“{plain_name(name)}”"


def number_words(value: float) -> str:
    """A number with its thousands marked, unless it may be a year."""
    return f"{value:.12g}" if 1900 <= value <= 2200 else f"{value:,.12g}"


def _constant(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return plain_name(value) or "blank" if isinstance(value, str) else str(value).lower()
    return number_words(value)


def _factor(tree: ast.expr) -> str | None:
    """A fraction that multiplies something reads better as a percentage."""
    if isinstance(tree, ast.Constant) and isinstance(tree.value, float) and 0 < tree.value < 1:
        return f"{tree.value * 100:.10g}%"
    return None


def _call(name: str, arguments: list[_Words], own: Container[str]) -> _Words:
    listed = in_words([argument.within(_SUM) for argument in arguments])
    if name in _EXTREMES and name not in own:
        return _Words(f"the {_EXTREMES[name][len(arguments) > 2]} of {listed}", _PHRASE)
    if (wording := _CALLS.get((name, len(arguments)))) and name not in own:
        return _Words(wording.format(*(argument.within(_ATOM) for argument in arguments)), _PHRASE)
    return _Words(f"{defined_term(name)} at {listed}", _PHRASE)


def _said(tree: ast.expr, own: Container[str]) -> _Words:
    def say(part: ast.expr, hold: int) -> str:
        return _said(part, own).within(hold)

    match tree:
        case ast.Name(name) if name in _FLAGS and name not in own:
            return _Words(_FLAGS[name], _TEST)
        case ast.Name(name):
            known = name in _NAMES and name not in own
            return _Words(_NAMES[name] if known else defined_term(name), _ATOM)
        case ast.Constant(value):
            return _Words(_constant(value), _ATOM)
        case ast.UnaryOp(ast.Not(), operand):
            return _Words(f"it is not so that {say(operand, _TEST)}", _CHOICE)
        case ast.UnaryOp(sign, operand):
            return _Words("−" * isinstance(sign, ast.USub) + say(operand, _ATOM), _SUM)
        case ast.BinOp(left, ast.Mult(), right):
            sides = _factor(left) or say(left, _PRODUCT), _factor(right) or say(right, _POWER)
            return _Words(" × ".join(sides), _PRODUCT)
        case ast.BinOp(left, operator, right):
            symbol, hold = _ARITHMETIC[type(operator)]
            return _Words(
                f"{say(left, hold + (hold == _POWER))} {symbol} {say(right, hold + 1)}", hold
            )
        case ast.BoolOp(joining, values):
            word, hold = ("and", _BOTH) if isinstance(joining, ast.And) else ("or", _EITHER)
            return _Words(f" {word} ".join(say(value, _TEST) for value in values), hold)
        case ast.Compare(left, operators, rights):
            pairs = zip([left, *rights], operators, rights, strict=False)
            tests = [
                f"{say(a, _SUM)} {_COMPARISONS[type(test)]} {say(b, _SUM)}" for a, test, b in pairs
            ]
            return _Words(" and ".join(tests), _TEST if len(tests) == 1 else _BOTH)
        case ast.IfExp(test, chosen, otherwise):
            first = f"{say(chosen, _PHRASE)} if {say(test, _EITHER)}"
            return _Words(f"{first}, and otherwise {say(otherwise, _CHOICE)}", _CHOICE)
        case ast.Call(ast.Name(name), arguments):
            return _call(name, [_said(argument, own) for argument in arguments], own)
    raise TypeError(f"A formula cannot hold {ast.dump(tree)}.")


def formula_words(formula: object, own: Container[str] = (), *, inside: bool = False) -> str:
    """Puts a formula into words. `own` are the plan's names, which hide the built-in ones. A choice
    is bracketed if more of a sentence may follow it."""
    return _said(parsed(str(formula)), own).within(_EITHER if inside else _CHOICE)
