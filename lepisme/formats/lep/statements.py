"""The statements of model text, gathered line by line before any name is resolved."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from lepisme.errors import InputError, suggest
from lepisme.formats.lep.declarations import Declarations, constant_name, declaration_word
from lepisme.formats.lep.delay_blocks import Blocks, declares_block
from lepisme.formats.lep.distributions import Distributions, states_distribution
from lepisme.formats.lep.dosing import read_dosing, states_dosing
from lepisme.formats.lep.equations import Equation, is_equation, subjects
from lepisme.formats.lep.events import EVENT_FORM, read_events
from lepisme.formats.lep.schedules import scheduled_rate
from lepisme.problem.evaluate import digits
from lepisme.problem.expressions import (
    ONE,
    ZERO,
    Expression,
    call,
    exact,
    names_in,
    negated,
)
from lepisme.problem.hints import CHOICE
from lepisme.problem.model import Constraint, Dosing, Event, derivative, initial, variable_of
from lepisme.problem.syntax import Parser
from lepisme.problem.tokens import Token

_FORMS = (
    "Write a rate (x' = ...), a definition (k = ...), a flow (a -> b: ...), or observe, input, noise, "
    "prior, random, unknown, bounds, per experiment, steady, history, dosing, at, every, when, "
    "compartment, reservoir, delay or split."
)
_FLOW = "Write a flow as a -> b: rate, with nothing on a side for the outside."


_KEYWORDS: tuple[str, ...] = (
    "observe",
    "input",
    "noise",
    "prior",
    "random",
    "every",
    "when",
    "compartment",
    "reservoir",
)
_KEYWORDS += ("unknown", "bounds", "per experiment", "steady", "history", "dosing")
_LEIBNIZ = re.compile(r"(?<!\w)d\^?(?P<order>[2-9])?\(?(?P<name>\w+)\)?/dt")

LISTS = ("parameter", "formula", "size", "species", "variables")


@dataclass
class Statements:
    """What the lines of a model say."""

    terms: dict[str, list[Expression]] = field(default_factory=dict)  # of each state's rate
    flowing: set[str] = field(default_factory=set)  # the ends of flows
    numbers: dict[str, Fraction | float] = field(default_factory=dict)
    definitions: dict[str, Expression] = field(default_factory=dict)
    observables: dict[str, Expression] = field(default_factory=dict)
    blocks: Blocks = field(default_factory=Blocks)
    distributions: Distributions = field(default_factory=Distributions)
    declarations: Declarations = field(default_factory=Declarations)
    inputs: list[str] = field(default_factory=list)
    equations: list[Equation] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    dosing: list[Dosing] = field(default_factory=list)
    moments: list[tuple[Expression, str]] = field(default_factory=list)  # times of events, with their places
    defined: dict[str, str] = field(default_factory=dict)  # the line that defines each name
    observed: dict[str, str] = field(default_factory=dict)  # the line of each observable
    seen: dict[str, str] = field(default_factory=dict)  # where each name first appears, in that order
    used: set[str] = field(default_factory=set)  # the names in formulas
    constraints: list[Constraint] = field(default_factory=list)
    # For each word of `LISTS`, the names that follow it, with their places.
    declared: dict[str, dict[str, str]] = field(default_factory=lambda: {word: {} for word in LISTS})
    time_before_start: bool = False
    quoted: set[str] = field(default_factory=set)  # the names in backquotes

    def read(self, text: str, place: str, states: Container[str]) -> None:
        """Add the statement of one line. A word is a keyword only where it could not be a name."""
        line = Parser(text, place, states)
        first, second = line.peek(), line.peek(1)
        if declares_block(line):
            self.blocks.read(line, self._flow_end)
        elif states_distribution(line):
            self.distributions.read(line, self._random_effect)
        elif word := declaration_word(line):
            self.declarations.read(word, line)
        elif states_dosing(line):
            self.dosing.append(read_dosing(line))
        elif any(token.text == "->" for token in line.tokens):
            self._flow(line)
        elif second.kind == "label" or (second.text == "(" and line.peek(4).kind == "label"):
            self._own_value(line)
        elif is_equation(line):
            self._equation(line)
        elif second.text == "=" or (second.text == "(" and line.peek(4).text == "="):
            self._definition(line)
        elif first.text in LISTS and second.kind == "name":
            self._declaration(line)
        elif line.accept("time", "runs", "before", "start"):
            self.time_before_start = True
        elif second.kind == "name" and line.accept("solve"):
            self._constraint(line)
        elif line.accept("observe"):
            self._observables(line)
        elif line.accept("input"):
            self._inputs(line)
        elif first.text in ("at", "every", "when"):
            events, moments = read_events(line, self._name, self.blocks.requirements)
            self.events += events
            self.moments += moments
        else:
            raise _not_a_statement(line)
        line.finish()
        self.quoted.update(token.text for token in line.tokens if token.quoted)
        self.used.update(line.uses)
        for name, token in line.uses.items():
            self.seen.setdefault(name, line.locate(token))

    def _name(self, line: Parser, remedy: str) -> Token:
        return self._check_reserved(line, line.expect_kind("name", remedy))

    def _check_reserved(self, line: Parser, token: Token) -> Token:
        if token.text in ("t", "pi") and not token.quoted:
            meaning = "the time" if token.text == "t" else "the number 3.14159..."
            raise line.error(f"{token} always means {meaning}", "Choose another name.", token)
        return token

    def _names(self, line: Parser, remedy: str) -> Iterator[Token]:
        """The names of a list with commas. The caller reads what may follow each."""
        yield self._name(line, remedy)
        while line.accept(","):
            yield self._name(line, remedy)

    def _define(self, name: str, line: Parser, token: Token, by: Literal["rate", "flow", ""] = "") -> None:
        if name.endswith("'"):
            remedy = f"Write an equation, such as {name} = ..., or choose a name without the apostrophe."
            raise line.error(f"{name} always means a derivative", remedy, token)
        if name in self.defined and not (by == "flow" and name in self.flowing):
            earlier = self.defined[name].rpartition(", ")[2]
            if name in self.terms and (by == "flow" or (name in self.flowing and by == "rate")):
                cause = f'"{name}" has both a rate and a flow (see {earlier})'
                raise line.error(cause, f"Write the rate as one more flow: -> {name}: ...", token)
            remedy = "Remove one of the two, or rename it."
            if (name in self.terms and by != "rate") or (name in self.numbers and by):
                remedy = f"For the initial value of a state, write {name}(0) = ..."
            raise line.error(f'"{name}" is already defined on {earlier}', remedy, token)
        self.defined.setdefault(name, line.place)
        self.seen.setdefault(name, line.locate(token))

    def _equation(self, line: Parser) -> None:
        """Read a line with derivatives. All but `x' = ...` with no other must wait for `solve_equations`."""
        first = line.peek()
        if first.kind == "name" and line.peek(1).text == "=":
            left: Expression = self._name(line, _FORMS).text
            self.seen.setdefault(variable_of(first.text), line.locate(first))
        else:
            left = line.formula()
        line.expect("=", _FORMS)
        equation = Equation(left, line.formula(), line)
        for name, token in line.uses.items():
            self.seen.setdefault(name, line.locate(token))
        if first.text.count("'") == 1 == sum(name.endswith("'") for name in [first.text, *line.uses]):
            self._add_rates(equation, variable_of(first.text))
        else:
            self.equations.append(equation)

    def solve_equations(self) -> None:
        """Turn the equations that waited into rates and definitions, once every line is read."""
        for equation, variable in subjects(self.equations, self.defined):
            if variable is not None:
                self._add_rates(equation, variable)
                self.used.update(names_in(equation.left))
            elif equation.name:
                self._define(equation.name, equation.line, equation.line.tokens[0])
                self.definitions[equation.name] = equation.right
        if self.equations:
            self.terms = {name: self.terms[name] for name in sorted(self.terms, key=self._line_number)}

    def _line_number(self, name: str) -> int:
        return int(self.defined[name].rpartition(" ")[2])

    def _add_rates(self, equation: Equation, variable: str) -> None:
        line = equation.line
        token = next(token for token in line.tokens if token.text.startswith(derivative(variable)))
        self._check_reserved(line, token._replace(text=variable))
        self._define(variable, line, token, "rate")
        for state, rate in equation.rates(variable).items():
            self.defined[state], self.terms[state] = line.place, [rate]

    def _definition(self, line: Parser) -> None:
        token = self._name(line, _FORMS)
        name = initial(token.text) if line.accept("(", "0", ")") else token.text
        if line.sees("("):
            remedy = f"Write {name} = ... for a formula of time, or {name}(0) = ... for the initial value."
            raise line.error("only 0 may stand in these brackets", remedy, line.peek(1))
        self._define(name, line, token)
        line.take()
        start, formula = line.peek(), line.formula()
        if formula == name:
            raise line.error(f"{name} = {name} says nothing", "Remove the line to leave it unknown.", start)
        if (value := line.value(formula, start)) is None:
            self.definitions[name] = formula
        else:
            self.numbers[name] = value if digits(value) < 400 else Fraction(exact(float(value)))

    def _own_value(self, line: Parser) -> None:
        remedy = "Write A(0)[low] = 1 for the value in the experiment low."
        token, name = line.peek(), constant_name(line, remedy)
        self._define(name, line, token)
        line.expect("=", remedy)
        start = line.peek()
        if (value := line.value(line.formula(), start)) is None:
            raise line.error("an experiment's own value is a number", remedy, start)
        self.numbers[name] = value

    def _declaration(self, line: Parser) -> None:
        """Read a line such as `size cell, nucleus`."""
        word = line.take().text
        for token in self._names(line, f"Write {word} a, b."):
            name = initial(token.text) if line.accept("(", "0", ")") else token.text
            self.declared[word][name] = line.locate(token)

    def _constraint(self, line: Parser) -> None:
        remedy = "Write solve x: x^3 + x = y, or solve x, start 1: x^3 + x = y."
        token = self._name(line, remedy)
        self._define(token.text, line, token)
        start = line.formula() if line.accept(",", "start") else ZERO
        line.expect(":", remedy)
        left = line.formula()
        line.expect("=", remedy)
        residual = left if (right := line.formula()) == ZERO else call("+", left, negated(right))
        self.constraints.append(Constraint(token.text, residual, start, line.place))

    def _flow(self, line: Parser) -> None:
        changes: dict[str, Fraction] = {}
        for sign, closing in ((-1, "->"), (1, ":")):
            more = not line.sees(closing)
            while more:
                count = self._stoichiometry(line)
                species = self._flow_end(line, _FLOW)
                changes[species] = changes.get(species, 0) + sign * count
                more = line.accept("+")
            if line.sees("<", "->"):
                raise line.error("a flow goes one way", "Write two flows, or one with the net rate.")
            line.expect(closing, _FLOW)
        if not changes:
            raise line.error("this flow has no end", _FLOW, line.tokens[0])
        rate = scheduled_rate(line, self.blocks.requirements)
        for name, change in changes.items():
            if change < 0:
                self.blocks.drained.setdefault(name, line.place)
            if change:
                term = rate if abs(change) == 1 else call("*", abs(change), rate)
                self.terms[name].append(term if change > 0 else negated(term))

    def _flow_end(self, line: Parser, remedy: str) -> str:
        species = self._name(line, remedy)
        self._define(species.text, line, species, "flow")
        self.flowing.add(species.text)
        self.terms.setdefault(species.text, [])
        return species.text

    def _random_effect(self, line: Parser, remedy: str) -> str:
        effect = self._name(line, remedy)
        self._define(effect.text, line, effect)
        self.definitions[effect.text] = ZERO
        return effect.text

    def _stoichiometry(self, line: Parser) -> Fraction:
        if line.peek().kind != "number":
            return ONE
        if "+" in line.peek().text:  # 2E+3S
            raise line.error(f"{line.peek()} could be one number or two terms", "Put spaces around the +.")
        count = line.number()
        line.accept("*")
        return count

    def _inputs(self, line: Parser) -> None:
        for token in self._names(line, "Write input u."):
            self._define(token.text, line, token)
            self.inputs.append(token.text)
            if line.sees("="):
                cause = "an input takes its values from the data"
                raise line.error(cause, 'For a formula, leave out "input".')

    def _observables(self, line: Parser) -> None:
        remedy = "Write observe x for a state, or observe y = ... for a formula."
        while True:
            token = self._name(line, remedy)
            if token.text in self.observed:
                earlier = self.observed[token.text].rpartition(", ")[2]
                raise line.error(f"{token} is already observed on {earlier}", "Remove or rename one.", token)
            self.observed[token.text] = line.place
            self.observables[token.text] = line.formula() if line.accept("=") else token.text
            if not (line.sees(",") and line.peek(1).kind == "name"):
                break
            line.take()
        if self.observables[token.text] == token.text:
            line.expect_kind("end", remedy)


def _not_a_statement(line: Parser) -> InputError:
    """The error for a line of no known form, with the form that may be meant."""
    first, written = line.peek(), "".join(token.text for token in line.tokens)
    if leibniz := _LEIBNIZ.search(written):
        name = derivative(leibniz["name"], int(leibniz["order"] or 1))
        return line.error("this is not how a rate is written", f"Write {name} = ...")
    remedy = _FORMS
    if first.text in ("if", "else", "elif"):
        remedy = f"{CHOICE} {EVENT_FORM}"
    elif first.text.endswith("'"):
        remedy = f"Write {first.text} = ..."
    elif first.kind == line.peek(1).kind == "name":
        hint = suggest(first.text, _KEYWORDS)
        remedy = hint if hint.endswith("?") and first.text not in _KEYWORDS else remedy
    return line.error("this line is not a statement", remedy)
