"""Finding the first time at which a switch reaches a level, also inside a step."""

import math
from dataclasses import dataclass

import numpy as np

from lepisme.compiler.language import Indices, Matrix, Quads, QuadTensor, Vector, indices, zero_quads
from lepisme.simulation.events.switches import Switches, levels, pace_of
from lepisme.simulation.integrators.stepper import Stepper, go_to, spend
from lepisme.simulation.numerics.chebyshev import TERMS, differentiate, interpolate, node, tail, value_at
from lepisme.simulation.numerics.failures import NEGATIVE_LAG, fail
from lepisme.simulation.numerics.formulas import evaluate, linearise, tangent
from lepisme.simulation.state.history import add_cell
from lepisme.simulation.state.state import State, blur

_WIDEST, _NARROWEST = 1 / 16, 1e-7  # cells, as fractions of the span
_SIGNS = 24  # looked at in a cell, for the zeros of a polynomial
_LINGERING = 1e-10  # of the span: a delay may look back to a break for a while, give or take rounding


@dataclass
class RootFinder:
    """Follows the watched values from one instant to the next, and records the delayed formulas on the way.

    A value that is linear in time has its crossing solved for. The others, the `free` ones, are sampled on
    cells: the integrator's steps, halved until a polynomial follows each. Its extrema are then tried too, and
    so are the `centres` of its bells and steps, which may be too narrow to show in any sample.
    """

    state: State
    switches: Switches
    stepper: Stepper
    free: Indices
    times: Vector  # of the crossings that are foreseen, with their ways
    ways: Indices
    lower: Vector  # for each free value
    upper: Vector
    noise: Vector
    beyond: Indices  # whether it is past its levels at the end of the bracket
    samples: Matrix  # free value and then centre, node
    delayed: QuadTensor  # formula, block, node
    peaks: Vector  # of the delayed formulas
    nodes: Vector  # room for one function on a cell, in three forms
    spread: Quads
    polynomial: Quads

    @classmethod
    def of(cls, switches: Switches, stepper: Stepper) -> "RootFinder":
        """Room for a model's watched values."""
        state, timed = switches.state, switches.state.equations.timed
        free, delays = indices(np.flatnonzero(timed == 0)), len(state.histories)
        return cls(
            state,
            switches,
            stepper,
            free,
            times=np.zeros(len(timed)),
            ways=np.zeros_like(timed),
            lower=np.zeros(len(free)),
            upper=np.zeros(len(free)),
            noise=np.zeros(len(free)),
            beyond=np.zeros_like(free),
            samples=np.zeros((len(free) + len(state.equations.centres.values), TERMS)),
            delayed=zero_quads(delays, len(state.tangents), TERMS),
            peaks=np.zeros(delays),
            nodes=np.zeros(TERMS),
            spread=zero_quads(TERMS),
            polynomial=zero_quads(TERMS),
        )


def is_sampling(finder: RootFinder) -> bool:
    """Whether anything needs following between instants."""
    return len(finder.free) + len(finder.peaks) > 0


def plan_crossings(finder: RootFinder) -> float:
    """Take the levels for the stretch that starts now, and give the first crossing that can be foreseen."""
    state, switches, watched = finder.state, finder.switches, finder.state.equations.watched
    values, now, first, free = linearise(watched, state.point), state.point[0], math.inf, 0
    _check_lags(state)
    for index in range(len(values)):
        lower, upper = levels(switches, index)
        finder.times[index], past = math.inf, index >= len(switches.modes)
        if state.equations.timed[index]:
            pace = pace_of(switches, index)
            if abs(pace) > 0 and not (past and values[index] == now and pace == 1):
                wait = ((upper if pace > 0 else lower) - values[index]) / pace
                finder.times[index] = math.inf if math.isnan(wait) else now + max(wait, 0.0)
                finder.ways[index], first = 1 if pace > 0 else -1, min(first, finder.times[index])
            continue
        # A switch that has just been on its level may lie beyond it by a rounding error.
        slack = _LINGERING * state.span if past else 0.0
        finder.lower[free] = min(values[index], lower - slack)
        finder.upper[free] = max(values[index], upper + slack)
        # A difference of large terms carries their rounding errors, which no halving of cells removes.
        finder.noise[free] = 0
        for entry in range(watched.starts[index], watched.starts[index + 1]):
            term = abs(watched.entries[entry] * state.point[watched.columns[entry]])
            finder.noise[free] += 2e-15 * term if term < math.inf else 0.0
        free += 1
    return first


