"""A problem with a likelihood, as one in which all that the measures can tell is observed."""

from dataclasses import replace

import numpy as np

from lepisme.problem.data import Series
from lepisme.problem.expressions import Expression, exact, substitute
from lepisme.problem.likelihood import row_number
from lepisme.problem.problem import Problem

_SAMPLES = 6  # of the rows' own numbers in one noise formula


def with_noise_observed(problem: Problem) -> Problem:
    """Add each noise parameter that the unknowns can move as an observable: enough replicates measure it."""
    if (likelihood := problem.likelihood) is None:
        return problem
    model, experiments = problem.model, []
    moved = {*problem.names, *model.rates}
    for experiment in problem.experiments:
        moved.update(experiment.assignments, *(period.changes for period in experiment.periods))
    telling = [bool(moved & model.reach([formula])) for formula in likelihood.formulas]
    names: dict[Expression, str] = {}
    for experiment in problem.experiments:
        times: dict[str, set[float]] = {}
        for series in experiment.measures.values():
            assert series.rows is not None
            choices = likelihood.choices[series.rows]
            for choice in (choice for choice in np.unique(choices) if telling[choice]):
                own = choices == choice
                for numbers in np.unique(likelihood.numbers[series.rows[own]], axis=0)[:_SAMPLES]:
                    slots = {row_number(slot): exact(number) for slot, number in enumerate(numbers)}
                    formula = substitute(likelihood.formulas[choice], slots)
                    name = names.setdefault(formula, f"noise_{len(names) + 1}_")
                    times.setdefault(name, set()).update(series.times[own].tolist())
        noises = {name: Series(np.array(sorted(own)), np.ones(len(own))) for name, own in times.items()}
        experiments.append(replace(experiment, measures={**experiment.measures, **noises}))
    observables = {**model.observables, **{name: formula for formula, name in names.items()}}
    model = replace(model, observables=observables)
    return replace(problem, model=model, experiments=tuple(experiments), likelihood=None)


def within_periods(problem: Problem) -> Problem:
    """The problem within any one period, where what conditions change is a constant that experiments set."""
    if all(experiment.plain for experiment in problem.experiments):
        return problem
    changed = [name for e in problem.experiments for name in e.assignments]
    changed += [name for e in problem.experiments for period in e.periods for name in period.changes]
    free = dict.fromkeys(name for name in changed if name in problem.model.constants)
    model = replace(
        problem.model,
        parameters={**problem.model.parameters, **free},
        definitions={name: f for name, f in problem.model.definitions.items() if name not in free},
    )
    experiments = tuple(
        replace(
            e,
            measures={},
            settings={**e.settings, **dict.fromkeys(free, 1.0)},
            assignments={},
            start=None,
            periods=(),
        )
        for e in problem.experiments
    )
    return replace(problem, model=model, experiments=experiments)
