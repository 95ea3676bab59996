"""The user's options, applied to a problem that its files already define, as those of PEtab do."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from lepisme.errors import InputError, listing
from lepisme.problem.build import check_options, check_some_unknown, with_parameters
from lepisme.problem.data import Experiment
from lepisme.problem.evaluate import constant_values, float_value
from lepisme.problem.expressions import Expression, names_in
from lepisme.problem.model import Model
from lepisme.problem.problem import Problem, Unknown
from lepisme.problem.unknowns import Purpose, bounds_of, check_bounds, with_bounds


def apply_overrides(
    problem: Problem,
    *,
    known: Mapping[str, float],
    unknown: Sequence[str] | None,
    bounds: Mapping[str, tuple[float, float]],
    purpose: Purpose,
) -> Problem:
    """Fix values, choose the unknowns and move their bounds. An unknown keeps its scale and its prior."""
    experiments = problem.experiments
    first = [*experiments[0].settings, *experiments[0].assignments]
    always_set = [n for n in first if all(n in e.settings or n in e.assignments for e in experiments)]
    check_options(problem.model, known, unknown or (), always_set, purpose)
    if overruled := [name for name in known if name in always_set]:
        cause = f'the conditions set "{overruled[0]}" in every experiment'
        raise InputError("--known", cause, "Change the condition table, or the parameter that it names.")
    model = with_parameters(problem.model, known, unknown or (), ())
    if unknown is None:
        unknown = [name for name in problem.names if name not in known or purpose == "simulate"]
    check_bounds(model, unknown, bounds)
    stated = {u.name: u for u in problem.unknowns}
    unknowns = tuple(
        _rebounded(stated.get(u.name, u), u) if bounds_of(u.name, bounds) else stated.get(u.name, u)
        for u in with_bounds(model, list(dict.fromkeys(unknown)), bounds)
    )
    if purpose == "fit":
        check_some_unknown(model, unknowns)
    problem = _simplified(replace(problem, model=model, unknowns=unknowns))
    _check_values(problem, () if purpose == "simulate" else problem.names)
    return problem


def _rebounded(unknown: Unknown, wanted: Unknown) -> Unknown:
    scale = unknown.scale if wanted.lower >= 0 else None
    return replace(unknown, lower=wanted.lower, upper=wanted.upper, scale=scale)


def _simplified(problem: Problem) -> Problem:
    """Turn assignments into numbers or definitions where possible, since the algebra takes only those."""
    model, free = problem.model, set(problem.names)
    values = constant_values(model)
    experiments = [_with_numbers(experiment, model, values, free) for experiment in problem.experiments]
    changed = {name for e in experiments for name in (*e.settings, *e.assignments)}
    changed |= {name for e in experiments for period in e.periods for name in period.changes}
    common = {
        name: formula
        for name, formula in experiments[0].assignments.items()
        if all(e.assignments.get(name) == formula for e in experiments)
        and all(used in model.parameters and used not in changed for used in names_in(formula))
    }
    model = replace(
        model,
        parameters={name: value for name, value in model.parameters.items() if name not in common},
        definitions=common | {name: f for name, f in model.definitions.items() if name not in common},
    )
    rest = [{name: f for name, f in e.assignments.items() if name not in common} for e in experiments]
    experiments = [replace(e, assignments=own) for e, own in zip(experiments, rest, strict=True)]
    return replace(problem, model=model, experiments=tuple(experiments))


def _with_numbers(
    experiment: Experiment, model: Model, values: Mapping[str, float], free: set[str]
) -> Experiment:
    numbers = {
        name: number
        for name, formula in experiment.assignments.items()
        if math.isfinite(number := float_value(formula, values)) and free.isdisjoint(model.reach([formula]))
    }
    assignments = {name: formula for name, formula in experiment.assignments.items() if name not in numbers}
    return replace(experiment, settings={**experiment.settings, **numbers}, assignments=assignments)


def _check_values(problem: Problem, estimated: Sequence[str]) -> None:
    model = problem.model
    lacking = [name for name, value in model.parameters.items() if value is None and name not in estimated]
    if not lacking:
        return
    formulas: list[Expression] = [*model.observables.values()]
    formulas += problem.likelihood.formulas
    for experiment in problem.experiments:
        formulas += experiment.assignments.values()
        for period in experiment.periods:
            formulas += [*period.changes, *period.changes.values()]
    needed = model.reach([*formulas, *problem.names])
    for experiment in problem.experiments:
        given = experiment.settings.keys() | experiment.assignments.keys()
        if missing := [name for name in lacking if name in needed and name not in given]:
            cause = f"no value is given for {listing(missing, 40)}"
            raise InputError(model.place(missing[0]), cause, "Give a nominal value, or use --known.")
