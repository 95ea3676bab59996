"""The steady state of a dose that has been repeated for ever.

It is a fixed point of the *cycle*, which gives the dose and integrates over one interval. Newton's method
finds it, so a drug that takes thousands of doses to build up costs no more than another. The cycle's Jacobian
comes from differences, and the same steps correct the sensitivities. Where the state is still moving away, as
a population does that starts small, further cycles take the place of a step.
"""

import math
from dataclasses import dataclass

import numpy as np

from lepisme.compiler.language import (
    LANES,
    Indices,
    Matrix,
    QuadMatrix,
    Quads,
    Vector,
    lanes,
    quad,
    zero_quads,
)
from lepisme.problem.doses import ADDITIONAL, ADDS, INTERVAL, ROUTE, STEADY, WRITTEN
from lepisme.simulation.events.doses import (
    DUE,
    DURATION,
    LAG,
    SIZE,
    add_doses,
    add_to_state,
    give_due,
    read_record,
)
from lepisme.simulation.events.switches import begin_change, end_change
from lepisme.simulation.integrators.stepper import allow_steps
from lepisme.simulation.numerics.dense import Dense, factorise_dense, solve_dense
from lepisme.simulation.numerics.failures import NOT_PERIODIC, fail
from lepisme.simulation.solver.integration import Integration, integrate, take_records
from lepisme.simulation.solver.plan import Run
from lepisme.simulation.state.state import block_of, move, read_vector, vector_length

_BEFORE, _AFTER, _TRIED, _MOVED, _SAVED = range(5)  # the vectors
_MOST_CYCLES = 2000  # that are taken one after another, in all
_MOST_STEPS = 40
# The cycles that a step looks ahead, at first and at most, and the factor between. A conserved total makes
# the Jacobian singular, and a long look would magnify its rounding.
_NEAREST, _FURTHEST, _FURTHER = 1e3, 1e7, 30.0
_NUDGE = 1e-3  # of a state, for the differences: with less, their rounding would move a conserved total
_LOWEST = 1e-3  # of a positive state: a step takes it no lower
_CONTRACTION = 0.1  # of a step against the one before, or else the Jacobian is found again


@dataclass
class PeriodicState:
    """The memory of the search, which a model without doses does not need."""

    integration: Integration
    vectors: QuadMatrix
    dense: Dense
    sides: Quads
    sizes: Vector  # the largest that each state has been
    inflows: Indices  # for each state, whether it is a rate of infusion, which the doses alone determine
    time: float = 0.0
    interval: float = 0.0
    cycles: int = 0
    horizon: float = 0.0

    @classmethod
    def of(cls, integration: Integration) -> "PeriodicState":
        """Room for all the blocks of a state."""
        equations = integration.state.equations
        count = equations.states if len(equations.routes.places) else 0
        vectors = zero_quads(5, len(integration.stepper.vector) if count else 0)
        inflows = np.isin(np.arange(1, count + 1), equations.routes.inflows).astype(np.int64)
        return cls(integration, vectors, Dense.of(count), zero_quads(count), np.zeros(count), inflows)


