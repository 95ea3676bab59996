"""The numerical differentiation formulas of orders 1 to 5 (Shampine and Reichelt 1997), for stiff models.

Newton's method finds the states. The sensitivities are linear, so they then take one solve with a Jacobian of
this very step: the staggered direct method (Caracotsios and Stewart 1985).
"""

import math
from dataclasses import dataclass

import numpy as np

from lepisme.compiler.language import LANES, Matrix, QuadMatrix, Quads, Vector, gather, lanes, zero_quads
from lepisme.simulation.integrators.iteration import IterationMatrix, factorise, solve_iteration
from lepisme.simulation.integrators.scales import Scales, error_norm, trespasses
from lepisme.simulation.numerics.formulas import linearise
from lepisme.simulation.state.state import read_vector, slope, vector_length

_HIGHEST = 5
_KAPPA = np.array([0, -0.185, -1 / 9, -0.0823, -0.0415, 0, 0])  # by order, as are the next three
_GAMMA = np.append(0, np.cumsum(1 / np.arange(1, _HIGHEST + 2)))
_ERROR = _KAPPA * _GAMMA + 1 / np.arange(1, _HIGHEST + 3)
_LEADING = np.append(0, 1 / ((1 - _KAPPA) * _GAMMA)[1:])
_PLAIN = np.tri(_HIGHEST + 1, _HIGHEST, -1)  # by order, the weight of each difference in the prediction
_WEIGHTED = _PLAIN * _GAMMA[1:-1] * _LEADING[:-1, None]  # and in the formula

_NEWTON_STEPS, _NEWTON_ERROR = 4, 0.03  # the latter as a fraction of the tolerance
_JACOBIAN_AGE = 10  # steps for which one serves, without sensitivities
_NEARLY_LINEAR = (
    0.01  # a contraction under which the Jacobian at the prediction is as good as at the solution
)
_DISTRUST = 1.5  # by which an old measure of the contraction is raised at each step, until it is taken again
_AIM = 0.2  # the fraction of the tolerance that a new step aims at, so that few are rejected
_MOST_SHRINKING, _MOST_GROWTH = 0.2, 10.0
_WORTHWHILE = 1.15  # growth: any change costs a factorisation, and holds the step for a while


@dataclass
class Ndf:
    """The past is kept as backward differences at equal steps, which are recomputed when the step changes."""

    scales: Scales
    matrix: IterationMatrix
    differences: QuadMatrix
    new: Quads
    memory: Quads  # what the earlier steps put into the formula
    correction: Quads  # to the prediction
    rate: Quads
    sides: Quads
    change: Vector  # of the states, in one of Newton's steps
    table: Matrix
    step: float = 0.0  # the next to try
    spacing: float = 0.0  # of the differences
    order: int = 1
    next_order: int = 1
    equal_steps: int = 0
    rejections: int = 0
    age: int = 0  # of the Jacobian
    contraction: float = 1.0  # of Newton's method

    @classmethod
    def of(cls, scales: Scales, matrix: IterationMatrix, length: int) -> "Ndf":
        """Room for a vector of so many quads."""
        new, memory, correction, rate = zero_quads(4, length)
        sides, table = zero_quads(len(scales.sizes)), np.zeros((_HIGHEST + 1, _HIGHEST + 1))
        return cls(
            scales,
            matrix,
            zero_quads(_HIGHEST + 3, length),
            new,
            memory,
            correction,
            rate,
            sides,
            np.zeros(len(sides)),
            table,
        )


def begin_implicit(method: Ndf, room: float) -> None:
    """Start from the present state, at order 1."""
    state, differences = method.scales.state, method.differences
    length = vector_length(state, state.blocks)
    for row in differences:
        row[:length] = 0
    read_vector(state, differences[0])
    slope(state, state.point[0], differences[0], state.blocks, method.rate)
    pace = error_norm(method.scales, method.rate, differences[0], 1) * math.sqrt(state.tolerance)
    method.step = method.spacing = min(1e-3 * room, 0.3 / pace) if 0 < pace < math.inf else 1e-3 * room
    for i in range(length):
        differences[1, i] = method.step * method.rate[i]
    method.order = method.next_order = 1
    method.equal_steps, method.rejections, method.age, method.contraction = 0, 0, _JACOBIAN_AGE, 1.0


def try_implicit(method: Ndf, time: float, room: float) -> float:
    """Try a step no longer than `room`, and give its length, or zero."""
    state, h = method.scales.state, min(method.step, room)
    order = method.order = method.next_order
    if h != method.spacing:
        _respace(method, h)
    method.step = _MOST_SHRINKING * h  # unless the rates turn out to be defined
    factor, length = h * _LEADING[order], vector_length(state, state.blocks)
    _predict(method)
    if not _correct_states(method, time + h, factor):
        method.step = method.step if method.age == 0 else h
        method.age, method.contraction = _JACOBIAN_AGE, 1.0
        return 0.0
    method.age += 1
    if state.blocks > 1:
        for i in range(state.head, length):
            method.correction[i] = factor * method.rate[i] - method.memory[i]
        solve_iteration(method.matrix, method.correction[state.head : length])
    error = _ERROR[order] * error_norm(method.scales, method.correction, method.new, state.blocks)
    if not error <= 1:
        method.rejections += 1
        method.next_order = max(order - (method.rejections > 1), 1)
        if error < math.inf:
            method.step = h * max(_MOST_SHRINKING, 0.8 * error ** (-1 / (order + 1)))
        return 0.0
    if trespasses(method.scales, time + h, method.differences[0], method.new):
        return 0.0
    _accept(method)
    method.step, method.rejections = h, 0
    if method.equal_steps > order:
        _choose_next(method, error)
    return h


