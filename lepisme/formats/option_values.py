"""The values of options, read from the command line's text or from Python objects."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lepisme.arrays import Array
from lepisme.errors import InputError
from lepisme.problem.evaluate import float_value
from lepisme.problem.expressions import Expression
from lepisme.problem.model import Model
from lepisme.problem.syntax import parse_formula

Words: TypeAlias = str | Sequence[str]
Observe: TypeAlias = Words | Mapping[str, str]
Values: TypeAlias = Words | Mapping[str, float]
Columns: TypeAlias = Words | Mapping[str, Words]
Bounds: TypeAlias = Words | Mapping[str, tuple[float | None, float | None]]
Vary: TypeAlias = Words | Mapping[str, ArrayLike]

MOST_TIMES = 10_000_000
MOST_VARIANTS = 100_000

_NAMED = re.compile(r"([^=<>!]*)=(?!=)(.*)", re.DOTALL)
_FORM = "Write a list, as in k=1,2,5, or start:stop:count, as in k=0:1:11."


def parse_names(names: Words | None, place: str) -> list[str]:
    """Read a list of names."""
    return [_name(item) for item in _items(names, place)]


def parse_values(values: Values | None, place: str) -> dict[str, float]:
    """Read names with their values.

    >>> parse_values("ke=7, x2(0)=1/4", "--known")
    {'ke': 7.0, 'x2(0)': 0.25}
    """
    return {
        name: parse_finite(value, f"{place} {name}")
        for name, value in _pairs(values, place, "k=1,V=0.5").items()
    }


def parse_times(times: str | ArrayLike) -> Array:
    """Read `start:stop:count`, a comma list or a sequence. The order is kept.

    >>> parse_times("0:1:3")
    array([0. , 0.5, 1. ])
    """
    place, remedy = "--times", "Write start:stop:count, as in 0:10:101, or a list, as in 0,1,5."
    if isinstance(times, str) and ":" in times:
        if len(parts := times.split(":")) != 3:
            raise InputError(place, f'"{times}" does not have three parts', remedy)
        start, stop, count = (parse_finite(part, place) for part in parts)
        if not count.is_integer() or not (1 if start == stop else 2) <= count <= MOST_TIMES:
            raise InputError(
                place, f"the count {parts[2]} is not a whole number from 2 to {MOST_TIMES}", remedy
            )
        if not 0 <= stop - start < math.inf:
            raise InputError(place, f"the times cannot run from {start:g} to {stop:g}", remedy)
        return np.linspace(start, stop, int(count))
    if isinstance(times, str):
        times = [parse_finite(item, place) for item in _items(times, place)]
    try:
        array = np.atleast_1d(np.array(times, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError(place, "the times are not numbers", remedy) from None
    if array.ndim != 1 or not 0 < array.size <= MOST_TIMES or not np.isfinite(array).all():
        raise InputError(place, f"the times are not a flat list of 1 to {MOST_TIMES} finite numbers", remedy)
    return array


def _items(words: object, place: str) -> Iterator[str]:
    """Split at the commas that are outside brackets."""
    if words is None:
        return
    for text in words if isinstance(words, Iterable) and not isinstance(words, str) else [words]:
        if not isinstance(text, str):
            raise InputError(place, f"{text!r} is not text", "Write the option as on the command line.")
        depth = start = 0
        for mark in re.finditer(r"\[[^][]*\]|[(),]|\Z", text):
            depth += (mark[0] == "(") - (mark[0] == ")")
            if not mark[0] or (mark[0] == "," and depth <= 0):
                if item := text[start : mark.start()].strip():
                    yield item
                start = mark.end()


def _name(text: str) -> str:
    """A name, less the quotes that the shell of Windows leaves on it."""
    name, bracket, label = text.strip("'\" ").partition("[")
    name = re.sub(r"\s*([()])\s*", r"\1", re.sub("[′’]", "'", name))
    return unicodedata.normalize("NFC", name.strip() + bracket + label)


def _pairs(option: object, place: str, example: str) -> dict[str, Any]:
    if hasattr(option, "items"):
        return {_name(str(name)): value for name, value in option.items()}
    pairs = {}
    for item in _items(option, place):
        written, sign, value = [*re.split(r"(=)(?![^][]*\])", item.strip("'\""), maxsplit=1), "", ""][:3]
        if not sign or not (name := _name(written)):
            raise InputError(place, f'"{item}" is not a name with a value', f"Write {place} {example}.")
        if name in pairs:
            raise InputError(place, f'"{name}" is given twice', "Keep one of the two.")
        pairs[name] = value
    return pairs


def _number(value: Any, place: str) -> float:
    """A number, or a formula of numbers such as 1/3."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
        if isinstance(value, str) and value.strip():
            number = float_value(parse_formula(value, place), {})
    if math.isnan(number):
        raise InputError(place, f'"{value}" is not a number', "Write a number, such as 0.5 or 1e-3.")
    return number


def parse_finite(value: object, place: str) -> float:
    """Read a number that must be finite."""
    if math.isinf(number := _number(value, place)):
        raise InputError(place, f"{value} is not finite", "Give a finite number.")
    return number


