"""The work of a search, and the shares of it that the sources of guesses get.

Work is counted and not timed, so that answers repeat. Its unit is the solve of one differential equation,
which takes about 3 microseconds, and as much as ten times more or less in some models.
"""

from dataclasses import replace

import numpy as np

from lepisme.objectives.base import Objective
from lepisme.problem.data import Experiment
from lepisme.problem.doses import STEADY
from lepisme.runtime.budget import Budget, Usage

MULTIPLICATIONS = 20_000  # of dense linear algebra, in one unit

_SEARCH = 30_000_000  # a minute or two
_EVALUATIONS = 50_000  # a search of a small model runs out of starts before it has made so many
_OVERHEAD = 100  # of an evaluation and of the step that follows it


def evaluation_work(objective: Objective) -> float:
    """The work of one step of a local fit."""
    problem, system = objective.problem, objective.simulator.system
    solves = {
        # Reaching a steady state takes a few solves, but experiments often share one.
        e.setup: 1
        + len(e.periods)
        + _doses(e)
        + any(np.isinf(s.times[-1:]).any() for s in e.measurements.values())
        for e in problem.experiments
    }
    equations, unknowns = len(system.states) * (1 + len(system.directions)), len(problem.unknowns)
    algebra = problem.size * unknowns * (100 + 2 * unknowns) / MULTIPLICATIONS
    return _OVERHEAD + sum(solves.values()) * (5 + equations) + algebra


def _doses(experiment: Experiment) -> float:
    """The solves that its doses add. Each steady state takes several cycles."""
    doses = experiment.doses
    return 0.0 if doses is None else doses.count / 4 + 3 * np.count_nonzero(doses.records[:, STEADY])


def search_work(objective: Objective) -> float:
    """The work of a whole search."""
    return min(_SEARCH, _EVALUATIONS * evaluation_work(objective))


def share_of(budget: Budget, share: float, steps: float = np.inf) -> Budget:
    """A source's share of a search that could take so many of the source's own steps, which it counts.

    Few sources use all of their share, so each may take twice as much of a time limit.
    """
    return replace(budget.fraction(min(2 * share, 1)), evaluations=share * steps, usage=Usage())
