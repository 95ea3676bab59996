"""Doses that are pending: boluses that wait for their lags, additional doses, and the ends of infusions.

A record's lag, amount and duration are found once, with their sensitivities, and serve all its doses.
"""

import math
from dataclasses import dataclass

import numpy as np

from lepisme.compiler.language import (
    KernelError,
    Matrix,
    QuadMatrix,
    Quads,
    QuadTensor,
    Vector,
    quad,
    zero_quads,
)
from lepisme.problem.doses import AMOUNT, INTERVAL, MODEL_DURATION, MODEL_RATE, RATE, ROUTE, STEADY
from lepisme.simulation.events.switches import Switches, begin_change, end_change
from lepisme.simulation.numerics.failures import BAD_DOSE, FULL, LONG_LAG, fail
from lepisme.simulation.numerics.formulas import linearise, tangent
from lepisme.simulation.state.state import State, blur

# The columns of `Pending.entries`. The next dose is the one that follows GIVEN others, and there are COUNT.
DUE, _FIRST, _INTERVAL, _GIVEN, _COUNT, _PLACE, _KIND = range(7)
_BOLUS, _START, _STOP = range(3)
# The parts of a dose. Its size is the amount of a bolus, or the rate of an infusion.
LAG, SIZE, DURATION = range(3)
_BRIEF = 1e-9  # of the span: the rounding of the time would spoil a shorter infusion, so it is a bolus


@dataclass
class Pending:
    """The first `waiting` rows are in use. Of those, the first `parked` are set aside for a while."""

    state: State
    switches: Switches
    entries: Matrix
    parts: QuadTensor  # entry, part, block. Block 0 has the value, and the others its sensitivities.
    clauses: QuadMatrix  # of one route, laid out in the same way
    dose: QuadMatrix  # the parts of the record that was last read
    waiting: int = 0
    parked: int = 0

    @classmethod
    def of(cls, switches: Switches, capacity: int) -> "Pending":
        """Room for so many, if the model takes doses."""
        state = switches.state
        count, blocks = capacity if len(state.equations.routes.places) else 0, len(state.tangents)
        parts = zero_quads(count, 3, blocks), zero_quads(4, blocks), zero_quads(3, blocks)
        return cls(state, switches, np.zeros((count, 7)), *parts)


def read_record(pending: Pending, record: Vector) -> None:
    """Find the parts of a record's dose, for the constants as they now are."""
    state, clauses, dose, route = pending.state, pending.clauses, pending.dose, int(record[ROUTE])
    formulas, rate = state.equations.routes.formulas, record[RATE]
    values = linearise(formulas, state.point)
    for clause in range(4):
        for block in range(state.blocks):
            row = 4 * route + clause
            clauses[clause, block] = (
                tangent(formulas, row, state.tangents[block]) if block else quad(values[row])
            )
    if rate != MODEL_RATE:
        clauses[3, : state.blocks] = 0
        clauses[3, 0] = max(rate, 0.0)
    for block in range(state.blocks):
        dose[LAG, block], dose[SIZE, block] = clauses[0, block], record[AMOUNT] * clauses[1, block]
    dose[DURATION, : state.blocks] = 0
    if record[STEADY] and record[INTERVAL] == 0:
        dose[SIZE, : state.blocks] = clauses[3, : state.blocks]
        _check(state, route, clauses[3, 0, 0], clauses[3, 0, 0] >= 0)
        return
    if rate == MODEL_DURATION:
        dose[DURATION, : state.blocks] = clauses[2, : state.blocks]
    elif rate != 0:
        _check(state, route, clauses[3, 0, 0], clauses[3, 0, 0] > 0)
        _divide(dose[SIZE], clauses[3], state.blocks, dose[DURATION])
    lag, duration = dose[LAG, 0, 0], dose[DURATION, 0, 0]
    _check(state, route, lag, lag >= 0)
    _check(state, route, duration, duration >= 0)
    if record[STEADY] and lag >= record[INTERVAL]:
        fail(state.failure, LONG_LAG, state.point[0], route, lag)
    if duration <= max(_BRIEF * state.span, 100 * blur(state, state.point[0])):
        dose[DURATION, 0] = 0
    elif rate == MODEL_DURATION:
        _divide(dose[SIZE], dose[DURATION], state.blocks, dose[SIZE])
    else:
        dose[SIZE, : state.blocks] = clauses[3, : state.blocks]


