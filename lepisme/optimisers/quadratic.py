"""A kernel for the least value of a convex quadratic within bounds, by an active set."""

import math
from dataclasses import dataclass

import numpy as np

from lepisme.arrays import Array
from lepisme.compiler.language import Indices, Matrix, Vector

_RIDGE = 1e-13  # of the diagonal: it settles unknowns that the matrix cannot tell apart
_INWARD = 1e-12  # of its pull: the slope at which an unknown leaves its bound


@dataclass(frozen=True)
class Quadratic:
    """`x' matrix x / 2 - pulls . x`. The zeros of the matrix cost little."""

    lower: Vector
    upper: Vector
    pulls: Vector
    best: Vector
    aim: Vector  # the minimum, with the held unknowns where they are
    held: Indices
    matrix: Matrix
    factor: Matrix


def quadratic_of(lower: Array, upper: Array) -> Quadratic:
    """One whose matrix and pulls are still to be set."""
    size = len(lower)
    low, high, pulls, best, aim = np.array([lower, upper, *np.zeros((3, size))])
    return Quadratic(low, high, pulls, best, aim, np.zeros(size, np.int64), *np.zeros((2, size, size)))


def minimise_quadratic(own: Quadratic, warm: bool) -> None:
    """Set `best`, from where it is if `warm`. It is NaN if the quadratic is not finite.

    An unknown that the quadratic does not depend on is put as near to 1 as its bounds allow.
    """
    size = len(own.best)
    for j in range(size):
        if not math.isfinite(own.matrix[j, j] + own.pulls[j]):
            own.best[:] = math.nan
            return
        idle = own.matrix[j, j] == 0
        if idle or not warm:
            own.best[j] = min(max(1.0 if idle else 0.0, own.lower[j]), own.upper[j])
        own.held[j] = idle or (warm and (own.best[j] == own.lower[j] or own.best[j] == own.upper[j]))
    for _ in range(3 * size + 3):
        _aim(own)
        if not (_advance(own) or _release(own)):
            return


def _aim(own: Quadratic) -> None:
    """By Gauss's elimination, which needs no pivoting here."""
    factor, aim, size = own.factor, own.aim, len(own.aim)
    for j in range(size):
        if own.held[j]:
            factor[j] = 0.0
            factor[j, j], aim[j] = 1.0, own.best[j]
        else:
            factor[j] = own.matrix[j]
            factor[j, j], aim[j] = (1 + _RIDGE) * own.matrix[j, j], own.pulls[j]
    for k in range(size):
        for i in range(k + 1, size):
            if factor[i, k] != 0:
                ratio = factor[i, k] / factor[k, k]
                aim[i] -= ratio * aim[k]
                for j in range(k + 1, size):
                    factor[i, j] -= ratio * factor[k, j]
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, size):
            if factor[k, j] != 0:
                aim[k] -= factor[k, j] * aim[j]
        aim[k] /= factor[k, k]


def _advance(own: Quadratic) -> bool:
    """Walk towards the aim. If an unknown meets its bound on the way, hold it there and say so."""
    first, fraction = -1, 1.0
    for j in range(len(own.aim)):
        if own.aim[j] < own.lower[j] or own.aim[j] > own.upper[j]:
            part = (_inside(own, j, own.aim[j]) - own.best[j]) / (own.aim[j] - own.best[j])
            if first < 0 or part < fraction:
                first, fraction = j, part
    for j in range(len(own.aim)):
        whole = first < 0 or j == first
        own.best[j] = _inside(
            own, j, own.aim[j] if whole else own.best[j] + fraction * (own.aim[j] - own.best[j])
        )
    if first >= 0:
        own.held[first] = 1
    return first >= 0


def _inside(own: Quadratic, j: int, value: float) -> float:
    return float(min(max(value, own.lower[j]), own.upper[j]))


def _release(own: Quadratic) -> bool:
    """Free the held unknowns that are drawn away from their bounds. Say whether there are any."""
    released = False
    for j in range(len(own.best)):
        if own.held[j] and own.matrix[j, j] != 0 and own.lower[j] < own.upper[j]:
            slope = -own.pulls[j]
            for k in range(len(own.best)):
                slope += own.matrix[j, k] * own.best[k]
            if (-slope if own.best[j] <= own.lower[j] else slope) > _INWARD * abs(own.pulls[j]):
                own.held[j], released = 0, True
    return released
