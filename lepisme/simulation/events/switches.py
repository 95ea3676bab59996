"""Changes at one instant: switches cross their levels, and the sensitivities jump.

Each change has a *shift*, the sensitivity of its time, by which the states' sensitivities jump (Galán,
Feehery and Barton 1999). Changes that coincide keep their own shifts.
"""

import math
from dataclasses import dataclass

import numpy as np

from lepisme.compiler.language import LANES, Indices, QuadMatrix, Quads, Vector, zero_quads
from lepisme.simulation.numerics.failures import CONTRADICTION, fail
from lepisme.simulation.numerics.formulas import evaluate, linearise, tangent
from lepisme.simulation.state.history import add_break, forget, seek, segment_bounds
from lepisme.simulation.state.state import State, complete, keep_as_first

SMOOTH = 4  # the order of a break that integrators step over unharmed
_JUMP = 1e-7  # the relative change that makes a break in a delayed formula
_NOISE = 1e-13  # relative, in what is computed from delayed or implicit values


@dataclass
class Switches:
    """A shift has a quad for each block but block 0, which is unused."""

    state: State
    modes: Vector  # in the point
    ways: Indices  # in which each watched value is about to cross: up (1), down (-1) or not at all
    values: Vector  # that are watched, as they were before the change
    conditions: Vector  # the same for the triggers
    delayed: Vector  # and for the delayed formulas
    shift: Quads  # of the change that is being made
    shifts: QuadMatrix  # of each watched value's last change
    causes: QuadMatrix  # and of each trigger's
    jumps: QuadMatrix  # and of each delayed formula's, if it has `jumped` at this instant
    jumped: Indices
    order: int = SMOOTH  # of the break that this instant makes in the other delayed formulas
    disturbed: bool = True  # whether anything has changed since the stepper began

    @classmethod
    def of(cls, state: State) -> "Switches":
        """Room for a model's switches."""
        equations, blocks = state.equations, len(state.tangents)
        counts = len(equations.timed), len(equations.events.conditional), len(state.histories)
        values, conditions, delayed = map(np.zeros, counts)
        shifts, causes, jumps = (zero_quads(count, blocks) for count in counts)
        modes = state.point[equations.first_mode : equations.first_piece]
        ways, jumped = np.zeros(counts[0], np.int64), np.zeros(counts[2], np.int64)
        return cls(
            state, modes, ways, values, conditions, delayed, zero_quads(blocks), shifts, causes, jumps, jumped
        )


def on_level(switches: Switches, index: int) -> bool:
    """Whether a switch stands exactly on one of its levels."""
    return bool(switches.modes[index] == np.floor(switches.modes[index]))


def levels(switches: Switches, index: int) -> tuple[float, float]:
    """Between which a watched value must stay."""
    if index >= len(switches.modes):
        return segment_bounds(switches.state.histories[index - len(switches.modes)])
    mode, rounds = switches.modes[index], switches.state.equations.rounds[index]
    return np.floor(mode) if rounds or mode >= 0 else -math.inf, np.ceil(
        mode
    ) if rounds or mode <= 0 else math.inf


def pace_of(switches: Switches, index: int) -> float:
    """The rate of a watched value, once these have been linearised."""
    return float(tangent(switches.state.equations.watched, index, switches.state.tangents[0])[0])


def start_switches(switches: Switches) -> None:
    """Find the first modes."""
    state = switches.state
    for history in state.histories:
        forget(history)
    switches.modes[:] = 0
    switches.ways[:] = 0
    switches.shift[:] = 0
    switches.causes[:] = 0
    switches.jumps[:] = 0
    switches.jumped[:] = 1
    switches.order, switches.disturbed = 1, True
    _refresh(switches, True)
    if state.blocks == 1:
        return
    # A flow whose unknown time is the start gets the sensitivity of one that begins just after it.
    for index in range(len(switches.modes)):
        if on_level(switches, index) and state.equations.timed[index]:
            linearise(state.equations.watched, state.point)
            pace = pace_of(switches, index)
            if abs(pace) > 0:
                switches.ways[index] = 1 if pace > 0 else -1
                switches.modes[index] -= switches.ways[index] / 2
                complete(state)
                cross(switches)


def cross(switches: Switches) -> None:
    """Move the watched values that have a way onto their levels, or off them."""
    state, ways, count, first = switches.state, switches.ways, len(switches.modes), len(switches.ways)
    for index in range(len(ways)):
        if ways[index]:
            if first == len(ways):
                first = index
                linearise(state.equations.watched, state.point)
            _find_shift(switches, index)
    for leader in range(first, len(ways)):
        if not ways[leader]:
            continue
        # Without sensitivities the changes are made together, and so are those that share a shift.
        switches.shift[:] = switches.shifts[leader]
        begin_change(switches)
        for index in range(leader, len(ways)):
            if ways[index] and _shares_shift(switches, index):
                if index >= count:
                    state.histories[index - count].segment += ways[index]
                elif math.isfinite(switches.modes[index] + switches.values[index]):
                    switches.modes[index] += ways[index] / 2
                else:  # it has become undefined, or defined again: have its mode found anew
                    switches.values[index] = 0.0 if math.isnan(switches.values[index]) else math.nan
                ways[index] = 0
        ways[leader] = 0
        end_change(switches)


