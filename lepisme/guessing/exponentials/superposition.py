"""Starts for a linear model with dose records, by superposition.

Every measurement is a sum over the earlier doses of one curve, the response to a unit bolus. That curve is a
sum of exponentials. All the experiments are fitted by it together, so one sample from each is enough.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from lepisme.arrays import Array
from lepisme.guessing.candidates import Candidate, distinct
from lepisme.guessing.exponentials.starts import KNOWN_START, exponential_roots, towards_measurements
from lepisme.guessing.exponentials.sums import Signal
from lepisme.guessing.exponentials.transfer_function import Response
from lepisme.identifiability.rational.lifting import is_arithmetic
from lepisme.objectives.least_squares import LeastSquares
from lepisme.problem.data import Experiment, Series
from lepisme.problem.doses import (
    AMOUNT,
    INTERVAL,
    MODEL_DURATION,
    MODEL_RATE,
    RATE,
    RESET,
    ROUTE,
    STEADY,
    TIME,
    WRITTEN,
    Doses,
)
from lepisme.problem.evaluate import constant_values, float_value
from lepisme.problem.expressions import ONE, ZERO, Call, Expression, call, exact, needed, rewrite
from lepisme.problem.likelihood import noise_shape
from lepisme.problem.model import initial
from lepisme.problem.problem import Problem
from lepisme.runtime.budget import Budget
from lepisme.simulation.simulator import Simulator
from lepisme.simulation.system import System, is_affine

_MOST_MEASUREMENTS = 300  # of one observable and route
_LAST_DOSES = 30  # before a measurement, that count towards it. As many stand for a steady state.
_TIMINGS = (
    0.3,
    1.0,
    0.05,
    3.0,
)  # of their typical values: unknown lags and durations are held there
# An infusion is boluses at Gauss's nodes, drawn towards its latest moment, which fast terms weigh most.
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_NODES, _SHARES = ((_ROOTS + 1) / 2) ** 2, _WEIGHTS * (_ROOTS + 1) / 2


@dataclass(frozen=True, eq=False)
class _Sample:
    """A measurement, and the doses that it follows."""

    time: float
    value: float
    weight: float
    doses: Array  # all of one route


@np.errstate(all="ignore")
def superposed_starts(
    objective: LeastSquares, typical: Array, budget: Budget, *, descend: bool
) -> list[Candidate]:
    """As `exponential_starts`, from the observables that are linear in the doses, at median covariates."""
    problem, starts = objective.problem, list[Candidate]()
    samples = _samples(problem, [name for name in problem.model.observables if _is_linear(problem, name)])
    if not samples:
        return []
    unit, owners = _after_unit_doses(problem, samples)
    unit = _with_functions_held(unit, typical)
    simulator, dosing = Simulator(unit), problem.model.dosing
    timing = needed(
        (f for own in dosing for f in (own.lag, own.duration, own.rate) if f), problem.model.definitions
    )
    held = np.isin(problem.names, timing)
    for factor in _TIMINGS if held.any() else (1.0,):
        point = np.clip(np.where(held, factor, 1) * typical, *problem.bounds)
        given = {**dict(zip(problem.names, point.tolist(), strict=True)), **unit.experiments[0].settings}
        values = constant_values(problem.model.with_values({n: exact(v) for n, v in given.items()}))
        clauses = np.array([[float_value(formula, values) for formula in own.formulas] for own in dosing])

        def signal_of(response: Response, clauses: Array = clauses) -> Signal | None:
            return _signal(samples[owners[response.series]], clauses, response)

        starts += [] if budget.expired else exponential_roots(simulator, point, budget, signal_of)
    return towards_measurements(objective, starts, budget) if descend else distinct(starts, 1e-2)


def _is_linear(problem: Problem, observable: str) -> bool:
    """Whether an observable is in proportion to the doses."""
    model = replace(problem.model, observables={observable: problem.model.observables[observable]}, dosing=())
    system = System(replace(problem, model=model))
    starts, formulas = [initial(state) for state in system.states], ca.vertcat(system.f, system.g)
    elsewhere = {
        *problem.names,
        *(name for e in problem.experiments for name in (*e.settings, *e.assignments)),
    }
    return (
        bool(starts)
        and all(model.value(name) == 0 and name not in elsewhere for name in starts)
        and is_affine(formulas, system.x)
        and ca.substitute(formulas, system.x, ca.SX.zeros(len(starts))).is_zero()
    )


def _samples(problem: Problem, observables: list[str]) -> dict[tuple[int, str], list[_Sample]]:
    """By route and observable, those of the measurements that follow doses of one route only."""
    found: dict[tuple[int, str], list[_Sample]] = {}
    for name in observables:
        measured = [
            (e.doses, e.measurements[name]) for e in problem.experiments if e.doses and name in e.measurements
        ]
        stride, seen = 1 + sum(len(series.times) for _, series in measured) // _MOST_MEASUREMENTS, 0
        for doses, series in measured:
            own, seen = series.part(slice(-seen % stride, None, stride)), seen + len(series.times)
            for sample in _samples_of(doses, own, 1 / noise_shape(own, problem.likelihood.noise)):
                found.setdefault((int(sample.doses[0, ROUTE]), name), []).append(sample)
    return found


def _samples_of(doses: Doses, series: Series, weights: Array) -> Iterator[_Sample]:
    records = doses.one_by_one(series.times[-1]) if len(series.times) else doses.records[:0]
    restarts = np.flatnonzero(Doses(records).restarts)
    for time, value, weight in zip(
        series.times.tolist(), series.values.tolist(), weights.tolist(), strict=True
    ):
        stop = int(np.searchsorted(records[:, TIME], time, side="right"))
        own = records[max(restarts[restarts < stop].max(initial=0), stop - _LAST_DOSES) : stop]
        own = own[own[:, ROUTE] != RESET]
        steady = own[own[:, STEADY] > 0]
        earlier = np.repeat(steady, _LAST_DOSES, axis=0)
        earlier[:, WRITTEN] -= earlier[:, INTERVAL] * np.tile(np.arange(1, _LAST_DOSES + 1), len(steady))
        if len(own) and (own[:, ROUTE] == own[0, ROUTE]).all() and steady[:, INTERVAL].all():
            yield _Sample(time, value, weight, np.concatenate([earlier, own]))


def _after_unit_doses(
    problem: Problem, samples: Mapping[tuple[int, str], list[_Sample]]
) -> tuple[Problem, dict[Series, tuple[int, str]]]:
    """A problem with an experiment for each route, and the route and the observable of each of its series."""
    model, routes = problem.model, sorted({route for route, _ in samples})
    owners = {Series(np.ones(1), np.ones(1)): key for key in samples}
    marks = {route: f"dose({route + 1})" for route in routes}
    starts: dict[str, Expression] = {}
    for route, mark in marks.items():
        name, fraction = initial(model.dosing[route].state), model.dosing[route].fraction
        starts[name] = call(
            "+", starts.get(name, ZERO), call("*", mark, ONE if fraction is None else fraction)
        )
    settings: dict[str, list[float]] = {}
    for name, value in (pair for e in problem.experiments for pair in e.settings.items()):
        settings.setdefault(name, []).append(value)
    medians = {name: float(np.median(values)) for name, values in settings.items()}
    experiments = tuple(
        Experiment(
            marks[route],
            {name: series for series, (own, name) in owners.items() if own == route},
            problem.experiments[0].inputs,
            medians | {mark: float(own == route) for own, mark in marks.items()},
            assignments=problem.experiments[0].assignments,
        )
        for route in routes
    )
    unit = replace(
        model,
        parameters={n: v for n, v in model.parameters.items() if n not in starts}
        | dict.fromkeys(marks.values()),
        definitions={**model.definitions, **starts},
        observables={name: model.observables[name] for _, name in samples},
        dosing=(),
    )
    return replace(problem, model=unit, experiments=experiments), owners


def _with_functions_held(problem: Problem, typical: Array) -> Problem:
    """Numbers for the conditions, powers and functions of constants, which are not rational."""
    given = {**dict(zip(problem.names, typical.tolist(), strict=True)), **problem.experiments[0].settings}
    values = constant_values(problem.model.with_values({name: exact(value) for name, value in given.items()}))

    def held(node: Expression) -> Expression | None:
        if not isinstance(node, Call) or is_arithmetic(node):
            return None
        return exact(float(f"{value:.6g}")) if math.isfinite(value := float_value(node, values)) else None

    return replace(problem, model=problem.model.rewritten(lambda formula: rewrite(formula, held)))


def _signal(samples: list[_Sample], clauses: Array, response: Response) -> Signal | None:
    """The measurements in units of the usual dose. `clauses` are the values of those of each route."""
    records = np.concatenate([sample.doses for sample in samples])
    rows = np.repeat(np.arange(len(samples)), [len(sample.doses) for sample in samples])
    (lag, fraction, duration, rate), amounts, rates = (
        clauses[int(records[0, ROUTE])],
        records[:, AMOUNT],
        records[:, RATE],
    )
    lengths = np.where(rates == 0, 0, fraction * amounts / np.where(rates == MODEL_RATE, rate, rates))
    lengths = np.where(rates == MODEL_DURATION, duration, lengths)
    oldest = np.array([sample.time for sample in samples])[rows] - records[:, WRITTEN] - lag
    given = np.clip(oldest, 0, lengths)  # how long each has run
    amounts = np.where(lengths > 0, amounts * given / lengths, amounts * (oldest >= 0))
    count = len(_NODES) if lengths.any() else 1
    times = np.maximum(oldest - given, 0)[:, None] + given[:, None] * _NODES[:count]
    amounts = amounts[:, None] * (_SHARES if lengths.any() else 1)
    values, weights = np.array([(sample.value, sample.weight) for sample in samples]).T
    firsts, usual = count * np.searchsorted(rows, np.arange(len(samples))), records[:, AMOUNT].mean()
    if len(samples) < 2 * len(response.derivatives) - 1 or not (
        np.isfinite(times).all() and times.any() and usual > 0
    ):
        return None
    times, amounts, values = times.ravel(), amounts.ravel() / usual, values / usual
    if (known := response.derivatives[0].number()) is not None:
        firsts, times, amounts = np.append(firsts, len(times)), np.append(times, 0), np.append(amounts, 1)
        values, weights = np.append(values, float(known)), np.append(weights, KNOWN_START * weights.max())
    return Signal(times, values, weights, response.powers, amounts, firsts)
