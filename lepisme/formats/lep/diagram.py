"""The diagram that `outline` returns: compartments and flows, with the lines of text that state them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TypeAlias

from lepisme.formats.lep.reader import parse_lep
from lepisme.formats.lep.statements import Statements
from lepisme.formats.lep.writer import RESERVED
from lepisme.formats.reactions import Changes
from lepisme.problem.expressions import ONE, ZERO, Call, Expression, call, names_in, substitute
from lepisme.problem.model import Model, is_initial
from lepisme.problem.syntax import format_formula
from lepisme.problem.tokens import Cursor, code_of

_MOST_DISTRIBUTED = 12  # a product with a longer sum stays one term

_Term: TypeAlias = tuple[int, tuple[Expression, ...]]  # a sign, and factors


@dataclass(frozen=True)
class Compartment:
    """A state or a block."""

    name: str
    kind: str  # "compartment", "reservoir", "delay" or "split"
    empty: bool  # it is declared, so it starts at zero unless a line says otherwise
    rate_line: int | None  # of `x' = ...`, if it has no flows
    divisor: str | None  # the size by which that line divides the sum of its terms
    event_lines: tuple[int, ...]
    observables: tuple[str, ...]  # those that it is a part of


@dataclass(frozen=True)
class Flow:
    """A flow, a reaction, a route out of a block, or a term that rate equations share."""

    kind: str  # "flow", "delay" or "split"
    changes: Mapping[str, float]  # negative at the sources; a side with no end is the outside
    rate: str  # what follows the colon
    lines: tuple[int, ...]  # its own statements; none if it is only a term
    parameters: tuple[str, ...]
    modifiers: tuple[str, ...]  # the states, other than its sources, that its rate depends on


@dataclass(frozen=True)
class Outline:
    """What a diagram of a model shows. Lines are those of `text`, from 1."""

    text: str
    compartments: tuple[Compartment, ...]
    flows: tuple[Flow, ...]
    parameters: Mapping[str, float | None]  # initial values among them
    definitions: Mapping[str, int]  # the line of each `name = ...`
    observables: Mapping[str, int]
    warnings: tuple[str, ...]


def outline_text(text: str, source: str) -> Outline:
    """The compartments and flows of model text. A term that rate equations share is a flow too."""
    model = parse_lep(text, source)
    kinds: dict[str, str] = {}
    rates: dict[str, Expression] = {}
    rate_lines: dict[str, int] = {}
    events: dict[str, list[int]] = defaultdict(list)
    seen_in: dict[str, list[str]] = defaultdict(list)
    definitions: dict[str, int] = {}
    observed: dict[str, tuple[int, Expression]] = {}
    names: dict[str, None] = {}
    stated: list[tuple[int, str, Statements]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if not (code := code_of(line)).strip():
            continue
        parsed = Statements()
        parsed.read(code, source, model.rates)
        if parsed.equations:  # its terms are no flows, so its states are drawn alone
            place = f"{source}, line {number}"
            names |= {state: None for state in model.rates if model.place(state) == place}
            definitions |= {name: number for name in model.definitions if model.place(name) == place}
        names |= dict.fromkeys(parsed.terms)
        kinds |= parsed.blocks.kinds
        if not parsed.distributions.random:  # that line is no definition to edit
            definitions |= dict.fromkeys([*parsed.numbers, *parsed.definitions], number)
        observed |= {name: (number, formula) for name, formula in parsed.observables.items()}
        for state in parsed.events[0].assignments if parsed.events else (own.state for own in parsed.dosing):
            events[state].append(number)
        if parsed.blocks.routes or (parsed.flowing and not parsed.blocks.kinds):
            stated.append((number, code, parsed))
        elif not parsed.flowing:
            rates |= {state: terms[0] for state, terms in parsed.terms.items()}
            rate_lines |= dict.fromkeys(parsed.terms, number)
    divisors = {}
    for state, rate in rates.items():
        match rate:
            case Call("/", (flux, str(size))) if size in model.sizes:
                rates[state], divisors[state] = flux, size
    drafts = [_stated(*statement) for statement in stated]
    spelt = {name: f"`{name}`" for name in model.names if name in RESERVED or "(" in name[:-3]}
    for rate_law, changes in shared_terms(rates):
        counts = {state: float(count) for state, count in changes.items()}
        flow = Flow("flow", counts, format_formula(substitute(rate_law, spelt)), (), (), ())
        drafts.append((flow, names_in(rate_law)))
    flows = []
    for flow, used in _joined(drafts):
        leaves = _leaves(used, model, names)
        modifiers = tuple(name for name in leaves if name in names and flow.changes.get(name, 0) >= 0)
        parameters = tuple(name for name in leaves if name in model.parameters and name not in model.sizes)
        flows.append(replace(flow, parameters=parameters, modifiers=modifiers))
    for name, (_, formula) in observed.items():
        for state in _leaves(names_in(formula), model, names):
            seen_in[state].append(name)
    compartments = tuple(
        Compartment(
            name,
            kinds.get(name, "compartment"),
            name in kinds,
            rate_lines.get(name),
            divisors.get(name),
            tuple(events[name]),
            tuple(seen_in[name]),
        )
        for name in names
    )
    values = {n: model.value(n) for n in model.parameters if not is_initial(n) or n[:-3] in names}
    values = {n: v for n, v in values.items() if v is not None or n.removesuffix("(0)") not in model.steady}
    lines = {name: number for name, (number, _) in observed.items()}
    return Outline(text, compartments, tuple(flows), values, definitions, lines, model.warnings)


def _stated(number: int, code: str, parsed: Statements) -> tuple[Flow, list[str]]:
    """The flow of a line that has an arrow, and the names that it uses."""
    head, _, rate = code.partition(":")
    kind = next(iter(parsed.blocks.kinds.values()), "flow")
    changes: dict[str, float] = defaultdict(float)
    sign, count = -1, Fraction(1)
    for token in Cursor(head, "").tokens[kind != "flow" :]:
        if token.kind == "name":
            changes[token.text] += float(sign * count)
            count = Fraction(1)
        elif token.kind == "number":
            count = Fraction(token.text) if float(token.text) else Fraction(0)
        elif token.text == "->":
            sign = 1
    net = {name: change for name, change in changes.items() if change}
    return Flow(kind, net, rate.strip(), (number,), (), ()), [n for n in parsed.seen if n in parsed.used]


def _joined(drafts: list[tuple[Flow, list[str]]]) -> list[tuple[Flow, list[str]]]:
    """Join a term of rate equations to the stated flow that carries it to or from the other states."""
    joined: list[tuple[Flow, list[str]]] = []
    halves: dict[tuple[str, bool], int] = {}
    for flow, used in drafts:
        sides = {count > 0 for count in flow.changes.values()}
        if len(sides) == 1 and flow.kind == "flow":
            rate_law, inward = "".join(flow.rate.split()), sides.pop()
            if flow.lines:
                halves[rate_law, inward] = len(joined)
            elif (index := halves.pop((rate_law, not inward), None)) is not None:
                other = joined[index][0]
                joined[index] = replace(other, changes={**other.changes, **flow.changes}), used
                continue
        joined.append((flow, used))
    return joined


def _leaves(used: Iterable[str], model: Model, states: Mapping[str, None]) -> list[str]:
    """Some names, followed by those that their definitions use."""
    found = list(used)
    met = set(found)
    for name in found:
        if name in model.definitions and name not in states:
            new = [other for other in names_in(model.definitions[name]) if other not in met]
            found += new
            met.update(new)
    return found


def shared_terms(rates: Mapping[str, Expression]) -> list[tuple[Expression, Changes]]:
    """Each distinct term of the rates, with its multiple in each of them.

    >>> from lepisme.problem.syntax import parse_formula
    >>> rates = {"x": parse_formula("-(a + b)*x", ""), "y": parse_formula("x*a", "")}
    >>> [(format_formula(law), [*changes]) for law, changes in shared_terms(rates)]
    [('a*x', ['x', 'y']), ('b*x', ['x'])]
    """
    found: dict[tuple[str, ...], tuple[tuple[Expression, ...], Changes]] = {}
    for state, rate in rates.items():
        for sign, factors in _terms(rate):
            count = Fraction(sign)
            if factors[1:] and isinstance(first := factors[0], Fraction) and first.denominator == 1:
                count, factors = count * first, factors[1:]
            _, changes = found.setdefault(tuple(sorted(map(format_formula, factors))), (factors, {}))
            changes[state] = changes.get(state, ZERO) + count
    flows = []
    for factors, changes in found.values():
        if changes := {state: count for state, count in changes.items() if count}:
            multiples = {abs(count) for count in changes.values()}
            common = multiples.pop() if len(multiples) == 1 else ONE  # then it is a rate constant
            rate_law = _product(factors if common == 1 else (common, *factors))
            flows.append((rate_law, {state: count / common for state, count in changes.items()}))
    return flows


def _terms(formula: Expression) -> list[_Term]:
    match formula:
        case Call("+", parts):
            return [term for part in parts for term in _terms(part)]
        case Call("neg", (inner,)):
            return [(-sign, factors) for sign, factors in _terms(inner)]
        case Call("/", (top, bottom)):
            return [(sign, (call("/", _product(factors), bottom),)) for sign, factors in _terms(top)]
        case Call("*", parts):
            expanded = [_terms(part) for part in parts]
            sums = [len(terms) for terms in expanded if len(terms) > 1]
            distribute = len(sums) == 1 and sums[0] <= _MOST_DISTRIBUTED
            products: list[_Term] = [(1, ())]
            for part, terms in zip(parts, expanded, strict=True):
                choices = terms if distribute or len(terms) < 2 else [(1, (part,))]
                products = [(a * b, (*left, *right)) for a, left in products for b, right in choices]
            return products
        case Fraction():
            return [(1 if formula > 0 else -1, (abs(formula),))] if formula else []
    return [(1, (formula,))]


def _product(factors: tuple[Expression, ...]) -> Expression:
    return Call("*", factors) if factors[1:] else factors[0]
