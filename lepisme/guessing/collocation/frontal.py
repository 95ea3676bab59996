"""Kernels for the cost on a whole mesh, and for a damped Gauss-Newton step, in time linear in its length.

The normal equations are a band, bordered by the unknowns. Each element's states are eliminated as soon as it
has joined the front, which in the end leaves equations in the unknowns alone.
"""

import math
from dataclasses import dataclass

from lepisme.compiler.language import LANES, Indices, Matrix, QuadMatrix, Quads, Vector, lanes
from lepisme.guessing.collocation.elements import Elements, add_element, unknowns_column
from lepisme.optimisers.decompositions import add_multiple, dot

_WALL = 30.0  # the weight of the mean squared depth of positive states below zero
_LONGEST_STEP = 1.5  # of an unknown, in logarithms or in units of its size
_ROUNDING = 1e-14  # of the diagonal, which is added to it so that a pivot stays positive


@dataclass(frozen=True)
class Factors:
    """The unknowns' limits, and what a step keeps from its elimination for its substitution."""

    lower: Vector
    upper: Vector
    sizes: Vector
    units: Vector
    free: Indices
    pivots: QuadMatrix  # the row of the front that eliminated each state at each point
    reduced: QuadMatrix  # the equations in the unknowns, in their units
    solution: Quads  # laid out as a row of the front


def cost_of(mesh: Elements, states: Matrix) -> float:
    """The sum of the squared residuals."""
    cost = 0.0
    for experiment in range(len(mesh.setups)):
        for element in range(mesh.starts[experiment], mesh.starts[experiment + 1]):
            cost += add_element(mesh, states, experiment, element, False)
    for state in states:
        for i in range(len(state)):
            cost += _WALL / len(states) * _depth(mesh, state, i) ** 2
    return cost


def take_step(
    mesh: Elements, factors: Factors, values: Vector, states: Matrix, damping: float, frozen: bool
) -> bool:
    """Move the states, and unless they are `frozen` the unknowns, in place. False if there is no step."""
    for row in mesh.front:
        lanes(row)[:] = 0.0
    for experiment in range(len(mesh.setups)):
        for element in range(mesh.starts[experiment], mesh.starts[experiment + 1]):
            add_element(mesh, states, experiment, element, True)
            if not _eliminate_states(mesh, factors, states, experiment, element, damping):
                return False
    step = factors.solution[unknowns_column(mesh) // LANES :]
    lanes(factors.solution)[:] = 0.0
    lanes(step)[len(values)] = 1.0
    if not (frozen or _move_unknowns(mesh, factors, values, step, damping)):
        return False
    for experiment in range(len(mesh.setups)):
        for element in range(mesh.starts[experiment + 1] - 1, mesh.starts[experiment] - 1, -1):
            _move_states(mesh, factors, states, experiment, element)
    return True


def _depth(mesh: Elements, state: Vector, i: int) -> float:
    return state[i] / mesh.scales[i] if mesh.positive[i] and state[i] < 0 else 0.0


def _points(mesh: Elements, experiment: int, element: int) -> int:
    """How many points are eliminated with an element. It shares the third with the next, if there is one."""
    return 3 if element + 1 == mesh.starts[experiment + 1] else 2


def _eliminate(rows: QuadMatrix, k: int) -> bool:
    """One step of Gauss's elimination in a symmetric matrix. False if that is not positive definite."""
    row = lanes(rows[k])
    if not 0 < row[k] < math.inf:
        return False
    for i in range(k + 1, len(rows)):
        if row[i] != 0:
            add_multiple(rows[i, i // LANES :], -row[i] / row[k], rows[k, i // LANES :])
    return True


def _substitute(row: Quads, k: int, solution: Quads) -> None:
    """Solve a row for its entry of the solution. The earlier entries must be zero."""
    lanes(solution)[k] = -dot(row[k // LANES :], solution[k // LANES :]) / lanes(row)[k]


def _eliminate_states(
    mesh: Elements, factors: Factors, states: Matrix, experiment: int, element: int, damping: float
) -> bool:
    front, size, first = mesh.front, len(mesh.scales), 2 * element + experiment
    count, wall, border = (
        _points(mesh, experiment, element) * size,
        _WALL / len(states),
        unknowns_column(mesh),
    )
    for k in range(count):
        row, depth = lanes(front[k]), _depth(mesh, states[first + k // size], k % size)
        row[k] += _ROUNDING * row[k] + damping / len(states) + (wall if depth < 0 else 0.0)
        row[len(front)] += wall * depth
    for k in range(count):
        if not _eliminate(front, k):
            return False
        factors.pivots[first * size + k] = front[k]
        lanes(front[k])[:] = 0.0
    for k in range(count, 3 * size):  # the third point becomes the next element's first
        row, moved = lanes(front[k]), lanes(front[k - count])
        moved[k - count : size] = row[k : 3 * size]
        moved[border:] = row[border:]
        row[:] = 0.0
    return True


def _move_states(mesh: Elements, factors: Factors, states: Matrix, experiment: int, element: int) -> None:
    solution, size, first = lanes(factors.solution), len(mesh.scales), 2 * element + experiment
    count = _points(mesh, experiment, element) * size
    solution[2 * size : 3 * size] = solution[:size]
    solution[:count] = 0.0
    for k in range(count - 1, -1, -1):
        _substitute(factors.pivots[first * size + k], k, factors.solution)
        states[first + k // size, k % size] += solution[k] * mesh.scales[k % size]


def _move_unknowns(mesh: Elements, factors: Factors, values: Vector, step: Quads, damping: float) -> bool:
    """Raise the damping until the step is short, and take it. The `step` is left in plain values."""
    border, moves = unknowns_column(mesh), lanes(step)
    for j in range(len(values)):
        pull, lower, upper = (
            lanes(mesh.front[border + j])[len(mesh.front)],
            factors.lower[j],
            factors.upper[j],
        )
        factors.free[j] = not ((values[j] <= lower and pull > 0) or (values[j] >= upper and pull < 0))
        factors.units[j] = values[j] if _logged(factors, values, j) else max(abs(values[j]), factors.sizes[j])
    while not _solve_reduced(mesh, factors, step, damping):
        damping *= 3
        if not 0 < damping < math.inf:
            return False
    for j in range(len(values)):
        value, logged = values[j], _logged(factors, values, j)
        moved = value * math.exp(moves[j]) if logged else value + moves[j] * factors.units[j]
        values[j] = min(max(moved, factors.lower[j]), factors.upper[j])
        moves[j] = value * math.log(values[j] / value) if logged and values[j] > 0 else values[j] - value
    return True


def _logged(factors: Factors, values: Vector, j: int) -> bool:
    return bool(factors.lower[j] >= 0 and values[j] > 0)


def _solve_reduced(mesh: Elements, factors: Factors, step: Quads, damping: float) -> bool:
    """False if the step is too long, or if there is none."""
    reduced, units, border, count = factors.reduced, factors.units, unknowns_column(mesh), len(factors.units)
    for j in range(count):
        row, plain = lanes(reduced[j]), lanes(mesh.front[border + j])[border:]
        row[:] = 0.0
        if factors.free[j]:
            for k in range(j, count):
                row[k] = units[j] * plain[k] * units[k] if factors.free[k] else 0.0
            row[count] = units[j] * plain[count]
        row[j] += damping
    for j in range(count):
        if not _eliminate(reduced, j):
            return False
    lanes(step)[:count] = 0.0
    for j in range(count - 1, -1, -1):
        _substitute(reduced[j], j, step)
        if not abs(lanes(step)[j]) <= _LONGEST_STEP:
            return False
    return True
