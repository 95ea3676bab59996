"""One side of a profile likelihood: an unknown is moved step by step, and the others are fitted anew."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from lepisme.arrays import Array
from lepisme.fitting.solutions import nearest
from lepisme.fitting.stopping import budget_near
from lepisme.objectives.base import Objective
from lepisme.optimisers.base import Evaluation
from lepisme.optimisers.levenberg_marquardt import LevenbergMarquardt
from lepisme.runtime.budget import Budget

Ending: TypeAlias = Literal["closed", "open", "unfinished"]

_FAR, _NEAR_ZERO, _FAR_ENOUGH = np.log([1e6, 1e13, 1e3])  # factors on the estimate, as distances
_LONGEST = 4.0  # step
_WIDEST = 1e8  # times its size: beyond that, an unknown only makes the model too stiff to solve
_CAREFUL = 0.1  # the longest step by which a path may pass from one solution to an equal one
_FALLING = 0.02  # of the threshold: the fall over a Wald half-width that is no error of a rough fit
_SURPRISE = 1.2  # a height: steps aim at 1 or less
_LEVEL, _PLATEAU = 0.95, np.log(100)  # the height, and the distance, of a profile that has levelled off
_FAILURE = 15  # the evaluations that a failed one counts for, since it runs to the integrator's cap on steps


@dataclass(frozen=True, eq=False)
class ProfilePath:
    """The points of one side of a profile, outwards, and how it ended."""

    points: Array
    deviances: Array  # above the optimum's
    ending: Ending
    end: float  # where the threshold is crossed; if it is not, the furthest value reached
    leads: tuple[tuple[float, Array], ...] = ()  # the costs and the points that suggest another minimum

    @classmethod
    def open_at(cls, end: float, unknowns: int) -> "ProfilePath":
        """A side that is known to be open without being followed."""
        return cls(np.zeros((0, unknowns)), np.zeros(0), "open", end)

    def continued(self, more: "ProfilePath", sign: int, level: float) -> "ProfilePath":
        """With another path, if that goes further. Of this one, the points under a level are then kept."""
        if more.ending != "open" and sign * (more.end - self.end) < 0:
            return replace(self, leads=self.leads + more.leads)
        kept = self.deviances < level
        points, deviances = (
            np.vstack([self.points[kept], more.points]),
            np.append(self.deviances[kept], more.deviances),
        )
        return ProfilePath(points, deviances, more.ending, more.end, self.leads + more.leads)


@dataclass(frozen=True, eq=False)
class ProfileTask:
    """One side of one unknown's profile likelihood, to be followed."""

    index: int
    sign: int
    start: Array  # a point under the threshold
    estimate: float  # of this unknown
    sizes: Array  # of the unknowns: their estimates, or what the measurements suggest if that is more
    solutions: Array  # those that fit equally, a row each. The profile is that of the first.
    cost: float  # of the optimum
    threshold: float
    allowance: float  # the rise in cost that the threshold amounts to, roughly
    stride: float  # the expected distance to the end, or NaN
    tolerance: float
    fine: bool  # whether to take enough points for a smooth figure
    evaluations: int


def follow_profile(objective: Objective, task: ProfileTask, budget: Budget) -> ProfilePath:
    """Follow the profile likelihood of one unknown in one direction, until it crosses the threshold."""
    return _Follower(task, objective, budget_near(objective, task.start, budget)).path()


class _Point(NamedTuple):
    distance: float  # from the start, in logarithms where the unknown is positive
    values: Array
    deviance: float
    height: float  # the root of the deviance over the threshold, which is straight for a parabola
    jacobian: Array
    cost: float
    falling: bool  # whether the profile goes down from here outwards
    walled: bool  # whether another unknown is held back by the limit that is set here, and not by the problem


