"""Causes that lie in the constants: a given value that is wrong, or one that differs between experiments."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from lepisme.arrays import Array
from lepisme.diagnosis.curve_causes import flat_observables
from lepisme.diagnosis.remedies import Remedy, Stated
from lepisme.diagnosis.screens import SUSPECT, Screens
from lepisme.diagnosis.trials import Hypothesis, values_of
from lepisme.errors import LepismeError, listing
from lepisme.fitting.local import LOOSE, counted
from lepisme.inference.estimate import Estimate
from lepisme.objectives.choose import objective_of
from lepisme.problem.expressions import needed
from lepisme.problem.model import initial, is_initial, shared_name, variable_of
from lepisme.runtime.budget import Budget

_MOST_KNOWN = 20  # whose slopes are computed, in one solve
_MOST_TRIED = 3  # of each kind, those that the residuals point to most
_MOST_COPIES = 40  # experiments: a refit with more unknowns than that is not quick
_SEED = 1e-3  # of the largest measurement: where a state starts that 0 would keep from moving


def wrong_constants(stated: Stated, screens: Screens, poor: bool, budget: Budget) -> Iterator[Hypothesis]:
    """Only a poor fit pays for the slopes in what is known."""
    found = screens.found
    problem = found.objective.problem
    known = _suspect_values(found) if poor else {}
    slopes = _slopes(stated, screens, known, budget) if known else {}
    for name in sorted(slopes, key=lambda name: screens.p_value([slopes[name]]))[:_MOST_TRIED]:
        yield _freed(found, [name], known)
    starts = [name for name in slopes if is_initial(name)]
    if len(starts) > 1:
        yield _freed(found, starts, known)
    if not 1 < len(problem.experiments) <= _MOST_COPIES:
        return
    for name, column, noise in zip(
        problem.names, screens.jacobian.T, found.objective.noise_unknowns, strict=True
    ):
        if name == shared_name(name) and not noise:
            slopes[name] = column
    p_values = {name: screens.p_value(screens.by_experiment(column)) for name, column in slopes.items()}
    # Of constants that do equally well, an initial value is the likeliest to differ.
    ranked = sorted(slopes, key=lambda name: (float(f"{p_values[name]:.2g}"), not is_initial(name)))
    suspects = [name for name in ranked if poor or p_values[name] * len(ranked) < SUSPECT]
    for name in suspects[:_MOST_TRIED]:
        yield _separated([name], known)
    if len(starts := [name for name in slopes if name in suspects and is_initial(name)]) > 1:
        yield _separated(starts, known)


def _suspect_values(found: Estimate) -> dict[str, float]:
    """Known values that bear on the curves, each with a start. A 0 is structure, and is seldom a slip.

    It is doubted in a measured state and its derivatives, and where the model does not move at all.
    """
    problem, flat = found.objective.problem, bool(flat_observables(found))
    model = problem.model
    reached = model.reach(model.observables.values()) - {initial(state) for state in model.steady}
    measured = needed(model.observables.values(), model.definitions)
    seen = {initial(state) for state in model.rates if variable_of(state) in measured or state in measured}
    seed = _SEED * float(np.abs(found.objective.errors.measurements).max()) if flat else 0.0
    suspects = {
        name: value or seed
        for name, value in problem.known.items()
        if name in reached
        and (value or name in seen or (flat and is_initial(name)))
        and not model.is_internal(name)
        and not any(name in experiment.settings for experiment in problem.experiments)
    }
    if len(suspects) > _MOST_KNOWN:
        suspects = {name: value for name, value in suspects.items() if name in seen}
    return dict(list(suspects.items())[:_MOST_KNOWN])


def _slopes(stated: Stated, screens: Screens, known: Mapping[str, float], budget: Budget) -> dict[str, Array]:
    """Of the residuals, in each known value."""
    found = screens.found
    try:
        problem = stated.amended(Remedy(freed=tuple(known), signed=tuple(known)))[0]
        values = {**known, **values_of(found)}
        point = np.array([values[name] for name in problem.names])
        evaluation = counted(objective_of(problem, found.objective.cache), LOOSE, budget, point)
    except LepismeError:
        return {}
    if evaluation is None:
        return {}
    columns = evaluation.jacobian[: problem.size] / screens.levels[:, None]
    return {name: columns[:, problem.names.index(name)] for name in known}


def _freed(found: Estimate, names: Sequence[str], known: Mapping[str, float]) -> Hypothesis:
    given = found.objective.problem.known
    signed = tuple(name for name in names if given[name] < 0 and not is_initial(name))
    remedy = Remedy(freed=tuple(names), signed=signed)

    def conclude(trial: Estimate) -> tuple[str, Remedy]:
        values = values_of(trial)
        wanted = listing(f"{name} = {values[name]:.4g} in place of {given[name]:g}" for name in names)
        return f"A known value may be wrong: the data ask for {wanted}.", remedy

    return Hypothesis("known", remedy, conclude, known)


def _separated(names: Sequence[str], known: Mapping[str, float]) -> Hypothesis:
    freed = tuple(name for name in names if name in known)
    signed = tuple(name for name in freed if known[name] < 0 and not is_initial(name))
    remedy = Remedy(per_experiment=tuple(names), freed=freed, signed=signed)

    def conclude(trial: Estimate) -> tuple[str, Remedy]:
        own = {name: [v for n, v in values_of(trial).items() if shared_name(n) == name] for name in names}
        ranges = listing(f"{name} from {min(own[name]):.4g} to {max(own[name]):.4g}" for name in names)
        return f"The experiments seem to differ, with {ranges}.", remedy

    return Hypothesis("experiments", remedy, conclude, known)
