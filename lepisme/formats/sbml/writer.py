"""A model as a new document of SBML Level 3 Version 2, with its formulas as MathML."""

import math
import re
import unicodedata
from collections import ChainMap, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from xml.sax.saxutils import quoteattr

from lxml import etree

from lepisme.formats.reactions import reactions
from lepisme.formats.sbml.annotation import NAMESPACE, declarations, formula_text
from lepisme.problem.expressions import (
    CONDITIONS,
    ONE,
    TIME,
    ZERO,
    Call,
    Expression,
    Number,
    call,
    names_in,
    rewrite,
)
from lepisme.problem.model import Event, Model, initial, is_initial, shared_name
from lepisme.problem.rewriting.histories import with_histories_written_out
from lepisme.problem.rewriting.increases import in_observables, increases_in
from lepisme.problem.syntax import format_formula
from sbml_io.operators import MATHML_NAMES

_LISTS = ("Compartments", "Species", "Parameters", "InitialAssignments", "Rules", "Reactions", "Events")
_ID = re.compile(r"[A-Za-z_]\w*", re.ASCII)

_CORE = "http://www.sbml.org/sbml/level3/version2/core"
_SYMBOL = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/{0}">{0}</csymbol>'
_NOT_FINITE = {"INF": "<infinity/>", "-INF": "<apply><minus/><infinity/></apply>", "NaN": "<notanumber/>"}


def format_sbml(model: Model) -> bytes:
    """The document. What SBML has no word for goes in an annotation, which `annotation` reads back."""
    marks = [_xml(kind, **attributes) for kind, attributes in declarations(model)]
    model = in_observables(model)
    model = replace(model, parameters={n: v for n, v in model.parameters.items() if n == shared_name(n)})
    if model.histories:
        start = fresh_id("start", {*model.names, *model.observables})
        model = with_histories_written_out(model.with_values({start: ZERO}), start)
        marks += [_xml("start", id=start), _xml("filler", id=start)]
    if not model.time_before_start and model.delays_the_time:
        clock = fresh_id("clock", {*model.names, *model.observables})
        model, marks = _with_clock(model, clock), [*marks, _xml("clock", id=clock)]
    root = etree.fromstring(_Writer(model, marks).document(), etree.XMLParser(huge_tree=True))
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)


def _with_clock(model: Model, clock: str) -> Model:
    """The same model under SBML's rule. What a delay may read uses `clock`, which is held until the start."""

    def held(formula: Expression) -> Expression:
        return rewrite(formula, lambda node: clock if node == TIME else None)

    def delayed(node: Expression) -> Expression | None:
        return held(node) if isinstance(node, Call) and node.operator == "delay" else None

    model = model.rewritten(lambda formula: rewrite(formula, delayed))
    definitions = {name: f if is_initial(name) else held(f) for name, f in model.definitions.items()}
    return replace(model, definitions={clock: call("max", TIME, ZERO), **definitions})


def fresh_id(name: str, taken: set[str]) -> str:
    """Take an SBML id that recalls a name, as `tau` does `τ`."""
    spelt = "".join(c if c.isascii() else unicodedata.name(c, "_").split()[-1].lower() for c in name)
    stem = re.sub(r"\W+", "_", spelt).rstrip("_")
    candidate = stem = stem if _ID.fullmatch(stem) else f"_{stem}"
    count = 1
    while candidate in taken:
        count += 1
        candidate = f"{stem}_{count}"
    taken.add(candidate)
    return candidate


def _xml(tag: str, content: str = "", /, **attributes: str | bool | None) -> str:
    texts = {k: str(v).lower() if isinstance(v, bool) else v for k, v in attributes.items() if v is not None}
    return f"<{tag}{''.join(f' {k}={quoteattr(v)}' for k, v in texts.items())}>{content}</{tag}>"


def _list(kind: str, items: list[str]) -> str:
    return _xml(f"listOf{kind}", "".join(items)) if items else ""


