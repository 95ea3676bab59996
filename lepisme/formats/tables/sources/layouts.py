"""Layouts other than one heading over each column: transposed tables, groups, and tables side by side."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from lepisme.errors import InputError, listing
from lepisme.formats.tables.cells import cell_text, first_filled, is_censored, is_duration, is_moment, trimmed
from lepisme.formats.tables.grid import Cells, Column, Grid, Row, TableOptions
from lepisme.formats.tables.sources.header import MOST_TITLE_ROWS, TimeFinder, names_in_row, time_finders
from lepisme.problem.data import Heading, check_shape
from lepisme.problem.tables.units import time_unit
from lepisme.problem.tables.vocabulary import (
    READR_MARK,
    is_experiment,
    is_time,
    other_time_columns,
    time_columns,
    unit_of_time,
)

_WELL = re.compile(r"[A-P][0-2]?[0-9]")
_REPEAT = re.compile(rf"(?:{READR_MARK}|\.\d+)$")  # how R and pandas mark a repeated heading
_NAME_COLUMNS = 4  # how far to the right the names of a transposed table may stand


def arranged(grid: Grid) -> list[Grid]:
    """The tables under one header, with no empty column that has no name, and no row numbers."""
    columns: list[Column] = []
    for column in grid.columns:
        if column.heading.text and not column.heading.text.startswith("Unnamed: "):
            columns.append(column)
        elif not (text := first_filled(column.cells)[1]):
            continue
        elif not columns and _are_row_numbers(column.cells) and any(is_time(c.name) for c in grid.columns):
            grid = grid.warned(f"{grid.source}, column {column.number}: taken as row numbers, and left out.")
        elif columns and columns[-1].number == column.number - 1 and _has_replicates(columns[-1], text):
            columns.append(replace(column, heading=replace(columns[-1].heading, borrowed=True)))
        else:
            columns.append(replace(column, heading=Heading("")))
    return _side_by_side(replace(grid, columns=columns))


def _has_replicates(column: Column, text: str) -> bool:
    """Whether a column lends its heading to the next, as Prism writes one heading over a group."""
    named = column.heading.text and not (is_time(column.name) or is_experiment(column.name))
    return bool(named) and (bool(re.match(r"[-+.,]?\d", text)) or is_censored(text.split()[0]))


def _are_row_numbers(cells: Cells) -> bool:
    """Whether whole numbers all differ, or start again from 0 as those of joined DataFrames do."""
    if not all(cell_text(cell).isdecimal() for cell in cells):
        return False
    counts = np.fromiter((float(cell_text(cell)) for cell in cells), np.float64).clip(max=2.0**53)
    steps = np.diff(counts)
    counting = (steps == 1) | (steps < 0) & (counts[1:] == 0)
    return len(np.unique(counts)) == len(counts) or bool(counting.all())


def _side_by_side(grid: Grid) -> list[Grid]:
    """Split at each repeat of the time's heading. What stands before the first time belongs to all."""
    columns = grid.columns
    names = [_REPEAT.sub("", column.name) for column in columns]
    times = (time_columns(names) or list(filter(unit_of_time, other_time_columns(names))))[:1]
    starts = [index for index, name in enumerate(names) if [name] == times]
    spans = list(pairwise([*starts, len(columns)]))
    if len(spans) < 2 or any(stop - start < 2 for start, stop in spans):
        return [grid]
    check_shape(len(spans) * len(grid.rows), len(columns), grid.source)
    shared, time = columns[: starts[0]], columns[starts[0]]
    parts = [
        [
            replace(columns[start], heading=replace(columns[start].heading, text=time.name)),
            *columns[start + 1 : stop],
        ]
        for start, stop in spans
    ]
    names = [name for part in parts for name in {column.name for column in part[1:]}]
    if len(set(names)) < len(names) or len({part[0].heading for part in parts}) > 1:
        return [replace(grid, columns=[*shared, *part]) for part in parts]
    # Each quantity has its own times, so they are one experiment.
    gap = [""] * len(grid.rows)
    stacked = [replace(column, cells=list(column.cells) * len(parts)) for column in shared]
    stacked.append(replace(time, cells=list(chain.from_iterable(part[0].cells for part in parts))))
    for index, part in enumerate(parts):
        before, after = gap * index, gap * (len(parts) - index - 1)
        stacked += [replace(column, cells=[*before, *column.cells, *after]) for column in part[1:]]
    return [replace(grid, columns=stacked, rows=list(grid.rows) * len(parts))]


