"""The 95% limits of a true value and of a new measurement, under each distribution of errors.

The error of the fitted value is taken to be normal on a scale that keeps it possible: that of the errors, or
for counts the logarithm or the logit, as in a generalised linear model.
"""

from collections.abc import Callable

import numpy as np

from lepisme.arrays import Array
from lepisme.inference.prediction.fitted import NORMAL
from lepisme.objectives.counts import Binomial, Counts
from lepisme.objectives.distributions import Arguments, Distribution, Normal

_TAIL = 0.025
_REACH = 4.5  # standard deviations of the fitted value, over which the errors' distribution is averaged
_FEWEST_NODES, _MOST_NODES = 19, 601
_HALVINGS = 10  # of a bracket, after which the distribution function is straight within it
_BLOCK = 200  # measurements whose nodes are in memory at once


def link_width(distribution: Distribution, at: Arguments, width: Array) -> Array:
    """A half-width of the value, as one on the scale on which its error is normal."""
    if not isinstance(distribution, Counts):
        return width
    mean = distribution.mean(at)
    return width / (mean * (1 - mean / at.sigma) if isinstance(distribution, Binomial) else mean)


def shifted(distribution: Distribution, at: Arguments, shift: Array) -> Array:
    """The value, moved on that scale."""
    if not isinstance(distribution, Counts):
        return at.y + shift
    mean = distribution.mean(at)
    moved = mean * np.exp(shift)
    if isinstance(distribution, Binomial):
        moved = at.sigma * moved / (at.sigma - mean + moved)
    return np.asarray(np.where(shift == 0, np.clip(at.y, 0, distribution.largest(at)), moved))


def prediction_limits(distribution: Distribution, at: Arguments, width: Array) -> Array:
    """The low and the high limits of a new measurement. `width` is the `link_width` of the value's own."""
    if isinstance(distribution, Normal):
        return np.asarray(at.y + np.outer([-1, 1], np.hypot(width, NORMAL * at.sigma)))
    limits = np.full((2, len(width)), np.nan)
    defined = np.isfinite(at.y + width) & np.isfinite(at.sigma) & (at.sigma > 0)
    defined &= np.isfinite(distribution.log_tails(at.y, at)[0]) | isinstance(distribution, Counts)
    for rows in np.split(np.flatnonzero(defined), np.arange(_BLOCK, defined.sum(), _BLOCK)):
        if len(rows):
            limits[:, rows] = _of_mixture(distribution, Arguments(*(a[rows] for a in at)), width[rows])
    return limits


def _of_mixture(distribution: Distribution, at: Arguments, width: Array) -> list[Array]:
    """The quantiles of the errors' distribution, averaged over the error of the fitted value."""
    spread, noise = (shifted(distribution, at, width) - at.y) / NORMAL, distribution.deviation(at)
    # The nodes must be closer than the errors are wide, or the average would be a staircase.
    count = int(np.clip(8 * _REACH * np.max(spread / noise), _FEWEST_NODES, _MOST_NODES))
    nodes = np.linspace(-_REACH, _REACH, count)
    weights = np.exp(-(nodes**2) / 2)
    each = Arguments(*(np.repeat(part, count) for part in at))
    each = each._replace(y=shifted(distribution, each, np.outer(width / NORMAL, nodes).ravel()))

    def under(z: Array) -> Array:
        logs = distribution.log_tails(np.repeat(z, count), each)[0]
        return np.asarray(np.exp(logs).reshape(-1, count) @ weights / weights.sum())

    whole, reach = isinstance(distribution, Counts), 3 * np.hypot(spread, noise)
    return [_quantile(under, share, at.y, reach, whole) for share in (_TAIL, 1 - _TAIL)]


def _quantile(
    under: Callable[[Array], Array], share: float, centre: Array, reach: Array, whole: bool
) -> Array:
    """Where a distribution function reaches a share. For counts, the least one at which it does."""
    if whole:
        centre, reach = np.round(centre), np.ceil(reach)
    while (short := (under(centre - reach) >= share) | (under(centre + reach) < share)).any():
        if not (short := short & np.isfinite(reach)).any():
            break
        reach = np.where(short, 4 * reach, reach)
    low, high = centre - reach, centre + reach
    for _ in range(int(np.log2(np.clip(reach.max(), 1, 2.0**53))) + 2 if whole else _HALVINGS):
        middle = np.ceil((low + high) / 2) if whole else (low + high) / 2
        reached = under(middle) >= share
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    if whole:
        return high + 0.0
    first, last = under(low), under(high)
    return low + (high - low) * (share - first) / (last - first)
