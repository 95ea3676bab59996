"""Models and data from files and from objects in memory, each passed to the reader of its format."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from lepisme.errors import InputError
from lepisme.formats.encodings import decode, recode_names
from lepisme.formats.files import FilePath, located, read_bytes, split_sheet
from lepisme.formats.lep.reader import parse_lep
from lepisme.formats.petab import is_petab
from lepisme.formats.tables.columns import Builder, build_table, from_columns
from lepisme.formats.tables.delimited import find_delimiter, parse_table
from lepisme.problem.checks import check_expansion
from lepisme.problem.data import Data, Table
from lepisme.problem.model import Model


class Frame(Protocol):
    """A pandas DataFrame, without importing pandas."""

    def reset_index(self) -> Any: ...


ModelSource: TypeAlias = FilePath | Model
DataSource: TypeAlias = FilePath | Data | Frame | Mapping[str, Any] | Sequence["DataSource"]

_SBML_SUFFIXES = (".xml", ".sbml")
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_XML = re.compile(rb"[\xef\xbb\xbf\xfe\xff\x00\s]*<")
_RATE_OR_FLOW = re.compile(r"^(\s*\w+\s*'\s*=|[\w +]*->[\w +]*:)", re.MULTILINE)
_ORDER = "Give the model first, then the data."


def load_model(source: ModelSource) -> Model:
    """Read a model, to pass to several functions without reading its file again.

    Args:
        source: The path of model text (`.lep`), of SBML, or of a PEtab problem, whose model is taken. The
            content decides where the suffix does not. A model that is already loaded is returned as it is.

    Returns:
        A model that every function takes in place of a path. Its attributes are not public.

    Raises:
        InputError: The file cannot be read, or is not a sound model.

    Example:
        >>> import lepisme, pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "growth.lep")
        ...     _ = path.write_text("x' = k")
        ...     model = lepisme.load_model(path)
        >>> lepisme.simulate(model, [0, 2], known={"k": 3, "x(0)": 1}).values["x"].round(6).tolist()
        [1.0, 7.0]
    """
    if isinstance(source, Model):
        return source
    if is_petab(source):
        from lepisme.formats.petab.reader import read_model

        return read_model(source)
    if not isinstance(source, str | os.PathLike):
        cause = f"a {type(source).__name__} is not a model"
        raise InputError("model", cause, f"Name a .lep or SBML file. {_ORDER}")
    content = read_bytes(source)
    model = parse_model(content, os.fspath(source))
    check_expansion(model)
    return replace(model, content=content)


def is_sbml(content: bytes, name: str) -> bool:
    """Whether a model's file is to be read as SBML."""
    return Path(name).suffix.lower() in _SBML_SUFFIXES or bool(_XML.match(content))


def parse_model(content: bytes, name: str) -> Model:
    """The model in the content of a file."""
    suffix = Path(name).suffix.lower()
    if is_sbml(content, name):
        from lepisme.formats.sbml.reader import parse_sbml

        return parse_sbml(content, name)
    if suffix == ".xlsx":
        raise InputError(name, "this is a workbook, not a model", _ORDER)
    text, warnings = recode_names(decode(content, name), name)
    try:
        model = parse_lep(text, name)
        return replace(model, warnings=(*warnings, *model.warnings)) if warnings else model
    except InputError:
        if suffix in (".csv", ".tsv") or ("=" not in text and "->" not in text and find_delimiter(text)):
            raise InputError(name, "this is a table, not a model", _ORDER) from None
        raise


def load_data(*sources: DataSource) -> Data:
    """Read measurements, to pass to several functions without reading them again.

    Args:
        sources: Paths of CSV, TSV or xlsx files, DataFrames, mappings of arrays, or lists of those. Each has
            a column of times. A path such as `book.xlsx#day 1` names one sheet.

    Returns:
        Data that every function but `fit_each` takes in place of its tables. Its attributes are not public.

    Raises:
        InputError: A source cannot be read, or is not a sound table.

    Example:
        >>> import lepisme
        >>> print(lepisme.load_data({"time": [0, 1], "y": [5.0, 3.2]}))
        data: 2 rows of time, y
    """
    return read_data(sources, build_table)


def read_data(sources: Sequence[DataSource], build: Builder) -> Data:
    """Find the cells of each table, and leave it to `build` to read them."""
    every = list(flattened(sources))
    tables: list[Table] = []
    for number, source in enumerate(every, 1):
        tables += _tables(source, f"data {number}" if every[1:] else "data", build)
    return Data(tuple(tables), data_files(every))


def data_files(sources: object) -> tuple[str, ...]:
    """The files behind some sources of data."""
    found: list[str] = []
    for source in flattened(sources):
        if isinstance(source, Data):
            found += source.files
        elif isinstance(source, str | os.PathLike):
            found += located([split_sheet(os.fspath(source))[0]])
    return tuple(found)


def protected_files(model: ModelSource, data: object) -> tuple[str, ...]:
    """What a job's outputs may not replace: its tables, and every file of a PEtab problem."""
    if isinstance(model, Model):
        return *model.files, *data_files(data)
    if not is_petab(model):
        return data_files(data)
    from lepisme.formats.petab.files import read_index

    return *located(read_index(model).paths), *data_files(data)


def flattened(source: object) -> Iterator[Any]:
    """The sources of data in nested lists and tuples."""
    if isinstance(source, list | tuple):
        for part in source:
            yield from flattened(part)
    else:
        yield source


def _tables(source: Any, name: str, build: Builder) -> Sequence[Table]:
    if isinstance(source, Data):
        return source.tables
    if isinstance(source, str | os.PathLike):
        return _read_tables(source, build)
    if isinstance(source, Mapping):
        return [from_columns(source.items(), name, build)]
    if hasattr(source, "reset_index"):
        names = [name for name in source.index.names if name and name not in getattr(source, "columns", ())]
        levels = [(name, source.index.get_level_values(name)) for name in names]
        columns = source.items() if hasattr(source, "columns") else [(source.name, source)]
        return [from_columns([*levels, *columns], name, build)]
    remedy = "Give a file's name, a DataFrame or a mapping of arrays."
    cause = f"a {type(source).__name__} is not a table"
    raise InputError(name, cause, _ORDER if isinstance(source, Model) else remedy)


def _read_tables(path: FilePath, build: Builder) -> list[Table]:
    name, sheet = split_sheet(os.fspath(path))
    content = read_bytes(name)
    if content.startswith(_ZIP) or sheet:
        from lepisme.formats.tables.xlsx import parse_workbook

        return parse_workbook(content, name, sheet[1:] or None, build)
    if content.startswith(_OLD_OFFICE):
        raise InputError(name, "this is an old or an encrypted workbook", "Save it as plain xlsx or as CSV.")
    if _XML.match(content):
        raise InputError(name, "this is XML, such as a model, and not a table", _ORDER)
    text = decode(content, name)
    try:
        return [parse_table(text, name, build)]
    except InputError:
        if Path(path).suffix.lower() == ".lep" or _RATE_OR_FLOW.search(text[:4000]):
            raise InputError(name, "this is a model, not a table", _ORDER) from None
        raise
