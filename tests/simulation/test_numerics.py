"""The kernels that know nothing of models, against NumPy."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from lepisme.compiler.calling import compiled
from lepisme.simulation.enclosures import enclosures
from lepisme.simulation.events.pulses import ENTRIES
from lepisme.simulation.numerics.dense import Dense, factorise_dense, solve_dense
from lepisme.simulation.numerics.sparse import Sparse, factorise_sparse, solve_sparse
from lepisme.simulation.symbolic import symbols_in


def sparse_of(matrix):
    sparse = Sparse.of([set(np.flatnonzero(row).tolist()) for row in matrix])
    for pair, place in sparse.places().items():
        sparse.entries[place] = matrix[pair]
    return sparse


@pytest.mark.parametrize("size", [1, 2, 7, 40])
def test_sparse_and_dense_solves(size):
    random = np.random.default_rng(size)
    matrix = np.eye(size) + random.normal(size=(size, size)) * (random.random((size, size)) < 3 / size) / 3
    sides = random.normal(size=(2, size, 4))
    exact, sparse, dense = np.linalg.solve(matrix, sides), sparse_of(matrix), Dense.of(size)
    dense.matrix[:], own = matrix[::-1], sides[0, ::-1].copy()
    assert compiled(factorise_sparse)(sparse) and compiled(factorise_dense)(dense)
    compiled(solve_sparse)(sparse, sides.reshape(-1, 4))
    compiled(solve_dense)(dense, own)
    assert_allclose([*sides, own], [*exact, exact[0]], rtol=1e-9, atol=1e-12)


def test_a_hub_is_eliminated_last_so_that_nothing_fills_in():
    matrix = np.eye(50)
    matrix[0], matrix[:, 0] = 1, 1
    assert len(sparse_of(matrix).entries) == np.count_nonzero(matrix)


def test_a_pivot_near_zero_is_noticed():
    assert not compiled(factorise_sparse)(sparse_of(np.array([[1e-12, 1], [1, 1]])))


@pytest.mark.parametrize(("corner", "regular"), [(6 + 1e-15, False), (6 + 1e-9, True)])
@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_singularity_is_judged_alike_in_any_units(corner, regular, unit):
    dense = Dense.of(2)
    dense.matrix[:] = np.array([[1, 2], [3, corner]]) * [1, unit] * [[unit], [1]]
    assert compiled(factorise_dense)(dense) == regular


FORCINGS = [
    lambda t: ca.sin(3 * t) * ca.cos(t) ** 2,
    lambda t: ca.exp(-((t - 1) ** 2)) * ca.tanh(t),
    lambda t: ca.fabs(t - 0.5) ** 2.5 / (2 + ca.cosh(t)),
    lambda t: ca.fmax(0, 1 - t * t) * ca.atan(t),
    lambda t: ca.log(5 + t) * ca.sqrt(5 - t) / (t - 0.3) ** 3,
    lambda t: ca.tan(t) * ca.acos(t / 5),
    lambda t: ca.if_else(t < 1, t**4, 2**t) * t,
]


@pytest.mark.parametrize("forcing", FORCINGS)
def test_enclosures_hold_the_forcing_and_its_derivatives(forcing):
    t, offsets, random = ca.SX.sym("t"), ca.SX.sym("offsets", 2), np.random.default_rng(0)
    found = enclosures(forcing(t), t, ca.SX(1), symbols_in(t), offsets)
    assert found.numel() == ENTRIES
    bounds, slope = ca.Function("bounds", [t, offsets], [found]), ca.jacobian(forcing(t), t)
    exact = ca.Function("exact", [t], [ca.vertcat(forcing(t), slope, ca.jacobian(slope, t))])
    for start, width in zip(random.uniform(-3, 2, 40), 10 ** random.uniform(-3, 0.3, 40), strict=True):
        lower, upper = bounds(start, [0, width]).full()[1:].reshape(3, 2).T
        values = exact(start + np.linspace(0, width, 30)[None]).full().T
        slack = 1e-9 * np.abs(values).max(axis=0)
        assert (values >= lower - slack).all() and (values <= upper + slack).all()
        assert width > 0.01 or np.isfinite(upper - lower).all() or np.abs(values).max() > 1e3
