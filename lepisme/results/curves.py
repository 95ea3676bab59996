"""The figures of a fit: the model is solved here, and drawn in `rendering`."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby

import numpy as np
from matplotlib.figure import Figure

from lepisme.arrays import Array
from lepisme.errors import NoAnswerError
from lepisme.objectives.predictions import Predictions
from lepisme.problem.problem import Problem
from lepisme.rendering import fit_plots
from lepisme.rendering.fit_plots import Curve, Match
from lepisme.simulation.simulator import Simulator, curves

_POINTS = 400  # on a curve


def has_time_courses(problem: Problem) -> bool:
    """Whether an axis of time shows the measurements: not so for steady states, or doses read at one time."""
    times = np.concatenate([s.times for e in problem.experiments for s in e.measurements.values()])
    times = np.unique(times[np.isfinite(times)])
    # With priors, one measurement gives a whole curve.
    alone = bool(problem.model.priors) and len(problem.experiments) == 1 and bool((times > problem.t0).any())
    return len(times) > 1 or alone


def fit_figure(problem: Problem, values: Array, band: Array | None = None) -> Figure:
    """The measurements with the model's curves.

    The band of a curve with gradient `g` reaches the length of `band @ g` to each side.
    """
    if not has_time_courses(problem):
        return agreement_figure(problem, values)
    simulator, names, found = Simulator(problem), list(problem.model.observables), {}
    timed = (match for match in _matches(problem, values) if np.isfinite(match.series.times[0]))
    for index, group in groupby(timed, lambda match: match.experiment):
        experiment, own = problem.experiments[index], list(group)
        times = _curve_times(problem.t0, np.concatenate([match.series.times for match in own]))
        solved = curves(simulator, values, experiment, times).values
        widths = np.zeros(solved.shape)
        if band is not None and np.isfinite(band).all():
            with suppress(NoAnswerError):
                sensitivities = curves(simulator, values, experiment, times, True).sensitivities
                widths = np.linalg.norm(np.asarray(sensitivities) @ band.T, axis=2)
        for match in own:
            column = names.index(match.name)
            found[match] = Curve(times, solved[:, column], widths[:, column])
            if match.name in problem.likelihood.values:  # it has a value only on the rows of the table
                found[match] = Curve(match.series.times, match.model, np.zeros(len(match.model)))
    return fit_plots.time_course_figure(found, names, [experiment.name for experiment in problem.experiments])


def agreement_figure(problem: Problem, values: Array) -> Figure:
    """Each measurement against the model's value for it."""
    return fit_plots.agreement_figure(list(_matches(problem, values)), [e.name for e in problem.experiments])


def _matches(problem: Problem, values: Array) -> Iterator[Match]:
    predictions, likelihood, end = Predictions(problem), problem.likelihood, 0
    found, errors = predictions.accurate(values), predictions.errors
    y, sigma = found.y, errors.deviations(found.y, found.sigma, found.df)
    residuals = errors.quantile_residuals(y, found.sigma, found.df)
    for index, experiment in enumerate(problem.experiments):
        for name, series in experiment.measurements.items():
            if not len(series.times):
                continue
            own = slice(end, end := end + len(series.times))
            stated = bool(likelihood.formulas) or series.deviations is not None
            barred = stated and likelihood.transformation(name, series) == "lin" and (sigma[own] > 0).all()
            normal, bars = likelihood.distribution(name) == "normal", sigma[own] if barred else None
            kind = "quantile" if not normal else "standardised" if stated else likelihood.noise
            yield Match(
                index, name, series, y[own], residuals[own], kind, bars, likelihood.proportional(name)
            )


def _curve_times(t0: float, times: Array) -> Array:
    """Times for a smooth curve: even ones, more near the start, and those of the data if they are few."""
    times = times[np.isfinite(times)]
    fractions = np.concatenate([np.linspace(0, 1, _POINTS), np.geomspace(1e-5, 1, _POINTS // 2)])
    own = times if len(times) < 10 * _POINTS else [times.min(), times.max()]
    return np.union1d(t0 + (times.max() - t0) * fractions[fractions < 1], own)
