"""The likelihood with an unknown variance for each observable (after Juillet et al., section 1.2)."""

import numpy as np

from lepisme.optimisation.trust_region import Evaluation
from lepisme.problem.data import Array
from lepisme.simulation.objective import Objective, Score
from lepisme.simulation.residuals import Residuals

_LEAST = 1e-13  # of a deviation against its measures: no integration is closer, and zero has no logarithm


class Variances(Objective):
    """The best variance of an observable is its mean squared residual, so none is an unknown of the search.

    The cost is the geometric mean of the variances, each against the mean square of its measures.
    """

    known_noise = False

    def __init__(self, residuals: Residuals) -> None:
        self._residuals, self.problem, self.simulator = residuals, residuals.problem, residuals.simulator
        self.neighbours, self.scale = residuals.neighbours, float(self.problem.size)
        self.sharing = residuals.sharing
        self.resolution = min(1.0, 200 / self.scale)
        measured, self._groups, self._counts = np.unique(
            residuals.observables, return_inverse=True, return_counts=True
        )
        self._names = [list(self.problem.model.observables)[index] for index in measured]
        squares = self._means(residuals.measures * residuals.weights)
        self._sizes = np.where(squares > 0, squares, 1)
        self._constant = float(
            self._counts @ (np.log(2 * np.pi * self._sizes) + 1) - 2 * np.log(residuals.weights).sum()
        )

    def _means(self, values: Array) -> Array:
        return np.bincount(self._groups, values**2) / self._counts

    def _deviations(self, residuals: Array) -> Array:
        return np.sqrt(self._means(residuals) + _LEAST**2 * self._sizes)

    def _cost(self, deviations: Array) -> float:
        return self.scale * float(np.exp(self._counts @ np.log(deviations**2 / self._sizes) / self.scale))

    def evaluate(self, values: Array, tolerance: float, jacobian: bool = False) -> Evaluation | None:
        if (result := self._residuals(values, tolerance, jacobian)) is None:
            return None
        deviations = self._deviations(result[0])
        cost = self._cost(deviations)
        weights = np.sqrt(cost / self.scale) / deviations[self._groups]
        return Evaluation(result[0] * weights, result[1] * weights[:, None], cost, values)

    def deviance(self, cost: float) -> float:
        return self._constant + self.scale * float(np.log(cost / self.scale))

    def score(self, values: Array, tolerance: float = 1e-8) -> Score | None:
        if (result := self._residuals(values, tolerance)) is None:
            return None
        deviations = self._deviations(result[0])
        objective = self.reported(self._cost(deviations))
        named = dict(zip(self._names, deviations.tolist(), strict=True))
        return Score(objective, -objective, result[0] / deviations[self._groups], named)

    def information(self, values: Array, tolerance: float) -> Array | None:
        result = self._residuals(values, tolerance, True)
        return None if result is None else result[1] / self._deviations(result[0])[self._groups, None]
