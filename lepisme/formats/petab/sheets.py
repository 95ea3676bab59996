"""PEtab's tables as text."""

import re
from collections.abc import Iterable, Mapping, Sequence

from lepisme.errors import InputError
from lepisme.formats.petab.files import NUMERAL
from lepisme.formats.writing import format_rows
from lepisme.problem.data import Array
from lepisme.problem.likelihood import Sheet
from lepisme.problem.model import Model

_NUMBERS = re.compile(rf"{NUMERAL.pattern}(\s*;[\w\s.+-]*)*", re.IGNORECASE)


class _Numbers:
    """Numbers such as "-inf" or "-1;2", which must not be guarded as text is."""

    def __init__(self, text: str) -> None:
        self._text = text

    def __str__(self) -> str:
        return self._text


def as_text(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table with tabs, in which a spreadsheet takes no cell for a formula."""
    lines = (
        [_Numbers(cell) if _NUMBERS.fullmatch(cell) else cell for cell in row] for row in (header, *rows)
    )
    return format_rows(lines, "\t")


def simulation_table(measurements: Sheet, simulations: Array, more: Mapping[str, Array]) -> str:
    """The measurement table with the model's values in the place of the measures, and further columns."""
    at = measurements.header.index("measurement")
    header = [*measurements.header[:at], "simulation", *measurements.header[at + 1 :], *more]
    columns = [list(map(repr, column.tolist())) for column in (simulations, *more.values())]
    rows = zip(measurements.rows, *columns, strict=True)
    return as_text(header, ([*row[:at], value, *row[at + 1 :], *rest] for row, value, *rest in rows))


def parameter_table(sheet: Sheet, model: Model, values: Mapping[str, float], place: str) -> str:
    """The parameter table with the estimates, and the values that the user fixed, as nominal values."""
    if strangers := [name for name in values if name not in sheet.keys]:
        cause = f'"{strangers[0]}" is not in the parameter table'
        raise InputError(place, cause, "Add it there, or write the model as .lep or .xml.")
    header = list(dict.fromkeys([*sheet.header, "nominalValue"]))
    rows = []
    for name, row in zip(sheet.keys, sheet.rows, strict=True):
        cells, value = dict(zip(sheet.header, row, strict=True)), values.get(name, model.value(name))
        if value is not None:
            cells["nominalValue"] = repr(value)
        rows.append([cells.get(column, "") for column in header])
    return as_text(header, rows)
