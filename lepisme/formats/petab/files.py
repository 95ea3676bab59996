"""The files of a PEtab problem: its YAML index, and its tables as rows of text.

The index is checked against the schemas that the `petab` library ships. Its readers are not used: they follow
URLs, retype cells such as "NA", hand a model's formulas to SymPy's `eval`, and take seconds to import.
"""

import csv
import io
import math
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from lepisme.errors import InputError, listing, suggest
from lepisme.formats.encodings import decode
from lepisme.formats.files import FilePath, read_bytes
from lepisme.problem.problem import Sheet
from lepisme.problem.tokens import NUMBER

IDENTIFIER = re.compile(r"[A-Za-z_]\w*", re.ASCII)
NUMERAL = re.compile(rf"[-+]?(?:{NUMBER}|inf(?:inity)?)", re.IGNORECASE)

_KINDS = ("parameter", "observable", "measurement", "condition", "experiment", "mapping")
_URL = re.compile(r"[A-Za-z][\w+.-]+://|[/\\]{2}")


@dataclass(frozen=True, slots=True)
class Row:
    """One line of a table."""

    source: str
    line: int
    cells: Mapping[str, str]

    def __getitem__(self, column: str) -> str:
        """A cell, which is empty if it is missing or NaN."""
        text = self.cells.get(column, "")
        return "" if text in ("nan", "NaN", "NAN") else text

    def place(self, column: str) -> str:
        """Where to look for a cell."""
        return f'{self.source}, line {self.line}, column "{column}"'

    def identifier(self, column: str, taken: Collection[str] = ()) -> str:
        """A name that is not yet taken."""
        if not IDENTIFIER.fullmatch(name := self[column]):
            remedy = "Use letters, digits and underscores, and do not begin with a digit."
            raise InputError(self.place(column), f'"{name[:40]}" is not an identifier', remedy)
        if name in taken:
            raise InputError(self.place(column), f'"{name}" is already defined', "Rename one of the two.")
        return name

    def number(self, column: str, default: float | None = None) -> float:
        """A number, which may be infinite. Without a default, it must be there."""
        if NUMERAL.fullmatch(text := self[column]):
            return float(text)
        if not text and default is not None:
            return default
        cause = f'"{text[:40]}" is not a number' if text else "the number is missing"
        raise InputError(self.place(column), cause, "Write a number, such as 0.5 or 1e-3.")

    def finite(self, column: str) -> float:
        """A finite number."""
        if math.isinf(value := self.number(column)):
            raise InputError(self.place(column), f"{value} is not finite", "Give a finite number.")
        return value

    def choice(self, column: str, choices: Collection[str], default: str = "") -> str:
        """One of some words or names."""
        if (word := self[column] or default) not in choices:
            cause = f'"{word[:40]}" is not known here' if word else "the cell is empty"
            raise InputError(self.place(column), cause, suggest(word, filter(None, choices)))
        return word


@dataclass(frozen=True)
class Index:
    """What the YAML file of a problem says."""

    source: str
    version: int
    model: str
    files: Mapping[str, Sequence[str]]  # by kind of table
    warnings: tuple[str, ...]

    @property
    def paths(self) -> list[str]:
        """Every file of the problem, this one first."""
        return list(
            dict.fromkeys([self.source, self.model, *(p for own in self.files.values() for p in own)])
        )

    def rows(self, kind: str, *required: str) -> list[Row]:
        """The rows of all the tables of one kind."""
        return [row for path in self.files[kind] for row in _rows(path, required)]


def as_sheet(rows: Sequence[Row]) -> Sheet:
    """Rows under the columns that any of them has."""
    header = tuple(dict.fromkeys(column for row in rows for column in row.cells))
    return Sheet(header, [[row.cells.get(column, "") for column in header] for row in rows])


