"""The parametric bootstrap: the model is fitted again to data simulated from its own fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lepisme.arrays import Array
from lepisme.fitting.local import USUAL, Optimum, local_minimum
from lepisme.objectives.base import FittedNoise, Objective
from lepisme.runtime.budget import Budget


class _Resample(NamedTuple):
    noise: FittedNoise
    start: Array
    seed: tuple[int, int]


def bootstrap(
    objective: Objective, best: Optimum, degrees_of_freedom: float, count: int, seed: int, budget: Budget
) -> list[Array]:
    """The estimates from `count` simulated data sets, less those whose fit failed or was cut short."""
    prediction = objective.predict_optimum(best.values, best.tolerance)
    noise = objective.fitted_noise(prediction, degrees_of_freedom)
    tasks = [_Resample(noise, best.values, (seed, index)) for index in range(count)]
    return [values for values in objective.pool.map(_refit, objective, tasks, budget) if values is not None]


def percentiles(estimates: Array) -> Array:
    """The low and the high ends. The k-th smallest of n values has, on average, k/(n + 1) under it."""
    return np.asarray(np.quantile(estimates, [0.025, 0.975], axis=0, method="weibull"))


def _refit(objective: Objective, task: _Resample, budget: Budget) -> Array | None:
    """A local fit from the estimate. Drawing the level too gives Student's intervals for a linear model.

    A prior is drawn anew like a measurement. Held still, it would pull every refit to one place, and the
    vaguer the data were, the narrower the interval would be.
    """
    if budget.expired:
        return None
    random, (y, sigma, df, degrees) = np.random.default_rng(task.seed), task.noise
    level = 1 if np.isinf(degrees) else np.sqrt(degrees / random.chisquare(degrees))
    measurements = objective.errors.draw(y, level * sigma, random, df)
    unknowns = tuple(
        replace(unknown, prior=unknown.prior and unknown.prior.redrawn(value, random))
        for unknown, value in zip(objective.problem.unknowns, task.start, strict=True)
    )
    resampled = objective.with_measurements(measurements, unknowns)
    optimum = local_minimum(resampled, task.start, "user", budget, loosest=USUAL)
    return None if optimum is None or budget.expired else optimum.values
