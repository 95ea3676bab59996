"""A failed solve in words: its place, its cause and a remedy."""

from collections.abc import Sequence

import numpy as np

from lepisme.errors import listing
from lepisme.problem.model import Constraint
from lepisme.simulation.hybrid import HybridSystem
from lepisme.simulation.integrators.scales import SMALLEST
from lepisme.simulation.numerics import failures
from lepisme.simulation.numerics.newton import Implicit
from lepisme.simulation.trajectory import IntegrationError, ModelError

RUNNING, INITIAL = range(2)  # the labels of the implicit equations that hold throughout, and at the start

_NUMERICAL = {
    failures.BLOWS_UP: "the solution blows up or is undefined near t = {time:.6g}",
    failures.TOO_MANY_STEPS: "too many steps are needed, near t = {time:.6g}",
    failures.NO_STEADY_STATE: "no steady state is reached",
    failures.NOT_FINITE: "an initial value is not a finite number",
    failures.FULL: "the past of the delays, or the events that are pending, would take too much memory",
    failures.NO_RESIDUALS: "a residual is not a finite number",
    failures.GIVEN_UP: "the solve was given up as too long for a trial point",
}
_OF_SWITCHES = {
    failures.CONTRADICTION: (
        "a condition contradicts the implicit equations that use it, at t = {time:.6g}",
        "Check that they have a solution.",
    ),
    failures.NO_LAG: (
        "a delayed value depends on itself with no lag, at t = {time:.6g}",
        "Make the lag positive.",
    ),
    failures.NEGATIVE_LAG: (
        "the lag of a delay is {value:.6g} at t = {time:.6g}",
        "A lag must not be negative: the future is not known.",
    ),
    failures.CHATTER: (
        "a condition switches back and forth without end near t = {time:.6g}",
        "Give it two thresholds, one for each way, or replace the switch by a smooth function.",
    ),
}
_OF_EVENTS = {
    failures.NEGATIVE_DELAY: (
        "the event's delay is {value:.6g} at t = {time:.6g}",
        "A delay must not be negative.",
    ),
    failures.CASCADE: (
        "events set each other off without end at t = {time:.6g}",
        "Change their conditions or assignments so that the cascade stops.",
    ),
}
_OF_DOSES = {
    failures.BAD_DOSE: (
        "the dose at t = {time:.6g} has a lag, a duration or a rate of {value:.6g}",
        "A lag and a duration must not be negative, and a rate must be positive.",
    ),
    failures.LONG_LAG: (
        "the dose at t = {time:.6g} is at steady state, and its lag of {value:.6g} is not shorter than II",
        "Write the earlier doses out, with ADDL.",
    ),
    failures.NOT_PERIODIC: (
        "repeating the dose at t = {time:.6g} leads to no steady state",
        "Check that every state which the observables depend on has an outflow, or use ADDL in place of SS.",
    ),
}


def diagnose(
    hybrid: HybridSystem, code: int, failure: failures.Failure, implicit: Sequence[Implicit]
) -> IntegrationError:
    """The error for what a kernel raised. The implicit equations are given in the order of their labels."""
    (time, _, value), index, system = failure.facts, int(failure.facts[1]), hybrid.system
    if code in _NUMERICAL:
        return IntegrationError(_NUMERICAL[code].format(time=time))
    if code == failures.UNDERFLOW:
        name = hybrid.states[index]
        return IntegrationError(
            f'"{name}" falls below {SMALLEST:g}, and would grow again from t = {time:.6g}'
        )
    if code in (failures.SINGULAR, failures.NO_ROOT):
        return unsolvable(
            (system.constraints, system.initial_constraints)[index], implicit[index], code, time
        )
    if code in _OF_DOSES:
        place, (cause, remedy) = system.model.dosing[index].place, _OF_DOSES[code]
    elif code in _OF_EVENTS:
        place, (cause, remedy) = hybrid.events[index].place, _OF_EVENTS[code]
    else:
        place, (cause, remedy) = (
            hybrid.places[index] if index >= 0 else system.model.source,
            _OF_SWITCHES[code],
        )
    return ModelError(place, cause.format(time=time, value=value), remedy)


def unsolvable(constraints: Sequence[Constraint], implicit: Implicit, code: int, time: float) -> ModelError:
    """The error for a system, placed at the equations that are nearest to depending on each other."""
    residuals, jacobian = implicit.residuals, np.zeros((len(constraints), len(constraints)))
    own = np.isin(columns := residuals.columns - implicit.first, range(len(constraints)))
    jacobian[residuals.rows[own], columns[own]] = residuals.entries[own]
    broken = np.sum(~np.isfinite(jacobian), axis=1)
    weights = broken if broken.any() else np.abs(np.linalg.svd(jacobian)[0][:, -1])
    guilty = [c for c, weight in zip(constraints, weights, strict=True) if weight > 1e-6]
    names = listing(f'"{constraint.variable}"' for constraint in guilty)
    cause = "are singular" if code == failures.SINGULAR else "have no solution that can be found"
    return ModelError(
        guilty[0].place,
        f"the implicit equations for {names} {cause} at t = {time:.6g}",
        "Check that they determine each of these variables.",
    )
