"""Newton's method for implicit equations, and the derivatives of their solution."""

import math
from dataclasses import dataclass

import numpy as np

from lepisme.compiler.language import Quads, Vector, zero_quads
from lepisme.simulation.numerics.dense import Dense, factorise_dense, solve_dense
from lepisme.simulation.numerics.failures import NO_ROOT, SINGULAR, Failure, fail
from lepisme.simulation.numerics.formulas import Formulas, along, evaluate, linearise

# A start at which the equations are singular or undefined, as zero often is, is moved by these in turn.
_SHIFTS = np.array([0, 0.7, 1e-3, -0.6, 1e3])
_CONVERGED = 1e-9  # a relative step after which the error is at the level of rounding
_ITERATIONS, _HALVINGS = 60, 30


@dataclass
class Implicit:
    """Equations for as many variables, which lie side by side in a point."""

    residuals: Formulas
    starts: Formulas
    first: int  # the place of the first variable
    label: int  # by which a failure names them
    jacobian: Dense
    sides: Quads
    origin: Vector
    base: Vector
    step: Vector

    @classmethod
    def of(cls, residuals: Formulas, starts: Formulas, first: int, label: int) -> "Implicit":
        """With room to solve them."""
        count = len(residuals.values)
        origin, base, step = np.zeros((3, count))
        return cls(residuals, starts, first, label, Dense.of(count), zero_quads(count), origin, base, step)


def guess_implicit(implicit: Implicit, point: Vector) -> None:
    """Give the variables their first values."""
    point[implicit.first : implicit.first + len(implicit.step)] = evaluate(implicit.starts, point)


def solve_implicit(implicit: Implicit, point: Vector, time: float, failure: Failure) -> None:
    """Solve from the values in the point."""
    variables = point[implicit.first : implicit.first + len(implicit.step)]
    implicit.origin[:] = variables
    for shift in _SHIFTS:
        if not _iterate(implicit, point, shift):
            return
    code = _iterate(implicit, point, _SHIFTS[1])  # its Jacobian tells more than that at zero, or far away
    variables[:] = implicit.origin
    fail(failure, code, time, implicit.label, 0)


def _iterate(implicit: Implicit, point: Vector, shift: float) -> int:
    """Zero, or why it failed. The damping is Deuflhard's, which no scaling of the equations affects."""
    count, step = len(implicit.step), implicit.step
    variables = point[implicit.first : implicit.first + count]
    for i in range(count):
        variables[i] = implicit.origin[i] + shift * math.sqrt(i + 1)
    for _ in range(_ITERATIONS):
        linearise(implicit.residuals, point)
        if not _factorise(implicit):
            return SINGULAR
        length, largest, converged = _correction(implicit), 0.0, True
        for i in range(count):
            step[i], implicit.base[i] = implicit.sides[i, 0], variables[i]
            largest = max(largest, abs(variables[i]))
            converged = converged and abs(step[i]) <= _CONVERGED * abs(variables[i])
        damping, better = 1.0, False
        for _ in range(_HALVINGS):
            for i in range(count):
                variables[i] = implicit.base[i] - damping * step[i]
            if converged or length <= 1e-14 * largest:
                return 0
            evaluate(implicit.residuals, point)
            damping, better = damping / 2, _correction(implicit) < length
            if better:
                break
        if not better:
            return 0 if length <= _CONVERGED * largest else NO_ROOT  # what is left may be rounding noise
    return NO_ROOT


def _factorise(implicit: Implicit) -> bool:
    residuals, matrix = implicit.residuals, implicit.jacobian.matrix
    matrix[:] = 0
    for row in range(len(matrix)):
        for entry in range(residuals.starts[row], residuals.starts[row + 1]):
            place = residuals.columns[entry] - implicit.first
            if 0 <= place < len(matrix):
                matrix[row, place] = residuals.entries[entry]
    return factorise_dense(implicit.jacobian)


def _correction(implicit: Implicit) -> float:
    """Solve for the residuals as they stand, and give the length of that step."""
    for i in range(len(implicit.sides)):
        implicit.sides[i] = implicit.residuals.values[i]
    solve_dense(implicit.jacobian, implicit.sides)
    length = 0.0
    for side in implicit.sides:
        length = math.inf if math.isnan(side[0]) else max(length, abs(side[0]))
    return length


def follow_implicit(implicit: Implicit, tangents: Quads) -> None:
    """Fill in the variables' tangents after a solve, by the implicit function theorem."""
    own = tangents[implicit.first : implicit.first + len(implicit.step)]
    own[:] = 0
    along(implicit.residuals, tangents, implicit.sides)
    solve_dense(implicit.jacobian, implicit.sides)
    for i in range(len(own)):
        own[i] = -implicit.sides[i]
