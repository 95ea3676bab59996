"""The size of each state, against which its error is measured. No choice of units changes a solve.

A state's error is relative down to its *floor*, a fraction of its size, and absolute below that. Its size is
its peak so far, or what its inflow is foreseen to make it.
"""

import math
from dataclasses import dataclass

import numpy as np

from lepisme.compiler.language import LANES, Indices, Quads, Vector, lanes, quad, zero_quads
from lepisme.simulation.numerics.formulas import evaluate, linearise, partial_derivative
from lepisme.simulation.state.state import State, block_of, move

SMALLEST = 1e-290  # that a state is followed down to: its error must still be a normal float
_PASSES = 12  # of foresight along a cascade: one for each state would make a long chain's cost quadratic
_OUTGROWN = 100.0  # times a state's size: with a smaller inflow, its own size is near enough
_FORESIGHT = 0.1  # of the level at which inflow and loss would balance: sources dwindle as they are used
_LEAST = 1e-9  # of the largest size: a smaller guess is as likely to be rounding noise around zero
_DOUBTFUL, _SAFE = 1e-6, 1e-3  # of the same: guesses under the first are raised to the second after a failure
_MISJUDGED = 0.1  # of a floor: a state that never rose above this was solved too loosely
_NEGLIGIBLE = 1e-40  # of the largest size: no unit is so small, so such a state is as good as zero
_SENSITIVITY_FLOOR = 10.0  # in sizes, for a doubling of the unknown: sensitivities need fewer digits
_NOISE = 10.0  # times the error that is allowed near zero: a state that is further below it has crossed it


@dataclass
class Scales:
    """Arrays have an entry for each state."""

    state: State
    floors: Quads  # laid out as the vector's states are
    sizes: Vector
    peaks: Vector
    foreseen: Vector  # the largest size that was taken on trust
    ceilings: Vector  # on foresight, from an earlier solve
    probe: Vector  # a point
    relative: Indices  # whether the error is to be relative however small the state gets
    seeded: Indices  # whether its inflow was foreseen to be too small to be taken for its size
    depths: Vector  # the fraction of its usual floor that each has now, for the sake of `Equations.magnified`
    magnified_peaks: Vector  # for each of `Equations.magnified`
    floor: float = 0.0
    least: float = 0.0

    @classmethod
    def of(cls, state: State) -> "Scales":
        """Room for a model's states."""
        count = state.equations.states
        peaks, foreseen, ceilings, depths = np.zeros((4, count))
        floors = zero_quads(state.head)
        floors[:] = 1
        probe, (relative, seeded) = state.point.copy(), np.zeros((2, count), np.int64)
        magnified = np.zeros(len(state.equations.magnified.values))
        return cls(
            state, floors, state.sizes, peaks, foreseen, ceilings, probe, relative, seeded, depths, magnified
        )


def reset_scales(scales: Scales) -> None:
    """Forget what solves of another experiment have shown."""
    scales.ceilings[:] = math.inf
    scales.relative[:] = 0
    scales.least = _LEAST


def foresee(scales: Scales) -> float:
    """Set the sizes for a stretch that starts now, and give the fastest rate of decay."""
    state, sizes, probe = scales.state, scales.sizes, scales.probe
    rates, fastest, largest = state.equations.rates, 0.0, 0.0
    probe[:] = state.point
    probe[0] += 0.3819 * (
        state.start + state.span - probe[0]
    )  # an odd moment: no forcing is likely to vanish
    for i in range(len(sizes)):
        scales.peaks[i] = max(scales.peaks[i], abs(probe[1 + i]))
        sizes[i], largest = scales.peaks[i], max(largest, scales.peaks[i])
    follow_magnified(scales)
    limit = largest if largest > 0 else math.inf  # an autocatalytic cascade would be foreseen without end
    for _ in range(_PASSES):
        slopes, grown = linearise(rates, probe), False
        for i in range(len(sizes)):
            decay = -partial_derivative(rates, i, 1 + i)
            level = slopes[i] / (abs(decay) + 1 / state.span)
            fastest = max(fastest, decay)
            if sizes[i] == scales.peaks[i] and _OUTGROWN * sizes[i] < min(abs(level), limit) < math.inf:
                probe[1 + i], grown = math.copysign(min(abs(level), limit), level), True
                sizes[i] = _FORESIGHT * abs(probe[1 + i])
                largest = max(largest, sizes[i])
        if not grown:
            break
    for i in range(len(sizes)):
        scales.seeded[i] = scales.peaks[i] < sizes[i] < scales.least * largest
        if sizes[i] > scales.peaks[i] or sizes[i] == 0:
            guess = max(sizes[i], scales.least * largest) if largest > 0 else 1.0
            sizes[i] = max(min(guess, scales.ceilings[i]), scales.peaks[i])
        lanes(scales.floors)[i] = floor_of(scales, i, abs(state.point[1 + i]))
    return fastest


