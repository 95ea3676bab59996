"""Profile likelihoods, and the choice of the unknowns that need one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lepisme.arrays import Array
from lepisme.fitting.local import Optimum
from lepisme.inference.covariance import Covariance
from lepisme.inference.profile_path import ProfilePath, ProfileTask, follow_profile
from lepisme.objectives.base import Objective
from lepisme.problem.scales import typical_scales
from lepisme.runtime.budget import Budget

NARROW = 0.2  # a half-width, as a fraction of the value, under which a parabola may be trusted
_BENT = 0.1  # by how much a parabola may misplace an end, as a fraction of the half-width
_WORK = 1_500_000  # for the default profiles, in evaluations times the equations that each one solves
INSIDE = 0.99  # of the threshold: a point that is nearer to it could be on either side
_WELL_INSIDE = 0.9  # of the same: the rough points of a path are trusted only up to here
_MOST_BASINS = 4  # of poorer minima, in which profiles are followed too
_BEYOND_PARABOLA = 1.3  # times its half-width: how far a basin may reach
_EVALUATIONS, _FINE_EVALUATIONS = 90, 800  # for one side
_RESUMPTIONS, _FINE_RESUMPTIONS = 2, 3


@dataclass(frozen=True, eq=False)
class Profile:
    """The best deviance at each of some increasing values of one unknown, above the optimum's."""

    values: Array
    deviances: Array
    threshold: float  # the 95% interval is where the deviance is under it


class ProfileScales(NamedTuple):
    """How exactly the cost is needed around an optimum."""

    allowance: float  # the rise in cost that the threshold amounts to, roughly
    tolerance: float  # the loosest at which the integrator's error is nothing against that

    @classmethod
    def of(cls, objective: Objective, best: Optimum, covariance: Covariance) -> "ProfileScales":
        """Those of an optimum."""
        allowance = _allowance(objective, best, covariance)
        tolerance = float(np.clip(3e-4 * np.sqrt(allowance / objective.scale), 1e-13, 1e-6))
        return cls(allowance, min(tolerance, best.tolerance) if best.sensitive else tolerance)


def doubtful(objective: Objective, best: Optimum, covariance: Covariance, budget: Budget) -> list[int]:
    """The unknowns whose Wald interval is not to be trusted, the widest first.

    Where all are narrow, that costs nothing. Otherwise the wide ones may bend the others' profiles, so the
    deviance is looked at where those ends should be.
    """
    lower, upper = objective.problem.bounds
    values, widths = best.values, covariance.quantile * covariance.errors
    relative = covariance.relative_widths(values)
    inside = (values - widths > lower) & (values + widths < upper)
    narrow = inside & (relative < NARROW)
    if narrow[~objective.noise_unknowns].all():  # a vague size of the noise does not bend their profiles
        return np.flatnonzero(~narrow).tolist()
    base, tolerance = objective.deviance(best.cost), ProfileScales.of(objective, best, covariance).tolerance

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