def _respace(method: Ndf, spacing: float) -> None:
    """Turn the differences into those of the same polynomial at another spacing."""
    order, table, differences = method.order, method.table, method.differences
    ratio, length = spacing / method.spacing, vector_length(method.scales.state, method.scales.state.blocks)
    for point in range(order + 1):  # what each old difference adds at each new point
        weight = 1.0
        for old in range(1, order + 1):
            weight *= (old - 1 - point * ratio) / old
            table[old, point] = weight
    for new in range(1, order + 1):
        for old in range(new, order + 1):
            for point in range(order + 1 - new):
                table[old, point] -= table[old, point + 1]
        for i in range(length):
            total = table[new, 0] * differences[new, i]
            for old in range(new + 1, order + 1):
                total = total + table[old, 0] * differences[old, i]
            differences[new, i] = total
    method.spacing, method.equal_steps = spacing, 0


def _predict(method: Ndf) -> None:
    """The sums are written out, which is faster than a loop. Differences beyond the order have no weight."""
    state, order, table = method.scales.state, method.order, method.differences
    a, b, c, d, e = table[1], table[min(2, order)], table[min(3, order)], table[min(4, order)], table[order]
    plain, weighted = _PLAIN[order], _WEIGHTED[order]
    for i in range(vector_length(state, state.blocks)):
        method.new[i] = table[0, i] + (
            a[i] + plain[1] * b[i] + plain[2] * c[i] + plain[3] * d[i] + plain[4] * e[i]
        )
        early = weighted[0] * a[i] + weighted[1] * b[i] + weighted[2] * c[i]
        method.memory[i] = early + weighted[3] * d[i] + weighted[4] * e[i]


def _correct_states(method: Ndf, time: float, factor: float) -> bool:
    """Solve `correction + memory = factor * rate`, and say whether that converged."""
    state, new, rate, sides = method.scales.state, method.new, method.rate, method.sides
    slope(state, time, new, state.blocks, rate)
    if state.blocks > 1 or method.age >= _JACOBIAN_AGE:
        if state.blocks == 1:
            linearise(state.equations.rates, state.point)
        method.age, method.matrix.factor = 0, 0.0
    if factor != method.matrix.factor and not factorise(method.matrix, factor):
        return False
    method.contraction = min(max(_DISTRUST * method.contraction, _NEARLY_LINEAR), 1.0)
    method.correction[: state.head] = 0
    previous = 0.0
    for iteration in range(_NEWTON_STEPS):
        for i in range(len(sides)):
            sides[i] = factor * lanes(rate)[i] - lanes(method.memory)[i] - lanes(method.correction)[i]
        solve_iteration(method.matrix, sides)
        for i in range(len(sides)):
            method.change[i] = sides[i, 0]
        for i in range(state.head):
            rate[i] = gather(method.change, LANES * i)
            new[i] += rate[i]
            method.correction[i] += rate[i]
        size = error_norm(method.scales, rate, new, 1)
        if iteration > 0:
            method.contraction = size / previous
        if size * min(1.0, method.contraction) * _ERROR[method.order] <= _NEWTON_ERROR:
            if (
                state.blocks == 1
                or iteration == 0
                or (iteration == 1 and method.contraction < _NEARLY_LINEAR)
            ):
                return True
            slope(state, time, new, state.blocks, rate)
            return factorise(method.matrix, factor)
        if not size < (2 * previous if iteration > 0 else math.inf):
            break
        previous = size
        slope(state, time, new, 1, rate)
    return False


def _accept(method: Ndf) -> None:
    state, differences, order = method.scales.state, method.differences, method.order
    length, correction, latest = vector_length(state, state.blocks), method.correction, differences[order + 1]
    if method.equal_steps >= order:  # only the choice of the next order needs this one
        for i in range(length):
            differences[order + 2, i] = correction[i] - latest[i]
    latest[:length] = correction[:length]
    for j in range(order, -1, -1):
        row, above = differences[j], differences[j + 1]
        for i in range(length):
            row[i] += above[i]
    method.equal_steps += 1


def _choose_next(method: Ndf, error: float) -> None:
    """Of this order and its neighbours, take the one that allows the longest step."""
    best, blocks = 0.0, method.scales.state.blocks
    for order in range(max(method.order - 1, 1), min(method.order + 1, _HIGHEST) + 1):
        own = error
        if order != method.order:
            own = _ERROR[order] * error_norm(method.scales, method.differences[order + 1], method.new, blocks)
        growth = (own / _AIM + 1e-30) ** (-1 / (order + 1))
        if growth > best:
            best, method.next_order = growth, order
    if not 1 / _WORTHWHILE < best < _WORTHWHILE:
        method.step *= min(best, _MOST_GROWTH)
    method.equal_steps = 0


def interpolate_implicit(method: Ndf, back: float, vector: Quads) -> None:
    """The start of the vector at some time before the end of the last step."""
    vector[:] = method.differences[0, : len(vector)]
    weight, position = 1.0, back / method.spacing
    for j in range(1, method.order + 1):
        weight *= (j - 1 - position) / j
        for i in range(len(vector)):
            vector[i] += weight * method.differences[j, i]
