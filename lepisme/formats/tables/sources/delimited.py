"""Delimited text to grids."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, takewhile

from lepisme.errors import InputError
from lepisme.formats.tables.cells import is_moment, is_number
from lepisme.formats.tables.grid import Grid, PackedCells, Row, TableOptions
from lepisme.formats.tables.sources.blocks import Rectangle, read_grids
from lepisme.formats.tables.sources.header import (
    SEARCHED_ROWS,
    Header,
    TimeFinder,
    headers,
    headers_without_time,
    is_header,
    names_in_row,
    time_finders,
)
from lepisme.formats.tables.sources.layouts import find_transposed
from lepisme.problem.data import Heading, check_shape
from lepisme.problem.tables.vocabulary import is_experiment, time_columns

LONGEST_LINE = 2**22

_DELIMITERS = ("\t", ";", ",", "|", " ")
_DECLARATION = re.compile(r'"?sep=([^"\w\n])"?\n')  # Excel's first line
_CELL_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|##+\s*[,;\t])")  # what a spreadsheet writes for a failed cell
_RULE = re.compile(r"[\s|:+=-]*")  # under the header, in Markdown and in reports
_DETACHED_UNIT = re.compile(r"(?<=\w) (\([^()]*\)|\[[^][]*\])")
# Where semicolons are the custom, 1.250 may be over a thousand; 0.250 and 1.25 are not.
_POINTED = re.compile(r"(?<![0-9])[0-9]++\.[0-9]+")
_SURE_POINT = re.compile(r"\.(?![0-9]{3}(?![0-9eE]))[0-9]|(?<![0-9])0?\.[0-9]|[0-9]{4}\.")


@dataclass(frozen=True, eq=False)
class DelimitedText:
    """The text of a file such as CSV."""

    text: str
    source: str

    def grids(self, options: TableOptions) -> list[Grid]:
        r"""The tables in the text. The delimiter is the one that sets the time's name apart in the header.

        >>> (grid,) = DelimitedText("time;y\n0;1,5\n2;NA", "example").grids(TableOptions())
        >>> list(grid.columns[1].cells)
        ['1,5', 'NA']
        """
        text, source = self.text, self.source
        if "\0" in text:
            raise InputError(source, "this is not a text file", "Save it as plain text, in UTF-8.")
        if declared := _DECLARATION.match(text):
            text = text[declared.end() - 1 :]
        check_shape(text.count("\n", 0, -1), 1, source)
        delimiter, finder = find_delimiter(text, options) or (",", time_columns)
        delimiter = declared[1] if declared else delimiter
        labelled = bool(options.each or options.headings_of("experiment"))
        lines = _without_comments(_lines(text, source), delimiter, finder, source, labelled)
        grids = read_grids(_rows(lines, delimiter, source), source, _Lines(text, delimiter, source), options)
        doubtful = delimiter == ";" and "," not in text and "." in text and not _SURE_POINT.search(text)
        if doubtful and (found := _POINTED.search(text)):
            grids[0] = grids[0].warned(f'{source}: the point in "{found[0]}" is read as a decimal point.')
        return [replace(grid, comma_separated=delimiter == ",") for grid in grids]


def find_delimiter(text: str, options: TableOptions) -> tuple[str, TimeFinder] | None:
    """The delimiter with which a header stands above numbers; or else one that gives any header."""
    lines = [line for line in text[: 2**20].split("\n", 1000)[:1000] if not _RULE.fullmatch(line)]
    plain = [line for line in lines if not line.startswith("#")][:SEARCHED_ROWS]
    comments = [line for line in lines if line.startswith("#")]
    leading = list(takewhile(lambda line: line.startswith("#"), lines))
    marks, blank = _DELIMITERS[:-1], _DELIMITERS[-1:]

    def best(delimiters: Sequence[str], among: list[str], find: Callable[[list[Row]], list[int]]) -> str:
        tops = {d: found[0] for d in delimiters if (found := find([(0, _split(line, d)) for line in among]))}
        return min(tops, key=tops.__getitem__, default="")

    def transposed(rows: list[Row]) -> list[int]:
        return [found[0]] if (found := find_transposed(rows, options)) else []

    def attempts() -> Iterator[tuple[str, TimeFinder]]:
        for delimiters in (marks, blank):
            for finder in time_finders(options):
                for among in (plain, [*leading[-1:], *plain[:2]]):
                    yield best(delimiters, among, partial(headers, finder=finder, followed=True)), finder
            yield best(delimiters, plain, transposed), time_columns
        for delimiters in (marks, blank):
            for finder in time_finders(options):
                for among in (plain, comments):
                    yield best(delimiters, among, partial(headers, finder=finder, followed=False)), finder
            yield best(delimiters, plain, headers_without_time), time_columns

    return next((attempt for attempt in attempts() if attempt[0]), None)


def _split(line: str, delimiter: str) -> list[str]:
    cells = line.split(None if delimiter == " " else delimiter, 1000)
    return [cell.strip().strip('"') for cell in cells]


def _rows(lines: Iterator[str], delimiter: str, source: str) -> Iterator[Row]:
    """The rows that hold something, with the numbers of their lines."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)
    last = 0
    try:
        for row in reader:
            if reader.line_num > last + 1 and any(c.count("\n") > 1 or c.endswith("\n") for c in row):
                raise csv.Error("a quotation mark is not closed")
            if "".join(row).strip():
                yield last + 1, row
            last = reader.line_num
    except csv.Error as error:
        cause = f"the row cannot be read ({error})"
        raise InputError(f"{source}, line {last + 1}", cause, "Check its quotation marks.") from None


