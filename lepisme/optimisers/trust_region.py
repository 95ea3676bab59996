"""The kernels of one step of Levenberg-Marquardt: its linear model, the step within bounds, and its bend."""

import math
from dataclasses import dataclass

import numpy as np

from lepisme.arrays import Array
from lepisme.compiler.language import LANES, Indices, QuadMatrix, Quads, Vector, lanes, zero_quads
from lepisme.optimisers.base import Evaluation
from lepisme.optimisers.decompositions import (
    add_multiple,
    dot,
    orthogonalise,
    project_out,
    stretch,
    triangularise,
)

_RANK = 1e-14  # of the largest singular value: a direction with a smaller one is not moved in
_FAINTEST = 1e-60  # singular value: the search for a damping divides by its fourth power
_SLACK = 1.1  # times the radius: a step that is no longer is short enough


@dataclass(frozen=True)
class Unknowns:
    """An entry for each unknown. Steps are in `units`, or in logarithms where it is `logged`."""

    lower: Vector
    upper: Vector
    norms: Vector  # the most that its column of the Jacobian has had
    point: Vector  # the one that was last loaded
    origin: Vector
    units: Vector
    low: Vector  # the steps that reach the bounds
    high: Vector
    step: Vector
    trial: Vector  # where the step leads
    solved: Indices  # at the loaded point
    logged: Indices
    free: Indices  # at the origin
    moving: Indices  # the free ones that the step has not put on a bound


@dataclass(frozen=True)
class Model:
    """The residuals after a step `d`, as `targets + rows @ d`. The rows are orthogonal."""

    rows: QuadMatrix
    targets: Vector
    squares: Vector  # of the rows' lengths


@dataclass
class Region:
    """All that a search works in."""

    unknowns: Unknowns
    columns: QuadMatrix  # of the Jacobian at the origin, in units, and last the residuals
    scratch: QuadMatrix  # the same at the loaded point, until a kernel has used it
    expected: Quads  # the residuals that the linear model gives for the step
    whole: Model  # in the free unknowns
    model: Model  # in the moving ones
    direction: Quads  # an entry for each unknown
    gradient: Quads
    count: int  # of residuals
    logarithms: bool
    damping: float = 0.0


