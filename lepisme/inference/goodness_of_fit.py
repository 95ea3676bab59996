"""Goodness of fit: whether the residuals are what noise alone would leave."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.fitting.local import Optimum
from lepisme.inference.dispersion import Dispersion, dispersion_test
from lepisme.objectives.base import Objective, Score
from lepisme.problem.problem import Problem
from lepisme.tails import beta_probability, chi_square_tail, fisher_tail, normal_tail

_LEVEL = 0.05
_EXACT = 1e-8  # a sum of squared residuals, against that of the measurements about their mean
_FEWEST, _ENOUGH = 3, 5  # degrees of freedom with which a pattern may reject, and its absence may reassure

_EXACT_RUNS = 5000  # signs, beyond which the normal approximation is as good
_EXACT_RANGE = 80  # residuals, beyond which the Durbin-Watson ratio can take nearly all of 0 to 4


@dataclass(frozen=True)
class Adequacy:
    """Whether the residuals are what noise alone would leave, at the 5% level."""

    verdict: Literal["consistent", "rejected", "untested"]
    p_value: float | None
    reason: str


def goodness_of_fit(objective: Objective, optimum: Optimum, score: Score, information: Array) -> Adequacy:
    """Chi-square where the noise is known, lack of fit where there are replicates, and else patterns."""
    problem, errors = objective.problem, objective.errors
    lower, upper = problem.bounds
    inside = (lower < optimum.values) & (optimum.values < upper)
    degrees_of_freedom = problem.size - basis_of(optimum.jacobian[: problem.size, inside]).shape[1]
    if degrees_of_freedom <= 0 and not problem.has_priors:
        return Adequacy("untested", None, "there are no more measurements than unknowns")
    if objective.known_noise and not errors.counted.any():
        p_value = chi_square_tail(degrees_of_freedom, optimum.cost)
        test = (
            f"standard deviations (chi-square {optimum.cost:.4g} on {degrees_of_freedom} degrees of freedom)"
        )
        if p_value < _LEVEL:
            return Adequacy("rejected", p_value, f"the residuals exceed the given {test}")
        return Adequacy("consistent", p_value, f"the residuals are within the given {test}")
    verdict = _judged_by_patterns(objective, score, information, inside, degrees_of_freedom)
    if not objective.known_spread.any():
        return verdict
    found = dispersion_test(objective, score, basis_of(information[:, inside])[: problem.size])
    return verdict if found is None else _with_dispersion(verdict, found, bool(errors.counted.any()))


def _with_dispersion(patterns: Adequacy, found: Dispersion, counted: bool) -> Adequacy:
    """Each of the two tests gets half the level, if both apply."""
    statistic = "deviance" if counted else "chi-square"
    test = f"{statistic} {found.deviance:.4g}, where {found.expected:.3g} is expected"
    p_value = found.p_value if patterns.p_value is None else min(2 * found.p_value, 2 * patterns.p_value, 1)
    if p_value >= _LEVEL:
        return Adequacy("consistent", p_value, f"the scatter is within what the error model allows ({test})")
    if patterns.p_value is not None and patterns.p_value < found.p_value:
        return Adequacy("rejected", p_value, f"{patterns.reason}; {test}")
    hint = ". If the curves follow the counts, try negative_binomial(k)" if counted else ""
    return Adequacy("rejected", p_value, f"the scatter exceeds what the error model allows ({test}){hint}")


def _judged_by_patterns(
    objective: Objective, score: Score, information: Array, inside: NDArray[np.bool_], degrees_of_freedom: int
) -> Adequacy:
    problem, errors = objective.problem, objective.errors
    if degrees_of_freedom <= 0:
        return Adequacy("untested", None, "there are no more measurements than unknowns")
    # What an exact fit leaves is the integrator's error, which is smooth and proves nothing.
    if not (kept := score.unexplained[errors.groups] > _EXACT).any():
        return Adequacy("consistent", None, "the model passes through the measurements, which show no noise")
    # Observables may differ in their noise, and the loudest must not stand for all.
    levels = np.sqrt(errors.means(score.standardised**2))[errors.groups[kept]]
    # Under a posterior, unknowns on their bounds count as fitted too.
    moving = inside if objective.estimates_level else slice(None)
    jacobian, curves = information[: problem.size, moving][kept] / levels[:, None], _curves(problem)[kept]
    times, moments = np.unique(errors.times[kept], return_inverse=True)
    verdict = _patterns(score.standardised[kept] / levels, jacobian, curves * len(times) + moments, curves)
    explains_little = score.unexplained.min() * problem.size > degrees_of_freedom / 2
    if verdict.verdict == "consistent" and objective.estimates_level and explains_little:
        reason = "the model explains little of how the measurements vary, and nothing says how much is noise"
        return Adequacy("untested", None, reason)
    return verdict


def _curves(problem: Problem) -> NDArray[np.intp]:
    """For each measurement, the curve that it is on. Experiments with one set-up follow the same curves."""
    known: dict[Hashable, int] = {}
    every = [
        (known.setdefault((setup, name), len(known)), len(series.times))
        for experiment in problem.experiments
        for setup in [experiment.setup]
        for name, series in experiment.measurements.items()
    ]
    return np.repeat(*np.transpose(every))


def _means(groups: NDArray[np.intp], values: Array) -> Array:
    return np.bincount(groups, values) / np.bincount(groups)


def _patterns(
    residuals: Array, jacobian: Array, points: NDArray[np.intp], curves: NDArray[np.intp]
) -> Adequacy:
    """Each test that applies gets an equal part of the level (Bonferroni). Equal `points` are replicates."""
    _, first, groups, counts = np.unique(points, return_index=True, return_inverse=True, return_counts=True)
    means = _means(groups, residuals)
    merged = np.zeros((len(counts), jacobian.shape[1]))
    np.add.at(merged, groups, jacobian / np.sqrt(counts)[groups, None])
    basis, sums = basis_of(merged), means * np.sqrt(counts)
    degrees_of_freedom = len(counts) - basis.shape[1]
    if degrees_of_freedom <= 0:
        return Adequacy(
            "untested", None, "the model can pass through the mean of the measurements at every time"
        )
    # A row that is there twice is no replicate.
    scatters = np.bincount(groups, (residuals - means[groups]) ** 2)
    replicates = int((counts - 1)[scatters > 1e-20].sum())
    tests: list[tuple[float, str, str]] = []
    if replicates:
        misfit = float(np.sum((sums - basis @ (sums @ basis)) ** 2))
        ratio, p_value = lack_of_fit(misfit, degrees_of_freedom, float(scatters.sum()), replicates)
        test = f"lack of fit: F = {ratio:.3g} on {degrees_of_freedom} and {replicates} degrees of freedom"
        tests.append((p_value, "the model misses the replicates by more than they scatter", test))
    neighbours = curves[first][1:] == curves[first][:-1]
    telling = min(degrees_of_freedom, int(neighbours.sum()))
    if replicates < _ENOUGH and telling >= _FEWEST:
        runs = runs_test(np.split(means, np.flatnonzero(~neighbours) + 1))
        test = f"the signs form {runs.found} runs, and {runs.expected:.0f} are expected"
        tests.append((runs.p_value, "the residuals keep their sign for too long", test))
        smooth = serial_test(sums, neighbours, basis)
        tests.append((smooth, "the residuals follow a smooth curve", f"Durbin-Watson test; {test}"))
    least, fault, test = min(tests, default=(1.0, "", ""))
    if (p_value := min(least * len(tests), 1.0)) < _LEVEL and tests:
        return Adequacy("rejected", p_value, f"{fault} ({test})")
    if replicates >= _ENOUGH:
        return Adequacy("consistent", p_value, f"the residuals are within the replicates' scatter ({test})")
    if telling >= _ENOUGH:
        return Adequacy("consistent", p_value, f"the residuals show no pattern ({test})")
    reason = "the measurements are too few to show a pattern: give their standard deviations, or replicates"
    return Adequacy("untested", None, reason)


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
