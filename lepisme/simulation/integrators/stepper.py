"""Steps by the method that suits each stretch between two instants, within a cap on work."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from lepisme.compiler.language import KernelError, Quads, lanes, zero_quads
from lepisme.simulation.integrators.dips import Dips, watch_dips
from lepisme.simulation.integrators.dopri5 import (
    DormandPrince,
    begin_explicit,
    dominant_rate,
    interpolate_explicit,
    try_explicit,
)
from lepisme.simulation.integrators.expm import Exponential, advance_exponential, begin_exponential
from lepisme.simulation.integrators.iteration import IterationMatrix
from lepisme.simulation.integrators.ndf import Ndf, begin_implicit, interpolate_implicit, try_implicit
from lepisme.simulation.integrators.scales import Scales, follow_peaks, foresee
from lepisme.simulation.numerics.failures import BLOWS_UP, GIVEN_UP, NOT_FINITE, TOO_MANY_STEPS, fail
from lepisme.simulation.numerics.formulas import evaluate
from lepisme.simulation.state.history import is_closed
from lepisme.simulation.state.state import State, move, read_vector, slope, vector_length

STRAIGHT, EXPONENTIAL, EXPLICIT, IMPLICIT = range(4)

_STIFF = 400.0  # the fastest rate times the length of a stretch: explicit steps would be a third as many
_LIMITED = 1.2  # that rate times a step: the step is then held back by a mode that has died out
_REVIEW = 3  # one step in so many is looked at for that
_LIMITED_STEPS = 4  # more such steps than others, before an implicit method takes over
_SHORTEST_LAG = 1 / 2000  # the fraction of the span under which a lag no longer limits the step
_LATE = 1e-6  # of the span: a jump that comes later may need a new origin, for steps that are short enough
_STALL, _FEWEST_TO_STALL = 64, 20_000  # a solve fails if that part of its steps cannot cover that of the span
_WORK_BETWEEN_POLLS = 2e7  # operations: some hundredths of a second


@dataclass
class Stepper:
    """Times are counted from the `origin` of the stretch, so its first steps can be as short as need be."""

    state: State
    scales: Scales
    dips: Dips
    explicit: DormandPrince
    implicit: Ndf
    exponential: Exponential
    vector: Quads  # at the time last asked for
    first: Quads  # for straight lines: the vector at the origin, and its rate
    rate: Quads
    interruption: Callable[[], int]
    steps_between_polls: int
    method: int = STRAIGHT
    origin: float = 0.0
    elapsed: float = 0.0
    stiffness: float = 0.0  # the fastest rate that explicit steps have met
    limited: int = 0
    unreviewed: int = 0
    allowed: int = 0  # steps in all
    left: int = 0
    milestone: float = 0.0
    stalled: int = 0  # steps since the last milestone
    unpolled: int = 0

    @classmethod
    def of(cls, state: State, matrix: IterationMatrix, interruption: Callable[[], int]) -> "Stepper":
        """Room for all the blocks of a state."""
        scales, blocks = Scales.of(state), len(state.tangents)
        length = vector_length(state, blocks)
        methods = DormandPrince.of(scales, length), Ndf.of(scales, matrix, length), Exponential.of(state)
        vector, first, rate = zero_quads(3, length)
        equations, fill = state.equations, len(matrix.sparse.entries)
        formulas = len(equations.rates.results) + len(equations.watched.values) + 50 * len(state.histories)
        work = 200 + 20 * blocks * formulas + fill**2 / max(equations.states, 1) + len(matrix.sides) ** 3 / 10
        polls = max(int(_WORK_BETWEEN_POLLS / work), 1)
        return cls(state, scales, Dips.of(scales, matrix), *methods, vector, first, rate, interruption, polls)


def reset_stepper(stepper: Stepper) -> None:
    """Forget the steps of any earlier solve, so that none depends on another."""
    stepper.explicit.step = stepper.exponential.step = stepper.stiffness = 0.0
    stepper.dips.counts[:] = 0
    stepper.dips.untested = stepper.unreviewed = 0
    stepper.scales.peaks[:] = 0
    stepper.scales.foreseen[:] = 0
    stepper.scales.sizes[:] = 0
    stepper.scales.magnified_peaks[:] = 0
    stepper.scales.depths[:] = 1


def allow_steps(stepper: Stepper) -> None:
    """Grant the steps for one span."""
    stepper.left, stepper.milestone, stepper.stalled = stepper.allowed, -math.inf, 0


def poll(stepper: Stepper, steps: int) -> None:
    """Count work, and now and then ask Python whether to go on."""
    stepper.unpolled += steps
    if stepper.unpolled >= stepper.steps_between_polls:
        stepper.unpolled = 0
        if stepper.interruption():
            fail(stepper.state.failure, GIVEN_UP, stepper.state.point[0], 0, 0)


def spend(stepper: Stepper, steps: int, time: float) -> None:
    """Count steps against the cap."""
    poll(stepper, steps)
    stepper.left, stepper.stalled = stepper.left - steps, stepper.stalled + steps
    if time >= stepper.milestone:  # nearer at first, where transients are
        stepper.milestone, stepper.stalled = time + min(stepper.state.span / _STALL, 3 * stepper.elapsed), 0
    if stepper.left < 0 or stepper.stalled > max(stepper.allowed // _STALL, _FEWEST_TO_STALL):
        fail(stepper.state.failure, TOO_MANY_STEPS, time, 0, 0)


def begin_stretch(stepper: Stepper, end: float, sampled: bool) -> None:
    """Choose a method, and start it from the present state. If `sampled`, times come in any order."""
    state = stepper.state
    stepper.origin = stepper.milestone = state.point[0]
    stepper.elapsed, stepper.limited, room = 0.0, 0, end - state.point[0]
    if state.equations.uniform:
        stepper.method = STRAIGHT
        read_vector(state, stepper.first)
        slope(state, stepper.origin, stepper.first, state.blocks, stepper.rate)
        for value in lanes(stepper.rate)[: state.equations.states]:
            if not math.isfinite(value):
                fail(state.failure, BLOWS_UP, stepper.origin, 0, 0)
        return
    for value in state.point[1 : 1 + state.equations.states]:
        if not math.isfinite(value):
            fail(
                state.failure, NOT_FINITE if stepper.origin == state.start else BLOWS_UP, stepper.origin, 0, 0
            )
    if len(stepper.exponential.weights) and not sampled and begin_exponential(stepper.exponential):
        stepper.method = EXPONENTIAL
    elif max(foresee(stepper.scales), stepper.stiffness) * room > _STIFF:
        stepper.method = IMPLICIT
        begin_implicit(stepper.implicit, room)
    else:
        stepper.method = EXPLICIT
        if stepper.explicit.step == 0:
            stepper.explicit.step = 0.1 * state.span * state.tolerance**0.2
        begin_explicit(stepper.explicit)


def take_step(stepper: Stepper, end: float) -> float:
    """Step towards `end` with the modes held, and give the time that was reached."""
    state, refusal = stepper.state, 0
    if (
        stepper.limited > _LIMITED_STEPS
        and stepper.stiffness * (end - stepper.origin - stepper.elapsed) > _STIFF
    ):
        move(state, stepper.origin + stepper.elapsed, stepper.explicit.after, state.blocks)
        stepper.method, stepper.limited = IMPLICIT, 0
        begin_implicit(stepper.implicit, end - state.point[0])
    left = end - stepper.origin - stepper.elapsed
    room, time = min(left, _longest_step(state)), stepper.origin + stepper.elapsed
    taken = room if stepper.method <= EXPONENTIAL else 0.0
    while taken == 0:
        spend(stepper, 1, time)
        planned = stepper.explicit.step if stepper.method == EXPLICIT else stepper.implicit.step
        if not planned > 4e-16 * stepper.elapsed + 1e-100 * state.span:
            if refusal:
                raise KernelError(refusal)
            if stepper.method == EXPLICIT or stepper.elapsed < _LATE * state.span:
                fail(state.failure, BLOWS_UP, time, 0, 0)
            move(state, time, stepper.implicit.differences[0], state.blocks)
            stepper.origin, stepper.elapsed = time, 0.0
            begin_implicit(stepper.implicit, room)
        try:
            if stepper.method == EXPLICIT:
                taken = try_explicit(stepper.explicit, time, room)
            else:
                taken = try_implicit(stepper.implicit, time, room)
        except KernelError as error:  # the implicit equations have no solution there, but may have one nearer
            refusal = error.code
    arrived = taken >= left or stepper.origin + (stepper.elapsed + taken) >= end
    stepper.elapsed += taken
    time = end if arrived else stepper.origin + stepper.elapsed
    if stepper.method > EXPONENTIAL:
        _review(stepper, time, taken)
    return time


def _review(stepper: Stepper, time: float, taken: float) -> None:
    """Look at a step for stiffness, and for states that have grown or sunk."""
    vector = stepper.implicit.differences[0]
    if stepper.method == EXPLICIT:
        vector, stepper.unreviewed = stepper.explicit.after, (stepper.unreviewed + 1) % _REVIEW
        if stepper.unreviewed == 0:
            rate = dominant_rate(stepper.explicit)
            stepper.limited = stepper.limited + 1 if rate * taken > _LIMITED else max(stepper.limited - 1, 0)
            if stepper.limited > _LIMITED_STEPS:
                stepper.stiffness = max(rate, _LIMITED / taken)
    follow_peaks(stepper.scales, vector)
    watch_dips(stepper.dips, time, vector)


def _longest_step(state: State) -> float:
    """The step that keeps the delayed values within the recorded past."""
    longest = math.inf
    if len(state.histories) and not state.equations.explicit:
        pasts = evaluate(state.equations.pasts, state.point)
        for index in range(len(pasts)):
            if pasts[index] < state.point[0] and not (
                state.equations.fixed_lags and is_closed(state.histories[index])
            ):
                longest = min(longest, state.point[0] - pasts[index])
    return max(longest, _SHORTEST_LAG * state.span)


def go_to(stepper: Stepper, time: float, blocks: int) -> None:
    """Move the state to a time within the last step, with the tangents of so many blocks."""
    state, since = stepper.state, time - stepper.origin
    vector = stepper.vector[: vector_length(state, blocks)]
    if stepper.method == EXPLICIT:
        interpolate_explicit(stepper.explicit, _back(stepper, since, stepper.explicit.taken), vector)
    elif stepper.method == IMPLICIT:
        interpolate_implicit(stepper.implicit, _back(stepper, since, stepper.implicit.spacing), vector)
    elif stepper.method == EXPONENTIAL:
        advance_exponential(stepper.exponential, since, stepper.vector)
        for value in lanes(vector):
            if not math.isfinite(value):
                fail(state.failure, BLOWS_UP, time, 0, 0)
    else:
        for i in range(len(vector)):
            vector[i] = stepper.first[i] + since * stepper.rate[i]
    move(state, time, vector, blocks)


def _back(stepper: Stepper, since: float, taken: float) -> float:
    """How long before the end of the last step. That step may be shorter than the rounding of the time."""
    return min(max(stepper.elapsed - since, -taken), taken)
