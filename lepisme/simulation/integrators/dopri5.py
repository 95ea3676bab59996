"""Dormand and Prince's explicit pair of orders 5 and 4, for models that are not stiff.

The coefficients and the dense output are those of Hairer, Nørsett and Wanner, Solving Ordinary Differential
Equations I, sections II.5 and II.6.
"""

import math
from dataclasses import dataclass

from lepisme.compiler.language import QuadMatrix, Quads, zero_quads
from lepisme.simulation.integrators.scales import Scales, error_norm, trespasses
from lepisme.simulation.state.state import read_vector, slope, vector_length

_AIM = 0.45  # the fraction of the tolerance that a new step aims at, so that few are rejected
_MOST_SHRINKING, _MOST_GROWTH = 0.2, 8.0


@dataclass
class DormandPrince:
    """The last step went from `before` to `after`."""

    scales: Scales
    slopes: QuadMatrix  # at the seven stages
    before: Quads
    after: Quads
    sixth: Quads  # the stage that shares its time with the last
    errors: Quads
    step: float = 0.0  # the next to try
    taken: float = 0.0  # the length of the last; zero if it was rejected

    @classmethod
    def of(cls, scales: Scales, length: int) -> "DormandPrince":
        """Room for a vector of so many quads."""
        before, after, sixth, errors = zero_quads(4, length)
        return cls(scales, zero_quads(7, length), before, after, sixth, errors)


def begin_explicit(method: DormandPrince) -> None:
    """Start from the present state. The step that suited the last stretch is tried first."""
    state = method.scales.state
    read_vector(state, method.before)
    slope(state, state.point[0], method.before, state.blocks, method.slopes[0])
    method.taken = 0


def try_explicit(method: DormandPrince, time: float, room: float) -> float:
    """Try a step no longer than `room`, and give its length, or zero."""
    state, y, new, sixth, errors = (
        method.scales.state,
        method.before,
        method.after,
        method.sixth,
        method.errors,
    )
    blocks, length, k = state.blocks, vector_length(state, state.blocks), method.slopes
    k1, k2, k3, k4, k5, k6, k7 = k[0], k[1], k[2], k[3], k[4], k[5], k[6]
    if method.taken > 0:
        for i in range(length):
            y[i], k1[i] = new[i], k7[i]
    planned, h = method.step, min(method.step, room)
    method.step, method.taken = _MOST_SHRINKING * h, 0.0  # unless the rates turn out to be defined
    for i in range(length):
        new[i] = y[i] + h / 5 * k1[i]
    slope(state, time + h / 5, new, blocks, k2)
    for i in range(length):
        new[i] = y[i] + h * (3 / 40 * k1[i] + 9 / 40 * k2[i])
    slope(state, time + 3 / 10 * h, new, blocks, k3)
    for i in range(length):
        new[i] = y[i] + h * (44 / 45 * k1[i] - 56 / 15 * k2[i] + 32 / 9 * k3[i])
    slope(state, time + 4 / 5 * h, new, blocks, k4)
    for i in range(length):
        new[i] = y[i] + h * (
            19372 / 6561 * k1[i] - 25360 / 2187 * k2[i] + 64448 / 6561 * k3[i] - 212 / 729 * k4[i]
        )
    slope(state, time + 8 / 9 * h, new, blocks, k5)
    for i in range(length):
        early = 9017 / 3168 * k1[i] - 355 / 33 * k2[i] + 46732 / 5247 * k3[i]
        sixth[i] = y[i] + h * (early + 49 / 176 * k4[i] - 5103 / 18656 * k5[i])
    slope(state, time + h, sixth, blocks, k6)
    for i in range(length):
        early = 35 / 384 * k1[i] + 500 / 1113 * k3[i] + 125 / 192 * k4[i]
        new[i] = y[i] + h * (early - 2187 / 6784 * k5[i] + 11 / 84 * k6[i])
    slope(state, time + h, new, blocks, k7)
    for i in range(length):
        early = 71 / 57600 * k1[i] - 71 / 16695 * k3[i] + 71 / 1920 * k4[i]
        errors[i] = h * (early - 17253 / 339200 * k5[i] + 22 / 525 * k6[i] - 1 / 40 * k7[i])
    error = error_norm(method.scales, errors, new, blocks)
    if error <= 1 and trespasses(method.scales, time + h, y, new):
        return 0.0
    if error < math.inf:
        method.step = h * _growth(error / _AIM)
    if error <= 1:
        method.taken, method.step = h, max(method.step, planned) if h < planned else method.step
    return method.taken


def _growth(excess: float) -> float:
    """The power -1/5 of an error over its aim. Near 1, Padé's approximant spares a costly `pow`."""
    if 0.25 < excess < 2.5:
        return (3 + 2 * excess) / (2 + 3 * excess)
    return float(min(max((excess + 1e-30) ** -0.2, _MOST_SHRINKING), _MOST_GROWTH))


def dominant_rate(method: DormandPrince) -> float:
    """The size of the Jacobian's largest eigenvalue, from the last two stages of a step."""
    head, errors = method.scales.state.head, method.errors
    for i in range(head):
        errors[i] = method.after[i] - method.sixth[i]
    distance = error_norm(method.scales, errors, method.after, 1)
    for i in range(head):
        errors[i] = method.slopes[6, i] - method.slopes[5, i]
    return error_norm(method.scales, errors, method.after, 1) / distance if distance > 0 else 0.0


def interpolate_explicit(method: DormandPrince, back: float, vector: Quads) -> None:
    """The start of the vector at some time before the end of the last step."""
    h, y, k = method.taken, method.before, method.slopes
    rest = back / h
    done = 1 - rest
    for i in range(len(vector)):
        rise = method.after[i] - y[i]
        bend = h * k[0, i] - rise
        twist = rise - h * k[6, i] - bend
        early = 87487479700 / 32700410799 * k[2, i] - 12715105075 / 11282082432 * k[0, i]
        middle = 701980252875 / 199316789632 * k[4, i] - 10690763975 / 1880347072 * k[3, i]
        late = 69997945 / 29380423 * k[6, i] - 1453857185 / 822651844 * k[5, i]
        vector[i] = y[i] + done * (rise + rest * (bend + done * (twist + rest * h * (early + middle + late))))
