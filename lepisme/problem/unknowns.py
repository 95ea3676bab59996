"""What is estimated, and within which bounds, by the options and by the model's statements."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Literal, TypeAlias

from lepisme.errors import InputError, listing, suggest
from lepisme.problem.expressions import names_in
from lepisme.problem.model import EVERY_OTHER, Model, initial, is_initial, shared_name
from lepisme.problem.problem import Problem, Unknown

Purpose: TypeAlias = Literal["fit", "simulate", "analyse"]
Range: TypeAlias = tuple[float, float]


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


def unknown_names(
    model: Model,
    known: Collection[str],
    unknown: Sequence[str] | None,
    always_set: Collection[str],
    purpose: Purpose,
) -> list[str]:
    """Those that are named, or else those that have no value, or else every parameter.

    What only an error model uses is added if it has no value, and by default so is what has a prior.
    """
    settled = {*always_set, *map(initial, model.steady)}
    free = {name: value for name, value in model.parameters.items() if name not in settled}
    starts = {name for name in free if is_initial(shared_name(name))}
    noise = noise_parameters(model)
    if unknown is not None:
        unset = [name for name, value in free.items() if value is None and purpose != "simulate"]
        added = (n for n in unset if shared_name(n) in noise or (n in starts and purpose == "analyse"))
        return list(dict.fromkeys([*unknown, *added]))
    ordinary = [name for name in free if shared_name(name) not in model.sizes and name not in starts]
    if purpose == "simulate":
        return [name for name in ordinary if free[name] is not None and shared_name(name) not in noise]
    used = {*map(initial, model.rates), *(name for formula in model.formulas for name in names_in(formula))}
    used |= noise
    lacking = [name for name, value in free.items() if value is None and shared_name(name) in used]
    # A number of trials, and what a prior is made of, must be known.
    given = [density.arguments[0] for density in model.noise.values() if density.name == "binomial"]
    used -= model.reach(
        [*given, *(formula for prior in model.priors.values() for formula in prior.arguments)]
    )
    chosen = {*(lacking or [name for name in ordinary if shared_name(name) in used and name not in known])}
    chosen |= {name for name in free if name in model.priors and name not in known}
    # A value for one experiment is more particular than a prior for all, and stays known.
    chosen |= {name for name, value in free.items() if value is None and shared_name(name) in model.priors}
    return [name for name in free if name in chosen]


def noise_parameters(model: Model) -> set[str]:
    """The parameters that the error models use, and no observable does."""
    if not model.noise:
        return set()
    return model.parameters.keys() & model.reach(model.noise_formulas) - model.reach(
        model.observables.values()
    )


def with_error_sizes(model: Model, names: Iterable[str]) -> Model:
    """Make a parameter of each `NAME_sd` among some names: the size of an error that has no `noise` line."""
    taken = model.names.union(model.observables)
    sizes = {f"{name}_sd" for name in taken - model.constants if name not in model.noise} - taken
    new = [name for name in map(shared_name, names) if name in sizes]
    return model.with_values(dict.fromkeys(new)) if new else model


def listed_unknowns(problem: Problem) -> list[str]:
    """The unknowns as a statement lists them: one name stands for all the experiments' own."""
    names = set(problem.names)
    partly = {shared_name(name) for name in problem.model.parameters if name[-1] == "]" and name not in names}
    listed = (name if shared_name(name) in partly else shared_name(name) for name in problem.names)
    return list(dict.fromkeys(listed))


def check_range(name: str, lower: float, upper: float, place: str) -> None:
    """Refuse bounds that no value lies between."""
    if not lower < upper:
        fix = (
            "Use --known to fix a value." if place == "--bounds" else f"To fix it, write {name} = {lower:g}."
        )
        remedy = fix if lower == upper else "Write the lower bound first."
        raise InputError(place, f'nothing lies between {lower:g} and {upper:g} for "{name}"', remedy)


def check_bounds(model: Model, names: Sequence[str], bounds: Mapping[str, Range]) -> None:
    """Refuse an option that bounds what is not estimated."""
    check_constants(model, (name for name in bounds if name != EVERY_OTHER), "--bounds")
    boundable = {*names, *map(shared_name, names), EVERY_OTHER}
    for name, (lower, upper) in bounds.items():
        if name not in boundable:
            cause = f'"{name}" is not among the unknowns ({listing(names) or "none"})'
            raise InputError("--bounds", cause, "Name it in --unknown, or remove its bounds.")
        check_range(name, lower, upper, "--bounds")


def bounds_of(name: str, bounds: Mapping[str, Range]) -> Range | None:
    """The bounds that are given for an unknown, if any are."""
    return bounds.get(name) or bounds.get(shared_name(name)) or bounds.get(EVERY_OTHER)


def with_bounds(model: Model, names: Sequence[str], bounds: Mapping[str, Range]) -> tuple[Unknown, ...]:
    """The unknowns, each with the bounds that are given, or else with the default ones."""
    unknowns = []
    for name in names:
        signed = is_initial(shared_name(name)) and shared_name(name) not in model.amounts
        lower, upper = bounds_of(name, bounds) or (-math.inf if signed else 0.0, math.inf)
        unknowns.append(Unknown(name, float(lower), float(upper)))
    return tuple(unknowns)
