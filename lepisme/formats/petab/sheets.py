"""PEtab's tables as text, and those of a problem with results written into them."""

import re
from collections import UserString
from collections.abc import Iterable, Mapping, Sequence

from lepisme.arrays import Array
from lepisme.errors import InputError
from lepisme.formats.petab.files import NUMERAL
from lepisme.formats.tables.writer import format_rows
from lepisme.problem.model import Model
from lepisme.problem.problem import Sheet

_NUMBERS = re.compile(rf"{NUMERAL.pattern}(\s*;[\w\s.+-]*)*", re.IGNORECASE)


def as_text(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table with tabs, in which a spreadsheet takes no cell for a formula."""
    # Only a `str` is guarded, and numbers such as "-inf" or "-1;2" must not be.
    lines = ([UserString(c) if _NUMBERS.fullmatch(c) else c for c in row] for row in (header, *rows))
    return format_rows(lines, "\t")


def simulation_table(measurements: Sheet, simulations: Array, more: Mapping[str, Array]) -> str:
    """The measurement table with the model's values in the place of the measurements, and further columns."""
    at = measurements.header.index("measurement")
    header = [*measurements.header[:at], "simulation", *measurements.header[at + 1 :], *more]
    columns = [list(map(repr, column.tolist())) for column in (simulations, *more.values())]
    rows = zip(measurements.rows, *columns, strict=True)
    return as_text(header, ([*row[:at], value, *row[at + 1 :], *rest] for row, value, *rest in rows))


def parameter_table(sheet: Sheet, model: Model, values: Mapping[str, float], place: str) -> str:
    """The parameter table with the estimates, and the values that the user fixed, as nominal values."""
    if unlisted := [name for name in values if name not in sheet.keys]:
        cause = f'"{unlisted[0]}" is not in the parameter table'
        raise InputError(place, cause, "Add it there, or write the model as .lep or .xml.")
    header = list(dict.fromkeys([*sheet.header, "nominalValue"]))
    rows = []
    for name, row in zip(sheet.keys, sheet.rows, strict=True):
        cells, value = dict(zip(sheet.header, row, strict=True)), values.get(name, model.value(name))
        if value is not None:
            cells["nominalValue"] = repr(value)
        rows.append([cells.get(column, "") for column in header])
    return as_text(header, rows)
