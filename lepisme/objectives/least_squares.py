"""Normal errors of known relative sizes. Their level has a closed form, which leaves a sum of squares."""

from functools import cached_property

import numpy as np

from lepisme.arrays import Array
from lepisme.objectives.base import (
    CriticalValues,
    FittedNoise,
    Objective,
    Score,
    likelihood_resolution,
    student_values,
)
from lepisme.objectives.noise import LEAST_NOISE
from lepisme.objectives.row_formulas import Prediction
from lepisme.optimisers.base import Evaluation
from lepisme.problem.problem import ModelCache, Problem
from lepisme.runtime.budget import Budget
from lepisme.runtime.pool import WorkerPool
from lepisme.simulation.trajectory import IntegrationError
from lepisme.tails import student_quantile


class LeastSquares(Objective):
    """One level for all the errors, or none if the table gives every standard deviation."""

    def __init__(
        self, problem: Problem, cache: ModelCache | None = None, pool: WorkerPool | None = None
    ) -> None:
        super().__init__(problem, cache, pool)
        errors = self.errors
        self.known_noise = bool(errors.given.all())
        self.estimates_level = not self.known_noise
        self._weights = errors.stretch / errors.shapes  # on the measurements themselves
        self.scale = float(np.sum((errors.measurements * self._weights) ** 2)) or 1.0
        firsts = np.flatnonzero(np.append(True, ~errors.neighbours))
        least, most = np.minimum.reduceat(self._weights, firsts), np.maximum.reduceat(self._weights, firsts)
        self._depth = float(np.min(least / most))

    def residuals(
        self, values: Array, tolerance: float, jacobian: bool = False, budget: Budget | None = None
    ) -> tuple[Array, Array] | None:
        """The weighted residuals and their Jacobian (empty unless asked for), or None if undefined."""
        try:
            residuals, matrix = self.predictions.residuals(
                values, self._tolerances(tolerance), jacobian, budget
            )
        except IntegrationError:
            return None
        return residuals, np.zeros((len(residuals), 0)) if matrix is None else matrix

    def evaluate(
        self, values: Array, tolerance: float, jacobian: bool = False, budget: Budget | None = None
    ) -> Evaluation | None:
        if (result := self.residuals(values, tolerance, jacobian, budget)) is None:
            return None
        residuals, matrix = result
        return Evaluation(residuals, matrix, float(residuals.dot(residuals)), values, None)

    @cached_property
    def _constant(self) -> float:
        """The deviance of a perfect fit, at a level of 1."""
        return -2 * self.errors.log_likelihood(self.errors.measurements, self.errors.shapes)

    def deviance(self, cost: float) -> float:
        count = len(self._weights)
        variance = max(cost, 1e-32 * self.scale) / count
        return float(self._constant + (cost if self.known_noise else count * (1 + np.log(variance))))

    def reported(self, cost: float) -> float:
        return cost

    def score(self, optimum: Evaluation, tolerance: float) -> Score:
        spreads = self._spreads()  # under one level, an observable far smaller than another is not heard
        unexplained = self.errors.means(optimum.residuals**2) / np.maximum(spreads, 1e-12 * spreads.max())
        return Score(optimum.cost, -self.deviance(optimum.cost) / 2, optimum.residuals, unexplained)

    def _spreads(self) -> Array:
        """By observable, the mean squared residual that a constant would leave."""
        errors, weights = self.errors, self._weights**2
        centres = (errors.means(weights * errors.measurements) / errors.means(weights))[errors.groups]
        spreads = errors.means(
            weights * ((errors.measurements - centres) ** 2 + 1e-6 * errors.measurements**2)
        )
        return spreads + 1e-300

    def critical_values(self, cost: float, degrees_of_freedom: float) -> CriticalValues:
        """With an estimated level, those of Student's t, and of the F test written as a deviance."""
        if self.known_noise:
            return super().critical_values(cost, degrees_of_freedom)
        if degrees_of_freedom <= 0:
            return CriticalValues(np.nan, np.nan, np.nan)
        threshold = student_values(self.problem.size, degrees_of_freedom).threshold
        return CriticalValues(
            np.sqrt(cost / degrees_of_freedom), student_quantile(degrees_of_freedom, 0.975), threshold
        )

    def fitted_noise(self, prediction: Prediction, degrees_of_freedom: float) -> FittedNoise:
        errors, (y, shapes, *_) = self.errors, prediction
        if self.known_noise:
            return FittedNoise(y, shapes)
        variances = self._variances(errors.residuals(y, shapes)) * self.problem.size / degrees_of_freedom
        if self.problem.likelihood.noise == "relative":  # to the true value, which the fit now stands for
            shapes = np.where(errors.given, shapes, np.abs(y))
        return FittedNoise(y, np.sqrt(variances) * shapes, None, degrees_of_freedom)

    def _variances(self, residuals: Array) -> Array:
        """The estimated variance of each residual."""
        return np.full(len(residuals), np.mean(residuals**2))


class SeparateVariances(LeastSquares):
    """A level for each observable (after Juillet et al., section 1.2): its root mean squared residual.

    The cost is the geometric mean of the variances, each against the mean square of its measurements.
    """

    def __init__(
        self, problem: Problem, cache: ModelCache | None = None, pool: WorkerPool | None = None
    ) -> None:
        super().__init__(problem, cache, pool)
        self.known_noise, self.estimates_level = False, True
        self.scale, self.resolution = float(problem.size), likelihood_resolution(problem.size)
        self._counts = np.bincount(self.errors.groups)
        squares = self.errors.means((self.errors.measurements * self._weights) ** 2)
        self._sizes = np.where(squares > 0, squares, 1)

    def _deviations(self, residuals: Array) -> Array:
        return np.sqrt(self.errors.means(residuals**2) + LEAST_NOISE**2 * self._sizes)

    def _variances(self, residuals: Array) -> Array:
        return np.asarray(self._deviations(residuals)[self.errors.groups] ** 2)

    def _cost(self, deviations: Array) -> float:
        return self.scale * float(np.exp(self._counts @ np.log(deviations**2 / self._sizes) / self.scale))

    def evaluate(
        self, values: Array, tolerance: float, jacobian: bool = False, budget: Budget | None = None
    ) -> Evaluation | None:
        if (result := self.residuals(values, tolerance, jacobian, budget)) is None:
            return None
        deviations = self._deviations(result[0])
        cost = self._cost(deviations)
        weights = np.sqrt(cost / self.scale) / deviations[self.errors.groups]
        return Evaluation(result[0] * weights, result[1] * weights[:, None], cost, values)

    def deviance(self, cost: float) -> float:
        levels = self._counts @ (1 + np.log(self._sizes)) + self.scale * np.log(cost / self.scale)
        return self._constant + float(levels)

    def reported(self, cost: float) -> float:
        return self.deviance(cost) / 2

    def score(self, optimum: Evaluation, tolerance: float) -> Score:
        prediction = self.predict_optimum(optimum.point, tolerance)
        residuals = self.errors.residuals(prediction.y, prediction.sigma)
        deviations = self._deviations(residuals)
        objective = self.reported(self._cost(deviations))
        named = dict(zip(self.errors.observables, deviations.tolist(), strict=True))
        standardised = residuals / deviations[self.errors.groups]
        return Score(objective, -objective, standardised, deviations**2 / self._spreads(), named)

    def information(self, optimum: Evaluation, tolerance: float) -> Array:
        return np.asarray(optimum.jacobian / np.sqrt(optimum.cost / self.scale))

    def critical_values(self, cost: float, degrees_of_freedom: float) -> CriticalValues:
        return student_values(self.problem.size, degrees_of_freedom)
