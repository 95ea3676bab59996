"""Observables that hold `increase`: the rise of a formula over a window of time."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product

from lepisme.errors import InputError
from lepisme.problem.data import Experiment
from lepisme.problem.evaluate import constant_values, float_value
from lepisme.problem.expressions import (
    Call,
    Expression,
    call,
    exact,
    names_in,
    negated,
    operators_in,
    rewrite,
    substitute,
    walk,
)
from lepisme.problem.model import Model, is_constant, shared_name
from lepisme.problem.problem import Problem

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
    """Refuse an increase that is not measured, but acts on the model."""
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
    model, unknown = in_observables(problem.model), set(map(shared_name, problem.names))

    def delayed(node: Expression) -> Expression | None:
        match node:
            case Call("increase", (formula, length)):
                if (
                    model.histories
                    or not is_constant(length, model.constants)
                    or unknown & model.reach([length])
                ):
                    return call("+", formula, negated(call("delay", formula, length)))
        return None

    observables = {name: rewrite(formula, delayed) for name, formula in model.observables.items()}
    return replace(problem, model=replace(model, observables=observables))


def check_increases(problem: Problem) -> None:
    """Refuse an increase that is out of place, or whose window is not positive."""
    if not has_increases(problem.model):
        return
    check_places(problem.model)
    problem = with_known_windows(problem)
    for name, formula in problem.model.observables.items():
        for increase, experiment in product(increases_in(formula), problem.experiments):
            if (length := window(problem, experiment, increase)) is not None and length <= 0:
                cause = f"the window of an increase is {length:g}"
                raise InputError(problem.model.place(name), cause, "Make it positive.")
