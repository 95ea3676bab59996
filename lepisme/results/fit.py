"""The result of `fit` and `refine`."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from lepisme.arrays import Array
from lepisme.inference.model_selection import Merit
from lepisme.problem.problem import Problem
from lepisme.results.base import premises
from lepisme.results.distributions import error_models, priors
from lepisme.results.estimates import Assessed, EqualSolution, Solution, named, sums_squares
from lepisme.results.fit_text import fit_text

if TYPE_CHECKING:
    from lepisme.inference.estimate import Estimate
    from lepisme.inference.intervals import Intervals


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Assessed):
    """Fitted values, and how far to trust them. None stands for what the data do not determine."""

    _messages = ("warnings", "adequacy", "search", "advice")

    def __str__(self) -> str:
        return fit_text(self)

    def _uncertainty_figures(self) -> Iterator[str]:
        from lepisme.results.report import uncertainty_figures

        return uncertainty_figures(self.profiles, self.parameters, self.intervals, self.correlations)


def fit_result(found: "Estimate") -> Fit:
    """An estimate as users meet it."""
    problem, optima, covariance, score = found.objective.problem, found.optima, found.covariance, found.score
    intervals, reported = _ends(problem, found.intervals), found.objective.reported
    equal = [
        EqualSolution(named(problem, other.values), reported(other.cost), _ends(problem, own))
        for other, own in zip(optima.equal, found.equal_intervals, strict=True)
    ]
    poorer = [Solution(named(problem, other.values), reported(other.cost)) for other in optima.poorer]
    merit = Merit.of(found)
    return Fit(
        **premises(problem, found.warnings),
        parameters=named(problem, optima.best.values),
        objective=score.objective,
        log_likelihood=None if sums_squares(problem) else score.log_likelihood,
        deviations=score.deviations,
        deviance=score.deviance,
        error_models=error_models(problem),
        priors=priors(problem),
        origin=optima.best.origin,
        alternatives=(*equal, *poorer),
        converged=bool(optima.best.converged),
        standard_errors=_determined(problem, covariance.errors),
        intervals=intervals,
        interval_methods=dict(zip(problem.names, found.intervals.methods, strict=True)),
        undetermined=tuple(compress(problem.names, found.intervals.undetermined)),
        profiles=found.intervals.profiles,
        correlations={
            n: _determined(problem, row)
            for n, row in zip(problem.names, covariance.correlations, strict=True)
        },
        adequacy=found.adequacy,
        unidentifiable=found.structure.unidentifiable,
        combinations=found.combinations,
        search=optima.record,
        equal_alternatives=len(optima.equal),
        derived=found.derived,
        explained={n: share if np.isfinite(share) else None for n, share in found.explained.shares.items()},
        aic=merit.aic,
        bic=merit.bic,
        _least_explained=found.explained.least,
        _tested=found.structure.tested,
        _band=covariance.quantile * covariance.root,
        _problem=problem,
    )


def _ends(problem: Problem, intervals: "Intervals") -> dict[str, tuple[float | None, float | None]]:
    lows, highs = _determined(problem, intervals.lows), _determined(problem, intervals.highs)
    return {name: (lows[name], highs[name]) for name in problem.names}


def _determined(problem: Problem, values: Array) -> dict[str, float | None]:
    return {name: value if np.isfinite(value) else None for name, value in named(problem, values).items()}
