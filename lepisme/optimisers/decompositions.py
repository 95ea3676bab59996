"""Kernels that reduce a linear least-squares problem to orthogonal rows, which give its step for any damping.

A vector is held in quads, and filled up with zeros.
"""

import math

from lepisme.compiler.language import Indices, QuadMatrix, Quads, Vector, lanes, quad

_DEPENDENT = 3e-7  # of a column's length: if less is left once others are taken out, they span it
_ORTHOGONAL = 1e-14  # the cosine of the angle between two rows
_ROUNDING = 1e-15  # of the whole matrix: a row that is shorter has no direction
_MOST_SWEEPS = 30  # convergence is quadratic, and takes under ten


def dot(first: Quads, second: Quads) -> float:
    """The scalar product."""
    total = quad(0.0)
    for i in range(len(first)):
        total = total + first[i] * second[i]
    return float(total.sum())


def add_multiple(target: Quads, factor: float, source: Quads) -> None:
    """Add a multiple of one vector to another."""
    for i in range(len(target)):
        target[i] += factor * source[i]


def project_out(columns: QuadMatrix, solved: Indices) -> None:
    """Leave of each column what remains once the solved unknowns have followed it (Kaufman 1975)."""
    for j in range(len(solved)):
        if solved[j] and dot(columns[j], columns[j]) > 0:
            stretch(columns[j], 1 / math.sqrt(dot(columns[j], columns[j])))
    for j in range(len(solved)):
        if not solved[j]:
            continue
        square = dot(columns[j], columns[j])
        if square > _DEPENDENT**2:
            for k in range(len(solved)):
                if k > j or not solved[k]:
                    _take_out(columns[k], columns[j], square)
        lanes(columns[j])[:] = 0.0


def triangularise(columns: QuadMatrix, free: Indices, rows: QuadMatrix, targets: Vector) -> None:
    """A square problem with the same steps in the free unknowns, by modified Gram-Schmidt.

    The last column holds the residuals, which become the `targets`. The columns are overwritten.
    """
    count = len(free)
    for j in range(count):
        row = lanes(rows[j])
        row[:] = 0.0
        targets[j] = 0.0
        square = dot(columns[j], columns[j]) if free[j] else 0.0
        if square > 0:
            row[j] = math.sqrt(square)
            for k in range(j + 1, count):
                if free[k]:
                    row[k] = _take_out(columns[k], columns[j], square) * row[j]
            targets[j] = _take_out(columns[count], columns[j], square) * row[j]


def orthogonalise(rows: QuadMatrix, targets: Vector, squares: Vector) -> None:
    """Rotate pairs of rows, and their targets, until the rows are orthogonal (Jacobi's one-sided method).

    Each is then a singular vector times its singular value, whose square is left in `squares`.
    """
    for _ in range(_MOST_SWEEPS):
        total, turned = 0.0, False
        for i in range(len(rows)):
            squares[i] = dot(rows[i], rows[i])
            total += squares[i]
        least = _ROUNDING**2 * total
        for i in range(len(rows)):
            for j in range(i + 1, len(rows)):
                if squares[i] > least and squares[j] > least and _rotate(rows, targets, squares, i, j):
                    turned = True
        if not turned:
            return


def _rotate(rows: QuadMatrix, targets: Vector, squares: Vector, i: int, j: int) -> bool:
    first, second = rows[i], rows[j]
    product = dot(first, second)
    if not abs(product) > _ORTHOGONAL * math.sqrt(squares[i]) * math.sqrt(squares[j]):
        return False
    ratio = (squares[j] - squares[i]) / (2 * product)
    tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1 + ratio * ratio))
    cosine = 1 / math.sqrt(1 + tangent * tangent)
    sine = cosine * tangent
    for k in range(len(first)):
        first[k], second[k] = cosine * first[k] - sine * second[k], sine * first[k] + cosine * second[k]
    targets[i], targets[j] = cosine * targets[i] - sine * targets[j], sine * targets[i] + cosine * targets[j]
    squares[i] -= tangent * product
    squares[j] += tangent * product
    return True


def stretch(vector: Quads, factor: float) -> None:
    """Multiply a vector by a number."""
    for i in range(len(vector)):
        vector[i] *= factor


def _take_out(target: Quads, direction: Quads, square: float) -> float:
    """Make a vector orthogonal to a direction of some squared length. Give the multiple that it held."""
    multiple = dot(target, direction) / square
    if multiple != 0:
        add_multiple(target, -multiple, direction)
    return multiple
