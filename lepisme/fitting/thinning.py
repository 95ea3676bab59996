"""A problem with fewer measurements, whose minima lie near those of the whole and cost less to find."""

from dataclasses import replace

import numpy as np

from lepisme.problem.data import Series
from lepisme.problem.problem import Problem
from lepisme.problem.rewriting.increases import has_increases

_FEWEST = 40  # points that are kept of a series
_CHANGE = (
    0.25  # of a series' variance: the mean squared change between kept points, so no oscillation is lost
)
_WORTHWHILE = 4  # times fewer measurements: a smaller saving does not pay for a second search


def thinned(problem: Problem) -> Problem | None:
    """The problem with evenly spaced points of each long series. None if that saves little."""
    # An increase is since the measurement before, so it would change its meaning.
    if problem.size < _WORTHWHILE * _FEWEST or has_increases(problem.model):
        return None
    experiments = tuple(
        replace(e, measurements={name: _some(series) for name, series in e.measurements.items()})
        for e in problem.experiments
    )
    fewer = replace(problem, experiments=experiments)
    return fewer if _WORTHWHILE * fewer.size <= problem.size else None


def _some(series: Series) -> Series:
    def change(lag: int) -> float:
        return float(np.mean((y[lag:] - y[:-lag]) ** 2))

    y, stride = series.values, 1
    # The change between neighbours is mostly noise.
    while 2 * stride * _FEWEST <= len(y) and change(2 * stride) <= change(1) + _CHANGE * y.var():
        stride *= 2
    return series.part(slice(stride // 2, None, stride))
