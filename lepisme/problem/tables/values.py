"""Checks on the values in the columns that a model uses, and the standard deviations that they give."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.errors import InputError
from lepisme.problem.data import Table
from lepisme.problem.evaluate import constant_values
from lepisme.problem.likelihood import Noise
from lepisme.problem.model import Model
from lepisme.problem.names import readable
from lepisme.problem.tables.roles import Roles, columns_of
from lepisme.problem.tables.units import is_unit, same_unit

DOSE_RECORDS = (
    'If these are doses, write them as records: a column "AMT" for the amounts, and a line such as '
    '"dosing gut" in the model.'
)

_CODES = [-9, -99.9, -99.99, -999.9, -999.99, -9999.9, 999, 9999, 99999, 999999, 999.9, 999.99, 9999.9]
_CODES += [-int(digit * length) for digit in "789" for length in range(2, 8)]
_CODE_GAP = 3  # a code is this many times as large as any other value, or the only negative one
_DOSE = re.compile(r"(?i)(dose|dosis|bolus|amount)s?(?![a-z]).*")


def refuse(faults: NDArray[np.bool_], table: Table, column: str, cause: str, remedy: str) -> None:
    """Raise an error at the first cell of a column that is at fault."""
    if faults.any():
        raise InputError(table.place(column, int(faults.argmax())), cause, remedy)


def deviations_of(table: Table, roles: Roles, warnings: list[str]) -> dict[str, tuple[str, Array]]:
    """By column of measurements: the column that gives their standard deviations, and these."""
    found = {}
    for column in columns_of(roles, "measurement"):
        if column in table.spreads:
            if re.search(r"(?i)\b(ci|range|iqr)\b", table.heading(column).shown):
                cause = "what follows ± is not a standard deviation"
                raise InputError(table.place(column), cause, "Give standard deviations or standard errors.")
            warnings.append(f"{table.place(column)}: what follows ± is taken as the standard deviation.")
            found[column] = column, table.spreads[column]
    for column in columns_of(roles, "deviation"):
        role, place = roles[column], table.place(column)
        for own in role.of:
            deviations, unit = table.columns[column], roles[own].unit
            if role.statistic == "cv" or (role.unit in ("%", "percent") and "%" not in unit):
                if "%" not in f"{table.heading(column).shown}{role.unit}" and role.unit != "percent":
                    cause = "this relative deviation could be a percentage or a fraction"
                    raise InputError(place, cause, 'Give it in percent, with "(%)" in the heading.')
                warnings.append(f"{place}: taken as a percentage of each measurement.")
                with np.errstate(over="ignore"):
                    deviations = np.abs(table.columns[own]) * (deviations / 100)
                refuse(np.isinf(deviations), table, column, "the number is too large", "Correct it.")
            elif (
                unit and role.unit and not same_unit(unit, role.unit) and is_unit(unit) and is_unit(role.unit)
            ):
                cause = f'the unit is "{role.unit}" here, and "{unit}" for the measurements'
                raise InputError(place, cause, "Units are not converted: keep to one.")
            found[own] = column, deviations
    return found


def check_cells(table: Table, time: str, roles: Roles, warnings: list[str]) -> None:
    """Refuse values with no time, and marks where only a plain number will do. Point out codes."""
    for column in columns_of(roles, "measurement", "input"):
        untimed = np.isnan(table.columns[time]) & ~np.isnan(table.columns[column])
        refuse(untimed, table, time, "the time is missing", "Fill it in, or remove the row.")
    for column in columns_of(roles, "input", "setting", "occasion", "deviation"):
        remedy = "Write a plain number, or empty the cell."
        if column in table.ranges:
            marked = np.asarray(~np.isnan(table.ranges[column]).all(axis=1))
            refuse(marked, table, column, "only a measurement can be censored", remedy)
        if column in table.spreads:
            refuse(~np.isnan(table.spreads[column]), table, column, "only a measurement can have a ±", remedy)
    for column in columns_of(roles, "measurement", "input", "setting"):
        if table.heading(column).clock:
            raise InputError(table.place(column), "these are dates or clock times", "Write plain numbers.")
        if roles[column].kind == "measurement" and column in table.merged:
            raise table.merged_measurement(column)
    for column in columns_of(roles, "measurement", "input", "setting", "deviation"):
        warnings += _codes(table, column)


def _codes(table: Table, column: str) -> Iterator[str]:
    values = table.columns[column]
    coded = np.isin(values, _CODES)
    others = values[~coded & ~np.isnan(values)] if coded.any() else values[:0]
    for code in np.unique(values[coded]).tolist():
        apart = others.size and abs(code) / _CODE_GAP > np.abs(others).max()
        if apart or (code < 0 <= others.min(initial=0) and (others.size or "9" in str(code))):
            place = table.place(column, int((values == code).argmax()))
            yield (
                f"{place}: {code:g} looks like a code for a missing value, but is used as a number. "
                "If it is one, empty such cells, or leave their rows out with --where."
            )


def check_measurements(
    table: Table, time: str, column: str, deviations: tuple[str, Array] | None, noise: Noise, t0: float
) -> None:
    """Refuse measurements that do not suit the error model, or that precede the start."""
    values = table.columns[column]
    present = ~np.isnan(values)
    cause = f"this measurement comes before the initial values, which hold at t = {t0:g}"
    refuse(
        present & (table.columns[time] < t0), table, time, cause, "Set an earlier --t0, or remove the row."
    )
    otherwise = f'Empty the cell, add a column "{readable(column)}_sd", or use --noise absolute.'
    if deviations:
        own, sizes = deviations
        cause = "this measurement has no standard deviation, while others have one"
        remedy = "Fill it in, or remove the column." + " Or use --censored omit." * (column in table.ranges)
        refuse(present & np.isnan(sizes), table, own, cause, remedy)
        remedy = "Give the precision of the measurement, or empty the measurement."
        refuse(present & (sizes <= 0), table, own, "a standard deviation must be positive", remedy)
    elif noise == "log":
        refuse(values <= 0, table, column, "log noise needs positive measurements", otherwise)
    elif noise == "relative":
        refuse(values == 0, table, column, "relative noise cannot divide by a measurement of zero", otherwise)


def check_not_doses(table: Table, time: str, roles: Roles, starts: Array, warnings: list[str]) -> None:
    """Refuse a constant that is only given on rows of its own, some of them after their `starts`."""
    measured = columns_of(roles, "measurement")
    doses = [c for c in columns_of(roles, "unused") if _DOSE.fullmatch(c) and c in table.columns]
    if not measured or not (columns := [*columns_of(roles, "setting"), *doses]):
        return
    empty = np.all([np.isnan(table.columns[column]) for column in measured], axis=0)
    late = table.columns[time] > starts
    for column in columns:
        values, name = table.columns[column], roles[column].name or readable(column)
        given = ~np.isnan(values)
        nonzero = given & (values != 0)
        if not empty.all() and not (nonzero & ~empty).any() and not (given.all() and not values[empty].all()):
            cause = (
                f'"{name}" is given only on rows with no measurement, as doses are, but it is one constant'
            )
            cause = cause if roles[column].name else f'the model has no "{name}", so this dose would be lost'
            refuse(
                nonzero & late, table, column, cause, f"{DOSE_RECORDS} If not, give it at the start alone."
            )
        elif _DOSE.fullmatch(name) and roles[column].name and (~given & ~empty).any():
            opening = np.append(True, table.columns[time][1:] < table.columns[time][:-1])
            if (nonzero & late & ~opening).any():
                warnings.append(f"{table.place(column)}: taken as one constant, given once. {DOSE_RECORDS}")


def overrides(table: Table, roles: Roles, model: Model) -> Iterator[str]:
    """Warnings about the columns that replace another value of the model's own."""
    columns = [column for column in columns_of(roles, "setting") if not table.heading(column).chosen]
    own = constant_values(model) if any(roles[c].name in model.definitions for c in columns) else {}
    for column in columns:
        name, values = roles[column].name, table.columns[column]
        stated = own.get(name, model.value(name))
        if stated is not None and (~np.isnan(values) & (values != stated)).any():
            count = f" If it counts replicates, add --ignore {column}." * (column in ("n", "N"))
            yield f"{table.place(column)}: this overrides the model's {name} = {stated:g}.{count}"
