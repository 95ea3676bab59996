"""The sheets of an xlsx workbook, each to grids."""

import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import repeat
from typing import Any

from lepisme.errors import InputError, listing, suggest
from lepisme.formats.files import LARGEST_FILE
from lepisme.formats.tables.grid import Grid, Row, TableOptions
from lepisme.formats.tables.sources.blocks import Rectangle, read_grids
from lepisme.formats.tables.sources.header import (
    SEARCHED_ROWS,
    Header,
    headers,
    headers_without_time,
    time_finders,
)
from lepisme.formats.tables.sources.layouts import find_transposed
from lepisme.problem.data import Heading, check_shape

MOST_PARTS = 10_000
LARGEST_SIDE_PART = 2**23  # styles and lists, which are held whole, as trees
MOST_SHEET_ROWS = 2**20  # the format's own limit
MOST_SHEET_CELLS = 10_000_000
MOST_TEXTS = 2_000_000

_UNREAD = re.compile(r"(?i).*/(calcchain\.xml|(media|pivotcache|embeddings)/.*)")
_STREAMED = re.compile(rf"{_UNREAD.pattern}|.*/(worksheets/[^/]*|sharedstrings)\.xml")
_CELLS = (b"<c ", b"<c>", b"<c/", b":c ")
_MERGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3}[0-9]{1,7}:[A-Z]{1,3}[0-9]{1,7})["']""")
_HIDDEN = re.compile(rb"""<(?:\w+:)?(row|col)(\s[^<>]{0,500}?\bhidden=["'](?:1|true)["'][^<>]{0,500})>""")
_ATTRIBUTE = re.compile(rb"""\b(r|min|max)=["']([0-9]{1,7})["']""")
_STYLED = re.compile(rb'[<:]c r="([A-Z]{1,3}[0-9]{1,7})" s="([0-9]{1,6})"[^<>/]{0,100}>')
_FORMULA = re.compile(rb"[<:]f[\s>/]")
_TO_CSV = "Save the table as CSV."


@dataclass(frozen=True)
class _Sheet(Rectangle):
    title: str
    rows: list[Row]  # those that hold something
    copies: list[tuple[int, int]]  # the row's number and the column's index of each cell filled by a merge
    hidden: bool
    hidden_rows: frozenset[int]
    hidden_columns: list[range]
    struck: list[tuple[int, int]]  # the numbers of the row and the column of each cell that is struck through

    def headings(self, header: Header, body: Sequence[Row]) -> list[Heading]:
        return header.headings + [Heading("")] * (self.width - len(header.headings))

    @cached_property
    def width(self) -> int:
        return max(len(row) for _, row in self.rows)


@dataclass(frozen=True, eq=False)
class Workbook:
    """The sheets that hold something, or the one that was asked for by its title."""

    sheets: list[_Sheet]
    source: str
    title: str | None
    content: bytes

    def grids(self, options: TableOptions) -> list[Grid]:
        """The tables of the sheet that was asked for, or else of each visible one that holds some."""
        sheets, source = self.sheets, self.source
        if len(sheets) == 1:
            place = source if self.title is None else f'{source}, sheet "{sheets[0].title}"'
            return _grids(sheets[0], place, self.title, options)
        if not (chosen := _with_tables([sheet for sheet in sheets if not sheet.hidden], options)):
            raise InputError(source, "no visible sheet has a time column", 'Name the column of times "time".')
        one = f"To read one sheet alone, write '{source}#{chosen[0].title}'."
        notes = []
        if chosen[1:]:
            notes.append(f"{source}: the sheets {_titles(chosen)} are taken as separate experiments. {one}")
        if skipped := [sheet for sheet in sheets if not any(sheet is other for other in chosen)]:
            cause = "sheets that are hidden or hold no table of times are left out"
            notes.append(f"{source}: {cause}: {_titles(skipped)}.")
        grids: list[Grid] = []
        try:
            for sheet in chosen:
                title = sheet.title if chosen[1:] else None
                grids += _grids(sheet, f'{source}, sheet "{sheet.title}"', title, options)
        except InputError as error:
            remedy = f"{error.remedy} {one}" if chosen[1:] else error.remedy
            raise InputError(error.place, error.cause, remedy) from None
        return [grids[0].warned(*notes), *grids[1:]]


def read_workbook(content: bytes, source: str, title: str | None = None) -> Workbook:
    """Read the cells of the sheet of that title, or else of all."""
    return Workbook(_sheets(content, source, title), source, title, content)


