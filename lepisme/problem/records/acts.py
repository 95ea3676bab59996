"""What each record does: it gives a dose, resets the subject, measures, or only carries covariates."""

from collections.abc import Iterator

import numpy as np

from lepisme.arrays import Array
from lepisme.errors import InputError, listing
from lepisme.problem.data import coded
from lepisme.problem.doses import (
    ADDITIONAL,
    AMOUNT,
    INTERVAL,
    MODEL_DURATION,
    MODEL_RATE,
    RATE,
    ROUTE,
    STEADY,
)
from lepisme.problem.model import Model
from lepisme.problem.records.columns import RecordColumns
from lepisme.problem.records.timeline import Acts, Flags

MOST_ADDITIONAL = 10_000  # of one record: an hourly dose for over a year
MOST_DOSES = 10_000_000  # of one table

_MEASUREMENT, _DOSE, _OTHER, _RESET, _RESET_AND_DOSE = range(5)  # the values of EVID
_DURATIONS = ("DUR", "DURATION", "TINF")  # what nlmixr2 and Monolix call the length of an infusion
_ROUTES = ("ADM", "ADMID")  # and the route


def read_acts(columns: RecordColumns, model: Model, warnings: list[str]) -> Acts:
    """Read and check all but the measurements."""
    amounts, stated = columns.numbers("AMT"), columns.numbers("EVID")
    remedy = (
        "Write 0 for a measurement, 1 for a dose, 2 for neither, 3 for a reset or 4 for a reset and a dose."
    )
    kinds = columns.codes("EVID", range(5), np.ones(len(amounts), bool), remedy)
    endless = (columns.numbers("SS") > 0) & (np.nan_to_num(columns.numbers("RATE")) != 0)
    kinds = np.where(np.isnan(stated) & ((np.nan_to_num(amounts) != 0) | endless), _DOSE, kinds)
    dosed = np.isin(kinds, [_DOSE, _RESET_AND_DOSE])
    if (idle := ~dosed & (amounts > 0)).any():
        warnings.append(
            f"{columns.place('AMT', idle)}: no dose is given, since EVID is not 1 or 4 ({idle.sum()} rows)."
        )
    columns.refuse(
        dosed & np.isnan(amounts) & ~endless, "AMT", "this dose has no amount", "Give it in a column AMT."
    )
    columns.refuse(
        dosed & (amounts < 0), "AMT", "a dose cannot be negative", "Correct it, or empty the cell."
    )
    doses = np.zeros((len(amounts), STEADY + 1))
    doses[:, AMOUNT], doses[:, ROUTE] = (
        np.where(dosed, np.nan_to_num(amounts), 0),
        _routes(columns, model, dosed, warnings),
    )
    doses[:, RATE] = _rates(columns, model, doses[:, ROUTE])
    _read_repeats(columns, doses, dosed)
    _check_other_programs(columns, model, doses)
    warnings += _without_effect(columns, dosed)
    remedy = "Write 1 on a row that measures nothing, and else 0."
    missing = columns.codes("MDV", (0, 1, 100, 101), kinds == _MEASUREMENT, remedy) != 0
    return Acts(doses, np.isin(kinds, [_RESET, _RESET_AND_DOSE]), (kinds == _MEASUREMENT) & ~missing)


def _routes(columns: RecordColumns, model: Model, dosed: Flags, warnings: list[str]) -> Array:
    """The index of the `dosing` statement that takes each dose."""
    words, codes = coded(columns.texts("CMT"))
    routes = np.full(len(dosed), np.nan)
    for code in np.unique(codes[dosed]).tolist():
        rows = dosed & (codes == code)
        routes[rows] = _route(words[code], model, columns.place("CMT", rows))
    numbers = {words[code].removesuffix(".0") for code in np.unique(codes[dosed]).tolist()} - {"", "0"}
    if len(model.dosing) == 1 and sum(map(str.isdecimal, numbers)) > 1:
        warnings.append(
            f"{model.dosing[0].place}: this takes the doses to cmt {listing(sorted(numbers))} alike. "
            "If they go to different places, give each cmt its own statement."
        )
    return routes


def _route(cell: str, model: Model, place: str) -> int:
    dosing, number = model.dosing, cell.removesuffix(".0") or "1"
    if numbered := number.isdecimal() and number.isascii() and len(number) < 8:
        lone = len(dosing) == 1 and dosing[0].cmt is None
        # NONMEM takes 0 for the default compartment.
        found = [i for i, own in enumerate(dosing) if lone or own.cmt == (int(number) or 1)]
    else:
        found = [i for i, own in enumerate(dosing) if own.state == cell]
        found = found or [i for i, own in enumerate(dosing) if own.state.casefold() == cell.casefold()]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(place, f'several "dosing" statements are for "{cell}"', "Write a cmt number here.")
    if not numbered and cell not in model.rates:
        cause = f'"{cell}" is neither a cmt number from 1 nor the name of a state'
        raise InputError(place, cause, f"Write one of: {listing(model.variables)}.")
    state, target = (
        (next(iter(model.variables), "gut"), f"cmt {int(number) or 1}") if numbered else (cell, f'"{cell}"')
    )
    line = f"dosing {state}: {target}" if numbered and (cell or dosing) else f"dosing {state}"
    raise InputError(
        place, f'no "dosing" statement takes doses to {target}', f"Add a line to the model, such as {line}"
    )


