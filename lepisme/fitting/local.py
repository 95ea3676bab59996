"""The paper's *optimize*: one local fit, from loose integration to as tight as the measures deserve."""

from dataclasses import dataclass

import numpy as np

from lepisme.guessing.candidates import Origin
from lepisme.limits import Clock
from lepisme.optimisation.trust_region import Descent
from lepisme.problem.data import Array
from lepisme.simulation.residuals import Residuals

LOOSE, _TIGHTEST = 1e-5, 1e-13
_EVALUATIONS = 400  # at each tolerance


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a local fit ended."""

    values: Array
    objective: float
    origin: Origin
    converged: bool
    residuals: Array
    jacobian: Array


def descent(residuals: Residuals, start: Array, tolerance: float, *, logarithms: bool = True) -> Descent:
    """A search of the problem's objective at one tolerance of the integrator."""
    lower, upper = residuals.problem.bounds
    return Descent(lambda x: residuals(x, tolerance, True), start, lower, upper, logarithms=logarithms)


def noise_floor(residuals: Residuals, tolerance: float) -> float:
    """The objective below which a fit would only be fitting the integrator's error."""
    return residuals.scale * tolerance**2


def polish(residuals: Residuals, start: Array, origin: Origin, clock: Clock) -> Optimum | None:
    """Descend to the bottom of the basin. None if the model cannot be simulated at the start."""
    tolerance, best, converged = LOOSE, None, False
    while True:
        search = descent(residuals, start, tolerance)
        if not np.isfinite(search.cost):
            break
        # The integrator's error must be far below the residuals, or the optimum would be its own.
        if tolerance == LOOSE:
            _run(search, 1e-4, noise_floor(residuals, 10 * tolerance), clock)
        else:
            search, converged = _settle(residuals, search, tolerance, clock)
        best, start = search, search.point
        wanted = max(min(1e-8, 1e-6 * np.sqrt(search.cost / residuals.scale)), _TIGHTEST)
        if wanted > tolerance / 10 or clock.expired:
            break
        tolerance = wanted
    if best is None:
        return None
    return Optimum(best.point, best.cost, origin, converged, best.residuals, best.jacobian)


def _run(search: Descent, gain: float, floor: float, clock: Clock) -> bool:
    done = False
    while not (done or search.stalled or clock.expired) and search.evaluations < _EVALUATIONS:
        done = search.run(1, gain, floor)
    return done


def _settle(residuals: Residuals, search: Descent, tolerance: float, clock: Clock) -> tuple[Descent, bool]:
    """Finish at one tolerance, and say whether the end is a minimum.

    In logarithms an unknown only creeps towards zero, and cannot come back from near it. Steps in plain
    values put it on its bound, or free it.
    """
    floor = noise_floor(residuals, tolerance / 10)
    for _ in range(4):
        done = _run(search, 1e-10, floor, clock)
        if search.cost <= floor or clock.expired:
            return search, done
        lower, pull = residuals.problem.bounds[0], search.residuals @ search.jacobian
        with np.errstate(invalid="ignore"):
            reach = np.linalg.norm(search.jacobian, axis=0) * (search.point - lower)
        faint = (search.point > lower) & (reach < 1e-5 * np.sqrt(search.cost))
        if done and not faint.any():
            return search, True
        start = np.where(faint & (pull > 0), lower, search.point)
        plain = descent(residuals, start, tolerance, logarithms=False)
        if not plain.cost <= search.cost * (1 + 1e-6):
            plain = descent(residuals, search.point, tolerance, logarithms=False)
        if plain.run(30, 1e-10, floor):
            return plain, True
        if not plain.cost < search.cost * (1 - 1e-4):
            # No step helps: that is a minimum as far as the integrator can tell, unless steps ran out first.
            return plain, done or search.stalled or plain.stalled
        search = descent(residuals, plain.point, tolerance)
    return search, False