def _with_tables(sheets: list[_Sheet], options: TableOptions) -> list[_Sheet]:
    """The sheets that most surely hold tables. Beside one with "time", a list of dates is none."""
    tests: list[Callable[[list[Row]], object]] = [
        *(partial(headers, finder=finder, followed=True) for finder in time_finders(options)),
        partial(find_transposed, options=options),
        *(partial(headers, finder=finder, followed=False) for finder in time_finders(options)),
        headers_without_time,
    ]
    return next(filter(None, ([s for s in sheets if test(s.rows[:SEARCHED_ROWS])] for test in tests)), [])


def _titles(sheets: list[_Sheet]) -> str:
    return listing(f'"{sheet.title}"' for sheet in sheets)


def _grids(sheet: _Sheet, source: str, title: str | None, options: TableOptions) -> list[Grid]:
    if sheet.rows:
        check_shape(len(sheet.rows), sheet.width, source)
    grids = []
    for grid in read_grids(iter(sheet.rows), source, sheet, options):
        turned = grid.row_word == "column"
        ranks = {number: rank for rank, number in enumerate(grid.rows)} if sheet.copies else {}
        cells = [(index + 1, number) if turned else (number, index + 1) for number, index in sheet.copies]
        merged = {column: ranks[row] for row, column in reversed(cells) if row in ranks}
        columns = [replace(column, merged=merged.get(column.number)) for column in grid.columns]
        named = f"{title} {grid.block}" if title and grid.title else title or grid.title
        grids.append(replace(grid, columns=columns, title=named).warned(*_hidden_parts(sheet, grid)))
    return grids


def _hidden_parts(sheet: _Sheet, grid: Grid) -> Iterator[str]:
    """A filter or a fold hides cells without meaning to remove them, so they are used, with a warning."""
    rows, columns = grid.rows, [column.number for column in grid.columns]
    if grid.row_word == "column":
        rows, columns = columns, list(rows)
    own_rows, own_columns = (set(rows), set(columns)) if sheet.struck else ((), ())
    if struck := {row: None for row, column in sheet.struck if row in own_rows and column in own_columns}:
        yield (
            f"{grid.source}, row {listing(map(str, struck), 5)}: struck through in the sheet, and used all "
            "the same. To leave a value out, empty its cell, or use --where."
        )
    hidden = {
        "row": [number for number in rows if number in sheet.hidden_rows],
        "column": [number for number in columns if any(number in span for span in sheet.hidden_columns)],
    }
    for word, numbers in hidden.items():
        if numbers:
            place, option = listing(map(str, numbers), 5), "--where" if word == "row" else "--ignore"
            yield (
                f"{grid.source}, {word} {place}: hidden in the sheet, and used all the same. "
                f"To leave a {word} out, delete it, or use {option}."
            )


def _sheets(content: bytes, source: str, title: str | None) -> list[_Sheet]:
    """The sheets that hold something, or the one that is asked for."""
    import openpyxl

    try:
        _check_archive(content, source)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            stream = io.BytesIO(content)
            load = cache(partial(openpyxl.load_workbook, stream, read_only=True, keep_links=False))
            every, counter, sheets = load(data_only=True).worksheets, _CellCounter(source), []
            titles = [values.title for values in every]
            for index in range(len(every)) if title is None else [_index(title, titles, source)]:
                markup = _markup(every[index])
                formulas = load(data_only=False).worksheets[index] if _FORMULA.search(markup) else None
                sheets.append(_read_sheet(every[index], formulas, markup, counter))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        cause = "this is not a readable xlsx workbook"
        raise InputError(source, cause, "Save it as xlsx or as CSV.") from error
    return [sheet for sheet in sheets if sheet.rows] or sheets[:1]


def _check_archive(content: bytes, source: str) -> None:
    """Refuse a zip bomb. The sizes that the archive states can be trusted: zipfile never unpacks more."""
    if content.count(b"PK\x01\x02") > MOST_PARTS:
        raise InputError(source, f"the workbook has over {MOST_PARTS:,} parts", _TO_CSV)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        entries = archive.infolist()
        if sum(entry.file_size for entry in entries) > LARGEST_FILE:
            raise InputError(source, f"the workbook unpacks to over {LARGEST_FILE >> 20} MiB", _TO_CSV)
        counts: Counter[bytes] = Counter()
        for entry in (entry for entry in entries if entry.file_size > 2**16):
            if entry.file_size > LARGEST_SIDE_PART and not _STREAMED.fullmatch(entry.filename):
                cause = f"its part {entry.filename!r} unpacks to over {LARGEST_SIDE_PART >> 20} MiB"
                raise InputError(source, cause, _TO_CSV)
            if not _UNREAD.fullmatch(entry.filename):
                with archive.open(entry) as stream:
                    while block := stream.read(2**20):
                        counts.update({tag: block.count(tag) for tag in (b"<", b"<si", b":si>", *_CELLS)})
                        _check_counts(counts, source)


