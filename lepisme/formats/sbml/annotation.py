"""Our annotation of an SBML model: its observables, its inputs, and the names that are not SBML ids."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from lxml import etree

from lepisme.errors import InputError
from lepisme.problem.expressions import TIME, Expression, names_in, substitute
from lepisme.problem.model import Model, initial
from lepisme.problem.rewriting.shorthands import SHORTHANDS
from lepisme.problem.syntax import parse_formula
from sbml_io.document import line, namespace, root_element, tag

NAMESPACE = "urn:lepisme:roles:1"
T = TypeVar("T")


def apply_annotation(model: Model, content: bytes) -> Model:
    """The model as it was before we wrote it. Entries for names that the file has lost are ignored."""
    if NAMESPACE.encode() not in content:
        return model
    elements = root_element(content).findall(f"{{*}}model/{{*}}annotation/{{{NAMESPACE}}}roles/*")
    if marks := [(tag(e), e.get("id", ""), e.get("name", "")) for e in elements if tag(e) != "measured"]:
        model = _restored(model, marks)
    observables = dict(model.observables)
    for element in (element for element in elements if tag(element) == "measured"):
        place = f"{model.source}, line {line(element)}"
        if not (name := element.get("name")):
            raise InputError(place, "the observable has no name", "Give it one, or remove it.")
        formula = parse_formula(element.get("formula", ""), place, model.names & SHORTHANDS.keys())
        if model.names.issuperset(names_in(formula)):
            observables[name] = formula
    return replace(model, observables=observables)


def with_observables(content: bytes, formulas: Mapping[str, str]) -> bytes:
    """Note some observables, as model text, in the annotation of a document whose model stays as it is."""
    root = root_element(content, verbatim=True)
    space = f"{{{namespace(root)}}}"
    model = next(root.iterchildren(f"{space}model"))
    if (annotation := model.find(f"{space}annotation")) is None:
        annotation, notes = etree.SubElement(model, f"{space}annotation"), model.find(f"{space}notes")
        model.insert(0 if notes is None else model.index(notes) + 1, annotation)
    if (roles := annotation.find(f"{{{NAMESPACE}}}roles")) is None:
        roles = etree.SubElement(annotation, f"{{{NAMESPACE}}}roles", nsmap={"lepisme": NAMESPACE})
    for old in roles.findall(f"{{{NAMESPACE}}}measured"):
        if old.get("name") in formulas:
            roles.remove(old)
    for name, formula in formulas.items():
        etree.SubElement(roles, f"{{{NAMESPACE}}}measured", name=name, formula=formula)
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
