"""Columns that hold the unit of another column, such as `time_unit`, moved into that column's heading."""

import re
from dataclasses import replace

import numpy as np

from lepisme.arrays import Array
from lepisme.errors import InputError
from lepisme.problem.data import Table
from lepisme.problem.names import is_heading, readable, split_unit
from lepisme.problem.tables.units import SECONDS, is_unit, same_unit, time_unit
from lepisme.problem.tables.vocabulary import unit_of_time

_HEADING = re.compile(r"(?P<before>.{0,200}?)[ _.]?units?|units?[ _.](?:of )?(?P<after>.+)", re.IGNORECASE)
_KEEP_TO_ONE = "Only times are converted: keep to one unit."


def with_units_in_headings(table: Table, time: str) -> Table:
    """The table without its columns of units. One that is only headed "unit" is about the one before it."""
    for column in [column for column in table.texts if not table.heading(column).chosen]:
        units = list(filter(None, dict.fromkeys(table.texts[column]))) if _HEADING.fullmatch(column) else []
        if not units or (target := _target(table, column, units, time)) is None:
            continue
        heading, columns = table.heading(target), dict(table.columns)
        stated = heading.unit or (
            unit_of_time(heading.text) if target == time else split_unit(heading.text)[1]
        )
        first = stated if is_unit(stated) else units[0]
        if not (others := [unit for unit in units if not same_unit(first, unit)]):
            heading = replace(heading, unit=first)
        elif target == time and not is_unit(stated) and all(time_unit(unit) in SECONDS for unit in units):
            columns[time], heading = _seconds(table, time, column), replace(heading, clock="mixed")
        else:
            cause = f'the unit goes from "{readable(first)}" to "{readable(others[0])}"'
            raise InputError(table.place(column, table.texts[column].index(others[0])), cause, _KEEP_TO_ONE)
        texts = {other: cells for other, cells in table.texts.items() if other != column}
        table = replace(table, columns=columns, texts=texts, headings={**table.headings, target: heading})
    return table


def _target(table: Table, column: str, units: list[str], time: str) -> str | None:
    """The column of numbers that some units belong to."""
    found = _HEADING.fullmatch(column)
    numbers = [other for other in table.columns if not table.heading(other).clock]
    if name := found and (found["before"] or found["after"]):
        named = (c for c in numbers if is_heading(name, c) or is_heading(name, table.heading(c).text))
        return next(named, time if name.lower() == "time" and time in numbers else None)
    if len(units) == 1 and not is_unit(units[0]):  # a ward, perhaps
        return None
    order = list(table.headings)
    others = [other for other in numbers if other != time or all(map(time_unit, units))]
    if len(units) == 1:  # a heading that has another unit is not meant
        others = [other for other in others if not is_unit(split_unit(table.heading(other).text)[1])]
    before = [other for other in order[: order.index(column)] if other in others]
    return before[-1] if before else next(iter(others), None)


def _seconds(table: Table, time: str, column: str) -> Array:
    factors = {unit: SECONDS.get(time_unit(unit), np.nan) for unit in set(table.texts[column])}
    times = table.columns[time]
    with np.errstate(over="ignore"):
        seconds = np.where(times == 0, 0.0, times * [factors[unit] for unit in table.texts[column]])
    if (lost := ~np.isfinite(seconds) & ~np.isnan(times)).any():
        cause = "this time has no unit, or is too large"
        raise InputError(table.place(column, int(lost.argmax())), cause, "Give each time its unit.")
    return seconds