def _lines(text: str, source: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start, start + LONGEST_LINE + 1) + 1
        if not end and len(text) - start > LONGEST_LINE:
            number = text.count("\n", 0, start) + 1
            cause = f"the line has over {LONGEST_LINE:,} characters"
            raise InputError(f"{source}, line {number}", cause, "Write one row a line.")
        yield text[start : end or None]
        start = end or len(text)


def _without_comments(
    lines: Iterator[str], delimiter: str, finder: TimeFinder, source: str, labelled: bool
) -> Iterator[str]:
    """The lines, with comments and rules emptied so that the others keep their numbers.

    If the table is `labelled`, a column of any name may hold labels.
    """
    header: list[str] = []
    marked = False  # whether the header starts with "#"
    started = False  # whether the first row of numbers is behind
    for number, line in enumerate(lines, 1):
        if delimiter == " ":
            line = " ".join(line.split()) + "\n"
        cells = [] if started or number > 1000 else _split(line, delimiter)
        if cells and (marked or not header) and is_header(cells, finder):
            header, marked = cells, line.startswith("#")
            if delimiter == " ":
                line = _DETACHED_UNIT.sub(lambda unit: unit[1].replace(" ", ""), line)
        elif line.startswith("#") and not _CELL_ERROR.match(line):
            cells = _split(line, delimiter)
            if started and _is_second_header(cells, header, delimiter, finder):
                yield line.lstrip("# ")
                continue
            named = header and (is_experiment(header[0]) or (labelled and not time_columns(header[:1])))
            if named and not marked and len(cells) == len(header):
                cause = 'this could be a comment, or an experiment whose name starts with "#"'
                raise InputError(f"{source}, line {number}", cause, 'Remove the line, or the "#".')
            line = ""
        elif cells and _RULE.fullmatch(line):
            line = ""
        elif cells and header and not marked:
            started = any(map(is_moment, cells))
        elif cells:
            started = len(cells) > 1 and sum(map(is_number, cells)) >= (2 if marked else len(cells))
        yield line


def _is_second_header(cells: list[str], header: list[str], delimiter: str, finder: TimeFinder) -> bool:
    """Whether a line that starts with "#" is a header, as COPASI writes one over each experiment."""
    names, first = ([name for name in names_in_row(row) if name] for row in (cells, header))
    if not is_header(names, finder) or any(map(is_number, names)) or not finder(first):
        return False
    in_place = names.index(finder(names)[0]) == first.index(finder(first)[0])
    alike = in_place and (header[0].startswith("#") or finder(names)[0] == finder(first)[0])
    if delimiter == " ":  # any sentence would do
        return alike and len(names) == len(first)
    return alike or len(names) == len(first)


@dataclass(frozen=True)
class _Lines(Rectangle):
    """Rows of text, whose widths tell whether they were split rightly."""

    text: str
    delimiter: str
    source: str
    word = "line"

    def headings(self, header: Header, body: Sequence[Row]) -> list[Heading]:
        headings = header.headings[self.delimiter == " " and not header.headings[0].text :]
        if _has_row_names(self.text, header.number, len(headings), body, self.delimiter):
            return [Heading(""), *headings]
        return headings

    def evened(self, row: Row, headings: Sequence[Heading], short: list[int]) -> list[str]:
        number, cells = row
        width, lacking = len(headings), any(heading.text for heading in headings[len(cells) :])
        # Cells left off the end are missing, unless blanks are the delimiter: then any could be the one.
        if any(names_in_row(["", *cells[width:]])) or (self.delimiter == " " and lacking):
            remedy = "Give each row one cell for each name, with NA for a missing one."
            if self.delimiter == "," and len(cells) > width:
                remedy = "Write decimals with a point, and give each column a name."
            cause = f"the header has {width} cells, and this row has {len(cells)}"
            raise InputError(f"{self.source}, line {number}", cause, remedy)
        if lacking:
            short.append(number)
        return super().evened(row, headings, short)

    def cells(self) -> PackedCells:
        return PackedCells()


def _has_row_names(text: str, line: int, width: int, body: Sequence[Row], delimiter: str) -> bool:
    """Whether the header leaves out a first column of row numbers, as R's write.table does."""
    if not body or any(len(row) != width + 1 or not row[0].isdecimal() for _, row in body):
        return False
    if not any(row[-1].strip() for _, row in body):
        return False
    lines = list(islice(_lines(text, ""), body[0][0]))
    if lines[-1].startswith('"') and lines[-1].count('"') < 2 * width + 2:
        return True
    if delimiter == " " and lines[line - 1].startswith(" ") and not lines[-1].startswith("   "):
        return all(row[0] == str(n) for n, (_, row) in enumerate(body, body[0][1][0] != "0"))
    return delimiter != "," and len(body) > 2 and all(row[0] == str(n) for n, (_, row) in enumerate(body, 1))
