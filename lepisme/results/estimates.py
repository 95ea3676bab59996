"""The results of `guess`, `refine` and `fit`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from lepisme.arrays import Array
from lepisme.errors import listing
from lepisme.formats.files import FilePath
from lepisme.guessing.candidates import Origin, Starts
from lepisme.problem.problem import Problem
from lepisme.problem.unknowns import listed_unknowns
from lepisme.rendering.text import Fact, columns, counted, labelled, measured, number
from lepisme.results.base import Result, premises, report
from lepisme.results.distributions import error_models, priors

if TYPE_CHECKING:
    from lepisme.fitting.stopping import SearchRecord
    from lepisme.inference.estimate import Combination, Estimate
    from lepisme.inference.goodness_of_fit import Adequacy
    from lepisme.inference.profiles import Profile
    from lepisme.results.provenance import Recipe

_STRONG = 0.95  # a correlation worth a mention
_MOST_SHOWN = 5  # equal solutions side by side

_METHODS = {"quadratic": "Wald", "profile": "profile likelihood", "bootstrap": "bootstrap"}
_ORIGINS: Mapping[Origin, str] = {
    "elimination": "from the input-output equations, regressed on the measurements",
    "exponentials": "from a sum of exponentials fitted to the measurements",
    "collocation": "from gradient matching, which fits the model's rates to the slopes of the data",
    "staged": "from fitting the model part by part",
    "random": "the best of Latin hypercube and perturbed starts",
    "file": "the values in the model's file",
    "user": "the values that you gave",
}


@dataclass(frozen=True)
class Solution:
    """Values for the unknowns, and how well they fit."""

    parameters: Mapping[str, float]
    objective: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimated(Result):
    """What a guess and a fit have in common."""

    parameters: Mapping[str, float]  # the value of each unknown
    objective: float  # the sum of squared residuals, or the negative log-likelihood or log-posterior
    origin: Origin  # the source of the winning start
    alternatives: tuple[Solution, ...]  # other distinct solutions, best first
    _problem: Problem
    _band: Array | None = None  # a curve with gradient g is known at 95% to within the length of band @ g
    _recipe: "Recipe | None" = None

    def save(self, path: FilePath) -> tuple[str, ...]:
        """Write the model with these values and the known ones, as `.lep` or SBML.

        The file also says what was unknown, within which bounds, so that a refit frees nothing else.

        For a PEtab problem, a name in `.tsv` gets the parameter table with these values as nominal ones.

        Returns:
            Warnings about what only lepisme can read from the file, as `convert` gives them.
        """
        from lepisme.formats.files import output_format, write_file
        from lepisme.formats.petab.sheets import parameter_table
        from lepisme.formats.save import model_content, unportable

        problem = self._problem
        kind = output_format(path, problem.sheets is not None)
        if problem.sheets and kind == "tsv":
            table = parameter_table(problem.sheets.parameters, problem.model, self.parameters, str(path))
            write_file(path, table.encode(errors="surrogateescape"))
            return ()
        # A statement would contradict the tables that give standard deviations.
        given = {
            n for e in problem.experiments for n, s in e.measurements.items() if s.deviations is not None
        }
        noise = {name: density for name, density in problem.model.noise.items() if name not in given}
        model = replace(problem.model, unknown=dict.fromkeys(listed_unknowns(problem), ""), noise=noise)
        write_file(path, model_content(model, kind, self.parameters))
        # Which values were fitted, and within which bounds, does not change what another program simulates.
        return unportable(replace(model, unknown={}, bounds={}), kind)

    def plot(self, path: FilePath) -> None:
        """Draw the measurements, the model's curves and the residuals, as PNG, SVG or PDF."""
        from lepisme.rendering.canvas import save
        from lepisme.results.curves import fit_figure

        save(fit_figure(self._problem, self._point, self._band), path)

    def to_html(self) -> str:
        """The page that `report` writes."""
        from lepisme.results.report import page

        title, figures = type(self).__name__, self._uncertainty_figures()
        return page(title, self, self._problem, self._point, self._band, figures, self._recipe)

    def report(self, path: FilePath) -> None:
        """Write one HTML file that a colleague can read and rerun."""
        from lepisme.formats.files import write_file
        from lepisme.results.provenance import check_report

        check_report(path)
        write_file(path, self.to_html().encode())

    @property
    def _point(self) -> Array:
        return np.array([self.parameters[name] for name in self.unknown])

    def _uncertainty_figures(self) -> Iterator[str]:
        return iter(())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Guess(Estimated):
    """An initial guess, found from the data alone."""

    blocks: Mapping[str, float]  # the coefficients of the input-output equations, as regressed

    def __str__(self) -> str:
        values = [("Name", "Guess"), *((name, number(value)) for name, value in self.parameters.items())]
        # The value comes first, since a coefficient can be very long.
        blocks = [
            ("Estimate", "Coefficient"),
            *((number(value), text) for text, value in self.blocks.items()),
        ]
        lines = [_objective(self), _start(self)]
        if self.alternatives:
            others, best = counted(len(self.alternatives), "other candidate"), self.alternatives[0].objective
            lines.append(("Alternatives", f"{others}, the best with an objective of {number(best)}"))
        return report(self, columns(values), columns(blocks) if self.blocks else "", labelled(lines))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Estimated):
    """Fitted values, and how far to trust them. None stands for what the data do not determine."""

    log_likelihood: float | None  # None for a plain sum of squares
    deviations: Mapping[str, float]  # of each observable's noise, where they are estimated apart
    converged: bool
    standard_errors: Mapping[str, float | None]
    intervals: Mapping[str, tuple[float | None, float | None]]  # 95% confidence intervals
    interval_methods: Mapping[str, str]  # quadratic, profile or bootstrap
    undetermined: tuple[str, ...]  # the unknowns whose interval has an open end
    profiles: Mapping[str, "Profile"]  # those that were computed
    correlations: Mapping[str, Mapping[str, float | None]]
    adequacy: "Adequacy"  # the goodness of fit
    unidentifiable: tuple[str, ...]  # the unknowns that are structurally non-identifiable
    combinations: Mapping[str, "Combination"]  # the functions of those that are identifiable
    search: "SearchRecord | None"  # None for `refine`
    equal_alternatives: int  # of the alternatives, those that fit as well
    deviance: float | None = None  # of the counts, against a model that passes through them
    error_models: Mapping[str, str] = field(default_factory=dict)  # by observable, if the model states any
    priors: Mapping[str, str] = field(default_factory=dict)  # by unknown, as model text writes them
    _tested: bool = False  # whether structural identifiability was tested

    def __str__(self) -> str:
        equal = self.alternatives[: self.equal_alternatives]
        return report(
            self, _values(self), labelled(list(_assessment(self, len(equal)))), _side_by_side(self, equal)
        )

    def _uncertainty_figures(self) -> Iterator[str]:
        from lepisme.results.report import uncertainty_figures

        return uncertainty_figures(self.profiles, self.parameters, self.intervals, self.correlations)


