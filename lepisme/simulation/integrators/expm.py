"""The matrix exponential and its derivatives, for rates that are affine in the states and the time.

A Taylor series covers one short step, and squaring doubles it (Moler and Van Loan 2003, method 3; for the
derivatives, Al-Mohy and Higham 2009). Unlike a sum over eigenvalues, this does not mind repeated rates, and
no small value is found as the difference of large ones: in a compartmental model every product is of positive
numbers. Products of matrices round alike in any units, so nothing needs scaling.
"""

import math
from dataclasses import dataclass

import numpy as np

from lepisme.compiler.language import Quad, QuadMatrix, Quads, QuadTensor, Vector, lanes, quad, zero_quads
from lepisme.simulation.numerics.formulas import linearise, tangent
from lepisme.simulation.state.state import State, block_of

_TERMS, _STEP = 16, 0.25  # the step is against the fastest rate: the series is then exact to rounding
_FEWEST_SQUARINGS = 4  # which carry a short series to the end of a long chain
_ROUNDING = 1e-17  # the relative error that each step adds, on average
_MOST_SQUARINGS = 48  # beyond which that error passes any tolerance


@dataclass
class Exponential:
    """Solves `z' = M z`, where `z` is the states, and then 1 and the time since the start if `M` uses them.

    A *column* is such a `z` in block 0, with its derivatives in the other blocks.
    """

    state: State
    entries: QuadMatrix  # of M and its derivatives: block, entry
    powers: QuadTensor  # the columns of the exponential over 1, 2, 4... steps, one matrix after another
    column: QuadMatrix  # at the time last asked for
    total: QuadMatrix
    term: QuadMatrix
    weights: Vector
    images: Vector
    step: float = 0.0  # zero until the powers are begun
    span: float = 0.0  # that it was chosen for
    squarings: int = 0  # done so far
    reached: float = 0.0

    @classmethod
    def of(cls, state: State) -> "Exponential":
        """Room for a model's matrix, if it has one."""
        equations, blocks = state.equations, len(state.tangents)
        places = equations.generator_columns
        size = max(equations.states, int(places.max()) + 1) if len(places) else 0
        column, total, term = zero_quads(3, blocks, size)
        powers = zero_quads((_MOST_SQUARINGS + 2) * size, blocks, size)
        return cls(
            state,
            zero_quads(blocks, len(places)),
            powers,
            column,
            total,
            term,
            np.zeros(size),
            np.zeros(size),
        )


def begin_exponential(method: Exponential) -> bool:
    """Start from the present state. False where the exponential is undefined, or rounding would spoil it."""
    state, count = method.state, method.state.equations.states
    if _read_generator(method) or method.step == 0 or method.span != state.span:
        method.step, method.span = 0.0, state.span
        steps = _perron_root(method) * state.span / _STEP
        if not steps * _ROUNDING <= min(state.tolerance, 1e-3):
            return False
        squarings = _FEWEST_SQUARINGS
        while 1 << squarings < steps:
            squarings += 1
        method.step, method.squarings = state.span / (1 << squarings), 0
        for j in range(len(method.weights)):
            method.column[: state.blocks] = 0
            method.column[0, j] = 1
            _series(method, method.step)
            method.powers[j, : state.blocks] = method.column[: state.blocks]
    method.column[: state.blocks] = 0
    for i in range(min(count + 1, len(method.weights))):
        method.column[0, i] = state.point[1 + i] if i < count else 1.0
    for block in range(1, state.blocks):
        method.column[block, :count] = state.tangents[block, 1 : 1 + count]
    method.reached = 0
    return True


def _read_generator(method: Exponential) -> bool:
    """Say whether the matrix has changed. A dose does not change it, so its powers serve again."""
    state, changed = method.state, False
    generator = state.equations.generator
    values = linearise(generator, state.point)
    for entry in range(len(values)):
        for block in range(state.blocks):
            new = tangent(generator, entry, state.tangents[block]) if block > 0 else quad(values[entry])
            changed = changed or (new - method.entries[block, entry]).any()
            method.entries[block, entry] = new
    return changed


