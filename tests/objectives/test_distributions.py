"""Each distribution against SciPy's."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from lepisme.objectives.counts import Counts
from lepisme.objectives.distributions import Arguments
from lepisme.objectives.noise import DISTRIBUTIONS

PEERS = {
    "normal": lambda y, s, df: stats.norm(y, s),
    "laplace": lambda y, s, df: stats.laplace(y, s),
    "student": lambda y, s, df: stats.t(df, y, s),
    "poisson": lambda y, s, df: stats.poisson(y),
    "negative_binomial": lambda y, k, df: stats.nbinom(k, k / (k + y)),
    "binomial": lambda y, n, df: stats.binom(n, y / n),
}
CASES = [
    ("normal", 7.3, 2.0, 1.0),
    ("laplace", 7.3, 2.0, 1.0),
    ("student", 7.3, 2.0, 3.5),
    ("student", 7.3, 2.0, 400.0),
    ("poisson", 7.3, 1.0, 1.0),
    ("poisson", 0.02, 1.0, 1.0),
    ("negative_binomial", 7.3, 2.5, 1.0),
    ("negative_binomial", 700.0, 0.4, 1.0),
    ("negative_binomial", 7.3, 5000.0, 1.0),
    ("binomial", 7.3, 20.0, 1.0),
]
Z = np.array([0.0, 1, 5, 7, 8, 20])

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
every_case = pytest.mark.parametrize(("name", "y", "sigma", "df"), CASES)


def arguments(*values, count=6):
    return Arguments(*(np.full(count, float(value)) for value in values))


def log_density(name, z, *values):
    peer = PEERS[name](*values)
    return peer.logpmf(z) if isinstance(DISTRIBUTIONS[name], Counts) else peer.logpdf(z)


def slope(name, z, values, index):
    step = 1e-4 * values[index] * np.eye(3)[index]
    return (log_density(name, z, *values + step) - log_density(name, z, *values - step)) / (2 * step[index])


@every_case
def test_the_density_has_every_constant(name, y, sigma, df):
    own, at = DISTRIBUTIONS[name], arguments(y, sigma, df)
    assert -(own.misfit(Z, at) + own.saturated(Z, at)) / 2 == pytest.approx(
        log_density(name, Z, y, sigma, df)
    )


@every_case
def test_the_probability_of_a_range(name, y, sigma, df):
    low, high = np.array([-np.inf, -np.inf, 2, 6.5, 15, 3]), np.array([np.inf, 4, 9, 7, np.inf, 3])
    peer = PEERS[name](y, sigma, df)
    expected = np.log(peer.sf(low) - peer.sf(high))
    found = DISTRIBUTIONS[name].log_probability(low, high, arguments(y, sigma, df))
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "values", "low", "high"),
    [
        ("poisson", (2000, 1, 1), -1, 300),
        ("poisson", (2, 1, 1), 400, 900),
        ("negative_binomial", (2, 5, 1), 900, 1500),
        ("binomial", (4000, 5000, 1), -1, 2000),
        ("normal", (0, 1, 1), 60, 61),
        ("student", (0, 1, 1000), -201, -200),
    ],
)
def test_a_range_far_out_in_a_tail_keeps_its_logarithm(name, values, low, high):
    if isinstance(DISTRIBUTIONS[name], Counts):
        expected = special.logsumexp(log_density(name, np.arange(low + 1, high + 1), *values))
    else:
        expected = special.logsumexp(log_density(name, low + np.arange(0.5, 1e4) / 1e4, *values)) - np.log(
            1e4
        )
    found = DISTRIBUTIONS[name].log_probability(
        np.array([low]), np.array([high]), arguments(*values, count=1)
    )
    assert expected < -745
    assert found == pytest.approx([expected], abs=0.01)


@every_case
def test_the_steps_have_the_slopes_of_the_density(name, y, sigma, df):
    own, at, values = DISTRIBUTIONS[name], arguments(y, sigma, df), np.array([y, sigma, df])
    residual, weight = own.location_step(Z, at)
    assert (np.sign(residual) if name == "laplace" else residual) * weight == pytest.approx(
        -slope(name, Z, values, 0), rel=1e-4
    )
    if name not in ("poisson", "binomial"):
        residual, weight = own.sigma_step(Z, at)
        assert residual * weight == pytest.approx(-slope(name, Z, values, 1), rel=1e-3)
    if name == "student":
        shared, more, weight = own.df_step(Z, at)
        assert residual * shared + more * weight == pytest.approx(-slope(name, Z, values, 2), rel=1e-3)


@every_case
def test_the_information_is_the_variance_of_the_score(name, y, sigma, df):
    own, at, values = DISTRIBUTIONS[name], arguments(y, sigma, df, count=1), np.array([y, sigma, df])

    def expected(i, j):
        def term(z):
            return (
                np.exp(log_density(name, z, *values)) * slope(name, z, values, i) * slope(name, z, values, j)
            )

        if isinstance(own, Counts):
            return term(np.arange(21 if name == "binomial" else 60_000)).sum()
        u = np.linspace(-7, 7, 20_000)
        return integrate.trapezoid(term(y + np.sinh(u)) * np.cosh(u), u)

    assert own.location_information(at) ** 2 == pytest.approx(expected(0, 0), rel=1e-3)
    if name not in ("poisson", "binomial"):
        assert own.sigma_information(at) ** 2 == pytest.approx(expected(1, 1), rel=0.01)
    if name == "student":
        shared, alone = own.df_information(at)
        assert shared * own.sigma_information(at) == pytest.approx(expected(1, 2), rel=0.01)
        assert shared**2 + alone**2 == pytest.approx(expected(2, 2), rel=0.01, abs=0)


@every_case
def test_draws_follow_the_distribution(name, y, sigma, df):
    draws = DISTRIBUTIONS[name].draw(arguments(y, sigma, df, count=20_000), np.random.default_rng(1))
    points = np.quantile(draws, [0.05, 0.3, 0.6, 0.95], method="lower")
    assert (draws[:, None] <= points).mean(axis=0) == pytest.approx(
        PEERS[name](y, sigma, df).cdf(points), abs=0.012
    )


def test_a_huge_k_gives_poissons_density():
    own, at = DISTRIBUTIONS["negative_binomial"], arguments(7.3, 1e18, 1)
    assert -(own.misfit(Z, at) + own.saturated(Z, at)) / 2 == pytest.approx(stats.poisson.logpmf(Z, 7.3))


@pytest.mark.parametrize(
    ("name", "z", "y", "sigma"),
    [("poisson", 0, 0, 1), ("poisson", 0, -1e-12, 1), ("binomial", 9, 9, 9), ("binomial", 0, 0, 0)],
)
def test_a_count_that_is_certain_costs_nothing(name, z, y, sigma):
    own, at, z = DISTRIBUTIONS[name], arguments(y, sigma, 1, count=1), np.array([float(z)])
    assert own.misfit(z, at) + own.saturated(z, at) == pytest.approx(0, abs=1e-12)
    assert np.isfinite(own.location_step(z, at)).all()