def guess_result(problem: Problem, starts: Starts, unidentifiable: Sequence[str]) -> Guess:
    """Initial guesses as users meet them."""
    best, *others = starts.candidates
    note = f"No measurements could determine {listing(unidentifiable)}: other values would do as well."
    return Guess(
        **premises(problem, (*starts.warnings, note) if unidentifiable else starts.warnings),
        parameters=_named(problem, best.values),
        objective=float(best.objective),
        origin=best.origin,
        alternatives=tuple(Solution(_named(problem, c.values), float(c.objective)) for c in others),
        blocks={text: float(value) for text, value in best.blocks.items()},
        _problem=problem,
    )


def fit_result(found: "Estimate") -> Fit:
    """An estimate as users meet it."""
    problem, optima, covariance, score = found.objective.problem, found.optima, found.covariance, found.score
    lows, highs = _determined(problem, found.intervals.lows), _determined(problem, found.intervals.highs)
    others = [
        (other.values, found.objective.reported(other.cost)) for other in (*optima.equal, *optima.poorer)
    ]
    return Fit(
        **premises(problem, found.warnings),
        parameters=_named(problem, optima.best.values),
        objective=score.objective,
        log_likelihood=None if _sums_squares(problem) else score.log_likelihood,
        deviations=score.deviations,
        deviance=score.deviance,
        error_models=error_models(problem),
        priors=priors(problem),
        origin=optima.best.origin,
        alternatives=tuple(Solution(_named(problem, values), objective) for values, objective in others),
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
        _tested=found.structure.tested,
        _band=covariance.quantile * covariance.root,
        _problem=problem,
    )


def _sums_squares(problem: Problem) -> bool:
    """Whether the objective is reported as a sum of squares, and not as a negative log-likelihood."""
    return problem.least_squares and not problem.likelihood.per_observable


def _named(problem: Problem, values: Array) -> dict[str, float]:
    return dict(zip(problem.names, values.tolist(), strict=True))


def _determined(problem: Problem, values: Array) -> dict[str, float | None]:
    return {name: value if np.isfinite(value) else None for name, value in _named(problem, values).items()}


def _values(fit: Fit) -> str:
    rows = [("Name", "Value", "Std. error", "95% confidence interval", "Method")]
    for name, value in fit.parameters.items():
        low, high = fit.intervals[name]
        shown, error = measured(value, fit.standard_errors[name])
        if name in fit.unidentifiable:
            rows.append((name, shown, error, "structurally non-identifiable", ""))
        else:
            interval = _interval(value, fit.standard_errors[name], low, high)
            rows.append((name, shown, error, interval, _METHODS[fit.interval_methods[name]]))
    for text, combination in fit.combinations.items():
        shown, error = measured(combination.value, combination.standard_error)
        rows.append((text, shown, error, "", ""))
    return columns(rows)


