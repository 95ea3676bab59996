"""Whether the residuals of a fit look like noise, so that no other optimum could be much better."""

from typing import Literal, TypeAlias

import numpy as np
from scipy.special import chdtrc

from lepisme.fitting.local import Optimum
from lepisme.simulation.objective import Objective

# exact: nothing is left to explain. noise: as small as the given deviations, and with no pattern.
# patternless: the same, with no deviations to go by. doubtful: too large, patterned, or too few to tell.
Quality: TypeAlias = Literal["exact", "noise", "patternless", "doubtful"]

_EXACT = 1e-10  # of the residuals against the measures


def quality(objective: Objective, optimum: Optimum) -> Quality:
    """Judge a fit by the size of its residuals, and by the correlation of neighbouring ones."""
    problem, values = objective.problem, optimum.residuals[: objective.problem.size]
    freedom = problem.size - len(problem.unknowns)
    if optimum.cost <= _EXACT**2 * objective.scale:
        return "exact"
    if freedom < 5:
        return "doubtful"
    # A wrong optimum misses by a smooth curve. Under noise alone, this statistic is a standard normal.
    pairs = (values[1:] * values[:-1])[objective.neighbours]
    if pairs.sum() > 2.5 * np.sqrt(pairs @ pairs):
        return "doubtful"
    if objective.known_noise:
        return "noise" if chdtrc(freedom, optimum.cost) > 1e-3 else "doubtful"
    # Measures that are all but exact leave room for a better fit, however its residuals look.
    return "patternless" if freedom >= 15 and optimum.cost > 1e-8 * objective.scale else "doubtful"


def largest_error(optimum: Optimum, free_directions: int) -> float:
    """The relative standard error in the direction that the measures fix least, of those that they can."""
    values = np.linalg.svd(optimum.jacobian * np.abs(optimum.values), compute_uv=False)
    least = values[: len(values) - free_directions].min(initial=np.inf)
    return float(np.sqrt(optimum.cost / max(len(optimum.residuals) - len(values), 1)) / least)
