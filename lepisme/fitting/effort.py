"""How much a search may do when no time limit says so. It is counted in work, so that answers repeat."""

import math

import numpy as np

from lepisme.limits import Clock
from lepisme.simulation.objective import Objective

_WORK = 1_200_000  # solves of one differential equation: two or three minutes for a stiff model
_LEAST = 60  # evaluations, with fewer than which no descent gets anywhere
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


class Allowance(Clock):
    """A clock that also runs out once descents have made some evaluations of an objective."""

    def __init__(self, clock: Clock, objective: Objective, evaluations: float = math.inf) -> None:
        super().__init__(clock.remaining)
        self._objective, self._last = objective, objective.evaluations + evaluations

    @property
    def expired(self) -> bool:
        return self._objective.evaluations >= self._last or super().expired
