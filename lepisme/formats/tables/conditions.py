"""The option `--where`: a formula of headings, numbers and quoted text, evaluated on every row."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat
from typing import TypeAlias

from lepisme.errors import InputError, suggest
from lepisme.formats.tables.cells import cell_text, is_number
from lepisme.formats.tables.grid import Column, Grid, find_columns
from lepisme.formats.tables.labels import filled_down, label_texts
from lepisme.formats.tables.notation import notation_of
from lepisme.formats.tables.numbers import read_numbers
from lepisme.problem.evaluate import apply_float
from lepisme.problem.expressions import Call, Expression, fold, names_in
from lepisme.problem.names import readable, readings
from lepisme.problem.syntax import parse_formula
from lepisme.problem.tables.vocabulary import is_time, record_word

Value: TypeAlias = float | str
Values: TypeAlias = Value | list[Value]  # one for all the rows, or one for each

_PLACE = "--where"
_QUOTED = re.compile(r""""([^"]*)"|'([^']*)'|`([^`]*)`""")
_SPELLINGS = {r"(?<![=<>!])=(?!=)": "==", "&&?": " and ", r"\|\|?": " or "}  # of R, pandas and SQL


def rows_where(conditions: Sequence[str], grid: Grid) -> tuple[Sequence[int], list[str]]:
    """The rows for which every condition holds, and warnings about those that lacked a value."""
    rows: Sequence[int] = range(len(grid.rows))
    warnings, doses = [], _dose_rows(grid)
    for condition in conditions:
        formula, texts, headings = _parsed(condition)
        columns = {n: _column(headings.get(n, n), grid) for n in names_in(formula) if n not in texts}
        cells = {name: _values(column, grid) for name, column in columns.items() if column}
        values: dict[str, Values] = {**cells, **{name: _value(text) for name, text in texts.items()}}
        for name in (name for name in columns if name not in cells):
            values[name] = _bare_word(headings.get(name, name), list(cells.values()), grid)
        if not cells and "block" not in columns:
            raise InputError(_PLACE, f'"{condition}" names no column', "Write it as in --where 'dvid == 1'.")
        for part in (
            formula.arguments if isinstance(formula, Call) and formula.operator == "and" else [formula]
        ):
            holds = _each(fold(part, values.__getitem__, float, _apply), len(grid.rows))
            if word := next((value for value in holds if isinstance(value, str)), None):
                raise _is_text(word)
            used = {column: cells[name] for name in names_in(part) if (column := columns.get(name))}
            spared = _spared(doses, used, grid)
            dropped = [
                row for row in rows if (not holds[row] or holds[row] != holds[row]) and row not in spared
            ]
            for column, own in used.items():
                if empty := [row for row in dropped if own[row] != own[row]]:
                    more = f" The same holds for {len(empty) - 1} more." if empty[1:] else ""
                    place = grid.place(column, empty[0])
                    warnings.append(f"{place}: the cell is empty, and --where leaves out its row.{more}")
            rows = sorted(set(rows).difference(dropped))
            warnings += _earlier_doses(sorted(doses.intersection(dropped)), rows, used, grid)
    return rows, warnings


def _dose_rows(grid: Grid) -> set[int]:
    """The records that give a dose or reset a subject."""
    found: set[int] = set()
    for column in grid.record_columns("EVID") or grid.record_columns("AMT"):
        idle = (0, 2) if record_word(column.name) == "EVID" else (0,)
        found.update(
            row for row, value in enumerate(_values(column, grid)) if value == value and value not in idle
        )
    return found


def _spared(doses: set[int], used: Mapping[Column, list[Value]], grid: Grid) -> set[int]:
    """The doses that a condition is not meant for: it is about measurements, or about cells they lack."""
    if not used.keys().isdisjoint(grid.record_columns("DV", "DVID", "MDV", "CENS", "LIMIT")):
        return doses
    return {row for row in doses if any(own[row] != own[row] for own in used.values())}


def _earlier_doses(
    dropped: Sequence[int], kept: Sequence[int], used: Mapping[Column, list[Value]], grid: Grid
) -> Iterator[str]:
    """A warning if a condition on the time removes doses that the later measurements would feel."""
    for column, times in used.items() if dropped else ():
        if is_time(column.name):
            last = max((time for row in kept if isinstance(time := times[row], float)), default=-math.inf)
            if early := [row for row in dropped if isinstance(time := times[row], float) and time < last]:
                yield (
                    f"{grid.place(column, early[0])}: --where leaves out doses ({len(early)} rows), and "
                    'keeps later rows. To keep the doses, end the condition with "or AMT > 0".'
                )


