"""Goodness of fit: whether the residuals are what noise alone would leave.

This one judgement serves the search, the report and the diagnoses.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.errors import listing
from lepisme.fitting.dispersion import Dispersion, dispersion_test
from lepisme.fitting.local import Optimum
from lepisme.fitting.residual_tests import basis_of, lack_of_fit, runs_test, serial_test
from lepisme.objectives.base import Objective, Score
from lepisme.problem.problem import Problem
from lepisme.tails import chi_square_tail

# pattern: the curves miss the data. experiments: those with one set-up miss their common curves differently.
# scatter: the residuals are too large for the error model, and show no pattern.
Fault: TypeAlias = Literal["pattern", "experiments", "scatter"]
Indices: TypeAlias = NDArray[np.intp]

_LEVEL = 0.05
_BESIDE_CHI_SQUARE = 0.2  # of the level, for patterns: deviations that are overstated must not hide a misfit
# The weight of the runs test against Durbin and Watson's. It is weaker and mostly rejects the same fits, so
# an equal part of the level would go to waste.
_RUNS = 0.2
_OVERSTATED = 1e-3  # the probability of so small a chi-square
_EXACT = 1e-8  # a sum of squared residuals, against that of the measurements about their mean
_FEWEST, _ENOUGH = 3, 5  # degrees of freedom with which a pattern may reject, and its absence may reassure


@dataclass(frozen=True)
class Adequacy:
    """Whether the residuals are what noise alone would leave, at the 5% level."""

    verdict: Literal["consistent", "rejected", "untested"]
    p_value: float | None
    reason: str
    fault: Fault | None = None  # what rejects the fit


class _Test(NamedTuple):
    p_value: float
    finding: str  # if it rejects
    statistic: str
    fault: Fault = "pattern"
    weight: float = 1.0  # for its part of the level


def goodness_of_fit(
    objective: Objective, optimum: Optimum, score: Score | None = None, information: Array | None = None
) -> Adequacy:
    """Chi-square where the noise is known, lack of fit where there are replicates, and else patterns.

    Give the optimum's score and information if they are at hand. Under a posterior, each takes a solve.
    """
    problem, errors = objective.problem, objective.errors
    if score is None:
        score = objective.score(optimum.evaluation, optimum.tolerance)
    if information is None:
        information = objective.information(optimum.evaluation, optimum.tolerance)
    lower, upper = problem.bounds
    inside = (lower < optimum.values) & (optimum.values < upper)
    degrees_of_freedom = problem.size - basis_of(optimum.jacobian[: problem.size, inside]).shape[1]
    if degrees_of_freedom <= 0 and not problem.has_priors:
        return Adequacy("untested", None, "there are no more measurements than unknowns")
    if np.isinf(errors.ranges).any(axis=1).all():  # their residuals would be nothing but random draws
        return Adequacy("untested", None, "every measurement is beyond a limit")
    patterns = _judged_by_patterns(objective, score, information, inside, degrees_of_freedom)
    if objective.known_noise and not errors.counted.any():
        return _with_chi_square(patterns, optimum.cost, degrees_of_freedom)
    if not objective.known_spread.any():
        return patterns
    found = dispersion_test(objective, score, basis_of(information[:, inside])[: problem.size])
    return patterns if found is None else _with_dispersion(patterns, found, objective)


def _with_chi_square(patterns: Adequacy, chi_square: float, degrees_of_freedom: int) -> Adequacy:
    p_value = chi_square_tail(degrees_of_freedom, chi_square)
    test = f"standard deviations (chi-square {chi_square:.4g} on {degrees_of_freedom} degrees of freedom)"
    if p_value < _LEVEL:
        reason = f"the residuals exceed the given {test}"
        if patterns.fault is None:
            return Adequacy("rejected", p_value, reason, "scatter")
        return Adequacy("rejected", p_value, f"{reason}, and {patterns.reason}", patterns.fault)
    if patterns.p_value is not None and (adjusted := patterns.p_value / _BESIDE_CHI_SQUARE) < _LEVEL:
        reason = f"{patterns.reason}, though they are within the given {test}"
        return Adequacy("rejected", adjusted, reason, patterns.fault)
    size = "far smaller than" if 1 - p_value < _OVERSTATED else "within"
    return Adequacy("consistent", p_value, f"the residuals are {size} the given {test}")


def _with_dispersion(patterns: Adequacy, found: Dispersion, objective: Objective) -> Adequacy:
    """Each of the two tests gets half the level, if both apply."""
    errors, tested = objective.errors, objective.known_spread
    counted = bool(errors.counted[tested].any())
    statistic = f"{'deviance' if counted else 'chi-square'} {found.deviance:.4g}"
    if not tested.all() or (counted and not errors.counted.all()):
        names = listing(errors.observables[group] for group in np.unique(errors.groups[tested]))
        statistic += f" for {names}" + ", whose spread is not estimated" * (not tested.all())
    test = f"{statistic}, where {found.expected:.3g} is expected"
    p_value = found.p_value if patterns.p_value is None else min(2 * found.p_value, 2 * patterns.p_value, 1)
    if p_value >= _LEVEL:
        return Adequacy("consistent", p_value, f"the scatter is within what the error model allows ({test})")
    if patterns.p_value is not None and patterns.p_value < found.p_value:
        return Adequacy("rejected", p_value, f"{patterns.reason}; {test}", patterns.fault)
    reason = f"the scatter exceeds what the error model allows ({test})"
    if patterns.fault is not None:
        return Adequacy("rejected", p_value, f"{reason}, and {patterns.reason}", patterns.fault)
    return Adequacy("rejected", p_value, reason, "scatter")


def _judged_by_patterns(
    objective: Objective, score: Score, information: Array, inside: NDArray[np.bool_], degrees_of_freedom: int
) -> Adequacy:
    if degrees_of_freedom <= 0:
        return Adequacy("untested", None, "there are no more measurements than unknowns")
    # Under a posterior, unknowns on their bounds count as fitted too.
    jacobian = information[: objective.problem.size, inside if objective.estimates_level else slice(None)]
    # What an exact fit leaves is the error of the integrator or of rounding, whose patterns prove nothing.
    if not (kept := score.unexplained[objective.errors.groups] > _EXACT).any():
        reason = "the model follows the measurements to within 0.01% of their spread"
        return Adequacy("consistent", None, reason)
    verdict = _patterns(objective, score.standardised, jacobian, kept)
    if verdict.verdict == "consistent" and _explains_little(objective, score, degrees_of_freedom):
        reason = "the model explains little of how the measurements vary, and nothing says how much is noise"
        return Adequacy("untested", None, reason)
    return verdict


def _explains_little(objective: Objective, score: Score, degrees_of_freedom: int) -> bool:
    """Whether normal errors of an estimated size take up most of the variance of every observable."""
    errors, unexplained = objective.errors, score.unexplained
    if not objective.estimates_level:
        normal = (errors.distribution == "normal") & ~objective.known_spread
        if score.prediction is None or not normal.all() or objective.problem.sheets is not None:
            return False
        spreads = errors.means((errors.targets - errors.means(errors.targets)[errors.groups]) ** 2)
        gaps = errors.transformed(score.prediction.y)[0] - errors.targets
        # A curve that is far within the range of a censored value does not miss it.
        within = (errors.ranges[:, 0] <= score.prediction.y) & (score.prediction.y <= errors.ranges[:, 1])
        misses = errors.means(np.where(within, 0, gaps) ** 2)
        unexplained = misses / np.maximum(spreads, 1e-300)
    return bool(unexplained.min() * objective.problem.size > degrees_of_freedom / 2)


def _patterns(objective: Objective, residuals: Array, jacobian: Array, kept: NDArray[np.bool_]) -> Adequacy:
    """Each test that applies gets a part of the level (Bonferroni)."""
    errors = objective.errors
    # Observables may differ in their noise, and the loudest must not stand for all.
    levels = np.sqrt(errors.means(residuals**2))[errors.groups[kept]]
    residuals, jacobian, times = (
        residuals[kept] / levels,
        jacobian[kept] / levels[:, None],
        errors.times[kept],
    )
    curves, series = _curves(objective.problem)[kept], errors.series[kept]
    along = _Means.of(residuals, jacobian, times, curves)
    if along.degrees_of_freedom <= 0:
        reason = "the model can pass through the mean of the measurements at every time"
        return Adequacy("untested", None, reason)
    tests = list(_tests_along_curves(along))
    statistic = tests[-1].statistic if tests else ""
    # Runs that differ would pass for noisy replicates, and the more so the more they differ.
    if len(np.unique(series)) > len(np.unique(curves)):
        apart = _Means.of(residuals, jacobian, times, series)
        if apart.links >= _FEWEST:
            finding = "experiments with the same set-up depart from the curve each in its own way"
            tests.append(_Test(apart.serial_test(), finding, "Durbin-Watson test", "experiments"))
    total = sum(test.weight for test in tests)
    tests = [test._replace(p_value=test.p_value * total / test.weight) for test in tests]
    p_value = min([1.0, *(test.p_value for test in tests)])
    if rejecting := [test for test in tests if test.p_value < _LEVEL]:
        # A misfit of the common curve shows in each experiment too, so it is named first.
        test = min(rejecting, key=lambda test: (test.fault == "experiments", test.p_value))
        return Adequacy("rejected", p_value, f"{test.finding} ({test.statistic})", test.fault)
    if along.replicates >= _ENOUGH:
        return Adequacy(
            "consistent", p_value, f"the residuals are within the replicates' scatter ({statistic})"
        )
    if along.links >= _ENOUGH:
        return Adequacy("consistent", p_value, f"the residuals show no pattern in time ({statistic})")
    reason = "the measurements are too few to show a pattern: give their standard deviations, or replicates"
    return Adequacy("untested", None, reason)


def _curves(problem: Problem) -> Indices:
    """For each measurement, the curve that it is on. Experiments with one set-up follow the same curves."""
    known: dict[Hashable, int] = {}
    every = [
        (known.setdefault((setup, name), len(known)), len(series.times))
        for experiment in problem.experiments
        for setup in [experiment.setup]
        for name, series in experiment.measurements.items()
    ]
    return np.repeat(*np.transpose(every))


@dataclass(frozen=True, eq=False)
class _Means:
    """The mean residual at each time of each curve."""

    values: Array  # times the root of their counts, which gives them all one variance
    basis: Array  # of what the fit can do to them
    neighbours: NDArray[np.bool_]  # whether each is followed by another of its curve
    scatter: float  # the sum of squares of the replicates about them
    replicates: int  # its degrees of freedom

    @classmethod
    def of(cls, residuals: Array, jacobian: Array, times: Array, curves: Indices) -> "_Means":
        distinct, moments = np.unique(times, return_inverse=True)
        _, first, groups, counts = np.unique(
            curves * len(distinct) + moments, return_index=True, return_inverse=True, return_counts=True
        )
        means = np.bincount(groups, residuals) / counts
        merged = np.zeros((len(counts), jacobian.shape[1]))
        np.add.at(merged, groups, jacobian / np.sqrt(counts)[groups, None])
        scatters = np.bincount(groups, (residuals - means[groups]) ** 2)
        replicates = int((counts - 1)[scatters > 1e-20].sum())  # a row that is there twice is no replicate
        neighbours = curves[first][1:] == curves[first][:-1]
        return cls(means * np.sqrt(counts), basis_of(merged), neighbours, float(scatters.sum()), replicates)

    @property
    def degrees_of_freedom(self) -> int:
        return len(self.values) - int(self.basis.shape[1])

    @property
    def links(self) -> int:
        """The degrees of freedom that can show a pattern in time."""
        return min(self.degrees_of_freedom, int(self.neighbours.sum()))

    def serial_test(self) -> float:
        return serial_test(self.values, self.neighbours, self.basis)


def _tests_along_curves(means: _Means) -> Iterator[_Test]:
    if means.replicates:
        misfit = float(np.sum((means.values - means.basis @ (means.values @ means.basis)) ** 2))
        ratio, p_value = lack_of_fit(misfit, means.degrees_of_freedom, means.scatter, means.replicates)
        degrees = f"{means.degrees_of_freedom} and {means.replicates} degrees of freedom"
        finding = "the model misses the replicates by more than they scatter"
        yield _Test(p_value, finding, f"lack of fit: F = {ratio:.3g} on {degrees}")
    if means.replicates < _ENOUGH and means.links >= _FEWEST:
        runs = runs_test(np.split(means.values, np.flatnonzero(~means.neighbours) + 1))
        signs = f"the signs form {runs.found} runs, and {runs.expected:.0f} are expected"
        yield _Test(means.serial_test(), "the residuals follow a smooth curve", "Durbin-Watson test")
        yield _Test(runs.p_value, "the residuals keep their sign for too long", signs, weight=_RUNS)