def _find_shift(switches: Switches, index: int) -> None:
    """A switch that leaves its level keeps the shift with which it came."""
    state, shift, count = switches.state, switches.shifts[index], len(switches.modes)
    if index < count:
        switches.order = 1
        if on_level(switches, index):
            return
        shift[:] = 0
    else:
        history = state.histories[index - count]
        passed = history.segment - (switches.ways[index] < 0)
        switches.order = min(switches.order, history.break_orders[passed] + 1)
        shift[:] = history.break_shifts[passed]
    pace = pace_of(switches, index)
    for block in range(1, state.blocks):
        shift[block] = (shift[block] - tangent(state.equations.watched, index, state.tangents[block])) / pace
        for lane in range(LANES):
            if not math.isfinite(shift[block, lane]):
                shift[block, lane] = 0


def _shares_shift(switches: Switches, index: int) -> bool:
    for block in range(1, switches.state.blocks):
        if (switches.shifts[index, block] - switches.shift[block]).any():
            return False
    return True


def begin_change(switches: Switches) -> None:
    """Until `end_change`, the sensitivities are those of the states at the moving time of the change."""
    state, equations = switches.state, switches.state.equations
    switches.values[:] = evaluate(equations.watched, state.point)
    switches.conditions[:] = evaluate(equations.events.triggers, state.point)
    switches.delayed[:] = evaluate(equations.delayed, state.point)
    switches.disturbed = True
    _drift(switches, 1.0)


def end_change(switches: Switches) -> None:
    """Draw the consequences of new values in the point."""
    state, equations = switches.state, switches.state.equations
    _refresh(switches, False)
    if _drift(switches, -1.0):
        complete(state)
    conditions = evaluate(equations.events.triggers, state.point)
    for index in range(len(conditions)):
        if conditions[index] != switches.conditions[index]:
            switches.causes[index] = switches.shift
    delayed = evaluate(equations.delayed, state.point)
    for index in range(len(delayed)):
        if abs(delayed[index] - switches.delayed[index]) > _JUMP * abs(switches.delayed[index]):
            switches.jumped[index] = 1
            switches.jumps[index] = switches.shift


def _drift(switches: Switches, sign: float) -> bool:
    """Add to the sensitivities what the states change by during the shift, and say whether there is one."""
    state, moves = switches.state, False
    for block in range(1, state.blocks):
        if switches.shift[block].any():
            moves = True
            for place in range(1, 1 + state.equations.states):
                state.tangents[block, place] += sign * state.tangents[0, place] * switches.shift[block]
    return moves


def _refresh(switches: Switches, first: bool) -> None:
    """Give new modes to the switches whose values have jumped. One switch may feed another."""
    state, count, culprit = switches.state, len(switches.modes), 0
    noise = 0.0 if state.equations.explicit else _NOISE
    for round_ in range(2 * len(switches.values) + 2):
        if first:
            keep_as_first(state)
        complete(state)
        values, culprit = evaluate(state.equations.watched, state.point), -1
        for index in range(len(values) - 1, -1, -1):
            new, old = values[index], switches.values[index]
            same = new == old or abs(new - old) < noise * abs(new) or (math.isnan(new) and math.isnan(old))
            if same and not (first and round_ == 0):
                continue
            if index >= count:
                seek(state.histories[index - count], new)
            elif state.equations.rounds[index] or math.isnan(new):
                switches.modes[index] = (np.floor(new) + np.ceil(new)) / 2
            else:
                switches.modes[index] = (int(new > 0) - int(new < 0)) / 2
            switches.shifts[index] = switches.shift
            switches.values[index], switches.ways[index], culprit = new, 0, index
        if culprit < 0:
            if first:
                keep_as_first(state)
            return
    fail(state.failure, CONTRADICTION, state.point[0], culprit, 0)


def mark_breaks(switches: Switches) -> None:
    """End an instant: note in the histories what has happened at it."""
    state = switches.state
    switches.shift[:] = 0
    for index in range(len(state.histories)):
        if switches.jumped[index]:
            add_break(state.histories[index], state.point[0], switches.jumps[index], 0)
        elif switches.order < SMOOTH:
            add_break(state.histories[index], state.point[0], switches.shift, switches.order)
    switches.jumped[:] = 0
    switches.order = SMOOTH
