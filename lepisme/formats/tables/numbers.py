"""Cells to numbers: decimal marks, thousands, limits of detection, ±, and units beside the number."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real

import numpy as np

from lepisme.arrays import Array
from lepisme.errors import InputError, listing
from lepisme.formats.tables.cells import NUMBER, cell_text, not_a_number
from lepisme.formats.tables.grid import Cells, Column, Grid, PackedCells
from lepisme.problem.names import readable
from lepisme.problem.tables.units import is_unit, same_unit
from lepisme.problem.tables.vocabulary import is_notes

_NOT_PLAIN = re.compile(r"[^-+.0-9eE \0]")
_DOUBTFUL = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([\s'’.,])[0-9]{3}(?:\1[0-9]{3})*+(?:(?!\1)([.,])[0-9]*+)?")
_TWO_POINTS = re.compile(r"\.[0-9]{3}\.[0-9]")
_DIGITS = r"[-+]?(?:[0-9]++(?:[.,'’][0-9]*+|\s[0-9]{3}(?![0-9]))*+|[.,][0-9]++)(?:[eE][-+]?[0-9]++)?"
_BELOW = r"n\.?d\.?|n\.?q\.?|b[lq][lqd]|bl?loq|bdl|l?lo[dq]|not detect(?:ed|able)|undetect(?:ed|able)|under"
_ABOVE = r"aloq|a[lq][lq]|uloq|ov(?:e?r)?(?:flo?w)?|#?sat(?:urated)?|tntc"
_MARK = rf"(?P<below>(?:[<≤]=?|below)\s*+(?:{_BELOW}|m?dl|limit)?|{_BELOW})"
_MARK += rf"|(?P<above>(?:[>≥]=?|above)\s*+(?:{_ABOVE}|loq|limit)?|{_ABOVE})"
_CELL = re.compile(
    rf"(?:(?:{_MARK})[\s(:=<>]*+)?(?P<value>{_DIGITS})?"
    rf"(?:\s*+(?:±|\+/?-)\s*+(?P<spread>{_DIGITS}))?(?P<rest>.*)",
    re.IGNORECASE | re.DOTALL,
)
_PERCENTAGES = re.compile(r"%|percent|\b(cv|rsd)\b", re.IGNORECASE)


@dataclass(frozen=True)
class DecimalMark:
    """What a table's numbers show of its decimal mark."""

    mark: str = ""  # empty if nothing shows it; a point is then taken as one
    thousands: frozenset[int] = frozenset()  # the columns in which the other mark, as in 1,234, is for those


@dataclass
class Numbers:
    """A column of numbers, with NaN for a missing one, and what else its cells said."""

    values: Array
    ranges: Array | None = None  # see `Table.ranges`
    spreads: Array | None = None  # what follows ±
    unit: str = ""
    warnings: list[str] = field(default_factory=list)


def find_decimal_mark(grid: Grid) -> DecimalMark:
    """Find the decimal mark from a number in which it cannot be a mark of thousands."""
    columns = [column for column in grid.columns if not is_notes(column.name)]
    if not any("," in text or _TWO_POINTS.search(text) for c in columns for text in _joined(c.cells)):
        return DecimalMark()
    sure: dict[str, tuple[Column, int, str]] = {}
    shown, doubtful = set(), []
    for column in columns:
        own, in_doubt = _evidence(column.cells)
        sure = {mark: (column, *cell) for mark, cell in own.items()} | sure
        shown |= {column.number} if own else set()
        doubtful += [column] if in_doubt else []
    if len(sure) == 2:
        column, row, text = sure[","]
        cause = f'"{text[:40]}" and "{sure["."][2][:40]}" are in one table'
        raise InputError(grid.place(column, row), cause, "Use one decimal mark, or --ignore the column.")
    mark = next(iter(sure), "")
    thousands = set()
    for column in doubtful:
        # A column that has 950 beside 1,234 holds counts. One that has 1950 does not mark its thousands.
        lengths = {len(text) for cell in column.cells if (text := cell_text(cell)).isdecimal()}
        if max(lengths, default=0) <= 3 and (mark == "." or column.number in shown or 3 in lengths):
            thousands.add(column.number)
    return DecimalMark(mark, frozenset(thousands))


def _joined(cells: Cells) -> Iterator[str]:
    if isinstance(cells, PackedCells):
        yield from cells.joined
    elif not (isinstance(cells, np.ndarray) and cells.dtype.kind in "fiub"):
        yield "\0".join(cell for cell in cells if isinstance(cell, str))


def _evidence(cells: Cells) -> tuple[dict[str, tuple[int, str]], bool]:
    """For each decimal mark, the first cell that shows it; and whether any cell leaves it in doubt."""
    sure: dict[str, tuple[int, str]] = {}
    doubt = False
    for row, cell in enumerate(cells):
        if not isinstance(cell, str) or not ("," in cell or "." in cell):
            continue
        if len(sure) == 1 and ("." if "," in sure else ",") not in cell:
            continue
        parts = _CELL.fullmatch(cell_text(cell))
        if not parts or ((rest := parts["rest"].strip(" *)")) and not is_unit(rest)):
            continue
        for text in filter(None, (parts["value"], parts["spread"])):
            if _DOUBTFUL.fullmatch(text):
                doubt = True
            elif grouped := _GROUPED.fullmatch(text):
                if mark := grouped[2] or {",": ".", ".": ","}.get(grouped[1]):
                    sure.setdefault(mark, (row, text))
            elif NUMBER.fullmatch(text.replace(",", ".")) and (found := re.search("[.,]", text)):
                sure.setdefault(found[0], (row, text))
    return sure, doubt