def floor_of(scales: Scales, index: int, size: float) -> float:
    """A state's floor, while it has this size."""
    floor = scales.floor * scales.sizes[index] * scales.depths[index]
    if scales.relative[index] and size > 0:
        floor = min(floor, scales.floor * size)
    return float(max(floor, SMALLEST))


def follow_magnified(scales: Scales) -> None:
    """A logarithm or a low threshold shows relative errors, so the floors of all that feeds one follow it."""
    equations, depth = scales.state.equations, 1.0
    values = evaluate(equations.magnified, scales.state.point)
    for row in range(len(values)):
        if 0 < abs(values[row]) < math.inf:
            scales.magnified_peaks[row] = max(scales.magnified_peaks[row], abs(values[row]))
            depth = min(depth, abs(values[row]) / scales.magnified_peaks[row])
    for i in equations.behind_magnified:
        scales.depths[i] = depth


def trespasses(scales: Scales, time: float, before: Quads, after: Quads) -> bool:
    """Whether a step takes a state through zero, though its rate there would not let it pass.

    The error of such a step can look small: `-x/(K + x)` is as flat below zero as above, if `K` is tiny.
    """
    below = quad(0.0)
    for i in range(scales.state.head):
        below = np.maximum(below, -after[i])
    return bool(below.any()) and _is_barred(scales, time, before, after)


def _is_barred(scales: Scales, time: float, before: Quads, after: Quads) -> bool:
    state, old, new, floors = scales.state, lanes(before), lanes(after), lanes(scales.floors)
    for i in range(len(scales.sizes)):
        if new[i] < 0 and old[i] > 0 and new[i] < -_NOISE * state.tolerance * floors[i]:
            move(state, time, after, 1)
            state.point[1 + i] = 0
            barred, state.point[1 + i] = evaluate(state.equations.rates, state.point)[i] >= 0, new[i]
            if barred:
                return True
    return False


def follow_peaks(scales: Scales, vector: Quads) -> None:
    """Take note of the states at the end of a step."""
    values, floors = lanes(vector), lanes(scales.floors)
    for i in range(len(scales.sizes)):
        size = abs(values[i])
        if size > scales.peaks[i]:
            scales.peaks[i] = size
            if size > scales.sizes[i]:
                scales.sizes[i], floors[i] = size, scales.floor * size
            else:
                scales.foreseen[i] = max(scales.foreseen[i], scales.sizes[i])


def tighten(scales: Scales) -> bool:
    """Lower the ceilings of the states that stayed far smaller than foreseen, and say whether any did."""
    largest, found = 0.0, False
    for peak in scales.peaks:
        largest = max(largest, peak)
    for i in range(len(scales.peaks)):
        if _NEGLIGIBLE * largest < scales.peaks[i] < _MISJUDGED * scales.floor * scales.foreseen[i]:
            scales.ceilings[i], found = scales.peaks[i], True
    return found


def loosen(scales: Scales) -> bool:
    """Trust no very small guess any more, since it may ask the impossible. Say whether one was made."""
    largest, found = 0.0, False
    for size in scales.sizes:
        largest = max(largest, size)
    for i in range(len(scales.sizes)):
        found = found or (scales.sizes[i] < _DOUBTFUL * largest and scales.peaks[i] < _DOUBTFUL * largest)
    found, scales.least = found and scales.least < _SAFE, _SAFE
    return found


def error_norm(scales: Scales, errors: Quads, vector: Quads, blocks: int) -> float:
    """The root mean square error of the states, or of their sensitivities if worse, over the tolerance."""
    state, count, total = scales.state, len(scales.sizes), quad(0.0)
    for i in range(state.head):
        ratio = errors[i] / (scales.floors[i] + abs(vector[i]))
        total = total + ratio * ratio
    worst = total.sum() * (1 / count)  # the reciprocals need not wait for the sums
    if blocks > 1:
        total = quad(0.0)
        for block in range(1, blocks):
            own, values = block_of(state, errors, block), block_of(state, vector, block)
            for i in range(count):
                ratio = own[i] / (_SENSITIVITY_FLOOR * scales.sizes[i] + abs(values[i]))
                total = total + ratio * ratio
        mean = total.sum() * (1 / (LANES * count * (blocks - 1)))
        worst = worst if mean <= worst or math.isnan(worst) else mean
    return math.sqrt(worst) * (1 / state.tolerance)
