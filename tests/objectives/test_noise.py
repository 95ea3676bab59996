"""One error model serves tables and PEtab alike, against SciPy's densities and minimiser."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from lepisme.api.arguments import Strategy
from lepisme.api.estimation import fit_problem
from lepisme.objectives.least_squares import LeastSquares
from lepisme.objectives.noise import ErrorModel
from lepisme.objectives.posterior import Posterior
from lepisme.problem.likelihood import Likelihood, Prior
from lepisme.problem.problem import ModelCache
from lepisme.results.fit import fit_result
from lepisme.runtime.budget import Budget
from lepisme.runtime.pool import WorkerPool
from tests.problems import problem

TIMES = np.linspace(0, 4, 15)
VALUES = 3 * np.exp(-0.7 * TIMES) + 0.1 * np.random.default_rng(0).standard_t(3, 15)


@pytest.fixture
def decay():
    return problem("x' = -k*x", {"time": TIMES, "x": VALUES, "x_sd": 0.1})


def fitted(posed, **strategy):
    return fit_result(fit_problem(posed, Strategy(**strategy), Budget(), WorkerPool(), ModelCache()))


def most_probable(log_density):
    options = {"xatol": 1e-9, "fatol": 1e-11}
    return optimize.minimize(lambda p: -log_density(*p), [0.7, 3], method="Nelder-Mead", options=options)


def test_the_likelihood_is_that_of_the_measurements_themselves():
    text = "x' = -k*x\nx(0) = 1\n" + "".join(f"observe {name} = x\n" for name in "abcd")
    likelihood = Likelihood(
        transformations={"c": "log10", "d": "log"}, distributions=dict.fromkeys("bd", "laplace")
    )
    errors = ErrorModel(
        replace(problem(text, {"time": [1], **{n: [2.5] for n in "abcd"}}), likelihood=likelihood)
    )
    y, sigma = np.full(4, 2.0), np.full(4, 0.3)
    each = [stats.norm(2, 0.3), stats.laplace(2, 0.3), stats.lognorm(0.3 * np.log(10), 0, 2)]
    each.append(stats.loglaplace(1 / 0.3, 0, 2))
    assert errors.log_likelihood(y, sigma) == pytest.approx(sum(one.logpdf(2.5) for one in each))
    assert errors.residuals(y, sigma) * 0.3 == pytest.approx([-0.5, -0.5, np.log10(0.8), np.log(0.8)])
    random = np.random.default_rng(0)
    draws = np.array([errors.draw(y, sigma, random) for _ in range(10_000)])
    assert min(stats.kstest(column, one.cdf).pvalue for column, one in zip(draws.T, each, strict=True)) > 1e-3


def test_least_squares_is_the_likelihood_with_a_normal_error(decay):
    point = np.array([0.6, 2.9])
    expected = -2 * stats.norm.logpdf(VALUES, 2.9 * np.exp(-0.6 * TIMES), 0.1).sum()
    information = []
    for objective in (LeastSquares(decay), Posterior(decay)):
        found = objective.evaluate(point, 1e-10, True)
        assert objective.deviance(found.cost) == pytest.approx(expected)
        information.append(objective.information(found, 1e-10))
    assert information[0] == pytest.approx(information[1])


def test_a_problem_from_a_table_can_have_a_prior(decay):
    k, start = decay.unknowns
    fit = fitted(replace(decay, unknowns=(replace(k, prior=Prior("normal", (0.5, 0.03))), start)))
    best = most_probable(
        lambda k, a: (
            stats.norm.logpdf(VALUES, a * np.exp(-k * TIMES), 0.1).sum() + stats.norm.logpdf(k, 0.5, 0.03)
        )
    )
    assert [*fit.parameters.values(), fit.objective] == pytest.approx([*best.x, best.fun], rel=1e-4)


def test_identifiability_is_checked_whatever_the_distribution():
    posed = problem("x' = -a*b*x", {"time": TIMES, "x": VALUES, "x_sd": 0.1})
    fit = fitted(
        replace(posed, likelihood=Likelihood(distributions={"x": "laplace"})),
        random_starts=0,
        intervals="quadratic",
    )
    assert fit.unidentifiable == ("a", "b")
