"""Observables that hold `increase`: the rise of a formula over a window of time."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import product

import numpy as np

from lepisme.arrays import Array
from lepisme.errors import InputError
from lepisme.problem.data import Experiment, Series
from lepisme.problem.evaluate import constant_values, float_value
from lepisme.problem.expressions import (
    ONE,
    TIME,
    ZERO,
    Call,
    Expression,
    call,
    exact,
    names_in,
    negated,
    operators_in,
    rewrite,
    substitute,
    total,
    walk,
)
from lepisme.problem.likelihood import observable_of
from lepisme.problem.model import Model, is_constant, shared_name
from lepisme.problem.problem import Problem, start_of

_ELSEWHERE = (
    "Use it in an observable. Elsewhere, write x - delay(x, 7) for the rise of x over 7 units of time."
)


def increases_in(formula: Expression) -> list[Call]:
    """The distinct calls of `increase` in a formula."""
    return list(
        {node: None for node in walk(formula) if isinstance(node, Call) and node.operator == "increase"}
    )


def has_increases(model: Model) -> bool:
    """Whether an observable or a definition holds `increase`."""
    return any(
        "increase" in operators_in(f) for f in (*model.observables.values(), *model.definitions.values())
    )


def _written_out(model: Model) -> dict[str, Expression]:
    """The definitions that hold an increase, directly or not, each free of the others."""
    found: dict[str, Expression] = {}
    for name, formula in model.definitions.items():
        if "increase" in operators_in(formula) or not found.keys().isdisjoint(names_in(formula)):
            found[name] = substitute(formula, found)
    return found


def in_observables(model: Model) -> Model:
    """The same model with `increase` in its observables alone, since each has its own previous times."""
    if not (rising := _written_out(model)):
        return model
    return replace(
        model,
        definitions={name: formula for name, formula in model.definitions.items() if name not in rising},
        observables={name: substitute(formula, rising) for name, formula in model.observables.items()},
    )


def check_places(model: Model) -> None:
    """Refuse an increase that acts on the model, or is of something that cannot rise."""
    rising = _written_out(model)

    def refuse(formulas: Iterable[Expression], place: str, what: str) -> None:
        if any("increase" in operators_in(f) or not rising.keys().isdisjoint(names_in(f)) for f in formulas):
            raise InputError(place, f"{what} cannot depend on an increase", _ELSEWHERE)

    for state, rate in model.rates.items():
        refuse([rate], model.place(state), "a rate")
    for event in model.events:
        refuse(event.formulas, event.place, "an event")
    for constraint in model.constraints:
        refuse([constraint.residual, constraint.start], constraint.place, "an implicit equation")
    for name, density in model.noise.items():
        others = (substitute(formula, {name: exact(0)}) for formula in density.arguments)
        refuse(others, density.place, "an error model, other than through its own observable,")
    for name, formula in {**model.definitions, **model.observables}.items():
        for node in walk(formula):
            if isinstance(node, Call) and node.operator in ("delay", "increase"):
                refuse(node.arguments, model.place(name), f"the arguments of {node.operator}")
                if node.operator == "increase" and is_constant(node.arguments[0], model.constants):
                    remedy = "Check its spelling: a name that nothing defines is a parameter."
                    raise InputError(model.place(name), "this is the increase of a constant", remedy)


def window(problem: Problem, experiment: Experiment, increase: Call) -> float | None:
    """The known length of time over which an increase is taken. None is since the previous time."""
    if len(increase.arguments) == 1:
        return None
    model = problem.model
    own = {name: model.parameters.get(experiment.own(name)) for name in experiment.assignments}
    settings = {name: exact(value) for name, value in experiment.settings.items()}
    return float_value(increase.arguments[1], constant_values(model.with_values(own | settings)))


def with_known_windows(problem: Problem) -> Problem:
    """The problem in which each increase is a difference between two known times of one solution.

    One whose window varies or is estimated, or may reach into a history, is written with a delay.
    """
    model, unknown = problem.model, set(map(shared_name, problem.names))

    def is_open(length: Expression) -> bool:
        return bool(
            model.histories or not is_constant(length, model.constants) or unknown & model.reach([length])
        )

    return replace(problem, model=with_delays(model, is_open))


def with_delays(model: Model, chosen: Callable[[Expression], bool]) -> Model:
    """The model with a delay for each increase whose window is chosen."""

    def delayed(node: Expression) -> Expression | None:
        match node:
            case Call("increase", (formula, length)) if chosen(length):
                return call("+", formula, negated(call("delay", formula, length)))
        return None

    model = in_observables(model)
    return replace(
        model, observables={n: rewrite(formula, delayed) for n, formula in model.observables.items()}
    )


def check_increases(problem: Problem) -> None:
    """Refuse an increase that is out of place, or whose window is not positive."""
    if not has_increases(problem.model):
        return
    check_places(problem.model)
    for name, formula in in_observables(problem.model).observables.items():
        for increase, experiment in product(increases_in(formula), problem.experiments):
            fixed = all(is_constant(length, problem.model.constants) for length in increase.arguments[1:])
            if fixed and (length := window(problem, experiment, increase)) is not None and length <= 0:
                cause = f"the window of an increase is {length:g}"
                raise InputError(problem.model.place(name), cause, "Make it positive.")


def earlier_times(problem: Problem, experiment: Experiment, name: str, increase: Call, times: Array) -> Array:
    """For some increasing times, those from which an increase in the observable `name` is taken.

    Between the measurements the window slides, so that a curve passes through the model's values for them.
    In a simulation at a table's rows, it reaches back to the last row of that observable.
    """
    start = start_of(problem, experiment)
    if (length := window(problem, experiment, increase)) is not None:
        return np.maximum(times - length, start)
    if experiment.samples and len(own := experiment.samples.own.get(observable_of(name), times[:0])):
        return np.append(start, own)[np.searchsorted(own, times)]
    series = experiment.measurements.get(observable_of(name))
    knots = np.union1d([start], times if series is None or not len(series.times) else series.times)
    previous = np.append(start, knots[:-1])
    return np.asarray(np.interp(times, knots, previous) + np.maximum(times - knots[-1], 0))


def with_rates_for_increases(problem: Problem) -> Problem:
    """The problem in which each increase is a rate times a window, measured at the middle of that window.

    That tells the same of the unknowns, and is near enough for a guess. An observable stays as it is if the
    formula that rises can jump, or has no derivative that we can write.
    """
    if not has_increases(problem.model):
        return problem
    problem = with_known_windows(problem)
    model, observables = problem.model, dict(problem.model.observables)
    measurements = [dict(experiment.measurements) for experiment in problem.experiments]
    for name, formula in model.observables.items():
        rates = {increase: _rate(model, increase.arguments[0]) for increase in increases_in(formula)}
        if not rates or None in rates.values():
            continue
        widths = {
            index: _widths(problem, experiment, name, next(iter(rates)))
            for index, experiment in enumerate(problem.experiments)
            if name in experiment.measurements
        }
        usual = float(f"{np.median([w for own in widths.values() for w in own if w > 0] or [1]):.6g}")
        products: dict[Expression, Expression] = {
            found: call("*", [*found.arguments, exact(usual)][1], rates[found] or ZERO) for found in rates
        }
        observables[name] = rewrite(formula, products.get)
        for index, own in widths.items():
            whole = window(problem, problem.experiments[index], next(iter(rates))) or usual
            measurements[index][name] = _at_middles(measurements[index][name], own, whole)
    experiments = (
        replace(e, measurements=own) for e, own in zip(problem.experiments, measurements, strict=True)
    )
    return replace(problem, model=replace(model, observables=observables), experiments=tuple(experiments))


def _widths(problem: Problem, experiment: Experiment, name: str, increase: Call) -> Array:
    times = experiment.measurements[name].times
    return times - earlier_times(problem, experiment, name, increase, times)


def _at_middles(series: Series, widths: Array, whole: float) -> Series:
    """Measurements over windows of some widths, as if each were over one of the width `whole`."""
    kept = widths > 0
    factors = whole / widths[kept]
    return Series(
        (series.times - widths / 2)[kept],
        series.values[kept] * factors,
        None if series.deviations is None else series.deviations[kept] * factors,
        None if series.rows is None else series.rows[kept],
        series.calibrated,
    )


def _rate(model: Model, formula: Expression) -> Expression | None:
    """The derivative of a formula in time."""
    if is_constant(formula, model.constants):
        return ZERO
    if isinstance(formula, str):
        if formula in model.definitions:
            return _rate(model, model.definitions[formula])
        return None if formula in model.jumps else model.rates.get(formula)
    assert isinstance(formula, Call)
    operator, parts = formula
    rates = [rate for part in parts if (rate := _rate(model, part)) is not None]
    if len(rates) < len(parts):
        return None
    if operator == "*":
        terms = (call("*", *parts[:i], rate, *parts[i + 1 :]) for i, rate in enumerate(rates) if rate != ZERO)
        return total(list(terms))
    if operator == "/":
        top = rates[0] if rates[1] == ZERO else call("+", rates[0], negated(call("*", formula, rates[1])))
        return call("/", top, parts[1])
    if operator == "^" and rates[1] == ZERO:
        return call("*", parts[1], call("^", parts[0], call("+", parts[1], -ONE)), rates[0])
    if operator in ("exp", "log"):
        return call("*", formula, rates[0]) if operator == "exp" else call("/", rates[0], parts[0])
    return ONE if formula == TIME else Call(operator, tuple(rates)) if operator in ("+", "neg") else None
