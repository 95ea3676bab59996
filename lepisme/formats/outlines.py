"""A model as compartments and flows, each with the lines of model text that state it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from lepisme.formats.formulas import format_formula
from lepisme.formats.lep import parse_lep
from lepisme.formats.statements import Statements
from lepisme.formats.terms import shared_terms
from lepisme.formats.tokens import Cursor
from lepisme.problem.expressions import Call, Expression, names_in, substitute
from lepisme.problem.model import Model, is_initial

_RESERVED = ("t", "pi", "and", "or", "not")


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
    """The outline of model text."""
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
        if not (code := line.partition("#")[0]).strip():
            continue
        said = Statements()
        said.read(code, source, model.rates)
        names |= dict.fromkeys(said.terms)
        kinds |= said.blocks.kinds
        definitions |= dict.fromkeys([*said.numbers, *said.definitions], number)
        observed |= {name: (number, formula) for name, formula in said.observables.items()}
        for state in said.events[0].assignments if said.events else ():
            events[state].append(number)
        if said.blocks.routes or (said.flowing and not said.blocks.kinds):
            stated.append((number, code, said))
        elif not said.flowing:
            rates |= {state: terms[0] for state, terms in said.terms.items()}
            rate_lines |= dict.fromkeys(said.terms, number)
    divisors = {}
    for state, rate in rates.items():
        match rate:
            case Call("/", (flux, str(size))) if size in model.sizes:
                rates[state], divisors[state] = flux, size
    drafts = [_stated(*statement) for statement in stated]
    spelt = {name: f"`{name}`" for name in model.names if name in _RESERVED or "(" in name[:-3]}
    for law, changes in shared_terms(rates):
        counts = {state: float(count) for state, count in changes.items()}
        flow = Flow("flow", counts, format_formula(substitute(law, spelt)), (), (), ())
        drafts.append((flow, names_in(law)))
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
    lines = {name: number for name, (number, _) in observed.items()}
    return Outline(text, compartments, tuple(flows), values, definitions, lines, model.warnings)


def _stated(number: int, code: str, said: Statements) -> tuple[Flow, list[str]]:
    """The flow of a line that has an arrow, and the names that it uses."""
    head, _, rate = code.partition(":")
    kind = next(iter(said.blocks.kinds.values()), "flow")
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
    return Flow(kind, net, rate.strip(), (number,), (), ()), [n for n in said.seen if n in said.used]


def _joined(drafts: list[tuple[Flow, list[str]]]) -> list[tuple[Flow, list[str]]]:
    """Join a term of rate equations to the stated flow that carries it to or from the other states."""
    joined: list[tuple[Flow, list[str]]] = []
    halves: dict[tuple[str, bool], int] = {}
    for flow, used in drafts:
        sides = {count > 0 for count in flow.changes.values()}
        if len(sides) == 1 and flow.kind == "flow":
            law, inward = "".join(flow.rate.split()), sides.pop()
            if flow.lines:
                halves[law, inward] = len(joined)
            elif (index := halves.pop((law, not inward), None)) is not None:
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
