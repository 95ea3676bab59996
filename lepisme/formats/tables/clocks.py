"""Times that are not plain numbers, to seconds: clock times, dates, time stamps, and "1 h 30 min"."""

import datetime
import math
import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from lepisme.arrays import Array
from lepisme.errors import InputError
from lepisme.formats.tables.cells import MONTHS, cell_text, is_number
from lepisme.formats.tables.grid import Cells, Column
from lepisme.problem.data import Clock
from lepisme.problem.names import readable
from lepisme.problem.tables.units import SECONDS, TIME_UNIT, time_unit
from lepisme.problem.tables.vocabulary import unit_of_time

_CLOCK = re.compile(
    r"(?P<sign>-(?![0-9]+ day))?(?:(?P<days>-?[0-9]{1,6})(?: days?,? \+?|\.))?(?P<hours>[0-9]{1,6})"
    r":(?P<minutes>[0-5][0-9])(?::(?P<seconds>[0-5][0-9](?:[.,][0-9]+)?))?(?: ?(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)
_STAMP = re.compile(
    r"(?:([0-9]{1,4})([-/.])([0-9]{1,2})\2([0-9]{1,4})"
    r"|([0-9]{1,2})[ -]?([a-z]{3,9})\.?[ ,-]{0,2}([0-9]{4}|[0-9]{2})"
    r"|([a-z]{3,9})\.? ([0-9]{1,2}),? ([0-9]{4}))"
    r"(?:(?:,? {1,3}|[T:])(?P<clock>[0-9].{3,30}?) ?(?P<zone>Z|UTC|GMT|[-+][0-9]{2}(?::?[0-9]{2})?)?)?",
    re.IGNORECASE,
)
_SHORT_DATE = re.compile(r"[0-9]{1,2}[-/][0-9]{1,2}[-/]")
_PART = re.compile(rf"([0-9]{{1,15}}(?:[.,][0-9]+)?) ?({TIME_UNIT})(?![a-z]),? ?", re.IGNORECASE)
_COUNTED = re.compile(r"(day|week) ?(-?[0-9]{1,9})", re.IGNORECASE)
_MINUTES_FIRST = re.compile(r"(?<![:a-z])(mm?|min):(ss?|sec)", re.IGNORECASE)
_FRACTIONAL = re.compile(r"([0-9]{1,6}):([0-5][0-9]\.[0-9]+)")
_EPOCH = datetime.date(1970, 1, 1)
_EXCEL_EPOCH = datetime.datetime(1899, 12, 31)  # a clock time of over 24 hours comes as a date just after it
_CENTURY = 69  # POSIX: a year of two digits from this one on is in the 1900s

_KINDS = {"clock": "a clock time", "date": "a date", "stamp": "a date", "zoned": "a time stamp with a zone"}
_WRITE = "Write all the times in one form: numbers, h:mm, h:mm:ss or yyyy-mm-dd h:mm."


def find_day_first(cells: Cells) -> bool | None:
    """Whether dates such as 03/02/2026 have the day first, if any of them shows it."""
    for cell in cells:
        if not (text := cell_text(cell)):
            continue
        if not (found := _STAMP.fullmatch(text)) or not found[1] or len(found[1]) > 2:
            return None
        if found[2] == "." or int(found[1]) > 12:
            return True
        if int(found[3]) > 12:
            return False
    return None


def read_times(
    column: Column, day_first: bool | None, locate: Callable[[int], str]
) -> tuple[Array, Clock | None, str]:
    """Seconds, and how they were written; or else numbers, None and the unit that every cell names."""
    stated = column.heading.unit or unit_of_time(column.heading.text)
    values = []
    kinds: dict[str, tuple[int, str]] = {}  # the first cell of each
    doubtful: dict[float, tuple[int, str]] = {}  # by how much later it is with the day first
    for row, cell in enumerate(column.cells):
        if not (text := _text(cell)):
            values.append(math.nan)
            continue
        if (found := _moment(text, day_first, stated)) is None:
            cause = f'"{readable(text[:40])}" is not a time'
            raise InputError(locate(row), cause, _WRITE)
        values.append(found[0])
        kinds.setdefault(found[1], (row, text))
        if day_first is None and _SHORT_DATE.match(text) and (other := _moment(text, True, stated)):
            doubtful.setdefault(other[0] - found[0], (row, text))
    if len(doubtful) > 1:  # otherwise both readings give the same intervals
        row, text = next(cell for shift, cell in doubtful.items() if shift)
        cause = f'"{text}" could have the day first, or the month'
        raise InputError(locate(row), cause, "Write dates as yyyy-mm-dd.")
    if "ambiguous" in kinds:
        row, text = kinds["ambiguous"]
        cause = f'"{text}" could be hours and minutes, or minutes and seconds, since the unit is "{stated}"'
        raise InputError(locate(row), cause, 'Write "(h:mm)" or "(mm:ss)" in the heading.')
    seconds, forms = np.array(values), set(kinds) - {"zero"}
    if forms and forms.isdisjoint(_KINDS):
        unit = forms.pop()
        return (seconds, "mixed", "") if forms or unit == "mixed" else (seconds / SECONDS[unit], None, unit)
    if forms == {"clock"}:
        return seconds, "clock", ""
    if set(kinds) <= {"date", "stamp"} or set(kinds) == {"zoned"}:
        return (
            seconds,
            "date" if set(kinds) == {"date"} or all(map(at_midnight, column.cells)) else "stamp",
            "",
        )
    (_, (_, first)), *_, (_, (row, last)) = kinds.items()
    raise InputError(locate(row), f'"{last[:40]}" and "{first[:40]}" are times of different kinds', _WRITE)


def _text(cell: object) -> str:
    if type(cell) is datetime.datetime and cell.tzinfo is None and 0 <= (cell - _EXCEL_EPOCH).days < 60:
        return str(cell - _EXCEL_EPOCH)
    return cell_text(cell)


def at_midnight(cell: object) -> bool:
    """Whether a cell is a bare date, which spreadsheets and pandas keep as a time stamp, or is missing."""
    return not (text := _text(cell)) or (isinstance(cell, datetime.datetime) and text.endswith(" 00:00:00"))


def _moment(text: str, day_first: bool | None, stated: str) -> tuple[float, str] | None:
    """Seconds, and the kind of the cell, which for a number with one unit is that unit."""
    if clock := _CLOCK.fullmatch(text):
        if clock["seconds"] is None and _MINUTES_FIRST.search(stated):
            return _seconds(clock) / 60, "clock"
        doubtful = clock["seconds"] is None and not clock["half"] and time_unit(stated) in ("min", "s")
        return _seconds(clock), "ambiguous" if doubtful else "clock"
    if stated and _MINUTES_FIRST.search(stated) and (found := _FRACTIONAL.fullmatch(text)):
        return 60 * int(found[1]) + float(found[2]), "clock"
    if stamp := _STAMP.fullmatch(text):
        with suppress(ValueError):
            return _stamp(stamp, bool(day_first))
        return None
    if counted := _COUNTED.fullmatch(text):
        return int(counted[2]) * SECONDS[time_unit(counted[1])], time_unit(counted[1])
    if is_number(text) and not float(text.replace(",", ".")):
        return 0.0, "zero"
    parts = [(float(n.replace(",", ".")), time_unit(unit)) for n, unit in _PART.findall(text)]
    if _PART.sub("", text) not in ("", "-" * text.startswith("-")) or not parts:
        return None
    if any(unit not in SECONDS for _, unit in parts) or re.search(r"[1-9],[0-9]{3}(?![0-9])", text):
        return None
    total = sum(number * SECONDS[unit] for number, unit in parts)
    return -total if text.startswith("-") else total, "mixed" if parts[1:] else parts[0][1]


def _seconds(clock: re.Match[str]) -> float:
    hours = int(clock["hours"])
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"].lower() == "p")
    minutes = (int(clock["days"] or 0) * 24 + hours) * 60 + int(clock["minutes"])
    seconds = 60 * minutes + float((clock["seconds"] or "0").replace(",", "."))
    return -seconds if clock["sign"] else seconds


def _stamp(stamp: re.Match[str], day_first: bool) -> tuple[float, str]:
    """Seconds since 1970. Raises ValueError if there is no such date."""
    if not stamp[1]:
        day, name, year = stamp.group(5, 6, 7) if stamp[5] else stamp.group(9, 8, 10)
        month = str(MONTHS.index(name[:3].lower()) + 1)
    elif len(stamp[1]) == 4:
        year, month, day = stamp.group(1, 3, 4)
    else:
        day, month, year = stamp.group(1, 3, 4) if day_first else stamp.group(3, 1, 4)
    if len(year) not in (2, 4):
        raise ValueError(year)
    century = 0 if len(year) == 4 else 1900 if int(year) >= _CENTURY else 2000
    seconds = (datetime.date(century + int(year), int(month), int(day)) - _EPOCH).total_seconds()
    if not stamp["clock"]:
        return seconds, "date"
    if not (clock := _CLOCK.fullmatch(stamp["clock"])) or (since_midnight := _seconds(clock)) > SECONDS["d"]:
        raise ValueError(stamp["clock"])
    if (zone := stamp["zone"] or "")[:1] in ("+", "-"):
        minutes = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
        seconds -= 60 * minutes if zone[0] == "+" else -60 * minutes
    return seconds + since_midnight, "zoned" if zone else "stamp"
