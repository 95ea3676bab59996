"""A finished fit, with how far to trust it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from lepisme.errors import InputError, NoAnswerError, listing
from lepisme.fitting.evidence import Quality
from lepisme.fitting.local import Optimum, polish
from lepisme.fitting.structure import Structure, structure_of
from lepisme.fitting.uncertainty import Adequacy, Uncertainty, adequacy, uncertainty
from lepisme.formats.formulas import parse_formula
from lepisme.formats.requirements import check_requirements
from lepisme.limits import Clock
from lepisme.problem.data import Array
from lepisme.problem.problem import Problem
from lepisme.simulation.objective import Objective, Score
from lepisme.simulation.objectives import objective_of
from lepisme.simulation.symbolic import Kernel, symbols, translate
from lepisme.team import Team
from lepisme.workers import plain_numerics


@dataclass(frozen=True)
class SearchRecord:
    """How sure a search is that no better fit exists."""

    confidence: str  # certain, high, moderate or low
    starts: int
    hits: int  # of the starts, those that reached the best objective
    reason: str

    @classmethod
    def of(cls, quality: Quality, settled: bool, starts: int, hits: int) -> "SearchRecord":
        """Weigh the residuals' look with the number of starts that agree."""
        count = f"{hits} of {starts} starts reached it" if starts > 1 else "the first start reached it"
        if quality == "exact":
            return cls("certain", starts, hits, "the fit is exact")
        if quality != "doubtful":
            look = "are at the noise level" if quality == "noise" else "show no pattern"
            return cls("high" if settled else "moderate", starts, hits, f"the residuals {look}, and {count}")
        if hits < 3:
            return cls("low", starts, hits, f"a better fit may exist: only {count}")
        return cls("high" if settled and 4 * hits >= starts else "moderate", starts, hits, count)


@dataclass(frozen=True)
class Combination:
    """A function of unidentifiable unknowns that the measures do determine."""

    value: float
    standard_error: float


@dataclass(frozen=True, eq=False)
class Estimate:
    """What `refine` and `fit` find."""

    objective: Objective
    best: Optimum
    score: Score | None  # of the best; None for a plain sum of squares
    alternatives: tuple[Optimum, ...]  # distinct from it and from each other, best first
    uncertainty: Uncertainty
    adequacy: Adequacy
    unidentifiable: tuple[str, ...]
    combinations: Mapping[str, Combination]
    warnings: tuple[str, ...]
    search: SearchRecord | None = None
    equal: int = 0  # of the alternatives, those that fit as well


def conclude(objective: Objective, optima: Sequence[Optimum], structure: Structure, late: bool) -> Estimate:
    """Assess the first of some optima, and word its caveats. `late` is whether time ran out."""
    problem, best, notes = objective.problem, optima[0], []
    information = objective.information(best.values, best.tolerance)
    score = None if information is None else objective.score(best.values, min(best.tolerance, 1e-8))
    objective.sharing.team = Team()  # the estimate outlives the job's workers
    spread = uncertainty(objective, best, structure, information)
    names, (lower, upper) = np.array(problem.names), problem.bounds
    if late:
        notes.append("The time limit was reached: this is the best fit found by then.")
    elif not best.converged:
        notes.append("The fit was still improving when it ran out of steps: the values may not be final.")
    if (bound := (best.values == lower) | (best.values == upper)).any():
        notes.append(f"On a bound, where standard errors are only a guide: {listing(names[bound])}.")
    if lost := structure.unidentifiable:
        notes.append(
            f"No measures of these observables could determine {listing(lost)}: the values shown are one "
            "choice among many. `lepisme identify` says what would help."
        )
    if (free := np.isnan(np.diag(spread.correlations)) & ~np.isin(names, lost)).any():
        notes.append(
            f"At this fit, the measures do not determine {listing(names[free])}: nearby values fit as well."
        )
    elif np.isnan(spread.root).any():
        notes.append("There are no more measures than unknowns, so the errors cannot be estimated.")
    try:
        check_requirements(problem.model, dict(zip(problem.names, best.values.tolist(), strict=True)))
    except InputError as error:
        notes.append(f"This fit is not physical: {error.cause} ({error.place}). Hold it back with --bounds.")
    combinations = {text: _combination(problem, text, best, spread) for text in structure.combinations}
    verdict = adequacy(objective, best, structure.free_directions)
    if verdict.verdict == "rejected":
        notes.append("The residuals exceed the noise: the model, the deviations or this optimum is wrong.")
    if score is not None and score.deviations:
        counts = {
            n: sum(len(e.measures[n].times) for e in problem.experiments if n in e.measures)
            for n in score.deviations
        }
        if few := [name for name, count in counts.items() if count <= len(names)]:
            notes.append(
                f"There are no more measures of {listing(few)} than unknowns: the fit may pass through them "
                "all, and the estimated deviation is then far too small."
            )
    return Estimate(
        objective, best, score, tuple(optima[1:]), spread, verdict, lost, combinations, tuple(notes)
    )


def _combination(problem: Problem, text: str, optimum: Optimum, spread: Uncertainty) -> Combination:
    theta, unknowns = symbols(problem.names)
    values = {name: ca.SX(value) for name, value in problem.known.items()} | unknowns
    formula = parse_formula(text, problem.model.source, problem.model.names)
    function = translate([formula], problem.model.definitions, values, ca.SX(problem.t0))
    value, gradient = Kernel.of([theta], [function, ca.gradient(function, theta)])(optimum.values)
    return Combination(float(value[0]), float(np.linalg.norm(spread.root @ gradient)))


@plain_numerics()
def refine(problem: Problem, start: Array, clock: Clock, team: Team | None = None) -> Estimate:
    """One local fit from the user's start."""
    clock.report("refining", 0.0)
    objective = objective_of(problem)
    objective.sharing.team = team or Team()
    optimum = polish(objective, start, "user", clock)
    if optimum is None:
        raise NoAnswerError(
            f"{problem.model.source}: the model cannot be simulated from this start: its solution blows up "
            "or is undefined. Try another start, or `lepisme fit`, which needs none."
        )
    return conclude(objective, [optimum], structure_of(problem, clock), clock.expired)
