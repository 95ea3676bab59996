"""Tables sorted into experiments, by what each column's name means in a model."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import PurePath

import numpy as np
from numpy.typing import NDArray

from lepisme.errors import InputError, suggest
from lepisme.problem.data import Array, Experiment, Series
from lepisme.problem.headings import respelt
from lepisme.problem.model import Model
from lepisme.problem.problem import Noise
from lepisme.problem.table import Data, Table, time_columns

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class _Roles:
    """The columns of a table, by their meaning."""

    time: str
    measures: list[str] = field(default_factory=list)
    deviations: dict[str, str] = field(default_factory=dict)  # by measure
    inputs: list[str] = field(default_factory=list)
    settings: list[str] = field(default_factory=list)


def sort_into_experiments(
    data: Data, model: Model, noise: Noise | None, t0: float, warnings: list[str]
) -> tuple[Experiment, ...]:
    """The experiments of all the tables. With a noise model, the measures must be fit for it."""
    experiments = []
    for table in data.tables:
        warnings += table.warnings
        table = respelt(table, model.names.union(model.observables), warnings)
        roles = _roles(table, model, warnings)
        for name in [*roles.measures, *roles.inputs]:
            untimed = np.isnan(table.columns[roles.time]) & ~np.isnan(table.columns[name])
            _refuse(untimed, table, roles.time, "the time is missing", "Fill it in, or remove the row.")
        if noise:
            for name in roles.measures:
                _check_measures(table, roles, name, noise, t0)
        if merged := next((name for name in roles.measures if name in table.merged), None):
            raise table.merged_measure(merged)
        stem = table.title or PurePath(table.source.partition(', sheet "')[0]).stem
        for label, rows in _groups(table, roles.time):
            experiments.append(
                Experiment(
                    name=stem if label is None else f"{stem} {label}" if data.tables[1:] else label,
                    measures={n: s for n in roles.measures if (s := _series(table, roles, n, rows))},
                    inputs={n: s for n in roles.inputs if (s := _signal(table, roles, n, rows))},
                    settings={n: v for n in roles.settings if (v := _setting(table, n, rows)) is not None},
                    place=table.source if label is None else f'{table.source}, experiment "{label}"',
                )
            )
    counts = Counter(experiment.name for experiment in experiments)
    return tuple(
        replace(experiment, name=f"{experiment.name} ({number})")
        if counts[experiment.name] > 1
        else experiment
        for number, experiment in enumerate(experiments, 1)
    )


def _roles(table: Table, model: Model, warnings: list[str]) -> _Roles:
    names = model.names.union(model.observables)
    clocks = time_columns(table.columns)
    time = next((name for name in clocks if name not in names), clocks[0])
    if time in names and time not in ("time", "t"):
        cause = f'there is no time column, since "{time}" is a name in the model'
        raise InputError(table.source, cause, 'Name the column of times "time".')
    roles = _Roles(time)
    for name in table.columns:
        if name == time:
            continue
        if name in model.inputs:
            roles.inputs.append(name)
        elif name in model.constants and name not in model.observables:
            roles.settings.append(name)
        elif name in names:
            roles.measures.append(name)
        elif name.endswith("_sd") and name[:-3] in table.columns:
            roles.deviations[name[:-3]] = name
        elif name in clocks:
            raise InputError(
                table.place(name), f'the times are already in "{time}"', "Remove one of the two."
            )
        elif name.endswith("_sd") and name[:-3] in names:
            raise InputError(
                table.place(name), f'there is no column "{name[:-3]}"', "Add it, or remove this one."
            )
        else:
            raise InputError(
                table.place(name), "the model has nothing by that name", _instead_of(name, table, model)
            )
    for name, column in list(roles.deviations.items()):
        if name not in roles.measures:
            raise InputError(
                table.place(column), f'"{name}" is taken as exact, not as a measure', "Remove the column."
            )
        if np.isnan(table.columns[column]).all():
            warnings.append(f"{table.place(column)}: the column is empty, so it is left out.")
            del roles.deviations[name]
    return roles


def _instead_of(name: str, table: Table, model: Model) -> str:
    measurable = [*model.observables, *model.variables, *model.inputs]
    deviations = [f"{known}_sd" for known in measurable if known in table.columns]
    others = [*model.definitions, *model.parameters, *deviations, "experiment"]
    for candidates in (measurable, others):
        if (hint := suggest(name, (c for c in candidates if c not in table.columns))).endswith("?"):
            return hint
    return f"{suggest('', measurable)} Or say what it measures, with --observe '{name}=...'."


def _refuse(faults: NDArray[np.bool_], table: Table, column: str, cause: str, remedy: str) -> None:
    if faults.any():
        raise InputError(table.place(column, int(faults.argmax())), cause, remedy)


def _check_measures(table: Table, roles: _Roles, name: str, noise: Noise, t0: float) -> None:
    values = table.columns[name]
    present = ~np.isnan(values)
    cause = f"this measure comes before the initial values, which hold at t = {t0:g}"
    _refuse(
        present & (table.columns[roles.time] < t0),
        table,
        roles.time,
        cause,
        "Set an earlier --t0, or remove the row.",
    )
    otherwise = f'Empty the cell, add a column "{name}_sd", or use --noise absolute.'
    if column := roles.deviations.get(name):
        deviations = table.columns[column]
        cause = "this measure has no standard deviation, while others have one"
        _refuse(present & np.isnan(deviations), table, column, cause, "Fill it in, or remove the column.")
        cause = "a standard deviation must be positive"
        _refuse(
            present & (deviations <= 0),
            table,
            column,
            cause,
            "Give the precision of the measure, or empty the measure.",
        )
    elif noise == "log":
        _refuse(values <= 0, table, name, "log noise needs positive measures", otherwise)
    elif noise == "relative":
        _refuse(values == 0, table, name, "relative noise cannot divide by a measure of zero", otherwise)


def _groups(table: Table, time: str) -> Iterator[tuple[str | None, Rows]]:
    """The rows of each experiment, sorted by time."""
    times = table.columns[time]
    if table.labels is None:
        yield None, np.argsort(times, kind="stable")
        return
    ranks = {label: rank for rank, label in enumerate(dict.fromkeys(table.labels))}
    codes = np.fromiter(map(ranks.__getitem__, table.labels), np.intp, len(times))
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for label, rows in zip(ranks, groups, strict=True):
        yield label, rows[np.argsort(times[rows], kind="stable")]


def _filled(column: Array, rows: Rows) -> Rows:
    return rows[~np.isnan(column[rows])]


def _series(table: Table, roles: _Roles, name: str, rows: Rows) -> Series | None:
    rows = _filled(table.columns[name], rows)
    deviations = table.columns[roles.deviations[name]][rows] if name in roles.deviations else None
    return (
        Series(table.columns[roles.time][rows], table.columns[name][rows], deviations) if rows.size else None
    )


def _signal(table: Table, roles: _Roles, name: str, rows: Rows) -> Series | None:
    """An input, less the copies that replicated measures bring."""
    times, values = table.columns[roles.time], table.columns[name]
    rows = _filled(values, rows)
    if not rows.size:
        return None
    rows = rows[np.append(True, (np.diff(times[rows]) != 0) | (np.diff(values[rows]) != 0))]
    if (crowded := rows[2:][times[rows[2:]] == times[rows[:-2]]]).size:
        remedy = "Give one value, or two for a jump: before it, then after it."
        raise InputError(table.place(name, crowded[0]), "the input has three values at one time", remedy)
    return Series(times[rows], values[rows])


def _setting(table: Table, name: str, rows: Rows) -> float | None:
    column = table.columns[name]
    rows = _filled(column, rows)
    if not rows.size:
        return None
    value = float(column[rows[0]])
    if (others := rows[column[rows] != value]).size:
        cause = f'the constant "{name}" goes from {value} to {column[others[0]]} in one experiment'
        remedy = (
            f'Tell the experiments apart in a column "experiment", or declare "input {name}" in the model.'
        )
        raise InputError(table.place(name, others[0]), cause, remedy)
    return value