def _rates(columns: RecordColumns, model: Model, routes: Array) -> Array:
    rates = np.where(np.isnan(routes), 0, np.nan_to_num(columns.numbers("RATE")))
    remedy = "Write 0 for a bolus, a positive rate, -1 for the model's rate or -2 for the model's duration."
    columns.refuse(
        (rates < 0) & ~np.isin(rates, [MODEL_RATE, MODEL_DURATION]), "RATE", "RATE cannot be {}", remedy
    )
    for route, dosing in enumerate(model.dosing):
        own = routes == route
        for code, word in (MODEL_RATE, "rate"), (MODEL_DURATION, "duration"):
            if word not in dosing.clauses:
                cause = f'RATE {code} asks for the {word}, and "dosing {dosing.state}" has none'
                remedy = f'Add "{word} {word[0].upper()}" to it ({dosing.place}).'
                columns.refuse(own & (rates == code), "RATE", cause, remedy)
            elif "RATE" not in columns:
                if rates[own].any():
                    cause = "there is both a rate and a duration, and the table has no column RATE to choose"
                    raise InputError(dosing.place, cause, "Remove one, or add that column with -1 or -2.")
                rates[own] = code
    return rates


def _read_repeats(columns: RecordColumns, doses: Array, dosed: Flags) -> None:
    """Fill in the interval, the additional doses and the kind of steady state."""
    remedy = "Write 1 for a dose at steady state, 2 to add one, or 0. If it is a label, use --ignore SS."
    steady = doses[:, STEADY] = columns.codes("SS", range(3), dosed, remedy)
    more = doses[:, ADDITIONAL] = np.where(dosed, np.nan_to_num(columns.numbers("ADDL")), 0)
    cause, remedy = "the number of additional doses cannot be {}", "Write a whole number from 0."
    columns.refuse((more < 0) | (more % 1 != 0), "ADDL", cause, remedy)
    cause = f"a record may have {MOST_ADDITIONAL:,} additional doses at most"
    columns.refuse(more > MOST_ADDITIONAL, "ADDL", cause, "Use SS, or write the doses as an infusion.")
    cause = f"with this record the table has over {MOST_DOSES:,} doses"
    columns.refuse(np.cumsum(more + dosed) > MOST_DOSES, "ADDL", cause, "Use SS, or split the table.")
    intervals = doses[:, INTERVAL] = np.where(
        (steady > 0) | (more > 0), np.nan_to_num(columns.numbers("II")), 0
    )
    endless = (doses[:, AMOUNT] == 0) & ((doses[:, RATE] > 0) | (doses[:, RATE] == MODEL_RATE))
    lacking = (intervals < 0) | (intervals == 0) & ((more > 0) | (steady > 0) & ~endless)
    remedy = "Give the time from one dose to the next in a column II."
    columns.refuse(lacking, "II", "a dose that is repeated needs a positive interval", remedy)
    cause = "an endless infusion has an AMT and an II of 0, and this one has an interval"
    columns.refuse(
        (steady > 0) & endless & (intervals > 0) & (columns.numbers("RATE") > 0), "II", cause, "Correct one."
    )


def _without_effect(columns: RecordColumns, dosed: Flags) -> Iterator[str]:
    """Warnings of cells that seem to ask for something, and do nothing."""
    if not ("ADDL" in columns or "SS" in columns) and (lone := dosed & (columns.numbers("II") > 0)).any():
        yield f"{columns.place('II', lone)}: each dose is given once, since there is no column ADDL or SS."
    words, codes = coded(columns.texts("CMT"))
    negative = np.array([word[:1] == "-" and word[1:2].isdecimal() for word in words], bool)[codes]
    if negative.any():
        yield (
            f"{columns.place('CMT', negative)}: a negative CMT does not empty its compartment, as it would "
            "in NONMEM. For the amount in each collection of urine, observe increase(urine)."
        )


def _check_other_programs(columns: RecordColumns, model: Model, doses: Array) -> None:
    """Refuse a column that says more of the doses, and that would otherwise be left out as unused."""
    table, dosed = columns.table, ~np.isnan(doses[:, ROUTE])
    for key, values in table.columns.items():
        word = key.partition(" ")[0].upper()
        if key in model.names:
            for route, dosing in enumerate(model.dosing):
                own = (
                    (doses[:, ROUTE] == route) & (doses[:, RATE] == MODEL_DURATION) & (dosing.duration == key)
                )
                if (empty := own & np.isnan(values)).any() and (own & ~empty).any():
                    place = table.place(key, int(empty.argmax()))
                    raise InputError(
                        place, "this dose has no duration, while others have", "Write 0 for a bolus."
                    )
        elif word in _DURATIONS and (dosed & (values > 0) & (doses[:, RATE] <= 0)).any():
            remedy = f'Add "duration {word}" to the model\'s "dosing" statement, or use --ignore \'{key}\'.'
            raise InputError(table.place(key), "these look like the durations of infusions", remedy)
        elif word in _ROUTES and "CMT" not in columns and len(np.unique(values[dosed])) > 1:
            remedy = f"Use --column 'CMT={key}', or --ignore '{key}'."
            raise InputError(table.place(key), "these look like the routes of the doses", remedy)
