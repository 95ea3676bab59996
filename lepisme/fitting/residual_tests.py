"""Tests for patterns in the residuals of a regression."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.tails import beta_probability, fisher_tail, normal_tail

_EXACT_RUNS = 5000  # signs, beyond which the normal approximation is as good
_EXACT_RANGE = 80  # residuals, beyond which the Durbin-Watson ratio can take nearly all of 0 to 4


class Runs(NamedTuple):
    """The runs of one sign in some series."""

    found: int
    expected: float
    p_value: float  # of so few


def runs_test(series: Sequence[Array]) -> Runs:
    """Wald and Wolfowitz's test of all the series' runs together, given the number of each sign in each."""
    count, expected, variance, splits = 0, 0.0, 0.0, []
    for signs in (values[values != 0] > 0 for values in series):
        if size := len(signs):
            above = int(signs.sum())
            splits.append((above, size - above))
            count += 1 + int((signs[1:] != signs[:-1]).sum())
            changes = 2 * above * (size - above) / size
            expected, variance = expected + 1 + changes, variance + changes * (changes - 1) / max(size - 1, 1)
    if sum(map(sum, splits)) > _EXACT_RUNS and variance > 0:
        return Runs(count, expected, normal_tail((expected - count - 0.5) / np.sqrt(variance)))
    distribution = np.ones(1)
    for above, below in splits:
        distribution = np.convolve(distribution, _runs_distribution(above, below))
    return Runs(count, expected, min(float(distribution[: count + 1].sum()), 1.0))


def _runs_distribution(above: int, below: int) -> Array:
    """The probability of each number of runs, from 0."""
    if not (above and below):
        return np.array([0.0, 1.0])
    runs = np.arange(2 * min(above, below) + 2)
    few, many = runs // 2, (runs + 1) // 2

    # The logarithm of the gamma function at 0, 1, 2... A count of zero or less has no way to occur.
    log_gamma = np.array([np.inf, *map(math.lgamma, range(1, above + below + 2))])

    def cuts(size: int, parts: NDArray[np.intp]) -> Array:
        return np.asarray(log_gamma[size] - log_gamma[parts] - log_gamma[np.maximum(size - parts + 1, 0)])

    orders = log_gamma[above + below + 1] - log_gamma[above + 1] - log_gamma[below + 1]
    ways = np.logaddexp(cuts(above, few) + cuts(below, many), cuts(above, many) + cuts(below, few))
    return np.asarray(np.exp(ways - orders))


def basis_of(jacobian: Array) -> Array:
    """Orthonormal columns for the directions in which a fit can move the residuals."""
    norms = np.linalg.norm(jacobian, axis=0)
    left, values, _ = np.linalg.svd(jacobian[:, norms > 0] / norms[norms > 0], full_matrices=False)
    return np.asarray(left[:, values > 1e-7 * values.max(initial=0)])


def serial_test(residuals: Array, neighbours: NDArray[np.bool_], basis: Array) -> float:
    """The p-value of Durbin and Watson's ratio: how little the residuals change from one to the next.

    It is taken to follow the beta distribution with the exact mean and variance that it has after this fit.
    """
    count, degrees_of_freedom = len(residuals), len(residuals) - basis.shape[1]

    def bent(columns: Array) -> Array:
        steps = np.diff(columns, axis=0) * neighbours[:, None]
        edge = np.zeros((1, columns.shape[1]))
        return np.asarray(-np.diff(steps, axis=0, prepend=edge, append=edge))

    left = residuals - basis @ (residuals @ basis)
    ratio = float(np.sum(np.diff(left)[neighbours] ** 2) / (left @ left))
    moved = bent(basis)
    inner = basis.T @ moved
    links = int(neighbours.sum())
    mean = (2 * links - np.trace(inner)) / degrees_of_freedom
    squares = (
        4 * links + 2 * (neighbours[1:] & neighbours[:-1]).sum() - 2 * np.sum(moved**2) + np.sum(inner**2)
    )
    variance = 2 * (squares - degrees_of_freedom * mean**2) / (degrees_of_freedom * (degrees_of_freedom + 2))
    if not (variance > 1e-9 and np.isfinite(ratio)):
        return 1.0
    low, high = 0.0, 4.0
    if count <= _EXACT_RANGE:
        rest = np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :]
        low, high = np.linalg.eigvalsh(rest.T @ bent(rest))[[0, -1]]
    centre, place = (np.array([mean, ratio]) - low) / (high - low)
    weight = centre * (1 - centre) * (high - low) ** 2 / variance - 1
    return beta_probability(centre * weight, (1 - centre) * weight, place)


def lack_of_fit(
    misfit: float, degrees_of_freedom: int, scatter: float, replicates: int
) -> tuple[float, float]:
    """Fisher's ratio of two sums of squares, each over its degrees of freedom, and its p-value."""
    ratio = (misfit / degrees_of_freedom) / (scatter / replicates)
    return ratio, fisher_tail(degrees_of_freedom, replicates, ratio)
