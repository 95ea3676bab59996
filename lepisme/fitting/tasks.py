"""Independent pieces of work on one objective, such as the sides of profiles and a bootstrap's refits."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias, TypeVar

from lepisme.limits import Clock
from lepisme.simulation.objective import Objective

T = TypeVar("T")

# A task and its result pickle. Unless the clock runs out, the result depends on the problem alone.
Task: TypeAlias = Callable[[Objective, Clock], T]


class Mapper(Protocol):
    """Runs tasks anywhere, under `plain_numerics`, on the objective or on one of the same problem."""

    def __call__(self, objective: Objective, tasks: Sequence[Task[T]], clock: Clock, /) -> list[T]:
        """The results, in the tasks' order."""


def in_turn(objective: Objective, tasks: Sequence[Task[T]], clock: Clock, /) -> list[T]:
    """Run the tasks in this process."""
    return [task(objective, clock) for task in tasks]
