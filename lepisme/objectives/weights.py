"""The weighted least squares that comes nearest to a stated error model, for the sources of guesses."""

from dataclasses import replace

import numpy as np

from lepisme.arrays import Array
from lepisme.objectives.base import Objective
from lepisme.problem.data import Experiment, Series
from lepisme.problem.evaluate import float_value
from lepisme.problem.expressions import ONE, Call, Expression, call, names_in
from lepisme.problem.likelihood import Likelihood, row_number
from lepisme.problem.problem import Problem

_USUAL_NOISE = 0.1  # of an observable's size: for an error that only a solve could tell
_LEAST_LEVEL = 1e-2  # of a series' median: a measurement of nearly 0 must not take all the weight
_LEAST_COUNT = 0.5  # likewise, since a count of 0 does not say that the mean is 0


def weighted_least_squares(objective: Objective, typical: Array) -> Problem:
    """The problem with standard deviations in place of its likelihood, and with nothing that varies by row.

    Each is what the error model gives at the level of the nearby measurements, with `typical` unknowns.
    """
    problem, errors = objective.problem, objective.errors
    logged = bool((errors.transformation == "log").all())
    weighted = bool(problem.likelihood.formulas) and not logged
    deviations = _deviations(objective, typical) if weighted else errors.shapes
    experiments, end = [], 0
    for experiment in problem.experiments:
        measurements = {}
        for name, series in experiment.measurements.items():
            own = slice(end, end := end + len(series.times))
            if weighted:
                exact = bool(objective.known_spread[own].all() and not errors.counted[own].any())
                series = replace(series, deviations=deviations[own], calibrated=exact)
            measurements[name] = _at_the_median(problem, experiment, name, _without_ranges(series))
        experiments.append(replace(experiment, measurements=measurements))
    return replace(
        problem,
        experiments=tuple(experiments),
        unknowns=tuple(replace(unknown, prior=None) for unknown in problem.unknowns),
        likelihood=Likelihood("log" if logged else problem.likelihood.noise),
    )


def _deviations(objective: Objective, typical: Array) -> Array:
    errors, formulas = objective.errors, objective.predictions.formulas
    assert formulas is not None
    z, joined = np.abs(errors.measurements), errors.neighbours
    # Weights that followed each measurement's own error would favour those that came out low.
    before, after = np.append(z[0], np.where(joined, z[:-1], z[1:])), np.where(joined, z[1:], z[:-1])
    levels = (before + 2 * z + np.append(after, z[-1])) / 4
    medians = np.array([np.median(z[errors.groups == group]) for group in range(len(errors.observables))])
    levels = np.maximum(levels, np.where(errors.counted, _LEAST_COUNT, _LEAST_LEVEL * medians[errors.groups]))
    levels *= np.where(errors.measurements < 0, -1, 1)
    sigma, df = formulas.noise_at(typical, levels)
    levels = np.where(errors.distribution == "binomial", np.minimum(levels, sigma - _LEAST_COUNT), levels)
    found = np.abs(errors.deviations(levels, sigma, df))
    usual = _USUAL_NOISE * np.sqrt(errors.means(z**2))[errors.groups]
    return np.where(np.isfinite(found) & (found > 0), found, np.where(usual > 0, usual, 1))


def _without_ranges(series: Series) -> Series:
    """Censored values as exact ones, at half an upper limit. A run of them would look like a plateau."""
    if not (censored := series.censored).any():
        return series
    under = (series.values == series.every_range[:, 1]) & (series.values > 0)
    middles = (series.values + np.fmax(series.every_range[:, 0], 0)) / 2
    bordering = ~(censored & np.append(True, censored[:-1]) & np.append(censored[1:], True))
    exact = replace(series, values=np.where(under, middles, series.values), ranges=None)
    return exact.part(np.flatnonzero(bordering) if bordering.any() else slice(1))


def _at_the_median(problem: Problem, experiment: Experiment, name: str, series: Series) -> Series:
    """The measurements as if each column that multiplies their observable had had the value of the solve."""
    likelihood, plain = problem.likelihood, replace(series, rows=None)
    if name not in likelihood.values or series.rows is None:
        return plain
    slots = [row_number(slot) for slot in range(likelihood.numbers.shape[1])]
    factor = _factor(likelihood.values[name], set(slots))
    numbers = likelihood.numbers[series.rows]
    factors = np.array([float_value(factor, dict(zip(slots, row, strict=True))) for row in numbers.tolist()])
    usual = {
        row_number(slot): experiment.settings.get(column, numbers[0, slot])
        for slot, column in enumerate(likelihood.columns)
    }
    with np.errstate(all="ignore"):
        ratios = float_value(factor, usual) / factors
    if not (kept := np.isfinite(ratios) & (ratios != 0)).any():
        return plain
    deviations = None if series.deviations is None else (series.deviations * np.abs(ratios))[kept]
    values = (series.values * ratios)[kept]
    return Series(series.times[kept], values, deviations, calibrated=series.calibrated)


def _factor(formula: Expression, slots: set[str]) -> Expression:
    """The part of a product that holds nothing but a row's numbers."""
    if slots.issuperset(names_in(formula)) and names_in(formula):
        return formula
    if isinstance(formula, Call) and formula.operator in ("*", "/"):
        return call(formula.operator, *(_factor(part, slots) for part in formula.arguments))
    return ONE
