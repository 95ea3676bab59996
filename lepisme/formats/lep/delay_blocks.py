"""Compartments, delay blocks and splits, after SIPHALGOL (Ducrocq 1973, chapter III and annex B).

What enters a delay block or a split is followed along every path to a block of another kind. So no delay is
nested in another, and a bolus stays a bolus. The function `delay` gives the initial value before the
start, whereas a block delivers nothing until its lag has passed. So each delayed flow is switched on by a
state that counts the time since the start.
"""

from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction

from lepisme.errors import InputError
from lepisme.formats.lep.schedules import later
from lepisme.problem.checks import check_requirements
from lepisme.problem.evaluate import rational_value
from lepisme.problem.expressions import ONE, TIME, ZERO, Call, Expression, call, negated, total
from lepisme.problem.model import Event, Model, Requirement, initial, is_constant
from lepisme.problem.syntax import Parser

FORMS = {
    "compartment": "Write compartment blood, tissue.",
    "reservoir": "Write reservoir bladder.",
    "delay": "Write delay kidney -> bladder: lag 2.7, or delay kidney -> bladder: lag 6, share 0.2.",
    "split": "Write split fork -> left: share 0.3, and split fork -> right for the rest.",
}

MOST_PATHS = 1000

_ROUNDING = Fraction(1, 10**12)  # fractions that add up to 1 may not do so in floating point


@dataclass(frozen=True)
class Route:
    """One way out of a delay block or a split."""

    target: str | None  # None: the outside
    lag: Expression
    share: Expression | None  # the fraction that goes this way; None for what the other routes leave
    place: str


@dataclass
class Blocks:
    """What the lines of a model say of its blocks."""

    kinds: dict[str, str] = field(default_factory=dict)  # a key of FORMS for each block
    routes: dict[str, list[Route]] = field(default_factory=dict)
    drained: dict[str, str] = field(default_factory=dict)  # where a flow first leaves each state
    requirements: list[Requirement] = field(default_factory=list)

    def read(self, line: Parser, state: Callable[[Parser, str], str]) -> None:
        """Add the statement of one line. `state` reads a name, and makes it an end of flows."""
        kind = line.take().text
        block = self._declare(line, kind, state)
        if kind in ("delay", "split"):
            self.routes.setdefault(block, []).append(_route(line, kind, state))
        else:
            while line.accept(","):
                self._declare(line, kind, state)
        line.expect_kind("end", FORMS[kind])

    def _declare(self, line: Parser, kind: str, state: Callable[[Parser, str], str]) -> str:
        token, block = line.peek(), state(line, FORMS[kind])
        if self.kinds.setdefault(block, kind) != kind:
            cause = f'"{block}" is already a {self.kinds[block]}'
            raise line.error(cause, "A block has one kind: remove one of the two, or rename it.", token)
        return block


def declares_block(line: Parser) -> bool:
    """Whether a line opens with a kind of block and a name, as no other statement can."""
    return line.peek().text in FORMS and line.peek(1).kind == "name"


def _route(line: Parser, kind: str, state: Callable[[Parser, str], str]) -> Route:
    remedy = FORMS[kind]
    line.expect("->", remedy)
    target = None if line.sees(":") or line.peek().kind == "end" else state(line, remedy)
    lag: Expression = ZERO
    if kind == "delay":
        line.expect(":", remedy)
        line.expect("lag", remedy)
        lag = line.formula()
    if not line.accept("," if kind == "delay" else ":"):
        return Route(target, lag, None, line.place)
    line.expect("share", remedy)
    return Route(target, lag, line.formula(), line.place)


@dataclass(frozen=True)
class _Hop:
    """One step of a path: a fraction of what entered its first block moves on, `lag` after that entry."""

    origin: str
    target: str | None
    lag: Expression
    fractions: tuple[Expression, ...]

    def part(self, amount: Expression) -> Expression:
        return call("*", *self.fractions, amount) if self.fractions else amount


