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
from lepisme.objectives.base import Objective
from lepisme.runtime.budget import Budget

NEGLIGIBLE = 2e-5  # of the cost: a gain that is not worth a decade
_LOOSE = 5.0  # a relative standard error: the limit of a valley has an infinite one
_TINY = 1e-4  # of its typical scale: an unknown that is larger is not on its way to 0
_FAR, _ABSURD = (
    3,
    8,
)  # decades beyond its typical scale: suspect, and where half the digits may have cancelled
_OUTWARDS, _INWARDS = 6, 40  # decades that are walked at most
_EVALUATIONS = 25  # for each
_STEEPEST = 3.0  # the power of one unknown as which another is expected to follow it, at most
_HOPELESS = 2.0  # times the cost: rounding has not gained that much, so there is no plateau further in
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
    lower, upper = objective.problem.bounds
    walked, run_offs = np.isin(objective.problem.names, list(lost)), list[RunOff]()
    for _ in range(_MOST_WALKS):
        values = optimum.values
        sizes = np.abs(values) / typical
        rising = np.isinf(np.where(values > 0, upper, lower)) & (sizes > 0.1)
        suspects = ~walked & (rising | ((sizes < _TINY) & (lower == 0)))
        if (
            budget.expired
            or not suspects.any()
            or not (suspects := suspects & loose_unknowns(objective, optimum)).any()
        ):
            break
        decades = np.log10(np.where(suspects, sizes, 1))
        index = int(np.argmax(np.where(suspects, np.where(rising, 100 + decades, -decades), -np.inf)))
        walked[index] = True
        factor = 10.0 if rising[index] else 0.1
        optimum, beyond = _walk(objective, optimum, index, factor, abs(decades[index]), budget)
        if beyond is not None:
            run_offs.append(RunOff(index, optimum.values, beyond))
            walked |= run_offs[-1].powers != 0
    return replace(optimum, run_offs=tuple(run_offs)) if run_offs else optimum


def _walk(
    objective: Objective, start: Optimum, index: int, factor: float, decades: float, budget: Budget
) -> _Stop:
    """Follow one unknown outwards while that gains, or else inwards until that costs."""
    margin = NEGLIGIBLE * objective.resolution * start.cost + noise_floor(objective, 10 * start.tolerance)
    here, beyond = start, None
    for _ in range(_OUTWARDS):
        there = _step(objective, here, index, factor, budget)
        if there is None or there.cost > here.cost + margin:
            break
        if there.cost > here.cost - margin:
            beyond = there.values
            break
        here = there
    if here is not start:
        return _Stop(here, beyond) if beyond is not None else _Stop(_freed(objective, here, start, budget))
    if beyond is None and decades < _FAR:
        return _Stop(start)
    lowest, walled = start, False
    for _ in range(min(int(decades) + 2, _INWARDS)):
        if (there := _step(objective, here, index, 1 / factor, budget)) is None:
            break
        walled = there.cost > here.cost + margin
        if walled and (beyond is not None or there.cost > _HOPELESS * start.cost):
            break
        beyond = here.values if abs(there.cost - here.cost) <= margin else None
        here, lowest = there, there if there.cost < lowest.cost else lowest
    if beyond is None or (lowest is not start and here.cost > lowest.cost + 10 * margin):
        downhill = lowest.cost < start.cost - margin
        return _Stop(_freed(objective, lowest, start, budget) if downhill else start)
    if here.cost > start.cost + 10 * margin and decades < _ABSURD:
        return _Stop(start)
    # A valley that is level all the way is no limit of the model, but a lack of identifiability.
    return _Stop(here, beyond) if walled else _Stop(here if decades >= _FAR else start)


def _freed(objective: Objective, optimum: Optimum, start: Optimum, budget: Budget) -> Optimum:
    found = local_minimum(objective, optimum.values, start.origin, budget, loosest=start.tolerance)
    return found or start


def _step(objective: Objective, origin: Optimum, index: int, factor: float, budget: Budget) -> Optimum | None:
    """The best fit with one unknown multiplied by a factor. None if it cannot be found."""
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
    search = held_descent(objective, start, [index], origin.tolerance, gain, _EVALUATIONS, budget)
    if not np.isfinite(search.cost) or budget.expired:
        return None
    converged = origin.converged or search.gain <= gain
    return Optimum.of(search, origin.origin, origin.tolerance, converged=converged)
