"""A stage answers requests on one problem by requests on a plainer one."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeAlias

from lepisme.arrays import Array
from lepisme.problem.problem import Problem
from lepisme.runtime.budget import Budget
from lepisme.simulation.trajectory import Request, Tolerances


class Solve(Protocol):
    """Some results as a function of the unknowns."""

    def __call__(
        self, values: Array, tolerances: Tolerances, sensitivities: bool, budget: Budget | None = None
    ) -> tuple[Array, Array | None]:
        """The results and their Jacobian, or else `IntegrationError`."""


Step: TypeAlias = Callable[[Solve], Solve]  # from the solve of the plainer problem to that of a stage's own


class Staged(NamedTuple):
    """What to ask of the plainer problem, and what to make of the answer."""

    requests: Sequence[Request]
    results: int
    step: Step


class Stage(Protocol):
    """It is made for a problem, of which it leaves the `plain` one to solve."""

    plain: Problem

    def plan(self, requests: Sequence[Request], results: int) -> Staged:
        """Prepare to answer some requests."""
