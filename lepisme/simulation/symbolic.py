"""Formulas as CasADi expressions, and CasADi functions called without their Python overhead."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from functools import partial, reduce
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from lepisme.arrays import Array
from lepisme.problem.expressions import COMPARISONS, OPERATORS, Expression, Number, fold, needed

SX: TypeAlias = Any


# CasADi's operators and functions try several types first, which takes seven times as long as these.
def _binary(code: int) -> Callable[[SX, SX], SX]:
    return partial(ca.SX.binary, code)


_add, _equal, _pow, _only_if = map(_binary, (ca.OP_ADD, ca.OP_EQ, ca.OP_POW, ca.OP_IF_ELSE_ZERO))


def _either(condition: SX, value: SX, otherwise: SX) -> SX:
    return _add(_only_if(condition, value), _only_if(ca.SX.unary(ca.OP_NOT, condition), otherwise))


def _power(base: SX, exponent: SX) -> SX:
    """A power whose derivatives stay finite at a base of zero, where states often start."""
    if exponent.is_constant() and (float(exponent) >= 1 or float(exponent) <= 0):
        return _pow(base, exponent)
    nought = ca.SX(0)
    zero, negative = _equal(base, nought), ca.SX.binary(ca.OP_LT, exponent, nought)
    flat = _either(negative, ca.SX(math.inf), _equal(exponent, nought))
    return _either(zero, _either(_equal(exponent, ca.SX(1)), base, flat), _pow(_add(base, zero), exponent))


def _factorial(x: SX) -> SX:
    """Gamma(x + 1), by Stirling's series at x + 16 and the recurrence back to x."""
    z = x + 16
    series = 1 / (12 * z) - 1 / (360 * z**3) + 1 / (1260 * z**5) - 1 / (1680 * z**7) + 1 / (1188 * z**9)
    gamma = ca.exp((z - 0.5) * ca.log(z) - z + series) * math.sqrt(2 * math.pi)
    value = gamma / reduce(operator.mul, [x + k for k in range(1, 16)])
    return ca.if_else(x == ca.floor(x), ca.floor(value + 0.5), value)


def _piecewise(*parts: SX) -> SX:
    value = parts[-1]
    for index in range(len(parts) - 3, -1, -2):
        value = _either(ca.SX.binary(ca.OP_NE, parts[index + 1], ca.SX(0)), parts[index], value)
    return value


def _chain(step: Callable[[SX, SX], SX]) -> Callable[..., SX]:
    return lambda *parts: reduce(step, parts)


# An operator that is not here is the function of CasADi that has its name.
_OPERATIONS: Mapping[str, Callable[..., SX]] = {
    "+": _chain(_add),
    "*": _chain(_binary(ca.OP_MUL)),
    "min": _chain(ca.fmin),
    "max": _chain(ca.fmax),
    "and": lambda *parts: reduce(ca.logic_and, [part != 0 for part in parts]),
    "or": lambda *parts: reduce(ca.logic_or, [part != 0 for part in parts]),
    "not": ca.logic_not,
    "neg": operator.neg,
    "/": _binary(ca.OP_DIV),
    "^": _power,
    "sqrt": lambda x: ca.sqrt(x + (x == 0)) * (x != 0),
    **{name: OPERATORS[name].value for name in COMPARISONS},
    "rem": ca.fmod,
    "abs": ca.fabs,
    "factorial": _factorial,
    "delay": lambda value, _: value,  # lags are the business of `hybrid`
    "piecewise": _piecewise,
    "pi": lambda: ca.SX(math.pi),
}


def _number(value: Number) -> SX:
    try:
        return ca.SX(float(value))
    except OverflowError:
        return ca.SX(math.inf if value > 0 else -math.inf)


def symbols(names: Iterable[str]) -> tuple[SX, dict[str, SX]]:
    """A column of new symbols, and its entries by name."""
    distinct = dict.fromkeys(names)
    entries = ca.SX.sym("s", len(distinct))
    return entries, dict(zip(distinct, entries.nonzeros(), strict=True))


