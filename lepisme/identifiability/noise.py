"""A likelihood as further observables, for tests that know only of curves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lepisme.problem.data import Experiment, Series
from lepisme.problem.expressions import Expression, exact, substitute
from lepisme.problem.likelihood import Likelihood, own_value, row_number
from lepisme.problem.problem import Problem

_SAMPLES = 6  # of the rows' own numbers in one formula


def with_noise_observed(problem: Problem, *, priors: bool = False) -> Problem:
    """Add each noise parameter that the unknowns can move as an observable: enough replicates measure it.

    An observable that varies by row is added for some of its rows. With `priors`, so is each unknown that has
    one, which tells of it as a measurement would.
    """
    informed = [u.name for u in problem.unknowns if priors and u.prior and u.prior.informs]
    if not (problem.likelihood.by_row or informed):
        return problem
    model, experiments = problem.model, []
    moved = {*problem.names, *model.rates}
    for experiment in problem.experiments:
        moved.update(experiment.assignments, *(period.changes for period in experiment.periods))
    names: dict[Expression, str] = {}
    for experiment in problem.experiments:
        times: dict[str, set[float]] = {}
        for formula, own in (*_formulas(problem, experiment), *((name, [problem.t0]) for name in informed)):
            if formula in names or moved & model.reach([formula]):
                times.setdefault(names.setdefault(formula, f"noise_{len(names) + 1}_"), set()).update(own)
        more = {name: Series(np.array(sorted(own)), np.ones(len(own))) for name, own in times.items()}
        measurements = {**experiment.measurements, **more} if experiment.measurements else {}
        experiments.append(replace(experiment, measurements=measurements))
    observables = {**model.observables, **{name: formula for formula, name in names.items()}}
    model = replace(model, observables=observables)
    return replace(problem, model=model, experiments=tuple(experiments), likelihood=Likelihood())


def _formulas(problem: Problem, experiment: Experiment) -> Iterator[tuple[Expression, list[float]]]:
    """What the measurements of an experiment tell besides their curves, each with its times."""
    model, likelihood = problem.model, problem.likelihood
    if not experiment.measurements:
        for name, density in model.noise.items():
            yield from ((substitute(f, {name: model.observables[name]}), []) for f in density.arguments)
    for name, series in experiment.measurements.items():
        if series.rows is None:
            continue
        value = {own_value(name): likelihood.values.get(name, model.observables[name])}
        choices = likelihood.choices[series.rows]
        for choice in np.unique(choices):
            formulas = [likelihood.formulas[choice]] if likelihood.formulas else []
            formulas += [own[name] for own in (likelihood.degrees, likelihood.values) if name in own]
            chosen = choices == choice
            for numbers in np.unique(likelihood.numbers[series.rows[chosen]], axis=0)[:_SAMPLES]:
                slots = {row_number(slot): exact(number) for slot, number in enumerate(numbers)}
                for formula in formulas:
                    yield substitute(substitute(formula, value), slots), series.times[chosen].tolist()
