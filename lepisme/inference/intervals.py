"""The 95% confidence intervals of a fit, each by the method that was asked for or that it needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.errors import listing
from lepisme.fitting.local import Optimum
from lepisme.inference.covariance import Covariance
from lepisme.inference.open_ends import OpenEnds, fits_at_bound
from lepisme.inference.profile_path import ProfilePath
from lepisme.inference.profiles import INSIDE, Profile, Profiler, affordable_profiles, doubtful, profile_of
from lepisme.objectives.base import Objective
from lepisme.problem.problem import Problem
from lepisme.runtime.budget import Budget

Method: TypeAlias = Literal["quadratic", "profile", "bootstrap"]
Choice: TypeAlias = Method | Literal["auto"]

CHOICES: tuple[Choice, ...] = ("auto", "quadratic", "profile", "bootstrap")
FEWEST = 39  # refits: with fewer, even the extremes hold less than 95%
_TRIALS = 4  # fits on a bound that cost as much as one profile
_EXACT = 1e-16  # a cost, against that of no model, that is the integrator's as much as the measurements'


@dataclass(frozen=True)
class IntervalOptions:
    """How the intervals are to be found."""

    method: Choice = "auto"
    resamples: int = 500
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Intervals:
    """One entry for each unknown. An open end is infinite."""

    lows: Array
    highs: Array
    methods: tuple[Method, ...]
    open_ends: OpenEnds
    profiles: Mapping[str, Profile] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def undetermined(self) -> NDArray[np.bool_]:
        """The unknowns with an open end, unless a trial speaks against it or a profile was given up."""
        doubted = self.open_ends.refuted | self.open_ends.unreached
        return np.asarray((np.isinf([self.lows, self.highs]) & ~doubted).any(axis=0))


def wald_intervals(problem: Problem, best: Optimum, covariance: Covariance) -> Intervals:
    """From the standard errors."""
    widths = covariance.quantile * covariance.errors
    return _opened(problem, best.values - widths, best.values + widths, "quadratic")


def is_noiseless(objective: Objective, best: Optimum) -> bool:
    """Whether the noise that a fit leaves is only the integrator's."""
    return not objective.known_noise and best.cost <= _EXACT * objective.scale


class IntervalFinder:
    """The intervals of one solution. An unidentifiable unknown is open at both ends by any method."""

    def __init__(
        self,
        objective: Objective,
        best: Optimum,
        covariance: Covariance,
        solutions: Array,
        unidentifiable: tuple[str, ...],
        options: IntervalOptions,
    ) -> None:
        self._objective, self._best, self._covariance, self._options = objective, best, covariance, options
        self._lost = np.isin(objective.problem.names, unidentifiable)
        self._wald, self._asked = (
            wald_intervals(objective.problem, best, covariance),
            options.method == "profile",
        )
        self.profiler = Profiler(objective, best, covariance, solutions, fine=self._asked)
        self._doubtful: list[int] | None = None

    def explore(
        self, poorer: Sequence[Optimum], leads: Sequence[tuple[float, Array]], budget: Budget
    ) -> None:
        """Follow the profiles that are needed, as far as the minima and other points that the data allow."""
        objective, best, covariance, wald = self._objective, self._best, self._covariance, self._wald
        if (
            self._options.method not in ("auto", "profile")
            or np.isnan(covariance.threshold)
            or is_noiseless(objective, best)
        ):
            return
        if self._doubtful is None:
            self._doubtful = (
                list(range(len(self._lost))) if self._asked else doubtful(objective, best, covariance, budget)
            )
        rivals, level = self._admitted(poorer), objective.deviance(best.cost) + INSIDE * covariance.threshold
        witnesses = [one.values for one in rivals] + [
            p for cost, p in leads if objective.deviance(cost) < level
        ]
        for values in witnesses:
            self._doubtful += np.flatnonzero((values < wald.lows) | (values > wald.highs)).tolist()
        self._doubtful = [index for index in dict.fromkeys(self._doubtful) if not self._lost[index]]
        chosen = self._doubtful if self._asked else self._doubtful[: affordable_profiles(objective)]
        if chosen and not budget.expired:
            self.profiler.follow(sorted(chosen), witnesses, rivals, budget)

    def intervals(self, poorer: Sequence[Optimum], budget: Budget) -> Intervals:
        """Those that were asked for, once the profiles have been explored. They hold the `poorer` minima."""
        objective, best, method = self._objective, self._best, self._options.method
        if np.isnan(self._covariance.threshold):
            return self._wald
        if is_noiseless(objective, best):
            note = f"The fit is exact, so there is no noise for a {method}: these are Wald intervals."
            found = self._wald if method in ("auto", "quadratic") else _noted(self._wald, note)
            return replace(
                found,
                open_ends=replace(
                    found.open_ends, at_bound=best.values == np.array(objective.problem.bounds)
                ),
            )
        if method == "bootstrap":
            found = _bootstrapped(
                objective, best, self._covariance, self._lost, self._wald, self._options, budget
            )
        else:
            found = _profiled(
                objective,
                best,
                self._covariance,
                self._doubtful or [],
                self.profiler.paths,
                self._wald,
                self._asked,
                budget,
            )
        return self._with_bounds_tried(
            _holding(objective.problem, found, self._admitted(poorer)), poorer, budget
        )

    def _admitted(self, poorer: Sequence[Optimum]) -> list[Optimum]:
        return self._covariance.admitted(self._objective, self._best, poorer)

    def _with_bounds_tried(self, found: Intervals, poorer: Sequence[Optimum], budget: Budget) -> Intervals:
        objective, best, bounds = self._objective, self._best, np.array(self._objective.problem.bounds)
        known, trials = OpenEnds.untried(len(self._lost)), _TRIALS * max(affordable_profiles(objective), 1)
        minima, untried = np.array([one.values for one in (best, *self._admitted(poorer))]), []
        for side, index in np.argwhere(np.isinf([found.lows, found.highs]) & ~self._lost).tolist():
            bound, start = bounds[side, index], None
            if (minima[:, index] == bound).any():
                known.at_bound[side, index] = True
                continue
            if found.methods[index] == "profile":
                path = self.profiler.paths[index, 2 * side - 1]
                known.far_out[side, index] = path.ending == "open"
                known.unreached[side, index] = path.ending == "unfinished"
                if path.end != bound or not len(path.points):
                    continue
                start = path.points[-1]
            elif any(run_off.opens(index, 2 * side - 1) for run_off in best.run_offs):
                known.far_out[side, index] = True
                continue
            elif np.isinf(bound) or np.isnan(self._covariance.errors[index]):
                continue
            if budget.expired or (start is None and (trials := trials - 1) < 0):
                untried += [objective.problem.names[index]] * (start is None)
                continue
            fits = fits_at_bound(objective, best, self._covariance, index, side, start, budget)
            known.at_bound[side, index], known.refuted[side, index] = (
                fits,
                not (fits or start is not None or budget.expired),
            )
        note = (
            f"The interval of {listing(dict.fromkeys(untried), 40)} reaches a bound, where no fit was tried."
        )
        return replace(
            found, open_ends=known, warnings=(*found.warnings, note) if untried else found.warnings
        )


