"""Tables sorted into experiments, by what each column's name means in a model."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import PurePath

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.errors import InputError, listing, suggest
from lepisme.problem.data import Data, Experiment, Series, Table, coded, rows_by_code, time_columns
from lepisme.problem.likelihood import Noise
from lepisme.problem.model import Model
from lepisme.problem.names import UNDECODED, folded, plain_forms, readable, readings
from lepisme.problem.stochastic.covariates import row_parameters

Rows = NDArray[np.intp]

# "X" and "...1" are what R calls the row numbers that it wrote itself.
_COUNTER = re.compile(r"X|(?i:\.\.\.1|index|level_0|row([ _.]?(number|no|names?|id))?|no\.?|nr\.?|n°|obs)")
_LONE_DEVIATIONS = ("sd", "std", "stdev")


@dataclass(frozen=True)
class _Roles:
    """The columns of a table, by their meaning."""

    time: str
    measurements: list[str] = field(default_factory=list)
    deviations: dict[str, str] = field(default_factory=dict)  # by measurement
    inputs: list[str] = field(default_factory=list)
    settings: list[str] = field(default_factory=list)
    occasions: list[str] = field(default_factory=list)  # which may have one of the other meanings too


def sort_into_experiments(
    data: Data, model: Model, noise: Noise | None, t0: float, warnings: list[str]
) -> tuple[Experiment, ...]:
    """The experiments of all the tables. Given an error model, the measurements must suit it."""
    experiments = []
    by_row = cache(partial(row_parameters, model))
    for table in data.tables:
        warnings += table.warnings
        table = _with_model_names(table, model.names.union(model.observables, _occasions(model)), warnings)
        roles = _roles(table, model, warnings)
        for name in [*roles.measurements, *roles.inputs]:
            untimed = np.isnan(table.columns[roles.time]) & ~np.isnan(table.columns[name])
            _refuse(untimed, table, roles.time, "the time is missing", "Fill it in, or remove the row.")
        if noise:
            for name in roles.measurements:
                # Under a statement, a relative error is in proportion to the model's value.
                stated = name in model.noise or (noise == "relative" and (model.noise or model.priors))
                _check_measurements(table, roles, name, "absolute" if stated else noise, t0)
        if merged := next((name for name in roles.measurements if name in table.merged), None):
            raise table.merged_measurement(merged)
        stem = table.title or PurePath(table.source.partition(', sheet "')[0]).stem
        for label, rows in _groups(table, roles.time):
            varying = [n for n in roles.settings if _varies(table.columns[n][rows]) and n in by_row()]
            measurements = {n: s for n in roles.measurements if (s := _series(table, roles, n, rows))}
            if varying or model.noise or model.priors:
                measurements = {n: _with_rows(s, table, n, rows, varying) for n, s in measurements.items()}
            settings = {
                n: _median(table, n, rows) if n in varying else _setting(table, n, rows)
                for n in roles.settings
            }
            experiments.append(
                Experiment(
                    name=stem if label is None else f"{stem} {label}" if data.tables[1:] else label,
                    measurements=measurements,
                    inputs={n: s for n in roles.inputs if (s := _signal(table, roles, n, rows))},
                    settings={name: value for name, value in settings.items() if value is not None},
                    place=table.source if label is None else f'{table.source}, experiment "{label}"',
                    label=stem if label is None else label,
                    varying=frozenset(varying),
                    occasions={n: s for n in roles.occasions if (s := _series(table, roles, n, rows))},
                )
            )
    counts = Counter(experiment.name for experiment in experiments)
    numbered = enumerate(experiments, 1)
    return tuple(replace(e, name=f"{e.name} ({n})") if counts[e.name] > 1 else e for n, e in numbered)


def _roles(table: Table, model: Model, warnings: list[str]) -> _Roles:
    names = model.names.union(model.observables)
    time_names = time_columns(table.columns)
    time = next((name for name in time_names if name not in names), time_names[0])
    if time in names and time not in ("time", "t"):
        cause = f'there is no time column, since "{time}" is a name in the model'
        raise InputError(table.source, cause, 'Name the column of times "time".')
    roles = _Roles(time, occasions=[name for name in _occasions(model) if name in table.columns])
    for name in table.columns:
        if name == time:
            continue
        if name in model.inputs:
            roles.inputs.append(name)
        elif name[:-3] in table.columns and _is_deviation(name, model):
            roles.deviations[name[:-3]] = name
        elif name in model.constants and name not in model.observables:
            roles.settings.append(name)
        elif name in names:
            roles.measurements.append(name)
        elif name in roles.occasions:
            continue
        elif name in time_names:
            cause = f'the times are already in "{time}"'
            raise InputError(table.place(name), cause, "Remove one of the two.")
        elif name.endswith("_sd") and name[:-3] in names:
            cause = f'there is no column "{name[:-3]}"'
            raise InputError(table.place(name), cause, "Add it, or remove this one.")
        else:
            cause = "the model has nothing by that name"
            raise InputError(table.place(name), cause, _instead_of(name, table, model))
    for name, column in list(roles.deviations.items()):
        if name not in roles.measurements:
            cause = f'"{name}" is taken as exact, not as a measurement'
            raise InputError(table.place(column), cause, "Remove the column.")
        if np.isnan(table.columns[column]).all():
            warnings.append(f"{table.place(column)}: the column is empty, so it is left out.")
            del roles.deviations[name]
        elif name in model.noise:
            cause = f'the model also states the error of "{name}" ({model.noise[name].place})'
            remedy = f"Remove one of the two, or use the column in the statement, as in normal({column})."
            raise InputError(table.place(column), cause, remedy)
    return roles


def _occasions(model: Model) -> list[str]:
    return [
        group.per
        for group in model.random
        if group.per not in (None, "time", "t", "experiment") and group.per
    ]


def _is_deviation(name: str, model: Model) -> bool:
    """Whether a name is `NAME_sd`, and nothing that the model's formulas use."""
    if not name.endswith("_sd") or name not in model.names.union(model.observables):
        return name.endswith("_sd")
    stated = bool(model.noise or model.priors) and name in model.parameters
    return stated and name not in model.reach([*model.formulas, *model.noise_formulas])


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


