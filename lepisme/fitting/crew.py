"""Who runs a search's attempts: this process, until the work is long enough to pay for others."""

import pickle
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import lru_cache

from lepisme.fitting.attempts import Attempt, Rivals, attempt
from lepisme.guessing.candidates import Candidate
from lepisme.limits import Clock
from lepisme.simulation.objective import Objective
from lepisme.simulation.objectives import objective_of
from lepisme.workers import LocalPool, WorkerLostError, plain_numerics

_WORTHWHILE = 2.0  # seconds of attempts: some three times what it takes to start a worker


class Crew:
    """An attempt gives the same result wherever it runs, so the choice of place may depend on the time."""

    def __init__(self, objective: Objective, workers: int) -> None:
        self._objective, self._workers = objective, workers
        self._pool: Executor | None = None
        self._spent = 0.0

    def run(self, starts: Sequence[Candidate], rivals: Rivals, clock: Clock) -> list[Attempt]:
        """Attempt each start."""
        if self._workers > 1 and len(starts) > 1 and self._spent > _WORTHWHILE and clock.remaining > 3:
            self._pool = self._pool or LocalPool(self._workers)
            problem, deadline = pickle.dumps(self._objective.problem), time.time() + clock.remaining
            futures = [self._pool.submit(_attempt, problem, start, rivals, deadline) for start in starts]
            try:
                return [future.result() for future in futures]
            except WorkerLostError:
                self._workers = 1
        begun = time.monotonic()
        outcomes = [attempt(self._objective, start, rivals, clock) for start in starts]
        self._spent += time.monotonic() - begun
        return outcomes

    def close(self) -> None:
        """Stop the workers."""
        if self._pool is not None:
            self._pool.shutdown()


@lru_cache(maxsize=1)
def _compiled(problem: bytes) -> Objective:
    return objective_of(pickle.loads(problem))


def _attempt(problem: bytes, start: Candidate, rivals: Rivals, deadline: float) -> Attempt:
    with plain_numerics():
        return attempt(_compiled(problem), start, rivals, Clock(deadline - time.time()))