def read_numbers(column: Column, decimal: DecimalMark, locate: Callable[[int], str]) -> Numbers:
    """The numbers of a column. Raises the error of its first cell that is none."""
    if (values := _plain_numbers(column.cells, decimal.mark or ".")) is not None:
        numbers = Numbers(values)
    else:
        numbers = _Reader(column, decimal, locate).read()
    for array in (numbers.values, numbers.spreads):
        if array is not None and np.isinf(array).any():
            place = locate(int(np.isinf(array).argmax()))
            raise InputError(place, "the number is infinite or too large", "Correct it, or empty the cell.")
    return numbers


def _plain_numbers(cells: Cells, mark: str) -> Array | None:
    """A whole column at once, if it holds nothing that needs a closer look."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiub":
        return cells.astype(np.float64)
    parts, missing = [], ("", "NA", ".")
    try:
        for block in cells.blocks() if isinstance(cells, PackedCells) else [cells]:
            if mark == ",":
                block = [
                    cell if cell == "." else str.replace(cell, ".", "_").replace(",", ".") for cell in block
                ]
            if _NOT_PLAIN.search("".join(block).replace("NA", "")):
                return None
            parts.append(np.array([math.nan if cell in missing else float(cell) for cell in block]))
    except (TypeError, ValueError):
        return None
    return np.concatenate(parts)


class _Reader:
    """Reads a column cell by cell, and gathers what the cells say beside their numbers."""

    def __init__(self, column: Column, decimal: DecimalMark, locate: Callable[[int], str]) -> None:
        self._column, self._decimal, self._locate = column, decimal, locate
        self._ranges: dict[int, tuple[float, float]] = {}
        self._spreads: dict[int, float] = {}
        self._starred: list[tuple[int, str]] = []
        self._unit = ""
        self._thousands = ""  # the warning about the first cell that could have had decimals

    def read(self) -> Numbers:
        values = np.fromiter((self._cell(cell, row) for row, cell in enumerate(self._column.cells)), float)
        numbers = Numbers(values, unit=self._unit, warnings=[self._thousands] if self._thousands else [])
        if self._ranges:
            numbers.ranges = _sparse(list(self._ranges), list(self._ranges.values()), (len(values), 2))
        if self._spreads:
            numbers.spreads = _sparse(list(self._spreads), list(self._spreads.values()), values.shape)
        if self._starred:
            cells = listing((f'"{text}"' for _, text in self._starred), 3)
            warning = f"a star marks an excluded value, as in Prism. Left out: {cells}."
            numbers.warnings.append(f"{self._locate(self._starred[0][0])}: {warning}")
        return numbers

    def _cell(self, cell: object, row: int) -> float:
        if not isinstance(cell, str) and isinstance(cell, Real | Decimal):
            try:
                return float(cell)
            except OverflowError:
                return math.inf
        if not (text := cell_text(cell)):
            return math.nan
        if not isinstance(cell, str) or not (parts := _CELL.fullmatch(text)):
            raise not_a_number(cell, self._locate(row))
        censored, rest = parts["below"] or parts["above"], parts["rest"].strip()
        rest = rest.removesuffix(")") if censored else rest
        if not parts["value"] and (rest or parts["spread"] or not censored):
            raise not_a_number(cell, self._locate(row))
        value = self._number(parts["value"], cell, row) if parts["value"] else math.nan
        if rest == "*":
            self._starred.append((row, text))
            return math.nan
        if rest:
            self._note_unit(rest, cell, row)
        if censored:
            self._ranges[row] = (-math.inf, value) if parts["below"] else (value, math.inf)
        if parts["spread"]:
            if rest == "%":  # of the value, or the unit of both
                raise not_a_number(cell, self._locate(row))
            self._spreads[row] = self._number(parts["spread"], cell, row)
        return value

    def _number(self, text: str, cell: str, row: int) -> float:
        mark = self._decimal.mark or "."
        other = "," if mark == "." else "."
        if other not in text and NUMBER.fullmatch(plain := text.replace(",", ".")):
            return float(plain)
        if not (grouped := _GROUPED.fullmatch(text)) or grouped[1] == mark or grouped[2] == other:
            raise not_a_number(cell, self._locate(row))
        whole = text.replace(grouped[1], "").replace(",", ".")
        if _DOUBTFUL.fullmatch(text):
            if self._column.number not in self._decimal.thousands:
                cause = f'"{text}" could be {text.replace(",", ".")} or {whole}'
                remedy = "Write decimals with a point, and no mark between thousands."
                raise InputError(self._locate(row), cause, remedy)
            self._thousands = self._thousands or f'{self._locate(row)}: "{text}" is read as {whole}.'
        return float(whole)

    def _note_unit(self, unit: str, cell: str, row: int) -> None:
        if unit == self._unit:
            return
        heading = self._column.heading
        if not is_unit(unit) or (unit == "%" and not _PERCENTAGES.search(f"{heading.shown} {heading.unit}")):
            raise not_a_number(cell, self._locate(row))
        if self._unit and not same_unit(self._unit, unit):
            cause = f'the unit goes from "{readable(self._unit)}" to "{readable(unit)}"'
            raise InputError(self._locate(row), cause, "Units are not converted: keep to one.")
        self._unit = self._unit or unit


def _sparse(rows: list[int], values: Sequence[object], shape: tuple[int, ...]) -> Array:
    array = np.full(shape, np.nan)
    array[rows] = values
    return array
