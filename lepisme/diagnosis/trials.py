"""A suspected cause of a poor fit, and the quick refit that tries its remedy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from lepisme.arrays import Array
from lepisme.diagnosis.remedies import Remedy, Stated
from lepisme.errors import LepismeError
from lepisme.fitting.local import LOOSE, Optimum, local_minimum
from lepisme.fitting.multistart import initial_guesses, multistart
from lepisme.fitting.stopping import Optima, budget_near
from lepisme.fitting.structure import Structure
from lepisme.fitting.verification import verified
from lepisme.inference.estimate import Estimate, assess_fit
from lepisme.inference.misfit import CLEAR
from lepisme.objectives.base import Objective
from lepisme.objectives.choose import objective_of
from lepisme.objectives.noise_unknowns import with_noise_fitted
from lepisme.problem.model import shared_name
from lepisme.problem.scales import typical_scales
from lepisme.runtime.budget import Budget, silent

Kind: TypeAlias = Literal[
    "start", "bound", "reset", "scale", "offset", "lag", "known", "experiments", "noise", "outlier"
]

_LOCAL, _SEARCH = 120, 600  # evaluations of one refit: from the present optimum, and from new starts
_RANDOM_STARTS = 12


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A cause, and the remedy that would prove it."""

    kind: Kind
    remedy: Remedy
    # The cause in words, and the part of the remedy that it needs. None if the refit does not bear it out.
    conclude: Callable[[Estimate], tuple[str, Remedy] | None]
    start: Mapping[str, float] = field(default_factory=dict)  # for what the present fit has no value of
    evident: bool = False  # whether the problem itself shows the cause, so that a refit need prove less

    @property
    def of_the_noise(self) -> bool:
        """Whether it leaves the curves as they are, and changes the error model."""
        return self.kind in ("noise", "outlier")


def values_of(found: Estimate) -> dict[str, float]:
    """The estimates, by name."""
    return dict(zip(found.objective.problem.names, found.optima.best.values.tolist(), strict=True))


def is_mended(found: Estimate) -> bool:
    """Whether a fit leaves nothing to diagnose in its curves."""
    adequacy = found.adequacy
    if adequacy.verdict == "untested":
        return found.explained.misfit[0] == "small"
    return adequacy.verdict == "consistent" or (
        (adequacy.p_value or 0) > CLEAR and found.explained.misfit[0] == "small"
    )


def refit(
    stated: Stated, found: Estimate, hypothesis: Hypothesis, seed: int | None, budget: Budget
) -> Estimate | None:
    """The fit under a remedy: from the present optimum, or by a short search if there is a seed.

    None if the remedy does not apply to this problem, or the time ran out.
    """
    try:
        objective = objective_of(stated.amended(hypothesis.remedy)[0], found.objective.cache)
        if seed is None:
            best = descend(objective, {**hypothesis.start, **values_of(found)}, budget)
        else:
            work = budget.allowing(_SEARCH)
            guesses = initial_guesses(objective, work)
            rough = multistart(guesses, Structure(), work, silent, True, _RANDOM_STARTS, seed).best
            best = descend(objective, dict(zip(objective.problem.names, rough.values, strict=True)), budget)
        if best is None or budget.remaining <= 0:
            return None
        if (best := verified(objective, best, budget)).contradiction is not None:
            return None
        return assess_fit(objective, Optima(best), Structure(), budget)
    except LepismeError:
        return None


def descend(objective: Objective, values: Mapping[str, float], budget: Budget) -> Optimum | None:
    """A short local fit from some values by name. An unknown that has none starts at its usual size."""
    start = _start(objective, values)
    if objective.noise_unknowns.any():
        start = with_noise_fitted(objective, start, LOOSE)[0]
    return local_minimum(objective, start, "user", budget_near(objective, start, budget).allowing(_LOCAL))


def _start(objective: Objective, values: Mapping[str, float]) -> Array:
    problem = objective.problem
    general = {shared_name(name): value for name, value in values.items()}
    given = [values.get(n, general.get(shared_name(n), problem.model.value(n))) for n in problem.names]
    point = np.array(given, float)
    if np.isnan(point).any():
        point = np.where(np.isnan(point), typical_scales(problem).unknowns, point)
    return np.asarray(np.clip(point, *problem.bounds))
