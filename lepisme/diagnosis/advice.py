"""A diagnosis as users meet it: its sentences, and the plain data that apply it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from lepisme.diagnosis.remedies import Options, Remedy, Stated
from lepisme.diagnosis.trials import Kind, values_of
from lepisme.errors import listing
from lepisme.formats.load import is_sbml
from lepisme.inference.estimate import Estimate
from lepisme.inference.misfit import CLEAR
from lepisme.inference.model_selection import Merit

_SAME = 0.5  # in AIC


@dataclass(frozen=True)
class Diagnosis:
    """A likely cause of a poor fit, the change that mends it, and what a refit with that change gave."""

    kind: Kind
    cause: str
    remedy: str
    outcome: str
    options: Options  # by keyword, the whole new value as the command line writes it; None to leave it out
    statements: tuple[str, ...]  # lines of model text, each in place of any about the same observable
    remove: tuple[str, ...]  # the places of lines to remove from the model
    gain: float  # the fall in AIC
    objective: float
    adequacy: str  # the verdict on the refit
    parameters: Mapping[str, float]


def diagnosis_of(
    kind: Kind, cause: str, remedy: Remedy, stated: Stated, found: Estimate, trial: Estimate
) -> Diagnosis:
    """Put a remedy that was tried into words."""
    options = stated.amended(remedy)[1]
    steps = ", and ".join(_steps(remedy, options, stated))
    before, after = Merit.of(found).aic, Merit.of(trial).aic
    if kind in ("noise", "outlier"):  # the objectives are then on different scales
        change = f"AIC falls from {before:.1f} to {after:.1f}" if after < before else f"AIC is {after:.1f}"
    elif trial.score.objective < found.score.objective and before - after > _SAME:
        change = f"the objective falls from {found.score.objective:.4g} to {trial.score.objective:.4g}"
    elif after - before > _SAME:
        change = f"the objective is {trial.score.objective:.4g}, against {found.score.objective:.4g} now"
    else:
        change = "the objective is much the same"
    return Diagnosis(
        kind,
        cause,
        f"To keep every measurement, {steps}." if kind == "outlier" else f"{steps[0].upper()}{steps[1:]}.",
        f"In a refit, {change}{_what_is_left(found, trial, kind)}.",
        options,
        remedy.statements,
        remedy.without_resets,
        before - after,
        trial.score.objective,
        trial.adequacy.verdict,
        values_of(trial),
    )


def _steps(remedy: Remedy, options: Options, stated: Stated) -> Iterator[str]:
    if remedy.without_resets:
        yield f"remove the reset ({listing(remedy.without_resets)})"
    for name, statement in zip(remedy.noise, remedy.statements, strict=True):
        if name in stated.model.noise:
            yield f'change the error model to "{statement}"'
        elif is_sbml(stated.model.content, stated.model.source):
            yield f'add the line "{statement}" to the model text that `lepisme convert` writes'
        else:
            yield f'add the line "{statement}" to the model'
    if new := [_flag(k, v) for k, v in options.items() if v is not None and not stated.is_given(k)]:
        yield f"use {' and '.join(new)}"
    for keyword, value in options.items():
        if value is None:
            yield f"leave out {_flag(keyword, True)}"
        elif stated.is_given(keyword):
            yield f"use {_flag(keyword, value)} in place of yours"


def _flag(keyword: str, value: str | float | bool) -> str:
    flag = f"--{keyword.replace('_', '-')}"
    if isinstance(value, bool):
        return flag
    if not isinstance(value, str):
        return f"{flag} {value:.15g}"
    quote = "" if keyword in ("noise", "t0") else '"' if "'" in value else "'"
    return f"{flag} {quote}{value}{quote}"


def _what_is_left(found: Estimate, trial: Estimate, kind: Kind) -> str:
    if trial.adequacy.verdict != "rejected":
        return ", and the fit is no longer rejected" if found.adequacy.verdict == "rejected" else ""
    if (trial.adequacy.p_value or 0) > CLEAR:
        return ", and no clear misfit remains"
    if trial.adequacy.fault == "scatter":
        return "" if kind == "outlier" else ", though the data still scatter more than the error model allows"
    misfit = "a small misfit" if trial.explained.misfit[0] == "small" else "a misfit"
    return f", though {misfit} {'remains' if found.adequacy.verdict == 'rejected' else 'then shows'}"
