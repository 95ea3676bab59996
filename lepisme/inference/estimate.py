"""A finished fit, with how far to trust it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np

from lepisme.errors import InputError, listing
from lepisme.fitting.goodness_of_fit import Adequacy, goodness_of_fit
from lepisme.fitting.local import LOOSE, Optimum, local_minimum
from lepisme.fitting.stopping import Optima, SearchRecord
from lepisme.fitting.structure import Structure
from lepisme.inference.covariance import Covariance, covariance_at
from lepisme.inference.derived import Derived, derived_quantities
from lepisme.inference.intervals import (
    IntervalOptions,
    Intervals,
    intervals_of,
    open_ends,
    wald_intervals,
)
from lepisme.inference.misfit import Explained, weighed
from lepisme.objectives.base import Objective, Score
from lepisme.objectives.faults import check_optimum, impossible_means
from lepisme.problem.checks import check_requirements
from lepisme.problem.problem import Problem
from lepisme.problem.syntax import parse_formula
from lepisme.runtime.budget import Budget, Progress
from lepisme.simulation.symbolic import Buffered, symbols, translate

_RESTARTS = 2  # from better points that profiles meet


@dataclass(frozen=True)
class Combination:
    """A function of unidentifiable unknowns that the measurements do determine."""

    value: float
    standard_error: float


@dataclass(frozen=True, eq=False)
class Estimate:
    """What `refine` and `fit` find."""

    objective: Objective
    optima: Optima
    score: Score  # of the best, as are all that follow
    covariance: Covariance
    intervals: Intervals
    adequacy: Adequacy
    explained: Explained
    structure: Structure
    combinations: Mapping[str, Combination]
    warnings: tuple[str, ...]
    derived: Mapping[str, Derived] = field(default_factory=dict)


def assess_fit(objective: Objective, optima: Optima, structure: Structure, budget: Budget) -> Estimate:
    """The standard errors, Wald intervals, goodness of fit and caveats of the best optimum."""
    problem, best = objective.problem, optima.best
    hurried = optima.late and budget.remaining < budget.usage.seconds
    information = objective.information(best.evaluation, LOOSE if hurried else best.tolerance)
    score = objective.score(best.evaluation, best.tolerance)
    if score.prediction is not None:
        check_optimum(objective, score.prediction)
    covariance = covariance_at(objective, best, structure, information)
    return Estimate(
        objective,
        optima,
        score,
        covariance,
        wald_intervals(problem, best, covariance),
        goodness_of_fit(objective, best, score, information),
        Explained.of(objective, score),
        structure,
        {text: _combination(problem, text, best, covariance) for text in structure.combinations},
        tuple(_caveats(objective, optima, structure, score, covariance, budget)),
    )


def _caveats(
    objective: Objective,
    optima: Optima,
    structure: Structure,
    score: Score,
    covariance: Covariance,
    budget: Budget,
) -> Iterator[str]:
    problem, best = objective.problem, optima.best
    names, (lower, upper) = np.array(problem.names), problem.bounds
    if optima.late:
        cause = "The fit was interrupted" if budget.interrupted else "The time limit was reached"
        yield f"{cause}: this is the best fit found by then."
    elif not best.converged:
        yield "The fit stopped where it could still be improved: the values may not be final."
    if (bound := (best.values == lower) | (best.values == upper)).any():
        yield f"On a bound, where standard errors are only a guide: {listing(names[bound])}."
    if lost := structure.unidentifiable:
        yield (
            f"No measurements of these observables could determine {listing(lost)}: the values shown are one "
            "choice among many. `lepisme identify` says what would help."
        )
    if structure.by_priors:
        yield f"No measurements could determine {listing(structure.by_priors)}: the priors decide."
    if score.prediction is not None:
        yield from impossible_means(objective, score.prediction)
    if (free := np.isnan(np.diag(covariance.correlations)) & ~np.isin(names, lost)).any():
        yield f"At this fit, the data do not determine {listing(names[free])}: nearby values fit as well."
    elif np.isnan(covariance.root).any():
        yield "There are no more measurements than unknowns, so the errors cannot be estimated."
    try:
        check_requirements(problem.model, dict(zip(problem.names, best.values.tolist(), strict=True)))
    except InputError as error:
        yield f"This fit is not physical: {error.cause} ({error.place}). Hold it back with --bounds."
    counts = zip(score.deviations, np.bincount(objective.errors.groups), strict=False)
    if few := [name for name, count in counts if count <= len(names)]:
        yield (
            f"There are no more measurements of {listing(few)} than unknowns: the fit may pass through "
            "them all, and the estimated standard deviation is then far too small."
        )
    if optima.record is not None and optima.record.confidence == "low":
        yield f"The search is not sure: {optima.record.reason}."


def add_intervals(found: Estimate, options: IntervalOptions, budget: Budget, progress: Progress) -> Estimate:
    """Give an estimate the confidence intervals that are asked for, and say what a rejection proves."""
    objective, problem, lost = found.objective, found.objective.problem, found.structure.unidentifiable
    progress("finding the confidence intervals", 0.96)
    for restarts in range(_RESTARTS + 1):
        optima, best = found.optima, found.optima.best
        ends = intervals_of(objective, best, optima.poorer, found.covariance, lost, options, budget)
        better = None if ends.better is None else local_minimum(objective, ends.better, best.origin, budget)
        if better is None or better.cost >= best.cost:
            break
        # `refine` promises the optimum next to its start, so it only tells of the other.
        if optima.record is None or restarts == _RESTARTS:
            start = ",".join(f"{n}={v:.6g}" for n, v in zip(problem.names, better.values, strict=True))
            note = (
                f"A profile met a better fit, with an objective of {objective.reported(better.cost):.6g}, so "
                f"this one and its intervals are not the best. Reach it with `refine --start '{start}'`."
            )
            found = replace(found, warnings=(*found.warnings, note))
            break
        reason = "a profile led to a better fit than any start did, so a yet better one may exist"
        record = SearchRecord("low", optima.record.starts, 0, reason)
        optima = Optima(better, (), (best, *optima.equal, *optima.poorer), record, budget.expired)
        found = assess_fit(objective, optima, found.structure, budget)
    unsaid = lost if np.isfinite(found.covariance.threshold) else problem.names
    notes = (*found.warnings, *open_ends(problem, ends, unsaid), *ends.warnings)
    if budget.interrupted and not found.optima.late:
        notes += (
            "The fit was interrupted after its optimum was found, and before all its checks were made.",
        )
    found = replace(found, intervals=ends, warnings=notes)
    return _concluded(found, budget)


def _concluded(found: Estimate, budget: Budget) -> Estimate:
    """Add what rests on the final optimum: the derived quantities, and how much a rejection matters."""
    objective, optima = found.objective, found.optima
    derived = derived_quantities(
        objective, optima.best, optima.poorer, found.covariance, found.intervals, budget
    )
    adequacy, notes = weighed(objective, found.adequacy, found.explained, optima.record, budget)
    return replace(found, derived=derived, adequacy=adequacy, warnings=(*notes, *found.warnings))


def _combination(problem: Problem, text: str, optimum: Optimum, covariance: Covariance) -> Combination:
    theta, unknowns = symbols(problem.names)
    values = {name: ca.SX(value) for name, value in problem.known.items()} | unknowns
    formula = parse_formula(text, problem.model.source, problem.model.names)
    function = translate([formula], problem.model.definitions, values, ca.SX(problem.t0))
    value, gradient = Buffered.of([theta], [function, ca.gradient(function, theta)])(optimum.values)
    return Combination(float(value[0]), float(np.linalg.norm(covariance.root @ gradient)))
