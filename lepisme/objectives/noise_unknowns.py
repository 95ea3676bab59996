"""The best values of the unknowns that only move the noise, for given values of the others."""

from functools import partial

import numpy as np

from lepisme.arrays import Array
from lepisme.objectives.base import Objective
from lepisme.optimisers.levenberg_marquardt import LevenbergMarquardt

_EVALUATIONS, _GAIN = 30, 1e-6  # a start needs no more


def with_noise_fitted(objective: Objective, point: Array, tolerance: float) -> tuple[Array, float]:
    """The point with those unknowns at their best, and its cost."""
    free, (lower, upper) = objective.noise_unknowns, objective.problem.bounds
    function = partial(objective.evaluate, tolerance=tolerance, jacobian=True)
    search = LevenbergMarquardt(function, point, np.where(free, lower, point), np.where(free, upper, point))
    search.run(_EVALUATIONS, _GAIN)
    return search.point, search.cost
