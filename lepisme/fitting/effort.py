"""How much a search may do when no time limit says so. It is counted in work, so that answers repeat."""

import math

import numpy as np

from lepisme.limits import Clock
from lepisme.problem.data import Array
from lepisme.simulation.objective import Objective
from lepisme.simulation.patience import Patience

_WORK = 1_200_000  # solves of one differential equation: two or three minutes for a stiff model
_LEAST = 60  # evaluations, with fewer than which no descent gets anywhere
_KEPT = 3  # evaluations
_JUMPS = 4  # how much slower a model with events or switches is


def affordable(objective: Objective) -> int:
    """The number of evaluations, with sensitivities, that the default effort pays for."""
    problem, simulator = objective.problem, objective.simulator
    solves = {
        # Reaching a steady state takes a few solves, but experiments often share one.
        e.setup: 1 + len(e.periods) + any(np.isinf(s.times[-1:]).any() for s in e.measures.values())
        for e in problem.experiments
    }
    equations = len(simulator.system.states) * (1 + len(simulator.system.directions))
    work = sum(solves.values()) * (5 + equations) * (_JUMPS if simulator.hybrid else 1)
    return max(_WORK // (work + problem.size * len(problem.unknowns) // 1000), _LEAST)


def most_crossings(objective: Objective) -> int:
    """How often a scattered start may cross thresholds. Measures cannot follow more than a few each."""
    longest = max(sum(len(s.times) for s in e.measures.values()) for e in objective.problem.experiments)
    return 20 + 2 * longest


def patience_near(objective: Objective, point: Array, clock: Clock) -> Patience:
    """Limits for trials that set out from a point: many more crossings than it has are not followed."""
    with (probe := Patience(clock=clock)).applied():
        if objective.simulator.hybrid:
            objective.objective(point, 1e-5)
    return Patience(max(most_crossings(objective), 3 * probe.seen), clock)


class Allowance(Clock):
    """A clock that also runs out once descents have made some evaluations of an objective."""

    def __init__(self, clock: Clock, objective: Objective, evaluations: float = math.inf) -> None:
        super().__init__(clock.remaining)
        self._clock, self._objective, self._last = clock, objective, objective.evaluations + evaluations

    @property
    def expired(self) -> bool:
        return self._objective.evaluations >= self._last or self._clock.expired


class Reserve(Clock):
    """A clock that keeps back the time of the evaluation under way, and of those that assess a fit."""

    def __init__(self, clock: Clock, objective: Objective) -> None:
        super().__init__(progress=clock.report)
        self._clock, self._objective = clock, objective

    @property
    def remaining(self) -> float:
        return max(self._clock.remaining - _KEPT * self._objective.seconds, 0.0)

    @property
    def expired(self) -> bool:
        return self.remaining <= 0
