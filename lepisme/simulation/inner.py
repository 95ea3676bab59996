"""The best scales, offsets and noise levels for given trajectories (Loos, Krause and Hasenauer 2018)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lepisme.problem.data import Array
from lepisme.problem.likelihood import transformed
from lepisme.simulation.roles import Roles

_SWEEPS = 40
_LEAST = 1e-13  # of a noise level against its measures, for a fit that is exact


class Solution(NamedTuple):
    """The unknowns, with the inner ones at their best, and what these do to each measure."""

    values: Array
    y: Array
    sigma: Array
    signal: Array  # what the scale multiplies
    scales: Array
    levels: Array


class InnerProblem:
    """Each kind has a closed form given the others, so they are solved in turn, within their bounds.

    One sweep is exact in the usual case: no logarithm, and one noise level for all that a scale multiplies.
    """

    def __init__(
        self,
        roles: Roles,
        bounds: tuple[Array, Array],
        measures: Array,
        transformation: NDArray[np.str_],
        laplace: NDArray[np.bool_],
    ) -> None:
        self.roles, (self._lower, self._upper) = roles, bounds
        self._measures, self._transformation, self._laplace = measures, transformation, laplace
        self._targets, self._stretch = transformed(measures, transformation)
        self._logged = transformation != "lin"
        self._linear = np.setdiff1d([roles.scales, roles.offsets], [-1])
        self._levels = np.setdiff1d(roles.levels, [-1])
        self.unknowns = np.isin(np.arange(len(self._lower)), [*self._linear, *self._levels])
        # Positions among the linear unknowns, or among the levels; one past the last stands for none.
        self._first, self._second = (_positions(self._linear, own) for own in (roles.scales, roles.offsets))
        self._groups = _positions(self._levels, roles.levels)
        self._counts = self._by_level(np.ones(len(measures)))
        self._sizes = np.sqrt(self._by_level((measures * self._stretch) ** 2) / self._counts)
        fitted = (roles.scales >= 0) | (roles.offsets >= 0)
        levels = [set(roles.levels[(roles.scales == i) | (roles.offsets == i)]) for i in self._linear]
        self._direct = not self._logged[fitted].any() and all(len(own) == 1 for own in levels)

    def neutral(self, values: Array) -> Array:
        """The point at which to simulate: scales and levels of one, and no offsets."""
        point = np.where(self.unknowns, 1.0, values)
        point[self.roles.offsets[self.roles.offsets >= 0]] = 0
        return point

    def __call__(self, values: Array, y: Array, sigma: Array) -> Solution:
        """Solve, from the predictions at the neutral point."""
        signal, values = y - self.roles.shifts, values.copy()
        scales, levels, fitted = np.ones(len(y)), np.ones(len(y)), y
        around, stretch, aim = self._measures, self._stretch, self._measures
        for sweep in range(_SWEEPS):
            if len(self._linear):
                before = values[self._linear]
                best = self._regress(signal, aim - self.roles.shifts, (stretch / (levels * sigma)) ** 2)
                if sweep and self._logged.any():  # a logarithm's tangent is only good nearby
                    best = np.where(before > 0, np.maximum(best, before / 3), best)
                values[self._linear] = best
                scales = np.append(best, 1.0)[self._first]
                fitted = scales * signal + np.append(best, 0.0)[self._second] + self.roles.shifts
                around = np.where(self._logged & ~(fitted > 0), around, fitted)
            else:
                around = y
            scaled, stretch = transformed(around, self._transformation)
            if len(self._levels):
                values[self._levels] = self._noise((scaled - self._targets) / sigma, sigma)
                levels = np.append(values[self._levels], 1.0)[self._groups]
            if self._direct or (sweep and not (np.abs(best - before) > 1e-8 * np.abs(best)).any()):
                break
            aim = around + (self._targets - scaled) / stretch
        return Solution(values, fitted, levels * sigma, signal, scales, levels)

    def _by_level(self, values: Array) -> Array:
        return np.bincount(self._groups, values, len(self._levels) + 1)[:-1].astype(float)

    def _noise(self, residuals: Array, shapes: Array) -> Array:
        """The root of `n s^2 = s sum|r| + sum r^2`, with the first sum over the Laplace measures."""
        half = self._by_level(np.abs(residuals) * self._laplace) / (2 * self._counts)
        best = half + np.sqrt(half**2 + self._by_level(residuals**2 * ~self._laplace) / self._counts)
        best = np.maximum(best, _LEAST * self._sizes * self._counts / self._by_level(shapes))
        return np.clip(best, self._lower[self._levels], self._upper[self._levels])

    def _regress(self, signal: Array, aim: Array, weights: Array) -> Array:
        """Weighted linear least squares in the scales and offsets."""
        first, second, size = self._first, self._second, len(self._linear) + 1
        aim = np.where(first == size - 1, aim - signal, aim)
        weighted = weights * signal
        matrix = np.bincount(first * size + second, weighted, size**2).reshape(size, size)
        diagonal = np.bincount(first, weighted * signal, size) + np.bincount(second, weights, size)
        pulls = np.bincount(first, weighted * aim, size) + np.bincount(second, weights * aim, size)
        matrix = (matrix + matrix.T + np.diag(diagonal))[:-1, :-1]
        return _boxed(matrix, pulls[:-1].astype(float), self._lower[self._linear], self._upper[self._linear])


def _positions(unknowns: NDArray[np.intp], indices: NDArray[np.intp]) -> NDArray[np.intp]:
    return np.where(indices < 0, len(unknowns), np.searchsorted(unknowns, indices))


def _boxed(matrix: Array, pulls: Array, lower: Array, upper: Array) -> Array:
    """Minimise `x'Mx/2 - pulls.x` within bounds, by an active set."""
    if not (np.isfinite(matrix).all() and np.isfinite(pulls).all()):
        return np.full(len(pulls), np.nan)
    norms = np.sqrt(np.diag(matrix))
    idle = norms == 0
    norms = np.where(idle, 1, norms)
    # The ridge settles a scale and an offset that a flat signal cannot tell apart.
    unit = matrix / norms / norms[:, None] + 1e-13 * np.eye(len(norms))
    pulls, low, high = pulls / norms, lower * norms, upper * norms
    x, held = np.clip(idle.astype(float), low, high), idle.copy()
    for _ in range(3 * len(x) + 3):
        target, free = x.copy(), ~held
        target[free] = np.linalg.solve(unit[free][:, free], pulls[free] - unit[free][:, held] @ x[held])
        bound = np.clip(target, low, high)
        if (outside := bound != target).any():
            # An unknown can only block the few that it is coupled to, so each walks as far as those allow.
            shares = np.where(outside, (bound - x) / np.where(outside, target - x, 1), 1)
            walked = np.where(_linked(unit), shares, 1).min(axis=1)
            met = outside & (shares <= walked)
            x, held = np.where(met, bound, np.clip(x + walked * (target - x), low, high)), held | met
            continue
        x, slopes = target, unit @ target - pulls
        inward = held & ~idle & (np.where(x <= low, -slopes, slopes) > 1e-12 * np.abs(pulls))
        if not inward.any():
            break
        held &= ~inward
    return np.where(x <= low, lower, np.where(x >= high, upper, x / norms))


def _linked(matrix: Array) -> NDArray[np.bool_]:
    """Which unknowns are joined by a chain of entries that are not zero."""
    links: NDArray[np.bool_] = matrix != 0
    while ((wider := links.astype(float) @ links > 0) != links).any():
        links = wider
    return links