def expand_blocks(model: Model, blocks: Blocks, used: Container[str]) -> Model:
    """Add the outflows of delay blocks and splits to a model. `used` has the names that its formulas use."""
    if not blocks.kinds and not blocks.requirements:
        return model
    _check_blocks(model, blocks, used)
    requirements = list(blocks.requirements)
    routes = {name: _with_fractions(name, blocks, requirements) for name in blocks.routes}
    for requirement in requirements:
        if not is_constant(requirement.condition, model.constants):
            cause = "lags, shares and the times of a schedule cannot change with time"
            raise InputError(requirement.place, cause, "Use numbers, parameters and initial values only.")
    expansion = _Expansion(model, blocks.kinds, {name: _hops(name, routes) for name in routes})
    for name in routes:
        expansion.route_flows(name)
    for event in model.events:
        expansion.route_boluses(event)
    expanded = expansion.finish(requirements)
    check_requirements(expanded, {})
    return expanded


def _check_blocks(model: Model, blocks: Blocks, used: Container[str]) -> None:
    for name, kind in blocks.kinds.items():
        if kind != "compartment" and name in blocks.drained:
            remedy = "Declare it as a compartment." if kind == "reservoir" else FORMS[kind]
            raise InputError(blocks.drained[name], f'no flow can leave the {kind} "{name}"', remedy)
        start = initial(name)
        filled = start in model.definitions or model.parameters[start] is not None
        if kind == "split" and (filled or name in used or start in used or name in model.observables):
            cause = f'the split "{name}" holds nothing, so it has no value to set, use or observe'
            raise InputError(blocks.routes[name][0].place, cause, "Use the blocks that it feeds.")


def _with_fractions(name: str, blocks: Blocks, requirements: list[Requirement]) -> list[Route]:
    """A block's routes, each with its fraction."""
    routes = blocks.routes[name]
    rest = [route for route in routes if route.share is None]
    if rest[1:]:
        cause = f'two routes out of "{name}" have no share'
        raise InputError(rest[1].place, cause, "Give a share to all but one, which takes the rest.")
    given = total([route.share for route in routes if route.share is not None])
    if blocks.kinds[name] == "split" and not rest and rational_value(given) != 1:
        cause = f'the shares of the split "{name}" are not numbers that add up to 1'
        raise InputError(routes[-1].place, cause, "Leave out one share: that route takes the rest.")
    for route in routes:
        for what, value in (("lag", route.lag), ("share", route.share or ZERO)):
            cause, remedy = f"this {what} is negative", "Make it zero or more."
            requirements.append(Requirement(call(">=", value, ZERO), route.place, cause, remedy))
    cause, remedy = f'the shares of "{name}" add up to more than 1', "Write proportions, as in 0.2 for 20%."
    requirements.append(Requirement(call("<=", given, ONE + _ROUNDING), routes[-1].place, cause, remedy))
    left = later(ONE, negated(given))
    return [replace(route, share=left) if route.share is None else route for route in routes]


def _hops(first: str, routes: Mapping[str, list[Route]]) -> list[_Hop]:
    hops: list[_Hop] = []
    pending = [(_Hop(first, first, ZERO, ()), [first])]
    while pending:
        before, path = pending.pop()
        for route in routes[path[-1]]:
            if route.target in path:
                cause = f"{' -> '.join([*path, route.target])} is a loop of delays and splits alone"
                raise InputError(route.place, cause, "Put a compartment in the loop.")
            if len(hops) == MOST_PATHS:
                cause = f'over {MOST_PATHS} paths lead out of "{first}"'
                raise InputError(route.place, cause, "Merge some routes, or put a compartment between them.")
            fractions = before.fractions + (() if route.share in (None, ONE) else (route.share or ZERO,))
            hops.append(_Hop(path[-1], route.target, later(before.lag, route.lag), fractions))
            if route.target is not None and route.target in routes:
                pending.append((hops[-1], [*path, route.target]))
    return hops


