"""Derived quantities: the constant definitions of a model, such as a half-life, with their uncertainty."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial

import casadi as ca
import numpy as np

from lepisme.arrays import Array
from lepisme.fitting.local import Optimum
from lepisme.fitting.structure import Structure
from lepisme.inference.covariance import Covariance, covariance_at
from lepisme.inference.function_profile import Function, function_profile
from lepisme.inference.intervals import Intervals, Method
from lepisme.inference.profiles import affordable_profiles
from lepisme.objectives.base import Objective
from lepisme.problem.data import Experiment
from lepisme.problem.evaluate import rational_value
from lepisme.problem.expressions import Call, Expression, needed
from lepisme.problem.model import initial, is_constant, own_name
from lepisme.problem.problem import Problem
from lepisme.runtime.budget import Budget
from lepisme.simulation.symbolic import Buffered, symbols, translate

_SAMPLES = 17  # points of an interval at which a function must keep rising, or falling
_ASIDE = 0.05  # the most by which an unknown is moved, as a fraction, to leave a special point
_MOST_PROFILES = 12  # a model may define hundreds of constants, and few of them are read


@dataclass(frozen=True)
class Derived:
    """A function of the unknowns. None stands for what the data do not determine."""

    value: float
    standard_error: float | None
    interval: tuple[float | None, float | None]  # at 95%, with None for an open end
    interval_method: Method


@dataclass(frozen=True, eq=False)
class _Quantity:
    name: str
    function: Function
    unknowns: list[int]  # those that it depends on
    positive: bool  # whether the bounds of those keep it from being negative


def derived_quantities(
    objective: Objective,
    best: Optimum,
    poorer: Sequence[Optimum],
    covariance: Covariance,
    intervals: Intervals,
    budget: Budget,
) -> dict[str, Derived]:
    """Standard errors by the delta method, and intervals that agree with those of the unknowns."""
    rivals = [other.values for other in covariance.admitted(objective, best, poorer)]
    found, profiles = {}, min(affordable_profiles(objective), _MOST_PROFILES)
    aside = cache(partial(_aside, objective, best, covariance, budget))
    for quantity in _quantities(objective.problem):
        value, gradient = quantity.function(best.values)
        if not np.isfinite(value):
            continue
        error = _finite(covariance.errors_of(gradient[None])[0])
        if error is not None and np.isnan(covariance.errors[quantity.unknowns]).any() and (other := aside()):
            point, theirs = other
            error = None if np.isnan(theirs.errors_of(quantity.function(point)[1][None])[0]) else error
        methods = {intervals.methods[index] for index in quantity.unknowns}
        method: Method = "quadratic"
        if ends := _mapped(quantity, best.values, intervals):
            (method,) = methods
        elif error is None:
            ends = -np.inf, np.inf
        elif methods != {"quadratic"} and profiles > 0 and error > 0:
            profiles -= 1
            ends = function_profile(
                objective, best, covariance.threshold, quantity.function, error, quantity.positive, budget
            )
            method = "profile" if ends else method
        low, high = ends or _wald(value, covariance.quantile * (error or 0), quantity.positive)
        if method == "profile":
            others = [quantity.function(values)[0] for values in rivals]
            low, high = min([low, *others]), max([high, *others])
        found[quantity.name] = Derived(value, error, (_finite(low), _finite(high)), method)
    return found


def derived_values(problem: Problem, points: Sequence[Array]) -> list[dict[str, float]]:
    """The derived quantities at each of some points."""
    quantities = list(_quantities(problem)) if points else []
    return [{quantity.name: quantity.function(point)[0] for quantity in quantities} for point in points]


def _aside(
    objective: Objective, best: Optimum, covariance: Covariance, budget: Budget
) -> tuple[Array, Covariance] | None:
    """A point near the optimum, with its covariance.

    A function that the data leave free may be level at the optimum itself, as `a + b` is where `a = b` and
    only `a*b` is determined.
    """
    steps = _ASIDE * np.sin(np.arange(1, len(best.values) + 1)) * np.isnan(covariance.errors)
    point = np.clip(best.values * (1 + steps), *objective.problem.bounds)
    if (found := objective.evaluate(point, best.tolerance, True, budget)) is None:
        return None
    there = Optimum.of(found, best.origin, best.tolerance, converged=False)
    return point, covariance_at(objective, there, Structure(), objective.information(found, best.tolerance))


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _mapped(quantity: _Quantity, values: Array, intervals: Intervals) -> tuple[float, float] | None:
    """The interval of a monotonic function of one unknown, such as a half-life, is the image of its own."""
    if len(quantity.unknowns) > 1:
        return None
    index = quantity.unknowns[0]
    ends = np.array([intervals.lows[index], intervals.highs[index]])
    closed, points = np.isfinite(ends), np.tile(values, (_SAMPLES, 1))
    first, last = np.where(closed, ends, values[index])
    points[:, index] = np.linspace(first, last, _SAMPLES)
    images = np.array([quantity.function(point)[0] for point in points])
    steps = np.diff(images)
    if not ((steps > 0).all() or (steps < 0).all()):
        return None
    low, high = sorted(np.where(closed, images[[0, -1]], np.sign(steps[0]) * np.array([-np.inf, np.inf])))
    return low, high


def _wald(value: float, width: float, positive: bool) -> tuple[float, float]:
    """What cannot be negative is mostly a product or a ratio, whose logarithm is nearer to normal."""
    if not (positive and value > 0):
        return value - width, value + width
    with np.errstate(over="ignore"):
        factor = np.exp(width / value)
    return value / factor or -np.inf, value * factor


def _quantities(problem: Problem) -> Iterator[_Quantity]:
    """One for each experiment, named as in `AUC[high]`, where the experiments have their own constants."""
    model = problem.model
    settled = {initial(state) for state in model.steady}
    for name in model.definitions:
        if name not in model.constants or model.is_internal(name):
            continue
        used = {name, *needed([name], model.definitions)}
        formulas = [model.definitions[n] for n in used if n in model.definitions]
        if used & settled or not all(is_constant(formula, model.constants) for formula in formulas):
            continue
        alike: dict[frozenset[tuple[str, Expression]], list[Experiment]] = {}
        for e in problem.experiments:
            given = {n: f for n, f in {**e.assignments, **e.settings}.items() if n in used}
            if name not in given and not used & e.varying:
                alike.setdefault(frozenset(given.items()), []).append(e)
        for given_items, (first, *_) in alike.items():
            shared = len(alike) == 1
            label = name if shared else own_name(name, _label(first, problem))
            if quantity := _quantity(problem, label, name, dict(given_items)):
                yield quantity


def _label(experiment: Experiment, problem: Problem) -> str:
    taken = sum(other.label == experiment.label for other in problem.experiments)
    return experiment.label if experiment.label and taken == 1 else experiment.name


def _quantity(problem: Problem, label: str, name: str, given: Mapping[str, Expression]) -> _Quantity | None:
    model, names = problem.model, problem.names
    numbers = {n: v for n, v in model.parameters.items() if v is not None and n not in names}
    meanings: dict[str, Expression] = {**numbers, **given}
    meanings |= {n: formula for n, formula in model.definitions.items() if n not in given}
    leaves = [n for n in needed([name], meanings) if n not in meanings]
    if not leaves or not set(leaves) <= set(names):
        return None
    theta, unknowns = symbols(names)
    formula = translate([name], meanings, {n: unknowns[n] for n in leaves}, ca.SX(problem.t0))
    # An Arrhenius rate at the reference temperature names the activation energy, and does not depend on it.
    if not (varying := [names.index(n) for n in leaves if ca.depends_on(formula, unknowns[n])]):
        return None
    compiled = Buffered.of([theta], [formula, ca.gradient(formula, theta)])

    def function(values: Array) -> tuple[float, Array]:
        value, gradient = compiled(values)
        return float(value[0]), gradient.copy()

    signs = {unknown.name: unknown.lower >= 0 for unknown in problem.unknowns if unknown.name in leaves}
    used = set(needed([name], meanings))
    for known in (n for n in meanings if n in used):
        signs[known] = _is_positive(meanings[known], signs)
    return _Quantity(label, function, varying, signs[name])


def _is_positive(formula: Expression, signs: Mapping[str, bool]) -> bool:
    """Whether the form of a formula keeps it from being negative. `signs` says so of each name."""
    if isinstance(formula, str):
        return signs.get(formula, False)
    if not isinstance(formula, Call):
        return formula >= 0
    if formula.operator in ("+", "*", "/", "min", "max"):
        return all(_is_positive(argument, signs) for argument in formula.arguments)
    if formula.operator == "^":
        return _is_positive(formula.arguments[0], signs)
    if formula.operator == "log":
        return (rational_value(formula.arguments[0]) or 0) >= 1
    return formula.operator in ("exp", "sqrt", "abs", "pi")
