"""The times at which a forcing turns or bends. No step passes one, so none can miss a narrow pulse."""

import math
from dataclasses import dataclass

import numpy as np

from lepisme.compiler.language import Indices, Vector
from lepisme.simulation.integrators.stepper import Stepper, poll
from lepisme.simulation.numerics.formulas import evaluate
from lepisme.simulation.state.state import State, blur

# A forcing's entries among the enclosures: its last value, then the bounds of it and of its two derivatives.
ENTRIES = 7
_FLAT = 0.01  # of the range that a forcing has covered: a turn is placed no more closely than this
_SUDDEN = 0.9  # of its change over a step: a forcing that makes more in the first quarter is barely sampled
_NARROWEST = 1e-12  # of the span


@dataclass
class Pulses:
    """What is known of each forcing since the present time."""

    stepper: Stepper
    first: Vector
    ranges: Vector  # over the step that is being judged
    least: Vector
    most: Vector
    signs: Indices  # of the two derivatives of each

    @classmethod
    def of(cls, stepper: Stepper) -> "Pulses":
        """Room for a model's forcings."""
        count = len(stepper.state.equations.enclosures.values) // ENTRIES
        first, ranges, least, most = np.zeros((4, count))
        return cls(stepper, first, ranges, least, most, np.zeros(2 * count, np.int64))


def next_turn(pulses: Pulses, end: float, fresh: bool) -> float:
    """The time that the next step must not pass.

    Forcings that set in at a corner, or in a `fresh` stretch, may cancel at first and soon fade, as those of
    `exp(-t) - exp(-2*t)` do. The first step must then be short enough to show the pulse between them.
    """
    state, now = pulses.stepper.state, pulses.stepper.state.point[0]
    narrowest = _narrowest(state, end)
    for wait in evaluate(state.equations.corners, state.point):
        fresh = fresh or abs(wait) <= narrowest
        if narrowest < wait < end - now - narrowest:
            end = now + wait
    stop = _first_turn(pulses, end)
    while fresh and len(pulses.least) > 1 and stop - now > 4 * narrowest and _is_sudden(pulses, stop - now):
        stop = now + (stop - now) / 4
    return stop


def _is_sudden(pulses: Pulses, length: float) -> bool:
    """Whether some forcing makes nearly all its change at the start of an interval."""
    state, ranges = pulses.stepper.state, pulses.ranges
    bounds = _enclose(state, length, length)
    for i in range(len(ranges)):
        ranges[i] = abs(bounds[ENTRIES * i] - pulses.first[i])
    bounds = _enclose(state, length / 4, length / 4)
    for i in range(len(ranges)):
        early = abs(bounds[ENTRIES * i] - pulses.first[i])
        if early > _SUDDEN * ranges[i] > 1e-13 * abs(pulses.first[i]):
            return True
    return False


def _narrowest(state: State, end: float) -> float:
    return _NARROWEST * state.span + 10 * blur(state, end)


def _first_turn(pulses: Pulses, end: float) -> float:
    """The first time before `end` at which a derivative of a forcing changes sign, or else `end`.

    Intervals are halved until interval arithmetic proves each sign, or that the forcing hardly moves.
    """
    state = pulses.stepper.state
    length, early, narrowest = end - state.point[0], 0.0, _narrowest(state, end)
    bounds, width, shortest = _enclose(state, 0.0, 0.0), length, narrowest
    for i in range(len(pulses.least)):
        pulses.first[i] = pulses.least[i] = pulses.most[i] = bounds[ENTRIES * i]
    pulses.signs[:] = 0
    while early < length:
        poll(pulses.stepper, 1)
        late = min(early + width, length)
        bounds = _enclose(state, early, late)
        doubtful = _is_doubtful(pulses, bounds)
        if doubtful and late - early > shortest and width > shortest:
            width = (late - early) / 4
            continue
        for i in range(len(pulses.signs)):
            sign = _sign(bounds, i)
            if sign * pulses.signs[i] < 0:
                return float(state.point[0] + max(early, min(narrowest, length)))
            pulses.signs[i] = sign if sign else pulses.signs[i]
        for i in range(len(pulses.least)):
            pulses.least[i] = min(bounds[ENTRIES * i], pulses.least[i])
            pulses.most[i] = max(bounds[ENTRIES * i], pulses.most[i])
        # Where nothing can be proved, as of a formula that is zero by cancellation, the intervals widen.
        early, width, shortest = late, 2 * width, 1.2 * shortest if doubtful else narrowest
    return end


def _enclose(state: State, early: float, late: float) -> Vector:
    state.point[state.equations.first_offset], state.point[state.equations.first_offset + 1] = early, late
    return evaluate(state.equations.enclosures, state.point)


def _derivative(bounds: Vector, index: int) -> tuple[float, float]:
    first = ENTRIES * (index // 2) + 3 + 2 * (index % 2)
    return bounds[first], bounds[first + 1]


def _sign(bounds: Vector, index: int) -> int:
    lower, upper = _derivative(bounds, index)
    return int(lower >= 0 and upper > 0) - int(upper <= 0 and lower < 0)


def _is_doubtful(pulses: Pulses, bounds: Vector) -> bool:
    for index in range(len(pulses.signs)):
        lower, upper = _derivative(bounds, index)
        i = index // 2
        room = _FLAT * (pulses.most[i] - pulses.least[i]) + 1e-13 * abs(bounds[ENTRIES * i])
        flat = bounds[ENTRIES * i + 2] - bounds[ENTRIES * i + 1] <= (room if room < math.inf else 0.0)
        if not (lower >= 0 or upper <= 0 or flat or math.isnan(bounds[ENTRIES * i] + pulses.least[i])):
            return True
    return False
