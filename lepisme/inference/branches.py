"""Intervals among several minima. Each solution has its own, which hold the poorer minima near it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lepisme.fitting.local import Optimum
from lepisme.fitting.solutions import Solutions
from lepisme.fitting.stopping import Optima
from lepisme.inference.covariance import Covariance, covariance_at
from lepisme.inference.intervals import IntervalFinder, IntervalOptions, Intervals, is_noiseless
from lepisme.inference.rivals import Lead, distant_leads, with_minima
from lepisme.runtime.budget import Budget

_ROUNDS = 3  # of profiles, each followed by descents from where they suggest other minima
_SWAPPED = 1e-3  # the relative difference within which one solution's value is another's
_MOST_PROFILED = 4  # equal solutions. Any others get Wald intervals.


class Exploration(NamedTuple):
    """What lies around an optimum."""

    optima: Optima  # with the minima that were met
    finder: IntervalFinder  # of the best solution, with its profiles
    better: Optimum | None  # a minimum that beats it, if one was met


def explore(
    solutions: Solutions,
    optima: Optima,
    covariance: Covariance,
    options: IntervalOptions,
    budget: Budget,
    *,
    movable: bool,
) -> Exploration:
    """Look for other minima by distant restarts and along profiles. If `movable`, a better one ends that."""
    objective, best = solutions.objective, optima.best
    finder, leads, better = _finder(solutions, optima, 0, covariance, options), list[Lead](), None
    if np.isnan(covariance.threshold) or is_noiseless(objective, best):
        return Exploration(optima, finder, None)
    if optima.record is not None or options.method in ("auto", "profile"):
        leads = distant_leads(solutions, best, covariance, budget)
    for turn in range(_ROUNDS + 1):
        before = optima
        optima, met = with_minima(solutions, optima, leads, covariance, budget)
        better = met or better
        if (better and movable) or (turn and optima is before):
            break
        if len(optima.equal) != len(before.equal):
            finder = _finder(solutions, optima, 0, covariance, options)
        known = {id(point) for _, point in finder.profiler.leads()}
        own = [lead for lead in leads if not solutions.branch_of(lead.point, [best, *optima.equal])]
        finder.explore(poorer_near(solutions, optima, 0), own, budget)
        leads = [Lead(*lead) for lead in finder.profiler.leads() if id(lead[1]) not in known]
    return Exploration(optima, finder, better)


def poorer_near(solutions: Solutions, optima: Optima, place: int) -> list[Optimum]:
    """The poorer minima that belong to one of the solutions, of which the best is the first."""
    every = [optima.best, *optima.equal]
    return [other for other in optima.poorer if solutions.branch_of(other.values, every) == place]


def intervals_of_equals(
    solutions: Solutions,
    optima: Optima,
    covariance: Covariance,
    own: Intervals,
    options: IntervalOptions,
    budget: Budget,
) -> tuple[Intervals, ...]:
    """For each solution that fits as well as the best, whose covariance and intervals are given."""
    objective, found, profiled = solutions.objective, [], 0
    for place, other in enumerate(optima.equal, 1):
        information = objective.information(other.evaluation, other.tolerance)
        theirs = covariance_at(objective, other, solutions.structure, information)
        poorer = poorer_near(solutions, optima, place)
        if not poorer and (order := _permutation(optima.best, covariance, other, theirs)) is not None:
            methods = tuple(own.methods[index] for index in order)
            found.append(replace(own, lows=own.lows[order], highs=own.highs[order], methods=methods))
            continue
        profiled += 1
        wanted = options if profiled <= _MOST_PROFILED else IntervalOptions("quadratic")
        finder = _finder(solutions, optima, place, theirs, wanted)
        finder.explore(poorer, [], budget)
        found.append(finder.intervals(poorer, budget))
    return tuple(found)


def _finder(
    solutions: Solutions, optima: Optima, place: int, covariance: Covariance, options: IntervalOptions
) -> IntervalFinder:
    every = [optima.best, *optima.equal]
    every.insert(0, every.pop(place))
    lost = solutions.structure.unidentifiable
    return IntervalFinder(solutions.objective, every[0], covariance, solutions.places(every), lost, options)


def _permutation(
    best: Optimum, covariance: Covariance, other: Optimum, theirs: Covariance
) -> NDArray[np.intp] | None:
    """For each unknown of the other solution, its place in the best, if they only swap values and errors."""
    matches = np.isclose(other.values[:, None], best.values, rtol=_SWAPPED, atol=0)
    matches &= np.isclose(theirs.errors[:, None], covariance.errors, rtol=10 * _SWAPPED, atol=0)
    unique = (matches.sum(axis=0) == 1).all() and (matches.sum(axis=1) == 1).all()
    return matches.argmax(axis=1) if unique else None
