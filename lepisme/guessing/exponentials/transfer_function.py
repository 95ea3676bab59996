"""The Laplace transform of a linear model's observables, as rational functions of the unknowns.

With `z' = M z` and `y = c z`, its denominator is the characteristic polynomial of M, and its expansion at
infinity has the derivatives of y at the start, `c M^k z(0)`. Together they fix y.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

from flint import fmpz_mpoly, fmpz_mpoly_ctx

from elimination import OdeSystem, RationalFunction
from elimination.algebra import TooCostlyError
from lepisme.identifiability.rational.system import initial_values
from lepisme.problem.data import Experiment, Series
from lepisme.problem.expressions import exact
from lepisme.problem.problem import Problem

Vector: TypeAlias = list[RationalFunction]
_LARGEST_PRODUCT = 4000  # pairs of terms


@dataclass(frozen=True, eq=False)
class Response:
    """One measured series, as the model gives it."""

    series: Series
    derivatives: Vector  # at the start, from order 0
    powers: int  # the number of terms in its polynomial part


@dataclass(frozen=True, eq=False)
class Transfer:
    """Series that share their exponents."""

    denominator: Vector  # by falling degree, without the leading 1 and without roots at zero
    responses: list[Response]


def transfers(problem: Problem, system: OdeSystem) -> list[Transfer]:
    """One for each distinct denominator, over the experiments whose inputs are constant."""
    found: dict[str, Transfer] = {}
    denominators: dict[str, Vector] = {}
    for experiment in problem.experiments:
        if any((signal := experiment.inputs[u].values).min() != signal.max() for u in system.inputs):
            continue
        matrix, outputs, start = _realisation(problem, system, experiment)
        excited = _excited(matrix, start)
        square = [[matrix[i][j] for j in excited] for i in excited]
        if (key := repr(square)) not in denominators:
            denominators[key] = _characteristic(square)
        denominator, orbit = denominators[key], [start]
        for _ in excited[1:]:
            orbit.append([_dot(row, orbit[-1]) for row in matrix])
        for name, row in outputs.items():
            if denominator and len((series := experiment.measurements[name]).times):
                transfer = found.setdefault(repr(denominator), Transfer(denominator, []))
                transfer.responses.append(_response(series, [_dot(row, z) for z in orbit], denominator))
    return list(found.values())


def _response(series: Series, derivatives: Vector, denominator: Vector) -> Response:
    """As a differential operator, the denominator leaves only the polynomial part."""
    order, powers = len(denominator), 0
    for k in range(len(derivatives) - order):
        if (derivatives[k + order] + _dot(denominator[::-1], derivatives[k : k + order])).numerator:
            powers = k + 1
    return Response(series, derivatives[: order + powers], powers)


def _realisation(
    problem: Problem, system: OdeSystem, experiment: Experiment
) -> tuple[list[Vector], dict[str, Vector], Vector]:
    """M, the measured rows c, and z(0), where z is the states and then a constant 1."""
    context = fmpz_mpoly_ctx.get([f"g{i}" for i in range(len(problem.names))])
    zero, one = (RationalFunction.constant(number, context) for number in (0, 1))
    values = dict(zip(problem.names, map(RationalFunction, context.gens()), strict=True))
    given = {**problem.known, **experiment.settings}
    given |= {name: float(experiment.inputs[name].values[0]) for name in system.inputs}
    constants = [*map(experiment.own, system.parameters), *system.inputs]
    for name in constants:
        if name in given:
            values[name] = RationalFunction.constant(Fraction(exact(given[name])), context)
    point = [zero] * len(system.states) + [values[name] for name in constants]

    def evaluate(polynomial: fmpz_mpoly) -> RationalFunction:
        total = zero
        for exponents, coefficient in polynomial.terms():
            factors = (value for value, e in zip(point, exponents, strict=True) for _ in range(e))
            total = total + math.prod(factors, start=RationalFunction.constant(int(coefficient), context))
        return total

    def row(f: RationalFunction) -> Vector:
        parts = [*(f.numerator.derivative(i) for i in range(len(system.states))), f.numerator]
        denominator = evaluate(f.denominator)
        return [evaluate(part) / denominator if part else zero for part in parts]

    matrix = [*(row(system.rates[state]) for state in system.states), [zero] * (len(system.states) + 1)]
    outputs = {name: row(f) for name, f in system.outputs.items() if name in experiment.measurements}
    return matrix, outputs, [*initial_values(problem, experiment, system.states).values(), one]


def _excited(matrix: Sequence[Vector], start: Vector) -> list[int]:
    """The entries of z that do not stay at zero."""
    reached = [i for i, value in enumerate(start) if value.numerator]
    for j in reached:
        reached += [i for i, row in enumerate(matrix) if row[j].numerator and i not in reached]
    return sorted(reached)


def _dot(first: Vector, second: Vector) -> RationalFunction:
    total = RationalFunction.constant(0, first[0].numerator.context())
    for a, b in zip(first, second, strict=True):
        if a.numerator and b.numerator:
            if len(a.numerator) * len(b.numerator) > _LARGEST_PRODUCT:
                raise TooCostlyError
            total = total + a * b
    return total


def _characteristic(matrix: list[Vector]) -> Vector:
    """The coefficients of `Transfer.denominator`, by the recurrence of Faddeev and Le Verrier."""
    coefficients, columns = [], [list(column) for column in zip(*matrix, strict=True)]
    for k in range(1, len(matrix) + 1):
        diagonal = [column[i] for i, column in enumerate(columns)]
        coefficients.append(sum(diagonal[1:], diagonal[0]) * Fraction(-1, k))
        for i, column in enumerate(columns):
            column[i] = column[i] + coefficients[-1]
        columns = [[_dot(row, column) for row in matrix] for column in columns]
    while coefficients and not coefficients[-1].numerator:
        coefficients.pop()
    return coefficients
