"""Tables of numbers as they were read, not yet tied to a model."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from lepisme.problem.data import Array

_TIME = re.compile(r"(time|t)\s*(\([^()]*\)|\[[^][]*\])?", re.IGNORECASE)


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

    def place(self, column: str, row: int | None = None) -> str:
        """Where to look for a column, or for a cell of it."""
        line = "" if row is None else f", {self.row_word} {self.rows[row]}"
        return f'{self.source}{line}, column "{column}"'


@dataclass(frozen=True, eq=False)
class Data:
    """Measures read from one or more tables. Each table holds one or more experiments."""

    tables: tuple[Table, ...]

    def __str__(self) -> str:
        return "\n".join(f"{t.source}: {len(t.rows)} rows of {', '.join(t.columns)}" for t in self.tables)
