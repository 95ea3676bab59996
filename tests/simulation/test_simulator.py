import numpy as np
import pytest
from numpy.testing import assert_allclose

from lepisme.errors import NoAnswerError
from lepisme.objectives.least_squares import LeastSquares
from lepisme.simulation.simulator import Simulator, curves
from tests.problems import problem, solve

pytestmark = pytest.mark.parametrize("stiff", [False, True])
# A fast state at rest makes any model stiff, and none linear.
FAST = "fast' = -1e9/{span}*(fast^3 - 1)\nfast(0) = 1\nobserve calm = fast\n"
TIMES = np.linspace(0, 4, 9)


def run(text, stiff, times=TIMES, data=()):
    posed = problem(f"{text}\n{FAST.format(span=times[-1]) * stiff}", *data, purpose="simulate")
    values = np.array([posed.model.value(name) for name in posed.names])
    solved = curves(Simulator(posed), values, posed.experiments[0], times, True)
    return solved.values[:, 0], dict(zip(posed.names, solved.sensitivities[:, 0].T, strict=True))


def test_initial_assignments_and_scales_have_sensitivities(stiff):
    y, slopes = run("x' = -k*x\nx(0) = D/V\nobserve y = s*x\nk = 0.7\nD = 3\nV = 2\ns = 5", stiff)
    exact = 7.5 * np.exp(-0.7 * TIMES)
    assert_allclose(y, exact, rtol=1e-7)
    for name, factor in {"k": -TIMES, "D": 1 / 3, "V": -1 / 2, "s": 1 / 5}.items():
        assert_allclose(slopes[name], factor * exact, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(("size", "pace"), [(1e-21, 1), (1e15, 1e-12), (1e-12, 1e9)])
def test_accuracy_does_not_depend_on_units(stiff, size, pace):
    text = f"a' = -k*a*a\nb' = k*a*a\na(0) = {size}\nb(0) = 0\nk = {pace / size}\nobserve b"
    y, slopes = run(text, stiff, TIMES / pace)
    assert_allclose(y / size, TIMES / (1 + TIMES), rtol=1e-7)
    assert_allclose(slopes["k"] * pace / size**2, TIMES / (1 + TIMES) ** 2, rtol=1e-6)


def test_a_stiff_model_is_solved(stiff):
    y, _ = run("x' = -k*t*(x - cos(t)) - sin(t)\nx(0) = 1\nk = 1e7\nobserve x", stiff)
    assert_allclose(y, np.cos(TIMES), atol=1e-7)


def test_a_long_chain_from_zero_is_right_at_its_far_end(stiff):
    links = "".join(f"x{i} -> x{i + 1}: k*x{i}\nx{i + 1}(0) = 0\n" for i in range(12))
    y, _ = run(links + "x0(0) = 1\nk = 0.05\nobserve x11", stiff)
    assert_allclose(y[4:], ((0.05 * TIMES) ** 11 * np.exp(-0.05 * TIMES) / 39916800)[4:], rtol=1e-5)


def test_an_unknown_exponent_has_a_sensitivity_at_zero(stiff):
    _, slopes = run("x' = 1\nz' = x^n\nx(0) = 0\nz(0) = 0\nn = 2\nobserve z", stiff)
    t = TIMES[1:]
    assert_allclose(slopes["n"][1:], t**3 * (np.log(t) / 3 - 1 / 9), rtol=1e-5)


def test_inputs_are_joined_by_lines_and_may_jump(stiff):
    table = {"time": [0, 1, 1, 3], "u": [0, 2, 5, 1]}
    y, slopes = run("input u\nx' = g*u\nx(0) = 0\ng = 2\nobserve x", stiff, data=[table])
    area = np.array([0, 0.25, 1, 3.25, 5, 6.25, 7, 7.5, 8])
    assert_allclose(y, 2 * area, rtol=1e-7)
    assert_allclose(slopes["g"], area, rtol=1e-7)


def test_an_oscillator_matches_scipy(stiff):
    y, _ = run("x' = a*x - x*z\nz' = x*z - 3*z\nx(0) = 1\nz(0) = 1\na = 1.5\nobserve x", stiff)
    assert_allclose(y, solve(lambda _, x, z: (1.5 * x - x * z, x * z - 3 * z), [1, 1], TIMES)[0], rtol=1e-6)


def test_a_blow_up_is_reported_in_silence(stiff, capfd):
    with pytest.raises(NoAnswerError, match="blows up"):
        run("x' = k*x^2\nx(0) = 1\nk = 1\nobserve x", stiff)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("noise", ["absolute", "relative", "log", "given"])
def test_residuals_follow_the_noise_model(stiff, noise):
    z = np.array([2.0, 1.0, 0.5])
    data = {"time": [1, 2, 2], "x": z} | ({"x_sd": [0.1, 0.2, 0.4]} if noise == "given" else {})
    residuals = LeastSquares(problem("x' = -k*x\nx(0) = 3", data, noise="log" if noise == "given" else noise))
    t = np.array([1, 2, 2])
    y = 3 * np.exp(-0.5 * t)
    weights = {"absolute": 1, "relative": 1 / z, "log": 1 / y, "given": np.array([10, 5, 2.5])}[noise]
    values, jacobian = residuals.residuals(np.array([0.5]), 1e-10, stiff)
    assert_allclose(values, np.log(y / z) if noise == "log" else (y - z) * weights, rtol=1e-7)
    assert_allclose(jacobian.ravel(), -t * y * weights if stiff else [], rtol=1e-7)
