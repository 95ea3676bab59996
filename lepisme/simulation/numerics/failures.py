"""Why a solve can fail. A kernel notes the facts, and Python words them."""

from dataclasses import dataclass, field

import numpy as np

from lepisme.compiler.language import KernelError, Vector

# Other settings of the integrator may cure these.
BLOWS_UP, TOO_MANY_STEPS, NO_STEADY_STATE, NOT_FINITE, UNDERFLOW = range(1, 6)
# These are the model's own.
SINGULAR, NO_ROOT, CONTRADICTION, NO_LAG, NEGATIVE_LAG, NEGATIVE_DELAY, CASCADE, CHATTER = range(6, 14)
# A state must be solved again with relative errors; a table must be made larger; the caller asks to stop.
DIPS, FULL, GIVEN_UP = range(14, 17)
NO_RESIDUALS = 17  # the solve went well, but a residual or its derivative is not finite
BAD_DOSE, LONG_LAG, NOT_PERIODIC = range(18, 21)  # of dose records, and the model's own too


@dataclass
class Failure:
    """The last failure: its time, the equation, switch or event at fault, and a wrong value."""

    facts: Vector = field(default_factory=lambda: np.zeros(3))


def fail(failure: Failure, code: int, time: float, index: int, value: float) -> None:
    """Note a failure, and raise it."""
    failure.facts[0], failure.facts[1], failure.facts[2] = time, index, value
    raise KernelError(code)
