"""Where the header stands among the rows of a file or a sheet, and the rows that belong to it."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from typing import TypeAlias

from lepisme.errors import InputError
from lepisme.formats.tables.cells import (
    cell_text,
    is_censored,
    is_date_or_clock,
    is_moment,
    is_number,
    trimmed,
)
from lepisme.formats.tables.grid import Row, TableOptions
from lepisme.problem.data import Heading, no_time_column
from lepisme.problem.names import is_heading
from lepisme.problem.tables.units import TIME_UNIT
from lepisme.problem.tables.vocabulary import is_time, other_time_columns, time_columns

MOST_TITLE_ROWS = 200
SEARCHED_ROWS = MOST_TITLE_ROWS + 4  # with a header of three rows, and one of data

TimeFinder: TypeAlias = Callable[[list[str]], list[str]]  # picks the headings that may be the time's

_TIME_UNIT = re.compile(rf"[(\[].*[)\]]|{TIME_UNIT}|h+:mm(:ss)?|mm:ss", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*[)\]]|.*[/%°].*|[munpµμ]?(M|mol|g|L)|a\.?u\.?")
_DILUTION = re.compile(r"1:[0-9]{3,}")
_SUBHEADING = re.compile(
    r"mean|average|avg|s\.?d\.?|std ?(dev)?|s\.?e\.?m?\.?|%? ?cv ?%?|n|count"
    r"|([a-z]:)?y\d+|rep(licate)?[ ._#]*\d+",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Header:
    """The headings of the columns, and what was passed over to find them."""

    headings: list[Heading]
    time: str  # the heading that was taken for the time's
    number: int
    height: int  # how many of the rows that were searched are not data
    warnings: list[str]


def time_finders(options: TableOptions) -> Iterator[TimeFinder]:
    """The ways to know a header by the name of its time, the surest first."""
    if chosen := [text for text in options.headings_of("time", "t") if not text.isdecimal()]:
        yield lambda names: [name for name in names if any(is_heading(text, name) for text in chosen)]
    yield time_columns
    yield other_time_columns


def names_in_row(row: Sequence[object]) -> list[str]:
    """The cells of a header. NumPy and COPASI write a "#" before it."""
    names = [" ".join(str(cell).split()) for cell in row]
    return [names[0].lstrip("# "), *names[1:]] if names else []


def is_header(row: Sequence[object], finder: TimeFinder) -> bool:
    """Whether a row names the time and something else. "Time,12:30" says when a plate was read."""
    names = [name for name in names_in_row(row) if name]
    if len(names) < 2 or not (times := finder(names)):
        return False
    after = names[names.index(times[0]) + 1 :]
    return not (after and all(is_date_or_clock(name) and not _DILUTION.fullmatch(name) for name in after))


def headers(rows: Sequence[Row], finder: TimeFinder, followed: bool) -> list[int]:
    """The indices of the rows that could be the header; if `followed`, only those above numbers."""
    found = []
    for index, (_, row) in enumerate(rows[: MOST_TITLE_ROWS + 1]):
        if is_header(row, finder) and not any(map(is_number, row if followed else ())):
            names = names_in_row(row)
            times, below = finder(names), [cells for _, cells in rows[index + 1 : index + 4]]
            while below and (_are_subheadings(names, times, below[0]) or _are_units(names, times, below[0])):
                del below[0]
            if not followed or (below and _could_follow(names, times, below[0])):
                found.append(index)
    return found


def headers_without_time(rows: Sequence[Row]) -> list[int]:
    """The indices of the rows of words that stand above as many cells, of which two are numbers."""
    pairs = pairwise(rows[: MOST_TITLE_ROWS + 2])
    return [
        index
        for index, ((_, row), (_, below)) in enumerate(pairs)
        if len(row) == len(below) > 1
        and any(names_in_row(row)[1:])
        and not any(map(is_moment, row))
        and sum(map(is_moment, below)) > 1
    ]


def _could_follow(names: list[str], times: list[str], row: Sequence[object]) -> bool:
    """Whether a row has numbers, and no word under the time, as "Operator" would be under "Time,noon"."""
    under = [row[names.index(time)] for time in times if len(row) == len(names)]
    words = under and all(re.match(r"\[?[^\W\d]", cell_text(c)) and not is_moment(c) for c in under)
    return any(map(is_moment, row)) and not words


def header_above_numbers(rows: Sequence[Row], options: TableOptions) -> tuple[int, TimeFinder] | None:
    """The index of the first header that names a time and has numbers under it."""
    return next(((found[0], f) for f in time_finders(options) if (found := headers(rows, f, True))), None)


def with_index_name(rows: list[Row]) -> list[Row]:
    """Under a header of two rows, pandas writes the time's name on a third. It is moved up."""
    top = [names_in_row(row) for _, row in rows[:3]]
    if len(top) < 3 or top[0][0] or top[1][0] or any(top[2][1:]) or not is_time(top[2][0]):
        return rows
    return [rows[0], (rows[1][0], [top[2][0], *rows[1][1][1:]]), *rows[3:]]


