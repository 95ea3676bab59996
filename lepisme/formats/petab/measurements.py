"""The observable and measurement tables: what each row measures, and with what noise."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import cast, get_args

import numpy as np

from lepisme.arrays import Array
from lepisme.errors import InputError
from lepisme.formats.petab.conditions import Design, first_time
from lepisme.formats.petab.files import NUMERAL, Index, Row, as_sheet
from lepisme.formats.petab.formulas import PetabNames
from lepisme.problem.data import Experiment, Series
from lepisme.problem.expressions import Expression
from lepisme.problem.likelihood import Likelihood, Scale, row_number
from lepisme.problem.problem import Sheet

MOST_OBSERVABLES = 2000

_NOISES = [f"{scale}{kind}" for scale in ("", "log-", "log10-") for kind in ("normal", "laplace")]


@dataclass(frozen=True)
class _Observable:
    row: Row
    transformation: Scale
    distribution: str
    placeholders: dict[str, Sequence[str]]  # for "observable" and for "noise"


@dataclass(frozen=True)
class Measurements:
    """The two tables in the terms of a Problem."""

    observables: dict[str, Expression]
    places: dict[str, str]
    experiments: tuple[Experiment, ...]
    likelihood: Likelihood
    sheet: Sheet


def read_measurements(index: Index, scope: PetabNames, design: Design) -> Measurements:
    """Read both tables. An observable is split by its observable parameters, so that each is one formula."""
    table: dict[str, _Observable] = {}
    for row in index.rows("observable", "observableId", "observableFormula", "noiseFormula"):
        table[row.identifier("observableId", table)] = _observable(row, index.version)
    rows = index.rows("measurement", "observableId", "time", "measurement")
    if not rows:
        raise InputError(index.source, "there are no measurements", "Fill the measurement table.")
    variants = _Variants(table, scope, rows)
    experiments: dict[tuple[str, ...], tuple[Experiment, dict[str, list[int]]]] = {}
    times, values = np.empty(len(rows)), np.empty(len(rows))
    choices = np.empty(len(rows), dtype=np.intp)
    numbers = np.zeros((len(rows), max(len(o.placeholders["noise"]) for o in table.values())))
    columns = design.columns
    for number, row in enumerate(rows):
        if (key := tuple([row[column] for column in columns])) not in experiments:
            experiments[key] = design.experiment(row), {}
        experiment, groups = experiments[key]
        name, choices[number], numbers[number] = variants.of(row, numbers.shape[1])
        times[number] = _time(row, experiment)
        values[number] = _measurement(row, table[row["observableId"]])
        groups.setdefault(name, []).append(number)
    likelihood = Likelihood(
        transformations={name: o.transformation for name, o in variants.origins.items()},
        distributions={n: o.distribution for n, o in variants.origins.items() if o.distribution != "normal"},
        formulas=tuple(variants.noises),
        choices=choices,
        numbers=numbers,
    )
    given = _given_deviations(likelihood)

    def series(name: str, members: list[int]) -> Series:
        order = np.array(members)[np.argsort(times[members], kind="stable")]
        usable = likelihood.transformations[name] == "lin" and (given[order] > 0).all()
        return Series(times[order], values[order], given[order] if usable else None, order)

    return Measurements(
        variants.formulas,
        {name: observable.row.place("observableFormula") for name, observable in variants.origins.items()},
        tuple(
            replace(experiment, measurements={name: series(name, own) for name, own in groups.items()})
            for experiment, groups in experiments.values()
        ),
        likelihood,
        as_sheet(rows),
    )


def _observable(row: Row, version: int) -> _Observable:
    noise = row.choice("noiseDistribution", _NOISES if version == 2 else _NOISES[:2], "normal")
    scale, _, distribution = noise.rpartition("-")
    scale = scale or row.choice("observableTransformation", get_args(Scale), "lin")
    placeholders: dict[str, Sequence[str]] = {}
    for kind in ("observable", "noise"):
        if version == 2:
            placeholders[kind] = _parts(row[f"{kind}Placeholders"])
            continue
        pattern = rf"\b{kind}Parameter([1-9]\d{{0,2}})_{re.escape(row['observableId'])}\b"
        found = re.findall(pattern, f"{row['observableFormula']} {row['noiseFormula']}")
        count = max(map(int, found), default=0)
        placeholders[kind] = [f"{kind}Parameter{n + 1}_{row['observableId']}" for n in range(count)]
    return _Observable(row, cast(Scale, scale), distribution, placeholders)


def _parts(cell: str) -> tuple[str, ...]:
    return tuple([part.strip() for part in cell.split(";")]) if cell else ()


class _Variants:
    """The distinct formulas of the rows. Numbers in a noise formula stay apart: each row has its own."""

    def __init__(self, table: dict[str, _Observable], scope: PetabNames, rows: Sequence[Row]) -> None:
        self.formulas: dict[str, Expression] = {}
        self.origins: dict[str, _Observable] = {}
        self.noises: dict[Expression, int] = {}
        self._table, self._scope = table, scope
        self._choices: dict[tuple[str, tuple[str, ...]], int] = {}
        self._names: dict[tuple[str, tuple[str, ...]], tuple[str, dict[str, Expression]]] = {}
        overrides: dict[str, dict[tuple[str, ...], Row]] = {name: {} for name in table}
        for row in rows:
            cells = _parts(row["observableParameters"])
            overrides[row.choice("observableId", table)].setdefault(cells, row)
        if sum(map(len, overrides.values())) > MOST_OBSERVABLES:
            cause = f"observables and their parameters make over {MOST_OBSERVABLES} different formulas"
            raise InputError(rows[0].source, cause, "Apply the numbers that vary by row to the measurements.")
        for written, uses in overrides.items():
            for number, (cells, row) in enumerate(uses.items(), 1):
                self._add(written, f"{written}_{number}" if len(uses) > 1 else written, cells, row)

    def _add(self, written: str, name: str, cells: tuple[str, ...], row: Row) -> None:
        origin = self._table[written]
        local = self._overrides(row, "observable", cells)
        place = origin.row.place("observableFormula")
        formula = self._scope.formula(origin.row["observableFormula"], place, local, timed=True)
        while (
            name in self.formulas
            or (name != written and name in self._table)
            or (name in self._scope.model.names and name != formula)
        ):
            name += "_"
        self.formulas[name], self.origins[name] = formula, origin
        own = {} if written in self._scope.model.names else {written: formula}
        self._names[written, cells] = name, local | own

    def _overrides(self, row: Row, kind: str, cells: tuple[str, ...]) -> dict[str, Expression]:
        names, place = self._table[row["observableId"]].placeholders[kind], row.place(f"{kind}Parameters")
        if len(cells) != len(names):
            cause = f'"{row["observableId"]}" takes {len(names)} {kind} parameters, not {len(cells)}'
            raise InputError(place, cause, 'Give one for each placeholder, separated by ";".')
        return {
            name: row_number(slot) if kind == "noise" and cell == "0" else self._scope.formula(cell, place)
            for slot, (name, cell) in enumerate(zip(names, cells, strict=True))
        }

    def of(self, row: Row, slots: int) -> tuple[str, int, list[float]]:
        """A row's observable, its noise formula, and the numbers for that formula."""
        name, local = self._names[row["observableId"], _parts(row["observableParameters"])]
        cells = _parts(row["noiseParameters"])
        pattern = tuple(["0" if NUMERAL.fullmatch(cell) else cell for cell in cells])
        if (name, pattern) not in self._choices:
            origin, local = self.origins[name].row, local | self._overrides(row, "noise", pattern)
            formula = self._scope.formula(
                origin["noiseFormula"], origin.place("noiseFormula"), local, timed=True
            )
            self._choices[name, pattern] = self.noises.setdefault(formula, len(self.noises))
        numbers = [float(cell) if mark == "0" else 0.0 for cell, mark in zip(cells, pattern, strict=True)]
        return name, self._choices[name, pattern], numbers + [0.0] * (slots - len(numbers))


def _time(row: Row, experiment: Experiment) -> float:
    if (time := row.number("time")) < (start := first_time(experiment)):
        cause = f"this measurement comes before its experiment begins, at t = {start:g}"
        raise InputError(row.place("time"), cause, "Correct the time, or remove the row.")
    return time


def _measurement(row: Row, observable: _Observable) -> float:
    if (value := row.finite("measurement")) <= 0 and observable.transformation != "lin":
        cause = f"noise on the scale {observable.transformation} needs positive measurements"
        raise InputError(row.place("measurement"), cause, "Remove the row, or use the linear scale.")
    return value


def _given_deviations(likelihood: Likelihood) -> Array:
    """The noise parameters that the tables give as plain numbers; NaN for the others."""
    given = np.full(len(likelihood.choices), np.nan)
    slots = {row_number(slot): column for slot, column in enumerate(likelihood.numbers.T)}
    for choice, formula in enumerate(likelihood.formulas):
        members = likelihood.choices == choice
        if isinstance(formula, Fraction):
            given[members] = float(formula)
        elif isinstance(formula, str) and formula in slots:
            given[members] = slots[formula][members]
    return given
