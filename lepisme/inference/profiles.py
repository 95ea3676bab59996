"""Profile likelihoods, the choice of the unknowns that need one, and restarts beyond their ends."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lepisme.arrays import Array
from lepisme.fitting.local import Optimum
from lepisme.fitting.stopping import budget_near
from lepisme.inference.covariance import Covariance
from lepisme.inference.profile_path import ProfilePath, ProfileTask, follow_profile
from lepisme.objectives.base import Objective
from lepisme.optimisers.levenberg_marquardt import LevenbergMarquardt
from lepisme.problem.scales import typical_scales
from lepisme.runtime.budget import Budget

_NARROW = 0.2  # a half-width, as a fraction of the value, under which a parabola may be trusted
_BENT = 0.1  # by how much a parabola may misplace an end, as a fraction of the half-width
_WORK = 1_500_000  # for the default profiles, in evaluations times the equations that each one solves
_RESTARTED, _DISTANT = 3, 30.0  # so many of the widest unknowns are tried at so many times more and less
INSIDE = 0.99  # of the threshold: a point that is nearer to it could be on either side
_WELL_INSIDE = 0.9  # of the same: the rough points of a path are trusted only up to here
_TWIN = 0.02  # a difference in deviance under which another minimum is an equal solution
_EVALUATIONS, _FINE_EVALUATIONS = 90, 800  # for one side
_HELD, _FREE = 6, 20  # evaluations of a distant restart: with that unknown held, and then free


@dataclass(frozen=True, eq=False)
class Profile:
    """The best deviance at each of some increasing values of one unknown, above the optimum's."""

    values: Array
    deviances: Array
    threshold: float  # the 95% interval is where the deviance is under it


@dataclass(frozen=True, eq=False)
class DistantRestart:
    """A descent that holds one unknown at a distant value while the others follow, and then lets it go."""

    start: Array
    index: int
    value: float
    tolerance: float
    gain: float  # a fraction of the cost that is too small to matter


def doubtful(objective: Objective, best: Optimum, covariance: Covariance, budget: Budget) -> list[int]:
    """The unknowns whose Wald interval is not to be trusted, the widest first.

    Where all are narrow, that costs nothing. Otherwise the wide ones may bend the others' profiles, so the
    deviance is looked at where those ends should be.
    """
    lower, upper = objective.problem.bounds
    values, widths = best.values, covariance.quantile * covariance.errors
    relative = np.nan_to_num(widths / np.abs(values), nan=np.inf, posinf=np.inf)
    inside = (values - widths > lower) & (values + widths < upper)
    narrow = inside & (relative < _NARROW)
    if narrow[~objective.noise_unknowns].all():  # a vague size of the noise does not bend their profiles
        return np.flatnonzero(~narrow).tolist()
    base, tolerance = objective.deviance(best.cost), _tolerance(objective, best, covariance)

    def holds(index: int, sign: int) -> bool:
        move = (
            sign
            * covariance.quantile
            * (covariance.root[:, index] @ covariance.root)
            / covariance.errors[index]
        )
        point = np.clip(values + move, lower, upper)
        cost = objective.holding(index, point[index]).cost(point, tolerance)
        return bool(abs(np.sqrt((objective.deviance(cost) - base) / covariance.threshold) - 1) < _BENT)

    ranked = np.argsort(-relative, kind="stable").tolist()
    return [i for i in ranked if budget.expired or not (narrow[i] and holds(i, -1) and holds(i, 1))]


def affordable_profiles(objective: Objective) -> int:
    """How many unknowns are profiled unasked. It depends on the problem's size, and never on a timing."""
    problem, simulator = objective.problem, objective.simulator
    solves = len({experiment.setup for experiment in problem.experiments})
    states = max(len(problem.model.rates), 2) * (1 if simulator.linear else 4)
    work = (solves * states + problem.size / 50) * (len(problem.unknowns) + 1)
    return int(_WORK / (2 * _EVALUATIONS * work))


def distant_minima(
    objective: Objective,
    best: Optimum,
    covariance: Covariance,
    indices: Sequence[int],
    budget: Budget,
) -> list[tuple[float, Array]]:
    """Points under the threshold, with their deviances, from distant restarts of the widest of some unknowns.

    Vague data often allow a second minimum, beyond the ridge at which a profile ends.
    """
    lower, upper = objective.problem.bounds
    relative = np.nan_to_num(
        covariance.quantile * covariance.errors / np.abs(best.values), nan=np.inf, posinf=np.inf
    )
    wide = [i for i in indices if relative[i] >= _NARROW and not objective.noise_unknowns[i]]
    if not (widest := sorted(wide, key=lambda i: -relative[i])[:_RESTARTED]):
        return []
    typical = typical_scales(objective.problem).unknowns
    tolerance, gain = (
        _tolerance(objective, best, covariance),
        1e-3 * _allowance(objective, best, covariance) / (best.cost or 1),
    )
    restarts = [
        DistantRestart(best.values, i, float(np.clip(value, lower[i], upper[i])), tolerance, gain)
        for i in widest
        for value in (
            (best.values[i] / _DISTANT, best.values[i] * _DISTANT)
            if relative[i] < 1
            else (typical[i], typical[i] * _DISTANT)
        )
    ]
    base = objective.deviance(best.cost)
    found = [
        (objective.deviance(cost) - base, point)
        for cost, point in objective.pool.map(_restart, objective, restarts, budget)
    ]
    return [
        (rise, point) for rise, point in found if abs(rise) > _TWIN and rise < INSIDE * covariance.threshold
    ]