def find_header(rows: Sequence[Row], source: str, word: str, options: TableOptions) -> Header:
    """The header, among the first rows that are not empty."""
    if not rows:
        raise InputError(source, "the table is empty", "Check that it was saved.")
    others = ((found[0], f) for f in time_finders(options) if (found := headers(rows, f, False)))
    if located := header_above_numbers(rows, options) or next(others, None):
        top, finder = located
    elif unnamed := headers_without_time(rows):
        top, finder = unnamed[0], time_columns
    else:
        raise no_time_column(names_in_row(rows[0][1]), f"{source}, {word} {rows[0][0]}")
    for _, row in rows[:top]:
        if len(filled := list(filter(cell_text, row))) > 1 and all(map(is_number, filled)):
            place = f"{source}, {word} {rows[top][0]}"
            raise InputError(place, "there are numbers above this header", "Put the names first.")
    return read_header(rows, top, finder, source, word)


def read_header(rows: Sequence[Row], top: int, finder: TimeFinder, source: str, word: str) -> Header:
    """The header at an index, with the names of groups above it, and the subheadings and units below."""
    number, names = rows[top][0], names_in_row(rows[top][1])
    times, first, height = finder(names), top, top + 1
    parts: list[str] = []
    if rows[height:] and _are_subheadings(names, times, rows[height][1]):
        parts = [f"rep {text}" if text.isdecimal() else text for text in map(cell_text, rows[height][1])]
        parts = [part if _SUBHEADING.fullmatch(part) else "" for part in parts]
        height += 1
    elif top and _are_groups(groups := names_in_row(rows[top - 1][1]), names, times):
        parts = [name if _SUBHEADING.fullmatch(name) else "" for name in names]
        pairs = zip_longest(groups[: len(names)], names, parts, fillvalue="")
        names, first = [group if part else name for group, name, part in pairs], top - 1
    elif top and rows[top - 1][0] == number - 1:
        grouped = _with_groups(names, names_in_row(rows[top - 1][1]), times)
        names, first = grouped, top - (grouped != names)
    warnings = [f"{source}: what stands above {word} {rows[first][0]} is taken as a title."] if first else []
    units: list[str] = []
    if rows[height:] and _are_units(names, times, rows[height][1]):
        units = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell_text(cell)) for cell in rows[height][1]]
        warnings.append(f"{source}, {word} {rows[height][0]}: taken as units.")
        height += 1
    headings: list[Heading] = []
    for name, part, unit in zip_longest(names, parts, units[: max(len(names), len(parts))], fillvalue=""):
        text = trimmed(name) or (headings[-1].text if part and headings else "")
        headings.append(Heading(text, part, "" if unit == name else unit))
    return Header(headings, trimmed(times[0]) if times else "", number, height, warnings)


def _are_subheadings(names: list[str], times: list[str], row: Sequence[object]) -> bool:
    """Whether a row splits the columns into replicates or statistics, as Prism's "Mean, SD, N" does."""
    pairs = list(zip_longest(names, map(cell_text, row), fillvalue=""))
    own = [text for name, text in pairs if text not in ("", name) and not (name in times and text == "X")]
    if len(own) < 2 or not times or "" not in names + [""] * (len(row) - len(names)):
        return False
    if all(text.isdecimal() and len(text) < 4 for text in own):  # 1, 2, 3, 1, 2, 3 with no time beside them
        counts = list(map(int, own))
        counting = all(n in (1, before + 1) for before, n in zip([0, *counts], counts, strict=False))
        return counting and counts[1] == 2 and not any(text for name, text in pairs if name in times)
    return all(map(_SUBHEADING.fullmatch, own))


def _are_groups(above: list[str], names: list[str], times: list[str]) -> bool:
    """Whether the row above a header of subheadings says what these belong to."""
    split = [index for index, name in enumerate(names) if _SUBHEADING.fullmatch(name)]
    if len(split) < 2 or not split[0] or not any(above[split[0] : split[0] + 1]):
        return False
    return all(name in times or _SUBHEADING.fullmatch(name) for name in names[split[0] :] if name)


def _with_groups(names: list[str], above: list[str], times: list[str]) -> list[str]:
    """Equal headings under "Control" and "Treated" are no replicates, so each gets its group in brackets."""
    if not times or any(above[: names.index(times[0]) + 1]):
        return names
    last = ""
    groups = [last := own or last for own in [*above, *[""] * len(names)][: len(names)]]
    counts = Counter(name for name, group in set(zip(names, groups, strict=True)) if name and group)
    return [
        f"{name} ({group})" if group and counts[name] > 1 and name not in times else name
        for name, group in zip(names, groups, strict=True)
    ]


def _are_units(names: list[str], times: list[str], row: Sequence[object]) -> bool:
    texts = [cell_text(cell) for cell in row]
    if not times or any(is_number(text) or is_censored(text) for text in texts):
        return False
    under = dict(zip(names, texts, strict=False))
    if any(_TIME_UNIT.fullmatch(under.get(time, "")) for time in times):
        return True
    # The time has no unit, or its name is merged over both rows.
    own = [text for name, text in under.items() if text not in ("", name)]
    return under.get(times[0], "") in ("", times[0]) and all(map(_UNIT.fullmatch, own))