def _check(state: State, route: int, value: float, sound: bool) -> None:
    if not (sound and value < math.inf):
        fail(state.failure, BAD_DOSE, state.point[0], route, value)


def _divide(top: Quads, bottom: Quads, blocks: int, quotient: Quads) -> None:
    quotient[0] = top[0] / bottom[0]
    for block in range(1, blocks):
        quotient[block] = (top[block] - quotient[0] * bottom[block]) / bottom[0]


def add_doses(pending: Pending, record: Vector, time: float, count: float) -> None:
    """Queue so many doses of the record that was last read, the first at a time."""
    routes, infused = pending.state.equations.routes, pending.dose[DURATION, 0, 0] > 0
    place = routes.inflows[int(record[ROUTE])] if infused else routes.places[int(record[ROUTE])]
    if place:
        entry = _append(pending, pending.dose)
        entry[DUE] = entry[_FIRST] = time + pending.dose[LAG, 0, 0]
        entry[_INTERVAL], entry[_GIVEN], entry[_COUNT] = record[INTERVAL], 0, count
        entry[_PLACE], entry[_KIND] = place, _START if infused else _BOLUS


def _append(pending: Pending, parts: QuadMatrix) -> Vector:
    if pending.waiting == len(pending.entries):
        raise KernelError(FULL)
    pending.parts[pending.waiting] = parts
    pending.waiting += 1
    return pending.entries[pending.waiting - 1, :]


def next_dose(pending: Pending) -> float:
    """When the next one is due."""
    time = math.inf
    for index in range(pending.parked, pending.waiting):
        time = min(time, pending.entries[index, DUE])
    return time


def give_due(pending: Pending) -> None:
    """Give the doses that are due, and end the infusions that are."""
    state, index = pending.state, pending.parked
    while index < pending.waiting:
        entry, parts = pending.entries[index], pending.parts[index]
        if entry[DUE] > state.point[0] + blur(state, state.point[0]):
            index += 1
            continue
        place, kind = int(entry[_PLACE]), entry[_KIND]
        if kind == _START:
            stop, own = _append(pending, parts), pending.parts[pending.waiting - 1]
            stop[:] = entry
            stop[DUE], stop[_GIVEN], stop[_COUNT], stop[_KIND] = (
                state.point[0] + parts[DURATION, 0, 0],
                0,
                1,
                _STOP,
            )
            for block in range(state.blocks):
                own[LAG, block], own[SIZE, block] = (
                    parts[LAG, block] + parts[DURATION, block],
                    -parts[SIZE, block],
                )
        pending.switches.shift[:], pending.switches.order = parts[LAG], 1
        begin_change(pending.switches)
        add_to_state(state, place, parts[SIZE], 1.0)
        if kind == _STOP and _running(pending, place) == 1:  # so that no rounding error goes on flowing
            add_to_state(state, place, parts[SIZE], 0.0)
        end_change(pending.switches)
        entry[_GIVEN] += 1
        entry[DUE] = entry[_FIRST] + entry[_GIVEN] * entry[_INTERVAL]
        if entry[_GIVEN] >= entry[_COUNT]:
            pending.waiting -= 1
            entry[:], parts[:] = pending.entries[pending.waiting], pending.parts[pending.waiting]


def add_to_state(state: State, place: int, size: Quads, factor: float) -> None:
    """Add a multiple of a size to a state, with its sensitivities. A factor of 0 empties the state."""
    kept = float(factor != 0)
    state.point[place] = kept * state.point[place] + factor * size[0, 0]
    for block in range(1, state.blocks):
        state.tangents[block, place] = kept * state.tangents[block, place] + factor * size[block]


def _running(pending: Pending, place: int) -> int:
    count = 0
    for index in range(pending.parked, pending.waiting):
        count += pending.entries[index, _KIND] == _STOP and pending.entries[index, _PLACE] == place
    return count
