"""Leaps over the ridge at which a profile ends: vague measures often allow a second, distant minimum."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lepisme.fitting.effort import patience_near
from lepisme.limits import Clock
from lepisme.optimisation.trust_region import Descent
from lepisme.problem.data import Array
from lepisme.simulation.objective import Objective

_HELD, _FREE = 6, 20  # evaluations


@dataclass(frozen=True, eq=False)
class Leap:
    """A task. It holds one unknown at a distant value while the others follow, and then lets it go."""

    start: Array
    index: int
    value: float
    tolerance: float
    gain: float  # a share of the cost that is too small to matter

    def __call__(self, objective: Objective, clock: Clock) -> tuple[float, Array]:
        """The cost and the point reached."""
        if clock.expired:
            return np.inf, self.start
        with patience_near(objective, self.start, clock).applied():
            return self._leap(objective, clock)

    def _leap(self, objective: Objective, clock: Clock) -> tuple[float, Array]:
        point, (lower, upper) = self.start, objective.problem.bounds
        low, high = lower.copy(), upper.copy()
        low[self.index] = high[self.index] = self.value
        stages = (
            (objective.holding(self.index, self.value), low, high, _HELD),
            (objective, lower, upper, _FREE),
        )
        for own, least, most, evaluations in stages:
            search = Descent(
                partial(own.evaluate, tolerance=self.tolerance, jacobian=True), point, least, most
            )
            while search.evaluations < evaluations and not (search.stalled or clock.expired):
                if search.run(1, self.gain):
                    break
            point = search.point
        return search.cost, point
