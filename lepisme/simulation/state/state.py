"""A model at one time: its point, completed by the delayed and implicit values, and its tangents."""

import math
from dataclasses import dataclass

import numpy as np

from lepisme.compiler.language import LANES, QuadMatrix, Quads, Vector, gather, lanes, quad, zero_quads
from lepisme.simulation.numerics.failures import NO_LAG, Failure, fail
from lepisme.simulation.numerics.formulas import along, evaluate, linearise, partial_derivative, tangent
from lepisme.simulation.numerics.newton import follow_implicit, solve_implicit
from lepisme.simulation.state.equations import Equations
from lepisme.simulation.state.history import History, bridge, holds, recall

_ROUNDS = 100  # in which delayed and implicit values that use each other must come to agree
_AGREED = 1e-11


@dataclass
class State:
    """The tangents are in *blocks*: block 0 is along the time, and each later one along four unknowns.

    What is integrated is a *vector* of quads: the states, padded with zeros, and then their rows of each
    later block.
    """

    equations: Equations
    failure: Failure
    point: Vector
    tangents: QuadMatrix  # block, place in the point
    first_point: Vector  # as they were at the start, for the prehistory
    first_tangents: QuadMatrix
    histories: tuple[History, ...]
    recalled: Quads  # by block
    earlier: QuadMatrix  # the delayed and implicit values of the round before, and then their tangents
    sizes: Vector  # of the states, which `lepisme.simulation.integrators.scales` keeps
    head: int  # the quads of the vector that hold the states
    blocks: int = 1  # in use
    start: float = 0.0
    span: float = 0.0  # the length of time to be covered
    tolerance: float = 0.0

    @classmethod
    def of(cls, equations: Equations, blocks: int, cells: int) -> "State":
        """Room for so many blocks, and so many cells of each history."""
        size, rows = equations.first_offset + 2, equations.first_mode
        return cls(
            equations,
            Failure(),
            np.zeros(size),
            zero_quads(blocks, rows),
            np.zeros(size),
            zero_quads(blocks, rows),
            tuple(History.of(blocks, cells) for _ in equations.delayed.values),
            zero_quads(blocks),
            zero_quads(blocks + 1, equations.first_constant - 1 - equations.states),
            np.zeros(equations.states),
            -(-equations.states // LANES),
        )


def blur(state: State, time: float) -> float:
    """How far apart two times can be through rounding alone."""
    return 1e-12 * (time - state.start) + 8e-16 * abs(time)


def vector_length(state: State, blocks: int) -> int:
    """Of a vector with so many blocks."""
    return state.head + (blocks - 1) * state.equations.states


def block_of(state: State, vector: Quads, block: int) -> Quads:
    """The part of a vector that holds one block of sensitivities."""
    return vector[vector_length(state, block) : vector_length(state, block + 1)]


def read_vector(state: State, vector: Quads) -> None:
    """Copy the states and their sensitivities out."""
    count = state.equations.states
    vector[: state.head] = 0
    lanes(vector)[:count] = state.point[1 : 1 + count]
    for block in range(1, state.blocks):
        block_of(state, vector, block)[:] = state.tangents[block, 1 : 1 + count]


def move(state: State, time: float, vector: Quads, blocks: int) -> None:
    """Go to another time, with the tangents of so many blocks. Those along the time go out of date."""
    count = state.equations.states
    state.point[0] = time
    state.point[1 : 1 + count] = lanes(vector)[:count]
    for i in state.equations.rooted:  # an amount that is below zero by an error alone must still have a root
        if -state.tolerance * state.sizes[i] < state.point[1 + i] < 0:
            state.point[1 + i] = 0
    for block in range(1, blocks):
        state.tangents[block, 1 : 1 + count] = block_of(state, vector, block)
    if not state.equations.explicit:
        resolve(state, 1, blocks)


def slope(state: State, time: float, vector: Quads, blocks: int, rate: Quads) -> None:
    """The rate of a vector. With sensitivities, this leaves the Jacobian of the rates up to date."""
    rates = state.equations.rates
    move(state, time, vector, blocks)
    values = linearise(rates, state.point) if blocks > 1 else evaluate(rates, state.point)
    for i in range(state.head):
        rate[i] = gather(values, LANES * i)
    for block in range(1, blocks):
        along(rates, state.tangents[block], block_of(state, rate, block))


def complete(state: State) -> None:
    """Find all that follows from the time, the states and the modes, with every tangent."""
    dependent = state.earlier.shape[1] > 0
    if dependent:
        resolve(state, 1, 1)
    rates = evaluate(state.equations.rates, state.point)
    for i in range(len(rates)):
        state.tangents[0, 1 + i] = rates[i]
    if dependent:
        resolve(state, 0, state.blocks)


def resolve(state: State, first: int, stop: int) -> None:
    """Find the delayed and implicit values, and their tangents in some blocks. They may use each other."""
    implicit = state.equations.implicit
    for round_ in range(_ROUNDS):
        tangled = len(state.histories) > 0 and _look_back(state, first, stop)
        if len(implicit.step):
            solve_implicit(implicit, state.point, state.point[0], state.failure)
            for block in range(first, stop):
                follow_implicit(implicit, state.tangents[block])
        if not tangled or (_agrees(state, first, stop) and round_ > 0):
            return
    fail(state.failure, NO_LAG, state.point[0], len(state.equations.timed) - 1, 0)


def _agrees(state: State, first: int, stop: int) -> bool:
    """Whether the delayed and implicit values are as in the round before. They are kept for the next."""
    offset, same = 1 + state.equations.states, True
    for block in range(first, stop + 1):
        earlier, change, largest = state.earlier[block], quad(0.0), quad(0.0)
        for row in range(len(earlier)):
            new = quad(state.point[offset + row]) if block == stop else state.tangents[block, offset + row]
            same = same and math.isnan(new.sum()) == math.isnan(earlier[row].sum())
            change, largest = np.maximum(change, abs(new - earlier[row])), np.maximum(largest, abs(new))
            earlier[row] = new
        same = same and not np.maximum(quad(0.0), change - _AGREED * largest).any()
    return same


def _look_back(state: State, first: int, stop: int) -> bool:
    """Read the delayed values, and tell whether they depend on anything that may yet change."""
    equations, now, found = state.equations, state.point[0], state.recalled[:stop]
    pasts, tangled = linearise(equations.pasts, state.point), equations.coupled
    for index in range(len(pasts)):
        history, past = state.histories[index], pasts[index]
        present = past == now and history.breaks > 0
        if history.segment == 0 and not present:
            rate, tangled = _before_start(state, index, past, found), tangled or history.breaks == 0
        elif not present and holds(history, past):
            rate = recall(history, past, found)
        else:
            linearise(equations.delayed, state.point)
            sample_delayed(state, index, found)
            rate, tangled = bridge(history, min(past, now), now, found), True
        place = equations.first_delayed + index
        state.point[place] = found[0, 0]
        for block in range(first, stop):
            drift = rate * tangent(equations.pasts, index, state.tangents[block])
            state.tangents[block, place] = drift + found[block] if block > 0 else drift
    return tangled


def sample_delayed(state: State, index: int, found: Quads) -> None:
    """A delayed formula's present value and sensitivities, once the formulas have been linearised."""
    found[0] = state.equations.delayed.values[index]
    for block in range(1, len(found)):
        found[block] = tangent(state.equations.delayed, index, state.tangents[block])


def _before_start(state: State, index: int, time: float, found: Quads) -> float:
    """As `recall`. Until the first instant is over, the start is the present."""
    prehistory = state.equations.prehistory
    state.first_point[0] = time
    found[0] = linearise(prehistory, state.first_point)[index]
    for block in range(1, len(found)):
        found[block] = tangent(prehistory, index, state.first_tangents[block])
    return partial_derivative(prehistory, index, 0)


def keep_as_first(state: State) -> None:
    """Take the present values for those of all earlier times."""
    if len(state.histories):
        state.first_point[:] = state.point
        state.first_tangents[: state.blocks] = state.tangents[: state.blocks]