class Profiler:
    """The profile likelihoods around one of the `solutions` that fit equally, the first.

    It keeps its paths, so that they can go on when another minimum is found.
    """

    def __init__(
        self, objective: Objective, best: Optimum, covariance: Covariance, solutions: Array, fine: bool
    ) -> None:
        self._objective, self._best, self._covariance = objective, best, covariance
        self._solutions, self._fine = solutions, fine
        self._followed: set[Optimum] = set()
        self._well_inside = _WELL_INSIDE * covariance.threshold
        self._starts: dict[tuple[int, int], float] = {}  # the value from which each path last set out
        self.paths: dict[tuple[int, int], ProfilePath] = {}  # by the unknown's index, and the direction

    @cached_property
    def _scales(self) -> ProfileScales:
        return ProfileScales.of(self._objective, self._best, self._covariance)

    @cached_property
    def _sizes(self) -> Array:
        return np.asarray(
            np.maximum(np.abs(self._best.values), typical_scales(self._objective.problem).unknowns)
        )

    def follow(
        self, indices: Sequence[int], witnesses: Sequence[Array], rivals: Sequence[Optimum], budget: Budget
    ) -> None:
        """Follow some unknowns downwards and upwards.

        `witnesses` are points under the threshold, and `rivals` are the other minima there.
        """
        best, new = (
            self._best,
            [(i, sign) for i in indices for sign in (-1, 1) if (i, sign) not in self.paths],
        )
        for index, sign in [] if self._fine else new:
            if any(run_off.opens(index, sign) for run_off in best.run_offs):
                self.paths[index, sign] = ProfilePath.open_at(best.values[index], len(best.values))
        self._run({side: self._task(*side, best.values) for side in new if side not in self.paths}, budget)
        for rival in rivals[:_MOST_BASINS]:
            self._follow_from(rival, budget)
        # A path can lose the valley where it forks. Another's point beyond its end shows that, and it goes
        # on. So does one whose evaluations ran out, if the problem is small enough to afford more.
        spare = affordable_profiles(self._objective) > _RESUMPTIONS * len(indices)
        for _ in range(_FINE_RESUMPTIONS if self._fine else _RESUMPTIONS):
            inside = [t.points[t.deviances < self._well_inside] for t in self.paths.values()]
            accepted, resumed = np.vstack([best.values, *witnesses, *inside]), {}
            for (index, sign), path in self.paths.items():
                furthest = accepted[np.argmax(sign * accepted[:, index])]
                task = self._task(index, sign, furthest)
                if path.ending != "open" and sign * (furthest[index] - path.end) > 0:
                    resumed[index, sign] = task if spare else replace(task, evaluations=task.evaluations // 2)
                elif path.ending == "unfinished" and spare and furthest[index] != self._starts[index, sign]:
                    resumed[index, sign] = task
            if not resumed or budget.expired:
                break
            self._run(resumed, budget)

    def _follow_from(self, rival: Optimum, budget: Budget) -> None:
        """A profile is the lowest over all basins. Follow another's where its parabola reaches further."""
        objective, threshold = self._objective, self._covariance.threshold
        if rival in self._followed or budget.expired:
            return
        self._followed.add(rival)
        room = 1 - (objective.deviance(rival.cost) - objective.deviance(self._best.cost)) / threshold
        # The ridge keeps each of the others within about its own size.
        ridge = np.diag(
            np.sqrt(self._scales.allowance) / np.maximum(np.abs(rival.values), 1e-3 * self._sizes)
        )
        inverse = np.linalg.inv(np.linalg.qr(np.vstack([rival.jacobian, ridge]), mode="r"))
        widths = _BEYOND_PARABOLA * np.sqrt(
            max(room, 0) * self._scales.allowance * np.sum(inverse**2, axis=1)
        )
        tasks = {
            (index, sign): replace(self._task(index, sign, rival.values), stride=widths[index])
            for (index, sign), path in self.paths.items()
            if path.ending != "open" and sign * (rival.values[index] - path.end) + widths[index] > 0
        }
        self._run({side: replace(t, evaluations=t.evaluations // 2) for side, t in tasks.items()}, budget)

    def leads(self) -> list[tuple[float, Array]]:
        """The costs and the points at which a profile falls outwards, towards some other minimum."""
        return [lead for path in self.paths.values() for lead in path.leads]

    def _run(self, tasks: dict[tuple[int, int], ProfileTask], budget: Budget) -> None:
        paths = self._objective.pool.map(follow_profile, self._objective, list(tasks.values()), budget)
        for (side, task), path in zip(tasks.items(), paths, strict=True):
            self._starts[side], old = task.start[task.index], self.paths.get(side)
            self.paths[side] = old.continued(path, task.sign, self._well_inside) if old else path

    def _task(self, index: int, sign: int, start: Array) -> ProfileTask:
        covariance = self._covariance
        return ProfileTask(
            index,
            sign,
            start,
            float(self._best.values[index]),
            self._sizes,
            self._solutions,
            self._best.cost,
            covariance.threshold,
            self._scales.allowance,
            float(covariance.quantile * covariance.errors[index]),
            self._scales.tolerance,
            self._fine,
            _FINE_EVALUATIONS if self._fine else _EVALUATIONS,
        )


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
