"""From a model, data and options to a Problem: what is observed, what is known and what is unknown."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, Literal, TypeAlias, get_args

from lepisme.errors import InputError, listing, suggest
from lepisme.problem.checks import check_powers
from lepisme.problem.data import Data, Experiment
from lepisme.problem.evaluate import constant_values
from lepisme.problem.experiments import sort_into_experiments
from lepisme.problem.expressions import Expression, exact, names_in, substitute
from lepisme.problem.likelihood import Likelihood, Noise
from lepisme.problem.model import Model, initial, is_initial
from lepisme.problem.problem import Problem, Unknown

Purpose: TypeAlias = Literal["fit", "simulate", "analyse"]

_NOTHING: Mapping[str, Any] = MappingProxyType({})


def build_problem(
    model: Model,
    data: Data | None = None,
    *,
    observe: Mapping[str, Expression] = _NOTHING,
    known: Mapping[str, float] = _NOTHING,
    unknown: Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] = _NOTHING,
    noise: Noise = "absolute",
    t0: float = 0.0,
    purpose: Purpose,
) -> Problem:
    """Join a model to its data and options, or say why they do not go together.

    The purpose says what is required. "fit" needs enough measurements. "analyse" needs an observable, but no
    numbers. "simulate" needs a value for everything, and takes sensitivities with respect to the unknowns.
    """
    if noise not in get_args(Noise):
        cause = f'there is no error model "{noise}"'
        raise InputError("--noise", cause, suggest(str(noise), get_args(Noise)))
    if not math.isfinite(t0):
        raise InputError("--t0", f"{t0} is not a time", "Give a finite number.")
    if stated := [s.place for s in (*model.noise.values(), *model.priors.values())] + [
        s.place for s in model.random
    ]:
        raise InputError(stated[0], "this command cannot use this statement", "Remove it.")
    warnings = list(model.warnings)
    model = _with_observables(model, observe, warnings)
    experiments: tuple[Experiment, ...] = (Experiment("", place=model.source),)
    if data is not None and data.tables:
        experiments = sort_into_experiments(data, model, noise if purpose == "fit" else None, t0, warnings)
    elif purpose == "fit":
        cause = "there are no measurements to fit"
        raise InputError(model.source, cause, "Give a table of data after the model.")
    observables = _observed(model, experiments, purpose, warnings)
    if purpose == "simulate":
        experiments = tuple(replace(experiment, measurements={}) for experiment in experiments)
    elif purpose == "fit" and (empty := [e.place for e in experiments if not e.measurements]):
        warnings.append(f"Left out for want of measurements: {listing(empty)}.")
        experiments = tuple(experiment for experiment in experiments if experiment.measurements)
    always_set = [name for name in experiments[0].settings if all(name in e.settings for e in experiments)]
    check_options(model, known, unknown or (), always_set, purpose)
    warnings += [
        f'The data set "{name}" in every experiment, so --known is not used for it.'
        for name in known
        if name in always_set
    ]
    model = with_parameters(replace(model, observables=observables), known, unknown or (), always_set)
    names = _unknown_names(model, known, unknown, always_set, purpose)
    _check_values(model, experiments, names, purpose)
    check_powers(model, {*(() if purpose == "simulate" else names), *always_set})
    unknowns = with_bounds(model, names, bounds)
    if purpose == "fit":
        warnings += _fit_warnings(model, experiments, unknowns, bounds)
    problem = Problem(model, experiments, unknowns, Likelihood(noise), float(t0), tuple(warnings))
    if purpose == "fit":
        _check_counts(problem)
    return problem


def _with_observables(model: Model, observe: Mapping[str, Expression], warnings: list[str]) -> Model:
    """Add observables. As in model text, a name that nothing defines is a new parameter."""
    if not observe:
        return model
    observables, parameters, places = dict(model.observables), dict(model.parameters), dict(model.places)
    for name, written in observe.items():
        place = f"--observe {name}"
        formula = substitute(written, {n: f for n, f in observables.items() if n not in model.names})
        used = names_in(formula)
        new = [n for n in used if n not in model.names and n not in parameters]
        for missing in new:
            if missing.endswith("'"):
                remedy = f"Add a line to the model, as in observe {name} = {missing}."
                raise InputError(place, f"{missing} is not a state of the model", remedy)
            if missing == name or "(" in missing or len(new) == len(used):
                remedy = suggest(missing, [*observables, *model.variables, *model.definitions, *parameters])
                raise InputError(place, f'the model has nothing named "{missing}"', remedy)
            parameters[missing], places[missing] = None, place
            warnings.append(f'{place}: "{missing}" is not in the model, so it is a new parameter.')
        if formula != name and (name in model.constants or name in model.inputs or name in ("t", "time")):
            raise InputError(place, f'"{name}" already has a meaning', "Give the observable another name.")
        if observables.get(name, formula) != formula:
            warnings.append(f"{place}: this replaces the model's observable of that name.")
        observables[name] = formula
        places.setdefault(name, place)
    return replace(model, observables=observables, parameters=parameters, places=places)


def _observed(
    model: Model, experiments: Sequence[Experiment], purpose: Purpose, warnings: list[str]
) -> Mapping[str, Expression]:
    if purpose == "simulate":
        return model.observables or {name: name for name in model.variables}
    measured = {name: name for experiment in experiments for name in experiment.measurements}
    if measured:
        if idle := [name for name in model.observables if name not in measured]:
            warnings.append(f"The data have no measurement of {listing(idle)}: left out of what is observed.")
        return {name: f for name, f in {**measured, **model.observables}.items() if name in measured}
    choices = listing(model.observables or model.variables)
    if purpose == "fit":
        cause = "there are no measurements"
        raise InputError(experiments[0].place, cause, f"Fill a column named one of: {choices}.")
    if not model.observables:
        cause = "nothing is observed"
        raise InputError(model.source, cause, f"Say what is measured with --observe, from: {choices}.")
    return model.observables


def check_constants(model: Model, names: Iterable[str], place: str) -> None:
    """Refuse a name that cannot be given a value."""
    for name in names:
        if name in model.constants:
            continue
        if name not in model.names and name not in model.observables:
            constants = [*model.parameters, *(n for n in model.definitions if n in model.constants)]
            remedy = suggest(name, constants)
            raise InputError(place, f'the model has no parameter or initial value "{name}"', remedy)
        remedy = "Name a parameter or an initial value."
        if initial(name) in model.constants:
            remedy = f"Write '{initial(name)}' for its initial value."
        elif name in model.inputs:
            remedy = f'Give the input in a column "{name}" of the data.'
        raise InputError(place, f'"{name}" is not a constant', remedy)


def check_options(
    model: Model,
    known: Mapping[str, float],
    unknown: Sequence[str],
    always_set: Collection[str],
    purpose: Purpose,
) -> None:
    """Refuse what cannot be fixed or estimated."""
    check_constants(model, known, "--known")
    check_constants(model, unknown, "--unknown")
    for name, value in known.items():
        if not math.isfinite(value):
            raise InputError("--known", f'"{name}" is {value}', "Give a finite number.")
    for name in unknown:
        if name in known and purpose != "simulate":
            raise InputError("--unknown", f'"{name}" is also in --known', "Remove it from one of the two.")
        if name in always_set:
            cause = f'the data set "{name}" in every experiment'
            raise InputError("--unknown", cause, "Remove it from --unknown, or remove its column.")


def with_parameters(
    model: Model, known: Mapping[str, float], unknown: Sequence[str], always_set: Sequence[str]
) -> Model:
    """Put in the known values. A definition that the user fixes, frees or always sets becomes a parameter."""
    model = model.with_values({name: None for name in always_set if name in model.definitions})
    model = model.with_values({name: exact(value) for name, value in known.items()})
    if freed := [name for name in unknown if name in model.definitions]:
        values = constant_values(model)
        model = model.with_values({name: exact(values[name]) if name in values else None for name in freed})
    return model


def _unknown_names(
    model: Model,
    known: Collection[str],
    unknown: Sequence[str] | None,
    always_set: Collection[str],
    purpose: Purpose,
) -> list[str]:
    free = {name: value for name, value in model.parameters.items() if name not in always_set}
    if unknown is not None:
        starts = [name for name, value in free.items() if value is None and is_initial(name)]
        return list(dict.fromkeys([*unknown, *(starts if purpose == "analyse" else ())]))
    ordinary = [name for name in free if name not in model.sizes and not is_initial(name)]
    if purpose == "simulate":
        return [name for name in ordinary if free[name] is not None]
    used = {*map(initial, model.rates), *(name for formula in model.formulas for name in names_in(formula))}
    lacking = [name for name, value in free.items() if value is None and name in used]
    return lacking or [name for name in ordinary if name in used and name not in known]


def _check_values(
    model: Model, experiments: Sequence[Experiment], unknowns: Sequence[str], purpose: Purpose
) -> None:
    """Refuse a problem in which something that the observables depend on has no value."""
    estimated = set() if purpose == "simulate" else set(unknowns)
    lacking = [name for name, value in model.parameters.items() if value is None and name not in estimated]
    inputs = () if purpose == "analyse" else model.inputs
    if not lacking and not inputs:
        return
    needed = model.reach([*model.observables.values(), *unknowns])
    for experiment in experiments:
        if missing := [name for name in lacking if name in needed and name not in experiment.settings]:
            sample = ",".join(f"{name}=1" for name in missing[:3])
            remedy = f"Use --known, as in --known '{sample}'"
            remedy += "." if purpose == "simulate" else ", or name more in --unknown."
            partly_set = any(missing[0] in other.settings for other in experiments)
            raise InputError(
                experiment.place if partly_set else model.source,
                f"no value is given for {listing(missing, 40)}",
                remedy,
            )
        for name in inputs:
            if name in needed and name not in experiment.inputs:
                remedy = f'Give them in a column "{name}" of the data, or define {name} by a formula.'
                raise InputError(experiment.place, f'the input "{name}" has no values', remedy)


def with_bounds(
    model: Model, names: Sequence[str], bounds: Mapping[str, tuple[float, float]]
) -> tuple[Unknown, ...]:
    """The unknowns, each with the bounds that are given, or else with the default ones."""
    check_constants(model, bounds, "--bounds")
    for name, (lower, upper) in bounds.items():
        if name not in names:
            cause = f'"{name}" is not among the unknowns ({listing(names) or "none"})'
            raise InputError("--bounds", cause, "Name it in --unknown, or remove its bounds.")
        if not lower < upper:
            remedy = "Use --known to fix a value." if lower == upper else "Write the lower bound first."
            raise InputError("--bounds", f'nothing lies between {lower:g} and {upper:g} for "{name}"', remedy)
    unknowns = []
    for name in names:
        signed = is_initial(name) and name not in model.amounts
        lower, upper = bounds.get(name, (-math.inf if signed else 0.0, math.inf))
        unknowns.append(Unknown(name, float(lower), float(upper)))
    return tuple(unknowns)


def _fit_warnings(
    model: Model, experiments: Sequence[Experiment], unknowns: Sequence[Unknown], bounded: Collection[str]
) -> Iterator[str]:
    for unknown in unknowns:
        name, value = unknown.name, model.value(unknown.name)
        if value is not None and value < unknown.lower and name not in bounded:
            yield (
                f"{name} is {value:g} in the model, but is estimated as non-negative. "
                f"To allow any sign, use --bounds '{name}=-inf:inf'."
            )
    if len({series.deviations is None for e in experiments for series in e.measurements.values()}) > 1:
        yield "Only some measurements have standard deviations: the others count as if theirs were 1."


def check_some_unknown(model: Model, unknowns: Sequence[Unknown]) -> None:
    """Refuse a fit of nothing."""
    if not unknowns:
        cause = "there is nothing to estimate"
        raise InputError(model.source, cause, "Name what to estimate with --unknown.")


def _check_counts(problem: Problem) -> None:
    check_some_unknown(problem.model, problem.unknowns)
    if problem.size < len(problem.unknowns):
        cause = f"there are fewer measurements ({problem.size}) than unknowns ({len(problem.unknowns)}: "
        cause += f"{listing(problem.names)})"
        place = listing((experiment.place for experiment in problem.experiments), 3)
        raise InputError(place, cause, "Add measurements, or fix some values with --known.")
