"""The inner problem of hierarchical optimisation: the best scales, offsets and noise levels of a curve."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.compiler.calling import prepared
from lepisme.compiler.language import Indices, Vector
from lepisme.objectives.hierarchical import Roles
from lepisme.objectives.noise import LEAST_NOISE, ErrorModel
from lepisme.optimisers.quadratic import Quadratic, minimise_quadratic, quadratic_of

_SWEEPS = 40
_SETTLED = 1e-8  # the relative change in the scales and offsets at which the sweeps end


class InnerSolution(NamedTuple):
    """The unknowns, with the inner ones at their best, and what these do to each measurement."""

    values: Array
    y: Array
    sigma: Array
    signal: Array  # what the scale multiplies
    scales: Array
    levels: Array


@dataclass(frozen=True)
class _Rows:
    """An entry for each measurement."""

    scale: Indices  # its position among the scales and offsets, or -1
    offset: Indices
    level: Indices  # among the levels
    laplace: Indices
    bases: Vector  # the natural logarithm of the base of its transformation, or 0 if it has none
    shifts: Vector
    measurements: Vector
    targets: Vector  # the measurements, transformed
    signal: Vector  # at the neutral point, as is the next
    shapes: Vector
    around: Vector  # where the transformation is linearised
    fitted: Vector
    scales: Vector
    levels: Vector


@dataclass(frozen=True)
class _Levels:
    """An entry for each noise level."""

    lower: Vector
    upper: Vector
    counts: Vector  # of its measurements
    sizes: Vector  # their root mean square
    absolutes: Vector  # three sums over them
    squares: Vector
    shapes: Vector
    best: Vector


class InnerProblem:
    """Each kind has a closed form given the others, so they are solved in turn, within their bounds.

    One sweep is exact in the usual case: no logarithm, and one noise level for all that a scale multiplies.
    """

    def __init__(self, roles: Roles, bounds: tuple[Array, Array], errors: ErrorModel) -> None:
        self.roles, self.bounds, (lower, upper) = roles, bounds, bounds
        self._linear = linear = np.setdiff1d([roles.scales, roles.offsets], [-1])
        self._noisy = noisy = np.setdiff1d(roles.levels, [-1])
        self.unknowns = np.isin(np.arange(len(lower)), [*linear, *noisy])
        self.rescales, self._idle = bool(len(linear)), not self.unknowns.any()
        self._neutral = np.where(np.isin(np.arange(len(lower)), roles.offsets), 0.0, 1.0)
        self._ones = np.ones(len(roles.levels))
        bases = np.select([errors.transformation == kind for kind in ("log", "log10")], [1.0, math.log(10)])
        self._rows = rows = _Rows(
            _positions(linear, roles.scales),
            _positions(linear, roles.offsets),
            _positions(noisy, roles.levels),
            (errors.distribution == "laplace").astype(np.int64),
            *np.array([bases, roles.shifts, errors.measurements, errors.targets, *np.ones((6, len(bases)))]),
        )
        counts, squares = (
            np.bincount(rows.level + 1, weights, len(noisy) + 1)[1:]
            for weights in (self._ones, (errors.measurements * errors.stretch) ** 2)
        )
        sums = np.zeros((4, len(noisy)))
        self._levels = _Levels(
            *np.array([lower[noisy], upper[noisy], counts, np.sqrt(squares / counts), *sums])
        )
        self._quadratic = quadratic_of(lower[linear], upper[linear])
        shared = (len(set(roles.levels[(roles.scales == i) | (roles.offsets == i)])) > 1 for i in linear)
        direct = not (bases[(roles.scales >= 0) | (roles.offsets >= 0)].any() or any(shared))
        self._sweeps = 1 if direct else _SWEEPS
        self._solve = self._prepared()

    def _prepared(self) -> Callable[[], None]:
        before = np.zeros(len(self._linear))
        return prepared(_solve, self._rows, self._levels, self._quadratic, before, self._sweeps)

    def within(self, lower: Array, upper: Array) -> "InnerProblem":
        """The same problem within other bounds. The two share the room that they work in."""
        other = copy(self)
        other.bounds = lower, upper
        if self.unknowns.any():
            other._levels = replace(self._levels, lower=lower[self._noisy], upper=upper[self._noisy])
            other._quadratic = quadratic_of(lower[self._linear], upper[self._linear])
            other._solve = other._prepared()
        return other

    def neutral(self, values: Array) -> Array:
        """The point at which to simulate: scales and levels of one, and no offsets."""
        return np.where(self.unknowns, self._neutral, values)

    def __call__(self, values: Array, y: Array, sigma: Array) -> InnerSolution:
        """Solve, from the predictions at the neutral point."""
        rows, values = self._rows, values.copy()
        if self._idle:
            return InnerSolution(values, y, sigma, y, self._ones, self._ones)
        rows.signal[:], rows.shapes[:] = (signal := y - rows.shifts), sigma
        self._solve()
        values[self._linear], values[self._noisy] = self._quadratic.best, self._levels.best
        levels = rows.levels.copy()
        return InnerSolution(values, rows.fitted.copy(), levels * sigma, signal, rows.scales.copy(), levels)


def _positions(unknowns: NDArray[np.intp], indices: NDArray[np.intp]) -> NDArray[np.int64]:
    return np.where(indices < 0, -1, np.searchsorted(unknowns, indices)).astype(np.int64)


def _solve(rows: _Rows, levels: _Levels, linear: Quadratic, before: Vector, sweeps: int) -> None:
    rows.around[:] = rows.measurements
    rows.levels[:] = 1.0
    for sweep in range(sweeps):
        before[:] = linear.best
        _regress(rows, linear, sweep > 0)
        settled = sweep > 0
        for j in range(len(before)):
            if sweep and before[j] > 0 and linear.best[j] < before[j] / 3 and _any_logged(rows):
                linear.best[j] = before[j] / 3  # a logarithm's tangent is only good nearby
            settled = settled and not abs(linear.best[j] - before[j]) > _SETTLED * abs(linear.best[j])
        for i in range(len(rows.signal)):
            rows.scales[i] = linear.best[rows.scale[i]] if rows.scale[i] >= 0 else 1.0
            offset = linear.best[rows.offset[i]] if rows.offset[i] >= 0 else 0.0
            rows.fitted[i] = rows.scales[i] * rows.signal[i] + offset + rows.shifts[i]
            if rows.fitted[i] > 0 or not rows.bases[i]:
                rows.around[i] = rows.fitted[i]
        _set_levels(rows, levels)
        if settled:
            return


def _any_logged(rows: _Rows) -> bool:
    for base in rows.bases:  # noqa: SIM110 (a kernel has no `any`)
        if base:
            return True
    return False


def _miss(rows: _Rows, i: int) -> float:
    """A residual where it is linearised, on the scale of its error."""
    around = math.log(rows.around[i]) / rows.bases[i] if rows.bases[i] else rows.around[i]
    return float(around - rows.targets[i])


def _regress(rows: _Rows, linear: Quadratic, warm: bool) -> None:
    """Weighted linear least squares in the scales and offsets."""
    linear.matrix[:] = 0.0
    linear.pulls[:] = 0.0
    for i in range(len(rows.signal)):
        scale, offset, signal = rows.scale[i], rows.offset[i], rows.signal[i]
        if scale < 0 and offset < 0:
            continue
        unit = rows.around[i] * rows.bases[i] if rows.bases[i] else 1.0
        aim = rows.around[i] - _miss(rows, i) * unit - rows.shifts[i] - (signal if scale < 0 else 0.0)
        weight = 1 / (unit * rows.levels[i] * rows.shapes[i]) ** 2
        if scale >= 0:
            linear.matrix[scale, scale] += weight * signal * signal
            linear.pulls[scale] += weight * signal * aim
        if offset >= 0:
            linear.matrix[offset, offset] += weight
            linear.pulls[offset] += weight * aim
        if scale >= 0 and offset >= 0:
            linear.matrix[scale, offset] += weight * signal
            linear.matrix[offset, scale] += weight * signal
    minimise_quadratic(linear, warm)


def _set_levels(rows: _Rows, levels: _Levels) -> None:
    """Each is the root of `n s^2 = s sum|r| + sum r^2`, with the first sum over the Laplace measurements."""
    levels.absolutes[:] = 0.0
    levels.squares[:] = 0.0
    levels.shapes[:] = 0.0
    for i in range(len(rows.signal)):
        j = rows.level[i]
        if j >= 0:
            residual = _miss(rows, i) / rows.shapes[i]
            levels.absolutes[j] += abs(residual) if rows.laplace[i] else 0.0
            levels.squares[j] += 0.0 if rows.laplace[i] else residual**2
            levels.shapes[j] += rows.shapes[i]
    for j in range(len(levels.best)):
        half = levels.absolutes[j] / (2 * levels.counts[j])
        best = half + math.sqrt(half**2 + levels.squares[j] / levels.counts[j])
        least = LEAST_NOISE * levels.sizes[j] * levels.counts[j] / levels.shapes[j]
        levels.best[j] = min(max(best, least, levels.lower[j]), levels.upper[j])
    for i in range(len(rows.signal)):
        if rows.level[i] >= 0:
            rows.levels[i] = levels.best[rows.level[i]]
