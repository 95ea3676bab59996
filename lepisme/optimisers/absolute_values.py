"""Least-squares steps for a cost that has absolute values among its terms.

Reweighting each term by its size only creeps towards the corners at which such a minimum lies. Here the
linearised problem is solved first, and each absolute value is then replaced by the parabola that has its
slopes both here and at that solution. A Gauss-Newton step on those parabolas lands on the corner.
"""

import math

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.compiler.calling import compiled
from lepisme.compiler.language import Indices, Matrix, Vector

CORNER = 1e-6  # a residual that is smaller is on its corner, where any slope from -1 to 1 is its own
_FLATTEST = 0.02  # the curvature of a term that keeps its sign, against that which reweighting gives a 1
_SMOOTHEST, _SHARPENING = 1e-8, 0.2  # the last rounding of the corners, and the factor from each to the next
_MOST_STEPS, _MOST_HALVINGS = 100, 30
_DEPENDENT = 1e-13  # of a diagonal entry: a pivot that is smaller belongs to no new direction


def as_squares(residuals: Array, jacobian: Array, absolute: NDArray[np.bool_]) -> tuple[Array, Array]:
    """New residuals, and factors on the rows, whose squares stand for twice the `absolute` residuals.

    The `jacobian` has the columns of the unknowns that are free to move. The other rows are squares already.
    """
    norms = np.sqrt(np.einsum("ij,ij->j", jacobian, jacobian))
    rows = np.ascontiguousarray(jacobian[:, norms > 0] / norms[norms > 0])
    ends, slopes, count = residuals.copy(), np.zeros(len(residuals)), rows.shape[1]
    room = np.zeros(len(ends)), np.zeros((count, count)), np.zeros(count)
    compiled(_least_absolute)(rows, absolute.astype(np.int64), ends, slopes, *room)
    cornered = np.abs(residuals) < CORNER
    here = np.where(cornered, slopes, np.sign(residuals))
    secants = np.where(np.abs(slopes - here) > CORNER, (slopes - here) / (ends - residuals), 0)
    secants[cornered & (np.abs(ends) < CORNER)] = np.inf
    weights = np.sqrt(np.clip(secants, _FLATTEST / np.maximum(np.abs(residuals), 1), 1 / CORNER))
    return np.where(absolute, here / weights, residuals), np.where(absolute, weights, 1)


def _least_absolute(
    rows: Matrix,
    absolute: Indices,
    ends: Vector,
    slopes: Vector,
    changes: Vector,
    normal: Matrix,
    step: Vector,
) -> None:
    """Move the residuals `ends` to the minimum, and leave there the `slopes` that balance.

    It is Newton's method on the residuals and their slopes together, as the corners are rounded ever less.
    """
    rounding = 1.0
    for _ in range(_MOST_STEPS):
        for j in range(len(step)):
            step[j] = 0.0
            normal[j][:] = 0.0
        for i in range(len(ends)):
            slope, curvature = ends[i], 1.0
            if absolute[i]:
                slope, curvature = _rounded(ends[i], slopes[i], rounding)
            row = rows[i]
            for j in range(len(step)):
                step[j] -= slope * row[j]
                for k in range(j + 1):
                    normal[j, k] += curvature * row[j] * row[k]
        _solve(normal, step)
        for i in range(len(ends)):
            changes[i] = 0.0
            for j in range(len(step)):
                changes[i] += rows[i, j] * step[j]
        length, before = 1.0, _total(absolute, ends, changes, 0.0, rounding)
        for _halving in range(_MOST_HALVINGS):
            if _total(absolute, ends, changes, length, rounding) <= before * (1 + 1e-13):
                break
            length /= 2
        largest = 0.0
        for i in range(len(ends)):
            slope, curvature = _rounded(ends[i], slopes[i], rounding)
            slopes[i] = min(max(slope + curvature * changes[i], -1.0), 1.0)
            ends[i] += length * changes[i]
            largest = max(largest, abs(changes[i]))
        if rounding <= _SMOOTHEST and largest < _SMOOTHEST:
            return
        if length == 1:
            rounding = max(_SHARPENING * rounding, _SMOOTHEST)


def _rounded(residual: float, slope: float, rounding: float) -> tuple[float, float]:
    """The slope of a rounded absolute value, and its curvature given an earlier estimate of that slope."""
    size = math.sqrt(residual * residual + rounding * rounding)
    return residual / size, (1 - slope * residual / size) / size


def _total(absolute: Indices, ends: Vector, changes: Vector, length: float, rounding: float) -> float:
    total = 0.0
    for i in range(len(ends)):
        end = ends[i] + length * changes[i]
        total += math.sqrt(end * end + rounding * rounding) if absolute[i] else end * end / 2
    return total


def _solve(normal: Matrix, step: Vector) -> None:
    """By Cholesky's factorisation of the lower triangle, in place. A dependent direction gets no step."""
    count = len(step)
    for j in range(count):
        least = _DEPENDENT * normal[j, j]
        for k in range(j + 1):
            entry = normal[j, k]
            for m in range(k):
                entry -= normal[j, m] * normal[k, m]
            if k < j:
                normal[j, k] = entry / normal[k, k]
                step[j] -= normal[j, k] * step[k]
            else:
                normal[j, j] = math.sqrt(entry) if entry > least else math.inf
        step[j] /= normal[j, j]
    for j in range(count - 1, -1, -1):
        for k in range(j + 1, count):
            step[j] -= normal[k, j] * step[k]
        step[j] /= normal[j, j]
