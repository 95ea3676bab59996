"""What a model's file says for people alone, and the comments of model text that keep it."""

import re
from typing import TypeAlias

# By id, the names, units and notes under SBML's words for them. Notes have a line for each paragraph.
Descriptions: TypeAlias = dict[str, dict[str, str]]

MODEL = "(model)"  # in place of the id of the model itself

_HEADING = '# The lines that open with "#:" keep the names, units and notes of an SBML file.'
_COMMENT = re.compile(r"^#: (\S+) (\w+): (.*)$", re.MULTILINE)


def as_comments(descriptions: Descriptions) -> str:
    """Lines to add to model text.

    >>> as_comments({"k": {"name": "Rate of decay"}}).splitlines()[-1]
    '#: k name: Rate of decay'
    """
    lines = [
        f"#: {key} {field}: {''.join(filter(str.isprintable, paragraph))}\n"
        for key, fields in descriptions.items()
        for field, text in fields.items()
        for paragraph in text.split("\n")
    ]
    return f"\n{_HEADING}\n{''.join(lines)}" if lines else ""


def titles_in(descriptions: Descriptions) -> dict[str, str]:
    """The names for people, by id."""
    return {key: own["name"] for key, own in descriptions.items() if key != MODEL and own.get("name")}


def in_comments(text: str) -> Descriptions:
    """What `as_comments` wrote."""
    paragraphs: dict[str, dict[str, list[str]]] = {}
    for key, field, paragraph in _COMMENT.findall(text):
        paragraphs.setdefault(key, {}).setdefault(field, []).append(paragraph.strip())
    return {key: {field: "\n".join(lines) for field, lines in own.items()} for key, own in paragraphs.items()}
