"""What a solve is asked for, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lepisme.arrays import Array
from lepisme.compiler.language import IndexMatrix
from lepisme.errors import NoAnswerError
from lepisme.problem.data import Experiment, Series

SCHEMES = ("trapezoid-start", "trapezoid-end")  # of fixed steps


class IntegrationError(NoAnswerError):
    """The equations could not be integrated to the last time."""

    failed_set = 0  # the row of values at which it happened, if several were solved in one call


class ModelError(IntegrationError):
    """The model has no solution at these values, however it is integrated."""

    def __init__(self, place: str, cause: str, remedy: str) -> None:
        super().__init__(place, cause, remedy)

    def __str__(self) -> str:
        return "{}: {}. {}".format(*self.args)


@dataclass(frozen=True)
class Trajectory:
    """Observables at some times. Several solves have their own axes before these."""

    values: Array  # time, observable
    sensitivities: Array | None  # time, observable, unknown


class Request(NamedTuple):
    """What is wanted of one experiment."""

    experiment: Experiment
    times: Array  # in any order
    outputs: IndexMatrix  # for each time: the first of some observables, their number, and the first result


class Tolerances(NamedTuple):
    """How closely to integrate, and how much work that may take."""

    tolerance: float = 1e-8  # relative
    floor: float = 1e-3  # the fraction of a state's size below which its error is held absolute
    steps: int = 40_000


class FixedStep(NamedTuple):
    """One of the `SCHEMES`, asked for in place of adaptive steps."""

    scheme: str
    step: float


def signal_at(signal: Series, times: Array) -> tuple[Array, Array]:
    """An input's values and slopes just after some times."""
    knots, values = signal.times, signal.values
    after = np.searchsorted(knots, times, side="right")
    left, right = np.maximum(after - 1, 0), np.minimum(after, len(knots) - 1)
    widths = knots[right] - knots[left]
    slopes = np.divide(values[right] - values[left], widths, out=np.zeros(len(times)), where=widths > 0)
    return values[left] + slopes * (times - knots[left]), slopes


def input_pieces(t0: float, last: float, signals: Sequence[Series]) -> Array:
    """Inputs cut at their corners, which no step may straddle.

    A row is a start, the inputs there, and their slopes. Without inputs there is one, and it has no columns.
    """
    if not signals:
        return np.zeros((1, 0))
    knots = np.unique(np.concatenate([signal.times for signal in signals]))
    starts = np.concatenate([[t0], knots[(knots > t0) & (knots <= last)]])
    values, slopes = np.stack([signal_at(signal, starts) for signal in signals], axis=-1)
    reached = values[:-1] + slopes[:-1] * np.diff(starts)[:, None]
    corner = np.concatenate([[True], ((slopes[1:] != slopes[:-1]) | (values[1:] != reached)).any(axis=1)])
    return np.ascontiguousarray(np.column_stack([starts, values, slopes])[corner])


def tolerances_at(tolerance: float, floor: float) -> Tolerances:
    """The integrator's settings at a relative tolerance. Loose solves are given up on sooner."""
    return Tolerances(tolerance, floor, min(int(800 * tolerance**-0.2), 200_000))
