"""A table of records, taken apart into an ordinary table and what each of its rows does."""

import numpy as np

from lepisme.errors import InputError
from lepisme.problem.data import Table
from lepisme.problem.doses import INTERVAL, RATE
from lepisme.problem.model import Model
from lepisme.problem.names import readable, split_unit
from lepisme.problem.records.acts import read_acts
from lepisme.problem.records.columns import RecordColumns
from lepisme.problem.records.measurements import on_measuring_rows, rows_by_dvid, with_dv_shared_out
from lepisme.problem.records.timeline import Flags
from lepisme.problem.tables.roles import Role, Roles, columns_of
from lepisme.problem.tables.times import stated_unit
from lepisme.problem.tables.units import SECONDS, is_unit, same_unit, time_unit


class Records:
    """`table` has a column for each observable, and none of the record columns."""

    def __init__(self, table: Table, time: str, model: Model, warnings: list[str]) -> None:
        self._columns = columns = RecordColumns(table, model, warnings)
        self._time, self.acts = time, read_acts(columns, model, warnings)
        untimed = np.isnan(table.columns[time]) & (self.acts.dosed | self.acts.resets)
        if untimed.any():
            raise InputError(table.place(time, int(untimed.argmax())), "the time is missing", "Fill it in.")
        self.table = with_dv_shared_out(columns, model, self.acts, warnings)
        self._check_amounts()

    def measured(self, table: Table, roles: Roles, warnings: list[str]) -> Table:
        """The table with no measurement but on the rows that measure."""
        return on_measuring_rows(table, columns_of(roles, "measurement"), self._columns, self.acts, warnings)

    def planned(self, model: Model) -> dict[str, Flags]:
        """The rows that DVID gives to each observable, whether or not they have values."""
        return rows_by_dvid(self._columns, model)

    def convert(self, unit: str, chosen: bool, warnings: list[str]) -> None:
        """Put the intervals and the rates in the model's unit of time, which may have been `chosen`.

        If their headings state no unit, they are in that of the times.
        """
        table, doses = self._columns.table, self.acts.doses
        clock = table.heading(self._time).clock
        usual = unit if clock else stated_unit(table.heading(self._time)) or unit
        for word, column, power in ("II", INTERVAL, 1), ("RATE", RATE, -1):
            if not (given := doses[:, column] > 0).any():
                continue
            stated = time_unit(self._unit(word).rpartition("/")[2])
            if clock and not stated and unit != "h":  # NONMEM would read hours
                example = f"{word} ({'h' if power > 0 else 'mg/h'})"
                warnings.append(
                    f"{self._columns.place(word, given)}: the unit of time of {word} is taken to be {unit}, "
                    f'as for the times. For another, write it in the heading, as in "{example}".'
                )
            if (own := stated or usual) == unit or not unit:
                continue
            if not (chosen or clock) or own not in SECONDS or unit not in SECONDS:
                cause = f'{word} has "{own}" for its unit of time, and the times have "{usual}"'
                remedy = "Keep to one unit" + ("." if chosen else ", or give the model's with --time-unit.")
                raise InputError(self._columns.place(word, given), cause, remedy)
            doses[given, column] *= (SECONDS[own] / SECONDS[unit]) ** power

    def _check_amounts(self) -> None:
        """Refuse a rate whose unit of amount is not that of AMT, since their ratio is taken for a time."""
        amount, infused = self._unit("AMT"), self.acts.doses[:, RATE] > 0
        flowing = self._unit("RATE").rpartition("/")[0]
        if infused.any() and is_unit(amount) and is_unit(flowing) and not same_unit(amount, flowing):
            cause = f'RATE has "{flowing}" for its unit of amount, and AMT has "{amount}"'
            raise InputError(self._columns.place("RATE", infused), cause, "Keep to one unit.")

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
