"""Named arrays, as a mapping or a DataFrame gives them, to a grid."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lepisme.errors import InputError
from lepisme.formats.tables.cells import cell_text, trimmed
from lepisme.formats.tables.clocks import at_midnight
from lepisme.formats.tables.grid import Cells, Column, Grid, TableOptions
from lepisme.formats.tables.sources.blocks import is_comment, numbered
from lepisme.formats.tables.sources.layouts import arranged
from lepisme.problem.data import Heading, check_shape, no_time_column


@dataclass(frozen=True, eq=False)
class Arrays:
    """A copy of the user's columns."""

    grid: Grid

    def grids(self, options: TableOptions) -> list[Grid]:
        """The tables that the columns hold."""
        grid = self.grid
        if options.mean_records(column.name for column in grid.columns):
            kept = [row for row, cell in enumerate(grid.columns[0].cells) if not is_comment(cell)]
            grid = grid.take(kept) if len(kept) < len(grid.rows) else grid
        return numbered(arranged(grid))

    def rows(self) -> Iterator[Sequence[object]]:
        """The headings, and then each row, as text would hold them."""
        columns = self.grid.columns
        yield [column.heading.shown for column in columns]
        yield from zip(*(_as_text(column.cells) for column in columns), strict=True)


def _as_text(cells: Cells) -> list[object]:
    """Bare dates stay bare, since they have another unit than time stamps."""
    dates = all(map(at_midnight, cells))
    texts = (cell if isinstance(cell, str) else cell_text(cell) for cell in np.asarray(cells).tolist())
    return [text.removesuffix(" 00:00:00") if dates else text for text in texts]


def from_columns(columns: Iterable[tuple[object, Any]], source: str) -> Arrays:
    """Copy named arrays. A lone value holds for every row."""
    named = [(_heading(name), _array(column)) for name, column in columns]
    if not named:
        raise no_time_column([], source)
    length = max((len(array) for _, array in named if array.ndim), default=1)
    check_shape(length, len(named), source)
    copies = []
    for number, (heading, array) in enumerate(named, 1):
        if array.shape not in ((), (length,)):
            cause = f"the column has shape {array.shape}, where ({length},) is expected"
            remedy = "Give flat columns of one length, with NaN for a gap."
            raise InputError(f'{source}, column "{heading.shown}"', cause, remedy)
        copies.append(Column(heading, number, np.broadcast_to(array, length).copy()))
    return Arrays(Grid(source, copies, range(length), "index"))


def _heading(name: object) -> Heading:
    """pandas gives a pair, such as ("conc", "mean"), for a column that `agg` or `unstack` made."""
    if isinstance(name, tuple) and len(name) == 2:
        return Heading(trimmed(str(name[0])), str(name[1]))
    return Heading(trimmed(str(name)))


def _array(column: Any) -> np.ndarray[Any, Any]:
    if np.ma.isMaskedArray(column):
        column = column.tolist()
    try:
        array = np.asarray(column)
    except ValueError:  # ragged
        return np.fromiter(column, dtype=object)
    # Dates and durations would pass for counts of nanoseconds.
    if array.dtype.kind in "mM":
        return array.astype(f"{array.dtype.kind}8[us]").astype(object)
    return np.asarray(column, dtype=object) if array.dtype.kind == "U" else array
