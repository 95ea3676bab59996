"""What a fit minimises, whatever the error model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.objectives.predictions import Predictions
from lepisme.objectives.row_formulas import Prediction
from lepisme.optimisers.base import Evaluation
from lepisme.problem.data import Series
from lepisme.problem.problem import ModelCache, Problem, Unknown
from lepisme.runtime.budget import Budget
from lepisme.runtime.pool import WorkerPool
from lepisme.simulation.trajectory import IntegrationError, Tolerances, tolerances_at
from lepisme.tails import normal_quantile, student_quantile

_SHOWN = 1e-8  # the loosest tolerance for figures that are reported
_NEAR_ZERO = 1e-8  # of the usual size below which a state's error is held absolute
_COARSEST = 200  # measurements, beyond which a given fraction of the cost is worth ever more deviance


@dataclass(frozen=True, eq=False)
class Score:
    """How one point explains the measurements."""

    objective: float  # as it is reported
    log_likelihood: float  # without the priors; any noise level that is not an unknown is at its best
    standardised: Array  # the residuals over their standard deviations, up to one factor
    unexplained: Array  # by observable: the squared residuals, as a fraction of those that a constant leaves
    deviations: Mapping[str, float] = field(default_factory=dict)  # by observable, where each has its own
    prediction: Prediction | None = None  # under an error model that states its noise parameters
    deviance: float | None = None  # of the counts, if there are any


class CriticalValues(NamedTuple):
    """What turns the Fisher information into standard errors and 95% confidence intervals."""

    level: float  # a factor on the standard errors
    quantile: float  # the half-width of a Wald interval, in standard errors
    threshold: float  # the rise in deviance at the ends of a profile likelihood's interval


class FittedNoise(NamedTuple):
    """How the measurements are distributed if a fit is the truth."""

    y: Array
    sigma: Array
    df: Array | None = None  # of Student's errors
    degrees_of_freedom: float = np.inf  # with which `sigma` was estimated; infinite if it is taken as exact


class Objective(ABC):
    """A positive *cost* that ranks points as their posterior density does. One thread uses it at a time.

    It behaves like a sum of squares: multiplying the residuals by 2 multiplies it by about 4. One search,
    with one set of relative thresholds, therefore serves every kind of problem. The first `problem.size`
    residuals of an evaluation are those of the measurements.
    """

    scale: float  # the cost of a model that explains nothing: what any cost is small or large against
    known_noise: bool  # whether the cost is a chi-square
    estimates_level = False  # whether a noise level is read off the residuals, and is no unknown
    resolution = 1.0  # a factor on the fractions of the cost that are thought too small to matter
    _depth: float  # the least standard deviation of a series against its largest

    def __init__(
        self, problem: Problem, cache: ModelCache | None = None, pool: WorkerPool | None = None
    ) -> None:
        self.problem, self.cache, self.pool = problem, cache or ModelCache(), pool or WorkerPool()
        self.predictions = Predictions(problem, self.cache)
        self.errors, self.simulator = self.predictions.errors, self.predictions.simulator
        # The unknowns that move nothing but the noise, and the measurements whose noise none of them moves.
        self.noise_unknowns: NDArray[np.bool_] = np.zeros(len(problem.unknowns), bool)
        self.known_spread: NDArray[np.bool_] = np.zeros(problem.size, bool)

    def rebuilder(self) -> Callable[[], Self]:
        """How a worker compiles its own."""
        return partial(type(self), self.problem)

    @abstractmethod
    def evaluate(
        self, values: Array, tolerance: float, jacobian: bool = False, budget: Budget | None = None
    ) -> Evaluation | None:
        """The cost, after any unknowns that have a closed form are set by it. None where it is undefined."""

    @abstractmethod
    def deviance(self, cost: float) -> float:
        """Twice the negative log-likelihood at a cost; with priors, twice the negative log-posterior."""

    @abstractmethod
    def score(self, optimum: Evaluation, tolerance: float) -> Score:
        """Assess an optimum that was found at a tolerance of the integrator."""

    def cost(self, values: Array, tolerance: float = 1e-8, budget: Budget | None = None) -> float:
        """The cost alone; infinite where the model cannot be simulated."""
        result = self.evaluate(values, tolerance, False, budget)
        return np.inf if result is None else result.cost

    def reported(self, cost: float) -> float:
        """The `objective` of a result."""
        return float(self.deviance(cost)) / 2

    @property
    def searched(self) -> int:
        """The number of unknowns that have no closed form."""
        return len(self.problem.unknowns)

    def holding(self, index: int, value: float) -> "Objective":
        """The same cost, with one unknown no longer set by its closed form, if it has one."""
        return self

    def curvature(self, optimum: Evaluation, tolerance: float) -> Array:
        """A matrix `J` such that the cost rises by about `|J d|^2` a standard error or so away."""
        return optimum.jacobian

    def information(self, optimum: Evaluation, tolerance: float) -> Array:
        """A matrix `J` such that `J'J` is the Fisher information, up to the level of `critical_values`."""
        return optimum.jacobian

    def critical_values(self, cost: float, degrees_of_freedom: float) -> CriticalValues:
        """By default those of the normal and the chi-square distributions."""
        return CriticalValues(1.0, normal_quantile(0.975), normal_quantile(0.975) ** 2)

    def fitted_noise(self, prediction: Prediction, degrees_of_freedom: float) -> FittedNoise:
        """What a bootstrap draws from, given the prediction at an optimum."""
        return FittedNoise(prediction.y, prediction.sigma, prediction.df)

    def with_measurements(self, values: Array, unknowns: tuple[Unknown, ...] | None = None) -> Self:
        """The objective with other data, and perhaps other priors. It reuses what was compiled.

        The new values are censored as the old ones would have been.
        """
        problem = replace(self.problem, unknowns=unknowns or self.problem.unknowns)
        sizes = [len(s.times) for experiment in problem.experiments for s in experiment.measurements.values()]
        values, ranges = self.errors.as_reported(values)
        parts = zip(np.split(values, np.cumsum(sizes)), np.split(ranges, np.cumsum(sizes)), strict=True)

        def measured(series: Series) -> Series:
            own, ends = next(parts)
            return replace(series, values=own, ranges=None if np.isnan(ends).all() else ends)

        experiments = [
            replace(e, measurements={n: measured(s) for n, s in e.measurements.items()})
            for e in problem.experiments
        ]
        return type(self)(replace(problem, experiments=tuple(experiments)), self.cache)

    @cached_property
    def near_zero(self) -> Self:
        """The same cost, by solves that keep the relative accuracy of a state until it is far smaller."""
        careful = copy(self)
        vars(careful).pop("_tolerances", None)
        careful._depth = _NEAR_ZERO * self._depth
        return careful

    @cached_property
    def _tolerances(self) -> Callable[[float], Tolerances]:
        """Measurements with a small standard deviation need the states to be right down there."""
        return lru_cache(8)(partial(tolerances_at, floor=1e-2 * max(float(self._depth), 1e-14)))

    def predict(
        self, values: Array, tolerance: float, jacobian: bool = False, budget: Budget | None = None
    ) -> Prediction | None:
        """The model's values at a relative tolerance. None where it cannot be simulated."""
        try:
            return self.predictions(values, self._tolerances(tolerance), jacobian, budget)
        except IntegrationError:
            return None

    def predict_optimum(self, values: Array, tolerance: float) -> Prediction:
        """The model's values at an optimum: tightly if that works, and else as the fit itself solved it."""
        found = self.predict(values, min(tolerance, _SHOWN)) or self.predict(values, tolerance, True)
        return found or self.predictions.accurate(values)


def student_values(count: int, degrees_of_freedom: float) -> CriticalValues:
    """For a noise size at its most likely value: Student's t, and the F test written as a deviance.

    The information holds the variance over `count`, so the quantile bears the correction for that too.
    """
    if degrees_of_freedom <= 0:
        return CriticalValues(np.nan, np.nan, np.nan)
    quantile = student_quantile(degrees_of_freedom, 0.975)
    threshold = count * np.log1p(quantile**2 / degrees_of_freedom)
    return CriticalValues(1.0, np.sqrt(count / degrees_of_freedom) * quantile, threshold)


def likelihood_resolution(count: int) -> float:
    """The `resolution` of a cost that is the exponential of a deviance over `count` measurements."""
    return min(1.0, _COARSEST / count)
