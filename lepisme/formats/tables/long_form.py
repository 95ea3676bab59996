"""Tables with one measurement a row (`observable,time,value`), turned into one column for each observable."""

import re
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.errors import InputError
from lepisme.formats.tables.cells import cell_text, is_number
from lepisme.formats.tables.grid import Cells
from lepisme.problem.data import Heading, Table, check_shape, coded, rows_by_code
from lepisme.problem.names import plain_forms, readable, split_unit
from lepisme.problem.tables.units import same_unit

Indices: TypeAlias = NDArray[np.intp]

_HEADINGS = (
    "observable(_?id|_name|s)?|variable|name|species|output|quantity|analyte|analyte_name|compound",
    "values?|measure(ment)?|results?",
    "(value_|measurement_)?(sd|std|stdev|sigma|sem?)",
)


class LongHeadings(NamedTuple):
    observable: str
    value: str
    deviation: str  # empty if there is none


def long_headings(cells: Mapping[str, Cells]) -> LongHeadings | None:
    """The headings that make a table long: one over names, and one over their values."""
    forms = {name: plain_forms(name) for name in cells}
    observables, values, deviations = (
        [name for name in cells if any(re.fullmatch(pattern, form, re.IGNORECASE) for form in forms[name])]
        for pattern in _HEADINGS
    )
    observables.sort(key=lambda name: not name.lower().startswith("observable"))
    for name in observables if values else ():
        first = next(filter(cell_text, cells[name]), None)
        if first is not None and not is_number(first):
            return LongHeadings(name, values[0], deviations[0] if deviations else "")
    return None


def widened(table: Table, headings: LongHeadings, observables: Sequence[str]) -> Table:
    """Put on one row the measurements that agree in experiment, time and every other column."""
    for column in filter(table.faults.__contains__, headings):
        raise table.faults[column]
    names, codes = coded(observables)
    _check_observables(table, headings, names, codes)
    units = next((name for name in table.texts if name.lower() in ("unit", "units")), "")
    others = {name: column for name, column in table.columns.items() if name not in headings}
    texts = {name: column for name, column in table.texts.items() if name != units}
    keys = [column.view(np.int64) for column in others.values()]  # as bits, so that NaN equals NaN
    keys += [coded(column)[1] for column in [*texts.values(), *([table.labels] if table.labels else [])]]
    target = _wide_rows(keys or [np.zeros_like(codes)], codes)
    first = np.unique(target, return_index=True)[1]
    check_shape(len(first), len(others) + len(names) * (2 if headings.deviation else 1), table.source)

    def spread_out(values: Array, rows: Indices) -> Array:
        wide = np.full((len(first), *values.shape[1:]), np.nan)
        wide[target[rows]] = values[rows]
        return wide

    numbers = np.asarray(table.rows, dtype=np.int32)
    columns = {name: column[first] for name, column in others.items()}
    known = {name: table.heading(name) for name in table.headings if name in others or name in texts}
    kept = array("i", numbers[first].tobytes())
    origins = {name: (table.origins[name][0], kept) for name in known if name in table.origins}
    ranges = {name: pairs[first] for name, pairs in table.ranges.items() if name in others}
    spreads = {}
    members = rows_by_code(codes)
    for name, rows in zip(names, members, strict=True):
        lines = numbers[first]
        lines[target[rows]] = numbers[rows]
        for column, heading in ((name, headings.value), (f"{name}_sd", headings.deviation)):
            if not name or not heading or (column != name and np.isnan(table.columns[heading][rows]).all()):
                continue
            if column in known:
                cause = f'"{readable(column)}" is both an observable and a column'
                raise InputError(table.place(headings.observable, rows[0]), cause, "Rename one of the two.")
            columns[column] = spread_out(table.columns[heading], rows)
            origins[column] = (heading, array("i", lines.tobytes()))
            unit = table.heading(heading).unit or split_unit(heading)[1]
            known[column] = Heading(column, unit=unit or (_unit(table, units, rows) if units else ""))
        if name and headings.value in table.ranges:
            ranges[name] = spread_out(table.ranges[headings.value], rows)
        if name and headings.value in table.spreads:
            spreads[name] = spread_out(table.spreads[headings.value], rows)
    return replace(
        table,
        columns=columns,
        rows=kept,
        labels=table.labels and [table.labels[row] for row in first.tolist()],
        texts={name: [column[row] for row in first.tolist()] for name, column in texts.items()},
        faults={name: table.faults[name] for name in texts},
        headings=known,
        ranges=ranges,
        spreads=spreads,
        origins=origins,
        introduced={n: table.place(headings.observable, r[0]) for n, r in zip(names, members, strict=True)},
        merged={},
    )


def _unit(table: Table, column: str, rows: Indices) -> str:
    """The one unit that a column gives on the rows of an observable."""
    found = {table.texts[column][row]: row for row in reversed(rows.tolist())}
    units = sorted(filter(None, found), key=found.__getitem__)
    for unit in units[1:]:
        if not same_unit(units[0], unit):
            cause = f'the unit goes from "{readable(units[0])}" to "{readable(unit)}"'
            raise InputError(table.place(column, found[unit]), cause, "Units are not converted: keep to one.")
    return units[0] if units else ""


def _check_observables(table: Table, headings: LongHeadings, names: list[str], codes: Indices) -> None:
    if headings.value in table.merged:
        raise table.merged_measurement(headings.value)
    if "" in names and (lost := (codes == names.index("")) & ~np.isnan(table.columns[headings.value])).any():
        place = table.place(headings.observable, int(lost.argmax()))
        raise InputError(place, "the observable is missing", "Name it on every row.")


def _wide_rows(keys: Sequence[NDArray[np.integer]], codes: Indices) -> Indices:
    """The row of the wide table for each of the long one. Replicates take successive rows."""
    order = np.lexsort([codes, *keys])
    new_key = np.append(True, np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0))
    new_name = new_key | np.append(True, np.diff(codes[order]) != 0)
    positions = np.arange(len(order))
    replicate = positions - np.maximum.accumulate(np.where(new_name, positions, 0))
    starts = np.flatnonzero(new_key)
    heights = np.maximum.reduceat(replicate, starts) + 1
    coming = np.argsort(np.minimum.reduceat(order, starts))
    tops = np.empty_like(starts)
    tops[coming] = np.cumsum(heights[coming]) - heights[coming]
    target = np.empty_like(order)
    target[order] = tops[np.cumsum(new_key) - 1] + replicate
    return target