def _restart(objective: Objective, task: DistantRestart, budget: Budget) -> tuple[float, Array]:
    """The cost and the point reached."""
    if budget.expired:
        return np.inf, task.start
    budget = budget_near(objective, task.start, budget)
    point, (lower, upper) = task.start, objective.problem.bounds
    low, high = lower.copy(), upper.copy()
    low[task.index] = high[task.index] = task.value
    held = objective.holding(task.index, task.value)
    for own, bounds, evaluations in (held, (low, high), _HELD), (objective, (lower, upper), _FREE):
        function = partial(own.evaluate, tolerance=task.tolerance, jacobian=True, budget=budget)
        search = LevenbergMarquardt(function, point, *bounds)
        while search.evaluations < evaluations and not (search.stalled or budget.expired):
            if search.run(1, task.gain):
                break
        point = search.point
    return search.cost, point


def follow_profiles(
    objective: Objective,
    best: Optimum,
    covariance: Covariance,
    indices: Sequence[int],
    witnesses: Sequence[Array],
    fine: bool,
    budget: Budget,
) -> dict[int, tuple[ProfilePath, ProfilePath]]:
    """The paths downwards and upwards of some unknowns. `witnesses` are points under the threshold."""
    sizes = np.maximum(np.abs(best.values), typical_scales(objective.problem).unknowns)
    tasks = [
        ProfileTask(
            index,
            sign,
            best.values,
            sizes,
            best.cost,
            covariance.threshold,
            _allowance(objective, best, covariance),
            float(covariance.quantile * covariance.errors[index]),
            _tolerance(objective, best, covariance),
            fine,
            _FINE_EVALUATIONS if fine else _EVALUATIONS,
        )
        for index in indices
        for sign in (-1, 1)
    ]
    paths = objective.pool.map(follow_profile, objective, tasks, budget)
    # A path can lose the valley where it forks. Another's point beyond its end shows that, and it goes on.
    for _ in range(3 if fine else 2):
        accepted = np.vstack(
            [
                best.values,
                *witnesses,
                *(t.points[t.deviances < _WELL_INSIDE * covariance.threshold] for t in paths),
            ]
        )
        resumed = {}
        for place, (task, path) in enumerate(zip(tasks, paths, strict=True)):
            furthest = accepted[np.argmax(task.sign * accepted[:, task.index])]
            if path.ending != "open" and task.sign * (furthest[task.index] - path.end) > 0:
                resumed[place] = replace(task, start=furthest, evaluations=task.evaluations // 2)
        if not resumed or budget.expired:
            break
        for place, more in zip(
            resumed,
            objective.pool.map(follow_profile, objective, list(resumed.values()), budget),
            strict=True,
        ):
            old = paths[place]
            kept = old.deviances < _WELL_INSIDE * covariance.threshold
            points = np.vstack([old.points[kept], more.points])
            paths[place] = replace(
                more, points=points, deviances=np.append(old.deviances[kept], more.deviances)
            )
    return {index: (paths[2 * place], paths[2 * place + 1]) for place, index in enumerate(indices)}


def profile_of(index: int, value: float, paths: Sequence[ProfilePath], threshold: float) -> Profile:
    """Join the two sides of an estimate."""
    values = np.concatenate([[value], *(path.points[:, index] for path in paths)])
    values, first = np.unique(values, return_index=True)
    return Profile(values, np.concatenate([[0.0], *(path.deviances for path in paths)])[first], threshold)


def _allowance(objective: Objective, best: Optimum, covariance: Covariance) -> float:
    if objective.known_noise:
        return covariance.threshold
    slope = (objective.deviance(best.cost * (1 + 1e-6)) - objective.deviance(best.cost)) / (1e-6 * best.cost)
    return float(best.cost * np.expm1(covariance.threshold / (slope * best.cost)))


def _tolerance(objective: Objective, best: Optimum, covariance: Covariance) -> float:
    """The loosest at which the integrator's error is nothing against the threshold."""
    return float(
        np.clip(3e-4 * np.sqrt(_allowance(objective, best, covariance) / objective.scale), 1e-13, 1e-6)
    )
