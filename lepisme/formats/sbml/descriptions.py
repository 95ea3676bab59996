"""The names, units and notes of one SBML document, to give to another that holds the same model."""

import re
from collections.abc import Container, Iterator
from decimal import Decimal, InvalidOperation
from pathlib import Path

from lxml import etree

from lepisme.formats.descriptions import MODEL, Descriptions
from sbml_io.components import read_components
from sbml_io.conversion import core_root
from sbml_io.document import Element, level_of, model_element, namespace, root_element, tag

_XHTML = "http://www.w3.org/1999/xhtml"
_BLOCKS = ("p", "div", "br", "li", "tr", "pre", "h1", "h2", "h3", "h4", "h5", "h6", "dt", "dd")
_NOT_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")

_KIND = re.compile(
    "ampere|avogadro|becquerel|candela|coulomb|dimensionless|farad|gram|gray|henry|hertz|item|joule|katal|"
    "kelvin|kilogram|litre|lumen|lux|metre|mole|newton|ohm|pascal|radian|second|siemens|sievert|steradian|"
    "tesla|volt|watt|weber"
)
# The units that Level 2 has by default, which Level 3 must state, and the model's attributes that they give.
_BUILT_IN = {"substance": "mole", "time": "second", "volume": "litre", "area": "metre", "length": "metre"}
_MODEL_UNITS = {f"{name}Units": name for name in _BUILT_IN} | {"extentUnits": "substance"}
_UNITS = {
    "model": tuple(_MODEL_UNITS),
    "species": ("substanceUnits",),
    "compartment": ("units",),
    "parameter": ("units",),
}
_NUMBER = r"-?\d+(?:\.\d+)?"
_FACTOR = re.compile(rf"\(({_NUMBER})e(-?\d{{1,4}}) (\w+)\)\^({_NUMBER})", re.ASCII)


def read_titles(content: bytes, names: Container[str]) -> dict[str, str]:
    """By id, the names that differ from it, of those among a model's `names`. Submodels are not entered."""
    elements = model_element(root_element(content)).iterfind("*/*[@name]")
    titles = {
        e.get("id", "").strip(): " ".join(e.get("name", "").split())
        for e in elements
        if tag(e) != "unitDefinition"
    }
    return {key: title for key, title in titles.items() if key in names and title not in ("", key)}


def read_descriptions(content: bytes, folder: Path, names: Container[str]) -> Descriptions:
    """A document's descriptions, by the `names` of its model. An alias that we wrote is none."""
    root = core_root(content, folder)
    model = model_element(root)
    local = model.iterfind("*/{*}reaction/{*}kineticLaw/*/*[@id]")
    local = (element for element in local if tag(element) in ("parameter", "localParameter"))
    elements = {MODEL: model} | {
        key: e
        for e in model.iterfind("*/*")
        if (key := e.get("id", "").strip()) and tag(e) != "unitDefinition"
    }
    flat_names = read_components(model, level_of(root)).local_parameters
    elements |= dict(zip(flat_names, local, strict=True))
    found: Descriptions = {}
    for key, element in elements.items():
        fields = {f: " ".join(element.get(f, "").split()) for f in ("name", "units", *_MODEL_UNITS)}
        if fields["name"] == key or (key not in names and fields["name"] in names):
            del fields["name"]
        fields["notes"] = "\n".join(
            p for notes in element.iterchildren("{*}notes") for p in _paragraphs(notes)
        )
        found[key] = {field: text for field, text in fields.items() if text}
    definitions = {
        e.get("id", "").strip(): _product(e) for e in model.iterfind("{*}listOfUnitDefinitions/{*}*")
    }
    if level_of(root) == 2:
        used = {text for fields in found.values() for field, text in fields.items() if field.endswith("nits")}
        for name in sorted(used & _BUILT_IN.keys()):
            definitions.setdefault(name, f"(1e0 {_BUILT_IN[name]})^{2 if name == 'area' else 1}")
        found[MODEL] |= {field: name for field, name in _MODEL_UNITS.items() if name in definitions}
    for key, product in definitions.items():
        if key and product:
            found.setdefault(key, {})["definition"] = product
    return {key: fields for key, fields in found.items() if fields}


def _paragraphs(notes: Element) -> Iterator[str]:
    """Notes as plain text. A link keeps its address."""
    parts = []
    for event, element in etree.iterwalk(notes, events=("start", "end")):
        kind = tag(element) if isinstance(element.tag, str) else "style"
        parts.append("\0" if kind in _BLOCKS else " " * (kind in ("td", "th")))
        if event == "start" and kind not in ("style", "script"):
            parts.append(element.text or "")
        elif event == "end" and element is not notes:
            address = element.get("href", "") if kind == "a" else ""
            parts += [f" ({address})" * bool(address and address != element.text), element.tail or ""]
    return filter(None, (" ".join(paragraph.split()) for paragraph in "".join(parts).split("\0")))


def _product(definition: Element) -> str:
    """A unit as its factors, such as `(1e-3 mole)^1 (60e0 second)^-1`. Empty if it is not sound."""
    factors = []
    for unit in definition.iterfind("*/{*}unit"):
        try:
            multiplier, exponent = (
                Decimal(repr(float(unit.get(f, "1")))).normalize() for f in ("multiplier", "exponent")
            )
            factors.append(f"({multiplier:f}e{int(unit.get('scale', '0'))} {unit.get('kind')})^{exponent:f}")
        except (ValueError, InvalidOperation):
            return ""
    return " ".join(factors)


def with_descriptions(content: bytes, descriptions: Descriptions) -> bytes:
    """Add descriptions to a document that we wrote, but for those of ids or of units that it lacks."""
    if not descriptions:
        return content
    root = root_element(content, verbatim=True)
    model, space = model_element(root), f"{{{namespace(root)}}}"
    elements = {MODEL: model} | {element.get("id", ""): element for element in model.iterfind("*/*[@id]")}
    definitions = etree.Element(f"{space}listOfUnitDefinitions")
    for key, fields in descriptions.items():
        factors = _FACTOR.findall(fields.get("definition", ""))
        sound = key.isascii() and key.isidentifier() and not _KIND.fullmatch(key)
        if sound and factors and all(_KIND.fullmatch(kind) for _, _, kind, _ in factors):
            units = etree.SubElement(
                etree.SubElement(definitions, f"{space}unitDefinition", id=key), f"{space}listOfUnits"
            )
            for factor in factors:
                etree.SubElement(
                    units,
                    f"{space}unit",
                    dict(zip(("multiplier", "scale", "kind", "exponent"), factor, strict=True)),
                )
    defined = {definition.get("id") for definition in definitions}
    if len(definitions):
        model.insert(1, definitions)  # after our annotation
    for key, fields in descriptions.items():
        if (element := elements.get(key)) is None:
            continue
        if "name" in fields:
            element.set("name", _NOT_XML.sub(" ", fields["name"]))
        for field in _UNITS.get(tag(element), ()):
            if (unit := fields.get(field, "")) in defined or _KIND.fullmatch(unit):
                element.set(field, unit)
        if "notes" in fields:
            element.insert(0, notes := etree.Element(f"{space}notes"))
            for paragraph in _NOT_XML.sub(" ", fields["notes"]).split("\n"):
                etree.SubElement(notes, f"{{{_XHTML}}}p", nsmap={None: _XHTML}).text = paragraph  # type: ignore[dict-item]
    etree.indent(root)
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True) + b"\n"
