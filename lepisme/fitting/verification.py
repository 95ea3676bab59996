"""Solving an optimum again, more tightly: a search is drawn to where the integrator errs in its favour."""

import math
from dataclasses import replace

import numpy as np

from lepisme.arrays import Array
from lepisme.fitting.local import LOOSE, TIGHTEST, Optimum, local_minimum, noise_floor
from lepisme.objectives.base import Objective
from lepisme.runtime.budget import Budget

_TIGHTER = 30.0  # times the tolerance of the solve that is checked
# Fractions of the root of the cost by which two solves may differ: for a rough minimum, and for a final one.
_ROUGH_AGREEMENT, _AGREEMENT = 1e-2, 1e-4
_NUDGE, _FELT = (
    1e-2,
    0.03,
)  # the most that a test of rounding changes an unknown, and the misfit, as fractions
_ROUNDED = 3e-5  # of the misfit: the change that the derivatives may leave unexplained
_RETRIES = (1e-8, 1e-10, 1e-12)  # tolerances at which to descend again from an optimum that does not hold


def checked_cost(objective: Objective, point: Array, tolerance: float, budget: Budget) -> float:
    """The cost by a solve that does not share the errors of one at `tolerance`. Infinite if there is none.

    It also follows each state much nearer to zero, since a population may come back from there. Rounding in
    a model's formulas can defeat that, or any tighter tolerance. A looser solve still takes other steps,
    but proves nothing of a rough one: that may step over a place where the solution blows up.
    """
    tighter = max(tolerance / _TIGHTER, TIGHTEST / 3)
    looser = [(objective, 3 * tolerance)] if tolerance < LOOSE else []
    for own, level in (objective.near_zero, tighter), (objective, tighter), *looser:
        if math.isfinite(cost := own.cost(point, level, budget)) or not budget.remaining:
            break
    return cost


def agrees(objective: Objective, optimum: Optimum, cost: float) -> bool:
    """Whether another solve's cost bears out an optimum's."""
    rough = optimum.tolerance == LOOSE
    allowed = (_ROUGH_AGREEMENT if rough else _AGREEMENT) * objective.resolution * math.sqrt(optimum.cost)
    unresolved = math.sqrt(noise_floor(objective, 10 * LOOSE if rough else 1000 * TIGHTEST))
    return abs(math.sqrt(cost) - math.sqrt(optimum.cost)) <= allowed + unresolved


def verified(objective: Objective, optimum: Optimum, budget: Budget) -> Optimum:
    """An optimum whose cost holds: this one, or the end of a more careful descent from it.

    If there is none, the result has the cost that contradicts it. Without time, it is returned as it is.
    """
    while budget.remaining:
        cost = checked_cost(objective, optimum.values, optimum.tolerance, budget)
        if agrees(objective, optimum, cost) or not (budget.remaining or math.isfinite(cost)):
            break
        tighter = next((level for level in _RETRIES if level < optimum.tolerance / 10), None)
        again = tighter and local_minimum(objective, optimum.values, optimum.origin, budget, loosest=tighter)
        if not again:
            return replace(optimum, contradiction=cost)
        optimum = replace(again, sensitive=True)
    return optimum


def is_rounded(objective: Objective, optimum: Optimum, index: int, budget: Budget) -> bool:
    """Whether the curves follow an unknown otherwise than their derivatives say.

    That shows digits that have cancelled, as in `(1 - exp(-k*t))/k` for a tiny `k`. No tolerance does.
    """
    levels = (min(optimum.tolerance, level) for level in _RETRIES[:2])  # the integrator's errors shrink
    return all(_belies_derivative(objective, optimum.values, index, level, budget) for level in levels)


def _belies_derivative(
    objective: Objective, values: Array, index: int, tolerance: float, budget: Budget
) -> bool:
    if (centre := objective.predict(values, tolerance, True, budget)) is None or centre.y_jacobian is None:
        return bool(budget.remaining)
    slopes = centre.y_jacobian[:, index] * values[index]
    misfit = float(np.linalg.norm(centre.y - objective.errors.measurements))
    nudge = min(_NUDGE, _FELT * misfit / (float(np.linalg.norm(slopes)) or 1e-300))
    change = nudge * values[index] * np.eye(len(values))[index]
    above, below = (objective.predict(values + sign * change, tolerance, False, budget) for sign in (1, -1))
    if above is None or below is None:
        return bool(budget.remaining)  # rounding noise also defeats the integrator
    unexplained = np.linalg.norm((above.y - below.y) / 2 - nudge * slopes)
    return bool(unexplained > _ROUNDED * misfit + 10 * tolerance * np.linalg.norm(centre.y))


def restated(objective: Objective, optimum: Optimum, budget: Budget) -> Optimum | None:
    """A lesser minimum, with a cost that can be printed. None if it does not hold."""
    cost = checked_cost(objective, optimum.values, min(optimum.tolerance, _RETRIES[0] * _TIGHTER), budget)
    if not agrees(objective, optimum, cost):
        return None
    return replace(optimum, cost=cost) if optimum.tolerance == LOOSE else optimum
