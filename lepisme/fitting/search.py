"""The search that `fit` runs: starts from the measures, ranked by simulation, the best few refined."""

from collections.abc import Iterator

import numpy as np

from lepisme.errors import NoAnswerError
from lepisme.fitting.estimate import Estimate, conclude
from lepisme.fitting.local import LOOSE, Optimum, polish
from lepisme.guessing.candidates import Candidate, alike, distinct
from lepisme.guessing.scatter import scatter
from lepisme.guessing.sources import Sources
from lepisme.limits import Clock
from lepisme.problem.problem import Problem
from lepisme.simulation.residuals import Residuals

_BUDGET = 1_000_000  # products of terms that elimination may take
_REFINED = 4
_RANDOM_STARTS = 20


def fit(
    problem: Problem, clock: Clock, *, from_scratch: bool, random_starts: int | None, seed: int
) -> Estimate:
    """Fit a problem with no starting values."""
    residuals = Residuals(problem)
    sources = Sources(residuals, _BUDGET)
    optima: list[Optimum] = []
    for starts in _batches(
        sources, from_scratch, _RANDOM_STARTS if random_starts is None else random_starts, seed
    ):
        for start in starts:
            clock.report("refining", len(optima) / (len(optima) + _REFINED))
            if optimum := polish(residuals, start.values, start.origin, clock):
                optima.append(optimum)
        if optima and (clock.expired or min(o.objective for o in optima) < 1e-18 * residuals.scale):
            break
    if not optima:
        raise NoAnswerError(f"{problem.model.source}: the model could not be simulated from any start.")
    floor = min(optimum.objective for optimum in optima) * (1 + 1e-6) + 1e-22 * residuals.scale
    kept: list[Optimum] = []
    for optimum in sorted(optima, key=lambda optimum: max(optimum.objective, floor)):
        if not any(alike(optimum.values, other.values, 1e-2) for other in kept):
            kept.append(optimum)
    return conclude(problem, kept[:_REFINED], [], clock)


def _batches(
    sources: Sources, from_scratch: bool, random_starts: int, seed: int
) -> Iterator[list[Candidate]]:
    problem = sources.problem
    guesses = [candidate for batch in sources.elimination() for candidate in batch]
    yield distinct(sources.ranked(guesses, LOOSE), 0.05)[:_REFINED]
    given = [problem.model.value(name) for name in problem.names]
    if not from_scratch and None not in given:
        yield [Candidate(np.array(given), "file")]
    if random_starts:
        batch = next(scatter(problem, sources.magnitudes.unknowns, seed, 4 * random_starts))
        yield sources.ranked(batch, LOOSE)[:random_starts]
