"""Histories, as delays that switch to a formula while they look back before the start."""

from dataclasses import replace

from lepisme.errors import InputError
from lepisme.problem.expressions import TIME, Call, Expression, call, names_in, needed, negated, rewrite
from lepisme.problem.model import Model, is_constant


def with_histories_written_out(model: Model, start: Expression) -> Model:
    """The same model with no histories. The solver finds the jump at the start as it does any switch."""
    seeing = set(model.histories)  # the names whose past depends on a history
    for name, formula in model.definitions.items():
        if name not in model.constants and not seeing.isdisjoint(names_in(formula)):
            seeing.add(name)
    implicit = {constraint.variable for constraint in model.constraints} - seeing
    bound = any(seeing.intersection(names_in(constraint.residual)) for constraint in model.constraints)

    def at(formula: Expression, time: Expression) -> Expression:
        """A history at some time."""

        def rule(node: Expression) -> Expression | None:
            if isinstance(node, str) and node not in model.constants:
                return at(model.definitions[node], time)
            return time if node == TIME else None

        return rewrite(formula, rule)

    def past(formula: Expression, lag: Expression) -> Expression:
        """A formula at a time before the start. What has no history is left to `delay`."""

        def rule(node: Expression) -> Expression | None:
            if seeing.isdisjoint(names_in(node)):
                return node if is_constant(node, model.constants) else call("delay", node, lag)
            if isinstance(node, Call) and node.operator == "delay":
                return past(node.arguments[0], call("+", lag, past(node.arguments[1], lag)))
            if isinstance(node, str) and node in model.histories:
                return at(model.histories[node], call("+", TIME, negated(lag)))
            return past(model.definitions[node], lag) if isinstance(node, str) else None

        return rewrite(formula, rule)

    def switched(node: Expression) -> Expression | None:
        if not isinstance(node, Call) or node.operator != "delay":
            return None
        if bound and (solved := implicit.intersection(needed(node.arguments[:1], model.definitions))):
            cause = f'"{min(solved)}" is delayed, and its implicit equation is not solved before the start'
            raise InputError(model.place(min(solved)), cause, "Delay the states, or remove their history.")
        formula, lag = (rewrite(argument, switched) for argument in node.arguments)
        if seeing.isdisjoint(names_in(node.arguments[0])):
            return call("delay", formula, lag)
        started = call(">=", TIME, call("+", start, lag))
        return call("piecewise", call("delay", formula, lag), started, past(node.arguments[0], lag))

    return replace(model, histories={}).rewritten(lambda formula: rewrite(formula, switched))


def without_histories_written_out(model: Model, start: str) -> Model:
    """Put back the plain delays, in a model whose histories were written out with this name for the start."""

    def plain(node: Expression) -> Expression | None:
        match node:
            case Call("piecewise", (delayed, Call(">=", (_, Call("+", (first, *_)))), _)) if first == start:
                return rewrite(delayed, plain)
        return None

    return model.rewritten(lambda formula: rewrite(formula, plain))
