"""Starts by the staged calibration of Juillet et al. (2005, sections 1.3 and 2.1).

The observables join one at a time, first that which brings the fewest new unknowns. These are fitted alone
from several seeds, then with those of the earlier observables that share unknowns. Last, the whole model is
fitted with its most sensitive unknowns free.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lepisme.guessing.candidates import Candidate, distinct
from lepisme.guessing.seeds import offsets
from lepisme.guessing.staged_parts import cut, part
from lepisme.limits import Clock
from lepisme.optimisation.trust_region import Descent
from lepisme.problem.data import Array
from lepisme.problem.problem import Problem
from lepisme.simulation.residuals import Residuals

_TOLERANCE = 1e-4  # of the integrator
_BATCHES = (range(3), range(3, 7))  # the seeds of each
_PULL = 0.03  # an unknown that moves by a factor of e costs this share of the misfit, squared
_MOST_STAGES, _MOST_UNKNOWNS = 30, 100


@dataclass(frozen=True, eq=False)
class _Stage:
    residuals: Residuals
    indices: NDArray[np.intp]  # of its unknowns, among the whole problem's
    fresh: NDArray[np.bool_]  # those of them that no earlier stage has


def staged_starts(residuals: Residuals, typical: Array, clock: Clock) -> Iterator[list[Candidate]]:
    """Batches of starts, each from other seeds. There are none unless the model falls into parts."""
    if len(typical) > _MOST_UNKNOWNS or clock.expired:
        return
    with np.errstate(all="ignore"):
        stages = _stages(residuals.problem)
    for seeds in _BATCHES if stages else ():
        values = typical.copy()
        with np.errstate(all="ignore"):
            for stage in stages:
                values[stage.indices] = _calibrated(
                    stage, values[stage.indices], typical[stage.indices], seeds, clock
                )
            points = [_sensitive_first(residuals, values, clock), values]
        yield distinct((Candidate(point, "staged") for point in points), 1e-3)
        if clock.expired:
            return


def _stages(whole: Problem) -> list[_Stage]:
    problem = cut(whole) or whole
    measured = {name for e in problem.experiments for name, s in e.measures.items() if len(s.times)}
    names = [name for name in problem.model.observables if name in measured]
    if len(names) > _MOST_STAGES or (problem is whole and len(names) < 2):
        return []
    needs = {name: set(part(problem, [name]).names) for name in names}
    fitted: set[str] = set()
    groups: list[set[str]] = []  # of observables that share unknowns
    stages = []
    while names := [name for name in names if needs[name] - fitted]:
        first = min(names, key=lambda name: len(needs[name] - fitted))
        joining = {
            name for name in needs if needs[first] & needs[name] and needs[name] <= fitted | needs[first]
        }
        group = joining.union(*(other for other in groups if other & joining))
        groups = [other for other in groups if not other & joining] + [group]
        piece = part(problem, group)
        indices = np.flatnonzero(np.isin(whole.names, piece.names))
        stages.append(_Stage(Residuals(piece), indices, ~np.isin(piece.names, list(fitted))))
        fitted |= needs[first]
    return stages


def _calibrated(stage: _Stage, values: Array, typical: Array, seeds: range, clock: Clock) -> Array:
    """Race the seeds in the stage's new unknowns, and free all its unknowns from the best."""
    residuals, fresh = stage.residuals, stage.fresh
    racers = []
    for seed in seeds:
        factors = 10 ** (offsets(seed, len(values)) if seed != 1 else 1)
        start = np.clip(np.where(fresh, typical * factors, values), *residuals.problem.bounds)
        racers.append(_descend(residuals, start, fresh, 10, clock))
    best = min(racers, key=lambda racer: racer[0])[1]
    return _descend(residuals, best, np.ones(len(best), bool), 25, clock)[1]


def _sensitive_first(residuals: Residuals, values: Array, clock: Clock) -> Array:
    """Fit the whole model in the half of the unknowns that move it most, and leave the rest to refining."""
    if clock.expired or (result := residuals(values, _TOLERANCE, True)) is None:
        return values
    influence = np.linalg.norm(result[1], axis=0) * np.abs(values)
    return _descend(residuals, values, influence >= np.median(influence), 8, clock)[1]


def _descend(
    residuals: Residuals, start: Array, free: NDArray[np.bool_], evaluations: int, clock: Clock
) -> tuple[float, Array]:
    """The cost and the point after a short fit of some unknowns.

    A part seldom determines all its unknowns. Each is tied weakly to its start, or it would run off to where
    no later stage could bring it back.
    """
    origin, point = start[free], start.copy()
    sizes = np.where(origin == 0, np.inf, np.abs(origin))
    logged = (residuals.problem.bounds[0][free] >= 0) & (origin > 0)

    def function(trial: Array) -> tuple[Array, Array] | None:
        point[free] = trial
        if clock.expired or (result := residuals(point, _TOLERANCE, True)) is None:
            return None
        moves = np.where(logged, np.log(trial / sizes), (trial - origin) / sizes)
        slopes = 1 / np.where(logged, trial, sizes)
        pull = _PULL * np.linalg.norm(result[0])
        if not np.isfinite(moves).all():
            return None
        return np.append(result[0], pull * moves), np.vstack([result[1][:, free], np.diag(pull * slopes)])

    lower, upper = residuals.problem.bounds
    search = Descent(function, origin, lower[free], upper[free])
    search.run(evaluations, 1e-3)
    point[free] = search.point
    return search.cost, point
