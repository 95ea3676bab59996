"""Steady states, found by waiting.

Integration reaches the steady state that the experiment would, keeps conserved quantities as they are, and
brings the sensitivities along, where Newton's method would meet a singular Jacobian.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lepisme.problem.data import Array
from lepisme.simulation.course import Accuracy, IntegrationError

_MOMENTS = np.geomspace(1e-6, 1, 7)  # as shares of the wait
_WAITS = 100.0 ** np.arange(1, 8)  # in units of the problem's own duration
_WARY = 3  # waits during which even a tiny change is distrusted if it gathers pace
_ROUNDING = 1e-12


class Readings(NamedTuple):
    """Some quantities at some times."""

    values: Array  # time, quantity
    slopes: Array  # time, quantity, unknown; no unknowns if they were not asked for

    def at(self, moments: slice) -> "Readings":
        """Those of some of the times."""
        return Readings(self.values[moments], self.slopes[moments])


def steady_state(
    solve: Callable[[Array], Readings], duration: float, states: list[int], units: Array, accuracy: Accuracy
) -> Readings:
    """The last readings of a wait over whose last nine tenths no state moved, nor its sensitivities.

    `solve` takes the times since the start, and `units` is the sizes of the unknowns.
    """
    tolerance = min(max(100 * accuracy.tolerance, 1e-9), 1e-3)
    for attempt, wait in enumerate(_WAITS * duration):
        readings = solve(wait * _MOMENTS)
        values, slopes = readings.values[:, states], readings.slopes[:, states] * units
        peaks = np.abs(values).max(axis=0)
        early, late = np.abs(np.diff(values[-3:], axis=0))
        drifting = attempt < _WARY and (late > np.maximum(3 * early, _ROUNDING * peaks)).any()
        reach = peaks[:, None] + np.abs(slopes).max(axis=0)
        settled = np.abs(slopes[-1] - slopes[-2]) <= 100 * tolerance * reach
        if (late <= tolerance * peaks).all() and not drifting and settled[peaks > 0].all():
            return readings.at(slice(-1, None))
    raise IntegrationError("no steady state is reached")
