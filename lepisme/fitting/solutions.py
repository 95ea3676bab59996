"""Telling minima apart: the best, those that fit as well, and the poorer ones."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, cmp_to_key, lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.fitting.divergence import NEGLIGIBLE, loose_unknowns, stopped
from lepisme.fitting.local import LOOSE, USUAL, Optimum, held_descent, local_minimum, noise_floor, ties
from lepisme.fitting.stopping import Optima
from lepisme.fitting.structure import Structure
from lepisme.fitting.verification import verified
from lepisme.guessing.candidates import Origin
from lepisme.objectives.base import Objective
from lepisme.problem.scales import typical_scales
from lepisme.runtime.budget import Budget

_SAME = 0.01  # a relative difference in an unknown that is none
_FELT = 0.03  # of the residuals: a difference between two minima that moves them less is none to the data
_APART = 1e-3  # the relative difference in an unknown that puts two equal fits in order
_LEVEL_VALLEY = 10 * NEGLIGIBLE  # of the cost: by how much two descents into a flat valley may differ
_RIDGE_EVALUATIONS = 12  # of the fit halfway between two minima


class Solutions:
    """Finishes the minima of one objective, and sorts them out."""

    def __init__(self, objective: Objective, structure: Structure, typical: Array | None = None) -> None:
        self.objective, self.structure, self._given_scales = objective, structure, typical
        self._determined = ~np.isin(objective.problem.names, self.structure.unidentifiable)
        self._loose = lru_cache(None)(partial(loose_unknowns, objective))
        self._compared: dict[tuple[Optimum, Optimum], bool] = {}

    @cached_property
    def typical(self) -> Array:
        """The scale of each unknown."""
        given = self._given_scales
        return typical_scales(self.objective.problem).unknowns if given is None else given

    def checked(self, optimum: Optimum, budget: Budget) -> Optimum:
        """The end of a descent, with no unknown left where it ran off to, and solved again."""
        lost = self.structure.unidentifiable
        found = replace(
            stopped(self.objective, optimum, self.typical, lost, budget), sensitive=optimum.sensitive
        )
        again = verified(self.objective, found, budget)
        if again is found or again.contradiction is not None:
            return again
        return replace(stopped(self.objective, again, self.typical, lost, budget), sensitive=True)

    def finished(self, start: Array, origin: Origin, budget: Budget) -> Optimum | None:
        """The checked minimum near a point. None if there is none that holds."""
        found = local_minimum(self.objective, start, origin, budget, loosest=USUAL)
        found = found and self.checked(found, budget)
        return found if found and found.contradiction is None else None

    def sorted_out(self, found: Sequence[Optimum], budget: Budget, leader: Optimum | None = None) -> Optima:
        """Each minimum once. Of those that are the same, the first is kept. A `leader` stays the best."""
        lowest = leader or min(found, key=lambda optimum: optimum.cost)
        equal, poorer = list[Optimum](), list[Optimum]()
        for other in found:
            if self.equal(lowest, other) and not any(self.same(other, kept, budget) for kept in equal):
                equal.append(other)
        equal.sort(key=cmp_to_key(self._precedence))
        # Of equal fits, one with no negative amounts is the likeliest to be meant.
        equal.sort(key=lambda optimum: (optimum is not leader, (optimum.values < 0).sum()))
        for other in sorted(found, key=lambda optimum: optimum.cost):
            if not self.equal(lowest, other) and not any(self.same(other, k, budget) for k in equal + poorer):
                poorer.append(other)
        # What makes two solutions equal also gives each poorer minimum an image beside the other solution.
        own = [other for other in poorer if not self.branch_of(other.values, equal)]
        poorer = [p for p in poorer if p in own or not any(self.equal(p, other) for other in own)]
        return Optima(equal[0], tuple(equal[1:]), tuple(poorer))

    def branch_of(self, point: Array, solutions: Sequence[Optimum]) -> int:
        """The index of the solution that a point is nearest to."""
        return nearest(point, self.places(solutions))

    def places(self, solutions: Sequence[Optimum]) -> Array:
        """A row for each solution, with 0 for the non-identifiable unknowns, which tell none from another."""
        return np.array([one.values for one in solutions]) * self._determined

    def same(self, first: Optimum, second: Optimum, budget: Budget) -> bool:
        """Whether the first is the second, or differs from it only in what the data do not determine."""
        if (first, second) not in self._compared:
            self._compared[first, second] = self._same(first, second, budget)
        return self._compared[first, second]

    def _same(self, first: Optimum, second: Optimum, budget: Budget) -> bool:
        apart = np.abs(first.values - second.values)
        differs = self._determined & (apart > _SAME * np.abs(second.values))
        if not differs.any():
            return True
        level = self._level_valley(first, second, _LEVEL_VALLEY)
        if level or ties(self.objective, first, second):
            felt = np.maximum(*(np.linalg.norm(one.jacobian, axis=0) for one in (first, second))) * apart
            if not (differs := differs & (felt > _FELT * np.sqrt(second.cost))).any():
                return True
        unfinished = not first.converged and first.tolerance < LOOSE
        return (level or unfinished) and self._joined(first, second, differs, budget)

    def _level_valley(self, first: Optimum, second: Optimum, fraction: float) -> bool:
        """Whether either lies in a flat valley, and their costs differ by at most a fraction."""
        near = abs(first.cost - second.cost) <= fraction * self.objective.resolution * first.cost
        return (near or ties(self.objective, first, second)) and any(
            one.run_offs or (self._loose(one) & self._determined).any() for one in (first, second)
        )

    def equal(self, first: Optimum, second: Optimum) -> bool:
        """Whether two minima fit equally well. Descents along a valley stop at different depths."""
        apart = first.residuals - second.residuals
        alike = apart @ apart <= NEGLIGIBLE * self.objective.resolution * first.cost
        return ties(self.objective, first, second) or bool(
            alike and self._level_valley(first, second, NEGLIGIBLE)
        )

    def _joined(self, first: Optimum, second: Optimum, differs: NDArray[np.bool_], budget: Budget) -> bool:
        """Whether no ridge lies halfway between two points, in the unknown in which they differ most."""
        if budget.expired:
            return False
        objective, a, b = self.objective, first.values, second.values
        middle = np.where(a * b > 0, np.sign(a) * np.sqrt(np.abs(a * b)), (a + b) / 2)
        ratios = np.divide(np.abs(a - b), np.abs(a) + np.abs(b), out=np.zeros(len(a)), where=differs)
        # An unknown that is 0 in one of them has the greatest ratio, however little it matters.
        index = int(np.argmax(np.where(a * b == 0, _SAME * ratios, ratios)))
        tolerance = min(first.tolerance, second.tolerance)
        level = max(first.cost, second.cost) * (1 + _LEVEL_VALLEY * objective.resolution)
        level += noise_floor(objective, 100 * tolerance)
        gain = NEGLIGIBLE * objective.resolution
        search = held_descent(objective, middle, [index], tolerance, gain, _RIDGE_EVALUATIONS, budget, level)
        return bool(search.cost <= level)

    def _precedence(self, first: Optimum, second: Optimum) -> int:
        """Order equal fits by the first unknown in which they differ, the larger first.

        Neither the start nor the noise then chooses the branch, so that fits of like data can be compared.
        """
        apart = ~np.isclose(first.values, second.values, rtol=_APART, atol=0) & self._determined
        return int(np.sign(second.values - first.values)[apart.argmax()]) if apart.any() else 0


def nearest(point: Array, solutions: Array) -> int:
    """The row that is nearest to a point, in logarithms of the unknowns that have one sign in all rows.

    Each unknown counts only as far as the solutions differ in it, so that a vague one does not decide.
    """
    low, high = solutions.min(axis=0), solutions.max(axis=0)
    rows = np.vstack([np.clip(point, low, high), solutions])
    logged = low * high > 0
    sizes = np.where(logged | (low == high), 1, high - low)
    places = np.where(logged, np.log(np.abs(np.where(logged, rows, 1))), rows / sizes)
    return int(np.argmin(np.sum((places[1:] - places[0]) ** 2, axis=1)))
