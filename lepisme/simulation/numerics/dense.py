"""Dense linear systems, by Gaussian elimination with partial pivoting."""

from dataclasses import dataclass

import numpy as np

from lepisme.compiler.language import Indices, Matrix, Quads

_CANCELLED = 1e-13  # of the terms that made a pivot: rounding its matrix could then have made it zero


@dataclass
class Dense:
    """A matrix, and after `factorise` its LU factors."""

    matrix: Matrix
    swaps: Indices

    @classmethod
    def of(cls, size: int) -> "Dense":
        """Room for a matrix."""
        return cls(np.zeros((size, size)), np.zeros(size, np.int64))


def factorise_dense(dense: Dense) -> bool:
    """Factorise in place, and say whether the matrix is regular. The test is the same in any units."""
    matrix, size, regular = dense.matrix, len(dense.matrix), True
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        dense.swaps[k], terms = best, 0.0
        for j in range(size):
            matrix[k, j], matrix[best, j] = matrix[best, j], matrix[k, j]
        for j in range(k):
            terms += abs(matrix[k, j] * matrix[j, k])
        regular = regular and _CANCELLED * terms < abs(matrix[k, k]) < np.inf
        for i in range(k + 1, size):
            if matrix[i, k] != 0:
                matrix[i, k] = factor = matrix[i, k] / matrix[k, k]
                for j in range(k + 1, size):
                    matrix[i, j] -= factor * matrix[k, j]
    return regular


def solve_dense(dense: Dense, sides: Quads) -> None:
    """Replace right sides by their solutions."""
    matrix, size = dense.matrix, len(dense.matrix)
    for i in range(size):
        total = 1 * sides[dense.swaps[i]]
        sides[dense.swaps[i]] = sides[i]
        for j in range(i):
            total = total - matrix[i, j] * sides[j]
        sides[i] = total
    for i in range(size - 1, -1, -1):
        total = sides[i]
        for j in range(i + 1, size):
            total = total - matrix[i, j] * sides[j]
        sides[i] = total / matrix[i, i]
