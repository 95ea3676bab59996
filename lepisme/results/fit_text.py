"""The printed report of a fit."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import TYPE_CHECKING

from lepisme.errors import listing
from lepisme.problem.problem import Problem
from lepisme.rendering.text import Fact, columns, counted, labelled, measured, number
from lepisme.results.base import report
from lepisme.results.estimates import Assessed, Solution, objective_fact, start_fact

if TYPE_CHECKING:
    pass

_STRONG = 0.95  # a correlation worth a mention
_MOST_SHOWN = 5  # equal solutions side by side

_METHODS = {"quadratic": "Wald", "profile": "profile likelihood", "bootstrap": "bootstrap"}


def fit_text(fit: Assessed) -> str:
    """What `fit` and `refine` print."""
    equal = fit.alternatives[: fit.equal_alternatives]
    return report(fit, _values(fit), labelled(list(_assessment(fit, len(equal)))), _side_by_side(fit, equal))


def _values(fit: Assessed) -> str:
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


def _assessment(fit: Assessed, equal: int) -> Iterator[Fact]:
    yield objective_fact(fit)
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
    yield start_fact(fit)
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


def _side_by_side(fit: Assessed, equal: Sequence[Solution]) -> str:
    if not equal:
        return ""
    shown = [Solution(fit.parameters, fit.objective), *equal][:_MOST_SHOWN]
    rows = [["Name", *(f"Solution {index}" for index in range(1, len(shown) + 1))]]
    return columns(rows + [[name, *(number(one.parameters[name]) for one in shown)] for name in fit.unknown])
