"""Formulas to and from SymPy, tree by tree. No text is handed to SymPy, whose parser would evaluate it."""

import unicodedata
from collections.abc import Callable, Mapping
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import sympy

from lepisme.errors import InputError
from lepisme.problem.expressions import (
    COMPARISONS,
    CONDITIONS,
    ONE,
    TIME,
    ZERO,
    Call,
    Expression,
    Number,
    call,
    exact,
    negated,
)
from lepisme.problem.model import initial
from lepisme.problem.rewriting.shorthands import SHORTHANDS
from lepisme.problem.syntax import parse_formula

CLOCK = sympy.Symbol("t")

_SAME = "exp log sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh floor factorial"
_FUNCTIONS: Mapping[str, Any] = {
    **{name: getattr(sympy, name) for name in _SAME.split()},
    **{"+": sympy.Add, "*": sympy.Mul, "^": sympy.Pow, "min": sympy.Min, "max": sympy.Max},
    **{"ceil": sympy.ceiling, "abs": sympy.Abs, "and": sympy.And, "or": sympy.Or, "not": sympy.Not},
    **{"<": sympy.Lt, "<=": sympy.Le, ">": sympy.Gt, ">=": sympy.Ge, "==": sympy.Eq, "!=": sympy.Ne},
    **{name: sympy.Function(name) for name in ("delay", "increase", "rem")},
}
_OPERATORS = {function: operator for operator, function in _FUNCTIONS.items()}


def to_sympy(formula: Expression, meaning: Callable[[str], Any] = sympy.Symbol) -> Any:
    """A formula's value. `meaning` gives that of each name. A condition is 1 where it holds, and else 0."""

    def value(node: Expression) -> Any:
        if isinstance(node, str):
            return meaning(node)
        if not isinstance(node, Call):
            return sympy.Rational(node) if isinstance(node, Fraction) else sympy.sympify(node)
        operator, parts = node
        if operator in CONDITIONS:
            return sympy.Piecewise((1, condition(node)), (0, True))
        if operator == "piecewise":
            pieces = zip(map(value, parts[::2]), [*map(condition, parts[1::2]), True], strict=True)
            return sympy.Piecewise(*pieces)
        return _applied(operator, [value(part) for part in parts])

    def condition(node: Expression) -> Any:
        if not (isinstance(node, Call) and node.operator in CONDITIONS):
            return sympy.Ne(value(node), 0)
        return _FUNCTIONS[node.operator](
            *map(value if node.operator in COMPARISONS else condition, node.arguments)
        )

    return value(formula)


def _applied(operator: str, arguments: list[Any]) -> Any:
    match operator:
        case "time":
            return CLOCK
        case "pi":
            return sympy.pi
        case "neg":
            return -arguments[0]
        case "/":
            return arguments[0] / arguments[1]
        case "sqrt":
            return sympy.sqrt(arguments[0])
    return _FUNCTIONS[operator](*arguments)


def written_to_sympy(text: str, names: frozenset[str], signals: frozenset[str] = frozenset()) -> Any:
    """A formula of a result, in a model's `names`. Signals are functions of time, and may bear primes."""

    def meaning(name: str) -> Any:
        stem = name if name in names - signals else name.rstrip("'")
        if stem in signals or (stem != name and stem != "t"):
            return sympy.Function(stem)(CLOCK).diff(CLOCK, len(name) - len(stem))
        return CLOCK.diff(CLOCK, len(name) - 1) if stem != name else sympy.Symbol(name)

    return to_sympy(parse_formula(text, "the result", names), meaning)


def name_of(symbol: Any, place: str) -> str:
    """The name in `x`, `"x"`, `x(t)`, `x(0)` or a derivative of `x(t)`."""
    if isinstance(symbol, sympy.Derivative) and {str(v) for v in symbol.variables} == {"t"}:
        return name_of(symbol.expr, place) + "'" * int(symbol.derivative_count)
    if isinstance(symbol, sympy.core.function.AppliedUndef) and str(symbol.args) in ("(t,)", "(0,)"):
        name = name_of(symbol.func.__name__, place)
        return initial(name) if symbol.args == (0,) else name
    if isinstance(symbol, sympy.Dummy) or not isinstance(symbol, str | sympy.Symbol):
        raise InputError(place, f'"{symbol}" is not a name', "Use a Symbol, a function of t, or a string.")
    name = unicodedata.normalize("NFC", symbol if isinstance(symbol, str) else symbol.name)
    stem = name.removesuffix("(0)").rstrip("'")
    if not (
        stem.isidentifier() or (stem.partition("(")[0] in ("amount", "concentration") and _is_view(stem))
    ):
        cause = f'"{name}" cannot be a name in a model'
        raise InputError(place, cause, "Use letters, digits and underscores.")
    return name