def _check_counts(counts: Counter[bytes], source: str) -> None:
    """openpyxl takes microseconds for each tag, and keeps those that it does not know."""
    cells, texts = sum(counts[tag] for tag in _CELLS), counts[b"<si"] + counts[b":si>"] // 2
    _CellCounter(source).add(cells)
    if texts > MOST_TEXTS:
        raise InputError(source, f"the workbook has over {MOST_TEXTS:,} different texts", _TO_CSV)
    if counts[b"<"] > 20 * (cells + texts) + 2 * MOST_SHEET_ROWS:
        raise InputError(source, "the workbook has millions of tags that belong to no cell", _TO_CSV)


def _index(title: str, titles: list[str], source: str) -> int:
    keys = [unicodedata.normalize("NFC", text).strip().casefold() for text in (title, *titles)]
    if keys[0] not in keys[1:]:
        raise InputError(source, f'there is no sheet "{title}"', suggest(title, titles))
    return keys.index(keys[0], 1) - 1


class _CellCounter:
    """Counts the cells of a workbook, with those that gaps and merges stand for."""

    def __init__(self, source: str) -> None:
        self.source, self._cells = source, 0

    def add(self, cells: int) -> None:
        self._cells += cells
        if self._cells > MOST_SHEET_CELLS:
            raise InputError(self.source, f"the workbook has over {MOST_SHEET_CELLS:,} cells", _TO_CSV)


def _markup(sheet: Any) -> bytes:
    """A sheet's XML. openpyxl's streaming mode does not tell what is merged, hidden or computed."""
    with sheet._get_source() as stream:
        return bytes(stream.read())


def _hidden(markup: bytes) -> tuple[frozenset[int], list[range]]:
    """The numbers of the hidden rows, and the spans of the hidden columns."""
    rows, columns = set(), []
    for tag, attributes in _HIDDEN.findall(markup) if b"hidden" in markup else ():
        numbers = {name: int(value) for name, value in _ATTRIBUTE.findall(attributes)}
        if tag == b"row":
            rows.add(numbers.get(b"r", 0))
        else:
            columns.append(range(numbers.get(b"min", 0), numbers.get(b"max", 0) + 1))
    return frozenset(rows), columns


def _struck(sheet: Any, markup: bytes) -> list[tuple[int, int]]:
    """The filled cells whose font is struck through."""
    from openpyxl.utils import coordinate_to_tuple

    fonts = {index for index, font in enumerate(sheet.parent._fonts) if font.strike}
    styles = {b"%d" % i for i, style in enumerate(sheet.parent._cell_styles) if style.fontId in fonts}
    cells = _STYLED.finditer(markup) if styles else ()
    return [coordinate_to_tuple(cell[1].decode()) for cell in cells if cell[2] in styles]


def _read_sheet(values: Any, formulas: Any, markup: bytes, counter: _CellCounter) -> _Sheet:
    from openpyxl.utils import range_boundaries

    rows = dict(_filled_rows(values, formulas, counter))
    copies = []
    for left, top, right, bottom in (range_boundaries(area.decode()) for area in _MERGE.findall(markup)):
        origin = rows.get(top, [])[left - 1 : left]
        if origin in ([], [""]):
            continue
        # Text that spans columns is a title, which one cell holds well enough.
        right = left if isinstance(origin[0], str) else right
        counter.add(abs(bottom - top + 1) * right)
        for number in range(top, bottom + 1):
            if (row := rows.get(number)) is not None:
                row += [""] * (right - len(row))
                row[left - 1 : right] = origin * (right - left + 1)
                copies += [(number, i) for i in range(left - 1, right) if (number, i + 1) != (top, left)]
    hidden = values.sheet_state != "visible"
    return _Sheet(values.title, list(rows.items()), copies, hidden, *_hidden(markup), _struck(values, markup))


def _filled_rows(values: Any, formulas: Any, counter: _CellCounter) -> Iterator[Row]:
    """The rows that hold something. A formula whose result was never stored stands as its text."""
    for sheet in filter(None, (values, formulas)):
        sheet.reset_dimensions()  # some programs state them wrongly
    stored_rows = values.iter_rows(values_only=formulas is None)
    written_rows = repeat(()) if formulas is None else formulas.values
    for number, (row, written) in enumerate(zip(stored_rows, written_rows, strict=False), 1):
        if number > MOST_SHEET_ROWS:
            raise InputError(counter.source, f"a sheet has over {MOST_SHEET_ROWS:,} rows", _TO_CSV)
        counter.add(len(row) or 1)
        if written:
            row = [
                formula if cell.value is None and cell.data_type != "str" else cell.value
                for cell, formula in zip(row, written, strict=True)
            ]
        cells = ["" if v is None else str(v).upper() if v is True or v is False else v for v in row]
        if cells.count("") < len(cells) and any(str(cell).strip() for cell in cells if cell != ""):
            yield number, cells