def _holding(problem: Problem, intervals: Intervals, minima: Sequence[Optimum]) -> Intervals:
    """Widened to hold some minima, as a profile would have been."""
    if not (points := [minimum.values for minimum in minima]):
        return intervals
    lows, highs = np.min([intervals.lows, *points], axis=0), np.max([intervals.highs, *points], axis=0)
    opened = _opened(problem, lows, highs, "profile")
    return replace(intervals, lows=opened.lows, highs=opened.highs)


def _opened(problem: Problem, lows: Array, highs: Array, method: Method) -> Intervals:
    """An end that reaches a bound is the bound's doing, and no limit that the data give."""
    lower, upper = problem.bounds
    lows, highs = np.where(lows > lower, lows, -np.inf), np.where(highs < upper, highs, np.inf)
    return Intervals(lows, highs, (method,) * len(lows), OpenEnds.untried(len(lows)))


def _noted(intervals: Intervals, note: str) -> Intervals:
    return replace(intervals, warnings=(note,))


def _profiled(
    objective: Objective,
    best: Optimum,
    covariance: Covariance,
    wanted: list[int],
    sides: Mapping[tuple[int, int], ProfilePath],
    wald: Intervals,
    asked: bool,
    budget: Budget,
) -> Intervals:
    names = objective.problem.names
    found = {index: (sides[index, -1], sides[index, 1]) for index in sorted(wanted) if (index, 1) in sides}
    ends, methods = np.array([wald.lows, wald.highs]), list(wald.methods)
    profiles, left, stopped = {}, set(wanted) - set(found), []
    for index, paths in found.items():
        if (profile := profile_of(index, best.values[index], paths, covariance.threshold)).values.size > 1:
            profiles[names[index]] = profile
        # An unfinished side says nothing, unless it has already gone past the Wald end.
        if any(
            path.ending == "unfinished" and np.isfinite(end) and sign * (path.end - end) < 0
            for sign, path, end in zip((-1, 1), paths, ends[:, index], strict=True)
        ) or all(path.ending == "unfinished" and len(path.points) <= 1 for path in paths):
            left.add(index)
            continue
        methods[index] = "profile"
        for side, (sign, path) in enumerate(zip((-1, 1), paths, strict=True)):
            ends[side, index] = path.end if path.ending == "closed" else sign * np.inf
            if path.ending == "unfinished":
                stopped.append(f"{names[index]} {'above' if side else 'below'} {path.end:.3g}")
    remedy = "Allow more time." if budget.expired else "" if asked else "`--intervals profile` works longer."
    notes = []
    if left:
        notes.append(
            f"No profile likelihood was completed for {listing((names[i] for i in sorted(left)), 40)}: the "
            f"Wald interval is shown, and may be poor. {remedy}".strip()
        )
    if stopped:
        notes.append(
            f"A profile likelihood stopped before it met a limit, so one may exist for "
            f"{listing(stopped, 40)}. {remedy}".strip()
        )
    return replace(
        wald, lows=ends[0], highs=ends[1], methods=tuple(methods), profiles=profiles, warnings=tuple(notes)
    )


def _bootstrapped(
    objective: Objective,
    best: Optimum,
    covariance: Covariance,
    lost: NDArray[np.bool_],
    wald: Intervals,
    options: IntervalOptions,
    budget: Budget,
) -> Intervals:
    from lepisme.inference.bootstrap import bootstrap, percentiles

    found = bootstrap(objective, best, covariance.degrees_of_freedom, options.resamples, options.seed, budget)
    count = f"Only {len(found)} of the bootstrap's {options.resamples} fits could be made"
    count += " in the time allowed" if budget.expired else ""
    if len(found) < FEWEST:
        return _noted(wald, f"{count}: these are Wald intervals.")
    # A refit leaves what the measurements are blind to where it started, which is no sign of precision.
    lows, highs = np.where(lost | np.isnan(covariance.errors), np.nan, percentiles(np.array(found)))
    intervals = _opened(objective.problem, lows, highs, "bootstrap")
    return intervals if len(found) == options.resamples else _noted(intervals, f"{count}.")
