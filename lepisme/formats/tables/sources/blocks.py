"""The rows of a file or a sheet to grids: one for each header, less the titles, comments and footnotes."""

import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import Any

from lepisme.errors import InputError, listing
from lepisme.formats.tables.cells import cell_text, is_censored, is_moment, is_number
from lepisme.formats.tables.grid import Column, Grid, PackedCells, Row, TableOptions
from lepisme.formats.tables.sources.header import (
    SEARCHED_ROWS,
    Header,
    find_header,
    header_above_numbers,
    is_header,
    names_in_row,
    read_header,
    with_index_name,
)
from lepisme.formats.tables.sources.layouts import arranged, find_transposed, transposed_grids
from lepisme.problem.data import Heading, check_shape, stem_of
from lepisme.problem.tables.vocabulary import is_experiment, other_time_columns, time_columns, unit_of_time

MOST_BLOCKS = 10_000

_CHUNK = 256  # rows at a time: few enough to be freed before the garbage collector has to scan them again
_NUMERIC = frozenset("0123456789+-.")
_CAPTION = re.compile(r"[^\W\d][\w ]*(:( |$)|=)")  # as in "Source: ..." and "n = 3"


class Rectangle:
    """How rows are brought to the width of their header. This one suits a sheet; text has its own."""

    word = "row"

    def headings(self, header: Header, body: Sequence[Row]) -> list[Heading]:
        """A heading for each column."""
        return header.headings

    def evened(self, row: Row, headings: Sequence[Heading], short: list[int]) -> list[Any]:
        """The cells of a row whose width is not the header's. Its number goes in `short` if it lacks some."""
        return [*row[1][: len(headings)], *[""] * (len(headings) - len(row[1]))]

    def cells(self) -> PackedCells | list[Any]:
        """An empty column."""
        return []


def read_grids(rows: Iterator[Row], source: str, shape: Rectangle, options: TableOptions) -> list[Grid]:
    """The tables among the rows that hold something."""
    first = with_index_name(list(islice(rows, SEARCHED_ROWS)))
    if not header_above_numbers(first, options) and (located := find_transposed(first, options)):
        return numbered(transposed_grids([*first, *rows], located[1], source, shape.word))
    header: Header | None = find_header(first, source, shape.word, options)
    grids: list[Grid] = []
    while header is not None:
        ahead = first[header.height :]
        ahead += islice(rows, max(0, SEARCHED_ROWS - len(ahead)))
        block, waiting = _Block(header, ahead, source, shape, options), iter(ahead)
        header, first = block.fill(chain(waiting, rows))
        first += waiting
        grids += arranged(block.grid())
        if len(grids) > MOST_BLOCKS:
            raise InputError(source, f"there are over {MOST_BLOCKS:,} headers", 'Use a column "experiment".')
    return numbered([grid for grid in grids if len(grid.rows)] or grids[:1])


def numbered(grids: list[Grid]) -> list[Grid]:
    """The blocks of one file, each with its number, and a warning if there are several."""
    if not grids[1:]:
        return grids
    warning = (
        f"{grids[0].source}: there are {len(grids)} blocks, each with its own header, and they are taken as "
        "separate experiments. To read one alone, add --where 'block == 1'."
    )
    grids = [grids[0].warned(warning), *grids[1:]]
    stem = stem_of(grids[0].source)
    return [
        replace(grid, source=f"{grid.source}, block {number}", block=number, title=f"{stem} {number}")
        for number, grid in enumerate(grids, 1)
    ]


def is_comment(cell: object) -> bool:
    """Whether the first cell of a record makes it a comment. In other tables "C" may be a species."""
    return isinstance(cell, str) and (cell.strip() == "C" or cell.startswith("@"))


