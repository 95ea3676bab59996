"""The objective of a problem by SciPy's integrator and distributions. Only its reading is lepisme's.

It knows differential equations, inputs, events at a moment, and the error models of `DENSITIES`.
"""

import math
import warnings
from itertools import pairwise

import numpy as np
from scipy import stats
from scipy.integrate import ODEintWarning, odeint

from lepisme.problem.expressions import COMPARISONS, OPERATORS, TIME, Call, names_in, walk

DENSITIES = {
    "normal": lambda y, sd: stats.norm(y, sd),
    "lognormal": lambda y, sd: stats.lognorm(sd, scale=y),
    "poisson": lambda y: stats.poisson(np.maximum(y, 0)),
    "negative_binomial": lambda y, k: stats.nbinom(k, k / (k + np.maximum(y, 0))),
}
# A population may come back from 1e-30. An absolute tolerance is raised only if the solver gives up.
_TOLERANCES = (1e-11, 1e-60), (1e-10, 1e-25), (1e-9, 1e-13)
_INFIX = {"+", "*", "/", *COMPARISONS}


def _source(formula):
    if not isinstance(formula, Call):
        return f"v[{formula!r}]" if isinstance(formula, str) else repr(float(formula))
    if formula == TIME:
        return "t"
    parts = [_source(argument) for argument in formula.arguments]
    if formula.operator in _INFIX:
        return f"({f' {formula.operator} '.join(parts)})"
    return f"f[{formula.operator!r}]({', '.join(parts)})"


def _function(formula):
    """A formula as a function of the time and of a mapping of names."""
    return eval(f"lambda t, v: {_source(formula)}", {"f": {n: o.value for n, o in OPERATORS.items()}})