def column(entries: Iterable[SX]) -> SX:
    """A dense column, also of no entries. A lone column is not copied."""
    parts = [part for part in entries if not (isinstance(part, ca.SX) and part.is_empty())]
    if len(parts) == 1 and isinstance(parts[0], ca.SX) and parts[0].size2() == 1:
        return _dense(parts[0])
    return _dense(ca.vertcat(ca.SX(0, 1), *parts)) if parts else ca.SX(0, 1)


def _dense(matrix: SX) -> SX:
    return matrix if matrix.is_dense() else ca.densify(matrix)


def operate(name: str, arguments: list[SX]) -> SX:
    """Apply an operator other than the time."""
    return (_OPERATIONS.get(name) or getattr(ca, name))(*arguments)


def translate(
    formulas: Iterable[Expression], definitions: Mapping[str, Expression], values: Mapping[str, SX], time: SX
) -> SX:
    """Formulas as a column. A name stands for its entry of `values`, or else for its definition."""
    return translate_into(dict(values), formulas, definitions, time, operate)


def translate_into(
    scope: dict[str, SX],
    formulas: Iterable[Expression],
    definitions: Mapping[str, Expression],
    time: SX,
    operation: Callable[[str, list[SX]], SX],
) -> SX:
    """As `translate`, with the caller's operators. The definitions that are used are added to `scope`."""
    formulas = list(formulas)

    def apply(name: str, arguments: list[SX]) -> SX:
        return time if name == "time" else operation(name, arguments)

    wanted = set(needed(formulas, definitions, scope))
    for name, formula in definitions.items():
        if name in wanted and name not in scope:
            scope[name] = fold(formula, scope.__getitem__, _number, apply)
    return column(fold(formula, scope.__getitem__, _number, apply) for formula in formulas)


class Buffered:
    """A CasADi function on preallocated flat arrays: a call costs a microsecond, against fifty.

    Matrices are stored column by column, and must be dense. Each call overwrites `outputs`.
    """

    def __init__(self, function: Any) -> None:
        self._function = function
        self._buffer, self.run = function.buffer()
        self.inputs: list[Array] = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.outputs: list[Array] = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        for index, array in enumerate(self.inputs):
            if array.size:
                self._buffer.set_arg(index, memoryview(array.data))
        for index, array in enumerate(self.outputs):
            if array.size:
                self._buffer.set_res(index, memoryview(array.data))

    @classmethod
    def of(cls, inputs: list[SX], outputs: list[SX]) -> "Buffered":
        """Compile expressions of some symbols."""
        return cls(ca.Function("buffered", inputs, [_dense(output) for output in outputs]))

    @property
    def failed(self) -> bool:
        """Whether the last call reported an error."""
        return bool(self._buffer.ret())

    def __call__(self, *arguments: Array | float) -> list[Array]:
        for array, argument in zip(self.inputs, arguments, strict=True):
            array[:] = argument
        self.run()
        return self.outputs


def symbols_in(formula: SX) -> set[int]:
    """The symbols of some formulas, by their identities."""
    if formula.is_empty():
        return set()
    if formula.is_scalar(True) and formula.is_leaf():
        return set() if formula.is_constant() else {formula.element_hash()}
    return {symbol.element_hash() for symbol in ca.symvar(formula)}


def nodes_of(formulas: SX, *operations: int) -> list[SX]:
    """The parts of some formulas that are made by any of these operations."""
    function = ca.Function("formulas", [column(ca.symvar(formulas))], [formulas])
    codes = [function.instruction_id(step) for step in range(function.n_instructions())]
    if set(codes).isdisjoint(operations):  # as most are, and this is far quicker to see than any node
        return []
    nodes = function.instructions_sx()
    return [nodes[step] for step, code in enumerate(codes) if code in operations]
