"""Who runs a search's attempts: this process, until the work is long enough to pay for others."""

import pickle
import time
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import TypeVar

from lepisme.fitting.attempts import Attempt, Rivals, attempt
from lepisme.fitting.tasks import Mapper, Task, in_turn
from lepisme.guessing.candidates import Candidate
from lepisme.limits import Clock
from lepisme.simulation.objective import Objective
from lepisme.simulation.objectives import objective_of
from lepisme.team import WORTHWHILE, Team
from lepisme.workers import WorkerLostError, plain_numerics

T = TypeVar("T")


class Crew:
    """An attempt gives the same result wherever it runs, so the choice of place may depend on the time."""

    def __init__(self, objective: Objective, team: Team) -> None:
        self._objective, self._team = objective, team
        self._helped = not team.alone
        self._spent = 0.0

    def run(self, starts: Sequence[Candidate], rivals: Rivals, clock: Clock) -> list[Attempt]:
        """Attempt each start, or the first few if time runs out."""
        if self._helped and len(starts) > 1 and self._spent > WORTHWHILE and clock.remaining > 3:
            problem, deadline = pickle.dumps(self._objective.problem), time.time() + clock.remaining
            futures = [self._team.pool.submit(_attempt, problem, start, rivals, deadline) for start in starts]
            try:
                # A cluster may be busy with others' work, or have lost its workers.
                return [future.result(min(clock.remaining + 2, 1e6)) for future in futures]
            except (WorkerLostError, TimeoutError):
                self._helped = False
        begun = time.monotonic()
        outcomes = [
            attempt(self._objective, start, rivals, clock)
            for index, start in enumerate(starts)
            if not (index and clock.expired)
        ]
        self._spent += time.monotonic() - begun
        return outcomes


def mapper_of(team: Team) -> Mapper:
    """Hand the sides of profiles and a bootstrap's fits to a team."""

    def spread(objective: Objective, tasks: Sequence[Task[T]], clock: Clock, /) -> list[T]:
        results: dict[int, T] = {}
        remote = partial(_perform, pickle.dumps(objective.problem), time.time() + clock.remaining)
        patience = Clock(clock.remaining + 2)  # for the partial results that come at the deadline
        for index, result in team.stream(
            remote,
            enumerate(tasks),
            lambda: len(tasks) - len(results),
            patience,
            lambda t: t(objective, clock),
        ):
            if not isinstance(result, WorkerLostError):
                results[index] = result
        return [results[i] if i in results else task(objective, clock) for i, task in enumerate(tasks)]

    return in_turn if team.alone else spread


def _perform(problem: bytes, deadline: float, task: Task[T]) -> T:
    with plain_numerics():
        return task(_compiled(problem), Clock(deadline - time.time()))


@lru_cache(maxsize=1)
def _compiled(problem: bytes) -> Objective:
    return objective_of(pickle.loads(problem))


def _attempt(problem: bytes, start: Candidate, rivals: Rivals, deadline: float) -> Attempt:
    if time.time() >= deadline:
        return Attempt()
    with plain_numerics():
        return attempt(_compiled(problem), start, rivals, Clock(deadline - time.time()))
