import numpy as np
import pytest
from scipy.optimize import lsq_linear

from lepisme.compiler.calling import BUILDS, compiled
from lepisme.optimisers.quadratic import minimise_quadratic, quadratic_of


@pytest.mark.parametrize("build", BUILDS)
def test_bounded_minima_match_scipy_in_any_units_from_cold_and_warm_starts(monkeypatch, build):
    monkeypatch.setenv("LEPISME_KERNELS", build)
    random = np.random.default_rng(0)
    lower, upper, units = -random.random(8), random.random(8), 10.0 ** random.integers(-9, 9, 8)
    quadratic = quadratic_of(lower * units, upper * units)
    for turn in range(20):
        design = random.normal(size=(20, 8)) * (random.random((20, 8)) < 0.5) + random.normal(size=(20, 1))
        target = 4 * random.normal(size=20)
        quadratic.matrix[:], quadratic.pulls[:] = (
            (design / units).T @ (design / units),
            target @ design / units,
        )
        compiled(minimise_quadratic)(quadratic, turn % 2 == 1)
        expected = lsq_linear(design, target, (lower, upper), "bvls").x
        assert quadratic.best / units == pytest.approx(expected, abs=1e-9)
