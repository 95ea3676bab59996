"""Events are triggered, wait for their delays, and are executed.

The order is that of SBML Level 3 Version 2, section 4.12.7. An event that is triggered by a time alone is on
a sorted schedule, so a series of doses costs in proportion to its length.
"""

import math
from dataclasses import dataclass

import numpy as np

from lepisme.compiler.language import Indices, KernelError, QuadMatrix, QuadTensor, Vector, zero_quads
from lepisme.simulation.events.switches import (
    Switches,
    begin_change,
    cross,
    end_change,
    mark_breaks,
    on_level,
    pace_of,
)
from lepisme.simulation.numerics.failures import CASCADE, FULL, NEGATIVE_DELAY, fail
from lepisme.simulation.numerics.formulas import Formulas, evaluate, linearise, tangent
from lepisme.simulation.state.state import State, blur

_CASCADE = 2000  # executions at one instant, beyond one for each event
_MULTIPLIER, _MODULUS = (
    48271,
    2**31 - 1,
)  # of the random numbers that break ties (Park, Miller and Stockmeyer 1993)


@dataclass
class EventQueue:
    """The first `waiting` entries of `events`, `times`, `rounds` and `results` are the pending events."""

    state: State
    switches: Switches
    holding: Indices  # whether each event's trigger was true when last seen
    schedule: Indices  # the rows of the moments, earliest first
    events: Indices
    times: Vector
    rounds: Indices  # of triggering, in which each was triggered
    results: QuadTensor  # entry, row, block: its shift, and then its new values with their sensitivities
    waiting: int = 0
    passed: int = 0  # of the schedule
    round: int = 0
    executed: int = 0  # at this instant
    random: int = 1

    @classmethod
    def of(cls, switches: Switches, capacity: int) -> "EventQueue":
        """Room for so many pending events."""
        state = switches.state
        events = state.equations.events
        holding, schedule, pending, rounds = (
            np.zeros(count, np.int64)
            for count in (len(events.action_of), len(events.scheduled), capacity, capacity)
        )
        rows = max((2 + len(action.targets) for action in events.actions), default=0)
        results = zero_quads(capacity, rows, len(state.tangents))
        return cls(state, switches, holding, schedule, pending, np.zeros(capacity), rounds, results)


def plan_schedule(queue: EventQueue) -> None:
    """Sort the scheduled events by Shell's method, for the constants as they now are."""
    state, schedule = queue.state, queue.schedule
    moments, now = linearise(state.equations.events.moments, state.point), state.point[0]
    for row in range(len(schedule)):
        schedule[row] = row
        if math.isnan(moments[row]):
            moments[row] = math.inf
        if moments[row] > now + blur(state, now):
            _release(queue, state.equations.events.scheduled[row])
    gap = len(schedule)
    while gap > 1:
        gap = (gap + 2) // 3
        for last in range(gap, len(schedule)):
            row, place = schedule[last], last
            while place >= gap and moments[schedule[place - gap]] > moments[row]:
                schedule[place], place = schedule[place - gap], place - gap
            schedule[place] = row
    queue.passed = 0


def next_due(queue: EventQueue) -> float:
    """When the next scheduled event is triggered, or the next pending one executed."""
    time = math.inf
    if queue.passed < len(queue.schedule):
        time = queue.state.equations.events.moments.values[queue.schedule[queue.passed]]
    for pending in queue.times[: queue.waiting]:
        time = min(time, pending)
    return time


def execute(queue: EventQueue) -> None:
    """Execute the events that are due, and those that they set off."""
    state, switches, events = queue.state, queue.switches, queue.state.equations.events
    while len(queue.holding):
        _trigger(queue)
        entry = _first_due(queue)
        if entry < 0:
            return
        event, results = queue.events[entry], queue.results[entry]
        queue.executed, switches.order = queue.executed + 1, 1
        if queue.executed > _CASCADE + len(queue.holding):
            fail(state.failure, CASCADE, state.point[0], event, 0)
        action = events.actions[events.action_of[event]]
        if not events.values_at_trigger[event]:
            _compute(state, action.formulas, results)
        switches.shift[:] = results[0]
        begin_change(switches)
        for row in range(len(action.targets)):
            state.point[action.targets[row]] = results[1 + row, 0, 0]
            for block in range(1, state.blocks):
                state.tangents[block, action.targets[row]] = results[1 + row, block]
        _remove(queue, entry)
        end_change(switches)