def region_of(count: int, lower: Array, upper: Array, logarithms: bool) -> Region:
    """For so many residuals."""
    size = len(lower)
    floats, flags = np.zeros((14, size)), np.zeros((4, size), np.int64)
    floats[0], floats[1] = lower, upper
    tall, wide = zero_quads(2 * size + 3, -(-count // LANES)), zero_quads(2 * size + 2, -(-size // LANES))
    return Region(
        Unknowns(*floats[:10], *flags),
        tall[: size + 1],
        tall[size + 1 : -1],
        tall[-1],
        Model(wide[:size], floats[10], floats[11]),
        Model(wide[size:-2], floats[12], floats[13]),
        wide[-2],
        wide[-1],
        count,
        logarithms,
    )


def load(region: Region, evaluation: Evaluation) -> None:
    """Give the kernels an evaluation to linearise or to bend at."""
    size, own = len(region.scratch) - 1, region.unknowns
    table = region.scratch.reshape(size + 1, -1)
    table[:size, : region.count], table[size, : region.count] = evaluation.jacobian.T, evaluation.residuals
    own.point[:], own.solved[:] = evaluation.point, 0 if evaluation.solved is None else evaluation.solved


def linearise(region: Region, cost: float) -> float:
    """Move the origin to the loaded point. Give the fall in cost that a Gauss-Newton step promises."""
    own, columns, size = region.unknowns, region.scratch, len(region.unknowns.point)
    _clear_filling(columns, region.count)
    for j in range(size):
        own.norms[j] = max(own.norms[j], math.sqrt(dot(columns[j], columns[j])))
        _measure(own, j, own.point[j], cost, region.logarithms)
        stretch(columns[j], own.units[j])
    project_out(columns, own.solved)
    for j in range(size):
        slope = dot(columns[j], columns[size])
        own.free[j] = not (
            own.solved[j] or (own.low[j] >= 0 and slope > 0) or (own.high[j] <= 0 and slope < 0)
        )
    region.columns[:] = columns
    whole, reducible = region.whole, 0.0
    triangularise(columns, own.free, whole.rows, whole.targets)
    _decompose(whole)
    for i in range(size):
        if whole.squares[i] > 0:
            reducible += whole.targets[i] ** 2
    return reducible


def propose(region: Region, radius: float) -> float:
    """Set the step and the trial point, and give the fall in cost that the linear model promises.

    It walks towards the damped step, holds each unknown that meets its bound, and aims the others anew.
    """
    own, model, size = region.unknowns, region.model, len(region.unknowns.step)
    model.rows[:] = region.whole.rows
    model.targets[:] = region.whole.targets
    model.squares[:] = region.whole.squares
    own.moving[:] = own.free
    own.step[:] = 0.0
    while True:
        region.damping = _damping(model, radius)
        _solve(model, region.damping, region.direction)
        held = _advance(own, lanes(region.direction))
        if held < 0:
            break
        own.moving[held] = 0
        for i in range(size):
            row = lanes(model.rows[i])
            model.targets[i] += row[held] * own.step[held]
            row[held] = 0.0
        _decompose(model)
    _place(own)
    change, residuals = region.expected, region.columns[size]
    lanes(change)[:] = 0.0
    for j in range(size):
        add_multiple(change, own.step[j], region.columns[j])
    promised = -2 * dot(change, residuals) - dot(change, change)
    add_multiple(change, 1.0, residuals)
    return promised


def bend(region: Region, room: float, least: float) -> float:
    """Correct the step by what the linear model missed at its loaded end. Give the correction's length.

    If that is over the `room`, or would lower the cost there by less than `least`, give -1 instead.
    """
    own, model, columns, size = region.unknowns, region.model, region.scratch, len(region.unknowns.point)
    _clear_filling(columns, region.count)
    for j in range(size):
        stretch(columns[j], own.point[j] if own.logged[j] else own.units[j])
    project_out(columns, own.solved)
    for j in range(size):
        lanes(region.gradient)[j] = dot(columns[j], columns[size])
    add_multiple(columns[size], -1.0, region.expected)
    triangularise(columns, own.moving, model.rows, model.targets)
    _decompose(model)
    _solve(model, region.damping, region.direction)
    length, fall = (
        math.sqrt(dot(region.direction, region.direction)),
        -2 * dot(region.gradient, region.direction),
    )
    for row in model.rows:
        fall -= dot(row, region.direction) ** 2
    if not (length <= room and fall > least):
        return -1.0
    for j in range(size):
        own.step[j] += lanes(region.direction)[j]
    _place(own)
    return length


def _clear_filling(columns: QuadMatrix, count: int) -> None:
    """After an overflow it would be NaN for ever."""
    for column in columns:
        lanes(column)[count:] = 0.0


def _measure(own: Unknowns, j: int, value: float, cost: float, logarithms: bool) -> None:
    own.origin[j] = value
    own.logged[j] = logarithms and own.lower[j] >= 0 and value > 0
    if own.logged[j]:
        own.units[j] = value
        own.low[j], own.high[j] = _logarithm(own.lower[j] / value), _logarithm(own.upper[j] / value)
        return
    unit = abs(value) + (math.sqrt(cost) / own.norms[j] if own.norms[j] > 0 else 0.0)
    own.units[j] = unit if unit > 0 else 1.0
    own.low[j], own.high[j] = (own.lower[j] - value) / own.units[j], (own.upper[j] - value) / own.units[j]


def _logarithm(ratio: float) -> float:
    return math.log(ratio) if ratio > 0 else -math.inf


def _decompose(model: Model) -> None:
    """Make the rows orthogonal, and mark those that are too short to follow by a square of zero."""
    orthogonalise(model.rows, model.targets, model.squares)
    least = _FAINTEST**2
    for square in model.squares:
        least = max(least, _RANK**2 * square)
    for i in range(len(model.squares)):
        if not model.squares[i] > least:
            model.squares[i] = 0.0


def _damping(model: Model, radius: float) -> float:
    """The damping that shortens the step to the radius, by Newton's method on its reciprocal length."""
    damping = 0.0
    for _ in range(30):
        total = slope = 0.0
        for i in range(len(model.squares)):
            if model.squares[i] > 0:
                damped = model.squares[i] + damping
                part = (model.targets[i] / damped) ** 2 * model.squares[i]
                total += part
                slope += part / damped
        if not math.sqrt(total) > _SLACK * radius:
            break
        damping += (math.sqrt(total) / radius - 1) * total / slope
    return damping


def _solve(model: Model, damping: float, step: Quads) -> None:
    lanes(step)[:] = 0.0
    for i in range(len(model.squares)):
        if model.squares[i] > 0:
            add_multiple(step, -model.targets[i] / (model.squares[i] + damping), model.rows[i])


def _advance(own: Unknowns, aim: Vector) -> int:
    """Take the moving unknowns towards an aim, until one meets its bound. Give that one, or else -1."""
    held, fraction, bound = -1, 1.0, 0.0
    for j in range(len(own.step)):
        if own.moving[j] and (aim[j] < own.low[j] or aim[j] > own.high[j]):
            end = own.low[j] if aim[j] < own.low[j] else own.high[j]
            part = (end - own.step[j]) / (aim[j] - own.step[j])
            if held < 0 or part < fraction:
                held, fraction, bound = j, part, end
    for j in range(len(own.step)):
        if own.moving[j]:
            own.step[j] = bound if j == held else own.step[j] + fraction * (aim[j] - own.step[j])
    return held


def _place(own: Unknowns) -> None:
    for j in range(len(own.step)):
        step = own.step[j]
        if step <= own.low[j] or step >= own.high[j]:
            own.trial[j] = own.lower[j] if step <= own.low[j] else own.upper[j]
        elif own.logged[j]:
            own.trial[j] = own.origin[j] * math.exp(step)
        else:
            own.trial[j] = own.origin[j] + step * own.units[j]