class Oracle:
    """Raises `NotImplementedError` for a model with anything that it does not know."""

    def __init__(self, problem):
        self.problem, model = problem, problem.model
        formulas = [*model.rates.values(), *model.definitions.values(), *(e.trigger for e in model.events)]
        calls = [node for formula in formulas for node in walk(formula) if isinstance(node, Call)]
        timed = all(event.trigger.arguments[0] == TIME for event in model.events)
        if model.constraints or model.steady or not timed or any(c.operator == "delay" for c in calls):
            raise NotImplementedError(model.source)
        self._moments = [
            _function(c.arguments[1]) for c in calls if c.operator in COMPARISONS and c.arguments[0] == TIME
        ]
        self._rates = [_function(rate) for rate in model.rates.values()]
        self._observables = {name: _function(formula) for name, formula in model.observables.items()}
        self._events = [
            (_function(e.trigger.arguments[1]), {n: _function(f) for n, f in e.assignments.items()})
            for e in model.events
        ]
        self._constants, self._variables = {}, {}
        for name, formula in model.definitions.items():
            varies = TIME in walk(formula) or {*model.rates, *model.inputs, *self._variables} & set(
                names_in(formula)
            )
            (self._variables if varies else self._constants)[name] = _function(formula)

    def curves(self, values, experiment, times):
        """Each observable at some increasing times. NaN if there is no solution."""
        for relative, absolute in _TOLERANCES:
            try:
                with warnings.catch_warnings(action="error", category=ODEintWarning):
                    return self._solved(values, experiment, times, relative, absolute)
            except (ODEintWarning, ArithmeticError, ValueError):
                continue
        return {name: np.full(len(times), np.nan) for name in self._observables}

    def _solved(self, values, experiment, times, relative, absolute):
        model, t0 = self.problem.model, self.problem.t0
        v = {n: float(x) for n, x in model.parameters.items() if x is not None} | values | experiment.settings
        for name, formula in self._constants.items():
            v[name] = formula(t0, v)

        def at(t, x):
            v.update(zip(model.rates, map(float, x), strict=True))
            v.update({n: float(np.interp(t, s.times, s.values)) for n, s in experiment.inputs.items()})
            for name, formula in self._variables.items():
                v[name] = formula(t, v)
            return v

        def rates(x, elapsed, start, stop):
            t = min(start + elapsed, math.nextafter(stop, start))
            at(t, x)
            return [rate(t, v) for rate in self._rates]

        knots = [t for series in experiment.inputs.values() for t in series.times]
        stops = {t0, *times, *knots, *(moment(t0, v) for moment in self._moments)}
        stops = sorted(float(t) for t in stops if t0 <= t <= times[-1])
        x, rows = [v[f"{name}(0)"] for name in model.rates], {}
        for start, stop in pairwise([t0, *stops]):
            if stop > start and x:
                options = {"rtol": relative, "atol": absolute, "mxstep": 100_000}
                x = list(odeint(rates, x, [0, stop - start], (start, stop), **options)[1])
            for moment, assignments in self._events:
                if max(moment(t0, v), t0) == stop:
                    new = {name: formula(stop, at(stop, x)) for name, formula in assignments.items()}
                    x = [new.get(name, old) for name, old in zip(model.rates, x, strict=True)]
            if stop in times:
                rows[stop] = {name: formula(stop, at(stop, x)) for name, formula in self._observables.items()}
        return {name: np.array([rows[t][name] for t in times]) for name in self._observables}

    def _pairs(self, values):
        """For each series: its observable, itself, and the model's values."""
        for experiment in self.problem.experiments:
            times = np.unique(np.concatenate([s.times for s in experiment.measurements.values()]))
            curves = self.curves(values, experiment, times)
            for name, series in experiment.measurements.items():
                yield name, series, curves[name][np.searchsorted(times, series.times)]

    def distribution(self, name, y, values):
        """That of an observable's measurements under a `noise` statement."""
        density = self.problem.model.noise[name]
        arguments = [_function(argument)(0, values | {name: y}) for argument in density.arguments]
        return DENSITIES[density.name](y, *arguments)

    @np.errstate(all="ignore")
    def objective(self, values):
        """As a fit reports it."""
        values, problem = dict(values), self.problem
        if problem.model.noise:
            laws = [(self.distribution(name, y, values), s.values) for name, s, y in self._pairs(values)]
            total = sum(
                np.sum(law.logpmf(z) if hasattr(law.dist, "pmf") else law.logpdf(z)) for law, z in laws
            )
            for name, prior in problem.model.priors.items():
                total += DENSITIES[prior.name](*map(float, prior.arguments)).logpdf(values[name])
            return -float(total)
        residuals = {}
        for name, series, y in self._pairs(values):
            z, noise = series.values, problem.likelihood.noise
            own = np.log(y / z) if noise == "log" else (y - z) / (z if noise == "relative" else 1)
            residuals.setdefault(name, []).extend(
                own if series.deviations is None else (y - z) / series.deviations
            )
        if not problem.likelihood.per_observable:
            return float(sum(np.sum(np.square(own)) for own in residuals.values()))
        return float(
            sum(len(r) * (1 + np.log(2 * np.pi * np.mean(np.square(r)))) / 2 for r in residuals.values())
        )

    def rise(self, objective, best):
        """The rise in deviance from the best objective, as a fraction of the 95% threshold."""
        problem = self.problem
        series = [s for e in problem.experiments for s in e.measurements.values()]
        count, squares = problem.size, not (problem.model.noise or problem.likelihood.per_observable)
        if squares and all(s.deviations is not None for s in series):
            return (objective - best) / stats.chi2.ppf(0.95, 1)
        deviance = count * np.log(objective / best) if squares else 2 * (objective - best)
        formulas = [a for density in problem.model.noise.values() for a in density.arguments]
        sizes = {name for formula in formulas for name in names_in(formula)} & set(problem.names)
        if problem.model.noise and not sizes:
            return deviance / stats.chi2.ppf(0.95, 1)
        freedom = count - len(problem.names) + len(sizes)
        return deviance / (count * np.log1p(stats.f.ppf(0.95, 1, freedom) / freedom))
