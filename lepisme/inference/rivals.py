"""Other minima that the data allow, which a search that looks for the best one may have passed by."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lepisme.arrays import Array
from lepisme.fitting.local import Optimum, held_descent
from lepisme.fitting.solutions import Solutions
from lepisme.fitting.stopping import Optima, budget_near
from lepisme.inference.covariance import Covariance
from lepisme.inference.profiles import NARROW, ProfileScales, affordable_profiles
from lepisme.objectives.base import Objective
from lepisme.runtime.budget import Budget

_DISTANT = 30.0  # an unknown is tried at so many times more and less
_SLOPPY = 5  # wide unknowns, from which on all are tried
_HELD, _FREE = 6, 20  # evaluations of a distant restart: with that unknown held, and then free
_PROMISING = 1.2  # times the threshold: a short descent that ends under this may go on to end under it
_NEARBY = 0.25  # of the threshold: a point that a minimum's parabola puts under this is in its basin
_MOST_LEADS, _EVALUATIONS = 8, 100  # the descents from one list of points, and the evaluations of each
_BETTER = 0.02  # a fall in deviance that is no error of a rough solve


class Lead(NamedTuple):
    """A point that may lie in the basin of another minimum."""

    cost: float
    point: Array


@dataclass(frozen=True, eq=False)
class DistantRestart:
    """A descent that holds one unknown at a distant value while the others follow, and then lets it go."""

    start: Array
    index: int
    value: float
    tolerance: float
    gain: float  # a fraction of the cost that is too small to matter


def distant_leads(solutions: Solutions, best: Optimum, covariance: Covariance, budget: Budget) -> list[Lead]:
    """The ends of distant restarts of the unknowns that are vague.

    Vague data often allow a second minimum, beyond the ridge at which a profile ends.
    """
    objective, relative = solutions.objective, covariance.relative_widths(best.values)
    lost = solutions.structure.unidentifiable
    searched = ~objective.noise_unknowns & ~np.isin(objective.problem.names, lost)
    widest = sorted(np.flatnonzero(searched).tolist(), key=lambda index: -relative[index])
    wide = int((relative[searched] >= NARROW).sum())
    # Where many are vague, those that look sharp may be sharp in this basin alone.
    widest = widest[: min(wide if wide < _SLOPPY else len(widest), affordable_profiles(objective))]
    if not widest or budget.expired:
        return []
    scales, typical = ProfileScales.of(objective, best, covariance), solutions.typical
    restarts = [
        DistantRestart(
            best.values, i, float(value), scales.tolerance, 1e-3 * scales.allowance / (best.cost or 1)
        )
        for i in widest
        for value in (
            (best.values[i] / _DISTANT, best.values[i] * _DISTANT)
            if relative[i] < 1
            else (typical[i], typical[i] * _DISTANT)
        )
    ]
    return objective.pool.map(_restart, objective, restarts, budget)


def _restart(objective: Objective, task: DistantRestart, budget: Budget) -> Lead:
    if budget.expired:
        return Lead(np.inf, task.start)
    budget, point = budget_near(objective, task.start, budget), task.start.copy()
    point[task.index] = task.value
    point = held_descent(objective, point, [task.index], task.tolerance, task.gain, _HELD, budget).point
    search = held_descent(objective, point, [], task.tolerance, task.gain, _FREE, budget)
    return Lead(search.cost, search.point)


def with_minima(
    solutions: Solutions, optima: Optima, leads: Sequence[Lead], covariance: Covariance, budget: Budget
) -> tuple[Optima, Optimum | None]:
    """The optima with those to which some points lead. One that beats the best is given apart."""
    objective, best = solutions.objective, optima.best
    base, allowance = objective.deviance(best.cost), ProfileScales.of(objective, best, covariance).allowance
    known, found, tried = [best, *optima.equal, *optima.poorer], list[Optimum](), list[Array]()
    for cost, point in sorted(leads, key=lambda lead: lead.cost):
        rise = objective.deviance(cost) - base
        if rise > _PROMISING * covariance.threshold or len(tried) >= _MOST_LEADS or budget.expired:
            break
        if rise > -_BETTER and any(_in_basin(point, one, allowance) for one in known + found):
            continue
        tried.append(point)
        near = budget_near(objective, best.values, budget)
        if (new := solutions.finished(point, best.origin, near.allowing(_EVALUATIONS))) is None:
            continue
        if new.cost < best.cost and not (solutions.equal(new, best) or solutions.same(new, best, budget)):
            return optima, (
                None if new.converged else solutions.finished(new.values, new.origin, near)
            ) or new
        if not any(solutions.same(new, other, budget) for other in known + found):
            found.append(new)
    if not found:
        return optima, None
    listed = solutions.sorted_out(known + found, budget, leader=best)
    return replace(optima, equal=listed.equal, poorer=listed.poorer), None


def _in_basin(point: Array, minimum: Optimum, allowance: float) -> bool:
    """Whether the linearised model explains a point, in plain values or in logarithms."""
    values = minimum.values
    ratios = np.divide(point, values, out=np.zeros(len(point)), where=point * values > 0)
    logged = np.where(ratios > 0, values * np.log(np.where(ratios > 0, ratios, 1)), point - values)
    moves = np.array([point - values, logged]) @ minimum.jacobian.T
    return bool(np.sum(moves**2, axis=1).min() < _NEARBY * allowance)
