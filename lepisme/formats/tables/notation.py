"""What the cells of a file show of its decimal mark, its marks of thousands, and the order in its dates."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from lepisme.errors import InputError
from lepisme.formats.tables.cells import GROUPED, NUMBER, cell_text
from lepisme.formats.tables.clocks import find_day_first
from lepisme.formats.tables.grid import Cells, Column, Grid, Notation, PackedCells, find_columns
from lepisme.formats.tables.numbers import CELL, DOUBTFUL
from lepisme.problem.tables.units import is_unit
from lepisme.problem.tables.vocabulary import is_experiment, is_notes, is_time

_TWO_POINTS = re.compile(r"\.[0-9]{3}\.[0-9]")


def find_notations(grids: Sequence[Grid], subjects: str = "") -> list[Notation]:
    """For each of the grids of one file. The decimal mark is that of a number in which it can be no other."""
    times = (column for grid in grids for column in grid.columns if is_time(column.name))
    day_first = next((order for c in times if (order := find_day_first(c.cells)) is not None), None)
    columns = [(grid, column) for grid in grids for column in _with_numbers(grid, subjects)]
    if not any("," in text or _TWO_POINTS.search(text) for _, c in columns for text in _joined(c.cells)):
        return [Notation(day_first=day_first)] * len(grids)
    evidence = [(grid, column, *_evidence(column.cells)) for grid, column in columns]
    sure = {m: (grid, c, *cell) for grid, c, own, _ in reversed(evidence) for m, cell in own.items()}
    if len(sure) == 2:
        grid, column, row, text = sure[","]
        cause = f'"{text[:40]}" and "{sure["."][3][:40]}" are in one table'
        raise InputError(grid.place(column, row), cause, "Use one decimal mark, or --ignore the column.")
    mark = next(iter(sure), "")
    thousands: dict[Grid, set[int]] = {grid: set() for grid in grids}
    for grid, column, own, doubtful in evidence:
        # A column that has 950 beside 1,234 holds counts, and one that has 1950 does not mark its thousands.
        # Another column says little, since it may have been typed by hand, unless commas divide the cells.
        lengths = (
            {len(text) for cell in column.cells if (text := cell_text(cell)).isdecimal()} if doubtful else {0}
        )
        if max(lengths, default=0) <= 3 and (own or 3 in lengths or (mark == "." and grid.comma_separated)):
            thousands[grid].add(column.number)
    return [Notation(mark, frozenset(thousands[grid]), day_first) for grid in grids]


def notation_of(grid: Grid) -> Notation:
    """That of a grid's file, or else its own."""
    return grid.notation or find_notations([grid])[0]


def _with_numbers(grid: Grid, subjects: str) -> list[Column]:
    labels = find_columns(subjects, grid.columns)
    return [c for c in grid.columns if not (is_notes(c.name) or is_experiment(c.name) or c in labels)]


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
        parts = CELL.fullmatch(cell_text(cell))
        if not parts or ((rest := parts["rest"].strip(" *)")) and not is_unit(rest)):
            continue
        for text in filter(None, (parts["value"], parts["spread"])):
            if DOUBTFUL.fullmatch(text):
                doubt = True
            elif grouped := GROUPED.fullmatch(text):
                if mark := grouped[2] or {",": ".", ".": ","}.get(grouped[1]):
                    sure.setdefault(mark, (row, text))
            elif NUMBER.fullmatch(text.replace(",", ".")) and (found := re.search("[.,]", text)):
                sure.setdefault(found[0], (row, text))
    return sure, doubt