def find_transposed(rows: Sequence[Row], options: TableOptions) -> tuple[int, TimeFinder] | None:
    """The index of a row that holds the times, with a name at the start of the row below."""
    for finder in (*time_finders(options), _before_durations):
        for index, ((_, row), (_, below)) in enumerate(pairwise(rows[: MOST_TITLE_ROWS + 2])):
            at = _time_row(row, finder)
            if at is not None and any(below[: at + 1]) and not any(map(is_moment, below[at : at + 1])):
                return index, finder
    return None


def _before_durations(names: list[str]) -> list[str]:
    """Headings such as "1 h" and "2 h" are times, whatever stands before them."""
    return names[:1] if names[2:] and all(map(is_duration, names[1:])) and not is_moment(names[0]) else []


def _time_row(row: Sequence[object], finder: TimeFinder) -> int | None:
    """The index of the time's name, if times follow it, perhaps after their unit."""
    names = names_in_row(row[:_NAME_COLUMNS])
    if not (found := finder(names)):
        return None
    at = names.index(found[0])
    cells = [text for cell in row[at + 1 :] if (text := cell_text(cell))]
    cells = cells[1:] if cells and time_unit(cells[0].strip("()[]")) else cells
    return at if len(cells) > 1 and all(map(is_moment, cells)) else None


def transposed_grids(rows: Sequence[Row], finder: TimeFinder, source: str, word: str) -> list[Grid]:
    """A grid for each row of times, with the rows that adjoin it."""
    tops = {i: at for i, (_, row) in enumerate(rows) if (at := _time_row(row, finder)) is not None}
    if finder is _before_durations:
        rows = [(n, ["time", *row[1:]] if index in tops else row) for index, (n, row) in enumerate(rows)]
    grids, start, used = [], 0, set()
    for top, end in pairwise([*tops, len(rows)]):
        at, times = tops[top], rows[top][1]
        first = at + 1 + bool(time_unit(cell_text(times[at + 1]).strip("()[]")))
        least = sum(1 for cell in times[first:] if cell_text(cell)) / 2
        members = [top]
        for index in range(top - 1, start - 1, -1):
            labels = any(map(is_experiment, names_in_row(rows[index][1][: at + 1])))
            if rows[index][0] + 1 < rows[index + 1][0] or not _is_series(
                rows[index][1], at, first, 0 if labels else 1
            ):
                break
            members.insert(0, index)
        # Rows that adjoin the next row of times, after a gap, belong to that one.
        gaps = [
            index
            for index in range(top + 1, end + 1)
            if index < len(rows) and rows[index][0] > rows[index - 1][0] + 1
        ]
        start = gaps[-1] if gaps and end < len(rows) else end
        for index in range(top + 1, start):
            adjoins = members[-1] == index - 1 and rows[index][0] == rows[index - 1][0] + 1
            if _is_series(rows[index][1], at, first, 0 if adjoins else least):
                members.append(index)
        used.update(members)
        if members[1:]:
            grids.append(_transposed([rows[index] for index in members], at, first, source))
    if not grids:
        raise InputError(source, "the table has times but no measurements", "Add them under the times.")
    warning = f"{source}: the times run along a {word}, so the table is read transposed."
    if others := [str(number) for index, (number, _) in enumerate(rows) if index not in used]:
        warning += f" Taken as titles or notes: {word} {listing(others, 5)}."
    return [grids[0].warned(warning), *grids[1:]]


def _is_series(row: Sequence[object], at: int, first: int, least: float) -> bool:
    """Whether a row of a transposed table has over `least` values, and no caption such as "End Time:"."""
    caption = any(name.endswith(":") for name in names_in_row(row[: at + 1]))
    return not caption and sum(1 for cell in row[first:] if cell_text(cell)) > least


def _transposed(rows: Sequence[Row], at: int, first: int, source: str) -> Grid:
    width = max(len(row) for _, row in rows)
    check_shape(width, len(rows), source)
    columns: list[Column] = []
    for number, row in rows:
        names = [trimmed(name) for name in names_in_row(row[: at + 1]) if name]
        # A plate reader names the well, and then what is in it.
        text = names[0] if names and _WELL.fullmatch(names[0]) else " ".join(names)
        if names and is_time(names[-1]):
            text = names[-1]
        heading = Heading(text, unit=cell_text(row[first - 1]).strip("()[]") if first > at + 1 else "")
        if not text and columns and _has_replicates(columns[-1], "0"):
            heading = replace(columns[-1].heading, borrowed=True)
        columns.append(Column(heading, number, [*row[first:], *[""] * (width - len(row))]))
    return Grid(source, columns, range(first + 1, width + 1), "column")
