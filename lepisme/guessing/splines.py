"""B-splines and their derivatives. Importing SciPy's takes several times as long as a small fit."""

from dataclasses import dataclass

import numpy as np

from lepisme.arrays import Array


@dataclass(frozen=True, eq=False)
class Basis:
    """The B-splines of one degree on some knots. Beyond its ends, a spline goes on as its nearest piece."""

    knots: Array
    degree: int

    @classmethod
    def through(cls, nodes: Array, degree: int) -> "Basis":
        """One spline for each node, so that a combination passes through any values there (not-a-knot)."""
        centres = nodes if degree % 2 else (nodes[1:] + nodes[:-1]) / 2
        skipped = (degree + 1) // 2
        inner = centres[skipped : len(centres) - skipped]
        return cls(np.concatenate([[nodes[0]] * (degree + 1), inner, [nodes[-1]] * (degree + 1)]), degree)

    def __len__(self) -> int:
        return len(self.knots) - self.degree - 1

    def __call__(self, at: Array, order: int = 0) -> Array:
        """The derivatives up to an order, as (order, place, spline), by the recurrence of Cox and de Boor."""
        pieces = np.clip(np.searchsorted(self.knots, at, "right") - 1, self.degree, len(self) - 1)[:, None]
        near = self.knots[pieces + np.arange(1 - self.degree, self.degree + 1)]
        # Only `degree + 1` splines are not zero on a piece. A derivative comes from the degree below.
        local = np.zeros((order + 1, len(at), 1))
        local[0] = 1
        for degree in range(1, self.degree + 1):
            starts, ends = near[:, self.degree - degree : self.degree], near[:, self.degree :][:, :degree]
            shares = local / (ends - starts)
            local = np.zeros((order + 1, len(at), degree + 1))
            local[0, :, 1:] = shares[0] * (at[:, None] - starts)
            local[0, :, :-1] += shares[0] * (ends - at[:, None])
            local[1:, :, 1:] = degree * shares[:-1]
            local[1:, :, :-1] -= degree * shares[:-1]
        table = np.zeros((order + 1, len(at), len(self)))
        table[:, np.arange(len(at))[:, None], pieces + np.arange(-self.degree, 1)] = local
        return table

    def interpolating(self, nodes: Array, values: Array) -> Array:
        """The coefficients of the combinations that take some columns of values at the nodes."""
        return np.asarray(np.linalg.solve(self(nodes)[0], values))
