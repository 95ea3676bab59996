"""Censored measurements, against SciPy's distributions and its minimiser."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

import lepisme
from lepisme.fitting.local import local_minimum
from lepisme.objectives.noise import ErrorModel
from lepisme.objectives.posterior import Posterior
from lepisme.objectives.weights import weighted_least_squares
from lepisme.runtime.budget import Budget
from tests.problems import model, problem

TIMES = np.linspace(0, 8, 33)
LAWS = {
    "normal(s)": lambda y, s: stats.norm(y, 10 * s),
    "normal(s + 0.1*y)": lambda y, s: stats.norm(y, 10 * s + 0.1 * y),
    "lognormal(s)": lambda y, s: stats.lognorm(s, 0, y),
    "student(s, 4)": lambda y, s: stats.t(4, y, 10 * s),
    "student(2, 20*s)": lambda y, s: stats.t(20 * s, y, 2),
    "laplace(s)": lambda y, s: stats.laplace(y, 10 * s),
    "poisson()": lambda y, s: stats.poisson(y),
    "negative_binomial(50*s)": lambda y, s: stats.nbinom(50 * s, 50 * s / (50 * s + y)),
    "binomial(100)": lambda y, s: stats.binom(100, y / 100),
}


def censored(law, low=5.0, high=45.0):
    """A decay that starts over one limit and ends under another, and its log-likelihood."""
    values = LAWS[law](60 * np.exp(-0.5 * TIMES), 0.2).rvs(random_state=1).astype(float)
    under, over = values < low, values > high
    scaled = law if law.startswith(("log", "neg", "student(2")) else law.replace("(s", "(10*s")
    posed = problem(
        f"x' = -k*x\nobserve y = A*x\nx(0) = 1\nnoise y: {scaled}",
        {"time": TIMES, "y": values.clip(low, high)},
    )
    ranges = np.where(under[:, None], [-np.inf, low], np.where(over[:, None], [high, np.inf], np.nan))
    (experiment,) = posed.experiments
    measurements = {"y": replace(experiment.measurements["y"], ranges=ranges)}

    def log_likelihood(k, A, s=0.0):
        each = LAWS[law](A * np.exp(-k * TIMES), s)
        exact, below = (each.logpmf, low - 1) if hasattr(each.dist, "pmf") else (each.logpdf, low)
        return np.where(under, each.logcdf(below), np.where(over, each.logsf(high), exact(values))).sum()

    return replace(posed, experiments=(replace(experiment, measurements=measurements),)), log_likelihood


@pytest.mark.parametrize("law", LAWS)
def test_the_fit_is_the_maximum_of_the_likelihood(law):
    posed, log_likelihood = censored(law)
    objective, start = Posterior(posed), np.array([0.4, 50, 0.3][: len(posed.names)])
    assert posed.names == ("k", "A", "s")[: len(start)]
    assert objective.deviance(objective.evaluate(start, 1e-10).cost) == pytest.approx(
        -2 * log_likelihood(*start)
    )
    found = local_minimum(objective, start, "user", Budget()).values
    best = optimize.minimize(lambda x: -log_likelihood(*x), found, method="Nelder-Mead", tol=1e-10)
    assert log_likelihood(*found) == pytest.approx(-best.fun, abs=2e-4)


def test_standard_errors_follow_the_curvature_of_the_likelihood():
    posed, log_likelihood = censored("normal(s)")
    objective = Posterior(posed)
    point = local_minimum(objective, np.array([0.4, 50, 0.3]), "user", Budget()).values
    root = objective.information(objective.evaluate(point, 1e-10, True), 1e-10)
    steps = 1e-4 * np.diag(point)
    curvature = [
        [
            sum(-i * j * log_likelihood(*point + i * a + j * b) for i in (-1, 1) for j in (-1, 1))
            for a in steps
        ]
        for b in steps
    ] / (4e-8 * np.outer(point, point))
    errors = np.sqrt(np.diag(np.linalg.inv(root.T @ root)))
    assert errors == pytest.approx(np.sqrt(np.diag(np.linalg.inv(curvature))), rel=0.15)


@pytest.mark.parametrize("law", ["lognormal(s)", "normal(s*y)"])
def test_a_value_under_the_limit_before_anything_has_risen_is_certain(law):
    text = f"x' = k*(1 - x)\nx(0) = 0\nobserve y = x\nnoise y: {law}"
    data = {"time": [0, 1, 2, 4], "y": [0.01, 0.4, 0.7, 0.8]}
    posed, without = problem(text, data), problem(text, {name: column[1:] for name, column in data.items()})
    (experiment,) = posed.experiments
    series = replace(experiment.measurements["y"], ranges=np.array([[-np.inf, 0.01], *[[np.nan] * 2] * 3]))
    posed = replace(posed, experiments=(replace(experiment, measurements={"y": series}),))
    found = [
        local_minimum(Posterior(p), np.array([1.0, 0.3]), "user", Budget()).values for p in (posed, without)
    ]
    assert found[0] == pytest.approx(found[1], rel=1e-4)


def test_quantile_residuals_are_normal():
    posed, _ = censored("normal(s)", low=20.0)
    objective, random = Posterior(posed), np.random.default_rng(0)
    y, sigma, residuals = 60 * np.exp(-0.5 * TIMES), np.full(len(TIMES), 6.0), []
    for _ in range(30):
        drawn = y + sigma * random.normal(size=len(y))
        ranges = np.where(drawn[:, None] < 20, [-np.inf, 20], np.nan)
        series = replace(posed.experiments[0].measurements["y"], values=drawn.clip(20), ranges=ranges)
        again = replace(
            objective.problem, experiments=(replace(posed.experiments[0], measurements={"y": series}),)
        )
        residuals += ErrorModel(again).quantile_residuals(y, sigma, random=random).tolist()
    assert stats.kstest(residuals, "norm").pvalue > 0.01


def test_simulated_data_are_censored_at_the_same_limits():
    objective = Posterior(censored("normal(s)")[0])
    values = np.where(objective.errors.censored, 20.0, np.resize([1.0, 20.0, 99.0], len(TIMES)))
    errors = objective.with_measurements(values).errors
    assert errors.measurements.tolist() == values.clip(5, 45).tolist()
    assert errors.censored.tolist() == (values != 20).tolist()


def test_guesses_see_no_plateau_at_the_limit():
    objective = Posterior(censored("lognormal(s)")[0])
    series = weighted_least_squares(objective, np.ones(3)).experiments[0].measurements["y"]
    assert series.ranges is None
    assert series.values[-1] == 2.5 < 5 < series.values[-2]


def test_a_curve_far_under_the_limit_does_not_count_as_missing_the_data():
    times = np.array([0, 0, 0.5, 1, 2, 3, 4, 6, 8, 10, 12, 16])
    values = 5 * np.exp(-0.2 * times + 0.1 * np.random.default_rng(2).normal(size=len(times)))
    rows = {
        "TIME": times,
        "AMT": [0, 10, *[0] * 10],
        "DV": [0.1, np.nan, *values[2:]],
        "CENS": [1, *[0] * 11],
    }
    fit = lepisme.fit(model("x' = -k*x\ndosing x\nobserve y = x/V"), rows, noise="log", workers=1)
    assert fit.adequacy.verdict == "consistent"


def test_the_residuals_of_censored_values_share_no_pattern_between_data_sets():
    def residuals(first, unit=1):
        rows = {"time": range(7), "y": [first * unit, unit, *[f"<{unit}"] * 5]}
        errors = ErrorModel(problem("x' = -k*x\nobserve y = x", rows))
        return errors.quantile_residuals(np.zeros(7), np.full(7, 0.1 * unit), None, errors.randomiser())[2:]

    every = np.array([residuals(first) for first in np.linspace(2, 3, 60)])
    assert np.abs(every.mean(axis=0)).max() < 0.45
    assert residuals(2, unit=1000) == pytest.approx(every[0])


def test_a_fit_to_nothing_but_limits_is_untested():
    rows = {"time": range(12), "y": ["<5"] * 12}
    fit = lepisme.refine(
        model("x' = -k*x\nobserve y = x\nx(0) = 1"), rows, start="k=1", intervals="quadratic"
    )
    assert fit.adequacy.verdict == "untested"
