"""The local methods that `refine` offers beside its default, and one test of convergence for them all."""

from collections.abc import Mapping
from importlib import import_module

import numpy as np

from lepisme.errors import InputError, suggest
from lepisme.fitting.local import Optimum, descent, noise_floor, polish
from lepisme.limits import Clock
from lepisme.optimisation.task import SETTLED, Method, Task
from lepisme.problem.data import Array
from lepisme.simulation.objective import Objective

DEFAULT = "levenberg-marquardt"
# Each is the function of that name, in the module of that name.
_OTHERS: Mapping[str, str] = {"gauss": "gauss", "simplex": "simplex", "kiefer-wolfowitz": "kiefer_wolfowitz"}
METHODS = (DEFAULT, *_OTHERS)

_TOLERANCES = (1e-10, 1e-8, 1e-6)  # of the integrator: the strictest that works at the start is kept
_CHECKS = 60  # evaluations that the test of convergence may take
_NEGLIGIBLE = 1e-5  # of the cost: with 100 measures, a thirtieth of a standard error


def check_method(name: object) -> None:
    """Refuse a name that is not a method's."""
    if name not in METHODS:
        raise InputError("--method", f'there is no method "{name}"', suggest(str(name), METHODS))


def local_fit(objective: Objective, start: Array, method: str, seed: int, clock: Clock) -> Optimum | None:
    """Descend from the user's start. None if the model cannot be simulated there."""
    if method == DEFAULT:
        return polish(objective, start, "user", clock)
    run: Method = getattr(import_module(f"lepisme.optimisation.{_OTHERS[method]}"), _OTHERS[method])
    for tolerance in _TOLERANCES:
        if (task := _task(objective, start, tolerance, seed, clock)) is None:
            continue
        # A search without derivatives may end where they are undefined, and the errors need them.
        end = objective.evaluate(run(task).point, tolerance, True) or task.start
        converged = not clock.expired and _is_minimum(objective, end.point, end.cost, tolerance, clock)
        return Optimum(end.point, end.cost, "user", converged, end.residuals, end.jacobian, tolerance)
    return None


def _task(objective: Objective, start: Array, tolerance: float, seed: int, clock: Clock) -> Task | None:
    if (first := objective.evaluate(start, tolerance, True)) is None:
        return None
    norms = np.linalg.norm(first.jacobian, axis=0)
    felt = np.divide(np.sqrt(first.cost or 1.0), norms, out=np.ones(len(norms)), where=norms > 0)
    return Task(
        lambda values, jacobian: objective.evaluate(values, tolerance, jacobian),
        first,
        *objective.problem.bounds,
        sizes=np.where(first.point == 0, felt, np.abs(first.point)),
        floor=noise_floor(objective, 10 * tolerance),
        seed=seed,
        expired=lambda: clock.expired,
    )


def _is_minimum(objective: Objective, point: Array, cost: float, tolerance: float, clock: Clock) -> bool:
    """Whether steps with exact derivatives find nothing better nearby.

    A method's own rule for stopping is no proof: a simplex can collapse, and a gain die out, on a slope.
    """
    target = cost * (1 - _NEGLIGIBLE * objective.resolution) - noise_floor(objective, 1000 * tolerance)
    for logarithms in (True, False):
        search = descent(objective, point, tolerance, clock, logarithms=logarithms)
        while search.evaluations < _CHECKS and not (search.stalled or search.run(1, SETTLED, max(target, 0))):
            if clock.expired:
                return False
        if search.cost <= target:
            return False
    return True
