"""Measures: as a table gives them, and sorted into experiments on a model."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Series:
    """The measures of one quantity in one experiment: finite, sorted by time, with replicates in order."""

    times: Array
    values: Array
    deviations: Array | None = None  # positive; given for all the measures or for none

    def between(self, start: float, stop: float) -> "Series":
        """The measures from one time on, and before another."""
        inside = slice(*np.searchsorted(self.times, [start, stop]))
        deviations = None if self.deviations is None else self.deviations[inside]
        return Series(self.times[inside], self.values[inside], deviations)


@dataclass(frozen=True, eq=False)
class Experiment:
    """One run of a model, and what was measured on it.

    An input is joined by straight lines between its values and held beyond them. Two values at one time make
    a jump.
    """

    name: str
    measures: Mapping[str, Series] = field(default_factory=dict)  # by observable
    inputs: Mapping[str, Series] = field(default_factory=dict)
    settings: Mapping[str, float] = field(default_factory=dict)  # constants that have their own value here
    place: str = ""  # the table, and the experiment in it, for messages

    @property
    def setup(self) -> Hashable:
        """Equal for experiments that follow the same trajectory."""
        inputs = ((name, s.times.tobytes(), s.values.tobytes()) for name, s in self.inputs.items())
        return frozenset(self.settings.items()), frozenset(inputs)
