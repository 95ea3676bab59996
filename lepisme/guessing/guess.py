"""The paper's *guess*."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from lepisme.errors import NoAnswerError, listing
from lepisme.guessing.candidates import Candidate, Starts, distinct
from lepisme.guessing.sources import Sources
from lepisme.identifiability.equations import TooCostlyError, meter
from lepisme.identifiability.local import local_test
from lepisme.identifiability.rational import NotRationalError
from lepisme.limits import Clock
from lepisme.problem.problem import Problem
from lepisme.simulation.objectives import objective_of
from lepisme.workers import plain_numerics

_BUDGET = 10_000_000  # products of terms: a second or two of elimination
_CLOSE = 1e-3  # of the residuals against the measures: no further source is needed
_MOST_CANDIDATES = 8


@plain_numerics()
def guess(problem: Problem, clock: Clock) -> Starts:
    """Estimate the unknowns without a starting point (Boulier et al. 2005, section 3.1)."""
    sources = Sources(objective := objective_of(problem), _BUDGET, clock)
    found: list[Candidate] = []
    warnings = []
    for done, source in enumerate(
        (sources.elimination(), sources.exponentials(descend=False), sources.collocation())
    ):
        clock.report("guessing", done / 3)
        for batch in source:
            timely = (c for index, c in enumerate(batch) if not (index and clock.expired))
            found = sorted(found + sources.ranked(timely, 1e-10), key=lambda candidate: candidate.objective)
            if clock.expired:
                break
        if clock.expired or (found and found[0].objective < _CLOSE**2 * objective.scale):
            break
    if clock.expired:
        warnings.append("The time limit was reached: this is the best guess found by then.")
    if not found:
        cause = sources.obstacle or "there is too little time, or there are too few measures, to draw curves"
        raise NoAnswerError(
            f"{problem.model.source}: no guess can be made: {cause}. `lepisme fit` may still succeed."
        )
    if sources.obstacle:
        warnings.append(f"Elimination was not used: {sources.obstacle}.")
    best = [
        replace(c, objective=objective.reported(c.objective))
        for c in distinct(found, 0.05)[:_MOST_CANDIDATES]
    ]
    # Noise and priors can determine what the curves do not.
    if problem.likelihood is None and not clock.expired:
        with suppress(NotRationalError, TooCostlyError):
            verdicts = local_test(problem, checkpoint=meter(_BUDGET, clock)).identifiable
            if free := [name for name in problem.names if not verdicts[name]]:
                warnings.append(
                    f"No measures could determine {listing(free)}: other values would do as well."
                )
    if not np.isfinite(best[0].objective):
        warnings.append("The model cannot be simulated at this guess, so it is unlikely to be a good one.")
    return Starts((best[0], *(c for c in best[1:] if np.isfinite(c.objective))), tuple(warnings))
