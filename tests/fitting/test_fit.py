from importlib.resources import files

import numpy as np
import pytest

import lepisme
from tests.problems import PAPER, model, paper_data

SODIUM = [str(files("lepisme.examples") / f"sodium.{suffix}") for suffix in ("lep", "csv")]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("known", [{}, {"ke": 7}])
def test_the_papers_model_is_fitted_exactly(seed, known):
    factors = 2 ** np.random.default_rng(seed).uniform(-1.5, 1.5, 3) if seed else np.ones(3)
    truth = dict(zip(["k12", "k21", "Ve"], factors * [0.5, 3, 101], strict=True))
    result = lepisme.fit(model(PAPER), paper_data(**truth), known=known)
    assert result.parameters == pytest.approx(truth if known else truth | {"ke": 7}, rel=1e-6)
    assert (result.origin, result.converged) == ("elimination", True)


def test_comyns_sodium_values_and_errors():
    start = {"K1E": 1e-5, "K12": 1e-2, "K13": 3e-3, "K21": 4e-2, "K31": 2e-3, "V1": 1e-4}
    result = lepisme.refine(*SODIUM, start=start, noise="relative")
    values = [3.62579e-05, 0.0308983, 0.0017877, 0.0576505, 0.00294029, 8.00987e-05]
    errors = [0.7447, 0.2665, 0.1997, 0.1491, 0.1942, 0.0624]
    for name, value, error in zip(start, values, errors, strict=True):
        assert result.parameters[name] == pytest.approx(value, rel=1e-4)
        assert result.standard_errors[name] == pytest.approx(error * value, rel=2e-3)


def test_a_straight_line_has_the_textbook_errors():
    t = np.arange(10.0)
    y = 2 + 0.5 * t + np.random.default_rng(1).normal(0, 0.1, 10)
    (slope, intercept), covariance = np.polyfit(t, y, 1, cov=True)
    result = lepisme.refine(model("x' = v"), {"time": t, "x": y}, start={"v": 1, "x(0)": 0})
    assert result.parameters == pytest.approx({"v": slope, "x(0)": intercept}, rel=1e-6)
    assert list(result.standard_errors.values()) == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-5)


def test_an_optimum_on_a_bound_is_reached_and_flagged():
    t = np.arange(6.0)
    result = lepisme.refine(model("x' = -k*x\nx(0) = 1"), {"time": t, "x": 1 + 0.01 * t}, start={"k": 1})
    assert result.parameters["k"] == 0
    assert any("bound" in warning for warning in result.warnings)


def test_a_start_at_zero_can_leave_it():
    t = np.arange(6.0)
    result = lepisme.refine(model("x' = -k*x\nx(0) = 1"), {"time": t, "x": np.exp(-0.4 * t)}, start={"k": 0})
    assert result.parameters["k"] == pytest.approx(0.4, rel=1e-8)


def test_what_the_data_cannot_tell_gets_no_error():
    t = np.arange(8.0)
    data = {"time": t, "x": 3 * np.exp(-0.4 * t) + 0.01 * np.cos(5 * t)}
    result = lepisme.refine(model("x' = -a*b*x"), data, start={"a": 1, "b": 1, "x(0)": 1})
    assert [error is None for error in result.standard_errors.values()] == [True, True, False]


def test_a_start_that_blows_up_is_refused():
    with pytest.raises(lepisme.LepismeError, match="cannot be simulated"):
        lepisme.refine(model("x' = k*x^2\nx(0) = 1"), {"time": [1, 2], "x": [1.1, 1.3]}, start={"k": 50})


def test_a_fitted_share_over_one_is_flagged():
    t = np.arange(1.0, 6)
    text = "compartment a, b\nx -> s: x\nsplit s -> a: share f\nsplit s -> b\nx(0) = 1"
    result = lepisme.refine(model(text), {"time": t, "a": 1.5 * (1 - np.exp(-t))}, start={"f": 0.5})
    assert any("not physical" in warning for warning in result.warnings)
