import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lepisme.simulation.simulator import Simulator, curves
from tests.problems import problem
from tests.simulation.oracles import cvodes


def run(text, times):
    posed = problem(text, purpose="simulate")
    values = np.array([posed.model.value(name) for name in posed.names])
    return curves(Simulator(posed), values, posed.experiments[0], times, True)


@pytest.mark.parametrize(
    ("rate", "linear"),
    [("2 - exp(k)*x/3", True), ("k*x^2", False), ("k/x", False), ("k*t", False), ("floor(x) - k*x", False)],
)
def test_only_affine_rates_count_as_linear(rate, linear):
    assert Simulator(problem(f"x' = {rate}\nx(0) = 1\nk = 1", purpose="simulate")).linear == linear


@pytest.mark.parametrize(("gain", "pace"), [(1, 1), (1e9, 1e-9), (1e-9, 1e9)])
def test_a_chain_of_equal_rates_keeps_its_tiny_values_in_any_units(gain, pace):
    links = "".join(f"x{i + 1}' = k*({gain}*x{i} - x{i + 1})\nx{i + 1}(0) = 0\n" for i in range(6))
    t = np.geomspace(1e-3, 200, 15)
    solved = run(links + f"x0' = -k*x0\nx0(0) = 1\nk = {pace}\nobserve x6", t / pace)
    exact = (gain * t) ** 6 * np.exp(-t) / math.factorial(6)
    assert_allclose(solved.values[:, 0], exact, rtol=1e-11)
    slopes = solved.sensitivities[:, 0]
    assert any(np.allclose(s * pace, exact * (6 - t), rtol=1e-10, atol=0) for s in slopes.T)


@pytest.mark.parametrize("fast", [1e3, 1e6, 1e15])
def test_a_slow_rate_survives_beside_a_fast_one(fast):
    t = np.linspace(1, 5, 5)
    solved = run(f"g' = -a*g\nc' = a*g - c\ng(0) = 1\nc(0) = 0\na = {fast}\nobserve c", t)
    assert_allclose(solved.values[:, 0], np.exp(-t) * fast / (fast - 1), rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_random_systems_match_cvodes(seed):
    random, lines = np.random.default_rng(seed), []
    for i in range(3):
        lines += [f"x{i}' = b{i} + " + " + ".join(f"a{i}{j}*x{j}" for j in range(3)), f"observe x{i}"]
        lines += [
            f"{name} = {random.normal()}" for name in (f"x{i}(0)", f"b{i}", f"a{i}0", f"a{i}1", f"a{i}2")
        ]
    text, times = "\n".join(lines), np.linspace(0, 3, 8)
    ours, (values, sensitivities) = run(text, times), cvodes(problem(text, purpose="simulate"), times)
    assert_allclose(ours.values, values, rtol=1e-7, atol=1e-8)
    assert_allclose(ours.sensitivities, sensitivities, rtol=1e-6, atol=1e-7)