def dose_at_steady_state(periodic: PeriodicState, run: Run, results: Vector, jacobian: Matrix) -> None:
    """Act on the record at which a run has halted, and then on those that follow it at that time."""
    integration, vectors = periodic.integration, periodic.vectors
    state, pending, record = integration.state, integration.pending, run.doses[integration.record]
    done, period, following, span = integration.done, integration.period, integration.record + 1, state.span
    integration.done, integration.period, integration.record = (
        len(run.times),
        len(run.period_starts),
        len(run.doses),
    )
    integration.halted, periodic.time, periodic.cycles = False, state.point[0], 0
    periodic.interval = record[INTERVAL] if record[INTERVAL] > 0 else span if span > 0 else 1.0
    state.span = max(span, periodic.interval)
    pending.waiting = pending.parked = pending.waiting if record[STEADY] == ADDS else 0
    read_vector(state, vectors[_SAVED])
    read_record(pending, record)
    inflow = state.equations.routes.inflows[int(record[ROUTE])] if record[INTERVAL] == 0 else 0
    for i in range(len(periodic.sizes)):
        periodic.sizes[i] = 0
        if periodic.inflows[i]:
            add_to_state(state, 1 + i, pending.dose[SIZE], 0.0)
        if 1 + i == inflow:
            add_to_state(state, inflow, pending.dose[SIZE], 1.0)
    read_vector(state, vectors[_BEFORE])
    _find(periodic, run, record, results, jacobian)
    for i in range(vector_length(state, state.blocks) if record[STEADY] == ADDS else 0):
        vectors[_BEFORE, i] += vectors[_SAVED, i]
    _start_from(periodic, vectors[_BEFORE])
    if inflow:
        add_to_state(state, inflow, pending.dose[SIZE], -1.0 if record[STEADY] == ADDS else 0.0)
        read_vector(state, vectors[_BEFORE])
        _start_from(periodic, vectors[_BEFORE])
    if record[INTERVAL] > 0:
        add_doses(pending, record, record[WRITTEN], 1 + record[ADDITIONAL])
    integration.done, integration.period, integration.record, pending.parked = done, period, following, 0
    state.span = span if span > 0 else state.span
    take_records(integration, run)


def _find(periodic: PeriodicState, run: Run, record: Vector, results: Vector, jacobian: Matrix) -> None:
    """Leave the state that precedes a dose in the vector `_BEFORE`, and the earlier doses pending."""
    state, dose, vectors = periodic.integration.state, periodic.integration.pending.dose, periodic.vectors
    overlap = (dose[LAG, 0, 0] + dose[DURATION, 0, 0]) / periodic.interval if record[INTERVAL] > 0 else 0.0
    plain, fresh, last = int(min(overlap, _MOST_CYCLES)) + 2, True, math.inf
    periodic.horizon = _NEAREST
    for _ in range(_MOST_STEPS):
        if periodic.cycles + plain > _MOST_CYCLES:
            break
        for cycle in range(plain + 1):
            if cycle:
                vectors[_BEFORE] = vectors[_AFTER]
            _cycle(periodic, run, record, _BEFORE, _AFTER, results, jacobian)
        periodic.cycles += plain
        if fresh and not _linearise(periodic, run, record, results, jacobian):
            plain = 2 * plain + 1
            continue
        change = _distance(periodic, vectors[_BEFORE], vectors[_AFTER])
        _step(periodic)
        step, wanted = _distance(periodic, vectors[_BEFORE], vectors[_MOVED]), max(state.tolerance, 1e-11)
        vectors[_BEFORE] = vectors[_MOVED]
        # A step magnifies the errors of integration, so it may never get as small as the change does.
        if step <= 10 * wanted or (
            change <= wanted and step <= math.sqrt(wanted) and step > _CONTRACTION * last
        ):
            return
        plain, fresh, last = 0, step > _CONTRACTION * last, step
        periodic.horizon = min(periodic.horizon * (_FURTHER if fresh else 1.0), _FURTHEST)
    fail(state.failure, NOT_PERIODIC, periodic.time, int(record[ROUTE]), 0)


def _start_from(periodic: PeriodicState, vector: Quads) -> None:
    integration = periodic.integration
    integration.switches.shift[:] = 0
    begin_change(integration.switches)
    move(integration.state, periodic.time, vector, integration.state.blocks)
    end_change(integration.switches)
    integration.stepper.explicit.step = 0.0  # so that the cycle is a function of its start alone
    integration.stepper.dips.counts[:] = 0
    integration.milestone = periodic.time
    allow_steps(integration.stepper)