def read_index(path: FilePath) -> Index:
    """Read and check a YAML file."""
    source = os.fspath(path)
    content, version = _validated(decode(read_bytes(path), source), source)
    warnings = []
    for name, extension in content.get("extensions", {}).items():
        if not isinstance(extension, dict) or extension.get("required", True):
            cause = f'the PEtab extension "{name}" is not supported'
            raise InputError(source, cause, "Remove it, if the problem means the same without it.")
        warnings.append(f'{source}: the optional extension "{name}" is not used.')
    if version == 1:
        content = content | _only(content["problems"], "problems", source)
        content["parameter_files"] = content["parameter_file"]
        model = _only(content["sbml_files"], "models", source)
    else:
        entry = _only(list(content["model_files"].values()), "models", source)
        if entry["language"].lower() != "sbml":
            cause = f'the model language "{entry["language"]}" is not supported'
            raise InputError(source, cause, "Export the model as SBML.")
        model = entry["location"]
    files = {kind: _paths(content.get(f"{kind}_files", []), source) for kind in _KINDS}
    return Index(source, version, _paths(model, source)[0], files, tuple(warnings))


def _validated(text: str, source: str) -> tuple[dict[str, Any], int]:
    if (library := find_spec("petab")) is None or library.origin is None:
        remedy = "In lepisme's folder, run: pip install '.[petab]'"
        raise InputError(source, "reading PEtab needs the library petab", remedy)
    import yaml
    from jsonschema import ValidationError, validate

    try:
        # A few aliases can stand for a structure of any size.
        if any(isinstance(token, yaml.AliasToken) for token in yaml.scan(text, yaml.SafeLoader)):
            raise InputError(source, "YAML aliases are not supported", "Write the values out.")
        content = yaml.safe_load(text)
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{source}, line {mark.line + 1}" if mark else source
        cause = f"this is not YAML ({getattr(error, 'problem', None) or 'it cannot be read'})"
        raise InputError(place, cause, "Correct the file.") from None
    if not isinstance(content, dict) or "format_version" not in content:
        cause = "this is not a PEtab problem, since it has no format_version"
        raise InputError(source, cause, "Name the YAML file that lists the model and the tables.")
    if not (found := re.fullmatch(r"([12])(\.0){0,2}", str(content["format_version"]))):
        cause = f'PEtab version "{content["format_version"]}" is not supported'
        raise InputError(source, cause, "Use version 1 or 2.0.0.")
    content = {key: value for key, value in content.items() if value is not None}
    schema = Path(library.origin).parent / "schemas" / f"petab_schema.v{found[1]}.0.0.yaml"
    try:
        validate(content | {"format_version": f"{found[1]}.0.0"}, yaml.safe_load(schema.read_bytes()))
    except ValidationError as error:
        place = ", ".join([source, *map(str, error.path)])
        raise InputError(place, error.message[:200], f"Follow version {found[1]} of PEtab.") from None
    except TypeError:
        raise InputError(source, "a key is not text", "Correct the file.") from None
    return content, int(found[1])


def _only(entries: Sequence[Any], what: str, source: str) -> Any:
    if len(entries) != 1:
        cause = f"there are {len(entries)} {what}, and only one is supported"
        raise InputError(source, cause, "Give each its own YAML file.")
    return entries[0]


def _paths(names: str | Iterable[object], source: str) -> list[str]:
    paths = []
    for name in [names] if isinstance(names, str) else map(str, names):
        if _URL.match(name):
            raise InputError(source, f'"{name}" is not a local file', "Download it, and name the copy.")
        paths.append(os.fspath(Path(source).parent / name))
    return paths


def _rows(source: str, required: Sequence[str]) -> list[Row]:
    reader = csv.reader(io.StringIO(decode(read_bytes(source), source)), delimiter="\t", strict=True)
    try:
        lines = [(reader.line_num, cells) for raw in reader if any(cells := [c.strip() for c in raw])]
    except csv.Error as error:
        raise InputError(f"{source}, line {reader.line_num}", str(error), "Check the quotes.") from None
    header = lines[0][1] if lines else []
    if missing := [column for column in required if column not in header]:
        remedy = f"Separate the columns by tabs, and name in the first line: {listing(required)}."
        raise InputError(source, f'there is no column "{missing[0]}"', remedy)
    if twice := [column for column in header if column and header.count(column) > 1]:
        raise InputError(source, f'there are two columns "{twice[0]}"', "Keep one.")
    rows = []
    for line, cells in lines[1:]:
        named = dict(zip(header, cells, strict=False))
        if any(cells[len(header) :]) or named.pop("", ""):
            raise InputError(f"{source}, line {line}", "a cell is under no column's name", "Check the tabs.")
        rows.append(Row(source, line, named))
    return rows
