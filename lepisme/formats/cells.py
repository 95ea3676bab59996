"""Columns of cells, from any source, to a Table of numbers."""

import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from lepisme.errors import InputError, listing
from lepisme.formats.text import check_decoded
from lepisme.formats.tokens import NUMBER
from lepisme.problem.data import Array
from lepisme.problem.table import Table, time_columns

# "<na>" and "nat" are how pandas prints its own missing values.
_MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "nat", "-", "–", "—", "."])
_SUMMARIES = ("total", "grand total", "sum", "mean", "average")
_NUMBER = re.compile(rf"[-+]?{NUMBER}")
_NOT_PLAIN = re.compile(r"[^-+.0-9eE ]")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+.*|\d+:\d\d.*")

Column = Sequence[Any] | np.ndarray[Any, Any]


def is_number(text: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(text.strip().replace(",", ".").replace("−", "-")))


def check_time_column(names: Sequence[str], place: str) -> None:
    """Refuse a header in which nothing may be the time."""
    if not time_columns(names):
        cause = f"there is no time column among {listing(repr(name[:30]) for name in names) or 'the columns'}"
        raise InputError(place, cause, 'Start with a row of names, and name the column of times "time".')


def build_table(
    source: str,
    names: Sequence[str],
    columns: Sequence[Column],
    rows: Sequence[int],
    row_word: str,
) -> Table:
    """Read each cell of some columns, one of which is the time."""
    table = Table(source, {}, rows, row_word=row_word)
    cells = _named(table, names, columns)
    if not rows:
        raise InputError(source, "the table has names but no rows", "Add the measures under the names.")
    heading = next((name for name in cells if name.lower() == "experiment"), None)
    if heading is not None:
        table = replace(table, labels=_labels(table, heading, cells.pop(heading)))
    plain = {name: _plain_numbers(column) for name, column in cells.items()}
    comma = any(column is None for column in plain.values()) and _has_decimal_commas(table, cells)
    values = {}
    for name, column in plain.items():
        if column is None:
            column = np.array(
                [_number(table, name, row, cell, comma) for row, cell in enumerate(cells[name])]
            )
        values[name] = column
        if np.isinf(column).any():
            place = table.place(name, int(np.isinf(column).argmax()))
            raise InputError(place, "the number is infinite or too large", "Correct it, or empty the cell.")
    return replace(table, columns=values)


def _named(table: Table, names: Sequence[str], columns: Sequence[Column]) -> dict[str, Column]:
    """The columns by name, less those that are empty or that number the rows."""
    cells: dict[str, Column] = {}
    for index, (written, column) in enumerate(zip(names, columns, strict=True), 1):
        place, name = f"{table.source}, column {index}", written.strip()
        check_decoded(name, place)
        if name in cells:
            raise InputError(place, f'two columns are named "{name}"', "Put replicates in rows of their own.")
        if name and not name.startswith("Unnamed: "):
            cells[name] = column
            continue
        texts = [_text(cell) for cell in column]
        counts = not cells and all(map(str.isdecimal, texts)) and len(set(texts)) == len(texts)
        if not counts and (row := next((r for r, text in enumerate(texts) if text), None)) is not None:
            place = f"{table.source}, {table.row_word} {table.rows[row]}, column {index}"
            raise InputError(
                place, f"{texts[row][:40]!r} is in a column with no name", "Name the column, or remove it."
            )
    return cells


def _text(cell: object) -> str:
    """A cell as text, empty if it is missing."""
    text = str(cell).strip()
    return "" if text.lower() in _MISSING else text


def _labels(table: Table, heading: str, column: Column) -> list[str]:
    labels = [cell.strip() if isinstance(cell, str) else _text(cell) for cell in column]
    if "" in labels:
        place = table.place(heading, labels.index(""))
        raise InputError(place, "the experiment is missing", "Name the experiment on every row.")
    if labels[-1].lower().rstrip("s:") in _SUMMARIES and labels.count(labels[-1]) == 1:
        cause = f'the row "{labels[-1]}" looks like a summary, not an experiment'
        raise InputError(table.place(heading, len(labels) - 1), cause, "Remove the row, or rename it.")
    return [label.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace") for label in labels]


def _plain_numbers(column: Column) -> Array | None:
    """A whole column at once, if it holds nothing that needs a closer look."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
        return column.astype(np.float64)
    try:
        text = "".join(column)
        if _NOT_PLAIN.search(text):
            return None
        return np.array([float(cell) if cell else math.nan for cell in column])
    except (TypeError, ValueError):
        return None


def _has_decimal_commas(table: Table, cells: dict[str, Column]) -> bool:
    """Find the table's decimal mark, from a number in which it cannot be a mark of thousands."""
    sure: dict[str, tuple[str, int, str]] = {}
    doubtful: dict[str, tuple[str, int, str]] = {}
    for name, column in cells.items():
        for row, cell in enumerate(column):
            if isinstance(cell, str) and (mark := "," if "," in cell else "." if "." in cell else ""):
                text = cell.strip().replace("−", "-")
                if mark not in sure and is_number(text):
                    (doubtful if _THOUSANDS.fullmatch(text) else sure).setdefault(mark, (name, row, text))
    found = doubtful | sure
    if len(found) == 2:
        mark = "." if "," in sure and "." not in sure else ","
        name, row, text = found[mark]
        cause = f'"{text}" and "{found["," if mark == "." else "."][2]}" are in one table'
        raise InputError(
            table.place(name, row), cause, "Use one decimal mark, and no mark between thousands."
        )
    if "," in found and "," not in sure:
        name, row, text = found[","]
        cause = f'"{text}" could be {text.replace(",", ".")} or {text.replace(",", "")}'
        raise InputError(
            table.place(name, row), cause, "Write decimals with a point, and no mark between thousands."
        )
    return "," in found


def _number(table: Table, name: str, row: int, cell: object, comma: bool) -> float:
    if isinstance(cell, numbers.Real | Decimal):
        try:
            return float(cell)
        except OverflowError:
            return math.inf
    text = _text(cell)
    if not text:
        return math.nan
    plain = (text.replace(",", ".") if comma else text).replace("−", "-")
    if isinstance(cell, str) and _NUMBER.fullmatch(plain):
        return float(plain)
    check_decoded(text, table.place(name, row))
    remedy = "Write a plain number, or empty the cell; remove columns of notes."
    if text[0] in "<>≤≥":
        remedy = "Limits of detection are not handled: give a value, or empty the cell."
    elif _DATE.fullmatch(text) or hasattr(cell, "isoformat"):
        remedy = "Give times as numbers, counted from the start of the experiment."
    raise InputError(table.place(name, row), f'"{text[:40]}" is not a number', remedy)
