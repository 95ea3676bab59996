"""The rows of one experiment, cut from a table as series and constants."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.errors import InputError
from lepisme.problem.data import Experiment, Series, Table
from lepisme.problem.likelihood import Noise
from lepisme.problem.tables.headings import Names
from lepisme.problem.tables.roles import Roles, columns_of
from lepisme.problem.tables.values import DOSE_RECORDS, check_measurements

Rows: TypeAlias = NDArray[np.intp]


def with_runs_labelled(table: Table, time: str, roles: Roles, warnings: list[str]) -> Table:
    """Take an empty line for the end of an experiment, as COPASI does, where one experiment cannot be meant.

    That is where the time starts again after it, and some constant takes another value.
    """
    times, gaps = table.columns[time], np.diff(table.rows) > 1
    if table.labels is not None or table.introduced or not gaps.any() or gaps.all():
        return table
    runs, settings = np.cumsum(np.append(True, gaps & (times[1:] < times[:-1]))), columns_of(roles, "setting")
    if runs[-1] == 1:
        return table
    if not any(_varies(table.columns[column]) for column in settings):
        if not (table.left_out or columns_of(roles, "unused")):  # another column may say what the runs are
            warnings.append(
                f"{table.place(time, int((runs == 2).argmax()))}: the time starts again after a gap, and the "
                "rows are pooled as replicates. For another experiment, repeat the header."
            )
        return table
    for column in settings:
        given = ~np.isnan(table.columns[column])
        values, own = table.columns[column][given], runs[given]
        if ((values[1:] != values[:-1]) & (own[1:] == own[:-1])).any():
            return table
    warnings.append(f"{table.source}: the empty lines are taken to divide {runs[-1]} experiments.")
    return replace(table, labels=list(map(str, runs.tolist())))


class Columns:
    """The columns of a table by the names of a model, from which the series of each experiment are cut."""

    def __init__(
        self, table: Table, time: str, roles: Roles, deviations: Mapping[str, tuple[str, Array]], names: Names
    ) -> None:
        self._table, self._time, self._deviations, self._model = table, time, deviations, names.model
        self._measured: dict[str, list[str]] = {}
        for column in columns_of(roles, "measurement"):
            self._measured.setdefault(roles[column].name, []).append(column)
        self._inputs = {roles[column].name: column for column in columns_of(roles, "input")}
        self._settings = {roles[column].name: column for column in columns_of(roles, "setting")}
        named = columns_of(roles, "occasion", "setting", "input", "measurement")
        self._occasions = {roles[c].name: c for c in named if roles[c].name in names.occasions}
        for name, own in self._measured.items():
            if len(kinds := {column in deviations: column for column in own}) > 1:
                cause = f'these replicates of "{name}" have no standard deviations, while others have'
                raise InputError(table.place(kinds[False]), cause, "Give them for all, or for none.")

    def check(self, noise: Noise, t0: float) -> None:
        """Refuse measurements that do not suit the error model."""
        model = self._model
        for name, columns in self._measured.items():
            # Under a statement, a relative error is in proportion to the model's value.
            stated = name in model.noise or (noise == "relative" and (model.noise or model.priors))
            for column in columns:
                own = self._deviations.get(column)
                check_measurements(self._table, self._time, column, own, "absolute" if stated else noise, t0)

    def filled(self, experiment: Experiment, rows: Rows, by_row: Callable[[], Collection[str]]) -> Experiment:
        """An experiment with what some rows hold. `by_row` gives the constants that may vary among them."""
        columns, times = self._table.columns, self._table.columns[self._time]
        left = {name: column for name, column in self._settings.items() if name not in experiment.settings}
        varying = [n for n, c in left.items() if _varies(columns[c][rows]) and n in by_row()]
        given = {n: own for n, c in left.items() if (own := _filled(columns[c], rows)).size}
        occasions = {n: own for n, c in self._occasions.items() if (own := _filled(columns[c], rows)).size}
        return replace(
            experiment,
            measurements={n: s for n in self._measured if (s := self._series(n, rows, varying))},
            inputs={n: s for n, c in self._inputs.items() if (s := self._signal(c, rows))},
            settings={
                **experiment.settings,
                **{n: self._setting(n, own, n in varying) for n, own in given.items()},
            },
            varying=frozenset(varying),
            occasions={
                n: Series(times[own], columns[self._occasions[n]][own]) for n, own in occasions.items()
            },
        )

    def _series(self, name: str, rows: Rows, varying: Sequence[str]) -> Series | None:
        """The measurements of one name. Replicates side by side come in turn, row by row."""
        table, columns = self._table, self._measured[name]
        if table.introduced:  # replicates keep the order of their lines, whatever else those hold
            rows = rows[np.lexsort((table.places(columns[0], rows).rows, table.columns[self._time][rows]))]

        def gathered(arrays: Sequence[Array]) -> Array:
            if len(arrays) == 1:
                return arrays[0][rows]
            return np.stack([array[rows] for array in arrays], 1).reshape(-1, *arrays[0].shape[1:])

        values = gathered([table.columns[column] for column in columns])
        if not (present := ~np.isnan(values)).any():
            return None
        own = (np.repeat(rows, len(columns)) if columns[1:] else rows)[present]
        series = Series(table.columns[self._time][own], values[present])
        if columns[0] in self._deviations:
            series = replace(series, deviations=gathered([self._deviations[c][1] for c in columns])[present])
        if not table.ranges.keys().isdisjoint(columns):
            exact = np.broadcast_to(np.nan, (len(table.rows), 2))
            ranges = gathered([table.ranges.get(column, exact) for column in columns])[present]
            series = series if np.isnan(ranges).all() else replace(series, ranges=ranges)
        if varying or series.ranges is not None or self._model.noise or self._model.priors:
            covariates = {n: table.columns[self._settings[n]][own] for n in varying}
            series = replace(series, covariates=covariates, cells=table.places(columns[0], own))
        return series

    def _signal(self, column: str, rows: Rows) -> Series | None:
        """An input, without the repeated values that the rows of replicates give it."""
        table = self._table
        times, values = table.columns[self._time], table.columns[column]
        if not (rows := _filled(values, rows)).size:
            return None
        before, after = rows[:-1], rows[1:]
        rows = rows[np.append(True, (times[before] != times[after]) | (values[before] != values[after]))]
        if (crowded := rows[2:][times[rows[2:]] == times[rows[:-2]]]).size:
            remedy = "Give one value, or two for a jump: before it, then after it."
            raise InputError(
                table.place(column, crowded[0]), "the input has three values at one time", remedy
            )
        return Series(times[rows], values[rows])

    def _setting(self, name: str, rows: Rows, varying: bool) -> float:
        column = self._settings[name]
        values = self._table.columns[column][rows]
        if varying:  # the median: one of the column's own values, so that it is whole if they are
            return float(np.sort(values)[len(values) // 2])
        if (others := np.flatnonzero(values != values[0])).size:
            cause = f'the constant "{name}" goes from {values[0]} to {values[others[0]]} in one experiment'
            remedy = f'Tell the experiments apart in a column "experiment", or declare "input {name}".'
            remedy += f" {DOSE_RECORDS}" if 0 in values or "dose" in name.lower() else ""
            raise InputError(self._table.place(column, rows[others[0]]), cause, remedy)
        return float(values[0])


def _filled(column: Array, rows: Rows) -> Rows:
    return rows[~np.isnan(column[rows])]


def _varies(values: Array) -> bool:
    return bool(np.fmin.reduce(values) < np.fmax.reduce(values))
