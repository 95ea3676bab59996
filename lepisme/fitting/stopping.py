"""When a multistart search stops: once the evidence is strong enough, or its effort is spent."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from lepisme.arrays import Array
from lepisme.fitting.goodness_of_fit import goodness_of_fit
from lepisme.fitting.local import LOOSE, Optimum
from lepisme.fitting.settings import SearchSettings
from lepisme.guessing.sampling import spans
from lepisme.guessing.work import evaluation_work, search_work
from lepisme.objectives.base import Objective
from lepisme.problem.problem import Problem
from lepisme.runtime.budget import Budget

# exact: nothing is left to explain. noise: as small as the given standard deviations, and with no pattern.
# patternless: the same, with no standard deviations to go by. doubtful: rejected, or too few to tell.
Quality: TypeAlias = Literal["exact", "noise", "patternless", "doubtful"]

_EXACT = 1e-10  # of the residuals against the measurements: the integrator's own error
_NOISY = 1e-4  # of the same: data that are cleaner leave room for a better fit, however the residuals look
_FEWEST_TO_JUDGE, _FEWEST_FOR_A_PATTERN = 5, 15  # degrees of freedom
_FEWEST_HITS = 3  # with fewer, a doubtful fit may well not be the best
_USUAL_BASIN = 0.25  # of the starts: a basin that takes so many is unlikely to have a rival that none found

_FEWEST_EVALUATIONS = 60  # with fewer, no descent gets anywhere
_CROSSINGS, _CROSSINGS_PER_MEASUREMENT = 20, 2  # of thresholds: the data cannot follow more than that
_MORE_CROSSINGS = 3  # times those of a point that is known to be reasonable


@dataclass(frozen=True)
class Evidence:
    """What a search knows of its best minimum."""

    quality: Quality
    relative_error: float  # in the direction that the data fix least
    confirmations: int  # starts that reached its objective
    random_starts: int
    fruitless_starts: int  # since the best objective last fell
    unknowns: int  # that are searched for


def is_settled(evidence: Evidence, settings: SearchSettings) -> bool:
    """Whether more starts are unlikely to find a better fit."""
    fruitless = settings.fruitless_starts + settings.fruitless_starts_per_unknown * evidence.unknowns
    if evidence.quality in ("noise", "patternless") and evidence.fruitless_starts >= fruitless:
        return True
    clear = evidence.relative_error < (
        settings.vague_if_exact if evidence.quality == "exact" else settings.vague
    )
    proof = {
        "exact": settings.if_exact if clear else settings.if_exact_but_vague,
        "noise": settings.if_noise if clear else settings.if_noise_but_vague,
        "patternless": settings.if_patternless if clear else settings.if_doubtful,
        "doubtful": settings.if_doubtful,
    }[evidence.quality]
    confirmations = max(proof.confirmations, proof.confirmations_per_unknown * evidence.unknowns)
    random_starts = proof.random_starts + proof.random_starts_per_unknown * evidence.unknowns
    return evidence.confirmations >= confirmations and evidence.random_starts >= random_starts


@dataclass(frozen=True)
class SearchRecord:
    """How sure a search is that no better fit exists."""

    confidence: str  # certain, high, moderate or low
    starts: int
    hits: int  # of the starts, those that reached the best objective
    reason: str

    @classmethod
    def of(cls, quality: Quality, settled: bool, starts: int, hits: int) -> "SearchRecord":
        """Weigh the residuals' look with the number of starts that agree."""
        count = f"{hits} of {starts} starts reached it" if starts > 1 else "the first start reached it"
        if quality == "exact":
            return cls("certain", starts, hits, "the fit is exact")
        if quality != "doubtful":
            look = "are at the noise level" if quality == "noise" else "show no pattern"
            return cls("high" if settled else "moderate", starts, hits, f"the residuals {look}, and {count}")
        if hits < _FEWEST_HITS:
            return cls("low", starts, hits, f"a better fit may exist: only {count}")
        return cls("high" if settled and hits >= _USUAL_BASIN * starts else "moderate", starts, hits, count)


@dataclass(frozen=True, eq=False)
class Optima:
    """Where a search stopped, or a single local fit. The optima are distinct from each other."""

    best: Optimum
    equal: tuple[Optimum, ...] = ()  # those that fit as well
    poorer: tuple[Optimum, ...] = ()  # best first
    record: SearchRecord | None = None  # None if there was no search
    late: bool = False  # whether the time limit cut it short
    reached: tuple[float, ...] = ()  # the cost at which each start ended, in a rough descent
    given_up: tuple[float, ...] = ()  # the same for those that were too slow; infinite for those that failed


def is_exact(objective: Objective, optimum: Optimum) -> bool:
    """Whether nothing is left to explain."""
    return optimum.cost <= _EXACT**2 * objective.scale


def quality(objective: Objective, optimum: Optimum) -> Quality:
    """What the goodness of fit, as the report will give it, says of the chance that a better fit exists."""
    if is_exact(objective, optimum):
        return "exact"
    problem = objective.problem
    degrees_of_freedom = problem.size - len(problem.unknowns)
    if degrees_of_freedom < _FEWEST_TO_JUDGE or goodness_of_fit(objective, optimum).verdict != "consistent":
        return "doubtful"
    if objective.known_noise:
        return "noise"
    noisy = optimum.cost > _NOISY**2 * objective.scale
    # With an unknown moment or threshold, a missed sawtooth passes for noise.
    telling = noisy and degrees_of_freedom >= _FEWEST_FOR_A_PATTERN and not has_unknown_switch(problem)
    return "patternless" if telling else "doubtful"


def has_unknown_switch(problem: Problem) -> bool:
    """Whether a moment or a threshold is unknown."""
    return bool(np.isfinite(spans(problem)[0]).any())


def largest_error(objective: Objective, optimum: Optimum, free_directions: int) -> float:
    """The relative standard error in the direction that the data fix least, of those that they can.

    How well they fix the noise says nothing of other curves that might fit.
    """
    curves, jacobian = ~objective.noise_unknowns, objective.curvature(optimum.evaluation, optimum.tolerance)
    values = np.linalg.svd((jacobian * np.abs(optimum.values))[:, curves], compute_uv=False)
    least = values[: len(values) - free_directions].min(initial=np.inf)
    return float(np.sqrt(optimum.cost / max(objective.problem.size - len(values), 1)) / least)


def default_effort(objective: Objective) -> int:
    """The evaluations that a search may make with no time limit. Work is counted, so that answers repeat."""
    return max(int(search_work(objective) / evaluation_work(objective)), _FEWEST_EVALUATIONS)


def budget_after(objective: Objective, budget: Budget) -> Budget:
    """A budget for trial points near the one last evaluated: they may not have many more events."""
    longest = max(sum(len(s.times) for s in e.measurements.values()) for e in objective.problem.experiments)
    usual = _CROSSINGS + _CROSSINGS_PER_MEASUREMENT * longest
    return replace(budget, crossings=max(usual, _MORE_CROSSINGS * budget.usage.crossings))


def budget_near(objective: Objective, point: Array, budget: Budget) -> Budget:
    """A budget for trial points near a given one."""
    if not objective.simulator.hybrid:
        return budget
    objective.cost(point, LOOSE, budget)
    return budget_after(objective, budget)
