"""The past of a delayed formula, and where it is not smooth (Bellen and Zennaro 2003, chapter 4)."""

import math
from dataclasses import dataclass

import numpy as np

from lepisme.compiler.language import Indices, KernelError, QuadMatrix, Quads, QuadTensor, Vector, zero_quads
from lepisme.simulation.numerics.chebyshev import TERMS, interpolate, slope_at, value_at
from lepisme.simulation.numerics.failures import FULL


@dataclass
class History:
    """A formula and its sensitivities, as a polynomial on each cell. Block 0 holds the value itself.

    A *break* is a time at which it, or one of its first derivatives, jumps. Values are read only from the
    `segment` between two breaks, so they stay smooth while a step overshoots the next one.
    """

    starts: Vector  # of the cells
    stops: Vector
    polynomials: QuadTensor  # cell, block, power
    break_times: Vector
    break_cells: Indices  # the first after each
    break_orders: Indices  # of the lowest derivative that may jump
    break_shifts: QuadMatrix  # break, block: the sensitivities of its time
    cells: int = 0
    breaks: int = 0
    segment: int = 0  # the number of breaks that the delay has passed
    last_read: int = 0  # the cell at which the next search begins

    @classmethod
    def of(cls, blocks: int, cells: int) -> "History":
        """Room for so many cells."""
        places, orders = np.zeros((2, cells + 1), np.int64)
        breaks = np.zeros(cells + 1), places, orders, zero_quads(cells + 1, blocks)
        return cls(np.zeros(cells), np.zeros(cells), zero_quads(cells, blocks, TERMS), *breaks)


def forget(history: History) -> None:
    """Begin an empty record."""
    history.cells = history.breaks = history.segment = history.last_read = 0


def add_cell(history: History, start: float, stop: float, samples: QuadMatrix) -> None:
    """Record a cell, from each block's samples at its nodes."""
    if history.cells == len(history.starts):
        raise KernelError(FULL)
    history.starts[history.cells], history.stops[history.cells] = start, stop
    for block in range(len(samples)):
        interpolate(samples[block], history.polynomials[history.cells, block])
    history.cells += 1


def add_break(history: History, time: float, shift: Quads, order: int) -> None:
    """Start a new segment. Of two breaks with nothing between them, the sharper is kept."""
    merged = history.breaks > 0 and history.break_cells[history.breaks - 1] == history.cells
    index = history.breaks - merged
    if not merged or order <= history.break_orders[index]:
        history.break_orders[index] = order
        history.break_shifts[index] = shift
    history.break_times[index], history.break_cells[index], history.breaks = time, history.cells, index + 1


def segment_bounds(history: History) -> tuple[float, float]:
    """The times between which the segment lies."""
    lower = history.break_times[history.segment - 1] if history.segment > 0 else -math.inf
    return lower, history.break_times[history.segment] if is_closed(history) else math.inf


def seek(history: History, time: float) -> None:
    """Move to the segment of a time."""
    while history.segment > 0 and time < history.break_times[history.segment - 1]:
        history.segment -= 1
    while is_closed(history) and not time < history.break_times[history.segment]:
        history.segment += 1


def is_closed(history: History) -> bool:
    """Whether the segment has ended, so that it is recorded whole."""
    return history.segment < history.breaks


def holds(history: History, time: float) -> bool:
    """Whether a time is on record, rather than inside the step that is being taken."""
    if is_closed(history):
        return True
    return bool(
        history.cells > history.break_cells[history.breaks - 1] and time <= history.stops[history.cells - 1]
    )


def recall(history: History, time: float, found: Quads) -> float:
    """Read the value and its sensitivities into `found`, and give the value's slope."""
    first = history.break_cells[history.segment - 1]
    last = (history.break_cells[history.segment] if is_closed(history) else history.cells) - 1
    cell = min(max(history.last_read, first), last)
    while cell < last and time >= history.stops[cell]:
        cell += 1
    while cell > first and time < history.starts[cell]:
        cell -= 1
    history.last_read, pace = cell, 2 / (history.stops[cell] - history.starts[cell])
    position = min(max((time - history.starts[cell]) * pace - 1, -2.0), 2.0)
    for block in range(len(found)):
        found[block] = value_at(history.polynomials[cell, block], position)
    return float(slope_at(history.polynomials[cell, 0], position)[0] * pace)


def bridge(history: History, time: float, now: float, found: Quads) -> float:
    """As `recall`, for a lag shorter than the step: a parabola joins the record to `found`, the present."""
    cell = history.cells - 1
    if cell < history.break_cells[history.breaks - 1]:
        return 0.0
    pace, width = 2 / (history.stops[cell] - history.starts[cell]), now - history.stops[cell]
    result = slope_at(history.polynomials[cell, 0], 1.0)[0] * pace
    if width * pace > 1e-6:
        fraction = (time - history.stops[cell]) / width
        for block in range(len(found)):
            value = value_at(history.polynomials[cell, block], 1.0)
            rise = slope_at(history.polynomials[cell, block], 1.0) * (pace * width)
            bend = found[block] - value - rise
            found[block] = value + fraction * (rise + fraction * bend)
            if block == 0:
                result += 2 * fraction * bend[0] / width
    return float(result)
