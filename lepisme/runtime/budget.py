"""The limits within which a job works, and its news of progress."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

# Told what is being done, and the fraction of the whole job that is done (0 to 1).
Progress: TypeAlias = Callable[[str, float], None]

_RESERVE = 3  # evaluations: the one under way, and those that assess a fit
_TIMES = ("deadline", "cutoff")


def silent(activity: str, fraction: float) -> None:
    """The `Progress` that tells nobody."""


class BudgetSpentError(Exception):
    """A solve has run past its budget."""


class Abandoned(BaseException):
    """The cutoff has passed. It is no `Exception`, so that no handler within the job catches it."""


@dataclass
class Usage:
    """What a job has used. Every budget that derives from one shares its usage."""

    evaluations: int = 0  # of the objective, by local fits
    seconds: float = 0.0  # that the last of those took
    crossings: int = 0  # of event thresholds, in the longest solve of the last evaluation


@dataclass
class Interrupt:
    """When the user pressed Ctrl-C. Every budget that derives from one shares it, and expires then."""

    time: float = math.inf  # by `time.monotonic`


@dataclass(frozen=True)
class Budget:
    """How long a job may run, and how much work it may do. The default has no limit.

    A job asks `expired` between steps, and then reports what it has. Limits on work give the same answer on
    every machine, which limits on time do not. A budget pickles, and keeps its deadline on another machine.
    """

    deadline: float = math.inf  # by `time.monotonic`
    reserve: int = 0  # evaluations whose time is kept back from the deadline
    evaluations: float = math.inf  # the count in `usage` at which it expires
    crossings: float = math.inf  # in one solve: a trial point may fire an event a million times
    cutoff: float = math.inf  # when the job is dropped with no result, though it planned for no limit
    usage: Usage = field(default_factory=Usage)
    interrupt: Interrupt = field(default_factory=Interrupt)
    grace: float = 0.0  # seconds for which it outlasts an interrupt

    @classmethod
    def of(cls, seconds: float | None) -> "Budget":
        """The budget of a job with this time limit, from now."""
        return cls(math.inf if seconds is None else time.monotonic() + seconds)

    @property
    def remaining(self) -> float:
        """Seconds until the deadline, less the reserve: infinite without one, and never negative."""
        end = min(self.deadline, self.interrupt.time + self.grace)
        return max(end - time.monotonic() - self.reserve * self.usage.seconds, 0.0)

    @property
    def interrupted(self) -> bool:
        """Whether the user has pressed Ctrl-C."""
        return self.interrupt.time < math.inf

    @property
    def expired(self) -> bool:
        """Whether the job should stop and report what it has. Past the cutoff, this raises `Abandoned`."""
        if time.monotonic() >= self.cutoff:
            raise Abandoned
        return self.usage.evaluations >= self.evaluations or self.remaining <= 0

    def lasting(self, seconds: float) -> "Budget":
        """The same limits on work, with a new deadline and no reserve."""
        return replace(self, deadline=time.monotonic() + seconds, reserve=0)

    def fraction(self, fraction: float) -> "Budget":
        """A budget for one step, with part of the time that is left."""
        return replace(
            self, deadline=min(time.monotonic() + fraction * self.remaining, self.deadline), reserve=0
        )

    def extended(self, seconds: float) -> "Budget":
        """A budget that ends so much later, whether by its deadline or by an interrupt."""
        return replace(self, deadline=self.deadline + seconds, grace=self.grace + seconds, reserve=0)

    def reserving(self) -> "Budget":
        """A budget that expires in time for a job to end its work and assess it."""
        return replace(self, reserve=_RESERVE)

    def allowing(self, evaluations: float) -> "Budget":
        """A budget that also expires after so many more evaluations."""
        return replace(self, evaluations=self.usage.evaluations + evaluations)

    def check_solve(self) -> None:
        """Raise `BudgetSpentError` if the time has run out. The last evaluation allowed may finish."""
        if self.expired and self.remaining <= 0:
            raise BudgetSpentError

    def __getstate__(self) -> dict[str, Any]:
        # Monotonic clocks differ between machines, so times travel by the calendar.
        shift = time.time() - time.monotonic()
        return vars(self) | {name: getattr(self, name) + shift for name in _TIMES}

    def __setstate__(self, state: dict[str, Any]) -> None:
        shift = time.time() - time.monotonic()
        vars(self).update(state | {name: state[name] - shift for name in _TIMES})