def _check_measurements(table: Table, roles: _Roles, name: str, noise: Noise, t0: float) -> None:
    values = table.columns[name]
    present = ~np.isnan(values)
    cause = f"this measurement comes before the initial values, which hold at t = {t0:g}"
    early = present & (table.columns[roles.time] < t0)
    _refuse(early, table, roles.time, cause, "Set an earlier --t0, or remove the row.")
    otherwise = f'Empty the cell, add a column "{name}_sd", or use --noise absolute.'
    if column := roles.deviations.get(name):
        deviations = table.columns[column]
        cause = "this measurement has no standard deviation, while others have one"
        _refuse(present & np.isnan(deviations), table, column, cause, "Fill it in, or remove the column.")
        remedy = "Give the precision of the measurement, or empty the measurement."
        _refuse(present & (deviations <= 0), table, column, "a standard deviation must be positive", remedy)
    elif noise == "log":
        _refuse(values <= 0, table, name, "log noise needs positive measurements", otherwise)
    elif noise == "relative":
        _refuse(values == 0, table, name, "relative noise cannot divide by a measurement of zero", otherwise)


def _groups(table: Table, time: str) -> Iterator[tuple[str | None, Rows]]:
    """The rows of each experiment, sorted by time."""
    times = table.columns[time]
    if table.labels is None:
        yield None, np.argsort(times, kind="stable")
        return
    labels, codes = coded(table.labels)
    for label, rows in zip(labels, rows_by_code(codes), strict=True):
        yield label, rows[np.argsort(times[rows], kind="stable")]


def _filled(column: Array, rows: Rows) -> Rows:
    return rows[~np.isnan(column[rows])]


def _series(table: Table, roles: _Roles, name: str, rows: Rows) -> Series | None:
    if not (rows := _filled(table.columns[name], rows)).size:
        return None
    deviations = table.columns[roles.deviations[name]][rows] if name in roles.deviations else None
    return Series(table.columns[roles.time][rows], table.columns[name][rows], deviations)


def _with_rows(series: Series, table: Table, name: str, rows: Rows, varying: Iterable[str]) -> Series:
    rows = _filled(table.columns[name], rows)
    return replace(
        series, covariates={n: table.columns[n][rows] for n in varying}, cells=table.places(name, rows)
    )


def _varies(values: Array) -> bool:
    return bool(np.fmin.reduce(values) < np.fmax.reduce(values))


