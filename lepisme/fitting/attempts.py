"""One start's descent within a search: rough, and given up as soon as it is hopeless."""

from dataclasses import dataclass, replace

import numpy as np

from lepisme.fitting.effort import Allowance, most_crossings, patience_near
from lepisme.fitting.local import LOOSE, SLIGHT, Optimum, crawls, descent, noise_floor, optimum_of, polish
from lepisme.guessing.candidates import Candidate, alike
from lepisme.limits import Clock
from lepisme.problem.data import Array
from lepisme.simulation.objective import Objective
from lepisme.simulation.patience import Patience

_ROUND = 4  # evaluations between two looks at the progress
_EVALUATIONS = 120
_GRACE = 3.0  # seconds past the limit for a first solve, without which there is nothing to report


@dataclass(frozen=True)
class Rivals:
    """The minima that a search knows, best first. An attempt depends on nothing else of the search."""

    points: tuple[Array, ...] = ()
    costs: tuple[float, ...] = ()
    allowance: float = np.inf  # the evaluations that one attempt may take


@dataclass(frozen=True)
class Attempt:
    """How a descent ended: at a minimum of its own, on its way into a known one, or given up."""

    optimum: Optimum | None = None
    joined: int | None = None  # an index into the rivals
    evaluations: int = 0


def attempt(objective: Objective, start: Candidate, rivals: Rivals, clock: Clock) -> Attempt:
    """Descend from a start for as long as it may beat the rivals."""
    before = objective.evaluations
    outcome = _descend(objective, start, rivals, Allowance(clock, objective, rivals.allowance))
    return replace(outcome, evaluations=objective.evaluations - before)


def _descend(objective: Objective, start: Candidate, rivals: Rivals, clock: Clock) -> Attempt:
    doubtful = rivals.points and start.origin == "random"
    overtime = Clock(clock.remaining + (0 if rivals.points else _GRACE))
    first = patience_near(objective, rivals.points[0], clock) if doubtful else Patience(clock=overtime)
    with first.applied():
        search = descent(objective, start.values, LOOSE, clock)
    later = Patience(max(most_crossings(objective), 3 * first.seen), clock)
    if not np.isfinite(search.cost):
        return Attempt()
    floor = noise_floor(objective, 10 * LOOSE)
    record = min(rivals.costs, default=np.inf)
    goal, done = max(record, floor), False
    while not (done or search.stalled or clock.expired):
        before = search.cost
        with later.applied():
            done = search.run(_ROUND, 1e-4 * objective.resolution, floor) or crawls(objective, search, SLIGHT)
        for index, (point, cost) in enumerate(zip(rivals.points, rivals.costs, strict=True)):
            if search.cost >= cost > floor and alike(search.point, point, 0.03):
                return Attempt(joined=index)
        pace, behind = np.log(before / max(search.cost, floor)), np.log(max(search.cost, floor) / goal)
        # The linearisation's promise buys time, but in a curved valley it is never kept.
        promising = search.cost * (1 - search.gain) < goal and (search.evaluations < 24 or search.gain > 0.9)
        if not (done or clock.expired) and behind > 10 * pace + 0.05 and not promising:
            return Attempt()
        if search.evaluations > _EVALUATIONS * (1 + min(len(start.values) / 10, 3)):
            break
    if search.cost <= floor and not clock.expired:  # as close as a loose integration can tell
        return Attempt(polish(objective, search.point, start.origin, clock, rough=False, rival=record))
    return Attempt(optimum_of(search, start.origin, LOOSE, converged=False))
