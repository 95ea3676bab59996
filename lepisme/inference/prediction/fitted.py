"""What a result keeps of a fit in order to predict from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from lepisme.arrays import Array
from lepisme.objectives.base import student_values
from lepisme.problem.problem import Problem
from lepisme.tails import normal_quantile

if TYPE_CHECKING:
    from lepisme.inference.covariance import Covariance
    from lepisme.inference.estimate import Estimate

NORMAL = normal_quantile(0.975)


@dataclass(frozen=True, eq=False)
class Fitted:
    """A problem with values for its unknowns. Those of a guess or a simulation have no covariance."""

    problem: Problem
    point: Array
    covariance: "Covariance | None" = None
    # By observable, factors on the noise parameters: the level that least squares estimates, and the ratio of
    # Student's quantile to the normal one, which allows for the error in an estimated size.
    levels: Mapping[str, float] = field(default_factory=dict)
    allowances: Mapping[str, float] = field(default_factory=dict)
    equal: tuple[Array, ...] = ()  # other points that fit as well
    rivals: tuple[Array, ...] = ()  # poorer minima that the measurements cannot exclude

    @classmethod
    def of(cls, found: "Estimate") -> "Fitted":
        """The best optimum of an estimate."""
        objective, optima, covariance = found.objective, found.optima, found.covariance
        errors, freedom, best = objective.errors, covariance.degrees_of_freedom, optima.best
        level = objective.critical_values(best.cost, freedom).level
        # That of the unknowns may be wider still, for the sake of Laplace errors.
        quantile = np.minimum(covariance.quantile, student_values(len(errors.times), freedom).quantile)
        known = objective.known_noise | objective.known_spread | errors.counted
        estimated = dict(zip(errors.observables, errors.means(1.0 * ~known) > 0, strict=True))
        return cls(
            objective.problem,
            best.values,
            covariance,
            levels={name: found.score.deviations.get(name, float(level)) for name in estimated},
            allowances={name: float(quantile) / NORMAL for name in estimated if estimated[name]},
            equal=tuple(other.values for other in optima.equal),
            rivals=tuple(other.values for other in covariance.admitted(objective, best, optima.poorer)),
        )
