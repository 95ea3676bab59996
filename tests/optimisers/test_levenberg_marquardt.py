import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from lepisme.compiler.calling import BUILDS
from lepisme.optimisers.base import Evaluation
from lepisme.optimisers.levenberg_marquardt import LevenbergMarquardt


@pytest.fixture(params=BUILDS, autouse=True)
def build(request, monkeypatch):
    monkeypatch.setenv("LEPISME_KERNELS", request.param)


def test_rosenbrock_is_solved():
    def valley(x):
        return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]), np.array([[-20 * x[0], 10], [-1, 0]])

    search = LevenbergMarquardt(valley, np.array([-1.2, 1]), np.full(2, -np.inf), np.full(2, np.inf))
    assert search.run(100, 1e-12, 1e-25)
    assert_allclose(search.point, 1, rtol=1e-10)


@pytest.mark.parametrize("seed", range(20))
def test_bounded_linear_problems_match_scipy_in_any_units(seed):
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(9, 5)), random.normal(size=9)
    lower, upper = -random.uniform(0, 0.4, 5), random.uniform(0, 0.4, 5)
    units = 10.0 ** random.integers(-12, 12, 5)
    search = LevenbergMarquardt(
        lambda x: (matrix @ (x / units) - target, matrix / units), np.zeros(5), lower * units, upper * units
    )
    search.run(100, 1e-14)
    assert_allclose(search.point / units, lsq_linear(matrix, target, (lower, upper), "bvls").x, atol=1e-6)


def test_undefined_points_are_stepped_around():
    def function(x):
        return None if x[0] > 2.1 else (x**3 - 8, np.diag(3 * x**2))

    search = LevenbergMarquardt(function, np.array([0.1]), np.zeros(1), np.full(1, np.inf))
    search.run(100, 1e-12, 1e-24)
    assert_allclose(search.point, 2)


def test_a_direction_that_the_residuals_do_not_feel_is_not_moved_in():
    times = np.linspace(0, 1, 7)

    def product(x):
        return x[0] * x[1] * times - 6 * times, np.column_stack([x[1] * times, x[0] * times])

    search = LevenbergMarquardt(product, np.array([1.0, 1.5]), np.zeros(2), np.full(2, np.inf))
    search.run(100, 1e-12, 1e-24)
    assert_allclose(search.point, [2, 3])


def test_solved_unknowns_follow_even_if_they_depend_on_each_other():
    times = np.linspace(0, 3, 9)
    data = 5 * np.exp(-2 * times)

    def decay(x):
        shape = np.exp(-x[0] * times)
        size = shape @ data / (shape @ shape)
        residuals, jacobian = size * shape - data, np.column_stack([-times * size * shape, shape, shape])
        point, solved = np.array([x[0], size / 2, size / 2]), np.array([False, True, True])
        return Evaluation(residuals, jacobian, residuals @ residuals, point, solved)

    search = LevenbergMarquardt(decay, np.ones(3), np.zeros(3), np.full(3, np.inf))
    assert search.run(8, 1e-12, 1e-24)
    assert_allclose(search.point, [2, 2.5, 2.5])
