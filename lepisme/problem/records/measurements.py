"""The measurements of a table of records, as a column for each observable."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from lepisme.arrays import Array
from lepisme.errors import InputError, listing
from lepisme.problem.data import Table, coded
from lepisme.problem.model import Model
from lepisme.problem.names import readable
from lepisme.problem.records.columns import RecordColumns
from lepisme.problem.records.timeline import Acts, Flags


def with_dv_shared_out(columns: RecordColumns, model: Model, acts: Acts, warnings: list[str]) -> Table:
    """The table without its record columns, and with DV under the names of the observables."""
    table = columns.others()
    if "DV" not in columns:
        return table
    key, values = columns.keys["DV"], columns.numbers("DV")
    ranges = columns.table.ranges.get(key)
    filled = ~np.isnan(values) if ranges is None else ~np.isnan(values) | ~np.isnan(ranges).all(axis=1)
    for name, rows in _observables(columns, model, filled & acts.measures, warnings).items():
        if name in table.columns or name in table.texts:
            cause = f'"{name}" is also measured by the column DV'
            raise InputError(table.place(name), cause, "Leave one of the two out with --ignore.")
        rows = rows | ~acts.measures  # for `on_measuring_rows` to see
        own = {} if ranges is None else {name: np.where(rows[:, None], ranges, np.nan)}
        table = replace(
            table,
            columns={**table.columns, name: np.where(rows, values, np.nan)},
            ranges={**table.ranges, **own},
            headings={**table.headings, name: replace(table.heading(key), chosen=name)},
            origins={**table.origins, name: table.origins.get(key, (readable(key), table.rows))},
        )
    if len(model.observables) == 1:  # in the place of DV, so that a column "SD" after it is its own
        order = {next(iter(model.observables)) if c == key else c: None for c in columns.table.headings}
        table = replace(
            table,
            headings={
                c: table.headings[c] for c in order | dict.fromkeys(table.headings) if c in table.headings
            },
        )
    return table


def _observables(
    columns: RecordColumns, model: Model, measured: Flags, warnings: list[str]
) -> dict[str, Flags]:
    """The rows on which DV measures each observable."""
    names, (words, codes) = list(model.observables), coded(columns.texts("DVID"))
    used = [code for code in np.unique(codes[measured]).tolist() if words[code]]
    if not names:
        remedy = f"Add a line to the model, such as observe conc = {next(iter(model.variables), 'x')}/V."
        columns.refuse(measured, "DV", "the model has no observable for DV to measure", remedy)
        return {}
    places = [] if "DVID" in columns else _measured_compartments(columns, measured)
    if len(names) == 1:
        if places[1:]:
            warnings.append(
                f"{columns.table.place(columns.keys['CMT'])}: the measurements in cmt {listing(places)} "
                f'are all taken as "{names[0]}". If they are of different things, observe each, and add '
                f"--column 'DVID={columns.keys['CMT']}'."
            )
        if used[1:]:
            first = words[used[0]] if words[used[0]].isdecimal() else f'"{words[used[0]]}"'
            cause = f'there are {len(used)} kinds of measurement, and the model observes only "{names[0]}"'
            remedy = (
                f"Observe the others too, or keep one, as in --where '{columns.keys['DVID']} == {first}'."
            )
            raise InputError(columns.place("DVID", measured & (codes == used[1])), cause, remedy)
        return {names[0]: measured}
    remedy = f"In a column DVID, write one of {listing(names)}, or its number among these."
    if places:
        remedy += f" If CMT holds these, use --column 'DVID={columns.keys['CMT']}'."
    unnamed = measured & ~np.isin(codes, used)
    columns.refuse(
        unnamed, "DVID" if "DVID" in columns else "DV", "nothing says which observable this is", remedy
    )
    found = {name: rows & measured for name, rows in rows_by_dvid(columns, model).items()}
    strange = measured & ~np.any([unnamed, *found.values()], axis=0)
    columns.refuse(strange, "DVID", 'there is no observable "{}"', remedy)
    return {name: rows for name, rows in found.items() if rows.any()}


def rows_by_dvid(columns: RecordColumns, model: Model) -> dict[str, Flags]:
    """The rows on which DVID has the name or the number of each observable."""
    names, (words, codes) = list(model.observables), coded(columns.texts("DVID"))
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    found: dict[str, list[int]] = {}
    for code, word in enumerate(words):
        alike = [word] if word in names else [name for name in names if name.casefold() == word.casefold()]
        if name := alike[0] if len(alike) == 1 else numbered.get(word.removesuffix(".0")):
            found.setdefault(name, []).append(code)
    return {name: np.isin(codes, own) for name, own in found.items()}


def _measured_compartments(columns: RecordColumns, measured: Flags) -> list[str]:
    words, codes = coded(columns.texts("CMT"))
    return sorted({words[code] for code in np.unique(codes[measured]).tolist()} - {"", "0"})


def on_measuring_rows(
    table: Table, names: Collection[str], columns: RecordColumns, acts: Acts, warnings: list[str]
) -> Table:
    """Empty some columns on the rows that measure nothing, and censor them as CENS and LIMIT say."""
    remedy = "Write 1 if the value is under DV, -1 if it is over DV, and else 0."
    sides, limits = columns.codes("CENS", (-1, 0, 1), acts.measures, remedy), columns.numbers("LIMIT")
    values, ranges = dict(table.columns), dict(table.ranges)
    lost = acts.dosed & (np.nan_to_num(columns.numbers("MDV")) == 0)
    if names and not np.isfinite([values[name][acts.measures] for name in names]).any():
        valued = lost & np.any([np.nan_to_num(values[name]) != 0 for name in names], axis=0)
        remedy = (
            "Give each dose a row of its own. If this is one constant, give it to the model with --column."
        )
        columns.refuse(valued & (valued.sum() > 1), "AMT", "every measurement is on a dose row", remedy)
    for name in names:
        if (rows := lost & (np.nan_to_num(values[name]) != 0)).any():
            warnings.append(
                f"{table.place(name, int(rows.argmax()))}: a dose row measures nothing, so {rows.sum()} such "
                "values are left out. Give each measurement a row of its own."
            )
        own = values[name] = np.where(acts.measures, values[name], np.nan)
        if name in ranges or sides.any():
            ends = np.where(acts.measures[:, None], ranges.get(name, np.nan), np.full((len(own), 2), np.nan))
            ranges[name] = _censored(columns, own, ends, sides, limits)
    if names and "CENS" in columns:
        warnings += _doubtful_limits(columns, acts, sides, [values[name] for name in names])
    ranges = {name: ends for name, ends in ranges.items() if not np.isnan(ends).all()}
    return replace(table, columns=values, ranges=ranges)


def _doubtful_limits(columns: RecordColumns, acts: Acts, sides: Array, values: list[Array]) -> Iterator[str]:
    """Warnings of censored rows that were laid out for another way of treating them."""
    if (bare := (sides != 0) & np.isnan(values).all(axis=0)).any():
        yield f"{columns.place('CENS', bare)}: {bare.sum()} censored rows give no limit, and are left out."
    zero = (sides > 0) & np.any([(own == 0) & ~(own < 0).any() for own in values], axis=0)
    if zero.any():
        yield (
            f"{columns.place('CENS', zero)}: {zero.sum()} censored rows have a value of 0, and so say that "
            "it is under 0. Write the limit of quantification in its place."
        )
    flagged = np.isin(columns.numbers("CENS"), [-1, 1]) & ~(acts.measures | acts.dosed | acts.resets)
    if (idle := flagged & (np.nan_to_num(columns.numbers("EVID")) == 0)).any():
        yield f"{columns.place('CENS', idle)}: {idle.sum()} censored rows have an MDV of 1, and are left out."


def _censored(columns: RecordColumns, values: Array, ranges: Array, sides: Array, limits: Array) -> Array:
    rows = (sides != 0) & ~np.isnan(values)
    others = np.where(np.isnan(limits), np.where(sides > 0, -np.inf, np.inf), limits)
    remedy = "LIMIT is the other end of the range: under DV where CENS is 1, and over it where CENS is -1."
    columns.refuse(
        rows & np.where(sides > 0, others >= values, others <= values),
        "LIMIT",
        "nothing lies between DV and {}",
        remedy,
    )
    return np.where(rows[:, None], np.sort(np.column_stack([values, others]), axis=1), ranges)
