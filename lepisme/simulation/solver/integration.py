"""A run between two times: smooth stretches, with an instant between each and the next."""

import math
from dataclasses import dataclass

import numpy as np

from lepisme.compiler.language import Indices, Matrix, QuadMatrix, Vector, zero_quads
from lepisme.problem.doses import ADDITIONAL, RESET, ROUTE, STEADY, TIME, WRITTEN
from lepisme.simulation.events.doses import Pending, add_doses, give_due, next_dose, read_record
from lepisme.simulation.events.pulses import Pulses, next_turn
from lepisme.simulation.events.queue import EventQueue, execute, leave_instant, next_due, plan_schedule
from lepisme.simulation.events.root_finding import (
    RootFinder,
    is_sampling,
    plan_crossings,
    scan,
    take_foreseen,
)
from lepisme.simulation.events.switches import (
    SMOOTH,
    Switches,
    begin_change,
    cross,
    end_change,
    start_switches,
)
from lepisme.simulation.integrators.stepper import (
    EXPONENTIAL,
    Stepper,
    allow_steps,
    begin_stretch,
    go_to,
    poll,
    spend,
    take_step,
)
from lepisme.simulation.numerics.failures import CHATTER, GIVEN_UP, fail
from lepisme.simulation.numerics.formulas import evaluate, linearise, tangent
from lepisme.simulation.numerics.newton import guess_implicit
from lepisme.simulation.solver.plan import Run
from lepisme.simulation.solver.sensitivities import Directions, load_entries, write_gradient
from lepisme.simulation.state.state import State, blur, complete, keep_as_first, resolve

_CHATTER = 4  # crossings of one free switch with next to no time between them
_HURRIED = 200  # the same for any other instants
_CROWD = 15_000  # instants in a 64th of the span, beyond those of the inputs and the schedule
_STEPS_TO_RESTART = 100  # that an instant which was foreseen adds to the cap


@dataclass
class Integration:
    """Where a run stands."""

    state: State
    stepper: Stepper
    switches: Switches
    queue: EventQueue
    pending: Pending
    finder: RootFinder
    pulses: Pulses
    directions: Directions
    hurried: Indices  # crossings of each watched value, and last other instants, since time last passed
    changed: QuadMatrix  # block, row of the changes: the values that a period gives, and their tangents
    done: int = 0  # of the outputs
    piece: int = 0  # the next, of the inputs
    period: int = 0  # the next
    record: int = 0  # the next, of the doses
    halted: bool = False  # at a record of a dose at steady state, which the caller must see to
    crowd: int = 0
    milestone: float = 0.0
    crossings: int = 0  # of free switches
    most_crossings: float = 0.0

    @classmethod
    def of(cls, stepper: Stepper, unknowns: int, capacity: int) -> "Integration":
        """With room for so many pending events."""
        state = stepper.state
        switches, equations = Switches.of(state), state.equations
        queues = EventQueue.of(switches, capacity), Pending.of(switches, capacity)
        parts = *queues, RootFinder.of(switches, stepper), Pulses.of(stepper)
        hurried = np.zeros(len(equations.timed) + 1, np.int64)
        changed = zero_quads(len(state.tangents), len(equations.changes.values))
        return cls(state, stepper, switches, *parts, Directions.of(state, unknowns), hurried, changed)


def begin(integration: Integration, run: Run, time: float, span: float) -> None:
    """Start the clock with the values in the point, and execute the events of the start."""
    state, queue = integration.state, integration.queue
    state.point[0] = state.start = time
    state.span = span
    integration.piece, integration.crowd, integration.milestone = 0, 0, time
    integration.hurried[:] = 0
    integration.finder.peaks[:] = 0
    queue.waiting, queue.round, queue.executed, queue.random = 0, 0, 0, 1
    allow_steps(integration.stepper)
    _next_piece(integration, run)
    guess_implicit(state.equations.implicit, state.point)
    keep_as_first(state)
    start_switches(integration.switches)
    plan_schedule(queue)
    integration.record = integration.pending.waiting = integration.pending.parked = 0
    execute(queue)
    take_records(integration, run)


