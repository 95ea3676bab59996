"""Infusions as states that hold between instants, so that none costs more for the others."""

from dataclasses import replace

from lepisme.problem.expressions import (
    ONE,
    TIME,
    ZERO,
    Call,
    Expression,
    call,
    needed,
    operators_in,
    rewrite,
    total,
)
from lepisme.problem.model import Event, Model, derivative, initial, is_constant, is_initial

_FEWEST = 4  # windows of one flow: fewer cost less as switches than as a state with its events


def infusion(state: str) -> str:
    """The name of the total rate at which dose records are infused into a state."""
    return f"infusion({state})"


def with_infusion_states(model: Model) -> Model:
    """Each state that dose records infuse gains an inflow, which the solver raises and lowers."""
    inflows = {own.state: infusion(own.state) for own in model.dosing if own.infused}
    if not inflows:
        return model
    rates = {s: call("+", rate, inflows[s]) if s in inflows else rate for s, rate in model.rates.items()}
    slopes = {derivative(state): rates[state] for state in inflows if derivative(state) in model.definitions}
    return replace(
        model,
        rates=rates | dict.fromkeys(inflows.values(), ZERO),
        parameters={**model.parameters, **{initial(name): ZERO for name in inflows.values()}},
        definitions={**model.definitions, **slopes},
    )


def with_counted_infusions(model: Model) -> Model:
    """Each sum of many windows of one rate becomes that rate times a state, which events raise and lower.

    A model with delays is left as it is, since they would see no infusion before the start.
    """
    counters: dict[tuple[tuple[Expression, Expression], ...], str] = {}

    def counted(node: Expression) -> Expression | None:
        if not isinstance(node, Call) or node.operator != "+" or len(node.arguments) < _FEWEST:
            return None
        flows: dict[Expression, list[tuple[Expression, Expression]]] = {}
        windows = [_window(term, model) for term in node.arguments]
        for rate, on, off in filter(None, windows):
            flows.setdefault(rate, []).append((on, off))
        many = {rate: tuple(own) for rate, own in flows.items() if len(own) >= _FEWEST}
        names = {rate: counters.setdefault(own, f"running({len(counters)})") for rate, own in many.items()}
        kept = [
            term for term, own in zip(node.arguments, windows, strict=True) if not own or own[0] not in many
        ]
        running = [call("piecewise", call("*", rate, name), name, ZERO) for rate, name in names.items()]
        return total([*(rewrite(term, counted) for term in kept), *running])

    at_start = set(needed((name for name in model.definitions if is_initial(name)), model.definitions))
    rates = {state: rewrite(rate, counted) for state, rate in model.rates.items()}
    definitions = {n: f if n in at_start else rewrite(f, counted) for n, f in model.definitions.items()}
    if not counters or any("delay" in operators_in(formula) for formula in model.formulas):
        return model
    events = [
        Event(call(">=", TIME, time), {name: call("+", name, step)}, model.source, values_at_trigger=False)
        for windows, name in counters.items()
        for on, off in windows
        for time, step in ((on, ONE), (call("piecewise", off, call("<=", on, off), on), -ONE))
    ]
    return replace(
        model,
        rates=rates | dict.fromkeys(counters.values(), ZERO),
        parameters={**model.parameters, **{initial(name): ZERO for name in counters.values()}},
        definitions=definitions,
        events=(*events, *model.events),
    )


def _window(term: Expression, model: Model) -> tuple[Expression, Expression, Expression] | None:
    """The rate, the start and the end of a flow that runs between two constant times."""
    match term:
        case Call(
            "piecewise", (rate, Call("and", (Call(">=", (now, on)), Call("<", (then, off)))), otherwise)
        ):
            fixed = is_constant(on, model.constants) and is_constant(off, model.constants)
            return (rate, on, off) if fixed and now == then == TIME and otherwise == ZERO else None
    return None
