"""How much each unknown moves each observable, which ones are collinear, and when to measure.

The rankings at a point and over a range are those of Juillet et al. (2005, section 1.3).
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.problem.expressions import exact
from lepisme.problem.model import shared_name
from lepisme.problem.problem import Problem
from lepisme.problem.unknowns import noise_parameters
from lepisme.runtime.budget import Budget, Progress
from lepisme.simulation.simulator import Simulator, curves
from lepisme.simulation.trajectory import IntegrationError, tolerances_at

INERT = 1e-9  # an influence that is the integrator's error
_DETECTION = 1e-6  # of an observable's peak: relative noise is taken to stop shrinking below this

COLLINEAR = 20.0  # an index above which others can undo 95% of a change in one unknown

_BLIND = 1e-7  # a singular value, against the largest, that could be the integrator's error
_RIDGE = 1e-9  # of the information of all the times: it lets too few times be compared
_ROUNDS = 20


@dataclass(frozen=True, eq=False)
class Sensitivities:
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
    return np.array([problem.likelihood.proportional(name) for name in problem.model.observables])


def without_noise(problem: Problem, point: Array) -> tuple[Problem, Array]:
    """The problem and the point without the unknowns that only an error model uses, which move no curve."""
    noise = noise_parameters(problem.model)
    kept = [index for index, name in enumerate(problem.names) if shared_name(name) not in noise]
    if len(kept) in (0, len(point)):
        return problem, point
    values = {
        name: exact(value)
        for name, value in zip(problem.names, point, strict=True)
        if shared_name(name) in noise
    }
    unknowns = tuple(problem.unknowns[index] for index in kept)
    return replace(problem, model=problem.model.with_values(values), unknowns=unknowns), point[kept]


def spanning_times(problem: Problem) -> Array | None:
    """Even times from the start to the last measurement, and those of the data, which may be bunched."""
    own = [series.times for experiment in problem.experiments for series in experiment.measurements.values()]
    times = np.unique(np.concatenate([[problem.t0], *own]))
    if len(times := times[np.isfinite(times)]) < 2:
        return None
    even, times = np.linspace(problem.t0, times[-1], 101), times[:: 1 + len(times) // 100]
    return np.union1d(times, even[~np.isclose(even[:, None], times, rtol=1e-12, atol=0).any(axis=1)])


def sensitivities_at(simulator: Simulator, point: Array, times: Array) -> Sensitivities:
    """Solve every experiment accurately."""
    runs = [curves(simulator, point, experiment, times, True) for experiment in simulator.problem.experiments]
    absolute = np.concatenate([run.sensitivities for run in runs if run.sensitivities is not None])
    return Sensitivities(point, np.concatenate([run.values for run in runs]), absolute)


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


def latin_hypercube(low: Array, high: Array, count: int, seed: int) -> Array:
    """A Latin hypercube: even in the logarithm over a range of one sign, and else in the value."""
    random = np.random.default_rng(seed)
    quantiles = (
        random.permuted(np.tile(np.arange(count), (len(low), 1)), axis=1).T + random.random((count, len(low)))
    ) / count
    with np.errstate(all="ignore"):
        points: Array = np.where(
            np.sign(low) * np.sign(high) > 0, low * (high / low) ** quantiles, low + (high - low) * quantiles
        )
    return points


def influences(
    simulator: Simulator, points: Array, times: Array, budget: Budget, progress: Progress
) -> tuple[list[Array], int]:
    """The influences at those points where the model can be solved, and how many points were tried."""
    problem, found = simulator.problem, list[Array]()
    solution = simulator.solution(simulator.plan_curves(problem.experiments, times))
    shape = (-1, len(problem.model.observables))
    proportional = proportional_noise(problem)
    tolerances = tolerances_at(1e-6, _DETECTION if proportional.any() else 1e-2)
    for tried, point in enumerate(points):
        if budget.expired:
            return found, tried
        progress("sampling the range", tried / len(points))
        try:
            values, jacobian = solution(point, tolerances, True)
        except IntegrationError:
            continue
        assert jacobian is not None
        solved = Sensitivities(point, values.reshape(shape), jacobian.reshape(*shape, len(point)))
        influence = solved.influence(proportional)
        if np.isfinite(influence).all():
            found.append(influence)
    return found, len(points)


def collinear_groups(matrix: Array) -> list[tuple[tuple[int, ...], float]]:
    """Sets of columns that nearly cancel, and would not if one were left out; the worst first.

    Each comes with its index: one over the least singular value of its columns, scaled to unit length. A
    set is grown from each column, by adding the one that best explains what is left of it.
    """
    norms = np.linalg.norm(matrix, axis=0)
    felt = np.flatnonzero(norms)
    if len(felt) < 2:
        return []
    unit = np.vstack([matrix[:, felt] / norms[felt], np.zeros((len(felt), len(felt)))])
    unit = np.asarray(np.linalg.qr(unit, mode="r"))

    def index(group: list[int]) -> float:
        least = np.linalg.svd(unit[:, group], compute_uv=False)[-1]
        return float(1 / least) if least > _BLIND else np.inf

    found = {}
    for first in range(len(felt)) if index(list(range(len(felt)))) > COLLINEAR else ():
        group, rest = [first], unit.copy()
        while index(group) <= COLLINEAR:
            lengths = np.linalg.norm(rest, axis=0).clip(1e-12)
            scores = np.abs(rest[:, first] @ rest) / lengths
            scores[group] = -1
            group.append(chosen := int(scores.argmax()))
            axis = rest[:, chosen] / lengths[chosen]
            rest -= np.outer(axis, axis @ rest)
        for member in list(group):
            if index(fewer := [other for other in group if other != member]) > COLLINEAR:
                group = fewer
        found[tuple(sorted(felt[group].tolist()))] = index(group)
    return sorted(found.items(), key=lambda entry: (-entry[1], entry[0]))


def best_rows(sensitivities: Array, count: int | None) -> tuple[list[int], int]:
    """The rows whose information has the largest determinant, and the number of directions that all inform.

    `sensitivities` is by row, observable and unknown. Rows are added greedily, then exchanged one at a
    time until none can be bettered. By default there are as many as directions, which is always enough.
    """
    flat = sensitivities.reshape(-1, sensitivities.shape[2])
    norms = np.linalg.norm(flat, axis=0)
    left, values, _ = np.linalg.svd(flat / np.where(norms > 0, norms, 1), full_matrices=False)
    rank = int((values > _BLIND * values.max(initial=0)).sum())
    if not rank:
        return [], 0
    # In these coordinates the information of all the rows is the identity, whatever the units.
    blocks = left[:, :rank].reshape(*sensitivities.shape[:2], rank)
    if blocks.shape[1] > rank:
        blocks = np.asarray(np.linalg.qr(blocks, mode="r"))

    def gains(chosen: list[int]) -> Array:
        taken = blocks[chosen].reshape(-1, rank)
        levels, axes = np.linalg.eigh(taken.T @ taken)
        whitened = blocks @ (axes / np.sqrt(levels.clip(0) + _RIDGE / len(blocks)))
        found = np.log1p(np.linalg.svd(whitened, compute_uv=False) ** 2).sum(axis=1)
        found[chosen] = -np.inf
        return np.asarray(found)

    rows: list[int] = []
    for _ in range(min(count or rank, len(blocks))):
        rows.append(int(gains(rows).argmax()))
    for _ in range(_ROUNDS):
        before = list(rows)
        for place, row in enumerate(before):
            offers = gains(rows[:place] + rows[place + 1 :])
            if offers.max() > offers[row] + 1e-9:
                rows[place] = int(offers.argmax())
        if rows == before:
            break
    return sorted(rows), rank
