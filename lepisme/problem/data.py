"""Measures: as a table gives them, and sorted into experiments on a model."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from lepisme.problem.expressions import Expression

Array: TypeAlias = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Series:
    """The measures of one quantity in one experiment: finite, sorted by time, with replicates in order.

    An infinite time stands for the steady state.
    """

    times: Array
    values: Array
    deviations: Array | None = None  # positive; given for all the measures or for none
    rows: NDArray[np.intp] | None = None  # where each measure is in `Problem.likelihood`, if there is one

    def between(self, start: float, stop: float) -> "Series":
        """The measures from one time on, and before another."""
        inside = slice(*np.searchsorted(self.times, [start, stop]))
        deviations = None if self.deviations is None else self.deviations[inside]
        rows = None if self.rows is None else self.rows[inside]
        return Series(self.times[inside], self.values[inside], deviations, rows)


@dataclass(frozen=True, eq=False)
class Period:
    """A later part of an experiment, which begins by giving new values to constants and states.

    The formulas are all evaluated before any is applied. A measure made at the start comes after them.
    """

    start: float
    changes: Mapping[str, Expression]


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
    assignments: Mapping[str, Expression] = field(default_factory=dict)  # settings that are formulas
    start: float | None = None  # if not the problem's; -inf to reach a steady state before the first period
    periods: tuple[Period, ...] = ()  # in order of time

    @property
    def single_run(self) -> bool:
        """Whether one solve from the problem's start reaches every measure."""
        steady = any(len(s.times) and s.times[-1] == math.inf for s in self.measures.values())
        return self.start is None and not self.periods and not steady

    @property
    def plain(self) -> bool:
        """Whether the settings and the inputs say all that sets this experiment apart."""
        return self.single_run and not self.assignments

    @property
    def setup(self) -> Hashable:
        """Equal for experiments that follow the same trajectory."""
        inputs = ((name, s.times.tobytes(), s.values.tobytes()) for name, s in self.inputs.items())
        periods = tuple((period.start, frozenset(period.changes.items())) for period in self.periods)
        given = frozenset([*self.settings.items(), *self.assignments.items()])
        return given, frozenset(inputs), self.start, periods
