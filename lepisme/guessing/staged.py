"""Starts by the staged calibration of Juillet et al. (2005, sections 1.3 and 2.1).

The observables join one at a time, first that which brings the fewest new unknowns. These are fitted alone from
several seeds, then with those of the earlier observables that share unknowns. Last, the whole model is fitted
with its most sensitive unknowns free.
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
                values[stage.indices] = _calibrated(stage, values[stage.indices], seeds, clock)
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


def _calibrated(stage: _Stage, values: Array, seeds: range, clock: Clock) -> Array:
    """Race the seeds in the stage's new unknowns, and free all its unknowns from the best."""
    residuals, fresh = stage.residuals, stage.fresh
    racers = []
    for seed in seeds:
        start = np.where(fresh, values * 10 ** offsets(seed, len(values)), values)
        racers.append(_run(_descent(residuals, start, fresh), 8, clock))
        if clock.expired:
            break
    start = values.copy()
    start[fresh] = min(racers, key=lambda racer: racer.cost).point
    return _run(_descent(residuals, start, np.ones(len(start), bool)), 30, clock).point


def _sensitive_first(residuals: Residuals, values: Array, clock: Clock) -> Array:
    """Fit the whole model in the half of the unknowns that move it most. The rest are left to the refinement."""
    if clock.expired or (result := residuals(values, _TOLERANCE, True)) is None:
        return values
    influence = np.linalg.norm(result[1], axis=0) * np.abs(values)
    free, moved = influence >= np.median(influence), values.copy()
    moved[free] = _run(_descent(residuals, values, free), 8, clock).point
    return moved


def _descent(residuals: Residuals, values: Array, free: NDArray[np.bool_]) -> Descent:
    def function(point: Array) -> tuple[Array, Array] | None:
        full = values.copy()
        full[free] = point
        result = residuals(full, _TOLERANCE, True)
        return None if result is None else (result[0], result[1][:, free])

    lower, upper = residuals.problem.bounds
    return Descent(function, values[free], lower[free], upper[free])


def _run(search: Descent, evaluations: int, clock: Clock) -> Descent:
    while not (clock.expired or search.stalled or search.evaluations >= evaluations or search.run(1, 1e-3)):
        pass
    return search
