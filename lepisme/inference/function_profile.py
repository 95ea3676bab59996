"""The profile likelihood of a function of the unknowns.

A penalty pulls the function towards a target. Wherever that fit ends, no point with the same value of the
function fits better, so it is a point of the profile.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from lepisme.arrays import Array
from lepisme.fitting.local import Optimum, counted
from lepisme.objectives.base import Objective
from lepisme.optimisers.base import Evaluation
from lepisme.optimisers.levenberg_marquardt import LevenbergMarquardt
from lepisme.runtime.budget import Budget

Function: TypeAlias = Callable[[Array], tuple[float, Array]]  # a value and its gradient

_STIFFNESS = 3.0  # of the penalty against the data: a fit then ends nine tenths of the way to its target
_EVALUATIONS, _STEPS = 300, 14  # for one side
_RESOLVED = 2e-3  # in deviance
_NEAR = 0.05  # of the threshold's root: so near to it, a straight line finds the end
_GROWTH = 2.5  # of the distance from the estimate, in one step
_FAR, _FAR_FACTOR = 300.0, 1e4  # standard errors, or for a positive function a factor, with no limit met
_GONE = 100.0  # a factor on an unknown
_HELD = 0.02  # of the way to its target: a function that moves less is held by the bounds of its unknowns


def function_profile(
    objective: Objective,
    best: Optimum,
    threshold: float,
    function: Function,
    error: float,
    positive: bool,
    budget: Budget,
) -> tuple[float, float] | None:
    """Where the deviance rises by the threshold. An open end is infinite. None if it was not finished."""
    value, gradient = function(best.values)
    solved = objective.evaluate(best.values, best.tolerance, True)
    # An unknown that is set by its closed form would not feel the penalty.
    if solved is None or (solved.solved is not None and gradient[solved.solved].any()):
        return None
    logged = positive and value > 0

    def logarithm(values: Array) -> tuple[float, Array]:
        value, gradient = function(values)
        return (float(np.log(value)), gradient / value) if value > 0 else (np.nan, gradient)

    profile = _Profile(
        objective,
        best,
        logarithm if logged else function,
        min(error / value, 1) if logged else error,
        np.log(_FAR_FACTOR) if logged else _FAR * error,
    )
    low, high = (profile.end(sign, np.sqrt(threshold), budget.allowing(_EVALUATIONS)) for sign in (-1, 1))
    if low is None or high is None:
        return None
    return (float(np.exp(low)) or -np.inf, float(np.exp(high))) if logged else (low, high)


@dataclass(frozen=True, eq=False)
class _Profile:
    objective: Objective
    best: Optimum
    function: Function
    error: float
    far: float

    def end(self, sign: int, level: float, budget: Budget) -> float | None:
        """Where the root of the rise in deviance reaches `level`. For a linear model it is a line."""
        centre, start = self.function(self.best.values)[0], self.best.values
        inside, outside, distance = (0.0, 0.0), (np.inf, np.inf), level * self.error
        for _ in range(_STEPS):
            if budget.expired or (found := self._pulled(start, centre + sign * distance, budget)) is None:
                return None
            reached, root = sign * (self.function(found[0])[0] - centre), found[1]
            if abs(root - level) < _NEAR * level:
                (near, low), (far, high) = (inside if root > level else (0.0, 0.0)), (reached, root)
                return float(centre + sign * (near + (far - near) * (level - low) / (high - low)))
            if root > level:
                outside = distance, root
            elif reached > self.far:
                return sign * np.inf
            elif reached - inside[0] < _HELD * (distance - inside[0]):
                return sign * np.inf if self._is_at_an_edge(found[0]) else None
            else:
                start, inside = found[0], (reached, root)
            if np.isinf(outside[0]):
                distance *= min(max(level / max(root, 1e-9), 1.1), _GROWTH)
            else:
                share = (level - inside[1]) / (outside[1] - inside[1])
                distance = inside[0] + (outside[0] - inside[0]) * max(share, 0.2)
        return None

    def _is_at_an_edge(self, point: Array) -> bool:
        """Whether an unknown is on a bound, or has gone far. If none has, the fit has only stalled."""
        sizes, own = np.abs(point), np.abs(self.best.values)
        gone = (sizes > _GONE * own) | (_GONE * sizes < own)
        return bool(gone.any() or np.isclose(point, self.objective.problem.bounds, atol=0).any())

    def _pulled(self, start: Array, target: float, budget: Budget) -> tuple[Array, float] | None:
        """The best point under the penalty, and the root of its rise in deviance."""
        objective, cost = self.objective, self.best.cost
        base, step = objective.deviance(cost), 1e-4 * cost
        unit = step / (objective.deviance(cost + step) - base)  # the cost of one unit of deviance
        weight = _STIFFNESS * np.sqrt(unit) / self.error

        def penalised(values: Array) -> Evaluation | None:
            if (found := counted(objective, self.best.tolerance, budget, values)) is None:
                return None
            value, gradient = self.function(found.point)
            if not np.isfinite([pull := weight * (value - target), *gradient]).all():
                return None
            residuals, jacobian = (
                np.append(found.residuals, pull),
                np.vstack([found.jacobian, weight * gradient]),
            )
            return found._replace(residuals=residuals, jacobian=jacobian, cost=found.cost + pull**2)

        search = LevenbergMarquardt(penalised, start, *objective.problem.bounds, budget=budget)
        search.run(_EVALUATIONS, _RESOLVED * unit / cost)
        if budget.expired or not np.isfinite(search.cost):
            return None
        rise = objective.deviance(search.cost - float(search.residuals[-1]) ** 2) - base
        return search.point, float(np.sqrt(max(rise, 0)))