def _parsed(condition: str) -> tuple[Expression, dict[str, str], dict[str, str]]:
    """The formula, with names for quoted text and for headings in backticks; and what these stand for."""
    texts: dict[str, str] = {}
    headings: dict[str, str] = {}

    def name_for(quoted: re.Match[str]) -> str:
        name = f"quoted_{quoted.start()}"
        (texts if quoted[3] is None else headings)[name] = quoted[0][1:-1]
        return f" {name} "

    text = condition.strip()
    if re.fullmatch("'[^']*'", text):  # the shell of Windows leaves these on
        text = text[1:-1]
    text = _QUOTED.sub(name_for, text)
    for pattern, spelling in _SPELLINGS.items():
        text = re.sub(pattern, spelling, text)
    return parse_formula(text, _PLACE, ("t", "time")), texts, headings


def _column(name: str, grid: Grid) -> Column | None:
    found = find_columns(name, grid.columns)
    if name in ("t", "time") and not any(column.name == name for column in found):
        found = [column for column in grid.columns if is_time(column.name) and column.name != "T"][:1]
    if found[1:]:
        raise InputError(_PLACE, f'{grid.source} has several columns "{name}"', "Name one that is alone.")
    return found[0] if found else None


def _values(column: Column, grid: Grid) -> list[Value]:
    """Numbers if the column has only those. Labels on the first row of each group hold for all its rows."""
    try:
        numbers = read_numbers(column, notation_of(grid), lambda row: _PLACE)
    except InputError:
        texts = label_texts(column.cells)
        texts = filled_down(texts) if _heads_groups(texts, grid) else texts
        values = {text: _value(readable(text)) for text in set(texts)}
        return [values[text] for text in texts]
    if _heads_groups(texts := label_texts(column.cells), grid):
        values = dict(zip(texts, numbers.values.tolist(), strict=True))
        return [values[text] for text in filled_down(texts)]
    return list(numbers.values.tolist())


def _heads_groups(texts: list[str], grid: Grid) -> bool:
    """Whether a column is filled on the first row, and then only where the time starts again."""
    time = next((column for column in grid.columns if is_time(column.name)), None)
    if time is None or "" not in texts or not texts[0]:
        return False
    times = [_value(cell_text(cell)) for cell in time.cells]
    steps = [(times[row - 1], times[row]) for row in range(1, len(texts)) if texts[row]]
    return bool(steps) and all(isinstance(a, float) and isinstance(b, float) and b < a for a, b in steps)


def _value(text: str) -> Value:
    return float(cell_text(text).replace(",", ".")) if is_number(text) else cell_text(text) or math.nan


def _bare_word(name: str, columns: Sequence[Sequence[Value]], grid: Grid) -> Value:
    """What a name means that is no heading: the number of the block, or text that lost its quotes."""
    if name == "block":
        return float(grid.block)
    if any(reading in column for column in columns for reading in readings(name)):
        return name
    hint = suggest(name, (readable(column.name) for column in grid.columns if column.name))
    remedy = f'{hint} Put text in quotes, as in sex == "F", and a heading with spaces in backticks.'
    raise InputError(_PLACE, f'{grid.source} has no column "{name}"', remedy)


def _each(values: Values, count: int) -> list[Value]:
    return values if isinstance(values, list) else [values] * count


def _apply(operator: str, arguments: list[Values]) -> Values:
    def one(*values: Value) -> Value:
        if operator in ("==", "!="):
            return float((values[0] == values[1]) == (operator == "=="))
        for value in values:
            if isinstance(value, str):
                raise _is_text(value)
        numbers = list(map(float, values))
        if operator in ("and", "or", "not"):  # an empty cell is not true
            numbers = [0.0 if math.isnan(number) else number for number in numbers]
        return apply_float(operator, numbers)

    if not any(isinstance(argument, list) for argument in arguments):
        return one(*(argument for argument in arguments if not isinstance(argument, list)))
    return list(map(one, *(a if isinstance(a, list) else repeat(a) for a in arguments)))


def _is_text(word: str) -> InputError:
    return InputError(_PLACE, f'"{word[:40]}" is not a number', "Compare text with == or != alone.")