def leave_instant(queue: EventQueue) -> None:
    """Pass from the instant itself, where `t > 1` is still false at 1, to just after it."""
    switches = queue.switches
    for _ in range(2 * len(switches.modes)):
        linearised, leaving = False, False
        for index in range(len(switches.modes)):
            if on_level(switches, index):
                if not linearised:
                    linearise(queue.state.equations.watched, queue.state.point)
                pace, linearised = pace_of(switches, index), True
                switches.ways[index] = int(pace > 0) - int(pace < 0)
                leaving = leaving or abs(pace) > 0
        if not leaving:
            break
        cross(switches)
        execute(queue)
    mark_breaks(switches)
    queue.executed = 0


def _compute(state: State, formulas: Formulas, results: QuadMatrix) -> None:
    """Values at a moving time, whose shift is the first of the results, and their sensitivities."""
    values = linearise(formulas, state.point)
    for row in range(len(values)):
        results[1 + row, 0] = values[row]
        for block in range(1, state.blocks):
            results[1 + row, block] = tangent(formulas, row, state.tangents[block])
            if results[0, block].any():
                results[1 + row, block] += tangent(formulas, row, state.tangents[0]) * results[0, block]


def _trigger(queue: EventQueue) -> None:
    """Queue the events whose triggers have turned true."""
    state, events, shift = queue.state, queue.state.equations.events, queue.switches.shift
    conditions, now = evaluate(events.triggers, state.point), state.point[0]
    queue.round += 1
    for row in range(len(conditions)):
        if conditions[row] == 0:
            _release(queue, events.conditional[row])
        elif not queue.holding[events.conditional[row]]:
            shift[:] = queue.switches.causes[row]
            _add(queue, events.conditional[row])
    while queue.passed < len(queue.schedule):
        row = queue.schedule[queue.passed]
        if events.moments.values[row] > now + blur(state, now):
            return
        queue.passed += 1
        if not queue.holding[events.scheduled[row]]:
            shift[:] = 0
            if events.moments.values[row] >= now - blur(state, now):  # an overdue event does not move
                for block in range(1, state.blocks):
                    shift[block] = tangent(events.moments, row, state.tangents[block])
            _add(queue, events.scheduled[row])


def _add(queue: EventQueue, event: int) -> None:
    state, events, entry = queue.state, queue.state.equations.events, queue.waiting
    if entry == len(queue.events):
        raise KernelError(FULL)
    action, results = events.actions[events.action_of[event]], queue.results[entry]
    results[0] = queue.switches.shift
    _compute(state, action.formulas, results)
    delay = results[1 + len(action.targets)]
    if not delay[0, 0] >= 0:
        fail(state.failure, NEGATIVE_DELAY, state.point[0], event, delay[0, 0])
    for block in range(1, state.blocks):
        results[0, block] += delay[block]
    queue.events[entry], queue.times[entry], queue.rounds[entry] = (
        event,
        state.point[0] + delay[0, 0],
        queue.round,
    )
    queue.waiting, queue.holding[event] = entry + 1, 1


def _release(queue: EventQueue, event: int) -> None:
    """Note that a trigger is false."""
    if queue.holding[event] and not queue.state.equations.events.persistent[event]:
        for entry in range(queue.waiting - 1, -1, -1):
            if queue.events[entry] == event:
                _remove(queue, entry)
    queue.holding[event] = 0


def _remove(queue: EventQueue, entry: int) -> None:
    last = queue.waiting = queue.waiting - 1
    queue.events[entry], queue.times[entry] = queue.events[last], queue.times[last]
    queue.rounds[entry] = queue.rounds[last]
    queue.results[entry] = queue.results[last]


def _first_due(queue: EventQueue) -> int:
    """The entry of highest priority, at random among equals. Those with none follow in order. Or -1."""
    state, events = queue.state, queue.state.equations.events
    now, best, ties, highest = state.point[0] + blur(state, state.point[0]), -1, 0, -math.inf
    for entry in range(queue.waiting):
        if queue.times[entry] > now:
            continue
        row = events.priority_of[queue.events[entry]]
        if row >= 0:
            if ties == 0:
                evaluate(events.priorities, state.point)
            if ties == 0 or events.priorities.values[row] > highest:
                best, ties, highest = entry, 1, events.priorities.values[row]
            elif events.priorities.values[row] == highest:
                ties, queue.random = ties + 1, queue.random * _MULTIPLIER % _MODULUS
                best = entry if queue.random * ties < _MODULUS else best
        elif ties == 0 and (best < 0 or _rank(queue, entry) < _rank(queue, best)):
            best = entry
    return best


def _rank(queue: EventQueue, entry: int) -> int:
    return int(queue.rounds[entry] * len(queue.holding) + queue.events[entry])
