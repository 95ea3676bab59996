"""The functions that are short for a formula in the other operators."""

from collections.abc import Callable, Mapping
from fractions import Fraction

from lepisme.problem.expressions import ONE, ZERO, Call, Expression, call


def _compared(relation: str, formula: Expression) -> Call:
    """A formula against zero. A difference is compared side by side, which shows the time of a switch."""
    match formula:
        case Call("+", (left, Call("neg", (right,)))):
            return call(relation, left, right)
        case Call("+", (left, Fraction() as number)):
            return call(relation, left, -number)
    return call(relation, formula, ZERO)


def _choice(condition: Expression, value: Expression, otherwise: Expression) -> Call:
    return call("piecewise", value, condition, otherwise)


def _logarithm(base: int) -> Callable[[Expression], Call]:
    return lambda x: call("/", call("log", x), call("log", Fraction(base)))


# The number of arguments of each, and its meaning.
SHORTHANDS: Mapping[str, tuple[int, Callable[..., Call]]] = {
    "if": (3, _choice),
    "ifelse": (3, _choice),
    "ln": (1, lambda x: call("log", x)),
    "log10": (1, _logarithm(10)),
    "log2": (1, _logarithm(2)),
    "pow": (2, lambda base, exponent: call("^", base, exponent)),
    "sign": (1, lambda x: call("piecewise", ONE, _compared(">", x), -ONE, _compared("<", x), ZERO)),
    "heaviside": (1, lambda x: _choice(_compared(">=", x), ONE, ZERO)),
}
