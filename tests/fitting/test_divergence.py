"""Best fits that are limits of their models, against the fits of the limits themselves."""

import numpy as np
import pytest
from scipy import optimize

import lepisme
from tests.problems import model

TIMES = np.linspace(0.5, 10, 20)
NOISE = 0.1 * np.random.default_rng(1).normal(size=20)
CONVEX = {"time": TIMES, "y": 2 * TIMES + 0.01 * TIMES**2 + NOISE}  # saturation can at best be straight
SLOPE = CONVEX["y"] @ TIMES / (TIMES @ TIMES)
SQUARES = np.sum((CONVEX["y"] - SLOPE * TIMES) ** 2)


def run_offs(result):
    return [warning for warning in result.warnings if "run off" in warning]


@pytest.mark.parametrize(
    ("text", "formulas"),
    [
        ("observe y = V*t/(K + t)", {"V/K": SLOPE, "K/V": 1 / SLOPE}),
        ("observe y = A*(1 - exp(-k*t))", {"k*A": SLOPE}),
        ("y' = k*(A - y)\ny(0) = 0", {"k*A": SLOPE}),
    ],
)
@pytest.mark.parametrize("kind", ["squares", "variances", "posterior"])
def test_what_stays_finite_is_named(text, formulas, kind):
    text += "\nnoise y: normal(s)" * (kind == "posterior")
    result = lepisme.fit(model(text), CONVEX, noise_per_observable=kind == "variances")
    likelihood = 10 * (1 + np.log(2 * np.pi * SQUARES / 20))
    assert result.objective == pytest.approx(SQUARES if kind == "squares" else likelihood, rel=1e-3)
    ((formula, limit),) = result.combinations.items()
    assert limit.value == pytest.approx(formulas[formula], rel=1e-3)
    assert formula in run_offs(result)[0]
    assert max(result.parameters.values()) < 1e9
    assert result.converged and not result.equal_alternatives


def test_a_descent_into_rounding_errors_is_brought_back():
    text = "observe y = a*(1 - exp(-k*t))/k"
    result = lepisme.refine(model(text), CONVEX, start="a=2,k=2e-16")
    a, k = result.parameters["a"], result.parameters["k"]
    assert result.objective == pytest.approx(
        np.sum((-a * np.expm1(-k * TIMES) / k - CONVEX["y"]) ** 2), rel=1e-4
    )
    assert result.objective == pytest.approx(SQUARES, rel=1e-3)


def test_a_plateau_is_not_taken_for_a_minimum():
    y = 5 * np.exp(-0.8 * TIMES) + NOISE
    best = optimize.minimize_scalar(lambda k: np.sum((5 * np.exp(-k * TIMES) - y) ** 2), bounds=(0.1, 5))
    result = lepisme.refine(model("observe y = 5*exp(-k*t)"), {"time": TIMES, "y": y}, start="k=1e4")
    assert result.parameters["k"] == pytest.approx(best.x, rel=1e-3)
    assert not run_offs(result)


def test_a_size_of_overdispersion_that_is_not_needed_runs_off():
    counts = {"time": TIMES, "y": np.round(100 * np.exp(-0.2 * TIMES))}
    text = "observe y = A*exp(-r*t)\nnoise y: "
    loose, poisson = (lepisme.fit(model(text + law), counts) for law in ("negative_binomial(k)", "poisson()"))
    assert loose.objective == pytest.approx(poisson.objective, abs=2e-3)
    assert "k to infinity" in run_offs(loose)[0]


def test_a_ridge_that_is_level_throughout_is_no_run_off():
    text = "x' = -k*x\nx(0) = 0\nat lag: x += D\nobserve y = x/V\nlag = 0.1"
    result = lepisme.fit(model(text), {"time": TIMES, "y": 5 * np.exp(-0.3 * TIMES) + NOISE})
    assert not run_offs(result) and not result.equal_alternatives


def test_an_unknown_of_an_unusual_scale_stays_where_the_data_put_it():
    y = 1e-12 * np.exp(3 * TIMES) * np.exp(0.1 * NOISE)
    result = lepisme.refine(model("y' = r*y"), {"time": TIMES, "y": y}, start="r=3,y(0)=1e-12", noise="log")
    slope, intercept = np.polyfit(TIMES, np.log(y), 1)
    assert list(result.parameters.values()) == pytest.approx([slope, np.exp(intercept)], rel=1e-4, abs=0)
