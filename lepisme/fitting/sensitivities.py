"""How much each unknown moves each observable, at a point and over a range (Juillet et al., section 1.3)."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lepisme.limits import Clock
from lepisme.problem.data import Array
from lepisme.problem.problem import Problem
from lepisme.simulation.course import IntegrationError
from lepisme.simulation.curves import curves
from lepisme.simulation.residuals import accuracy_at
from lepisme.simulation.simulator import Simulator

INERT = 1e-9  # an influence that is the integrator's error
_DETECTION = 1e-6  # of an observable's peak: relative noise is taken to stop shrinking below this


@dataclass(frozen=True, eq=False)
class Slopes:
    """The observables and their derivatives at one point. Rows are the times of each experiment in turn."""

    point: Array
    values: Array  # row, observable
    absolute: Array  # row, observable, unknown

    @property
    def relative(self) -> Array:
        """`(k/y) dy/dk`, which is NaN where `y` is zero."""
        with np.errstate(all="ignore"):
            return self.absolute * self.point / np.where(self.values == 0, np.nan, self.values)[..., None]

    def weighted(self, proportional: NDArray[np.bool_]) -> Array:
        """The derivatives over the size of each observable, and zero where they are undefined.

        The size is the value itself where the noise is `proportional`, and else its root mean square.
        """
        defined = np.isfinite(self.values)
        levels = np.where(defined, np.abs(self.values), 0)
        peaks = levels.max(axis=0)
        with np.errstate(all="ignore"):
            typical = peaks * np.sqrt(((levels / peaks) ** 2).sum(axis=0) / defined.sum(axis=0))
            sizes = np.where(proportional, np.maximum(levels, _DETECTION * peaks), typical)
            weighted = self.absolute / sizes[..., None]
        return np.where(np.isfinite(weighted), weighted, 0)

    def influence(self, proportional: NDArray[np.bool_]) -> Array:
        """By observable and unknown, the root mean square of `k dy/dk` over the observable's size."""
        counts = np.isfinite(self.values).sum(axis=0).clip(1)
        return np.asarray(
            np.sqrt(((self.weighted(proportional) * self.point) ** 2).sum(axis=0) / counts[:, None])
        )


def proportional_noise(problem: Problem) -> NDArray[np.bool_]:
    """Which observables err in proportion to their value."""
    if problem.likelihood is None:
        return np.full(len(problem.model.observables), problem.noise != "absolute")
    return np.array(
        [problem.likelihood.transformations.get(name, "lin") != "lin" for name in problem.model.observables]
    )


def spanning_times(problem: Problem) -> Array | None:
    """Even times from the start to the last measure, and the measures' own, which may be bunched early."""
    own = [series.times for experiment in problem.experiments for series in experiment.measures.values()]
    times = np.unique(np.concatenate([[problem.t0], *own]))
    if len(times := times[np.isfinite(times)]) < 2:
        return None
    even, times = np.linspace(problem.t0, times[-1], 101), times[:: 1 + len(times) // 100]
    return np.union1d(times, even[~np.isclose(even[:, None], times, rtol=1e-12, atol=0).any(axis=1)])


def slopes_at(simulator: Simulator, point: Array, times: Array) -> Slopes:
    """Solve every experiment accurately."""
    runs = [curves(simulator, point, experiment, times, True) for experiment in simulator.problem.experiments]
    absolute = np.concatenate([run.sensitivities for run in runs if run.sensitivities is not None])
    return Slopes(point, np.concatenate([run.values for run in runs]), absolute)


def ranges(problem: Problem, point: Array, factor: float, bounded: Collection[str]) -> tuple[Array, Array]:
    """From the user's bounds for the `bounded`, and else from a factor on each side of the value."""
    lower, upper = problem.bounds
    low, high = np.sort([point / factor, point * factor], axis=0)
    inside = (lower <= point) & (point <= upper)
    low, high = (np.where(inside, np.clip(end, lower, upper), end) for end in (low, high))
    given = np.isin(problem.names, list(bounded))
    low, high = (
        np.where(given & np.isfinite(lower), lower, low),
        np.where(given & np.isfinite(upper), upper, high),
    )
    return np.clip(low, np.where(given, lower, -np.inf), high), np.maximum(
        high, np.where(given, lower, -np.inf)
    )


def scattered(low: Array, high: Array, count: int, seed: int) -> Array:
    """A Latin hypercube: even in the logarithm over a range of one sign, and else in the value."""
    random = np.random.default_rng(seed)
    shares = (
        random.permuted(np.tile(np.arange(count), (len(low), 1)), axis=1).T + random.random((count, len(low)))
    ) / count
    with np.errstate(all="ignore"):
        points: Array = np.where(
            np.sign(low) * np.sign(high) > 0, low * (high / low) ** shares, low + (high - low) * shares
        )
    return points


def influences(simulator: Simulator, points: Array, times: Array, clock: Clock) -> tuple[list[Array], int]:
    """The influences at those points where the model can be solved, and how many points were tried."""
    problem, found = simulator.problem, list[Array]()
    grid, order = np.unique(times, return_inverse=True)
    courses = [(experiment, simulator.course(experiment, grid)) for experiment in problem.experiments]
    proportional = proportional_noise(problem)
    accuracy = accuracy_at(1e-6, _DETECTION if proportional.any() else 1e-2)
    for tried, point in enumerate(points):
        if clock.expired:
            return found, tried
        clock.report("sampling the range", tried / len(points))
        try:
            runs = [simulator(point, experiment, course, accuracy, True) for experiment, course in courses]
        except IntegrationError:
            continue
        absolute = np.concatenate([run.sensitivities[order] for run in runs if run.sensitivities is not None])
        influence = Slopes(point, np.concatenate([run.values[order] for run in runs]), absolute).influence(
            proportional
        )
        if np.isfinite(influence).all():
            found.append(influence)
    return found, len(points)