class _Writer:
    def __init__(self, model: Model, marks: list[str]) -> None:
        self.model, self.marks = model, marks
        self.lists: dict[str, list[str]] = defaultdict(list)
        self.implicit = {c.variable: c for c in model.constraints}
        self.steady = {name for name, formula in model.definitions.items() if formula == initial(name)}
        moving = [*model.rates.values(), *model.observables.values()]
        moving += [f for name, f in model.definitions.items() if name not in model.constants]
        moving += [c.residual for c in model.constraints if not is_initial(c.variable)]
        moving += [formula for event in model.events for formula in event.formulas]
        later = {name for formula in moving for name in names_in(formula)}
        self.used = later.union(*(names_in(formula) for formula in model.definitions.values()))
        # In an initial assignment `x` means x(0), which needs an id of its own only if it is used later on.
        holders = [*model.rates, *self.steady, *(name for name in self.implicit if not is_initial(name))]
        self.held = {initial(name): name for name in holders if initial(name) not in later}
        self.homes: dict[str, str | None] = {}  # by species; None is a compartment of size 1
        self.concentrations: set[str] = set()
        self.fluxes: dict[str, Expression] = {}
        implied = {view for name in holders if initial(name) in model.amounts for view in self.locate(name)}
        every = [*model.variables, *model.rates, *model.parameters, *model.definitions, *model.inputs]
        left_out = self.held.keys() | (implied - self.used)
        self.names = [name for name in dict.fromkeys([*every, *self.implicit]) if name not in left_out]
        self.taken = {name for name in self.names if _ID.fullmatch(name)}
        self.ids = {name: name if _ID.fullmatch(name) else fresh_id(name, self.taken) for name in self.names}
        self.at_start = ChainMap(self.ids, {start: self.ids[name] for start, name in self.held.items()})
        self.unit = fresh_id("compartment", self.taken)
        self.compartments = {*self.homes.values(), *(n.removesuffix("(0)") for n in model.sizes)}

    def locate(self, name: str) -> list[str]:
        """Note a species' compartment and flux, and name the definitions that a reader makes by itself."""
        model, amount, concentration = self.model, f"amount({name})", f"concentration({name})"
        rate, home = model.rates.get(name), None
        match model.definitions.get(amount), model.definitions.get(concentration):
            case (Call("*", (a, str(size))), b) if a == b == name and self.is_fixed_size(size):
                home = size
                self.concentrations.add(name)
                if isinstance(rate, Call) and rate == call("/", *rate.arguments[:1], size):
                    self.fluxes[name] = rate.arguments[0]
            case (a, Call("/", (b, str(size)))) if a == b == name and self.is_fixed_size(size):
                home = size
        if rate is not None and name not in self.concentrations:
            self.fluxes[name] = rate
        self.homes[name] = home
        return [amount, concentration] if home else []

    def is_fixed_size(self, name: str) -> bool:
        return name in self.model.sizes and not is_initial(name)

    def document(self) -> str:
        model, found = self.model, reactions(self.fluxes)
        laws = {
            law
            for law in found
            if isinstance(law, str) and law in model.definitions and law not in model.variables
            if _ID.fullmatch(law) and law not in self.steady
        }
        if None in self.homes.values():
            unit = _xml("compartment", id=self.unit, size="1", spatialDimensions="3", constant=True)
            self.lists["Compartments"].append(unit)
            self.marks.append(_xml("filler", id=self.unit))
        for name in self.names:
            if name not in laws:
                self.symbol(name)
        for number, (law, changes) in enumerate(found.items(), 1):
            if isinstance(law, str) and law in laws:
                key, law = law, model.definitions[law]
            else:
                key = fresh_id(f"flow_{number}", self.taken)
                self.marks.append(_xml("filler", id=key))
            content = ""
            for side, sign in (("Reactants", -1), ("Products", 1)):
                ends = [
                    _xml("speciesReference", species=self.ids[s], stoichiometry=double(abs(n)), constant=True)
                    for s, n in changes.items()
                    if n * sign > 0
                ]
                content += _list(side, ends)
            others = [self.ids[s] for s in names_in(law) if s in self.homes and not changes.get(s)]
            content += _list("Modifiers", [_xml("modifierSpeciesReference", species=s) for s in others])
            content += _xml("kineticLaw", mathml(law, self.ids))
            self.lists["Reactions"].append(_xml("reaction", content, id=key, reversible=True))
        for name, formula in model.observables.items():
            self.observable(name, formula)
        self.marks += [_xml("variable", name=name) for name in model.variables]
        self.marks += [_xml("amount", name=name) for name in sorted(model.amounts)]
        self.lists["Events"] = [self.event(event) for event in model.events]
        content = _xml("annotation", _xml("roles", "".join(self.marks), xmlns=NAMESPACE))
        content += "".join(_list(kind, self.lists[kind]) for kind in _LISTS)
        body = _xml("model", content, id=fresh_id(Path(model.source).stem, self.taken))
        return _xml("sbml", body, xmlns=_CORE, level="3", version="2")

    def symbol(self, name: str) -> None:
        model, key = self.model, self.ids[name]
        # A definition by a bare number needs a rule, or it would come back as a parameter.
        constant = name in self.steady or (
            name in model.constants and isinstance(model.definitions.get(name, name), str | Call)
        )
        start: Expression | None = None
        if name in self.implicit:
            start = self.implicit[name].start
            self.lists["Rules"].append(_xml("algebraicRule", mathml(self.implicit[name].residual, self.ids)))
        elif name in model.rates or name in self.steady:
            first = initial(name)
            start = model.definitions.get(first, model.parameters.get(first)) if first in self.held else first
            if name in model.rates and name not in self.fluxes and model.rates[name] != ZERO:
                self.rule("rateRule", key, model.rates[name])
            elif model.rates.get(name) == ZERO and not any(name in e.assignments for e in model.events):
                self.rule("rateRule", key, ZERO)
        elif constant:
            start = model.definitions.get(name, model.parameters.get(name))
        elif name in model.inputs:
            self.marks.append(_xml("input", id=key))
        else:
            self.rule("assignmentRule", key, model.definitions[name])
        if isinstance(start, str | Call):
            assignment = _xml("initialAssignment", mathml(start, self.at_start), symbol=key)
            self.lists["InitialAssignments"].append(assignment)
        if key != name:
            self.marks.append(_xml("alias", id=key, name=name))
        self.declare(name, double(start) if isinstance(start, Fraction | float) else None, constant)

    def declare(self, name: str, value: str | None, constant: bool) -> None:
        key = self.ids[name]
        common: dict[str, str | bool | None] = {"id": key, "name": None if key == name else name}
        common["constant"] = constant
        if name in self.homes:
            home, is_amount = self.homes[name], name not in self.concentrations
            common["initialAmount" if is_amount else "initialConcentration"] = value
            common["compartment"] = self.ids[home] if home else self.unit
            species = _xml("species", **common, hasOnlySubstanceUnits=is_amount, boundaryCondition=constant)
            self.lists["Species"].append(species)
        elif name in self.compartments:
            compartment = _xml("compartment", **common, size=value, spatialDimensions="3")
            self.lists["Compartments"].append(compartment)
        else:
            self.lists["Parameters"].append(_xml("parameter", **common, value=value))

    def rule(self, kind: str, key: str, formula: Expression) -> None:
        self.lists["Rules"].append(_xml(kind, mathml(formula, self.ids), variable=key))

    def observable(self, name: str, formula: Expression) -> None:
        if formula == name:
            self.marks.append(_xml("observed", id=self.ids[name], name=name))
            return
        if increases_in(formula):
            self.marks.append(_xml("measured", name=name, formula=formula_text(self.model, formula)))
            return
        key = fresh_id(name, self.taken)
        self.lists["Parameters"].append(_xml("parameter", id=key, name=name, constant=False))
        self.rule("assignmentRule", key, formula)
        self.marks.append(_xml("observable", id=key, name=name))

    def event(self, event: Event) -> str:
        trigger = mathml(event.trigger, self.ids, truth=True)
        content = _xml("trigger", trigger, initialValue=event.true_before_start, persistent=event.persistent)
        if event.priority is not None:
            content += _xml("priority", mathml(event.priority, self.ids))
        if event.delay != ZERO:
            content += _xml("delay", mathml(event.delay, self.ids))
        assignments = [
            _xml("eventAssignment", mathml(value, self.ids), variable=self.ids[state])
            for state, value in event.assignments.items()
        ]
        content += _list("EventAssignments", assignments)
        return _xml("event", content, useValuesFromTriggerTime=event.values_at_trigger)


