"""The columns that make a table one of records, by their usual headings in any letter case."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.errors import InputError
from lepisme.problem.data import Table
from lepisme.problem.model import Model
from lepisme.problem.tables.vocabulary import record_word


def _meaning(table: Table, column: str, names: Collection[str]) -> str:
    """The record column that a column is, unless `--column` gave it a name of the model.

    The IDs are the table's labels by now.
    """
    word = record_word(column)
    return word if word not in ("ID", "TIME") and table.heading(column).chosen not in names else ""


def holds_records(table: Table, model: Model) -> bool:
    """Whether a table has a column EVID, or a column AMT that names nothing in the model."""
    names = model.names.union(model.observables)
    meanings = {column: _meaning(table, column, names) for column in (*table.columns, *table.texts)}
    return any(word == "EVID" or (word == "AMT" and column not in names) for column, word in meanings.items())


class RecordColumns:
    """The cells of the record columns, by the names of `RECORDS`. A column that is absent is empty."""

    def __init__(self, table: Table, model: Model, warnings: list[str]) -> None:
        self.table, names = table, model.names.union(model.observables)
        self.keys: dict[str, str] = {}
        every = sorted([*table.columns, *table.texts], key=lambda column: not table.heading(column).chosen)
        for column in every:
            if not (word := _meaning(table, column, names)):
                continue
            if (other := self.keys.setdefault(word, column)) != column:
                if table.heading(other).chosen and not table.heading(column).chosen:
                    continue
                cause = f'another column, "{table.heading(other).text}", is already {word}'
                raise InputError(table.place(column), cause, "Leave one of the two out with --ignore.")
            if column in names and list(model.observables) != [column]:
                warnings.append(
                    f"{table.place(column)}: read as {word} of the records, and not as the model's name. "
                    f"For that, add --column '{column}={column}'."
                )
        # NONMEM's tables tell observables apart by CMT, which goes on saying where the doses go.
        if "DVID" in self.keys and record_word(table.heading(self.keys["DVID"]).text) == "CMT":
            self.keys = {"CMT": self.keys["DVID"], **self.keys}

    def __contains__(self, word: str) -> bool:
        return word in self.keys

    def numbers(self, word: str) -> Array:
        """NaN for an empty cell."""
        table, key = self.table, self.keys.get(word)
        if key is None:
            return np.full(len(table.rows), np.nan)
        if key in table.texts:
            raise table.faults[key]
        if key in table.ranges and word != "DV":
            marked = np.asarray(~np.isnan(table.ranges[key]).all(axis=1))
            raise InputError(self.place(word, marked), f"{word} must be a plain number", "Remove the mark.")
        return table.columns[key]

    def codes(self, word: str, allowed: Collection[int], rows: NDArray[np.bool_], remedy: str) -> Array:
        """0 for an empty cell, and on any but some rows."""
        values = np.where(rows, np.nan_to_num(self.numbers(word)), 0)
        self.refuse(~np.isin(values, list(allowed)), word, f"{word} cannot be {{}}", remedy)
        return values

    def texts(self, word: str) -> Sequence[str]:
        """A number is spelt alike whether it came as 7 or as 7.0."""
        if (key := self.keys.get(word, "")) in self.table.texts:
            return self.table.texts[key]
        values, places = np.unique(self.numbers(word), return_inverse=True)
        spelt = ["" if np.isnan(value) else f"{value:.15g}" for value in values.tolist()]
        return [spelt[place] for place in places.tolist()]

    def place(self, word: str, rows: NDArray[np.bool_]) -> str:
        """Of the first of some rows. If the column is absent, the cell that makes it a record stands in."""
        key = self.keys.get(word) or self.keys.get("AMT") or self.keys["EVID"]
        return self.table.place(key, int(rows.argmax()))

    def refuse(self, faults: NDArray[np.bool_], word: str, cause: str, remedy: str) -> None:
        """Raise an error for the first fault, whose cell takes the place of any braces in the cause."""
        if faults.any():
            cell = self.texts(word)[int(faults.argmax())]
            raise InputError(self.place(word, faults), cause.replace("{}", cell), remedy)

    def others(self) -> Table:
        """The table without these columns, and without an empty first column C, which marks comments."""
        table, taken = self.table, set(self.keys.values())
        if table.order[0] == "C" and "C" in table.columns and np.isnan(table.columns["C"]).all():
            taken.add("C")
        return replace(
            table,
            columns={key: column for key, column in table.columns.items() if key not in taken},
            texts={key: column for key, column in table.texts.items() if key not in taken},
            ranges={key: column for key, column in table.ranges.items() if key not in taken},
        )