def _perron_root(method: Exponential) -> float:
    """A close upper bound on that of |M|, which bounds the growth of every entry of the powers in any units.

    Any positive weights give a bound (Collatz 1942), and a damped power iteration improves them.
    """
    equations, weights, images = method.state.equations, method.weights, method.images
    weights[:] = 1
    best = math.inf
    for _ in range(2 * len(weights) + 4):
        for i in range(len(weights)):
            images[i] = weights[i] / method.span
        for entry in range(len(equations.generator_rows)):
            size = abs(method.entries[0, entry, 0])
            if not size < math.inf:
                return math.inf
            images[equations.generator_rows[entry]] += size * weights[equations.generator_columns[entry]]
        bound = 0.0
        for i in range(len(weights)):
            bound = max(bound, images[i] / weights[i])
        for i in range(len(weights)):
            weights[i] = max(math.sqrt(weights[i] * images[i] / bound), 1e-100)
        best = min(best, bound)
    return best


def _series(method: Exponential, time: float) -> None:
    """Advance the column by no more than a step."""
    equations, blocks, entries = method.state.equations, method.state.blocks, method.entries
    total, term = method.total, method.term
    term[:blocks] = method.column[:blocks]
    for power in range(_TERMS - 1, 0, -1):
        total[:blocks] = method.column[:blocks]
        factor = time / power
        for entry in range(len(equations.generator_rows)):
            i, j = equations.generator_rows[entry], equations.generator_columns[entry]
            rate, value = factor * entries[0, entry], factor * term[0, j]
            total[0, i] += rate * term[0, j]
            for block in range(1, blocks):
                total[block, i] += rate * term[block, j] + entries[block, entry] * value
        total, term = term, total
    method.column[:blocks] = term[:blocks]


def _apply(matrix: QuadTensor, column: QuadMatrix, blocks: int, image: QuadMatrix) -> None:
    """Multiply a column by a matrix, with the derivatives by Leibniz's rule."""
    for block in range(blocks):
        for i in range(len(matrix)):
            total = quad(0.0)
            for j in range(len(matrix)):
                total = total + matrix[j, 0, i] * column[block, j]
                if block > 0:
                    total = total + matrix[j, block, i] * column[0, j]
            image[block, i] = _guarded_entry(matrix, column, block, i) if math.isnan(total.sum()) else total


def _guarded_entry(matrix: QuadTensor, column: QuadMatrix, block: int, i: int) -> Quad:
    """A state that is zero adds nothing, even if its growth would have overflowed."""
    total = quad(0.0)
    for j in range(len(matrix)):
        if column[block, j].any():
            total = total + matrix[j, 0, i] * column[block, j]
        if block > 0 and column[0, j].any():
            total = total + matrix[j, block, i] * column[0, j]
    return total


def advance_exponential(method: Exponential, time: float, vector: Quads) -> None:
    """The vector at a time since the start. Times must not decrease."""
    state, size, powers = method.state, len(method.weights), method.powers
    whole = int((time - method.reached) / method.step)
    rest, level, method.reached = time - method.reached - whole * method.step, 0, time
    if rest != 0:
        _series(method, rest)
    while whole >> level:
        matrix = powers[level * size : (level + 1) * size]
        if level > method.squarings:
            for j in range(size):
                _apply(
                    powers[(level - 1) * size : level * size],
                    powers[(level - 1) * size + j],
                    state.blocks,
                    matrix[j],
                )
            method.squarings = level
        if whole >> level & 1:
            _apply(matrix, method.column, state.blocks, method.total)
            method.column[: state.blocks] = method.total[: state.blocks]
        level += 1
    for i in range(state.equations.states):
        lanes(vector)[i] = method.column[0, i, 0]
    for block in range(1, state.blocks):
        block_of(state, vector, block)[:] = method.column[block, : state.equations.states]
