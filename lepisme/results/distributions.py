"""A problem's error models and priors, in the words of model text."""

from lepisme.problem.problem import Problem
from lepisme.problem.syntax import format_formula
from lepisme.rendering.text import number


def error_models(problem: Problem) -> dict[str, str]:
    """By observable. It is empty for least squares, and for a PEtab problem, which has tables for this."""
    model, found = problem.model, {}
    for name in model.observables if problem.likelihood.formulas and not problem.sheets else ():
        kinds = []
        if density := model.noise.get(name):
            kinds.append(f"{density.name}({', '.join(map(format_formula, density.arguments))})")
        own = (e.measurements[name] for e in problem.experiments if name in e.measurements)
        if any(series.deviations is not None for series in own):
            kinds.append(f"normal(the column {name}_sd)")
        found[name] = " or ".join(kinds)
    return found


def priors(problem: Problem) -> dict[str, str]:
    """By unknown."""
    found = {}
    for name, prior in ((unknown.name, unknown.prior) for unknown in problem.unknowns if unknown.prior):
        kind, parameters = prior.distribution, prior.parameters
        if kind == "log-normal" and prior.centre is not None:
            kind, parameters = "lognormal", (prior.centre, parameters[1])
        scale = "" if prior.scale == "lin" else f" on the {prior.scale} scale"
        found[name] = f"{kind}({', '.join(number(value) for value in parameters)}){scale}"
    return found
