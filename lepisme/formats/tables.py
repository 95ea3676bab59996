"""Delimited text, workbooks and columns in memory, each to a Table."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lepisme.errors import InputError, listing
from lepisme.formats.cells import build_table, check_time_column, is_number
from lepisme.formats.text import LARGEST_FILE
from lepisme.problem.table import Table, time_columns

MOST_TITLE_ROWS = 30

_DELIMITERS = ("\t", ";", ",", "|", " ")
_DECLARATION = re.compile(r'"?sep=(.)"?\n')  # Excel's first line
_CELL_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|##+\s*[,;\t])")  # what a spreadsheet writes for a failed cell
# Where semicolons are the custom, 1.250 may be over a thousand; 0.250 and 1.25 are not.
_POINTED = re.compile(r"[0-9]+\.[0-9]+")
_SURE_POINT = re.compile(r"\.(?![0-9]{3}(?![0-9eE]))[0-9]|(?<![0-9])0?\.[0-9]|[0-9]{4}\.")


def parse_table(text: str, source: str) -> Table:
    r"""Read delimited text. The delimiter is the one that sets the time's name apart in the header.

    >>> parse_table("time;y\n0;1,5\n2;NA", "example").columns["y"]
    array([1.5, nan])
    """
    if declared := _DECLARATION.match(text):
        text = text[declared.end() - 1 :]
    delimiter = declared[1] if declared else find_delimiter(text) or ","
    lines = _without_comments(text, delimiter, source)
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
    table = _from_rows(source, rows, numbers, "line", delimiter)
    if delimiter == ";" and (found := _POINTED.search(text)) and not _SURE_POINT.search(text):
        return _warned(table, f'{source}: the point in "{found[0]}" is read as a decimal point.')
    return table


def _warned(table: Table, warning: str) -> Table:
    return replace(table, warnings=(*table.warnings, warning))


def _without_comments(text: str, delimiter: str, source: str) -> Iterator[str]:
    """The lines, with comments emptied so that the others keep their numbers."""
    header: list[str] = []
    for number, line in enumerate(io.StringIO(text), 1):
        if delimiter == " ":
            line = " ".join(line.split()) + "\n"
        if not header and _is_header(cells := _split(line, delimiter)):
            header = [] if line.startswith("#") else cells
        elif line.startswith("#") and not _CELL_ERROR.match(line):
            if header and header[0].lower() == "experiment" and len(_split(line, delimiter)) == len(header):
                cause = 'this could be a comment, or an experiment whose name starts with "#"'
                raise InputError(f"{source}, line {number}", cause, 'Remove the line, or the "#".')
            line = ""
        yield line


def find_delimiter(text: str) -> str | None:
    """The delimiter of the line that looks most like a header, if there is one."""
    lines = [line for line in text[: 2**20].split("\n", 1000)[:1000] if line.strip()]
    plain = [line for line in lines if not line.startswith("#")][: MOST_TITLE_ROWS + 1]
    for delimiters in (_DELIMITERS[:-1], _DELIMITERS[-1:]):
        for line in [*plain, *(line for line in lines if line.startswith("#"))]:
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
    followed = [index for index in headers if any(map(_has_number, rows[index + 1 : index + 2]))]
    top = (followed or headers or [0])[0]
    names, place = _names(rows[top]), f"{source}, {word} {numbers[top]}"
    if delimiter == " " and not names[0]:
        del names[0]
    check_time_column(names, place)
    if any(all(is_number(cell) for cell in _names(row) if cell) for row in rows[:top]):
        raise InputError(place, "there are numbers above this header", "Put the names first.")
    warnings = [f"{source}: what stands above {word} {numbers[top]} is taken as a title."] if top else []
    body, numbers, width = list(rows[top + 1 :]), numbers[top + 1 :], len(names)
    named = max(index for index, name in enumerate(names, 1) if name)
    short = []
    for index, row in enumerate(body):
        if len(row) == width:
            continue
        # Cells left off the end are missing, unless blanks are the delimiter: then any could be the one.
        if any(_names(row[width:])) or (delimiter == " " and len(row) < named):
            remedy = "Give each row one cell for each name, with NA for a missing one."
            if delimiter == "," and len(row) > width:
                remedy = "Write decimals with a point, and give each column a name."
            cause = f"the header has {width} cells, and this row has {len(row)}"
            raise InputError(f"{source}, {word} {numbers[index]}", cause, remedy)
        if delimiter and len(row) < named:
            short.append(str(numbers[index]))
        body[index] = [*row[:width], *[""] * (width - len(row))]
    if short:
        warnings.append(f"{source}, line {listing(short, 5)}: too few cells; the last are taken as missing.")
    columns = [[row[column] for row in body] for column in range(width)]
    return replace(build_table(source, names, columns, numbers, word), warnings=tuple(warnings))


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
        tables[0] = _warned(tables[0], note)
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
            # A formula whose result was never stored looks empty among the values: a second pass finds it.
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
    check_time_column([name.strip() for name in names], source)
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
