"""The option `--vary`: lists and ranges of values."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lepisme.errors import InputError
from lepisme.formats.options import Words, parse_values

Vary: TypeAlias = Words | Mapping[str, ArrayLike]

MOST_VARIANTS = 100_000

_FORM = "Write a list, as in k=1,2,5, or start:stop:count, as in k=0:1:11."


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
    return [item for part in re.split(r",(?![^()]*\))", text) if (item := part.strip("'\" "))]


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