class _Follower:
    def __init__(self, task: ProfileTask, objective: Objective, budget: Budget) -> None:
        self._task, self._objective, self._budget = task, objective, budget
        self._lower, self._upper = objective.problem.bounds
        self._bound = float((self._upper if task.sign > 0 else self._lower)[task.index])
        self._lower = np.maximum(self._lower, np.minimum(-_WIDEST * task.sizes, task.start))
        self._upper = np.minimum(self._upper, np.maximum(_WIDEST * task.sizes, task.start))
        self._origin = float(task.start[task.index])
        self._shrinks = self._origin * task.sign < 0 and self._origin * self._bound >= 0
        self._unit = abs(self._origin) or 1.0
        self._left = task.evaluations
        self._base = objective.deviance(task.cost)
        self._points: list[_Point] = []

    def path(self) -> ProfilePath:
        ending, end = self._follow()
        self._points.sort(key=lambda point: point.distance)
        values = np.array([point.values for point in self._points]).reshape(-1, len(self._lower))
        leads = [(point.cost, point.values) for point in self._points if point.falling or point.deviance < 0]
        deviances = np.array([point.deviance for point in self._points])
        return ProfilePath(values, deviances, ending, end, tuple(sorted(leads, key=lambda lead: lead[0])[:1]))

    def _value(self, distance: float) -> float:
        if self._shrinks:
            value = self._origin * np.exp(-distance)
        else:
            value = self._origin + self._task.sign * self._unit * np.expm1(distance)
        return float(min(value, self._bound) if self._task.sign > 0 else max(value, self._bound))

    def _distance(self, value: float) -> float:
        if self._shrinks:
            return float(np.log(self._origin / value)) if value else np.inf
        return float(np.log1p(abs(value - self._origin) / self._unit))

    def _follow(self) -> tuple[Ending, float]:
        task = self._task
        if self._origin == self._bound:
            return "open", self._bound
        if self._budget.expired or (inside := self._fit(0.0, task.start)) is None:
            return "unfinished", self._origin
        self._points.append(inside)
        # With the others held, the end would be this near. It is the only size that a value of 0 has.
        least = np.sqrt(task.allowance) / np.linalg.norm(inside.jacobian[:, task.index])
        if not self._shrinks:
            self._unit = max(abs(self._origin), float(min(least, task.sizes[task.index])))
        rise, precision = (0.2, 0.003) if task.fine else (0.55, 0.02)
        step = float(np.fmin(rise * np.log1p(task.stride / self._unit), 2 * rise))
        reach = min(self._distance(self._bound), _NEAR_ZERO if self._shrinks else _FAR)
        outside: _Point | None = None
        zero_untried = self._shrinks and self._bound == 0
        while self._left > 0 and not self._budget.expired:
            if inside.distance >= reach or (not self._shrinks and self._reached(inside) > _FAR):
                return "open", self._value(inside.distance)
            if zero_untried and inside.distance > 3:
                zero_untried = False
                if (
                    (zero := self._fit(np.inf, inside.values))
                    and zero.height < 1
                    and not self._leaps(inside, zero)
                ):
                    self._points.append(zero)
                    return "open", 0.0
            distance = min(inside.distance + step, reach)
            # A fit from afar may have missed the valley. One that looks like a cliff is made again.
            again = outside is not None and outside.distance - inside.distance < 0.02 * outside.distance
            if outside is not None:
                fraction = np.clip((1 - inside.height) / (outside.height - inside.height), 0.05, 0.95)
                distance = inside.distance + fraction * (outside.distance - inside.distance)
                distance = outside.distance if again else distance
            point = self._fit_beyond(inside, distance)
            if point is None:
                if self._left <= 0:
                    break
                step, outside = (distance - inside.distance) / 4, None
                if step < 1e-3 * inside.distance:
                    break
                continue
            if point.height > 1 and point.walled and self._reached(inside) > _FAR_ENOUGH:
                outside = None
                break
            if self._leaps(inside, point):
                step, outside = (distance - inside.distance) / 2, None
                continue
            if self._budget.expired or (self._left <= 0 and point.height > 1):
                break
            self._points = [p for p in self._points if p.distance < distance or not again] + [point]
            slope = (point.height - inside.height) / (distance - inside.distance)
            miss = (1 - point.height) / slope if slope > 0 else np.inf
            close = abs(point.height - 1) < precision and abs(miss) < 2 * precision * min(distance, 1)
            if again and point.height > 1 and not close and self._is_level_far_out(inside):
                return "open", self._value(inside.distance)
            if (close and distance + miss < reach) or (again and point.height > 1):
                return "closed", self._value(distance + miss)
            if point.height > 1:
                outside = point
                continue
            wanted = min(rise / slope, miss) if slope > 0 else np.inf
            step = min(wanted, (2 if task.fine else 3) * (distance - inside.distance), _LONGEST)
            inside, outside = point, None if again else outside
        if outside is not None and outside.height < 1.5 and not self._is_level_far_out(inside):
            fraction = (1 - inside.height) / (outside.height - inside.height)
            return "closed", self._value(inside.distance + fraction * (outside.distance - inside.distance))
        return "open" if self._reached(inside) > _FAR_ENOUGH else "unfinished", self._value(inside.distance)

    def _reached(self, point: _Point) -> float:
        """The distance from the estimate, in logarithms. A path may have begun far from it."""
        value, estimate = abs(self._value(point.distance)), abs(self._task.estimate)
        if not (value and estimate):
            return point.distance
        return float(np.log(estimate / value if self._shrinks else value / estimate))

    def _is_level_far_out(self, point: _Point) -> bool:
        """A cliff beyond such a point is a failure of the fit, and no limit that the data give."""
        return point.height < _LEVEL and self._reached(point) > _PLATEAU

    def _fit_beyond(self, inside: _Point, distance: float) -> _Point | None:
        """The next point. A prediction can mislead, as when it moves a lag past a measurement."""
        point = self._fit(distance, self._predicted(inside, distance))
        if point is not None and (point.height < _SURPRISE or self._left <= 0):
            return point
        other = self._fit(distance, inside.values) if self._left > 0 else None
        return other if point is None or (other is not None and other.cost < point.cost) else point

    def _predicted(self, point: _Point, distance: float) -> Array:
        """Where the linearised model puts the others, those that are positive moving in logarithms."""
        index, values = self._task.index, point.values
        logged = (self._lower >= 0) & (values > 0)
        norms = np.linalg.norm(point.jacobian, axis=0)
        felt = np.divide(np.sqrt(self._task.allowance), norms, out=np.zeros(len(norms)), where=norms > 0)
        units = np.where(logged, values, np.abs(values) + np.minimum(felt, self._task.sizes))
        units[(values <= self._lower) | (values >= self._upper)] = units[index] = 0
        value = self._value(distance)
        ratio = value / values[index] if logged[index] and values[index] > 0.1 * felt[index] else 0
        change = values[index] * np.log(ratio) if ratio > 0 else value - values[index]
        others = point.jacobian * units
        # The ridge keeps still what the measurements hardly feel.
        normal = others.T @ others + 1e-3 * self._task.allowance * np.eye(len(values))
        moves = -change * np.linalg.lstsq(normal, point.jacobian[:, index] @ others, rcond=1e-14)[0]
        moves /= max(1, np.abs(moves).max() / (2 * _LONGEST))
        return np.asarray(np.where(logged, values * np.exp(moves), values + moves * units))

    def _fit(self, distance: float, start: Array) -> _Point | None:
        """The best of the others, to a small fraction of the threshold. None if it cannot be simulated."""
        task, lower, upper = self._task, self._lower.copy(), self._upper.copy()
        lower[task.index] = upper[task.index] = value = self._value(distance)
        objective = self._objective.holding(task.index, value)

        def function(values: Array) -> Evaluation | None:
            result = (
                objective.evaluate(values, task.tolerance, True, self._budget) if self._left > 0 else None
            )
            self._left -= 1 if result is not None else _FAILURE
            return result

        search = LevenbergMarquardt(function, start, lower, upper)
        small = (5e-4 if task.fine else 5e-3) * task.allowance
        if distance and np.isfinite(search.cost):
            self._descend(search, small)
        # In logarithms, an unknown that has sunk towards zero cannot rise again when it is needed.
        if np.isfinite(search.cost) and self._height(search.cost) > 0.95:
            felt = np.linalg.norm(search.jacobian, axis=0) * search.point
            sunk = (lower >= 0) & (lower < upper) & (search.point > 0) & (felt**2 < 10 * small)
            if (sunk & (search.residuals @ search.jacobian < 0)).any():
                plain = LevenbergMarquardt(function, search.point, lower, upper, logarithms=False)
                self._descend(plain, small)
                search = plain if plain.cost < search.cost else search
        if not np.isfinite(search.cost):
            return None
        deviance = self._objective.deviance(search.cost) - self._base
        slopes, point = search.residuals @ search.jacobian, search.point
        falling = (
            task.sign * slopes[task.index] * np.fmin(abs(value), task.stride) < -_FALLING * task.allowance
        )
        falling = bool(falling and deviance > 0 and search.gain * search.cost < 10 * small)
        walls = (lower < upper) & (np.abs(point) >= _WIDEST * task.sizes)
        walled = bool((walls & (slopes * point < -_FALLING * task.allowance)).any())
        return _Point(
            distance,
            point,
            deviance,
            self._height(search.cost),
            search.jacobian,
            search.cost,
            falling,
            walled,
        )

    def _leaps(self, inside: _Point, point: _Point) -> bool:
        """Whether a long step has led to another solution, and so perhaps over a ridge between them."""
        solutions = self._task.solutions
        if len(solutions) < 2 or point.height > 1 or point.distance - inside.distance < _CAREFUL:
            return False
        return nearest(point.values, solutions) != nearest(inside.values, solutions)

    def _height(self, cost: float) -> float:
        return float(np.sqrt(max(self._objective.deviance(cost) - self._base, 0) / self._task.threshold))

    def _descend(self, search: LevenbergMarquardt, small: float) -> None:
        """Step while it pays: a point far from the threshold need not be exact."""
        task = self._task
        while not (search.stalled or self._budget.expired) and self._left > 0:
            before = search.cost
            if search.run(2, small / search.cost):
                break
            margin = 0 if task.fine else abs(search.cost - task.cost - task.allowance)
            under = not task.fine and self._height(search.cost) < 0.5
            if under or before - search.cost < small + 0.03 * margin:
                break