def _median(table: Table, name: str, rows: Rows) -> float:
    """One of a column's own values, so that it is whole if they are."""
    values = np.sort(table.columns[name][_filled(table.columns[name], rows)])
    return float(values[len(values) // 2])


def _signal(table: Table, roles: _Roles, name: str, rows: Rows) -> Series | None:
    """An input, without the repeated values that the rows of replicates give it."""
    times, values = table.columns[roles.time], table.columns[name]
    if not (rows := _filled(values, rows)).size:
        return None
    rows = rows[np.append(True, (np.diff(times[rows]) != 0) | (np.diff(values[rows]) != 0))]
    if (crowded := rows[2:][times[rows[2:]] == times[rows[:-2]]]).size:
        remedy = "Give one value, or two for a jump: before it, then after it."
        raise InputError(table.place(name, crowded[0]), "the input has three values at one time", remedy)
    return Series(times[rows], values[rows])


def _setting(table: Table, name: str, rows: Rows) -> float | None:
    column = table.columns[name]
    if not (rows := _filled(column, rows)).size:
        return None
    value = float(column[rows[0]])
    if (others := rows[column[rows] != value]).size:
        cause = f'the constant "{name}" goes from {value} to {column[others[0]]} in one experiment'
        remedy = f'Tell the experiments apart in a column "experiment", or declare "input {name}".'
        raise InputError(table.place(name, others[0]), cause, remedy)
    return value


def _with_model_names(table: Table, names: Set[str], warnings: list[str]) -> Table:
    """Give each column the model's name that it stands for, and leave out notes and row numbers."""
    time_names = time_columns(table.columns)
    unmatched = [c for c in table.columns if not {c, c.removesuffix("_sd")} & names and c not in time_names]
    if not unmatched and not table.notes:
        return table
    alike: dict[str, list[str]] = {}
    for name in sorted({*names, *(f"{name}_sd" for name in names)}):
        alike.setdefault(folded(name), []).append(name)
    for column, fault in table.notes.items():
        if _matches(column, alike):
            raise fault
        warnings.append(f"{table.place(column)}: the column holds text, so it is left out as notes.")
    spellings = {column: column for column in table.columns}
    taken, before = set(spellings), dict(zip(list(spellings)[1:], spellings, strict=False))
    for column in unmatched:
        place = table.place(column)
        if _COUNTER.fullmatch(column) and _is_row_count(table.columns[column], strictly=column == "X"):
            warnings.append(f"{place}: taken as row numbers, and left out.")
            del spellings[column]
            continue
        found = _matches(column, alike)
        lone = not found and folded(plain_forms(column)[-1]) in _LONE_DEVIATIONS
        if (
            lone
            and (measured := spellings.get(before.get(column, ""))) in names
            and measured not in time_names
        ):
            found = [f"{measured}_sd"]
        if found[1:]:
            remedy = "Save the file as UTF-8." if UNDECODED.search(column) else "Spell it as the model does."
            raise InputError(place, f"this could be any of {listing(found)}", remedy)
        if found and found[0] not in taken:
            spellings[column] = found[0]
            taken.add(found[0])
            warnings.append(f'{place}: taken as "{found[0]}".')
        elif found:
            cause = f'another column is already "{found[0]}"'
            raise InputError(place, cause, "Put replicates in rows of their own, under one name.")
        elif UNDECODED.search(column):
            cause = "the file is not UTF-8, and in no code page is this a name of the model"
            raise InputError(place, cause, "Check the name, and save the file as UTF-8.")
    columns = {name: table.columns[column] for column, name in spellings.items()}
    origins = {name: table.origins.get(c, (readable(c), table.rows)) for c, name in spellings.items()}
    merged = {spellings[column]: row for column, row in table.merged.items() if column in spellings}
    return replace(table, columns=columns, origins=origins, merged=merged)


def _matches(column: str, alike: Mapping[str, list[str]]) -> list[str]:
    """The names that a heading may stand for. If some match its letter case, only those count."""
    exact, loose = set(), set()
    for reading in readings(column):
        if form := next((form for form in plain_forms(reading) if folded(form) in alike), None):
            loose.update(alike[folded(form)])
            exact.update({form}.intersection(alike[folded(form)]))
    return sorted(exact or loose)


def _is_row_count(column: Array, strictly: bool) -> bool:
    if strictly:
        return len(column) > 1 and np.array_equal(column, np.arange(1, len(column) + 1))
    return bool((column == np.round(column)).all() and (np.diff(column) > 0).all())
