"""The result of `fit` and `refine`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lepisme.arrays import Array
from lepisme.inference.model_selection import Merit
from lepisme.problem.problem import Problem
from lepisme.results.base import premises
from lepisme.results.distributions import error_models, priors
from lepisme.results.estimates import Assessed, Solution, named, sums_squares
from lepisme.results.fit_text import fit_text

if TYPE_CHECKING:
    from lepisme.inference.estimate import Estimate


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Assessed):
    """Fitted values, and how far to trust them. None stands for what the data do not determine."""

    _messages = ("warnings", "adequacy", "search")

    def __str__(self) -> str:
        return fit_text(self)

    def _uncertainty_figures(self) -> Iterator[str]:
        from lepisme.results.report import uncertainty_figures

        return uncertainty_figures(self.profiles, self.parameters, self.intervals, self.correlations)


def fit_result(found: "Estimate") -> Fit:
    """An estimate as users meet it."""
    problem, optima, covariance, score = found.objective.problem, found.optima, found.covariance, found.score
    lows, highs = _determined(problem, found.intervals.lows), _determined(problem, found.intervals.highs)
    others = [
        (other.values, found.objective.reported(other.cost)) for other in (*optima.equal, *optima.poorer)
    ]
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
        alternatives=tuple(Solution(named(problem, values), objective) for values, objective in others),
        converged=bool(optima.best.converged),
        standard_errors=_determined(problem, covariance.errors),
        intervals={name: (lows[name], highs[name]) for name in problem.names},
        interval_methods=dict(zip(problem.names, found.intervals.methods, strict=True)),
        undetermined=tuple(name for name in problem.names if None in (lows[name], highs[name])),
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
        _tested=found.structure.tested,
        _band=covariance.quantile * covariance.root,
        _problem=problem,
    )


def _determined(problem: Problem, values: Array) -> dict[str, float | None]:
    return {name: value if np.isfinite(value) else None for name, value in named(problem, values).items()}
