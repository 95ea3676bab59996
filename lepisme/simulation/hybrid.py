"""A hybrid model as smooth formulas: whatever can jump is a symbol that the solver holds between instants.

A *switch* is a quantity whose crossing of a level makes a formula jump: the difference of a comparison's two
sides, or the argument of a rounding. Its *mode* is the level if it is on one, and else lies half a unit from
the levels around it. Comparing or rounding the mode thus gives what comparing or rounding the switch would.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import casadi as ca

from lepisme.problem.expressions import COMPARISONS, TIME, ZERO, Call, Expression, call, operators_in
from lepisme.problem.model import Event, Model, initial, is_constant
from lepisme.simulation.symbolic import SX, column, operate, symbols, symbols_in, translate, translate_into
from lepisme.simulation.system import System


@dataclass(frozen=True)
class _Switch:
    mode: SX
    value: SX
    rounds: bool
    place: str


@dataclass(frozen=True)
class _Delay:
    symbol: SX
    value: SX
    lag: SX
    place: str


class _Freezer:
    """Translates operators, with a new symbol for each switch and each delayed value."""

    def __init__(self, moving: SX, source: str) -> None:
        self.switches: list[_Switch] = []
        self.delays: list[_Delay] = []
        self.made: list[_Switch | _Delay] = []  # each after those that it uses
        self.place = source
        self._moving = symbols_in(moving)
        self._alike: dict[tuple[bool, str], list[_Switch]] = {}  # by how they print, so that few are compared

    def _moves(self, formula: SX) -> bool:
        return not self._moving.isdisjoint(symbols_in(formula))

    def _mode(self, value: SX, rounds: bool) -> SX:
        if not self._moves(value):
            return value
        alike = self._alike.setdefault((rounds, str(value)), [])
        for switch in alike:
            if ca.is_equal(switch.value, value, 4):
                return switch.mode
        self.switches.append(_Switch(ca.SX.sym("mode"), value, rounds, self.place))
        alike.append(self.switches[-1])
        self.made.append(self.switches[-1])
        return self.switches[-1].mode

    def truth(self, value: SX) -> SX:
        """A number used as a condition."""
        return self._mode(value, False)

    def __call__(self, name: str, parts: list[SX]) -> SX:
        if name == "delay":
            self.delays.append(_Delay(ca.SX.sym("delayed"), parts[0], parts[1], self.place))
            self.made.append(self.delays[-1])
            self._moving |= symbols_in(self.delays[-1].symbol)
            return self.delays[-1].symbol
        if name in COMPARISONS and self._moves(parts[0] - parts[1]):
            parts = [self._mode(parts[0] - parts[1], False), ca.SX(0)]
        elif name in ("floor", "ceil"):
            parts = [self._mode(parts[0], True)]
        elif name == "rem" and self._moves(parts[0] / parts[1]):
            mode = self._mode(parts[0] / parts[1], True)
            return parts[0] - parts[1] * ca.if_else(mode < 0, ca.ceil(mode), ca.floor(mode))
        elif name in ("and", "or", "not"):
            parts = [self.truth(part) for part in parts]
        elif name == "piecewise":
            parts = [self.truth(part) if index % 2 else part for index, part in enumerate(parts)]
        return operate(name, parts)


class Action(NamedTuple):
    """What one or more events do."""

    targets: list[int]  # places in the point
    formulas: SX  # the new values, and then the delay


class HybridSystem:
    """The formulas of a model, as functions of a *point*.

    A point holds the time, the states, the implicit variables, the delayed values, the constants, the modes,
    the piece of the inputs, and two offsets from the time that `enclosures` uses. A model is `smooth` if
    nothing in its dynamics can jump. Its observables may then jump as they please, and nothing is watched.
    """

    def __init__(self, system: System, t0: float) -> None:
        model, t = system.model, system.t
        self.system, self.events, self.states = system, system.events, system.states
        self.z, implicit = symbols(constraint.variable for constraint in system.constraints)
        count = len(system.inputs)
        piece = ca.SX.sym("piece", 1 + 2 * count if count else 0)  # its start, the inputs there, their slopes
        inputs = [piece[1 + i] + piece[1 + count + i] * (t - piece[0]) for i in range(count)]
        self._scope = system.scope | implicit | dict(zip(system.inputs, inputs, strict=True))
        self._definitions = _with_rest(model, t0)
        self.flowing = [index for index, state in enumerate(self.states) if model.rates[state] != ZERO]
        self._freezer = freezer = _Freezer(column([t, system.x[self.flowing, 0], self.z]), model.source)
        self._operate: Callable[[str, list[SX]], SX] = freezer

        self.rates = self._read_each((model.rates[state], model.place(state)) for state in self.states)
        self.residuals = self._read_each((c.residual, c.place) for c in system.constraints)
        self._read_events()
        self.dosing = self._read((f for own in model.dosing for f in own.formulas), model.source)
        self.smooth = not (
            freezer.made or self.events or model.dosing or system.constraints or system.has_delays
        )
        self._operate = operate if self.smooth else freezer
        self.observed = self._read_each((f, model.place(name)) for name, f in model.observables.items())
        self.changes = self._read(system.changes, model.source)
        self._operate = operate
        self.starts = self._read([constraint.start for constraint in system.constraints], model.source)
        held = {name: symbol for name, symbol in system.scope.items() if name not in system.derived}
        self.derived = translate(system.derived, model.definitions, held, t)

        switches, delays = freezer.switches, freezer.delays
        self.d, self.offsets = column(delay.symbol for delay in delays), ca.SX.sym("offsets", 2)
        modes = column(switch.mode for switch in switches)
        blocks = [t, system.x, self.z, self.d, system.p, modes, piece, self.offsets]
        self.point = column(blocks)
        self.firsts = list(accumulate(block.numel() for block in blocks))[1:-1]  # of `z` and each later block
        # The time that a delay looks back to is watched like a switch, whose levels are the past's breaks.
        self.pasts = column(t - delay.lag for delay in delays)
        self.lags, self.delayed = column(delay.lag for delay in delays), column(d.value for d in delays)
        self.watched = column([*(switch.value for switch in switches), self.pasts])
        self.places = [*(switch.place for switch in switches), *(delay.place for delay in delays)]
        self.rounds = [switch.rounds for switch in switches]
        self.prehistory = _prehistory(freezer, system, t0)

    def _read(self, formulas: Iterable[Expression], place: str) -> SX:
        self._freezer.place = place
        return translate_into(self._scope, formulas, self._definitions, self.system.t, self._operate)

    def _read_each(self, formulas: Iterable[tuple[Expression, str]]) -> SX:
        return column(self._read([formula], place) for formula, place in formulas)

    def _read_events(self) -> None:
        model, places = self.system.model, {state: place for place, state in enumerate(self.states, 1)}
        moments = {n: m for n, event in enumerate(self.events) if (m := _moment(event, model)) is not None}
        self.scheduled, self.moments = list(moments), self._read(moments.values(), model.source)
        self.conditional = [n for n in range(len(self.events)) if n not in moments]
        triggers = (self._read([self.events[n].trigger], self.events[n].place) for n in self.conditional)
        self.triggers = column(self._freezer.truth(trigger) != 0 for trigger in triggers)
        self.priorities = self._read_each(
            (e.priority, e.place) for e in self.events if e.priority is not None
        )
        self.actions: list[Action] = []
        self.action_of: list[int] = []
        known: dict[Hashable, int] = {}
        for event in self.events:
            self.action_of.append(known.setdefault((*event.assignments.items(), event.delay), len(known)))
            if len(known) > len(self.actions):
                formulas = self._read([*event.assignments.values(), event.delay], event.place)
                self.actions.append(Action([places[state] for state in event.assignments], formulas))


def _moment(event: Event, model: Model) -> Expression | None:
    """The time at which an event is triggered, if its trigger says only that."""
    match event.trigger:
        case Call(">=", (clock, moment)) if clock == TIME and is_constant(moment, model.constants):
            return moment
    return None


def _with_rest(model: Model, t0: float) -> Mapping[str, Expression]:
    """The definitions, with SBML's `rateOf` zero before the start, where a delay finds the states at rest."""
    rates = {name: formula for name, formula in model.definitions.items() if name.startswith("rateOf(")}
    formulas = [*model.definitions.values(), *model.rates.values(), *model.observables.values()]
    if not rates or not (
        model.events or model.constraints or any("delay" in operators_in(f) for f in formulas)
    ):
        return model.definitions
    started = call(">=", TIME, t0)
    return {**model.definitions, **{name: call("piecewise", f, started, ZERO) for name, f in rates.items()}}


def _prehistory(freezer: _Freezer, system: System, t0: float) -> SX:
    """The delayed formulas before the start, where modes follow their switches. The time may be held too."""
    if not freezer.delays:
        return column([])
    model, t = system.model, system.t
    held = {name: symbol for name, symbol in system.scope.items() if name not in system.backdated}
    firsts = {name: initial(name) if name in model.rates else name for name in system.scope}
    firsts = {name: first for name, first in firsts.items() if first in system.backdated}
    known = [system.scope[name] for name in firsts]
    meanings = [translate([first], model.definitions, held, t) for first in firsts.values()]
    values = []

    def thawed(formula: SX) -> SX:
        return ca.substitute(formula, column(known), column(meanings))

    for made in freezer.made:
        value = thawed(made.value)
        if isinstance(made, _Delay):
            values.append(value if model.time_before_start else ca.substitute(value, t, ca.SX(t0)))
            value = ca.substitute(values[-1], t, t - thawed(made.lag))
        known.append(made.symbol if isinstance(made, _Delay) else made.mode)
        meanings.append(value)
    return column(values)
