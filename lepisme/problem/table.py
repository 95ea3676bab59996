"""Tables of numbers as they were read, not yet tied to a model."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from lepisme.errors import InputError
from lepisme.problem.data import Array
from lepisme.problem.spellings import readable

MOST_ROWS = 10_000_000
MOST_COLUMNS = 100_000
MOST_CELLS = 50_000_000
MOST_EXPERIMENTS = 100_000

TIME_UNIT = r"(?:[munµμ\udcb5]?s|(?:sec|second|min|minute|hr|hour|day|week|wk|month|year|yr)s?|h|d)\.?"
_TIME = re.compile(
    rf"(?:times?|t|temps|zeit|tiempo|time[ _]?points?)\s*+(?:\([^()]*\)|\[[^][]*\])?"
    rf"|(?:time[ _/,.]++|t ?/ ?)(?:in[ _])?{TIME_UNIT}",
    re.IGNORECASE,
)


def check_shape(rows: int, columns: int, place: str) -> None:
    """Refuse a table that is past the limits."""
    limits = {
        "rows": (rows, MOST_ROWS),
        "columns": (columns, MOST_COLUMNS),
        "cells": (rows * columns, MOST_CELLS),
    }
    for what, (count, most) in limits.items():
        if count > most:
            raise InputError(place, f"the table has over {most:,} {what}", "Split it, or thin it out.")


def time_columns(names: Iterable[str]) -> list[str]:
    """The names that may be that of the time, the likeliest first.

    >>> time_columns(["T", "y", "Time (h)", "t(0)"])
    ['Time (h)', 'T']
    """
    found = [name for name in names if _TIME.fullmatch(name) and not name.endswith("(0)")]
    return sorted(found, key=lambda name: (name not in ("time", "t"), len(name) == 1))


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of one file, sheet or mapping. A missing cell is NaN; every other is finite."""

    source: str
    columns: Mapping[str, Array]  # the time among them
    rows: Sequence[int]  # the number by which the user finds each row
    labels: Sequence[str] | None = None  # the column `experiment`
    row_word: str = "line"
    warnings: tuple[str, ...] = ()
    title: str | None = None  # of its sheet, where that tells it from others
    notes: Mapping[str, InputError] = field(
        default_factory=dict
    )  # columns of text, and why each is no measure
    merged: Mapping[str, int] = field(default_factory=dict)  # the first row that a merged cell was copied to
    # For a column that the file has under another heading or on other rows: that heading, and those rows.
    origins: Mapping[str, tuple[str, Sequence[int]]] = field(default_factory=dict)
    introduced: Mapping[str, str] = field(default_factory=dict)  # in long form, where each name first stands

    def place(self, column: str, row: int | None = None) -> str:
        """Where to look for a column, or for a cell of it."""
        if row is None and column in self.introduced:
            return f'{self.introduced[column]}, "{readable(column)}"'
        heading, rows = self.origins.get(column, (column, self.rows))
        line = "" if row is None else f", {self.row_word} {rows[row]}"
        return f'{self.source}{line}, column "{readable(heading)}"'

    def merged_measure(self, column: str) -> InputError:
        """The error for a measure in a merged cell."""
        cause = "this cell is merged with another, so it could be one measure or several"
        return InputError(self.place(column, self.merged[column]), cause, "Unmerge the cells.")


@dataclass(frozen=True, eq=False)
class Data:
    """Measures read from one or more tables. Each table holds one or more experiments."""

    tables: tuple[Table, ...]

    def __str__(self) -> str:
        lines = (f"{t.source}: {len(t.rows)} rows of {', '.join(t.columns)}" for t in self.tables)
        return readable("\n".join(lines))
