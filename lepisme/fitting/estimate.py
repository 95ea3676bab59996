"""A finished fit, with how far to trust it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lepisme.errors import NoAnswerError, listing
from lepisme.fitting.local import Optimum, polish
from lepisme.fitting.uncertainty import Adequacy, Uncertainty, adequacy, uncertainty
from lepisme.limits import Clock
from lepisme.problem.data import Array
from lepisme.problem.problem import Problem
from lepisme.simulation.residuals import Residuals


@dataclass(frozen=True, eq=False)
class Estimate:
    """What `refine` and `fit` find."""

    best: Optimum
    alternatives: tuple[Optimum, ...]  # distinct from it and from each other, best first
    uncertainty: Uncertainty
    adequacy: Adequacy
    warnings: tuple[str, ...]


def conclude(problem: Problem, optima: Sequence[Optimum], warnings: Sequence[str], clock: Clock) -> Estimate:
    """Assess the first of some optima, and word its caveats."""
    best, notes = optima[0], list(warnings)
    spread = uncertainty(problem, best)
    names, (lower, upper) = np.array(problem.names), problem.bounds
    if clock.expired:
        notes.append("The time limit was reached: this is the best fit found by then.")
    elif not best.converged:
        notes.append("The fit was still improving when it ran out of steps: the values may not be final.")
    if (bound := (best.values == lower) | (best.values == upper)).any():
        notes.append(f"On a bound, where standard errors are only a guide: {listing(names[bound])}.")
    if (free := np.isnan(np.diag(spread.correlations))).any():
        notes.append(f"The data do not determine {listing(names[free])}: other values fit equally well.")
    elif np.isnan(spread.errors).all():
        notes.append("There are no more measures than unknowns, so the errors cannot be estimated.")
    return Estimate(best, tuple(optima[1:]), spread, adequacy(problem, best), tuple(notes))


def refine(problem: Problem, start: Array, clock: Clock) -> Estimate:
    """One local fit from the user's start."""
    clock.report("refining", 0.0)
    optimum = polish(Residuals(problem), start, "user", clock)
    if optimum is None:
        raise NoAnswerError(
            f"{problem.model.source}: the model cannot be simulated from this start: its solution blows up "
            "or is undefined. Try another start, or `lepisme fit`, which needs none."
        )
    return conclude(problem, [optimum], [], clock)
