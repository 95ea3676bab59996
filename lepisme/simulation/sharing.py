"""The experiments of one evaluation, solved side by side."""

import pickle
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TypeAlias

from lepisme.problem.data import Array, Experiment
from lepisme.simulation.course import Accuracy, Course, Trajectory
from lepisme.simulation.simulator import Simulator
from lepisme.team import WORTHWHILE, Team
from lepisme.workers import WorkerLostError, plain_numerics

Runs: TypeAlias = Sequence[tuple[Experiment, Course]]

_SLOW = 0.02  # seconds for an evaluation, under which sending it costs as much as is gained


class Sharing:
    """Solves runs here, and with a `team` hands some to its workers once that pays.

    A solve gives the same result wherever it runs, so the choice may depend on the time.
    """

    def __init__(self, simulator: Simulator) -> None:
        self.team = Team()
        self._simulator, self._packed = simulator, b""
        self._spent, self._calls = 0.0, 0

    def __call__(
        self, values: Array, runs: Runs, accuracy: Accuracy, sensitivities: bool
    ) -> Iterator[Trajectory]:
        """One trajectory for each run, or `IntegrationError`."""
        slow = self._spent > max(WORTHWHILE, _SLOW * self._calls)
        if sensitivities and slow and (shares := min(self.team.cores, len(runs))) > 1:
            try:
                solved = self._shared(values, runs, accuracy, shares)
            except WorkerLostError:
                self.team = Team()
            else:
                yield from solved
                return
        begun = time.monotonic()
        yield from (self._simulator(values, *run, accuracy, sensitivities) for run in runs)
        if sensitivities:
            self._spent, self._calls = self._spent + time.monotonic() - begun, self._calls + 1

    def _shared(self, values: Array, runs: Runs, accuracy: Accuracy, shares: int) -> list[Trajectory]:
        self._packed = self._packed or pickle.dumps(replace(self._simulator.problem, likelihood=None))
        futures = [
            self.team.pool.submit(_solve, self._packed, values, runs[first::shares], accuracy)
            for first in range(1, shares)
        ]
        parts = [[self._simulator(values, *run, accuracy, True) for run in runs[::shares]]]
        parts += [future.result() for future in futures]
        return [parts[index % shares][index // shares] for index in range(len(runs))]


@lru_cache(maxsize=1)
def _compiled(problem: bytes) -> Simulator:
    return Simulator(pickle.loads(problem))


def _solve(problem: bytes, values: Array, runs: Runs, accuracy: Accuracy) -> list[Trajectory]:
    with plain_numerics():
        return [_compiled(problem)(values, *run, accuracy, True) for run in runs]
