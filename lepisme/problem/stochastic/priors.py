"""From `prior` statements to the priors and bounds of the unknowns."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from lepisme.errors import InputError, listing
from lepisme.problem.distributions import PRIORS, Density, check_arguments
from lepisme.problem.evaluate import float_value
from lepisme.problem.expressions import names_in
from lepisme.problem.likelihood import Prior
from lepisme.problem.model import shared_name
from lepisme.problem.problem import Problem, Unknown
from lepisme.problem.stochastic.covariates import known_values
from lepisme.problem.unknowns import bounds_of


def with_priors(problem: Problem) -> Problem:
    """Give the unknowns their priors. One for an experiment's own constant wins over that for all."""
    model, unknowns = problem.model, []
    if not model.priors:
        return problem
    for unknown in problem.unknowns:
        if density := model.priors.get(unknown.name) or model.priors.get(shared_name(unknown.name)):
            bounded = bounds_of(unknown.name, model.bounds) is not None
            unknown = _with_prior(unknown, density, _arguments(problem, unknown.name, density), bounded)
        unknowns.append(unknown)
    problem = replace(problem, unknowns=tuple(unknowns))
    return replace(problem, warnings=(*problem.warnings, *_warnings(problem)))


def _arguments(problem: Problem, unknown: str, density: Density) -> tuple[float, ...]:
    found = set()
    named = any(map(names_in, density.arguments))
    own = [e for e in problem.experiments if e.own(shared_name(unknown)) == unknown] if named else []
    for experiment in own or problem.experiments[:1]:
        known = known_values(problem, experiment) if named else {}
        if lacking := [name for a in density.arguments for name in names_in(a) if name not in known]:
            cause = f"the arguments of a prior must be known, and {listing(dict.fromkeys(lacking))} is not"
            raise InputError(density.place, cause, "Write numbers, or give the value with --known.")
        values = tuple(float_value(argument, known) for argument in density.arguments)
        check_arguments(density, PRIORS, values)
        found.add(values)
    if len(found) > 1:
        cause = "the arguments of this prior differ between the experiments"
        raise InputError(density.place, cause, "Write numbers, or fit each subject alone with --each.")
    return found.pop()


def _with_prior(unknown: Unknown, density: Density, arguments: Sequence[float], bounded: bool) -> Unknown:
    first, second = arguments
    lower, upper = unknown.lower, unknown.upper
    prior = Prior(density.name, (first, second))
    if density.name == "uniform":
        lower, upper = (max(lower, first), min(upper, second)) if bounded else (first, second)
    elif density.name == "lognormal":
        lower, prior = max(lower, 0.0), Prior("log-normal", (math.log(first), second))
    if not lower < upper:
        cause = f"this prior allows no value within the bounds, {unknown.lower:g} to {unknown.upper:g}"
        raise InputError(density.place, cause, f'Widen the prior, or the bounds of "{unknown.name}".')
    return replace(unknown, lower=lower, upper=upper, prior=prior)


def _warnings(problem: Problem) -> Iterator[str]:
    model, estimated = problem.model, {*problem.names, *map(shared_name, problem.names)}
    for name, density in model.priors.items():
        if name in model.definitions:
            cause = f'"{name}" is a formula, and a prior is on an unknown'
            raise InputError(density.place, cause, "Put priors on the parameters that it uses.")
        if name not in estimated:
            yield f"{density.place}: {name} is not estimated, so its prior is not used."
    for unknown in problem.unknowns:
        name, prior = shared_name(unknown.name), unknown.prior
        cut = unknown.lower == 0 and bounds_of(unknown.name, model.bounds) is None
        if cut and prior and prior.distribution == "normal" and prior.parameters[0] < prior.parameters[1]:
            yield (
                f"The prior of {name} gives weight to negative values, but it is estimated as non-negative. "
                f'To allow any sign, add the line "bounds {name} = :".'
            )