def take_records(integration: Integration, run: Run) -> None:
    """Act on the dose records of the present time, up to any at steady state, and give what is due."""
    state, pending = integration.state, integration.pending
    integration.halted, now = False, state.point[0] + blur(state, state.point[0])
    while integration.record < len(run.doses) and run.doses[integration.record, TIME] <= now:
        record = run.doses[integration.record]
        if record[STEADY]:
            integration.halted = True
            break
        if record[ROUTE] == RESET:
            integration.switches.shift[:] = 0
            begin_change(integration.switches)
            load_entries(
                integration.directions, run, state.equations.first_mode - state.equations.first_constant
            )
            end_change(integration.switches)
            integration.stepper.dips.counts[:] = 0
            pending.waiting = 0
        else:
            read_record(pending, record)
            add_doses(pending, record, record[WRITTEN], 1 + record[ADDITIONAL])
        integration.record += 1
    give_due(pending)
    execute(integration.queue)


def _next_piece(integration: Integration, run: Run) -> None:
    equations = integration.state.equations
    integration.state.point[equations.first_piece : equations.first_offset] = run.pieces[integration.piece]
    integration.piece += 1


def change_period(integration: Integration, run: Run) -> None:
    """Give the next period's values to constants and states. All are computed before any is given."""
    state, equations, changed = integration.state, integration.state.equations, integration.changed
    values = linearise(equations.changes, state.point)
    first, last = run.change_starts[integration.period], run.change_starts[integration.period + 1]
    for row in range(len(values)):
        for block in range(1, state.blocks):
            changed[block, row] = tangent(equations.changes, row, state.tangents[block])
    for change in range(first, last):
        place, row = run.changes[change, 0], run.changes[change, 1]
        state.point[place] = values[row] if row >= 0 else run.numbers[change]
        for block in range(1, state.blocks):
            state.tangents[block, place] = 0
            if row >= 0:
                state.tangents[block, place] = changed[block, row]
        if place <= equations.states:
            integration.stepper.dips.counts[place - 1] = 0
    values = linearise(equations.derived, state.point)
    for row in range(len(values)):
        state.point[equations.derived_places[row]] = values[row]
        for block in range(1, state.blocks):
            state.tangents[block, equations.derived_places[row]] = tangent(
                equations.derived, row, state.tangents[block]
            )
    integration.period += 1


def write_outputs(
    integration: Integration, run: Run, until: float, results: Vector, jacobian: Matrix
) -> None:
    """Take the present state for the outputs up to a time."""
    state, observed = integration.state, integration.state.equations.observed
    if integration.done == len(run.times) or run.times[integration.done] > until:
        return
    values = linearise(observed, state.point) if len(jacobian) else evaluate(observed, state.point)
    while integration.done < len(run.times) and run.times[integration.done] <= until:
        output = run.outputs[integration.done]
        for k in range(output[1]):
            results[output[2] + k] = values[output[0] + k]
            if len(jacobian):
                write_gradient(integration.directions, run, output[0] + k, jacobian[output[2] + k])
        integration.done += 1
    poll(integration.stepper, 1)


