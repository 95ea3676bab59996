"""Our annotation of an SBML model: its observables, its inputs, and the names and statements SBML lacks."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TypeVar

from lxml import etree

from lepisme.errors import InputError
from lepisme.formats.sbml.distributions import DISTRIBUTION_TAGS, distribution_entries, with_distribution
from lepisme.problem.evaluate import float_value
from lepisme.problem.expressions import TIME, Expression, exact, names_in, substitute
from lepisme.problem.model import (
    DOSING_CLAUSES,
    EVERY_OTHER,
    Dosing,
    Model,
    initial,
    is_constant,
    shared_name,
)
from lepisme.problem.rewriting.histories import without_histories_written_out
from lepisme.problem.syntax import EXTRA_FUNCTIONS, format_formula, parse_formula
from lepisme.problem.unknowns import check_range
from sbml_io.document import Element, line, namespace, root_element, tag

NAMESPACE = "urn:lepisme:roles:1"
T = TypeVar("T")

_DECLARATIONS = (
    "steady",
    "history",
    "unknown",
    "perExperiment",
    "ownValue",
    "bounds",
    "dosing",
    *DISTRIBUTION_TAGS,
)


def apply_annotation(model: Model, content: bytes) -> Model:
    """The model as it was before we wrote it. Entries for names that the file has lost are ignored."""
    if NAMESPACE.encode() not in content:
        return model
    elements = root_element(content).findall(f"{{*}}model/{{*}}annotation/{{{NAMESPACE}}}roles/*")
    ours = [element for element in elements if tag(element) not in ("measured", *_DECLARATIONS)]
    if marks := [(tag(e), e.get("id", ""), e.get("name", "")) for e in ours]:
        model = _restored(model, marks)
    entries = [element for element in elements if tag(element) in ("measured", *_DECLARATIONS)]
    for element in sorted(entries, key=lambda element: tag(element) != "measured"):  # before their noise
        place = f"{model.source}, line {line(element)}"
        if not (name := element.get("name")):
            what = "observable" if tag(element) == "measured" else "entry"
            raise InputError(place, f"the {what} has no name", "Give it one, or remove it.")
        model = _with_entry(model, element, name, place)
    order = [
        element.get("name", "") for element in elements if tag(element).startswith(("observ", "measured"))
    ]
    return replace(
        model, observables={name: model.observables[name] for name in order if name in model.observables}
    )


def _with_entry(model: Model, element: Element, name: str, place: str) -> Model:
    """The model with what one entry states in the words of model text."""

    def formula(attribute: str) -> Expression:
        return parse_formula(element.get(attribute, ""), place, model.names & EXTRA_FUNCTIONS.keys())

    def number(attribute: str) -> float:
        if math.isnan(value := float_value(formula(attribute), {})):
            raise InputError(place, f'"{attribute}" is not a number', "Correct it, or remove the entry.")
        return value

    constant = shared_name(name) in model.constants
    match tag(element):
        case "measured" if model.names.issuperset(names_in(formula("formula"))):
            return replace(model, observables={**model.observables, name: formula("formula")})
        case "history" if model.names.issuperset([name, *names_in(formula("formula"))]):
            return replace(model, histories={**model.histories, name: formula("formula")})
        case "steady" if name in model.rates:
            return replace(model, steady={**model.steady, name: place})
        case "unknown" if constant:
            return replace(model, unknown={**model.unknown, name: place})
        case "perExperiment" if constant:
            return replace(model, per_experiment={**model.per_experiment, name: place})
        case "ownValue" if constant:
            return model.with_values({name: exact(number("value"))})
        case "bounds" if constant or name == EVERY_OTHER:
            check_range(name, number("lower"), number("upper"), place)
            return replace(model, bounds={**model.bounds, name: (number("lower"), number("upper"))})
        case "dosing":
            return replace(model, dosing=(*model.dosing, _dosing(model, element, name, place, formula)))
        case kind if kind in DISTRIBUTION_TAGS:
            return with_distribution(model, element, name, place, formula)
    return model


def _dosing(
    model: Model, element: Element, name: str, place: str, formula: Callable[[str], Expression]
) -> Dosing:
    """An entry that no longer suits the model is refused: without it, doses could go elsewhere."""
    clauses = {word: formula(word) for word in DOSING_CLAUSES if element.get(word)}
    cmt = element.get("cmt", "")
    numbered = not cmt or (cmt.isascii() and cmt.isdigit() and len(cmt) < 8)
    if not (
        name in model.rates and numbered and all(is_constant(f, model.constants) for f in clauses.values())
    ):
        cause = f'the dosing of "{name}" does not suit the model'
        raise InputError(place, cause, "Correct the entry, or remove it.")
    return Dosing(name, place, int(cmt) if cmt else None).with_clauses(clauses)


def declarations(model: Model) -> Iterator[tuple[str, dict[str, str]]]:
    """The tags and attributes of the entries for the statements that SBML lacks."""
    lists = {"steady": model.steady, "unknown": model.unknown, "perExperiment": model.per_experiment}
    for kind, names in lists.items():
        yield from ((kind, {"name": name}) for name in names)
    for name, ends in model.bounds.items():
        lower, upper = (format_formula(exact(end)) for end in ends)
        yield "bounds", {"name": name, "lower": lower, "upper": upper}
    for name, value in model.parameters.items():
        if name != shared_name(name) and value is not None:
            yield "ownValue", {"name": name, "value": format_formula(value)}
    for name, history in model.histories.items():
        yield "history", {"name": name, "formula": formula_text(model, history)}
    for dosing in model.dosing:
        clauses = {word: formula_text(model, formula) for word, formula in dosing.clauses.items()}
        yield "dosing", {"name": dosing.state, **({"cmt": str(dosing.cmt)} if dosing.cmt else {}), **clauses}
    yield from distribution_entries(model, lambda formula: formula_text(model, formula))


def formula_text(model: Model, formula: Expression) -> str:
    """A formula as model text that means the same whatever the model's names are."""
    special = (name for name in names_in(formula) if not name.removesuffix("(0)").endswith("'"))
    return format_formula(substitute(formula, {name: f"`{name}`" for name in special}))