def _is_view(name: str) -> bool:
    return name.endswith(")") and name[:-1].partition("(")[2].isidentifier()


def from_sympy(expression: Any, place: str) -> Expression:
    """A formula with the same value. The symbol `t` is the time."""
    if isinstance(expression, Real) or getattr(expression, "is_Number", False):
        return _number(expression, place)
    if not isinstance(expression, sympy.Basic):
        cause = f"a {type(expression).__name__} is not a SymPy expression"
        raise InputError(place, cause, "Build it from symbols, or write the model with `Model.from_text`.")
    constants: dict[Any, Expression] = {
        sympy.pi: call("pi"),
        sympy.E: call("exp", ONE),
        sympy.true: ONE,
        sympy.false: ZERO,
    }
    if expression in constants:
        return constants[expression]
    named = isinstance(expression, sympy.Symbol | sympy.Derivative | sympy.core.function.AppliedUndef)
    if named and expression.func not in _OPERATORS:
        return TIME if (name := name_of(expression, place)) == "t" else name
    if isinstance(expression, sympy.Piecewise):
        parts = [from_sympy(part, place) for piece in expression.args for part in piece.args]
        if expression.args[-1].cond is not sympy.true:
            cause = "this Piecewise has no value where none of its conditions holds"
            raise InputError(place, cause, "End it with a piece whose condition is True.")
        return call("piecewise", *parts[:-1])
    if isinstance(expression, sympy.Mul | sympy.Pow) and (quotient := _quotient(expression, place)):
        return quotient
    return _function(expression, [from_sympy(part, place) for part in _arguments(expression)], place)


def _arguments(expression: Any) -> list[Any]:
    return list(expression.as_ordered_terms() if isinstance(expression, sympy.Add) else expression.args)


def _function(expression: Any, parts: list[Expression], place: str) -> Expression:
    if isinstance(expression, sympy.Heaviside):  # its value at 0 is its second argument
        return call("piecewise", ONE, call(">", parts[0], ZERO), ZERO, call("<", parts[0], ZERO), parts[1])
    if isinstance(expression, sympy.sign):
        return SHORTHANDS["sign"][1](*parts)
    if isinstance(expression, sympy.Mod):  # it has the sign of the divisor
        return call("+", parts[0], negated(call("*", parts[1], call("floor", call("/", *parts)))))
    if isinstance(expression, sympy.ITE):
        return call("piecewise", parts[1], parts[0], parts[2])
    if isinstance(expression, sympy.Pow) and expression.exp == sympy.S.Half:
        return call("sqrt", parts[0])
    if expression.func not in _OPERATORS:
        cause = f'a model cannot hold "{expression if expression.is_Atom else expression.func}"'
        raise InputError(place, cause, "Write it with the functions of the model language.")
    return Call(_OPERATORS[expression.func], tuple(parts))


def _quotient(product: Any, place: str) -> Expression | None:
    """SymPy keeps a sign as a factor of -1, and a divisor as a negative power."""
    if product.as_coeff_Mul()[0].is_negative:
        return negated(from_sympy(-product, place))
    factors = sympy.Mul.make_args(product)
    under = [f for f in factors if f.is_Pow and f.exp.is_Number and f.exp.is_negative]
    if not under:
        return None
    over = sympy.Mul(*(factor for factor in factors if factor not in under))
    return call("/", from_sympy(over, place), from_sympy(sympy.Mul(*(f.base**-f.exp for f in under)), place))


def _number(number: Any, place: str) -> Number:
    if isinstance(number, sympy.Rational):
        return Fraction(number.p, number.q)
    if isinstance(number, Integral):
        return Fraction(int(number))
    if not isinstance(value := exact(float(number)), Fraction):
        raise InputError(place, f"{number} is not finite", "Give a finite number.")
    return value
