"""Delimited text, workbooks and columns in memory, each to a Table."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lepisme.errors import InputError, listing
from lepisme.formats.cells import build_table, is_number
from lepisme.formats.text import LARGEST_FILE
from lepisme.problem.table import Table, time_columns

MOST_TITLE_ROWS = 30

_DELIMITERS = ("\t", ";", ",", "|", " ")
_DECLARATION = re.compile(r'"?sep=(.)"?\n')  # Excel's first line


def parse_table(text: str, source: str) -> Table:
    r"""Read delimited text. The delimiter is the one that sets the time's name apart in the header.

    >>> parse_table("time;y\n0;1,5\n2;NA", "example").columns["y"]
    array([1.5, nan])
    """
    if declared := _DECLARATION.match(text):
        text = text[declared.end() - 1 :]
    delimiter = declared[1] if declared else find_delimiter(text) or ","
    lines = (
        line
        if not line.startswith("#") or _is_header(_split(line, delimiter)) or line.startswith("#N/A")
        else ""
        for line in io.StringIO(text)
    )
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)
    rows, numbers, last = [], [], 0
    try:
        for row in reader:
            if reader.line_num > last + 1 and any(
                cell.count("\n") > 1 or cell.endswith("\n") for cell in row
            ):
                raise csv.Error("a quotation mark is not closed")
            if "".join(row).strip():
                rows.append(row)
                numbers.append(last + 1)
            last = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{source}, line {last + 1}", f"the row cannot be read ({error})", "Check its quotation marks."
        ) from None
    return _from_rows(source, rows, numbers, "line", delimiter)


def find_delimiter(text: str) -> str | None:
    """The delimiter of the first line that looks like a header, if there is one."""
    lines = [line for line in text[: 2**20].split("\n", 1000)[:1000] if line.strip()][: MOST_TITLE_ROWS + 1]
    for delimiters in (_DELIMITERS[:-1], _DELIMITERS[-1:]):
        for line in lines:
            for delimiter in delimiters:
                if _is_header(_split(line, delimiter)):
                    return delimiter
    return None


def _split(line: str, delimiter: str) -> list[str]:
    return [cell.strip().strip('"') for cell in line.split(delimiter)]


def _names(row: Sequence[object]) -> list[str]:
    """The cells of a header. NumPy writes a "#" before it."""
    names = ["" if cell is None else str(cell).strip() for cell in row]
    return [names[0].lstrip("# "), *names[1:]] if names else []


def _is_header(row: Sequence[object]) -> bool:
    names = [name for name in _names(row) if name]
    return len(names) > 1 and bool(time_columns(names))


def _from_rows(
    source: str, rows: Sequence[Sequence[object]], numbers: Sequence[int], word: str, delimiter: str = ""
) -> Table:
    """Find the header among rows that are not empty, and cut what follows into columns."""
    if not rows:
        raise InputError(source, "the table is empty", "Check that it was saved.")
    headers = [index for index, row in enumerate(rows[: MOST_TITLE_ROWS + 1]) if _is_header(row)]
    top = next(
        (h for h in headers if h + 1 < len(rows) and _has_number(rows[h + 1])), headers[0] if headers else 0
    )
    if any(_has_number(row) and all(is_number(n) for n in _names(row) if n) for row in rows[:top]):
        raise InputError(
            f"{source}, {word} {numbers[top]}", "there are numbers above this header", "Put the names first."
        )
    names, body = _names(rows[top]), list(rows[top + 1 :])
    if delimiter == " " and not names[0]:
        del names[0]
    width, named = len(names), max((i for i, name in enumerate(names, 1) if name), default=0)
    for index, row in enumerate(body):
        if len(row) == width:
            continue
        # Cells left off the end are missing, unless blanks are the delimiter: then any could be the one.
        if (
            any(_names(row[width:]))
            or (delimiter == " " and len(row) < named)
            or (len(row) == 1 < named
            and delimiter)
        ):
            if not headers:
                break
            remedy = "Give each row a cell for each name, with NA for a missing one."
            if delimiter == "," and len(row) > width:
                remedy = "Write decimals with a point, and give each column a name."
            cause = f"the header has {width} cells, and this row has {len(row)}"
            raise InputError(f"{source}, {word} {numbers[top + 1 + index]}", cause, remedy)
        body[index] = [*row[:width], *[""] * (width - len(row))]
    columns = (
        [[row[column] for row in body] for column in range(width)] if headers or width == 1 else [[]] * width
    )
    table = build_table(source, names, columns, numbers[top + 1 :], word)
    if top:
        table = replace(
            table, warnings=(f"{source}: what stands above {word} {numbers[top]} is taken as a title.",)
        )
    return table


def _has_number(row: Sequence[object]) -> bool:
    return any(map(is_number, _names(row)))


def parse_workbook(content: bytes, source: str) -> list[Table]:
    """Read each sheet of an xlsx file that has a time column."""
    sheets = _sheets(content, source)
    tables, skipped = [], []
    for title, numbered in sheets.items():
        rows = list(numbered.values())
        if len(sheets) == 1 or any(map(_is_header, rows[: MOST_TITLE_ROWS + 1])):
            place = source if len(sheets) == 1 else f'{source}, sheet "{title}"'
            tables.append(_from_rows(place, rows, list(numbered), "row"))
        else:
            skipped.append(f'"{title}"')
    if not tables:
        raise InputError(source, "no sheet has a time column", 'Name the column of times "time".')
    if skipped:
        note = f"{source}: sheets without a time column are left out: {listing(skipped)}."
        tables[0] = replace(tables[0], warnings=(*tables[0].warnings, note))
    return tables


def _sheets(content: bytes, source: str) -> dict[str, dict[int, Sequence[object]]]:
    """The rows that hold something, by sheet and by number."""
    import warnings
    import zipfile
    from contextlib import closing

    import openpyxl

    sheets: dict[str, dict[int, Sequence[object]]] = {}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > LARGEST_FILE:
                raise InputError(
                    source, f"the workbook unpacks to over {LARGEST_FILE >> 20} MiB", "Save it as CSV."
                )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            # A formula whose result was never stored looks empty among the values, so it is read from a second pass.
            books = [
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only)
                for only in (True, False)
            ]
            with closing(books[0]), closing(books[1]):
                for values, formulas in zip(books[0].worksheets, books[1].worksheets, strict=True):
                    if rows := _sheet_rows(values, formulas):
                        sheets[values.title] = rows
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(
            source, "this is not a readable xlsx workbook", "Save it as xlsx or as CSV."
        ) from error
    return sheets


def _sheet_rows(values: Any, formulas: Any) -> dict[int, Sequence[object]]:
    rows: dict[int, Sequence[object]] = {}
    values.reset_dimensions()  # some programs state them wrongly
    formulas.reset_dimensions()
    for number, (stored, written) in enumerate(zip(values.iter_rows(), formulas.values, strict=True), 1):
        row = [
            cell.value if cell.value is not None else "" if cell.data_type == "str" else formula or ""
            for cell, formula in zip(stored, written, strict=True)
        ]
        if any(_names(row)):
            rows[number] = row
    return rows


def from_columns(columns: Iterable[tuple[object, Any]], source: str) -> Table:
    """Read named arrays, as a mapping or a DataFrame gives them. A lone value holds for every row."""
    names, arrays = [], []
    for name, column in columns:
        names.append(str(name))
        arrays.append(_array(column))
    length = max((len(array) for array in arrays if array.ndim), default=1)
    for name, array in zip(names, arrays, strict=True):
        if array.shape not in ((), (length,)):
            cause = f"the column has shape {array.shape}, where ({length},) is expected"
            raise InputError(
                f'{source}, column "{name}"', cause, "Give flat columns of one length, with NaN for a gap."
            )
    cells = [array if array.ndim else np.broadcast_to(array, length) for array in arrays]
    return build_table(source, names, cells, range(length), "index")


def _array(column: Any) -> np.ndarray[Any, Any]:
    if np.ma.isMaskedArray(column):
        column = column.tolist()
    try:
        array = np.asarray(column)
    except ValueError:  # ragged
        return np.fromiter(column, dtype=object)
    if array.dtype.kind in "mM":  # these would pass for counts of nanoseconds
        return array.astype(str)
    return np.asarray(column, dtype=object) if array.dtype.kind == "U" else array
