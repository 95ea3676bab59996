"""A model between its jumps, where the algebra applies: no events, and each condition a constant 0 or 1."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from lepisme.formats.formulas import format_formula
from lepisme.problem.expressions import CONDITIONS, ONE, Call, Expression, call, names_in, operators_in
from lepisme.problem.model import Event, is_initial
from lepisme.problem.problem import Problem


@dataclass(frozen=True)
class Smooth:
    """A problem without jumps. Each switch is a parameter, named by its condition, that experiments set."""

    problem: Problem
    switches: Mapping[str, Expression]
    events: tuple[Event, ...]  # those left out that can reach an observable

    @property
    def has_jumps(self) -> bool:
        """Whether anything was taken out."""
        return bool(self.switches or self.events)


def between_jumps(problem: Problem) -> Smooth:
    """Take the events and the changing conditions out of a problem. Every switch is set to 1."""
    model = problem.model
    switches: dict[str, Expression] = {}

    def changes(formula: Expression) -> bool:
        return "time" in operators_in(formula) or not model.constants.issuperset(names_in(formula))

    def switch(condition: Expression) -> Expression:
        name = f"({format_formula(condition)})"
        switches[name] = condition
        return name

    def smoothed(formula: Expression) -> Expression:
        if not isinstance(formula, Call):
            return formula
        operator, arguments = formula
        if operator in CONDITIONS and changes(formula):
            return switch(formula)
        if operator != "piecewise" or not any(map(changes, arguments[1::2])):
            return Call(operator, tuple(map(smoothed, arguments)))
        value = smoothed(arguments[-1])
        for piece, on in zip(arguments[-3::-2], map(switch, arguments[-2::-2]), strict=True):
            value = call(
                "+", call("*", on, smoothed(piece)), call("*", call("+", ONE, call("neg", on)), value)
            )
        return value

    formulas = [*model.rates.values(), *model.definitions.values(), *model.observables.values()]
    if not model.events and all(operators_in(f).isdisjoint([*CONDITIONS, "piecewise"]) for f in formulas):
        return Smooth(problem, {}, ())
    reached = model.reach(model.observables.values())
    rates, definitions = (
        {n: smoothed(f) if n in reached and not is_initial(n) else f for n, f in group.items()}
        for group in (model.rates, model.definitions)
    )
    observables = {name: smoothed(formula) for name, formula in model.observables.items()}
    parameters = {**model.parameters, **dict.fromkeys(switches)}
    plain = replace(
        model, rates=rates, definitions=definitions, observables=observables, parameters=parameters, events=()
    )
    experiments = (
        replace(e, settings={**e.settings, **dict.fromkeys(switches, 1.0)}) for e in problem.experiments
    )
    events = tuple(event for event in model.events if not reached.isdisjoint(event.assignments))
    return Smooth(replace(problem, model=plain, experiments=tuple(experiments)), switches, events)