def _interval(value: float, error: float | None, low: float | None, high: float | None) -> str:
    # A profile's end may be far nearer than the standard error suggests, and then needs more digits.
    ends = [end for end in (low, high) if end is not None]
    sizes = [size for size in (error, *(abs(end - value) for end in ends)) if size]
    shown = measured(value, min(sizes, default=0), *ends)[2:]
    if len(ends) == 1:
        return f"{'under' if low is None else 'over'} {shown[0]}"
    return " to ".join(shown) or "no limits"


def _assessment(fit: Fit, equal: int) -> Iterator[Fact]:
    yield _objective(fit)
    if fit.log_likelihood is not None:
        yield "Log-likelihood", number(fit.log_likelihood, 8)
    if fit.deviance is not None:
        yield "Deviance", f"{number(fit.deviance)} (of the counts)"
    if fit.error_models:
        yield "Noise", [f"{name}: {text}" for name, text in fit.error_models.items()]
    if fit.priors:
        yield "Priors", [f"{name}: {text}" for name, text in fit.priors.items()]
    if fit.deviations:
        yield (
            "Noise",
            [f"{name}: {_deviation(fit._problem, name, size)}" for name, size in fit.deviations.items()],
        )
    if fit.unidentifiable:
        yield "Non-identifiable", f"structurally: {', '.join(fit.unidentifiable)}"
    if others := ", ".join(name for name in fit.undetermined if name not in fit.unidentifiable):
        kind = (
            "practically" if fit._tested else "practically or structurally (`lepisme identify` tells which)"
        )
        yield "Non-identifiable", f"{kind}: {others}"
    yield "Converged", "yes" if fit.converged else "no"
    yield _start(fit)
    if fit.search is not None:
        yield "Multistart", f"confidence {fit.search.confidence}: {fit.search.reason}"
    pairs = [
        (a, b, r) for a, b in combinations(fit.unknown, 2) if abs(r := fit.correlations[a][b] or 0) >= _STRONG
    ]
    if pairs:
        pairs.sort(key=lambda pair: -abs(pair[2]))
        yield "Correlated", listing((f"{a} with {b} ({r:+.3f})" for a, b, r in pairs), 8).split(", ")
    p_value = "" if fit.adequacy.p_value is None else f" (p = {number(fit.adequacy.p_value, 2)})"
    yield "Goodness of fit", f"{fit.adequacy.verdict}{p_value}: {fit.adequacy.reason}"
    found = []
    if equal:
        found.append(f"{counted(equal, 'other solution')} that the data cannot tell from this one")
    if worse := fit.alternatives[equal:]:
        found.append(
            f"{counted(len(worse), 'poorer fit')}, the best with an objective of {number(worse[0].objective)}"
        )
    if found:
        yield "Alternatives", "; ".join(found)


def _deviation(problem: Problem, name: str, size: float) -> str:
    if any(
        e.measurements[name].deviations is not None for e in problem.experiments if name in e.measurements
    ):
        return f"{number(size, 3)} times the given standard deviations"
    return (
        f"standard deviation {number(size, 3)}"
        if problem.likelihood.noise == "absolute"
        else f"{number(100 * size, 3)}%"
    )


def _objective(result: Estimated) -> Fact:
    problem = result._problem
    given = {s.deviations is not None for e in problem.experiments for s in e.measurements.values()}
    kind = " or ".join("standardised" if has else problem.likelihood.noise for has in sorted(given))
    measurements = counted(problem.size, "measurement")
    if len(problem.experiments) > 1:
        measurements += f" in {len(problem.experiments)} experiments"
    if not _sums_squares(problem):
        kind = "posterior" if problem.has_priors else "likelihood"
        return "Objective", f"{number(result.objective, 8)} (negative log-{kind}, {measurements})"
    return "Objective", f"{number(result.objective)} (sum of squared {kind} residuals, {measurements})"


def _start(result: Estimated) -> Fact:
    return "Initial guess", f"{result.origin}: {_ORIGINS[result.origin]}"


def _side_by_side(fit: Fit, equal: Sequence[Solution]) -> str:
    if not equal:
        return ""
    shown = [Solution(fit.parameters, fit.objective), *equal][:_MOST_SHOWN]
    rows = [["Name", *(f"Solution {index}" for index in range(1, len(shown) + 1))]]
    return columns(rows + [[name, *(number(one.parameters[name]) for one in shown)] for name in fit.unknown])
