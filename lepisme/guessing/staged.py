"""Starts by the staged calibration of Juillet et al. (2005, sections 1.3 and 2.1).

The observables join one at a time, first that which brings the fewest new unknowns. These are fitted alone
from several seeds, then with the earlier ones. Last, the whole model is fitted, its most sensitive
unknowns first. An observable's unknowns are first taken to be those that it is sensitive to, as in the paper,
and then those of its part, once the model is cut at its measured states.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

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
_SEEDS = 4
_MAJOR = 0.2  # of the largest sensitivity of an observable
_PULL = 0.03  # an unknown that moves by a factor of e costs this share of the misfit, squared
_MOST_STAGES, _MOST_UNKNOWNS = 30, 100


@dataclass(frozen=True, eq=False)
class _Stage:
    residuals: Residuals
    indices: NDArray[np.intp]  # of its unknowns, among the whole problem's
    fresh: NDArray[np.bool_]  # those of them that no earlier stage has fitted
    free: NDArray[np.bool_]  # those of them that it fits
    rows: NDArray[np.bool_] | slice  # of the residuals


def staged_starts(residuals: Residuals, typical: Array, clock: Clock) -> Iterator[list[Candidate]]:
    """One batch for each way to split the problem. There is none unless it falls into parts."""
    for plan in (partial(_by_sensitivity, residuals, typical), partial(_by_cutting, residuals.problem)):
        if len(typical) > _MOST_UNKNOWNS or clock.expired:
            return
        values = typical.copy()
        with np.errstate(all="ignore"):
            if not (stages := plan()):
                continue
            for stage in stages:
                values[stage.indices] = _calibrated(stage, values[stage.indices], clock)
            points = [_sensitive_first(residuals, values, clock), values]
        yield distinct((Candidate(point, "staged") for point in points), 1e-3)


def _by_sensitivity(residuals: Residuals, typical: Array) -> list[_Stage]:
    series = [pair for experiment in residuals.problem.experiments for pair in experiment.measures.items()]
    labels = np.repeat([name for name, _ in series], [len(s.times) for _, s in series])
    names = list(dict.fromkeys(labels))
    if not 2 <= len(names) <= _MOST_STAGES or (result := residuals(typical, _TOLERANCE, True)) is None:
        return []
    influence = np.abs(result[1] * typical)
    influence = np.nan_to_num(influence / influence.max(axis=1, keepdims=True))
    means = {name: influence[labels == name].mean(axis=0) for name in names}
    needs = {name: mean > _MAJOR * mean.max() for name, mean in means.items()}
    fitted, stages = np.zeros(len(typical), bool), []
    while names := [name for name in names if (needs[name] & ~fitted).any()]:
        fresh = min((needs[name] & ~fitted for name in names), key=np.count_nonzero)
        fitted = fitted | fresh
        rows = np.isin(labels, [name for name, need in needs.items() if fitted[need].all()])
        stages.append(_Stage(residuals, np.arange(len(typical)), fresh, fitted, rows))
    return stages if len(stages) > 1 else []


def _by_cutting(whole: Problem) -> list[_Stage]:
    if (problem := cut(whole)) is None:
        return []
    measured = {name for e in problem.experiments for name, s in e.measures.items() if len(s.times)}
    names = [name for name in problem.model.observables if name in measured]
    if len(names) > _MOST_STAGES:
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
        fresh = ~np.isin(piece.names, list(fitted))
        stages.append(_Stage(Residuals(piece), indices, fresh, np.ones_like(fresh), slice(None)))
        fitted |= needs[first]
    return stages


def _calibrated(stage: _Stage, values: Array, clock: Clock) -> Array:
    """Race some seeds in the stage's new unknowns, and free the others from the best."""
    residuals, racers = stage.residuals, []
    for seed in range(_SEEDS):
        # Typical rates are those of one step in the whole span. A chain of steps needs faster ones.
        factors = 10 ** (offsets(seed, len(values)) if seed != 1 else 1)
        start = np.clip(np.where(stage.fresh, values * factors, values), *residuals.problem.bounds)
        racers.append(_descend(residuals, stage.rows, start, stage.fresh, 8, clock))
    best = min(racers, key=lambda racer: racer[0])[1]
    return _descend(residuals, stage.rows, best, stage.free, 20, clock)[1]


def _sensitive_first(residuals: Residuals, values: Array, clock: Clock) -> Array:
    """Fit the whole model in the half of the unknowns that move it most, and then in all."""
    if clock.expired or (result := residuals(values, _TOLERANCE, True)) is None:
        return values
    influence = np.linalg.norm(result[1], axis=0) * np.abs(values)
    values = _descend(residuals, slice(None), values, influence >= np.median(influence), 8, clock)[1]
    return _descend(residuals, slice(None), values, np.ones(len(values), bool), 25, clock)[1]


def _descend(
    residuals: Residuals,
    rows: NDArray[np.bool_] | slice,
    start: Array,
    free: NDArray[np.bool_],
    evaluations: int,
    clock: Clock,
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
        pull = _PULL * np.linalg.norm(result[0][rows])
        jacobian = np.vstack([result[1][rows][:, free], np.diag(pull * slopes)])
        if not np.isfinite(moves).all():
            return None
        return np.append(result[0][rows], pull * moves), jacobian

    lower, upper = residuals.problem.bounds
    search = Descent(function, origin, lower[free], upper[free])
    search.run(evaluations, 1e-3)
    point[free] = search.point
    return search.cost, point