def parse_bounds(bounds: Bounds | None) -> dict[str, tuple[float, float]]:
    """Read the option --bounds."""
    found = {}
    for name, given in _pairs(bounds, "--bounds", "k=1e-3:1e3,a=-5:5").items():
        place = f"--bounds {name}"
        ends = [end.strip() or None for end in given.split(":")] if isinstance(given, str) else given
        try:
            lower, upper = ends
        except (TypeError, ValueError):
            remedy = f"Write {name}=LOW:HIGH, and leave an end empty for no bound."
            raise InputError(place, f'"{given}" is not a pair of bounds', remedy) from None
        found[name] = (
            -math.inf if lower is None else _number(lower, place),
            math.inf if upper is None else _number(upper, place),
        )
    return found


def parse_observables(observe: Observe | None, model: Model) -> dict[str, Expression]:
    """Read the option --observe."""
    if isinstance(observe, Mapping):
        pairs = [(str(name), str(text)) for name, text in observe.items()]
    else:
        items = (item[1:-1] if item[0] == item[-1] == "'" else item for item in _items(observe, "--observe"))
        pairs = [
            (named[1], named[2]) if (named := _NAMED.fullmatch(item)) else (item, item) for item in items
        ]
    found: dict[str, Expression] = {}
    for written, text in pairs:
        name = unicodedata.normalize("NFC", re.sub("[′’]", "'", written.strip()))
        if not (name := _name(name) + name[len(name.rstrip("'")) :] * (name[:1] != "'")):
            raise InputError("--observe", "the observable has no name", "Write --observe 'y=x1/V'.")
        formula = parse_formula(text.strip(), f"--observe {name}", model.names)
        if found.setdefault(name, formula) != formula:
            raise InputError("--observe", f'"{name}" is given twice', "Keep one of the two, or rename it.")
    return found


def parse_vary(vary: Vary | None) -> dict[str, list[float]]:
    """Read names with their values, in the order given.

    >>> parse_vary(["k=5,0:1:3", "x(0)=1/4,V=1,2"])
    {'k': [5.0, 0.0, 0.5, 1.0], 'x(0)': [0.25], 'V': [1.0, 2.0]}
    """
    found: dict[str, list[float]] = {}
    variants = 1
    for written, items in _lists(vary):
        (name,) = parse_values({written: 0}, "--vary")
        if name in found:
            raise InputError("--vary", f'"{name}" is given twice', "Put all its values in one list.")
        found[name] = list(dict.fromkeys(value for item in items for value in _values(name, item)))
        if not found[name]:
            raise InputError(f"--vary {name}", "there are no values", _FORM)
        if (variants := variants * len(found[name])) > MOST_VARIANTS:
            raise InputError("--vary", f"there are over {MOST_VARIANTS} combinations", "Give fewer values.")
    return found


def _lists(vary: Vary | None) -> list[tuple[str, list[Any]]]:
    if isinstance(vary, Mapping):
        return [
            (name, _split(given) if isinstance(given, str) else np.array(given, object).ravel().tolist())
            for name, given in vary.items()
        ]
    lists: list[tuple[str, list[Any]]] = []
    for text in [] if vary is None else vary if isinstance(vary, list | tuple) else [vary]:
        for index, item in enumerate(_split(str(text)) or [""]):
            name, sign, value = item.rpartition("=")
            if name.strip():
                lists.append((name, []))
            elif sign or not index:
                raise InputError("--vary", f'"{text}" is not a name with its values', _FORM)
            lists[-1][1].extend(_split(value))
    return lists


def _split(text: str) -> list[str]:
    return [item for part in re.split(r",(?![^()]*\)|[^][]*\])", text) if (item := part.strip("'\" "))]


def _values(name: str, item: Any) -> Iterator[float]:
    parts: list[Any] = item.split(":") if isinstance(item, str) else [item]
    numbers = [parse_values({name: part}, "--vary")[name] for part in parts]
    if len(numbers) == 1:
        yield numbers[0]
    elif len(numbers) == 3 and numbers[2].is_integer() and 2 <= numbers[2] <= MOST_VARIANTS:
        # Rounded, so that 0:1:11 holds 0.3 and not 0.30000000000000004.
        yield from (float(f"{value:.15g}") for value in np.linspace(numbers[0], numbers[1], int(numbers[2])))
    else:
        cause = f'"{item}" is not a range with a count from 2 to {MOST_VARIANTS}'
        raise InputError(f"--vary {name}", cause, _FORM)


def parse_texts(words: object, place: str) -> tuple[str, ...]:
    """One text or several, each left whole: a heading may hold a comma."""
    several = words if isinstance(words, Iterable) and not isinstance(words, str) else [words]
    texts = [] if words is None else list(several)
    for text in texts:
        if not isinstance(text, str | int):
            raise InputError(place, f"{text!r} is not text", "Write the option as on the command line.")
    return tuple(filter(None, (unicodedata.normalize("NFC", str(text).strip()) for text in texts)))


def parse_columns(column: Columns | None) -> Iterator[tuple[str, str]]:
    """Read the option --column: each name, with a heading."""
    if isinstance(column, Mapping):
        yield from (
            (_name(str(n)), text) for n, own in column.items() for text in parse_texts(own, "--column")
        )
        return
    for text in parse_texts(column, "--column"):
        text = text[1:-1] if text[0] == text[-1] == "'" else text
        for item in re.split(r",(?![^()]*\))(?=\s*[\w()']+\s*=)", text):
            name, _, heading = item.partition("=")
            if not (name.strip() and heading.strip()):
                remedy = "Write --column 'NAME=HEADING', with the model's name first."
                raise InputError("--column", f'"{item}" is not a name with a heading', remedy)
            yield _name(name), heading.strip()