def _cycle(
    periodic: PeriodicState, run: Run, record: Vector, start: int, end: int, results: Vector, jacobian: Matrix
) -> None:
    """From one of the vectors to another."""
    integration, pending = periodic.integration, periodic.integration.pending
    _start_from(periodic, periodic.vectors[start])
    if record[INTERVAL] > 0:
        add_doses(pending, record, periodic.time, 1.0)
        give_due(pending)
    integrate(integration, run, periodic.time + periodic.interval, results, jacobian)
    read_vector(integration.state, periodic.vectors[end])
    for index in range(pending.parked, pending.waiting):
        pending.entries[index, DUE] -= periodic.interval
    for i in range(len(periodic.sizes)):
        reached = max(abs(integration.state.point[1 + i]), integration.stepper.scales.peaks[i])
        periodic.sizes[i] = max(periodic.sizes[i], reached)


def _scale(periodic: PeriodicState, index: int) -> float:
    floor = periodic.integration.stepper.scales.floor * periodic.sizes[index]
    return float(abs(lanes(periodic.vectors[_BEFORE])[index]) + floor)


def _linearise(periodic: PeriodicState, run: Run, record: Vector, results: Vector, jacobian: Matrix) -> bool:
    """Factorise the matrix of a step, and say whether the cycle draws the states together."""
    vectors, matrix, count = periodic.vectors, periodic.dense.matrix, len(periodic.sizes)
    tried, moved, after = lanes(vectors[_TRIED]), lanes(vectors[_MOVED]), lanes(vectors[_AFTER])
    share, stable = max(math.sqrt(periodic.integration.state.tolerance), _NUDGE), True
    for j in range(count):
        nudge = 0.0 if periodic.inflows[j] else share * _scale(periodic, j)
        if nudge > 0:
            vectors[_TRIED] = vectors[_BEFORE]
            tried[j] += nudge
            _cycle(periodic, run, record, _TRIED, _MOVED, results, jacobian)
        for i in range(count):
            matrix[i, j] = (after[i] - moved[i]) / nudge if nudge > 0 else 0.0
        matrix[j, j] += 1 + 1 / periodic.horizon
    factorise_dense(periodic.dense)
    for k in range(count):  # the sign of the determinant
        stable = stable == ((matrix[k, k] > 0) == (periodic.dense.swaps[k] == k))
    return stable


def _step(periodic: PeriodicState) -> None:
    """Put Newton's next vector in `_MOVED`."""
    state, vectors, sides = periodic.integration.state, periodic.vectors, periodic.sides
    before, after, moved = lanes(vectors[_BEFORE]), lanes(vectors[_AFTER]), lanes(vectors[_MOVED])
    for i in range(len(sides)):
        sides[i] = after[i] - before[i]
    solve_dense(periodic.dense, sides)
    vectors[_MOVED] = vectors[_AFTER]
    for i in range(len(sides)):
        if not periodic.inflows[i]:
            lowest = _LOWEST * min(before[i], after[i])
            moved[i] = max(before[i] + sides[i, 0], lowest if min(before[i], after[i]) > 0 else -math.inf)
    for block in range(1, state.blocks):
        old, new = block_of(state, vectors[_BEFORE], block), block_of(state, vectors[_MOVED], block)
        for i in range(len(sides)):
            sides[i] = new[i] - old[i]
        solve_dense(periodic.dense, sides)
        for i in range(len(sides)):
            new[i] = old[i] + sides[i]


def _distance(periodic: PeriodicState, first: Quads, second: Quads) -> float:
    """The sum of the relative differences. Sensitivities need fewer digits than the states."""
    state, worst = periodic.integration.state, 0.0
    for i in range(len(periodic.sizes)):
        scale = _scale(periodic, i)
        if scale > 0:
            gaps = quad(abs(lanes(second)[i] - lanes(first)[i]) / scale)
            for block in range(1, state.blocks):
                old, new = block_of(state, first, block)[i], block_of(state, second, block)[i]
                gaps = gaps + abs(new - old) / (10 * (periodic.sizes[i] + scale + abs(old)))
            worst += gaps.sum() / LANES
    return worst
