"""The scale (order of magnitude) of each unknown, from the values and times of the measurements.

Terms that are added should have the same scale, a state should change by its own scale over the time of the
experiment, and an observable should be as large as its data. In logarithms these are linear conditions, which
are met by least squares. The result changes with the user's units exactly as the unknowns do.
"""

import math
from collections import Counter
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from lepisme.arrays import Array
from lepisme.problem.distributions import ERROR_MODELS, Density
from lepisme.problem.doses import AMOUNT, RESET, ROUTE, TIME
from lepisme.problem.expressions import COMPARISONS, Call, Expression, substitute
from lepisme.problem.likelihood import own_value
from lepisme.problem.model import Dosing, initial
from lepisme.problem.problem import Problem, start_of

# The logarithm of a scale, as a linear form in those of the unknowns and states. None stands for zero.
_Form: TypeAlias = Array | None
_LIKE_ARGUMENTS = {"+", "neg", "abs", "min", "max", "floor", "ceil", "rem"}
_USUAL_NOISE = 0.1  # of the measurements
_USUAL_ARGUMENTS = {"sd of log": _USUAL_NOISE, "df": 5.0, "k": 10.0, "n": None}  # those that have no units


@dataclass(frozen=True)
class Scales:
    """The positive scales of the unknowns, of the states and of the time."""

    unknowns: Array
    states: dict[str, float]
    time: float


class _Balance:
    """The linear conditions on the logarithms of the scales, one in each of `rows`."""

    def __init__(self, problem: Problem, time: float) -> None:
        model = problem.model
        self.variables = [*problem.names, *model.rates, *(c.variable for c in model.constraints)]
        units = np.eye(len(self.variables) + 1)
        self._unit: Array = units[-1]
        self.one: Array = 0 * self._unit
        self.time: Array = math.log(time) * self._unit
        self.rows: list[Array] = []
        self.forms: dict[str, _Form] = {name: self.scale(model.value(name)) for name in model.parameters}
        self.forms |= dict(zip(self.variables, units, strict=False))
        self._known: dict[Expression, float | None] = {
            name: model.value(name) for name in model.parameters if name not in problem.names
        }
        given: dict[str, list[float]] = {name: [] for name in model.inputs}
        for experiment in problem.experiments:
            for name, value in experiment.settings.items():
                given.setdefault(name, []).append(abs(value))
            for name, signal in experiment.inputs.items():
                given[name].append(float(np.abs(signal.values).mean()))
        means = {n: float(np.mean(v)) if v else None for n, v in given.items() if n not in problem.names}
        self.forms |= {name: self.scale(mean) for name, mean in means.items()}
        assigned: dict[str, dict[Expression, None]] = {}
        for experiment in problem.experiments:
            for name, formula in experiment.assignments.items():
                assigned.setdefault(name, {})[formula] = None
        for name, formulas in assigned.items():  # what experiments put in one place is alike
            numbers = [self.forms[name]] if name in means else []
            self.forms[name] = self.alike([*map(self.form, formulas), *numbers])
        for name, formula in model.definitions.items():
            if name not in means and name not in assigned:
                self.forms[name] = self.form(formula)

    def scale(self, value: float | None) -> _Form:
        return math.log(abs(value)) * self._unit if value and math.isfinite(value) else None

    def equate(self, first: _Form, second: _Form, weight: float = 1.0) -> None:
        if first is not None and second is not None:
            self.rows.append(weight * (first - second))

    def terms(self, formula: Expression) -> list[_Form]:
        """The scales of the terms of a sum."""
        if isinstance(formula, Call) and formula.operator in ("+", "neg"):
            return [form for term in formula.arguments for form in self.terms(term)]
        return [self.form(formula)]

    def alike(self, forms: list[_Form]) -> _Form:
        present = [form for form in forms if form is not None]
        if len(present) < 2:
            return present[0] if present else None
        mean: Array = np.mean(present, axis=0)
        self.rows += [0.7 * (form - mean) for form in present]
        return mean

    def form(self, formula: Expression) -> _Form:
        if isinstance(formula, str):
            return self.forms.get(formula)
        if not isinstance(formula, Call):
            return self.scale(float(formula)) if -1e300 < formula < 1e300 else None
        operator, arguments = formula
        if operator == "time":
            return self.time
        parts = [self.form(argument) for argument in arguments]
        if operator in _LIKE_ARGUMENTS:
            return self.alike(parts)
        if operator == "piecewise":
            return self.alike(parts[::2])
        if operator == "increase":  # as over a fifth of the time scale
            return None if parts[0] is None else parts[0] - math.log(5) * self._unit
        if operator == "delay":
            self.equate(parts[1], self.time - math.log(4) * self._unit)
            return parts[0]
        if operator in ("*", "/", "^", "sqrt"):
            return self._product(operator, arguments, parts)
        if operator in COMPARISONS:
            self.alike(parts)
        elif operator not in ("and", "or", "not", "log"):
            for part in parts:
                self.equate(part, self.one)
        return self.one

    def dose(self, dosing: Dosing, amount: float | None, wait: float) -> None:
        """A dose makes its state, and arrives early in a `wait`. A fraction is weakly drawn to 1."""
        lag, fraction, duration, rate = map(self.form, dosing.formulas)
        size, early = self.scale(amount), math.log(wait / 4) * self._unit
        self.equate(fraction, self.one, 0.1)
        self.equate(lag, early)
        self.equate(duration, early)
        if size is not None and fraction is not None:
            self.equate(size + fraction, self.forms[dosing.state], 2)
            self.equate(rate, size + fraction - early)

    def noise(self, observable: str, density: Density, size: float) -> None:
        """Give an error model its usual arguments, so weakly as to decide only what nothing else does."""
        self.forms[own_value(observable)] = self.scale(size)
        for kind, formula in zip(ERROR_MODELS[density.name], density.arguments, strict=True):
            usual = _USUAL_ARGUMENTS.get(kind, _USUAL_NOISE * size)
            form = self.form(substitute(formula, {observable: own_value(observable)}))
            self.equate(form, self.scale(usual), 1e-3)

    def _product(self, operator: str, arguments: tuple[Expression, ...], parts: list[_Form]) -> _Form:
        powers = {"/": [1.0, -1.0], "sqrt": [0.5]}.get(operator, [1.0] * len(parts))
        if operator == "^":
            exponent = arguments[1]
            sign = 1.0
            if isinstance(exponent, Call) and exponent.operator == "neg":
                exponent, sign = exponent.arguments[0], -1.0
            value = self._known.get(exponent) if isinstance(exponent, str | Call) else float(exponent)
            if value is None:
                self.equate(parts[1], self.one, 10)
            parts, powers = parts[:1], [sign * (1.0 if value is None else value)]
        terms = [power * part for power, part in zip(powers, parts, strict=True) if part is not None]
        return sum(terms, self.one) if len(terms) == len(parts) else None


