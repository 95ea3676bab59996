"""The open ends of confidence intervals: a bound is tried before it is said to fit."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.fitting.local import Optimum, held_descent
from lepisme.fitting.stopping import budget_near
from lepisme.fitting.verification import checked_cost
from lepisme.inference.covariance import Covariance
from lepisme.inference.profiles import INSIDE, ProfileScales
from lepisme.objectives.base import Objective
from lepisme.runtime.budget import Budget

_EVALUATIONS = 20  # of the fit with an unknown on its bound


@dataclass(frozen=True, eq=False)
class OpenEnds:
    """What is known of the open ends. Each array has a row for the low ends, and one for the high ends."""

    at_bound: NDArray[np.bool_]  # a fit on the bound was found under the threshold
    far_out: NDArray[np.bool_]  # a profile stayed under it over several decades
    refuted: NDArray[np.bool_]  # the bound was tried, and no fit under the threshold was found
    unreached: NDArray[np.bool_]  # a profile was given up, and may have been about to end

    @classmethod
    def untried(cls, count: int) -> "OpenEnds":
        """For so many unknowns."""
        return cls(*np.zeros((4, 2, count), bool))


def fits_at_bound(
    objective: Objective,
    best: Optimum,
    covariance: Covariance,
    index: int,
    side: int,
    start: Array | None,
    budget: Budget,
) -> bool:
    """Whether the others can be fitted under the threshold with one unknown on a bound.

    Without a point to `start` from, they set out from where the covariance puts them, and from the optimum.
    """
    bound = objective.problem.bounds[side][index]
    if best.values[index] == bound:
        return True
    scales, near = ProfileScales.of(objective, best, covariance), budget_near(objective, best.values, budget)
    slopes = np.nan_to_num(covariance.root[:, index] @ covariance.root / covariance.errors[index] ** 2)
    predicted = best.values + slopes * (bound - best.values[index])
    for point in (predicted, best.values.copy()) if start is None else (start.copy(),):
        point[index] = bound
        if start is None:
            goal, gain = best.cost + 0.9 * scales.allowance, 1e-3 * scales.allowance / (best.cost or 1)
            point = held_descent(
                objective, point, [index], scales.tolerance, gain, _EVALUATIONS, near, goal
            ).point
        cost = checked_cost(objective.holding(index, bound), point, scales.tolerance, near)
        if objective.deviance(cost) - objective.deviance(best.cost) < covariance.threshold / INSIDE:
            return True
    return False
