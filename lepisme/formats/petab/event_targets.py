"""Parameters that events assign to. The parameter table gives the value that each has until then."""

from collections.abc import Collection
from dataclasses import replace

from lepisme.problem.expressions import ZERO, substitute
from lepisme.problem.model import Model, initial


def split_event_targets(model: Model, listed: Collection[str]) -> tuple[Model, dict[str, str]]:
    """Make each listed target a constant, and the initial value of a new state that the events assign to.

    Also gives the name of that state, for each such parameter.
    """
    assigned = {name for event in model.events for name in event.assignments}
    states = {}
    for name in listed:
        if name in assigned and model.rates.get(name) == ZERO and initial(name) not in model.amounts:
            state = f"{name}_now"
            while state in model.names or state in listed:
                state += "_"
            states[name] = state
    if not states:
        return model, states
    starts = {initial(name): name for name in states}
    model = model.rewritten(lambda formula: substitute(formula, {**states, **starts}))
    definitions = {initial(state): name for name, state in states.items()}
    return replace(
        model,
        rates={states.get(name, name): rate for name, rate in model.rates.items()},
        variables=tuple(states.get(name, name) for name in model.variables),
        parameters={n: v for n, v in model.parameters.items() if n not in starts} | dict.fromkeys(states),
        definitions={**definitions, **{n: f for n, f in model.definitions.items() if n not in starts}},
        events=tuple(
            replace(event, assignments={states.get(n, n): f for n, f in event.assignments.items()})
            for event in model.events
        ),
    ), states