def _time_scale(problem: Problem, *, latest: bool) -> float | None:
    """Half the usual time to a measurement from the first or the latest dose before it, or else the start."""
    ages = [np.zeros(0)]
    for experiment in problem.experiments:
        starts = np.array([problem.t0 if problem.sheets else start_of(problem, experiment)])
        if experiment.doses:
            doses = experiment.doses.one_by_one() if latest else experiment.doses.records
            starts = np.append(starts, doses[doses[:, ROUTE] != RESET, TIME][: None if latest else 1])
        for series in experiment.measurements.values():
            times = series.times[np.isfinite(series.times) & (series.times > starts[0])]
            ages.append(times - starts[np.searchsorted(starts, times) - 1])
    every = np.concatenate(ages)
    return float(np.median(every)) / 2 if len(every) else None


def typical_scales(problem: Problem, time: float = 1.0, haste: float = 1.0) -> Scales:
    """Balance the terms of a model against its measurements. With none, `time` is the scale of time.

    With `haste`, all that was measured is taken to have happened sooner by that factor, as oscillations need.
    """
    model = problem.model
    peaks: Counter[str] = Counter()
    for experiment in problem.experiments:
        for name, series in experiment.measurements.items():
            peaks[name] = max(peaks[name], np.abs(series.values).max(initial=0))
    time = (_time_scale(problem, latest=False) or time * haste) / haste
    balance = _Balance(problem, time)
    for name, formula in model.observables.items():
        terms = balance.terms(formula)
        for term in terms:
            balance.equate(term, balance.scale(peaks[name] / 2), 5 if len(terms) == 1 else 1)
    for state, rate in model.rates.items():
        scale = balance.forms[state]
        balance.equate(balance.forms.get(initial(state)), scale, 0.5)
        for term in balance.terms(rate):
            balance.equate(None if term is None else term + balance.time, scale)
    for constraint in model.constraints:
        balance.form(constraint.residual)
    for event in model.events:
        balance.form(event.trigger)
        for state, value in event.assignments.items():
            balance.equate(balance.form(value), balance.forms[state])
    records = [experiment.doses.records for experiment in problem.experiments if experiment.doses]
    timed = any(dosing.lag or dosing.duration or dosing.rate for dosing in model.dosing)
    wait = (_time_scale(problem, latest=True) if timed else None) or time
    for route, dosing in enumerate(model.dosing):
        amounts = np.concatenate([np.zeros(0), *(own[own[:, ROUTE] == route, AMOUNT] for own in records)])
        balance.dose(dosing, float(np.median(amounts[amounts > 0])) if amounts.any() else None, wait)
    for unknown in problem.unknowns:
        if unknown.lower > 0 and math.isfinite(unknown.upper):
            middle = math.sqrt(unknown.lower) * math.sqrt(unknown.upper)
            balance.equate(balance.forms[unknown.name], balance.scale(middle), 1e-3)
        if model.priors and unknown.prior:
            balance.equate(balance.forms[unknown.name], balance.scale(unknown.prior.centre), 10)
    for name, density in model.noise.items():
        own = [np.abs(e.measurements[name].values) for e in problem.experiments if name in e.measurements]
        sizes = np.concatenate([np.zeros(0), *own])
        balance.noise(name, density, float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0)
    rows = np.array([balance.one, *balance.rows])
    scales = np.exp(np.clip(np.linalg.lstsq(rows[:, :-1], -rows[:, -1], rcond=1e-9)[0], -600, 600))
    count = len(problem.unknowns)
    return Scales(scales[:count], dict(zip(model.rates, scales[count:].tolist(), strict=False)), time)
