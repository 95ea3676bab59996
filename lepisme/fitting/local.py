"""The paper's *optimize*: one local fit, from loose integration to as tight as the measures deserve."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lepisme.guessing.candidates import Origin
from lepisme.limits import Clock
from lepisme.optimisation.trust_region import Descent, Evaluation
from lepisme.problem.data import Array
from lepisme.simulation.objective import Objective
from lepisme.simulation.patience import Patience

LOOSE, _TIGHTEST = 1e-5, 1e-13
_SETTLED = 1e-9  # the share of the cost that a further step may still promise
SLIGHT, _NIL, _WINDOW = 0.02, 1e-3, 12  # falls in a deviance, and the evaluations that they are measured over
_UNKEPT = 0.2  # of the cost: a promise so large, and not kept, is the sign of a plateau
_EVALUATIONS = 400  # at each tolerance


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a local fit ended."""

    values: Array
    cost: float  # see `Objective`
    origin: Origin
    converged: bool
    residuals: Array
    jacobian: Array
    tolerance: float  # of the integrator


def descent(
    objective: Objective, start: Array, tolerance: float, clock: Clock, *, logarithms: bool = True
) -> Descent:
    """A search of the problem's objective at one tolerance of the integrator."""
    lower, upper = objective.problem.bounds
    function = _counted(objective, tolerance)
    return Descent(function, start, lower, upper, logarithms=logarithms, clock=clock)


def _counted(objective: Objective, tolerance: float) -> Callable[[Array], Evaluation | None]:
    def function(values: Array) -> Evaluation | None:
        objective.evaluations += 1
        begun = time.monotonic()
        result = objective.evaluate(values, tolerance, True)
        objective.seconds = time.monotonic() - begun
        return result

    return function


def noise_floor(objective: Objective, tolerance: float) -> float:
    """The cost below which a fit would only be fitting the integrator's error."""
    return objective.scale * tolerance**2


def optimum_of(search: Descent, origin: Origin, tolerance: float, *, converged: bool) -> Optimum:
    """Where a descent stands."""
    return Optimum(search.point, search.cost, origin, converged, search.residuals, search.jacobian, tolerance)


def polish(
    objective: Objective,
    start: Array,
    origin: Origin,
    clock: Clock,
    *,
    rough: bool = True,
    rival: float = np.inf,
) -> Optimum | None:
    """Descend to the bottom of the basin. None if the model cannot be simulated at the start.

    Without `rough`, the start is taken to be near the bottom already. A minimum that is far above the
    cost of a `rival` is not finished.
    """
    tolerance, best = LOOSE if rough else 1e-8, None
    while True:
        search, converged = descent(objective, start, tolerance, clock), False
        if not np.isfinite(search.cost):
            return best
        if tolerance == LOOSE:
            _run(
                objective, search, 1e-4 * objective.resolution, noise_floor(objective, 10 * tolerance), clock
            )
        else:
            search, converged = _settle(objective, search, tolerance, clock)
            if objective.problem.likelihood is not None and (not converged or search.gain > _UNKEPT):
                search, converged = _second_opinion(objective, search, converged, tolerance, clock)
        best, start = optimum_of(search, origin, tolerance, converged=converged), search.point
        # The integrator's error must be far below the residuals, or the optimum would be its own.
        wanted = max(min(1e-8, 1e-5 * np.sqrt(search.cost / objective.scale)), _TIGHTEST)
        beaten = search.cost > 2 * rival + noise_floor(objective, 100 * tolerance)
        if (
            (wanted > tolerance / 10 and (wanted > _TIGHTEST or tolerance == _TIGHTEST))
            or beaten
            or clock.expired
        ):
            return best
        tolerance = wanted


def crawls(objective: Objective, search: Descent, least: float) -> bool:
    """Whether a likelihood's deviance fell by less than `least` in the last few evaluations.

    Along a valley that ends on a bound, Gauss-Newton steps go on promising what they never deliver. A sum of
    squares has no absolute scale by which to call the gains nil.
    """
    if objective.problem.likelihood is None or len(search.history) <= _WINDOW or search.widening:
        return False
    return objective.deviance(search.history[-_WINDOW - 1]) - objective.deviance(search.cost) < least


def _run(
    objective: Objective, search: Descent, gain: float, floor: float, clock: Clock, most: int = _EVALUATIONS
) -> bool:
    done = False
    while not (done or search.stalled or clock.expired) and search.evaluations <= most:
        with Patience(clock=clock).applied():
            done = search.run(1, gain, floor)
        done = done or crawls(objective, search, _NIL if gain == _SETTLED else SLIGHT)
    return done


def _second_opinion(
    objective: Objective, search: Descent, converged: bool, tolerance: float, clock: Clock
) -> tuple[Descent, bool]:
    """Try quasi-Newton steps where scoring is stuck: they learn the curvature that it leaves out."""
    if clock.expired:
        return search, converged
    from lepisme.optimisation.quasi_newton import quasi_newton

    point, cost = quasi_newton(_counted(objective, tolerance), search, *objective.problem.bounds, clock)
    if objective.deviance(cost) < objective.deviance(search.cost) - _NIL:
        return _settle(objective, descent(objective, point, tolerance, clock), tolerance, clock)
    return search, converged


def _settle(objective: Objective, search: Descent, tolerance: float, clock: Clock) -> tuple[Descent, bool]:
    """Finish at one tolerance, and say whether the end is a minimum.

    In logarithms an unknown only creeps towards zero, and cannot come back from near it. Steps in plain
    values put it on its bound, or free it.
    """
    floor = noise_floor(objective, tolerance / 10)
    for _ in range(4):
        done = _run(objective, search, _SETTLED, floor, clock)
        if search.cost <= floor or clock.expired:
            return search, done
        lower, pull = objective.problem.bounds[0], search.residuals @ search.jacobian
        with np.errstate(invalid="ignore"):
            reach = np.linalg.norm(search.jacobian, axis=0) * (search.point - lower)
        faint = (search.point > lower) & (reach < 1e-5 * np.sqrt(search.cost))
        if done and not faint.any():
            return search, True
        start = np.where(faint & (pull > 0), lower, search.point)
        plain = descent(objective, start, tolerance, clock, logarithms=False)
        if not plain.cost <= search.cost * (1 + 1e-6):
            plain = descent(objective, search.point, tolerance, clock, logarithms=False)
        if _run(objective, plain, _SETTLED, floor, clock, 30):
            return plain, True
        if clock.expired:
            return plain, done
        if not plain.cost < search.cost * (1 - 1e-4):
            # No step helps: that is a minimum as far as the integrator can tell, unless steps ran out first.
            return plain, done or search.stalled or plain.stalled
        search = descent(objective, plain.point, tolerance, clock)
    return search, False