def integrate(integration: Integration, run: Run, last: float, results: Vector, jacobian: Matrix) -> None:
    """Go on up to a time and through all that happens at it, unless the run is `halted` before."""
    state, switches, queue = integration.state, integration.switches, integration.queue
    latest = last + blur(state, last) / 2 if len(integration.finder.free) else last  # to see a crossing at it
    while not integration.halted:
        start = state.point[0]
        write_outputs(integration, run, start + blur(state, start), results, jacobian)
        if start + blur(state, start) >= last:
            return
        leave_instant(queue)
        corner = run.pieces[integration.piece, 0] if integration.piece < len(run.pieces) else math.inf
        period = (
            run.period_starts[integration.period] if integration.period < len(run.period_starts) else math.inf
        )
        record = run.doses[integration.record, TIME] if integration.record < len(run.doses) else math.inf
        dose = min(record, next_dose(integration.pending))
        end = min(plan_crossings(integration.finder), next_due(queue), corner, period, dose, latest)
        crossed, turned = False, False
        if end > start:
            stop = (
                next_turn(integration.pulses, end, switches.disturbed)
                if len(integration.pulses.signs)
                else end
            )
            if switches.disturbed or integration.stepper.method <= EXPONENTIAL:
                begin_stretch(integration.stepper, end, is_sampling(integration.finder))
                switches.disturbed = False
            crossed = _advance(integration, run, stop, results, jacobian)
            turned = stop < end and not crossed
        take_foreseen(integration.finder)
        if turned:  # a delay must stop too, when it brings the turn back
            switches.order = SMOOTH - 1
            spend(integration.stepper, 1, state.point[0])
        else:
            _count_instant(integration, run, start, crossed)
        now = state.point[0] + blur(state, state.point[0])
        if period <= now or corner <= now:  # these come before any event that is due at the same time
            switches.shift[:] = 0
            switches.order = 1
            begin_change(switches)
            if period <= now:
                change_period(integration, run)
                plan_schedule(queue)
            else:
                _next_piece(integration, run)
            end_change(switches)
        cross(switches)
        execute(queue)
        if dose <= now:
            take_records(integration, run)
            integration.crowd, integration.hurried[len(switches.ways)] = 0, 0  # these were foreseen


def _advance(integration: Integration, run: Run, end: float, results: Vector, jacobian: Matrix) -> bool:
    """Integrate up to `end`, writing outputs on the way, and say whether a crossing came first."""
    state, stepper, time, crossed = integration.state, integration.stepper, integration.state.point[0], False
    while time < end and not crossed:
        start, time = time, take_step(stepper, end)
        if is_sampling(integration.finder):  # first, since it records the past that a short lag needs
            time, crossed = scan(integration.finder, start, time)
        due = time - blur(state, time) if crossed or time >= end else min(time, end - blur(state, end))
        while integration.done < len(run.times) and run.times[integration.done] <= due:
            go_to(stepper, run.times[integration.done], state.blocks)
            if len(state.histories) and state.equations.explicit:
                resolve(state, 1, state.blocks)
            write_outputs(integration, run, run.times[integration.done], results, jacobian)
    go_to(stepper, time, state.blocks)
    complete(state)
    return crossed


def _count_instant(integration: Integration, run: Run, start: float, crossed: bool) -> None:
    """End a solve whose instants come too thick. The stretch before this one began at `start`."""
    state, ways, hurried = integration.state, integration.switches.ways, integration.hurried
    now, culprit = state.point[0], -1
    integration.crossings += crossed
    if integration.crossings > integration.most_crossings:
        fail(state.failure, GIVEN_UP, now, 0, 0)
    spend(integration.stepper, 1, now)
    integration.stepper.left += 0 if crossed else _STEPS_TO_RESTART
    if now - start > 1e-9 * (start - state.start) + 1e-14 * state.span:
        hurried[:] = 0
    for index in range(len(ways)):
        if ways[index]:
            culprit, hurried[index] = index, hurried[index] + 1
            if hurried[index] > (_HURRIED if state.equations.timed[index] else _CHATTER):
                fail(state.failure, CHATTER, now, index, 0)
    hurried[len(ways)] += culprit < 0
    if now >= integration.milestone:
        integration.crowd, integration.milestone = 0, now + state.span / 64
    integration.crowd += 1
    crowd = _CROWD + len(run.pieces) + 4 * len(integration.queue.holding)
    if hurried[len(ways)] > _HURRIED or integration.crowd > crowd:
        fail(state.failure, CHATTER, now, culprit, 0)