class _Block:
    """Gathers the rows under one header."""

    def __init__(
        self, header: Header, body: Sequence[Row], source: str, shape: Rectangle, options: TableOptions
    ) -> None:
        self._header, self._source, self._shape = header, source, shape
        self._headings = shape.headings(header, body)
        texts = [heading.text for heading in self._headings]
        self._time = texts.index(header.time) if header.time in texts else 0
        self._commented = options.mean_records(texts)
        self._labelled = any(map(is_experiment, texts)) or bool(options.headings_of("experiment"))
        self._columns = [shape.cells() for _ in texts]
        self._numbers = array("i")
        self._warnings = list(header.warnings)
        self._short: list[int] = []

    def fill(self, rows: Iterator[Row]) -> tuple[Header | None, list[Row]]:
        """Take rows up to the next header. Returns that, and the rows from it on that had to be looked at."""
        chunk: list[Row] = []
        untimed: list[Row] = []  # these may turn out to be footnotes
        ahead: list[Row] = []
        following, last = None, (self._header.number, [""])
        comments, at = [], self._time
        while row := ahead.pop(0) if ahead else next(rows, None):
            number, cells = row
            time = cells[at] if at < len(cells) else ""
            if self._commented and is_comment(cells[0]):
                comments.append(str(number))
            elif not isinstance(time, str) or time[:1] in _NUMERIC:
                if at and number > last[0] + 1 and _is_dated_caption(cells):
                    untimed.append(row)
                    continue
                chunk += [*untimed, row]
                untimed, last = [], row
                if len(chunk) >= _CHUNK:
                    self._add(chunk)
                    chunk = []
            elif self._is_header(cells, apart=bool(untimed) or number > last[0] + 1):
                ahead = [row, *ahead, *islice(rows, 3)]
                following = read_header(ahead, 0, self._time_headings, self._source, self._shape.word)
                if not self._goes_on(following, last, ahead[following.height :]):
                    break
                ahead, following = ahead[following.height :], None
            else:
                untimed.append(row)
        self._cut_footnotes(untimed, last[0], keep=not (chunk or self._numbers))
        self._add([*chunk, *untimed])
        if comments:
            self._warn(comments, 'left out as comments, since the first cell is "C" or starts with "@"')
        return following, ahead

    def grid(self) -> Grid:
        """The rows that were taken."""
        if self._short:
            self._warn(list(map(str, self._short)), "too few cells; the last are taken as missing")
        columns = map(Column, self._headings, range(1, len(self._headings) + 1), self._columns)
        return Grid(self._source, list(columns), self._numbers, self._shape.word, tuple(self._warnings))

    def _warn(self, numbers: list[str], text: str) -> None:
        self._warnings.append(f"{self._source}, {self._shape.word} {listing(numbers, 5)}: {text}.")

    def _time_headings(self, names: list[str]) -> list[str]:
        same = [name for name in names if name and name == self._header.time]
        return same or time_columns(names) or [n for n in other_time_columns(names) if unit_of_time(n)]

    def _is_header(self, cells: list[Any], apart: bool) -> bool:
        if not is_header([cell for cell in cells if cell_text(cell)], self._time_headings):
            return False
        in_place = self._time_headings(names_in_row(cells)[self._time : self._time + 1])
        return bool(in_place) or (apart and not any(map(is_number, cells)))

    def _goes_on(self, header: Header, last: Row, below: Sequence[Row]) -> bool:
        """Whether a header only repeats this one, as at the top of a page."""
        if header.headings != self._header.headings:
            return False
        times = [row[self._time] for _, row in (last, *below[:1]) if self._time < len(row)]
        numbers = [float(cell_text(time).replace(",", ".")) for time in times if is_number(time)]
        return self._labelled or (len(numbers) == 2 and numbers[0] < numbers[1])

    def _cut_footnotes(self, rows: list[Row], before: int, keep: bool) -> None:
        """Remove the last rows if they hold only words, or if a gap and a word set them apart."""
        end = len(rows)
        for index in reversed(range(keep, len(rows))):
            number, cells = rows[index]
            time = cell_text(cells[self._time]) if self._time < len(cells) else ""
            if is_moment(time) and not _is_dated_caption(cells):
                break
            apart = number > (rows[index - 1][0] if index else before) + 1
            if (end == index + 1 and _is_footnote(cells)) or (apart and (time or _is_footnote(cells))):
                end = index
        if rows[end:]:
            where = f"{self._shape.word} {rows[end][0]}"
            self._warnings.append(f"{self._source}: what stands from {where} on is taken as a note.")
            del rows[end:]

    def _add(self, rows: list[Row]) -> None:
        if not rows:
            return
        width = len(self._headings)
        check_shape(len(self._numbers) + len(rows), width, self._source)
        self._numbers.extend([number for number, _ in rows])
        even = [
            r[1] if len(r[1]) == width else self._shape.evened(r, self._headings, self._short) for r in rows
        ]
        for column, cells in zip(self._columns, zip(*even, strict=True), strict=True):
            column.extend(cells)


def _is_dated_caption(row: Sequence[object]) -> bool:
    """Whether a row is like Tecan's "End Time:", whose date may stand under the times."""
    return str(row[0]).rstrip().endswith(":") and _is_footnote(row)


def _is_footnote(row: Sequence[object]) -> bool:
    texts = [text for cell in row if (text := cell_text(cell))]
    if texts and _CAPTION.match(texts[0]):
        return not any(map(is_number, texts[1:]))
    if len(texts) != 1 or is_censored(texts[0]):
        return False
    return bool(re.match(r"```|[*†(\s]*[^\W\d]", texts[0])) and not any(map(is_number, texts[0].split()[-1:]))
