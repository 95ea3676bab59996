"""Cells to numbers: decimal marks, thousands, limits of detection, ±, and units beside the number."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real

import numpy as np

from lepisme.arrays import Array
from lepisme.errors import InputError, listing
from lepisme.formats.tables.cells import GROUPED, NUMBER, cell_text, not_a_number
from lepisme.formats.tables.grid import Cells, Column, Notation, PackedCells
from lepisme.problem.names import readable, split_unit
from lepisme.problem.tables.units import is_unit, same_unit
from lepisme.problem.tables.vocabulary import is_time, unit_of_time

_NOT_PLAIN = re.compile(r"[^-+.0-9eE \0]")
DOUBTFUL = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_DIGITS = r"[-+]?(?:[0-9]++(?:[.,'’][0-9]*+|\s[0-9]{3}(?![0-9]))*+|[.,][0-9]++)(?:[eE][-+]?[0-9]++)?"
_BELOW = r"n\.?d\.?|n\.?q\.?|b[lq][lqd]|bl?loq|bdl|l?lo[dq]|not detect(?:ed|able)|undetect(?:ed|able)|under"
_ABOVE = r"aloq|a[lq][lq]|uloq|ov(?:e?r)?(?:flo?w)?|#?sat(?:urated)?|tntc"
_MARK = rf"(?P<below>(?:[<≤]=?|below)\s*+(?:{_BELOW}|m?dl|limit)?|{_BELOW})"
_MARK += rf"|(?P<above>(?:[>≥]=?|above)\s*+(?:{_ABOVE}|loq|limit)?|{_ABOVE})"
CELL = re.compile(
    rf"(?:(?:{_MARK})[\s(:=<>]*+)?(?P<value>{_DIGITS})?"
    rf"(?:\s*+(?P<open>\()?(?:±|\+/?-)\s*+(?P<spread>{_DIGITS})(?(open)\)))?(?P<rest>.*)",
    re.IGNORECASE | re.DOTALL,
)
_POWER = re.compile(r"[x×*·] ?10(\^[-+]?[0-9]{1,3}|⁻?[⁰¹²³⁴-⁹]{1,3})")
_RAISED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_PERCENTAGES = re.compile(r"%|percent|\b(cv|rsd)\b", re.IGNORECASE)


@dataclass
class Numbers:
    """A column of numbers, with NaN for a missing one, and what else its cells said."""

    values: Array
    ranges: Array | None = None  # see `Table.ranges`
    spreads: Array | None = None  # what follows ±
    unit: str = ""
    warnings: list[str] = field(default_factory=list)


def read_numbers(column: Column, notation: Notation, locate: Callable[[int], str]) -> Numbers:
    """The numbers of a column. Raises the error of its first cell that is none."""
    if (values := _plain_numbers(column.cells, notation.mark or ".")) is not None:
        numbers = Numbers(values)
    else:
        numbers = _Reader(column, notation, locate).read()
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

    def __init__(self, column: Column, notation: Notation, locate: Callable[[int], str]) -> None:
        self._column, self._notation, self._locate = column, notation, locate
        self._ranges: dict[int, tuple[float, float]] = {}
        self._spreads: dict[int, float] = {}
        self._starred: list[tuple[int, str]] = []
        self._unit = ""
        self._bare: int | None = None  # the first row whose number has no unit beside it, and is not 0
        self._thousands = ""  # the warning about the first cell that could have had decimals

    def read(self) -> Numbers:
        values = np.fromiter((self._cell(cell, row) for row, cell in enumerate(self._column.cells)), float)
        if self._unit:
            self._check_unit()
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
                return self._plain(float(cell), row)
            except OverflowError:
                return math.inf
        if not (text := cell_text(cell)):
            return math.nan
        if isinstance(cell, str) and self._notation.mark != "," and NUMBER.fullmatch(text):
            return self._plain(float(text), row)
        masked = text[0] == text[-1] == "*"  # BioTek writes a star on both sides
        if not isinstance(cell, str) or not (parts := CELL.fullmatch(text[masked:])):
            raise not_a_number(cell, self._locate(row))
        censored, rest = parts["below"] or parts["above"], parts["rest"].strip()
        rest = rest.removesuffix(")") if censored else rest
        if not parts["value"] and (rest or parts["spread"] or not censored):
            raise not_a_number(cell, self._locate(row))
        value = self._number(parts["value"], cell, row) if parts["value"] else math.nan
        if rest and math.isfinite(value) and not parts["spread"] and (power := _POWER.fullmatch(rest)):
            value, rest = float(f"{Decimal(repr(value)):f}e{power[1].lstrip('^').translate(_RAISED)}"), ""
        if rest == "*":
            self._starred.append((row, text))
            return math.nan
        if rest:
            self._note_unit(rest, cell, row)
        elif not censored:
            self._plain(value, row)
        if censored:
            self._ranges[row] = (-math.inf, value) if parts["below"] else (value, math.inf)
        if parts["spread"]:
            if rest == "%":  # of the value, or the unit of both
                raise not_a_number(cell, self._locate(row))
            self._spreads[row] = self._number(parts["spread"], cell, row)
        return value

    def _plain(self, value: float, row: int) -> float:
        if self._bare is None and abs(value) > 0:
            self._bare = row
        return value

    def _check_unit(self) -> None:
        """Refuse a unit in the cells that is not the heading's, or that only some of them have."""
        heading, unit = self._column.heading, readable(self._unit)
        stated = heading.unit or (unit_of_time(heading.text) if is_time(heading.text) else "")
        stated = stated or split_unit(heading.text)[1]
        if is_unit(stated) and not same_unit(stated, unit):
            row = next(row for row, cell in enumerate(self._column.cells) if self._unit in cell_text(cell))
            cause = f'the unit is "{unit}" here, and "{readable(stated)}" in the heading'
            raise InputError(self._locate(row), cause, "Keep to one unit.")
        if self._bare is not None and not is_unit(stated) and unit != "%":
            cause = f'this number has no unit, while others are in "{unit}"'
            raise InputError(self._locate(self._bare), cause, "Give the unit in the heading alone.")

    def _number(self, text: str, cell: str, row: int) -> float:
        mark = self._notation.mark or "."
        other = "," if mark == "." else "."
        if other not in text and NUMBER.fullmatch(plain := text.replace(",", ".")):
            return float(plain)
        if not (grouped := GROUPED.fullmatch(text)) or grouped[1] == mark or grouped[2] == other:
            raise not_a_number(cell, self._locate(row))
        whole = text.replace(grouped[1], "").replace(",", ".")
        if DOUBTFUL.fullmatch(text):
            if self._column.number not in self._notation.thousands:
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
