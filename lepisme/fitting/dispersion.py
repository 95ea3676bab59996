"""Whether measurements scatter more than an error model with no free size allows."""

from typing import NamedTuple

import numpy as np

from lepisme.arrays import Array
from lepisme.objectives.base import Objective, Score
from lepisme.objectives.counts import Counts
from lepisme.objectives.distributions import Arguments
from lepisme.tails import chi_square_tail

_LEAST_EXPECTED = 1.0  # a deviance: so little is left by a handful of zeros, or by as many unknowns as counts
# Of its variance. The deviance of outcomes that are all 0 or 1 follows from the estimates, and tests nothing.
_LEAST_FREE = 0.3


class Dispersion(NamedTuple):
    """A deviance, what it should be on average, and the probability of one that is so large."""

    deviance: float
    expected: float
    p_value: float


def dispersion_test(objective: Objective, score: Score, basis: Array) -> Dispersion | None:
    """Test the measurements whose spread is known. `basis` spans what the fit can move, by measurement.

    A count adds its deviance, and any other its squared quantile residual. Small counts leave a deviance that
    is far from a chi-square's, so the sum is referred to the scaled chi-square that has its mean and its
    variance under the fit, less the part that the estimates decide.
    """
    known, found = objective.known_spread, score.prediction
    if found is None or not known.any():
        return None
    terms, moments = score.standardised**2, np.tile([[1.0], [3.0], [0.0]], len(known))
    with np.errstate(all="ignore"):
        for own, members, z, at in objective.errors.parts(found.y, found.sigma, found.df):
            if isinstance(own, Counts) and known[members].any():
                terms[members], moments[:, members] = own.misfit(z, at), _moments(own, at)
    means, squares, covariances = np.where(known, moments, 0)
    left, variances = 1 - np.sum(basis**2, axis=1), squares - means**2
    expected, free = float(means @ left), float(variances.sum() - np.sum((covariances @ basis) ** 2))
    if not (expected >= _LEAST_EXPECTED and free > _LEAST_FREE * variances.sum()):
        return None
    scale, deviance = (
        free * float(variances @ left / variances.sum()) / (2 * expected),
        float(terms[known].sum()),
    )
    return Dispersion(deviance, expected, chi_square_tail(expected / scale, deviance / scale))


def _moments(distribution: Counts, at: Arguments) -> Array:
    """Of each count's deviance: its mean, its mean square, and its covariance with the Pearson residual."""

    def terms(z: Array, own: Arguments) -> list[Array]:
        misfit = distribution.misfit(z, own)
        return [misfit, misfit**2, misfit * (z - distribution.mean(own)) / distribution.deviation(own)]

    return distribution.expectations(terms, at)
