"""The matrix `I - c J` of implicit steps, where `J` is the Jacobian of the rates for the states."""

import math
from dataclasses import dataclass

from lepisme.compiler.language import Indices, Quads, indices, zero_quads
from lepisme.simulation.numerics.dense import Dense, factorise_dense, solve_dense
from lepisme.simulation.numerics.formulas import Formulas
from lepisme.simulation.numerics.sparse import Sparse, factorise_sparse, solve_sparse
from lepisme.simulation.state.equations import Equations

# States up to which pivoting is the cure for poor sparse factors. Beyond, a shorter step costs less.
_MOST_PIVOTED = 100


@dataclass
class IterationMatrix:
    """Implicit variables have rows and columns too. These have no 1 on the diagonal, so they need pivots."""

    equations: Equations
    sparse: Sparse
    slopes: Indices  # the entries of the rates' Jacobian that are for the states
    places: Indices  # of those, in the sparse matrix
    dense: Dense
    sides: Quads
    factor: float = 0.0  # the `c` of the factors; zero if there are none
    pivoted: bool = False

    @classmethod
    def of(cls, equations: Equations) -> "IterationMatrix":
        """With the pattern of a model's rates."""
        rates, count = equations.rates, equations.states
        pairs = list(zip(rates.rows.tolist(), (rates.columns - 1).tolist(), strict=True))
        pattern = [set[int]() for _ in range(count)]
        for row, column in pairs:
            if column < count:
                pattern[row].add(column)
        where = (sparse := Sparse.of(pattern)).places()
        size = equations.first_delayed - 1
        size = size if size > count or size <= _MOST_PIVOTED else 0
        places = {entry: where[pair] for entry, pair in enumerate(pairs) if pair in where}
        return cls(
            equations, sparse, indices(places), indices(places.values()), Dense.of(size), zero_quads(size)
        )


def fill_sparse(matrix: IterationMatrix, factor: float) -> None:
    """Write out the matrix from the last linearisation of the rates. An undefined slope counts as none."""
    sparse, slopes = matrix.sparse, matrix.equations.rates.entries
    sparse.entries[:] = 0
    for k in range(len(matrix.slopes)):
        slope = slopes[matrix.slopes[k]]
        sparse.entries[matrix.places[k]] = -factor * slope if math.isfinite(slope) else 0.0
    for diagonal in sparse.diagonals:
        sparse.entries[diagonal] += 1
    matrix.factor = 0


def factorise(matrix: IterationMatrix, factor: float) -> bool:
    """Say whether the factors can be trusted."""
    equations, entries = matrix.equations, matrix.dense.matrix
    matrix.pivoted = len(entries) > equations.states
    if not matrix.pivoted:
        fill_sparse(matrix, factor)
        matrix.pivoted = not factorise_sparse(matrix.sparse)
    if matrix.pivoted:
        if len(entries) == 0:
            return False
        entries[:] = 0
        _copy_rows(matrix.dense, 0, equations.rates, -factor)
        _copy_rows(matrix.dense, equations.states, equations.implicit.residuals, 1.0)
        for i in range(equations.states):
            entries[i, i] += 1
        factorise_dense(matrix.dense)  # if it is singular, Newton's method fails
    matrix.factor = factor
    return True


def _copy_rows(dense: Dense, first: int, formulas: Formulas, factor: float) -> None:
    for row in range(len(formulas.values)):
        for entry in range(formulas.starts[row], formulas.starts[row + 1]):
            if 0 < formulas.columns[entry] <= len(dense.matrix) and math.isfinite(formulas.entries[entry]):
                dense.matrix[first + row, formulas.columns[entry] - 1] = factor * formulas.entries[entry]


def solve_iteration(matrix: IterationMatrix, sides: Quads) -> None:
    """Replace right sides, each of a quad for each state, by their solutions."""
    if not matrix.pivoted:
        solve_sparse(matrix.sparse, sides)
        return
    count = matrix.equations.states
    for block in range(len(sides) // count):
        own = sides[block * count : (block + 1) * count]
        matrix.sides[:] = 0
        matrix.sides[:count] = own
        solve_dense(matrix.dense, matrix.sides)
        own[:] = matrix.sides[:count]
