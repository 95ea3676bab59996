"""Unknowns that run off to infinity or to 0, because the best fit is a limit of the model.

A descent follows such a valley until the equations are too stiff to solve, or until it fits rounding errors.
The unknowns are brought back to where the gain ended, a decade at a time.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.fitting.local import Optimum, RunOff, held_descent, local_minimum, noise_floor
from lepisme.fitting.verification import is_rounded
from lepisme.objectives.base import Objective
from lepisme.runtime.budget import Budget

NEGLIGIBLE = 2e-5  # of the cost: a gain that is not worth a decade
_LOOSE = 5.0  # a relative standard error: the limit of a valley has an infinite one
# Decades from an unknown's typical scale: suspect, on its way to 0, and where digits may have cancelled.
_FAR, _TINY, _ABSURD = 3, 4, 7
_OUTWARDS, _INWARDS = 6, 40  # decades that are walked at most
_EVALUATIONS = 25  # for each
_STEEPEST = 3.0  # the power of one unknown as which another is expected to follow it, at most
_HOPELESS = 2.0  # times the cost: beyond such a rise, no lower plateau is looked for
_DRIFT = 10  # negligible gains that may add up along a level valley
_MOST_WALKS = 6


class _Stop(NamedTuple):
    optimum: Optimum
    beyond: Array | None = None  # a point a decade further out, if that fits as well


def loose_unknowns(objective: Objective, optimum: Optimum) -> NDArray[np.bool_]:
    """Those that can change severalfold, while the others follow, at almost no cost."""
    rows = optimum.jacobian * np.abs(optimum.values)
    variance = max(optimum.cost, noise_floor(objective, optimum.tolerance)) / objective.problem.size
    ridge = np.sqrt(variance) / (100 * _LOOSE) * np.eye(rows.shape[1])
    inverse = np.linalg.inv(np.linalg.qr(np.vstack([rows, ridge]), mode="r"))
    return np.asarray((variance * np.sum(inverse**2, axis=1) > _LOOSE**2) & (optimum.values != 0))


def stopped(
    objective: Objective, optimum: Optimum, typical: Array, lost: Collection[str], budget: Budget
) -> Optimum:
    """The optimum with no unknown further out than it need be. `lost` are the non-identifiable ones.

    A descent also ends on a plateau, where an unknown is too far out to be felt. If the way back leads
    downhill, it goes on from there.
    """
    valleys, (lower, upper) = _Valleys(objective, typical, budget), objective.problem.bounds
    walked, run_offs = np.isin(objective.problem.names, list(lost)), list[RunOff]()
    # A false objective is worse than a late one, so this much is done even if the descent took all the work.
    optimum = _Valleys(objective, typical, budget.allowing(_INWARDS * _EVALUATIONS)).clear_of_rounding(
        optimum
    )
    for _ in range(_MOST_WALKS):
        decades = valleys.decades(optimum)
        rising = np.isinf(np.where(optimum.values > 0, upper, lower)) & (decades > -1)
        suspects = ~walked & (rising | ((decades < -_TINY) & (lower == 0)))
        if (
            budget.expired
            or not suspects.any()
            or not (suspects := suspects & loose_unknowns(objective, optimum)).any()
        ):
            break
        first = suspects & rising if (suspects & rising).any() else suspects
        index = int(np.argmax(np.where(first, np.where(rising, decades, -decades), -np.inf)))
        walked[index] = True
        optimum, beyond = valleys.walk(optimum, index, 10.0 if rising[index] else 0.1)
        if beyond is not None:
            felt = np.sum((optimum.jacobian * optimum.values) ** 2, axis=0) > NEGLIGIBLE * optimum.cost
            felt[index] = True  # of the others, only those follow it that have to
            run_offs.append(RunOff(index, optimum.values, np.where(felt, beyond, optimum.values)))
            walked |= run_offs[-1].powers != 0
    return replace(optimum, run_offs=tuple(run_offs)) if run_offs else optimum


class _Valleys:
    def __init__(self, objective: Objective, typical: Array, budget: Budget) -> None:
        self._objective, self._typical, self._budget = objective, typical, budget

    def decades(self, optimum: Optimum) -> Array:
        """How far each unknown is above its typical scale. A value of 0 counts as typical."""
        return np.asarray(np.log10(np.abs(np.where(optimum.values == 0, 1, optimum.values / self._typical))))

    def _rounded(self, optimum: Optimum) -> list[int]:
        """The unknowns that are so far out that the curves show rounding errors."""
        distances = np.abs(self.decades(optimum))
        far = [index for index in np.argsort(-distances).tolist() if distances[index] > _ABSURD][:_MOST_WALKS]
        return [index for index in far if is_rounded(self._objective, optimum, index, self._budget)]

    def clear_of_rounding(self, optimum: Optimum) -> Optimum:
        """The best fit with such unknowns brought back."""
        start = optimum
        for _ in range(_INWARDS):
            before = optimum
            for index in [] if self._budget.expired else self._rounded(optimum):
                factor = 0.1 if self.decades(optimum)[index] > 0 else 10.0
                optimum = self._step(optimum, index, factor) or optimum
            if optimum is before:
                break
        # Rounding gains little. An unknown that the fit needs where it is has only an unusual scale.
        return optimum if optimum.cost <= _HOPELESS * start.cost else start

    def _sound_step(self, origin: Optimum, index: int, factor: float, goal: float = 0.0) -> Optimum | None:
        found = self._step(origin, index, factor, goal)
        gains = found is not None and found.cost < origin.cost * (1 - NEGLIGIBLE * self._objective.resolution)
        return None if found and gains and self._rounded(found) else found

    def _freed(self, optimum: Optimum) -> Optimum:
        found = local_minimum(
            self._objective, optimum.values, optimum.origin, self._budget, loosest=optimum.tolerance
        )
        found = found and self.clear_of_rounding(found)
        return found if found and found.cost <= optimum.cost else optimum

    def walk(self, start: Optimum, index: int, factor: float) -> _Stop:
        """Follow one unknown outwards while that gains, or else inwards until that costs."""
        objective, decades = self._objective, abs(self.decades(start)[index])
        margin = NEGLIGIBLE * objective.resolution * start.cost + noise_floor(objective, 10 * start.tolerance)
        here, beyond = start, None
        zero = np.where(np.arange(len(start.values)) == index, 0, start.values)
        if factor < 1 and objective.cost(zero, start.tolerance, self._budget) <= start.cost + margin:
            return _Stop(start)  # it is as good as on its bound
        for _ in range(_OUTWARDS):
            if (there := self._sound_step(here, index, factor)) is None or there.cost > here.cost + margin:
                break
            if there.cost > here.cost - margin:
                # A valley that is level for a decade may still rise in the next.
                further = self._sound_step(there, index, factor) if decades < _FAR else None
                beyond = None if further and further.cost > there.cost + margin else there.values
                break
            here = there
        if here is not start:
            return _Stop(here, beyond) if beyond is not None else _Stop(self._freed(here))
        if beyond is None and decades < _FAR:
            return _Stop(start)
        return self._inwards(_Stop(start, beyond), index, 1 / factor, margin)

    def _inwards(self, outermost: _Stop, index: int, factor: float, margin: float) -> _Stop:
        start = here = lowest = outermost.optimum
        beyond, walled, decades = outermost.beyond, False, abs(self.decades(start)[index])
        for _ in range(min(int(decades) + 2, _INWARDS)):
            if (there := self._sound_step(here, index, factor, lowest.cost + margin / 4)) is None:
                break
            walled = there.cost > here.cost + margin
            if walled and (beyond is not None or there.cost > _HOPELESS * start.cost):
                break
            beyond = here.values if abs(there.cost - here.cost) <= margin else None
            here, lowest = there, there if there.cost < lowest.cost else lowest
        if beyond is None or here.cost > lowest.cost + _DRIFT * margin:
            return _Stop(self._freed(lowest) if lowest.cost < start.cost - margin else start)
        # A valley that is level all the way is no limit of the model, but a lack of identifiability.
        return _Stop(here, beyond) if walled else _Stop(here if decades >= _FAR else start)

    def _step(self, origin: Optimum, index: int, factor: float, goal: float = 0.0) -> Optimum | None:
        """The best fit with one unknown multiplied by a factor. None if it cannot be found.

        The fit ends at a cost of `goal`, since the unknowns that are hardly felt would drift for nothing.
        """
        objective, budget = self._objective, self._budget
        values, (lower, upper) = origin.values, objective.problem.bounds
        if budget.expired or not lower[index] <= values[index] * factor <= upper[index]:
            return None
        rows = origin.jacobian * values
        others = (np.arange(len(values)) != index) & (lower < values) & (values < upper)
        # The ridge keeps still what the measurements hardly feel.
        ridge = np.sqrt(NEGLIGIBLE * origin.cost) * np.eye(int(others.sum()))
        targets = np.concatenate([-rows[:, index], np.zeros(len(ridge))])
        powers = np.eye(len(values))[index]
        powers[others] = np.linalg.lstsq(np.vstack([rows[:, others], ridge]), targets, rcond=None)[0]
        start = values * factor ** np.clip(powers, -_STEEPEST, _STEEPEST)
        gain = NEGLIGIBLE * objective.resolution / 20
        search = held_descent(objective, start, [index], origin.tolerance, gain, _EVALUATIONS, budget, goal)
        if not np.isfinite(search.cost) or budget.expired:
            return None
        converged = origin.converged or search.gain <= gain
        return Optimum.of(search, origin.origin, origin.tolerance, converged=converged)
