"""Formulas as plain immutable trees.

A leaf is a name or a number. Finite numbers are exact fractions, so that `0.1` stays a tenth in the algebra;
floats stand only for infinities and NaN. Nothing is simplified: a formula stays as the user wrote it.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from fractions import Fraction
from operator import eq, ge, gt, le, lt, ne, neg, not_, truediv
from typing import NamedTuple, TypeAlias, TypeVar


class Call(NamedTuple):
    """An operator of `OPERATORS` applied to its arguments."""

    operator: str
    arguments: tuple["Expression", ...] = ()


Number: TypeAlias = Fraction | float
Expression: TypeAlias = Number | str | Call
T = TypeVar("T")


class Operator(NamedTuple):
    """How many arguments an operator takes (None is one or more), and its value in floating point."""

    arity: int | None
    value: Callable[..., float]


def _piecewise(*parts: float) -> float:
    return next((value for value, holds in zip(parts[::2], parts[1::2], strict=False) if holds), parts[-1])


_SMOOTH = ["exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh"]
_SMOOTH += ["asin", "acos", "atan", "asinh", "acosh", "atanh"]
_RELATIONS = {"<": lt, "<=": le, ">": gt, ">=": ge, "==": eq, "!=": ne}

# Sums and products are flat, so that a long one costs no depth. Conditions give 0 or 1; all but 0 is true.
# A new function gets an entry here. Where CasADi or MathML has another name for it, it also gets one in
# `simulation.symbolic` or `sbml_io.operators`: tests/problem/test_operators.py fails until it has.
OPERATORS: Mapping[str, Operator] = {
    "time": Operator(0, lambda: math.nan),
    "pi": Operator(0, lambda: math.pi),
    "+": Operator(None, lambda *terms: math.fsum(terms)),
    "*": Operator(None, lambda *factors: math.prod(factors)),
    "/": Operator(2, truediv),
    "^": Operator(2, math.pow),
    "neg": Operator(1, neg),
    **{name: Operator(1, getattr(math, name)) for name in [*_SMOOTH, "floor", "ceil"]},
    "abs": Operator(1, abs),
    "factorial": Operator(1, lambda value: math.gamma(value + 1)),
    "rem": Operator(2, math.fmod),  # has the sign of the dividend
    "delay": Operator(2, lambda value, lag: value),
    "min": Operator(None, lambda *values: min(values)),
    "max": Operator(None, lambda *values: max(values)),
    **{name: Operator(2, relation) for name, relation in _RELATIONS.items()},
    "not": Operator(1, not_),
    "and": Operator(None, lambda *truths: all(truths)),
    "or": Operator(None, lambda *truths: any(truths)),
    "piecewise": Operator(None, _piecewise),  # value, condition, value, condition, ..., otherwise
}
ARITHMETIC = frozenset(["+", "*", "/", "^", "neg"])
COMPARISONS = frozenset(_RELATIONS)
CONDITIONS = COMPARISONS | {"and", "or", "not"}
JUMPS = CONDITIONS | {"floor", "ceil", "rem"}  # their values are discontinuous

TIME = Call("time")
ZERO, ONE = Fraction(0), Fraction(1)


def call(operator: str, *arguments: Expression) -> Call:
    """Apply an operator."""
    return Call(operator, arguments)


def negated(expression: Expression) -> Expression:
    """The opposite of a formula."""
    return -expression if isinstance(expression, Fraction | float) else call("neg", expression)


def total(terms: list[Expression]) -> Expression:
    """The sum of any number of terms."""
    return Call("+", tuple(terms)) if len(terms) > 1 else terms[0] if terms else ZERO


def exact(value: float) -> Number:
    """The shortest decimal that reads back as this float.

    >>> exact(0.1)
    Fraction(1, 10)
    """
    return Fraction(repr(float(value))) if math.isfinite(value) else float(value)


def walk(expression: Expression) -> Iterator[Expression]:
    """Every node of a formula, parents first and from left to right."""
    pending = [expression]
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, Call):
            pending.extend(reversed(node.arguments))


def names_in(expression: Expression) -> list[str]:
    """The names in a formula, each once, in order of appearance."""
    found: dict[str, None] = {}
    pending = [expression]
    while pending:  # as `walk`, which takes twice as long
        node = pending.pop()
        if type(node) is Call:
            pending += node.arguments[::-1]
        elif isinstance(node, str):
            found[node] = None
    return list(found)


def operators_in(expression: Expression) -> set[str]:
    """The operators in a formula."""
    calls = [expression] if isinstance(expression, Call) else []
    for node in calls:
        calls += [part for part in node.arguments if type(part) is Call]
    return {node.operator for node in calls}


def fold(
    expression: Expression,
    name: Callable[[str], T],
    number: Callable[[Number], T],
    apply: Callable[[str, list[T]], T],
) -> T:
    """Evaluate a formula from the leaves up, in the algebra that the three functions define."""
    if isinstance(expression, str):
        return name(expression)
    if isinstance(expression, Call):
        return apply(expression.operator, [fold(part, name, number, apply) for part in expression.arguments])
    return number(expression)


def rewrite(expression: Expression, rule: Callable[[Expression], Expression | None]) -> Expression:
    """Replace the outermost nodes for which `rule` gives a formula. Where it gives None, look inside.

    >>> rewrite(call("exp", TIME), lambda node: "clock" if node == TIME else None)
    Call(operator='exp', arguments=('clock',))
    """
    if (replacement := rule(expression)) is not None:
        return replacement
    if isinstance(expression, Call):
        return Call(expression.operator, tuple(rewrite(part, rule) for part in expression.arguments))
    return expression


def substitute(expression: Expression, replacements: Mapping[str, Expression]) -> Expression:
    """Replace names by formulas, all at once."""
    return rewrite(expression, lambda node: replacements.get(node) if isinstance(node, str) else None)


def needed(
    formulas: Iterable[Expression], definitions: Mapping[str, Expression], given: Collection[str] = ()
) -> list[str]:
    """The names that formulas use, directly or through definitions. Given names are not looked into."""
    found: dict[str, None] = {}
    pending = list(formulas)[::-1]
    while pending:
        for name in names_in(pending.pop()):
            if name not in found:
                found[name] = None
                if name in definitions and name not in given:
                    pending.append(definitions[name])
    return list(found)
