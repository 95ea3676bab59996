"""A table of records, taken apart into an ordinary table and what each of its rows does."""

import numpy as np

from lepisme.errors import InputError
from lepisme.problem.data import Table
from lepisme.problem.doses import INTERVAL, RATE
from lepisme.problem.model import Model
from lepisme.problem.names import readable, split_unit
from lepisme.problem.records.acts import read_acts
from lepisme.problem.records.columns import RecordColumns
from lepisme.problem.records.measurements import on_measuring_rows, with_dv_shared_out
from lepisme.problem.tables.roles import Role, Roles, columns_of
from lepisme.problem.tables.times import stated_unit
from lepisme.problem.tables.units import SECONDS, time_unit


class Records:
    """`table` has a column for each observable, and none of the record columns."""

    def __init__(self, table: Table, time: str, model: Model, warnings: list[str]) -> None:
        self._columns = columns = RecordColumns(table, model, warnings)
        self._time, self.acts = time, read_acts(columns, model, warnings)
        untimed = np.isnan(table.columns[time]) & (self.acts.dosed | self.acts.resets)
        if untimed.any():
            raise InputError(table.place(time, int(untimed.argmax())), "the time is missing", "Fill it in.")
        self.table = with_dv_shared_out(columns, model, self.acts)

    def measured(self, table: Table, roles: Roles, warnings: list[str]) -> Table:
        """The table with no measurement but on the rows that measure."""
        return on_measuring_rows(table, columns_of(roles, "measurement"), self._columns, self.acts, warnings)

    def convert(self, unit: str) -> None:
        """Put the intervals and the rates in the model's unit of time. Else they are in that of the times."""
        table, doses = self._columns.table, self.acts.doses
        usual = unit if table.heading(self._time).clock else stated_unit(table.heading(self._time)) or unit
        for word, column, power in ("II", INTERVAL, 1), ("RATE", RATE, -1):
            own = time_unit(self._unit(word).rpartition("/")[2]) or usual
            if own == unit or not unit or not (given := doses[:, column] > 0).any():
                continue
            if own != usual or own not in SECONDS or unit not in SECONDS:
                cause = f'{word} has "{own}" for its unit of time, and the times have "{usual}"'
                raise InputError(self._columns.place(word, given), cause, "Keep to one unit.")
            doses[given, column] *= (SECONDS[own] / SECONDS[unit]) ** power

    @property
    def roles(self) -> Roles:
        """Those of the record columns, but for DV."""
        return {
            key: Role("record", word, self._unit(word))
            for word, key in self._columns.keys.items()
            if word != "DV"
        }

    def _unit(self, word: str) -> str:
        heading = self._columns.table.heading(self._columns.keys.get(word, ""))
        return readable(heading.unit or split_unit(heading.text)[1])
