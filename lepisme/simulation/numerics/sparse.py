"""Sparse linear systems of a fixed pattern, by Gaussian elimination on the diagonal in a fixed order."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lepisme.compiler.language import Indices, Quads, Vector, indices

_GROWTH = 1e6  # of a diagonal entry during elimination: the factors have then lost six digits


@dataclass
class Sparse:
    """A matrix, and after `factorise_sparse` its LU factors. Rows are kept in the order of elimination."""

    order: Indices  # the row and column that each step eliminates
    starts: Indices  # of each step's row among the entries
    diagonals: Indices  # where each has its pivot, which is stored inverted
    columns: Indices
    ranks: Indices  # the step of each column
    entries: Vector
    row: Vector  # room for one, dense

    @classmethod
    def of(cls, pattern: Sequence[set[int]]) -> "Sparse":
        """Room for a matrix with entries on the diagonal, and in the given columns of each row."""
        order, filled = _markowitz(pattern)
        ranks = {row: rank for rank, row in enumerate(order)}
        starts, diagonals, columns = [0], [], list[int]()
        for row in order:
            own = sorted(filled[row], key=ranks.__getitem__)
            diagonals.append(len(columns) + own.index(row))
            columns += own
            starts.append(len(columns))
        tables = (
            indices(order),
            indices(starts),
            indices(diagonals),
            indices(columns),
            indices(np.argsort(order)),
        )
        return cls(*tables, np.zeros(len(columns)), np.zeros(len(order)))

    def places(self) -> dict[tuple[int, int], int]:
        """Where each row and column is among the entries."""
        rows = np.repeat(self.order, np.diff(self.starts))
        return {
            pair: place for place, pair in enumerate(zip(rows.tolist(), self.columns.tolist(), strict=True))
        }


def _markowitz(pattern: Sequence[set[int]]) -> tuple[list[int], list[set[int]]]:
    """An order that makes little fill (Markowitz 1957), and the pattern with that fill."""
    filled = [columns | {row} for row, columns in enumerate(pattern)]
    right, below = [columns - {row} for row, columns in enumerate(pattern)], [set[int]() for _ in pattern]
    for row, columns in enumerate(right):
        for column in columns:
            below[column].add(row)
    queue, order = sorted((len(right[k]) * len(below[k]), k) for k in range(len(pattern))), dict[int, None]()
    while queue:
        cost, k = heapq.heappop(queue)
        if k in order or cost != len(right[k]) * len(below[k]):
            continue
        order[k] = None
        for row in below[k]:
            filled[row] |= right[k]
            right[row] |= right[k]
            right[row] -= {row, k}
        for column in right[k]:
            below[column] |= below[k]
            below[column] -= {column, k}
        for other in below[k] | right[k]:
            heapq.heappush(queue, (len(right[other]) * len(below[other]), other))
    return list(order), filled


def factorise_sparse(sparse: Sparse) -> bool:
    """Factorise in place a matrix that is 1 less something, and say whether it did without pivoting."""
    entries, columns, row, stable = sparse.entries, sparse.columns, sparse.row, True
    for step in range(len(sparse.order)):
        first, diagonal, last = sparse.starts[step], sparse.diagonals[step], sparse.starts[step + 1]
        if diagonal > first:
            for entry in range(first, last):
                row[columns[entry]] = entries[entry]
            for entry in range(first, diagonal):
                earlier = sparse.ranks[columns[entry]]
                factor = entries[entry] = row[columns[entry]] * entries[sparse.diagonals[earlier]]
                for other in range(sparse.diagonals[earlier] + 1, sparse.starts[earlier + 1]):
                    row[columns[other]] -= factor * entries[other]
            stable = stable and abs(row[columns[diagonal]]) < _GROWTH * (1 + abs(entries[diagonal]))
            for entry in range(diagonal, last):
                entries[entry] = row[columns[entry]]
        entries[diagonal] = 1 / entries[diagonal]
    return stable


def solve_sparse(sparse: Sparse, sides: Quads) -> None:
    """Replace right sides by their solutions. Several that follow each other are worked on together."""
    size = len(sparse.order)
    for step in range(size):
        if sparse.diagonals[step] > sparse.starts[step]:
            _eliminate(sparse, sides, sparse.order[step], sparse.starts[step], sparse.diagonals[step], 1.0)
    for step in range(size - 1, -1, -1):
        diagonal = sparse.diagonals[step]
        _eliminate(
            sparse, sides, sparse.order[step], diagonal + 1, sparse.starts[step + 1], sparse.entries[diagonal]
        )


def _eliminate(sparse: Sparse, sides: Quads, row: int, first: int, stop: int, factor: float) -> None:
    offset = 0
    while offset < len(sides):
        total = sides[offset + row]
        for entry in range(first, stop):
            total = total - sparse.entries[entry] * sides[offset + sparse.columns[entry]]
        sides[offset + row] = total * factor
        offset += len(sparse.order)
