"""Data in two forms: the tables that were read, and the experiments that they describe."""

import math
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.errors import InputError
from lepisme.problem.expressions import Expression
from lepisme.problem.model import shared_name
from lepisme.problem.names import readable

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


@dataclass(frozen=True, eq=False)
class Cells:
    """Where some values stand in a table, for messages."""

    before: str  # the table's name, and its word for a row
    rows: NDArray[np.intp]
    heading: str


@dataclass(frozen=True, eq=False)
class Series:
    """The measurements of one quantity in one experiment: finite, sorted by time, with replicates in order.

    An infinite time stands for the steady state.
    """

    times: Array
    values: Array
    deviations: Array | None = None  # positive; given for all the measurements or for none
    rows: NDArray[np.intp] | None = None  # of each measurement, in a `Likelihood` that has formulas
    calibrated: bool = True  # whether the deviations are true ones, and not only in proportion
    covariates: Mapping[str, Array] = field(default_factory=dict)  # the parameters that vary by row
    cells: Cells | None = None
    # For a censored measurement, the two ends of the range in which it lies, of which one is its entry in
    # `values`, and the other may be infinite. The rows of the other measurements are NaN.
    ranges: Array | None = None

    def place(self, index: int) -> str:
        """Where to look for a measurement, for a message."""
        if (cells := self.cells) is None:
            return f"the measurement at t = {self.times[index]:g}"
        return f'{cells.before} {cells.rows[index]}, column "{cells.heading}"'

    def between(self, start: float, stop: float) -> "Series":
        """The measurements from one time on, and before another."""
        return self.part(slice(*np.searchsorted(self.times, [start, stop])))

    def part(self, inside: slice) -> "Series":
        """Some of the measurements."""
        deviations = None if self.deviations is None else self.deviations[inside]
        rows = None if self.rows is None else self.rows[inside]
        covariates = {name: column[inside] for name, column in self.covariates.items()}
        cells = self.cells and replace(self.cells, rows=self.cells.rows[inside])
        ranges = None if self.ranges is None else self.ranges[inside]
        times, values = self.times[inside], self.values[inside]
        return Series(times, values, deviations, rows, self.calibrated, covariates, cells, ranges)


@dataclass(frozen=True, eq=False)
class Period:
    """A later part of an experiment, which begins by giving new values to constants and states.

    The formulas are all evaluated before any is applied. A measurement made at the start comes after them.
    """

    start: float
    changes: Mapping[str, Expression]


@dataclass(frozen=True, eq=False)
class Experiment:
    """One run of a model, and what was measured on it.

    An input is joined by straight lines between its values and held beyond them. Two values at one time make
    a jump.
    """

    name: str
    measurements: Mapping[str, Series] = field(default_factory=dict)  # by observable
    inputs: Mapping[str, Series] = field(default_factory=dict)
    settings: Mapping[str, float] = field(default_factory=dict)  # constants that have their own value here
    place: str = ""  # the table, and the experiment in it, for messages
    assignments: Mapping[str, Expression] = field(default_factory=dict)  # settings that are formulas
    start: float | None = None  # if not the problem's; -inf to reach a steady state before the first period
    periods: tuple[Period, ...] = ()  # in order of time
    label: str = ""  # in the column `experiment`, or else the stem of the table's name
    varying: frozenset[str] = frozenset()  # the settings that are only the median of a series' `covariates`
    occasions: Mapping[str, Series] = field(default_factory=dict)  # the columns of `random ... per`

    @property
    def constant_settings(self) -> dict[str, float]:
        """The settings that hold on every row."""
        return {name: value for name, value in self.settings.items() if name not in self.varying}

    def own(self, name: str) -> str:
        """The parameter that a name stands for here: `A(0)[low]` for an `A(0)` that is per experiment."""
        meant = self.assignments.get(name)
        return meant if isinstance(meant, str) and shared_name(meant) == name else name

    def with_values(self, values: Mapping[str, float]) -> "Experiment":
        """The experiment with more settings, also in place of its own constants. Those of the data stay."""
        own = {n: values[self.own(n)] for n in self.assignments if self.own(n) in values}
        settings = {**values, **own, **self.settings}
        kept = {n: f for n, f in self.assignments.items() if n not in settings or self.own(n) == n}
        return replace(self, settings=settings, assignments=kept)

    @property
    def single_run(self) -> bool:
        """Whether one solve from the problem's start reaches every measurement."""
        steady = any(len(s.times) and s.times[-1] == math.inf for s in self.measurements.values())
        return self.start is None and not self.periods and not steady

    @property
    def plain(self) -> bool:
        """Whether the settings, the inputs and its own constants say all that sets this experiment apart."""
        return self.single_run and all(self.own(name) != name for name in self.assignments)

    @property
    def setup(self) -> Hashable:
        """Equal for experiments that follow the same trajectory."""
        inputs = ((name, s.times.tobytes(), s.values.tobytes()) for name, s in self.inputs.items())
        periods = tuple((period.start, frozenset(period.changes.items())) for period in self.periods)
        given = frozenset([*self.settings.items(), *self.assignments.items()])
        return given, frozenset(inputs), self.start, periods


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


def coded(labels: Sequence[str]) -> tuple[list[str], NDArray[np.intp]]:
    """The distinct labels in order of appearance, and each row's index among them."""
    ranks = {label: rank for rank, label in enumerate(dict.fromkeys(labels))}
    return list(ranks), np.fromiter(map(ranks.__getitem__, labels), np.intp, len(labels))


def rows_by_code(codes: NDArray[np.intp]) -> list[NDArray[np.intp]]:
    """The rows that have each of the codes of `coded`, in order."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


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
    notes: Mapping[str, InputError] = field(default_factory=dict)  # columns of text, with their first faults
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

    def places(self, column: str, rows: NDArray[np.intp]) -> Cells:
        """Where some cells of a column stand."""
        heading, numbers = self.origins.get(column, (column, self.rows))
        own = np.fromiter(map(numbers.__getitem__, rows.tolist()), np.intp, len(rows))
        return Cells(f"{self.source}, {self.row_word}", own, readable(heading))

    def merged_measurement(self, column: str) -> InputError:
        """The error for a measurement in a merged cell."""
        cause = "this cell is merged with another, so it could be one measurement or several"
        return InputError(self.place(column, self.merged[column]), cause, "Unmerge the cells.")


@dataclass(frozen=True, eq=False)
class Data:
    """Measurements read from one or more tables. Each table holds one or more experiments."""

    tables: tuple[Table, ...]
    files: tuple[str, ...] = ()  # that they were read from, which nothing may replace

    def __str__(self) -> str:
        lines = (f"{t.source}: {len(t.rows)} rows of {', '.join(t.columns)}" for t in self.tables)
        return readable("\n".join(lines))
