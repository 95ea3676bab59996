"""Whether the measures prove the model false."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from lepisme.fitting.local import Optimum
from lepisme.fitting.patterns import basis_of, lack_of_fit, runs_test, serial_test
from lepisme.problem.data import Array
from lepisme.problem.problem import Problem
from lepisme.simulation.objective import Objective, Score
from lepisme.simulation.residuals import noise_shape

_LEVEL = 0.05
_EXACT = 1e-8  # a sum of squared residuals, against that of the measures about their mean
_FEWEST, _ENOUGH = 3, 5  # degrees of freedom with which a pattern may reject, and its absence may reassure


@dataclass(frozen=True)
class Adequacy:
    """Whether the residuals are what noise alone would leave, at the 5% level."""

    verdict: Literal["consistent", "rejected", "untested"]
    p_value: float | None
    reason: str


@dataclass(frozen=True, eq=False)
class _Layout:
    """For each measure, its observable, and which of the distinct points of the distinct curves it is."""

    observables: NDArray[np.intp]
    points: NDArray[np.intp]  # in order of curve, then time
    curves: NDArray[np.intp]


def adequacy(
    objective: Objective, optimum: Optimum, score: Score | None, information: Array | None
) -> Adequacy:
    """Chi-square where the noise is known, lack of fit where there are replicates, and else patterns."""
    problem = objective.problem
    lower, upper = problem.bounds
    jacobian = optimum.jacobian[: problem.size, (lower < optimum.values) & (optimum.values < upper)]
    freedom = problem.size - basis_of(jacobian).shape[1]
    if freedom <= 0:
        return Adequacy("untested", None, "there are no more measures than unknowns")
    if objective.known_noise:
        p_value = float(chdtrc(freedom, optimum.cost))
        test = f"chi-square {optimum.cost:.4g} on {freedom} degrees of freedom"
        if p_value < _LEVEL:
            return Adequacy("rejected", p_value, f"the residuals exceed the given deviations ({test})")
        return Adequacy("consistent", p_value, f"the residuals are within the given deviations ({test})")
    layout = _layout(problem)
    residuals = optimum.residuals[: problem.size] if score is None else score.standardised
    missed = _missed(objective, optimum, score, layout)
    # What an exact fit leaves is the integrator's error, which is smooth and proves nothing.
    if not (kept := missed[layout.observables] > _EXACT).any():
        return Adequacy("consistent", None, "the model passes through the measures, which show no noise")
    # Observables may differ in their noise, and the loudest must not stand for all.
    levels = np.sqrt(_means(layout.observables, residuals**2))[layout.observables[kept]]
    if problem.likelihood is not None and information is not None:  # its own rows are weighted for scoring
        jacobian = information[: problem.size]
    verdict = _patterns(
        residuals[kept] / levels, jacobian[kept] / levels[:, None], layout.points[kept], layout.curves[kept]
    )
    if (
        verdict.verdict == "consistent"
        and problem.likelihood is None
        and missed.min() * problem.size > freedom / 2
    ):
        reason = "the model explains little of how the measures vary, and nothing says how much is noise"
        return Adequacy("untested", None, reason)
    return verdict


def _layout(problem: Problem) -> _Layout:
    """Experiments with one set-up follow one curve, so their measures at one time are replicates."""
    names: dict[str, int] = {}
    known: dict[Hashable, int] = {}
    rows = [
        (names.setdefault(name, len(names)), known.setdefault((setup, name), len(known)), series.times)
        for experiment in problem.experiments
        for setup in [experiment.setup]
        for name, series in experiment.measures.items()
        if len(series.times)
    ]
    observables, curves = np.repeat([row[:2] for row in rows], [len(row[2]) for row in rows], axis=0).T
    times, moments = np.unique(np.concatenate([row[2] for row in rows]), return_inverse=True)
    return _Layout(observables, curves * len(times) + moments, curves)


def _means(groups: NDArray[np.intp], values: Array) -> Array:
    return np.bincount(groups, values) / np.bincount(groups)


def _missed(objective: Objective, optimum: Optimum, score: Score | None, layout: _Layout) -> Array:
    """For each observable, the squared residuals as a share of those that a constant would leave."""
    problem, groups = objective.problem, layout.observables
    if problem.likelihood is not None:
        return np.full(groups.max() + 1, 100 * optimum.cost / objective.scale)
    every = [(name, s) for e in problem.experiments for name, s in e.measures.items() if len(s.times)]
    measures = np.concatenate([s.values for _, s in every])
    weights = np.concatenate([noise_shape(s, problem.noise) for _, s in every]) ** -2.0
    centres = (_means(groups, weights * measures) / _means(groups, weights))[groups]
    spreads = _means(groups, weights * ((measures - centres) ** 2 + 1e-6 * measures**2))
    if score is None:
        squares = _means(groups, optimum.residuals**2)
        return np.asarray(squares / np.maximum(spreads, 1e-12 * spreads.max() + 1e-300))
    return np.asarray(np.square([score.deviations[name] for name in dict(every)]) / (spreads + 1e-300))


def _patterns(
    residuals: Array, jacobian: Array, points: NDArray[np.intp], curves: NDArray[np.intp]
) -> Adequacy:
    """Each test that applies is given an equal share of the level (Bonferroni)."""
    _, first, groups, counts = np.unique(points, return_index=True, return_inverse=True, return_counts=True)
    means = _means(groups, residuals)
    merged = np.zeros((len(counts), jacobian.shape[1]))
    np.add.at(merged, groups, jacobian / np.sqrt(counts)[groups, None])
    basis, sums = basis_of(merged), means * np.sqrt(counts)
    freedom = len(counts) - basis.shape[1]
    if freedom <= 0:
        return Adequacy("untested", None, "the model can pass through the mean of the measures at every time")
    # A row that is there twice is no replicate.
    scatters = np.bincount(groups, (residuals - means[groups]) ** 2)
    replicates = int((counts - 1)[scatters > 1e-20].sum())
    tests: list[tuple[float, str, str]] = []
    if replicates:
        misfit = float(np.sum((sums - basis @ (sums @ basis)) ** 2))
        ratio, p_value = lack_of_fit(misfit, freedom, float(scatters.sum()), replicates)
        test = f"lack of fit: F = {ratio:.3g} on {freedom} and {replicates} degrees of freedom"
        tests.append((p_value, "the model misses the replicates by more than they scatter", test))
    neighbours = curves[first][1:] == curves[first][:-1]
    telling = min(freedom, int(neighbours.sum()))
    if replicates < _ENOUGH and telling >= _FEWEST:
        runs = runs_test(np.split(means, np.flatnonzero(~neighbours) + 1))
        test = f"{runs.found} runs of one sign, where chance gives {runs.expected:.0f}"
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
    reason = "the measures are too few to show a pattern: give their standard deviations, or replicates"
    return Adequacy("untested", None, reason)
