"""A fit's curves and bands, at times that are close enough to draw."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from lepisme.arrays import Array
from lepisme.inference.prediction.bands import Band, bands
from lepisme.inference.prediction.design import Wanted
from lepisme.inference.prediction.fitted import Fitted
from lepisme.inference.prediction.residuals import matches
from lepisme.problem.data import Experiment
from lepisme.problem.doses import RESET, ROUTE, WRITTEN
from lepisme.problem.problem import ModelCache, Problem, start_of
from lepisme.rendering.fit_plots import Course
from lepisme.simulation.simulator import Simulator, curves

_POINTS, _MOST_POINTS = 200, 6000  # on a curve: at first, and once its bends and jumps are filled in
_ROUNDS, _PARTS = 4, 4  # so a jump is drawn within 1/50,000 of the axis
_BENT = (
    2e-3  # of a curve's range: a point that is further from the line between its neighbours shows a corner
)


def has_time_courses(problem: Problem) -> bool:
    """Whether an axis of time shows the measurements: not so for steady states, or doses read at one time."""
    times = np.concatenate([s.times for e in problem.experiments for s in e.measurements.values()])
    times = np.unique(times[np.isfinite(times)])
    # With priors, one measurement gives a whole curve.
    alone = bool(problem.model.priors) and len(problem.experiments) == 1 and bool((times > problem.t0).any())
    return len(times) > 1 or alone


def courses(fitted: Fitted, cache: ModelCache | None = None) -> Iterator[Course]:
    """By experiment, and then by observable. What is measured only at a steady state has none."""
    problem, cache = fitted.problem, cache or ModelCache()
    timed = (match for match in matches(fitted, cache) if np.isfinite(match.series.times[0]))
    groups = {index: list(own) for index, own in groupby(timed, lambda match: match.experiment)}
    simulator, wanted = Simulator.of(problem, cache), []
    for index, own in groups.items():
        experiment, measured = problem.experiments[index], np.concatenate([m.series.times for m in own])
        rough = Wanted(experiment, np.unique(measured[np.isfinite(measured)]), [match.name for match in own])
        wanted.append(rough._replace(times=_smooth_times(simulator, fitted.point, rough)))
    for own, one, found in zip(groups.values(), wanted, bands(fitted, problem, wanted, cache), strict=True):
        for match in own:
            band, times = found[match.name], one.times
            if not (defined := np.isfinite(band.values)).all() and match.name in problem.likelihood.values:
                # It has a value only on the rows of the table.
                band, times = Band(*(part[..., defined] for part in band)), times[defined]
            if len(times):
                yield Course(match, times, band, _dose_times(one.experiment, one.times[-1]))


def _dose_times(experiment: Experiment, until: float) -> Array:
    if experiment.doses is None:
        return np.zeros(0)
    records = experiment.doses.one_by_one(until, _MOST_POINTS)
    return np.unique(records[records[:, ROUTE] != RESET, WRITTEN])


def _smooth_times(simulator: Simulator, point: Array, wanted: Wanted) -> Array:
    """Times for an even axis and a logarithmic one, those of the data, and more where a curve bends."""
    experiment, measured, names = wanted
    columns = [name in names for name in simulator.problem.model.observables]
    start, end = start_of(simulator.problem, experiment), measured.max()
    if experiment.doses is None and measured.min() - start > np.ptp(measured) > 0:
        start = measured.min()  # or the data would crowd at the end of the axis
    first = (measured[measured > start].min(initial=end) - start) / (end - start or 1)
    fractions = np.append(np.linspace(0, 1, _POINTS), np.geomspace(first or 1, 1, _POINTS // 2))
    # A pulse may rise and fall between two even times, but not unseen if one of them is just after it.
    doses = np.add.outer(_dose_times(experiment, end), [0, 1e-6 * (end - start)]).ravel()
    own = [part for part in (measured, doses[(doses >= start) & (doses < end)]) if len(part) < _MOST_POINTS]
    times = np.unique(
        np.concatenate([start + (end - start) * fractions[fractions < 1], [measured.min(), end], *own])
    )
    for _ in range(_ROUNDS if len(times) > 2 else 0):
        values, steps = curves(simulator, point, experiment, times).values[:, columns], np.diff(times)
        share = (steps[:-1] / (steps[:-1] + steps[1:]))[:, None]
        with np.errstate(all="ignore"):
            gaps = np.abs(values[1:-1] - (1 - share) * values[:-2] - share * values[2:])
            bent = (gaps > _BENT * (np.fmax.reduce(values) - np.fmin.reduce(values))).any(axis=1)
        coarse = np.append(bent, False) | np.append(False, bent)
        if not coarse.any() or len(times) + (_PARTS - 1) * coarse.sum() > _MOST_POINTS:
            break
        times = np.union1d(times, times[:-1][coarse] + np.outer(np.arange(1, _PARTS) / _PARTS, steps[coarse]))
    return times