def mathml(formula: Expression, ids: Mapping[str, str], truth: bool = False) -> str:
    """A `math` element whose value is a number, or else a truth value."""
    return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{_node(formula, ids, truth)}</math>'


def double(value: Number) -> str:
    """A number as an attribute: exact if it is a decimal, else the nearest double."""
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else "INF" if value > 0 else "-INF"
    text = format_formula(value)
    return repr(float(value)) if "/" in text else text


def _node(formula: Expression, ids: Mapping[str, str], truth: bool = False) -> str:
    # Not every simulator lets numbers and truth values stand for each other.
    if truth != (isinstance(formula, Call) and formula.operator in CONDITIONS):
        formula = call("!=", formula, ZERO) if truth else call("piecewise", ONE, formula, ZERO)
    if isinstance(formula, str):
        return f"<ci>{ids[formula]}</ci>"
    if not isinstance(formula, Call):
        return _number(formula)
    operator, parts = formula
    if not parts:
        return "<pi/>" if operator == "pi" else _SYMBOL.format("time")
    if operator == "piecewise":
        pairs = zip(parts[::2], parts[1::2], strict=False)
        pieces = "".join(f"<piece>{_node(a, ids)}{_node(b, ids, True)}</piece>" for a, b in pairs)
        return f"<piecewise>{pieces}<otherwise>{_node(parts[-1], ids)}</otherwise></piecewise>"
    head = _SYMBOL.format("delay") if operator == "delay" else f"<{MATHML_NAMES.get(operator, operator)}/>"
    return f"<apply>{head}{''.join(_node(p, ids, operator in ('and', 'or', 'not')) for p in parts)}</apply>"


def _number(value: Number) -> str:
    if isinstance(value, Fraction) and "/" in format_formula(value):
        return _node(call("/", Fraction(value.numerator), Fraction(value.denominator)), {})
    text = double(value)
    if "e" in text:
        return f'<cn type="e-notation">{text.replace("e", "<sep/>")}</cn>'
    return _NOT_FINITE.get(text, f"<cn>{text}</cn>")
