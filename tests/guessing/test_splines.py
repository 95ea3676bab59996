import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from lepisme.guessing.splines import Basis


@pytest.mark.parametrize(
    ("count", "degree"), [(4, 1), (4, 3), (5, 2), (5, 4), (7, 6), (8, 7), (30, 5), (30, 7)]
)
def test_an_interpolating_spline_and_its_derivatives_are_scipys(count, degree):
    random = np.random.default_rng(count)
    nodes, values = np.cumsum(random.uniform(0.5, 2, count)), random.normal(size=(count, 2))
    at, basis = np.linspace(nodes[0] - 1, nodes[-1] + 1, 57), Basis.through(nodes, degree)
    found = basis(at, degree + 1) @ basis.interpolating(nodes, values)
    expected = make_interp_spline(nodes, values, degree)
    for order, derivative in enumerate(found):
        assert derivative == pytest.approx(expected(at, order), rel=1e-7, abs=1e-8)
