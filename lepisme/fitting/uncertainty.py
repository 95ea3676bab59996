"""Standard errors, correlations and intervals, from the objective's quadratic approximation."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtri, stdtrit

from lepisme.fitting.local import Optimum
from lepisme.fitting.structure import Structure
from lepisme.problem.data import Array
from lepisme.simulation.objective import Objective


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """One entry for each unknown. NaN stands for what the data do not determine."""

    errors: Array
    correlations: Array
    lows: Array  # of the 95% intervals; infinite at an open end
    highs: Array
    root: Array  # the standard error of a determined function with gradient g is the length of root @ g


@dataclass(frozen=True)
class Adequacy:
    """Whether the residuals are as small as the noise allows."""

    verdict: str  # consistent, rejected or untested
    p_value: float | None
    reason: str


def uncertainty(
    objective: Objective, optimum: Optimum, structure: Structure, information: Array | None
) -> Uncertainty:
    """The covariance is `s^2 (J'J)^-1`, with `s` 1 for given deviations, and else estimated over N - p.

    Given the root of a likelihood's Fisher `information`, it is the inverse of that.
    """
    problem, jacobian = objective.problem, optimum.jacobian if information is None else information
    norms = np.linalg.norm(jacobian, axis=0)
    norms[norms == 0] = 1
    _, values, right = np.linalg.svd(jacobian / norms, full_matrices=False)
    # Singular values that are this small against the largest could be the integrator's own error.
    kept = values > np.clip(10 * optimum.tolerance, 1e-11, 1e-7) * values.max(initial=0)
    kept[len(kept) - structure.free_directions :] = False
    # Beyond the structural ones, a direction is free if these particular measures are blind to it.
    blind = (~kept).sum() > structure.free_directions
    free = (np.linalg.norm(right[~kept], axis=0) > 1e-4) & blind
    free |= np.isin(problem.names, structure.unidentifiable)
    root = right[kept] / values[kept, None]
    covariance = root.T @ root
    spread = np.where(free, np.nan, np.sqrt(np.diag(covariance)))
    freedom = problem.size - int(kept.sum())
    if objective.known_noise or information is not None:
        level, quantile = 1.0, ndtri(0.975)
    elif freedom > 0:
        level, quantile = np.sqrt(optimum.cost / freedom), stdtrit(freedom, 0.975)
    else:
        level = quantile = np.nan
    errors = level * spread / norms
    lower, upper = problem.bounds
    lows = np.where(np.isnan(errors), -np.inf, np.maximum(optimum.values - quantile * errors, lower))
    highs = np.where(np.isnan(errors), np.inf, np.minimum(optimum.values + quantile * errors, upper))
    correlations = np.clip(covariance / np.outer(spread, spread), -1, 1)
    return Uncertainty(errors, correlations, lows, highs, level * root / norms)


def adequacy(objective: Objective, optimum: Optimum, free_directions: int) -> Adequacy:
    """The chi-square test at 5%, which needs the measures' standard deviations."""
    problem = objective.problem
    freedom = problem.size - len(problem.unknowns) + free_directions
    if not objective.known_noise:
        if problem.likelihood is not None:
            return Adequacy("untested", None, "the test needs known normal noise, and no priors")
        if problem.noise_per_observable:
            return Adequacy("untested", None, "the noise is estimated from the residuals themselves")
        return Adequacy("untested", None, "the table gives no standard deviations to judge the residuals by")
    if freedom <= 0:
        return Adequacy("untested", None, "there are no more measures than unknowns")
    p_value = float(chdtrc(freedom, optimum.cost))
    test = f"chi-square {optimum.cost:.4g} on {freedom} degrees of freedom"
    if p_value < 0.05:
        return Adequacy("rejected", p_value, f"the residuals exceed the given deviations ({test})")
    return Adequacy("consistent", p_value, f"the residuals are within the given deviations ({test})")
