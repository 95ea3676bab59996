"""Steady states, by waiting.

Integration reaches the steady state that the experiment would, keeps conserved quantities as they are, and
brings the sensitivities along, where Newton's method would meet a singular Jacobian.
"""

from dataclasses import dataclass

import numpy as np

from lepisme.compiler.language import (
    Indices,
    KernelError,
    Matrix,
    QuadMatrix,
    Vector,
    lanes,
    quad,
    zero_quads,
)
from lepisme.simulation.integrators.stepper import allow_steps
from lepisme.simulation.numerics.failures import NO_STEADY_STATE, TOO_MANY_STEPS, fail
from lepisme.simulation.solver.integration import Integration, integrate
from lepisme.simulation.solver.plan import Run
from lepisme.simulation.state.state import block_of, read_vector

FIRST_WAIT = 100.0  # in units of the problem's duration; each later wait is longer by as much
_WAITS = 7
_WARY = 3  # waits during which even a tiny change is distrusted if it gathers pace
_ROUNDING = 1e-12


@dataclass
class SteadyState:
    """The vectors of a wait, and the last pre-equilibration, which later runs may start from too."""

    integration: Integration
    vectors: QuadMatrix  # after a hundredth of the wait, a tenth, and all of it
    point: Vector
    tangents: QuadMatrix
    holding: Indices
    peaks: Vector
    counts: Indices  # of `Dips`
    kept: int = -1  # which equilibrium

    @classmethod
    def of(cls, integration: Integration) -> "SteadyState":
        """Room for all the blocks of a state."""
        state, stepper = integration.state, integration.stepper
        vectors = zero_quads(3, len(stepper.vector))
        point, holding = np.zeros_like(state.point), np.zeros_like(integration.queue.holding)
        peaks, counts = np.zeros_like(stepper.scales.peaks), np.zeros_like(stepper.dips.counts)
        return cls(integration, vectors, point, np.zeros_like(state.tangents), holding, peaks, counts)


def settle(steady: SteadyState, run: Run, results: Vector, jacobian: Matrix) -> None:
    """Wait until no state has moved over the last nine tenths of the time, nor its sensitivities."""
    integration = steady.integration
    state, start, wait = integration.state, integration.state.point[0], run.duration
    integration.switches.disturbed = True
    read_vector(state, steady.vectors[2])
    for decade in range(2 * _WAITS + 1):
        state.span = start - state.start + max(wait, FIRST_WAIT * run.duration)
        allow_steps(integration.stepper)
        try:
            integrate(integration, run, start + wait, results, jacobian)
        except KernelError as error:
            if error.code != TOO_MANY_STEPS:
                raise
            break
        for row in range(2):
            steady.vectors[row] = steady.vectors[row + 1]
        read_vector(state, steady.vectors[2])
        if decade >= 2 and _is_steady(steady, decade <= 2 * _WARY):
            return
        wait *= 10
    fail(state.failure, NO_STEADY_STATE, state.point[0], 0, 0)


def _is_steady(steady: SteadyState, wary: bool) -> bool:
    state, scales = steady.integration.state, steady.integration.stepper.scales
    tolerance = min(max(100 * state.tolerance, 1e-9), 1e-3)
    early, middle, late = lanes(steady.vectors[0]), lanes(steady.vectors[1]), lanes(steady.vectors[2])
    for i in range(state.equations.states):
        peak = scales.peaks[i] = max(scales.peaks[i], abs(early[i]), abs(middle[i]), abs(late[i]))
        change = abs(late[i] - middle[i])
        if not change <= tolerance * max(abs(late[i]), scales.floor * peak):
            return False
        if wary and change > max(
            3 * abs(middle[i] - early[i]), _ROUNDING * peak, state.tolerance * abs(late[i]) / 10
        ):
            return False
        for block in range(1, state.blocks if peak > 0 else 1):
            before, after = (
                block_of(state, steady.vectors[1], block)[i],
                block_of(state, steady.vectors[2], block)[i],
            )
            if np.maximum(quad(0.0), abs(after - before) - 100 * tolerance * (peak + abs(after))).any():
                return False
    return True


def keep_equilibrium(steady: SteadyState, run: Run) -> None:
    """Keep the present state as the run's pre-equilibration."""
    state, stepper = steady.integration.state, steady.integration.stepper
    steady.point[:] = state.point
    steady.tangents[: state.blocks] = state.tangents[: state.blocks]
    steady.holding[:] = steady.integration.queue.holding
    steady.counts[:] = stepper.dips.counts
    for i in range(len(steady.peaks)):  # what happened on the way says little of the sizes to come
        steady.peaks[i] = max(abs(state.point[1 + i]), stepper.scales.floor * stepper.scales.peaks[i])
    steady.kept = run.equilibrium


def restore_equilibrium(steady: SteadyState) -> None:
    """Go back to the state that was kept."""
    state, stepper = steady.integration.state, steady.integration.stepper
    state.point[:] = steady.point
    state.tangents[: state.blocks] = steady.tangents[: state.blocks]
    steady.integration.queue.holding[:] = steady.holding
    stepper.dips.counts[:] = steady.counts
    stepper.scales.peaks[:] = steady.peaks
