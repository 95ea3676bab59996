"""Standard errors and correlations, from the Fisher information."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lepisme.arrays import Array
from lepisme.fitting.local import Optimum
from lepisme.fitting.structure import Structure
from lepisme.objectives.base import Objective

_BLIND = 1e-4  # of a gradient: the part that may lie along directions which the data do not determine


@dataclass(frozen=True, eq=False)
class Covariance:
    """One entry for each unknown. NaN stands for what the data do not determine."""

    errors: Array
    correlations: Array
    root: Array  # the standard error of a determined function with gradient g is the length of root @ g
    degrees_of_freedom: float  # the measurements, less the directions of the curves that they determine
    quantile: float  # the half-width of a 95% interval, in standard errors
    threshold: float  # the rise in deviance at its ends
    scales: Array  # how much each unknown moves the measurements; 0 if it does not
    directions: Array  # orthonormal rows: those that the data determine, in the unknowns times their scales

    @np.errstate(invalid="ignore", over="ignore")
    def errors_of(self, gradients: Array) -> Array:
        """The standard errors of functions of the unknowns, from a row of derivatives for each.

        A function is determined if it keeps its value along every direction that the data leave free.
        """
        errors, idle = np.linalg.norm(gradients @ self.root.T, axis=1), self.scales == 0
        scaled = gradients / np.where(idle, 1, self.scales)
        unseen = np.linalg.norm(scaled - scaled @ self.directions.T @ self.directions, axis=1)
        free = (unseen > _BLIND * np.linalg.norm(scaled, axis=1)) | gradients[:, idle].any(axis=1)
        return np.where(free, np.nan, errors)

    def admitted(self, objective: Objective, best: Optimum, poorer: Sequence[Optimum]) -> list[Optimum]:
        """The poorer minima that the data cannot exclude."""
        level = objective.deviance(best.cost) + self.threshold
        return [other for other in poorer if objective.deviance(other.cost) < level]

    def relative_widths(self, values: Array) -> Array:
        """The half-widths of the Wald intervals, as fractions of the values. Infinite where there is none."""
        return np.nan_to_num(self.quantile * self.errors / np.abs(values), nan=np.inf, posinf=np.inf)


def covariance_at(
    objective: Objective, optimum: Optimum, structure: Structure, information: Array
) -> Covariance:
    """The covariance is `s^2 (J'J)^-1`, where `J` is the `information` and `s` the objective's level."""
    problem, jacobian = objective.problem, information
    scales = np.linalg.norm(jacobian, axis=0)
    norms = np.where(scales == 0, 1, scales)
    left, values, right = np.linalg.svd(jacobian / norms, full_matrices=False)
    # Singular values that are this small against the largest could be the integrator's own error.
    kept = values > np.clip(10 * optimum.tolerance, 1e-11, 1e-7) * values.max(initial=0)
    kept[len(kept) - structure.free_directions :] = False
    # Beyond the structural ones, a direction is free if these particular measurements are blind to it.
    blind = (~kept).sum() > structure.free_directions
    free = (np.linalg.norm(right[~kept], axis=0) > 1e-4) & blind
    free |= np.isin(problem.names, structure.unidentifiable)
    root = right[kept] / values[kept, None]
    covariance = root.T @ root
    spread = np.where(free, np.nan, np.sqrt(np.diag(covariance)))
    # A direction that the noise or a prior also informs on counts for the share that the curves have in it.
    degrees_of_freedom = round(problem.size - float(np.sum(left[: problem.size, kept] ** 2)), 6)
    level, quantile, threshold = objective.critical_values(optimum.cost, degrees_of_freedom)
    correlations = np.clip(covariance / np.outer(spread, spread), -1, 1)
    errors, root = level * spread / norms, level * root / norms
    return Covariance(
        errors, correlations, root, degrees_of_freedom, float(quantile), float(threshold), scales, right[kept]
    )
