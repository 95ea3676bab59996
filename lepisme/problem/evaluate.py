"""The values of formulas: exact for those of numbers alone, and otherwise in floating point."""

import math
import operator
from collections.abc import Mapping
from fractions import Fraction

from lepisme.problem.expressions import ARITHMETIC, OPERATORS, Call, Expression, fold, names_in
from lepisme.problem.model import Model

MOST_DIGITS = 50_000  # of the numerator or the denominator of an exact number


def rational_value(expression: Expression) -> Fraction | None:
    """The value of a formula made of numbers, the four operations and whole powers; None for any other.

    Raises ZeroDivisionError, or OverflowError past `MOST_DIGITS`.

    >>> rational_value(Call("^", (Fraction(2), Fraction(-3))))
    Fraction(1, 8)
    """
    # Not by `fold`: the parser asks this of every divisor and power, and most show a name at once.
    if not isinstance(expression, Call):
        return expression if isinstance(expression, Fraction) else None
    if expression.operator not in ARITHMETIC:
        return None
    values = []
    for argument in expression.arguments:
        if (value := rational_value(argument)) is None:
            return None
        values.append(value)
    result = values[0]
    if expression.operator == "neg":
        return -result
    if expression.operator == "^":
        if values[1].denominator != 1:
            return None
        _check_size(digits(result) * abs(values[1].numerator))
        return result ** values[1].numerator
    combine = {"+": operator.add, "*": operator.mul, "/": operator.truediv}[expression.operator]
    for value in values[1:]:
        result = combine(result, value)
        _check_size(digits(result))
    return result


def digits(number: Fraction) -> float:
    """About how many digits the longer of the numerator and the denominator has."""
    return math.log10(max(abs(number.numerator), number.denominator))


def _check_size(count: float) -> None:
    if count > MOST_DIGITS:
        raise OverflowError


def constant_values(model: Model) -> dict[str, float]:
    """The finite value of each parameter and constant definition that has one."""
    values = {name: float(value) for name, value in model.parameters.items() if value is not None}
    for name, formula in model.definitions.items():
        if name in model.constants:
            values[name] = float_value(formula, values)
    return {name: value for name, value in values.items() if math.isfinite(value)}


def float_value(expression: Expression, values: Mapping[str, float]) -> float:
    """The value of a formula; NaN if it is undefined, or has a name without a value."""
    if any(math.isnan(values.get(name, math.nan)) for name in names_in(expression)):
        return math.nan
    return fold(expression, values.__getitem__, float, apply_float)


def apply_float(name: str, arguments: list[float]) -> float:
    """The value of an operator or a function; NaN if it is undefined."""
    if name == "increase":  # it takes a solve
        return math.nan
    try:
        return float(OPERATORS[name].value(*arguments))
    except (ArithmeticError, ValueError):  # harmless in a branch of `piecewise` that is not taken
        return math.nan
