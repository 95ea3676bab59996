"""A model cut at its measured states: each acts on the others as a curve through its measures."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from lepisme.guessing.smoothers import gaussian_process, on_logarithms, penalised_spline, points_of
from lepisme.problem.data import Experiment, Series
from lepisme.problem.expressions import Expression, substitute
from lepisme.problem.model import initial
from lepisme.problem.problem import Problem
from lepisme.simulation.symbolic import needed

_FEWEST = 5  # times at which a state must be measured to stand as a curve
_CORNERS = (40, 200)  # of a curve: each costs the integrator a step


def cut(problem: Problem) -> Problem | None:
    """The cut problem, with the same unknowns. None if no state is measured well enough."""
    model = problem.model
    experiments = [e for e in problem.experiments if any(len(s.times) for s in e.measures.values())]
    measured: dict[str, str] = {}
    for name, formula in model.observables.items():
        while isinstance(formula, str) and formula in model.definitions:
            formula = model.definitions[formula]
        direct = isinstance(formula, str) and formula in model.rates
        if direct and all(_covers(experiment, name, problem.t0) for experiment in experiments):
            measured.setdefault(str(formula), name)
    if not measured:
        return None
    curves: dict[str, Expression] = {state: f"curve of {state}" for state in measured}
    varying = {name: formula for name, formula in model.definitions.items() if name not in model.constants}
    definitions = dict(model.definitions) | {n: substitute(formula, curves) for n, formula in varying.items()}
    rates = {state: substitute(rate, curves) for state, rate in model.rates.items()}
    observables = {name: substitute(formula, curves) for name, formula in model.observables.items()}
    for state, name in measured.items():
        # A measured state still acts on itself, so its rate needs its own copy of the definitions.
        used = set(needed([model.rates[state]], varying))
        own = curves | {state: state} | {n: f"{n} for {state}" for n in varying if n in used}
        definitions |= {str(own[n]): substitute(formula, own) for n, formula in varying.items() if n in used}
        rates[state], observables[name] = substitute(model.rates[state], own), state
    inputs = (*model.inputs, *map(str, curves.values()))
    fed = tuple(
        replace(
            e, inputs={**e.inputs, **{str(curves[s]): _curve(problem, e, s, n) for s, n in measured.items()}}
        )
        for e in experiments
    )
    model = replace(model, rates=rates, definitions=definitions, observables=observables, inputs=inputs)
    return replace(problem, model=model, experiments=fed)


def part(problem: Problem, observables: Collection[str]) -> Problem:
    """The problem of some observables alone, with the unknowns that can move them."""
    kept = {name: formula for name, formula in problem.model.observables.items() if name in observables}
    reached = problem.model.reach(kept.values())
    return replace(
        problem,
        model=replace(problem.model, observables=kept),
        experiments=tuple(
            replace(e, measures={n: s for n, s in e.measures.items() if n in kept})
            for e in problem.experiments
        ),
        unknowns=tuple(unknown for unknown in problem.unknowns if unknown.name in reached),
    )


def _covers(experiment: Experiment, name: str, t0: float) -> bool:
    """Whether a series runs through most of its experiment."""
    if name not in experiment.measures or len(times := np.unique(experiment.measures[name].times)) < _FEWEST:
        return False
    end = max(series.times.max(initial=t0) for series in experiment.measures.values())
    return bool(np.diff([t0, *times, end]).max() <= 0.51 * (end - t0))


def _curve(problem: Problem, experiment: Experiment, state: str, name: str) -> Series:
    points = points_of(experiment.measures[name], problem.noise)
    count = len(points.times)
    corners = int(np.clip(count, *_CORNERS))
    times = np.interp(np.linspace(0, count - 1, corners), np.arange(count), points.times)
    curve = on_logarithms(penalised_spline)(points) or penalised_spline(points) or gaussian_process(points)
    values = np.interp(times, points.times, points.values) if curve is None else curve.jets(times, 0)[0, :, 0]
    if points.values.min() > -0.1 * points.values.max():  # noise must not make an amount negative
        values = np.maximum(values, 0)
    known = None if initial(state) in problem.names else problem.model.value(initial(state))
    start = experiment.settings.get(initial(state), known)
    if start is not None and times[0] > problem.t0:
        return Series(np.append(problem.t0, times), np.append(start, values))
    return Series(times, values)