class _Expansion:
    """The rates and events of a model, as the routes of its blocks are added."""

    def __init__(self, model: Model, kinds: Mapping[str, str], hops: Mapping[str, list[_Hop]]) -> None:
        self._model, self._kinds, self._hops = model, kinds, hops
        self._terms = {n: [] if r == ZERO else [r] for n, r in model.rates.items() if kinds.get(n) != "split"}
        self._variables = tuple(name for name in model.variables if kinds.get(name) != "split")
        self._events: list[Event] = []
        self._clock = self._new_state("elapsed", ONE) if "delay" in kinds.values() else ""

    def route_flows(self, block: str) -> None:
        """Pass on what flows into a block, and what it holds at the start."""
        inflow, place = self._model.rates[block], self._model.place(block)
        for hop in self._hops[block]:
            due = call(">=", self._clock, hop.lag)
            if inflow != ZERO:
                delayed = call("piecewise", call("delay", inflow, hop.lag), due, ZERO)
                for state, term in self._moves(hop, inflow if hop.lag == ZERO else delayed):
                    self._terms[state].append(term)
            if self._kinds[block] == "delay":
                self._add_move(Event(due, {}, place), hop, initial(block))

    def route_boluses(self, event: Event) -> None:
        """Keep an event, and add those that pass on what it puts into blocks."""
        kept = {state: value for state, value in event.assignments.items() if state in self._terms}
        for block, value in event.assignments.items():
            if block not in self._hops:
                continue
            amount = _bolus(block, value, event)
            for hop in self._hops[block]:
                if hop.lag != ZERO:
                    self._add_exit(event, hop, amount)
                    continue
                for state, term in self._moves(hop, amount):
                    kept[state] = call("+", kept.get(state, state), term)
        if kept:
            self._events.append(replace(event, assignments=kept))

    def finish(self, requirements: list[Requirement]) -> Model:
        """The model, in which declared blocks start empty unless it says otherwise."""
        model = self._model
        gone = {initial(name) for name in model.rates if name not in self._terms}
        parameters = {name: value for name, value in model.parameters.items() if name not in gone}
        for name in self._terms:
            if name not in model.rates or (name in self._kinds and parameters.get(initial(name), 0) is None):
                parameters[initial(name)] = ZERO
        return replace(
            model,
            rates={state: total(terms) for state, terms in self._terms.items()},
            parameters=parameters,
            events=tuple(self._events),
            variables=self._variables,
            amounts=model.amounts - gone,
            requirements=tuple(requirements),
        )

    def _add_exit(self, event: Event, hop: _Hop, amount: Expression) -> None:
        trigger = event.trigger
        delayed = Event(trigger, {}, event.place, hop.lag, true_before_start=event.true_before_start)
        if not is_constant(amount, self._model.constants):
            # The amount is that of the moment of entry, but adds to the contents of the moment of exit.
            parcel = self._new_state("parcel", ZERO)
            self._events.append(replace(delayed, assignments={parcel: amount}))
            self._add_move(Event(call("!=", parcel, ZERO), {parcel: ZERO}, event.place), hop, parcel)
        elif (
            isinstance(trigger, Call)
            and trigger == call(">=", TIME, *trigger.arguments[1:])
            and is_constant(trigger.arguments[1], self._model.constants)
            and not event.true_before_start
        ):
            moment = later(trigger.arguments[1], hop.lag)
            self._add_move(Event(call(">=", TIME, moment), {}, event.place), hop, amount)
        else:
            self._add_move(delayed, hop, amount)

    def _add_move(self, event: Event, hop: _Hop, amount: Expression) -> None:
        # Computed when carried out, so that moves at one moment add up.
        if moves := {state: call("+", state, term) for state, term in self._moves(hop, amount)}:
            assignments = {**event.assignments, **moves}
            self._events.append(replace(event, assignments=assignments, values_at_trigger=False))

    def _moves(self, hop: _Hop, amount: Expression) -> Iterator[tuple[str, Expression]]:
        if hop.origin in self._terms:
            yield hop.origin, negated(hop.part(amount))
        if hop.target is not None and hop.target in self._terms:
            yield hop.target, hop.part(amount)

    def _new_state(self, stem: str, rate: Expression) -> str:
        name, number = f"_{stem}", 1
        while name in self._terms or name in self._model.names or name in self._model.observables:
            number += 1
            name = f"_{stem}{number}"
        self._terms[name] = [rate]
        return name


def _bolus(block: str, value: Expression, event: Event) -> Expression:
    """What an assignment adds to a delay block or a split."""
    if event.delay != ZERO or not event.persistent or event.priority is not None:
        cause = f'an event with a delay, a priority or a way to be cancelled cannot feed "{block}"'
        raise InputError(event.place, cause, "Use a plain event, or feed a compartment.")
    if isinstance(value, Call) and value.operator == "+" and value.arguments[0] == block:
        amount = total(list(value.arguments[1:]))
        taken = isinstance(amount, Call) and amount.operator == "neg"
        if not taken and (rational_value(amount) or 0) >= 0:
            return amount
    cause = f'an event can only add to "{block}", whose content leaves by its routes'
    raise InputError(event.place, cause, f"Write {block} += ..., or make it a compartment.")