def take_foreseen(finder: RootFinder) -> None:
    """Give their ways to the crossings that were foreseen for the present time."""
    now = finder.state.point[0]
    for index in range(len(finder.times)):
        if finder.times[index] <= now + blur(finder.state, now):
            finder.switches.ways[index] = finder.ways[index]


def scan(finder: RootFinder, start: float, stop: float) -> tuple[float, bool]:
    """How far a step holds, and whether a crossing ends it there. Those that cross are given their ways."""
    state = finder.state
    width = _WIDEST * state.span if len(finder.free) else stop - start
    while start < stop:
        end = stop if start + 1.01 * width >= stop else start + width
        _sample_cell(finder, start, end)
        if _is_rough(finder) and end - start > _NARROWEST * state.span + 100 * blur(state, end):
            spend(finder.stepper, 2, start)
            width = (end - start) / 2
            continue
        late = _first_beyond(finder, start, end)
        if late <= end:
            end = _locate(finder, start, end, late)
            if len(finder.peaks):
                _sample_cell(finder, start, end)
        for index in range(len(finder.peaks)):
            add_cell(state.histories[index], start, end, finder.delayed[index, : state.blocks])
        if late < math.inf:
            return end, True
        start, width = end, min(2 * width, _WIDEST * state.span)
    return stop, False


def _probe(finder: RootFinder, time: float, blocks: int) -> Vector:
    """The watched values at a time."""
    go_to(finder.stepper, time, blocks)
    if len(finder.free) or not finder.state.equations.fixed_lags:
        evaluate(finder.state.equations.watched, finder.state.point)
        _check_lags(finder.state)
    return finder.state.equations.watched.values


def _check_lags(state: State) -> None:
    equations = state.equations
    for index in range(len(equations.rounds), len(equations.timed)):
        lag = state.point[0] - equations.watched.values[index]
        if not lag >= -state.span * (1e-12 if equations.timed[index] else state.tolerance):
            fail(state.failure, NEGATIVE_LAG, state.point[0], index, lag)


def _sample_cell(finder: RootFinder, start: float, stop: float) -> None:
    state, delayed = finder.state, finder.state.equations.delayed
    blocks = state.blocks if len(finder.peaks) else 1
    for k in range(TERMS):
        values = _probe(finder, node(start, stop, k), blocks)
        for free in range(len(finder.free)):
            finder.samples[free, k] = values[finder.free[free]]
        if len(finder.samples) > len(finder.free):
            values = evaluate(state.equations.centres, state.point)
            for index in range(len(values)):
                finder.samples[len(finder.free) + index, k] = values[index]
        if len(finder.peaks):
            values = linearise(delayed, state.point)
            for index in range(len(values)):
                finder.delayed[index, 0, k] = values[index]
                finder.peaks[index] = max(finder.peaks[index], abs(values[index]))
                for block in range(1, blocks):
                    finder.delayed[index, block, k] = tangent(delayed, index, state.tangents[block])


def _extent(finder: RootFinder, free: int) -> tuple[float, float, float]:
    """The range of a free value's samples, their largest size, and how near they come to its levels."""
    least, most = math.inf, -math.inf
    for value in finder.samples[free]:
        least, most = min(least, value), max(most, value)
    return most - least, max(most, -least), min(least - finder.lower[free], finder.upper[free] - most)


def _is_rough(finder: RootFinder) -> bool:
    """Whether some polynomial follows its samples too poorly for what it is used for."""
    for free in range(len(finder.free)):
        extent, size, margin = _extent(finder, free)
        if tail(finder.samples[free]) > max(1e-3 * extent, 1e-3 * margin, 1e-12 * size + finder.noise[free]):
            return True
    for index in range(len(finder.peaks)):
        for k in range(TERMS):
            finder.nodes[k] = finder.delayed[index, 0, k, 0]
        if tail(finder.nodes) > (100 * finder.state.tolerance + 1e-12) * finder.peaks[index]:
            return True
    return False


