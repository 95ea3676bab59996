"""What stays finite when unknowns run off to infinity or to 0."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.errors import listing
from lepisme.fitting.local import Optimum, RunOff

_STEADY = 0.1  # the fraction by which a combination may change over the last decade


class Limit(NamedTuple):
    """A combination of unknowns that the data determine, though they run off."""

    formula: str
    value: float
    gradient: Array


def limits_of(run_off: RunOff, names: Sequence[str]) -> Iterator[Limit]:
    """For each unknown that follows the leading one: their difference if that settles, or else a product."""
    lead, powers, here, beyond = run_off.index, run_off.powers, run_off.here, run_off.beyond
    for index in np.flatnonzero(powers).tolist():
        if index == lead:
            continue
        units, sign = np.eye(len(names))[[index, lead]], -np.sign(here[index] * here[lead])
        weights = units[0] + sign * units[1]
        if powers[index] == powers[lead] > 0 and _settles(weights @ here, weights @ beyond):
            yield Limit(
                f"{names[index]} {'+' if sign > 0 else '-'} {names[lead]}", float(weights @ here), weights
            )
            continue
        power = -powers[index] / powers[lead]
        if here[lead] < 0 and power % 1:
            continue
        value = here[index] * here[lead] ** power
        if _settles(value, beyond[index] * beyond[lead] ** power):
            factor = names[lead] + ("" if abs(power) == 1 else f"^{abs(power):g}")
            gradient = value * (units[0] / here[index] + power * units[1] / here[lead])
            yield Limit(f"{names[index]}{'*' if power > 0 else '/'}{factor}", float(value), gradient)


def _settles(first: float, second: float) -> bool:
    return abs(second - first) <= _STEADY * abs(first)


def running_off(optimum: Optimum) -> NDArray[np.bool_]:
    """Which unknowns do. Their standard errors and correlations only reflect where they were stopped."""
    return sum((run_off.powers != 0 for run_off in optimum.run_offs), np.zeros(len(optimum.values), bool))


def in_words(run_off: RunOff, names: Sequence[str]) -> str:
    """The warning of a run-off."""
    rising, falling = (np.array(names)[sign * run_off.powers > 0] for sign in (1, -1))
    ways = [
        f"{listing(which)} to {end}" for which, end in ((rising, "infinity"), (falling, "0")) if len(which)
    ]
    text = (
        f"The fit lets unknowns run off: {' and '.join(ways)} (practically non-identifiable). The values "
        "shown are only where the objective stopped changing."
    )
    if not (limits := [f"{limit.formula} = {limit.value:.4g}" for limit in limits_of(run_off, names)]):
        return text
    return f"{text} What stays finite is {listing(limits)}. A simpler model may do."
