"""What an integrator is asked for, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lepisme.errors import NoAnswerError
from lepisme.problem.data import Array, Series


class IntegrationError(NoAnswerError):
    """The equations could not be integrated to the last time."""


@dataclass(frozen=True)
class Accuracy:
    """How closely to integrate, and how much work that may take."""

    tolerance: float = 1e-8  # relative
    floor: float = 1e-3  # the share of a state's size below which its error is held absolute
    steps: int = 20_000


@dataclass(frozen=True, eq=False)
class Course:
    """The times wanted from one experiment, with its inputs cut into straight pieces."""

    t0: float
    times: Array  # increasing, and not before t0
    ends: Array  # of the pieces; the last is the last time
    pieces: Array  # a row each: its start time, the inputs there, their slopes; no columns without inputs
    inputs: Array  # a row for each of the times

    @cached_property
    def span(self) -> float:
        """The length of time to integrate over."""
        return float(self.times[-1] - self.t0)


def signal_at(signal: Series, times: Array) -> tuple[Array, Array]:
    """An input's values and slopes just after some times."""
    knots, values = signal.times, signal.values
    after = np.searchsorted(knots, times, side="right")
    left, right = np.maximum(after - 1, 0), np.minimum(after, len(knots) - 1)
    widths = knots[right] - knots[left]
    slopes = np.divide(values[right] - values[left], widths, out=np.zeros(len(times)), where=widths > 0)
    return values[left] + slopes * (times - knots[left]), slopes


def plan_course(t0: float, times: Array, signals: Sequence[Series]) -> Course:
    """Cut the run at each corner of an input, so that no step of an integrator straddles one."""
    if not signals:
        return Course(t0, times, times[-1:], np.zeros((1, 0)), np.zeros((len(times), 0)))
    knots = np.unique(np.concatenate([signal.times for signal in signals]))
    starts = np.concatenate([[t0], knots[(knots > t0) & (knots < times[-1])]])
    values, slopes = np.stack([signal_at(signal, starts) for signal in signals], axis=-1)
    reached = values[:-1] + slopes[:-1] * np.diff(starts)[:, None]
    corner = np.concatenate([[True], ((slopes[1:] != slopes[:-1]) | (values[1:] != reached)).any(axis=1)])
    pieces = np.column_stack([starts, values, slopes])[corner]
    inputs = np.column_stack([signal_at(signal, times)[0] for signal in signals])
    return Course(t0, times, np.append(pieces[1:, 0], times[-1]), pieces, inputs)