def _excess(finder: RootFinder, free: int, value: float) -> float:
    """How far a free value is beyond its levels. To become undefined, or defined, is to be beyond."""
    if math.isnan(value) or math.isnan(finder.lower[free]):
        return math.inf if math.isnan(value) != math.isnan(finder.lower[free]) else -math.inf
    return float(max(-math.inf, finder.lower[free] - value, value - finder.upper[free]))


def _first_beyond(finder: RootFinder, start: float, stop: float) -> float:
    """The first time tried in a cell at which some value is beyond its levels, or else infinity."""
    late = math.inf
    for free in range(len(finder.free)):
        for k in range(1, TERMS):
            if _excess(finder, free, finder.samples[free, k]) > 0:
                late = min(late, node(start, stop, k))
        extent, _, margin = _extent(finder, free)
        if margin < 0.25 * extent:
            _fit(finder, finder.samples[free])
            differentiate(finder.polynomial)
            late = _try_zeros(finder, start, stop, late)
    for samples in finder.samples[len(finder.free) :]:
        _fit(finder, samples)
        late = _try_zeros(finder, start, stop, late)
    return late


def _fit(finder: RootFinder, samples: Vector) -> None:
    for k in range(TERMS):
        finder.spread[k] = samples[k]
    interpolate(finder.spread, finder.polynomial)


def _try_zeros(finder: RootFinder, start: float, stop: float, late: float) -> float:
    """The first zero of the polynomial at which some value is beyond its levels, if that is before `late`."""
    positive = value_at(finder.polynomial, -1.0)[0] > 0
    for k in range(1, _SIGNS + 1):
        position, width = 2 * k / _SIGNS - 1, 2 / _SIGNS
        if (value_at(finder.polynomial, position)[0] > 0) == positive:
            continue
        while width > 1e-13:
            width /= 2
            if (value_at(finder.polynomial, position - width)[0] > 0) != positive:
                position -= width
        time, positive = min(start + (stop - start) * (1 + position) / 2, stop), not positive
        if start < time < late:
            values = _probe(finder, time, 1)
            for free in range(len(finder.free)):
                late = time if _excess(finder, free, values[finder.free[free]]) > 0 else late
    return late


def _worst(finder: RootFinder, time: float) -> float:
    """The largest excess of the values that are beyond their levels at the end of the bracket."""
    values, worst = _probe(finder, time, 1), -math.inf
    for free in range(len(finder.free)):
        if finder.beyond[free]:
            worst = max(worst, _excess(finder, free, values[finder.free[free]]))
    return worst


def _locate(finder: RootFinder, start: float, stop: float, late: float) -> float:
    """The first time beyond the levels, by the Illinois method, with a bisection wherever that is slow."""
    state, early, values = finder.state, start, _probe(finder, late, 1)
    for free in range(len(finder.free)):
        finder.beyond[free] = _excess(finder, free, values[finder.free[free]]) > 0
    for k in range(1, TERMS):
        early = node(start, stop, k) if node(start, stop, k) < late else early
    inside, outside, side, rounds = _worst(finder, early), _worst(finder, late), 0, 0
    close = 0.01 * blur(state, late) + 5e-16 * abs(late) + 1e-18 * state.span
    while late - early > close:
        rounds += 1
        secant = rounds % 4 != 0 and -math.inf < inside < 0 and outside < math.inf
        time = early + (late - early) * (inside / (inside - outside) if secant else 0.5)
        time = min(max(time, early + close / 2), late - close / 2)
        excess = _worst(finder, time)
        if excess > 0:
            late, outside, inside, side = time, excess, inside / 2 if side > 0 else inside, 1
        else:
            early, inside, outside, side = time, excess, outside / 2 if side < 0 else outside, -1
    for k in range(1, -1, -1):  # switches that cross within rounding of each other cross together
        values = _probe(finder, late + k * blur(state, late), 1)
        for free in range(len(finder.free)):
            index = finder.free[free]
            if _excess(finder, free, values[index]) > 0:
                finder.switches.ways[index] = 1 if values[index] > finder.upper[free] else -1
    return late
