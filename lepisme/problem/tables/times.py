"""Which column is the time, and its values in the model's unit."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lepisme.errors import InputError, listing
from lepisme.problem.data import Heading, Table, coded, no_time_column, rows_by_code
from lepisme.problem.names import readable
from lepisme.problem.tables.headings import Names
from lepisme.problem.tables.units import SECONDS, time_unit
from lepisme.problem.tables.vocabulary import is_date, other_time_columns, time_columns, unit_of_time

_DAY = SECONDS["d"]
_LEAST_SERIAL = 10_000  # a date that is a larger number is in some code, and is no year


def find_time(table: Table, names: Names) -> str:
    """The column of times."""
    every = table.order
    given = {column: table.heading(column).chosen for column in every}
    free = [column for column in every if not given[column]]
    chosen = [
        c for c, name in given.items() if name.lower() == "time" or (name == "t" and "t" not in names.all)
    ]
    plain = time_columns(free)
    # "T" beside another time is a temperature.
    found = chosen or [c for c in plain if c not in names.all and (c != "T" or plain == ["T"])]
    found = found or [column for column in plain if column in ("time", "t")][:1]
    if not found:
        others = [c for c in other_time_columns(free) if not names.meaning(table.heading(c)).names]
        others = [c for c in others if c.lower() != "min" or "max" not in map(str.lower, every)]
        readable_ones = [column for column in others if column in table.columns] or others[:1]
        found = [column for column in readable_ones if not is_date(column)] or readable_ones
        if found[1:]:
            cause = f"the time could be any of {listing(map(readable, found))}"
            raise InputError(table.source, cause, f"Choose one, as in --column 'time={readable(found[0])}'.")
    if not found and plain:
        cause = f'there is no time column, since "{plain[0]}" is a name in the model'
        raise InputError(table.source, cause, 'Name the column of times "time".')
    if not found:
        raise no_time_column(every, table.source)
    if found[1:]:
        cause = f'the times are already in "{readable(found[0])}"'
        remedy = "Leave one of the two out, with --ignore. If each has its own measurements, head them alike."
        raise InputError(table.place(found[1]), cause, remedy)
    if found[0] in table.faults:
        raise table.faults[found[0]]
    if found[0] in table.ranges or found[0] in table.spreads:
        marked = table.ranges[found[0]] if found[0] in table.ranges else table.spreads[found[0]][:, None]
        place = table.place(found[0], int((~np.isnan(marked).all(axis=1)).argmax()))
        raise InputError(place, "this time is not exact", "Write a plain number.")
    return found[0]


def stated_unit(heading: Heading) -> str:
    """The unit of a column of times that are plain numbers, if it states one."""
    stated = readable(heading.unit or unit_of_time(heading.text))
    return time_unit(stated) or stated


def with_times(table: Table, time: str, wanted: str | None, warnings: list[str]) -> tuple[Table, str]:
    """The table with plain numbers for its times, and their unit. Dates count from an experiment's first."""
    heading, place = table.heading(time), table.place(time)
    times, clock = table.columns[time], heading.clock
    if clock is None:
        if is_date(heading.text) and not heading.chosen and np.fmin.reduce(times) > _LEAST_SERIAL:
            cause = "these numbers could be a spreadsheet's count of days, seconds since 1970, or yyyymmdd"
            option = f"--column 'time={readable(heading.text)}' --t0 first"
            raise InputError(
                place, cause, f"Write dates as yyyy-mm-dd, or take them as they are with {option}."
            )
        unit = stated_unit(heading)
        if not wanted or unit in ("", wanted):
            return table, wanted or unit
        if unit not in SECONDS:
            remedy = "Leave out --time-unit, or give the times in s, min, h, d, weeks or years."
            raise InputError(place, f'times in "{unit}" cannot be converted to {wanted}', remedy)
        warnings.append(f"{place}: converted from {unit} to {wanted}.")
        with np.errstate(over="ignore"):
            times = times * SECONDS[unit] / SECONDS[wanted]
        if np.isinf(times).any():
            raise InputError(
                table.place(time, int(np.isinf(times).argmax())), "the time is too large", "Correct it."
            )
        return replace(table, columns={**table.columns, time: times}), wanted
    if clock == "mixed" and not wanted:
        cause = "the times are written in several units"
        raise InputError(place, cause, "Say which is the model's, as in --time-unit min.")
    if clock == "clock" and (dates := _dates(table, time)):
        times, clock = times + table.columns[dates], "stamp"
        if (undated := np.isnan(times) & ~np.isnan(table.columns[time])).any():
            raise InputError(table.place(dates, int(undated.argmax())), "the date is missing", "Fill it in.")
        warnings.append(f"{table.place(dates)}: joined to the clock times. To leave it out, use --ignore.")
        table = replace(table, columns={c: values for c, values in table.columns.items() if c != dates})
    unit = wanted or ("d" if clock == "date" else "h")
    other = "" if wanted else " For another unit, use --time-unit."
    if clock == "clock":
        _check_clock(table, time)
        warnings.append(f"{place}: clock times are read in {unit}, counted from 00:00.{other}")
    elif clock == "mixed":
        warnings.append(f"{place}: converted to {unit}.")
    else:
        times = times.copy()
        for rows in _groups(table):
            times[rows] -= np.fmin.reduce(times[rows])
        kind = "dates" if clock == "date" else "time stamps"
        warnings.append(f"{place}: {kind} are read in {unit}, counted from each experiment's first.{other}")
    return replace(table, columns={**table.columns, time: times / SECONDS[unit]}), unit


def _dates(table: Table, time: str) -> str | None:
    """The column of dates that goes with clock times."""
    for column in filter(is_date, table.faults):
        if any(text[:1].isdecimal() for text in table.texts[column]):
            raise table.faults[column]
    return next((c for c in table.columns if c != time and table.heading(c).clock == "date"), None)


def _groups(table: Table) -> list[NDArray[np.intp]]:
    return rows_by_code(coded(table.labels)[1]) if table.labels else [np.arange(len(table.rows))]


def _check_clock(table: Table, time: str) -> None:
    """Refuse times of day that may belong to several days."""
    times = table.columns[time]
    if not np.fmax.reduce(times) < _DAY:
        return
    others = [values for column, values in table.columns.items() if column != time]
    filled = ~np.isnan(times) & ~np.all(np.isnan(others), axis=0)  # a run that was stopped ends in 0:00:00
    remedy = "Add a column of dates, or let the clock pass 24 hours, as in 25:30."
    days = [c for c in other_time_columns(table.columns) if c != time and unit_of_time(c) == "d"]
    for rows in (rows[filled[rows]] for rows in _groups(table)):
        own = times[rows]
        if (back := (np.diff(own) < -_DAY / 2) & (own[1:] != own[:1])).any():
            cause = "the clock goes back here, so this could be the next day, or a row out of order"
            raise InputError(table.place(time, rows[1:][back][0]), cause, f"{remedy} Or sort the rows.")
        for column in (c for c in days if len(np.unique(table.columns[c][rows])) > 1):
            cause = "this could count the days to which the clock times belong"
            raise InputError(table.place(column), cause, f"{remedy} Or use --ignore '{readable(column)}'.")
