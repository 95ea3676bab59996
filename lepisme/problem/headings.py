"""The headings of a table, matched to the names of a model."""

import re
from collections.abc import Mapping, Set
from dataclasses import replace

import numpy as np

from lepisme.errors import InputError, listing
from lepisme.problem.data import Array
from lepisme.problem.spellings import UNDECODED, folded, plain_forms, readable, readings
from lepisme.problem.table import Table, time_columns

# "X" and "...1" are what R calls the row numbers that it wrote itself.
_COUNTER = re.compile(r"X|(?i:\.\.\.1|index|level_0|row([ _.]?(number|no|names?|id))?|no\.?|nr\.?|n°|obs)")
_LONE_DEVIATIONS = ("sd", "std", "stdev")


def respelt(table: Table, names: Set[str], warnings: list[str]) -> Table:
    """Rename each column that can stand for one name alone, and leave out notes and row numbers."""
    clocks = time_columns(table.columns)
    strangers = [c for c in table.columns if not {c, c.removesuffix("_sd")} & names and c not in clocks]
    if not strangers and not table.notes:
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
    for column in strangers:
        place = table.place(column)
        if _COUNTER.fullmatch(column) and _counts(table.columns[column], strictly=column == "X"):
            warnings.append(f"{place}: taken as row numbers, and left out.")
            del spellings[column]
            continue
        found = _matches(column, alike)
        lone = not found and folded(plain_forms(column)[-1]) in _LONE_DEVIATIONS
        if lone and (measure := spellings.get(before.get(column, ""))) in names and measure not in clocks:
            found = [f"{measure}_sd"]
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
    return replace(
        table,
        columns={name: table.columns[column] for column, name in spellings.items()},
        origins={
            name: table.origins.get(column, (readable(column), table.rows))
            for column, name in spellings.items()
        },
        merged={spellings[column]: row for column, row in table.merged.items() if column in spellings},
    )


def _matches(column: str, alike: Mapping[str, list[str]]) -> list[str]:
    """The names that a heading may be. Those that have its case hide the others."""
    exact, loose = set(), set()
    for reading in readings(column):
        if form := next((form for form in plain_forms(reading) if folded(form) in alike), None):
            loose.update(alike[folded(form)])
            exact.update({form}.intersection(alike[folded(form)]))
    return sorted(exact or loose)


def _counts(column: Array, strictly: bool) -> bool:
    if strictly:
        return len(column) > 1 and np.array_equal(column, np.arange(1, len(column) + 1))
    return bool((column == np.round(column)).all() and (np.diff(column) > 0).all())