def with_observables(content: bytes, formulas: Mapping[str, str]) -> bytes:
    """Note some observables, as model text, in the annotation of a document whose model stays as it is."""
    entries = [("measured", {"name": name, "formula": formula}) for name, formula in formulas.items()]
    return _with_entries(content, entries, lambda old: tag(old) == "measured" and old.get("name") in formulas)


def with_declarations(content: bytes, model: Model) -> bytes:
    """As `with_observables`, for a model's `declarations`."""
    return _with_entries(content, declarations(model), lambda old: tag(old) in _DECLARATIONS)


def _with_entries(
    content: bytes, entries: Iterable[tuple[str, dict[str, str]]], outdated: Callable[[Element], bool]
) -> bytes:
    root = root_element(content, verbatim=True)
    space = f"{{{namespace(root)}}}"
    model = next(root.iterchildren(f"{space}model"))
    if (annotation := model.find(f"{space}annotation")) is None:
        annotation, notes = etree.SubElement(model, f"{space}annotation"), model.find(f"{space}notes")
        model.insert(0 if notes is None else model.index(notes) + 1, annotation)
    if (roles := annotation.find(f"{{{NAMESPACE}}}roles")) is None:
        roles = etree.SubElement(annotation, f"{{{NAMESPACE}}}roles", nsmap={"lepisme": NAMESPACE})
    for old in filter(outdated, roles.findall(f"{{{NAMESPACE}}}*")):
        roles.remove(old)
    for kind, attributes in entries:
        etree.SubElement(roles, f"{{{NAMESPACE}}}{kind}", attributes)
    return etree.tostring(root.getroottree(), encoding="UTF-8", xml_declaration=True) + b"\n"


def _restored(model: Model, marks: list[tuple[str, str, str]]) -> Model:
    ids = [(kind, key, name) for kind, key, name in marks if key in model.names]
    aliases = {key: name for kind, key, name in ids if kind == "alias" and name and not _is_id(name)}
    for key, name in list(aliases.items()):
        aliases[initial(key)] = initial(name)
        aliases |= {f"{view}({key})": f"{view}({name})" for view in ("amount", "concentration")}
    # The reader makes its own x(0) and amount(S), which give way to those that the file spells out.
    spelt = {name: key for kind, key, name in ids if kind == "alias" and key in aliases}
    hidden = {name for name in model.names if spelt.get(aliases.get(name, name), name) != name}
    inputs = [key for kind, key, _ in ids if kind == "input" and model.parameters.get(key, 0) is None]
    for start in (key for kind, key, _ in ids if kind == "start"):
        model = without_histories_written_out(model, start)
    fillers = {key for kind, key, _ in ids if kind == "filler"}
    values: dict[str, Expression] = {k: v for k in fillers if (v := model.parameters.get(k)) is not None}
    clocks = [key for kind, key, _ in ids if kind == "clock"]
    values |= {**aliases, **dict.fromkeys(clocks, TIME)}
    observed = {key for kind, key, _ in ids if kind == "observable"}
    for name, formula in model.definitions.items():
        if name in fillers or name in observed:
            values[name] = substitute(formula, values)
    hidden |= {*inputs, *(values.keys() - aliases.keys())}

    def original(name: str) -> str:
        return aliases.get(name, name)

    def renamed(items: Mapping[str, T]) -> dict[str, T]:
        return {original(name): item for name, item in items.items() if name not in hidden}

    model = model.rewritten(lambda formula: substitute(formula, values))
    parameters = renamed(model.parameters)
    names = {original(name) for name in model.names - hidden}
    variables = [name for kind, _, name in marks if kind == "variable" and name in names]
    variables += [original(name) for name in model.variables if name in model.rates and not variables]
    amounts = {original(n) for n in model.amounts} | {n for kind, _, n in marks if kind == "amount"}
    return replace(
        model,
        rates=renamed(model.rates),
        parameters=parameters,
        definitions=renamed(model.definitions),
        observables={name: values.get(key, key) for kind, key, name in ids if kind.startswith("observ")},
        inputs=tuple(original(key) for key in inputs),
        constraints=tuple(replace(c, variable=original(c.variable)) for c in model.constraints),
        events=tuple(replace(event, assignments=renamed(event.assignments)) for event in model.events),
        variables=tuple(variables),
        amounts=frozenset(amounts & names),
        sizes=frozenset(parameters.keys() & {original(name) for name in model.sizes}),
        places=renamed(model.places),
        time_before_start=not clocks,
    )


def _is_id(name: str) -> bool:
    return name.isascii() and name.isidentifier()
