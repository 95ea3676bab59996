"""Intervals and their open ends where there are several minima."""

import numpy as np
import pytest
from scipy import optimize, stats

import lepisme
from lepisme.inference import branches
from tests.problems import model

ORAL = "g' = -ka*g\nx' = ka*g - ke*x\ng(0) = 0\nx(0) = 0\nat lag: g += 100\nobserve y = x/V"
TIMES = np.array([0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 18, 24])


def bateman(ka, ke, lag):
    return 100 * ka / (ka - ke) * (np.exp(-ke * (TIMES - lag)) - np.exp(-ka * (TIMES - lag)))


def test_each_branch_has_its_own_intervals():
    y = bateman(2.5, 0.08, 0.03) / 10 + 0.25 * np.random.default_rng(0).normal(size=11)
    result = lepisme.fit(model(ORAL), {"time": TIMES, "y": y})

    def excess(ka):
        def residuals(p):
            return bateman(ka, p[0], p[1]) / p[2] - y

        found = optimize.least_squares(residuals, [0.08, 0.03, 10], bounds=(0, [0.5, 0.25, 99]))
        return 2 * found.cost - result.objective * (1 + stats.f.ppf(0.95, 1, 7) / 7)

    ends = [optimize.brentq(excess, result.parameters["ka"], far) for far in (1, 20)]
    assert result.intervals["ka"] == pytest.approx(ends, rel=0.02)
    assert result.equal_alternatives == 1
    assert result.to_dict()["alternatives"][0]["intervals"]["ke"] == pytest.approx(ends, rel=0.02)


def test_swapped_solutions_swap_their_intervals():
    times = np.geomspace(0.05, 12, 20)
    y = 4 * np.exp(-2 * times) + np.exp(-0.2 * times) + 0.02 * np.random.default_rng(0).normal(size=20)
    text = "u' = -a*u\nv' = -b*v\nu(0) = A\nv(0) = B\nobserve y = u + v"
    result = lepisme.fit(model(text), {"time": times, "y": y})
    swapped = dict(zip("baBA", (result.intervals[name] for name in "abAB"), strict=True))
    assert result.alternatives[0].intervals == swapped


# The mean is least near k = 1 and k = 30, and far larger between them.
WELLS = "observe y = 1 + log(k)^2*log(k/30)^2 + {}*log(k)"
ZEROS = {"time": [0, 1, 2, 3], "y": [0, 0, 0, 0], "y_sd": [2, 2, 2, 2]}


@pytest.mark.parametrize("method", ["auto", "quadratic", "profile"])
def test_a_poorer_minimum_under_the_threshold_is_listed_and_held(method):
    result = lepisme.fit(model(WELLS.format(0.1)), ZEROS, intervals=method)
    (other,) = result.alternatives
    assert (result.parameters["k"], other.parameters["k"]) == pytest.approx((1, 30), rel=0.02)
    assert other.objective == pytest.approx((1 + 0.1 * np.log(30)) ** 2, rel=1e-2)
    low, high = result.intervals["k"]
    assert (low or 0) < 1 and (high or np.inf) >= other.parameters["k"]


def test_wald_intervals_do_not_cost_the_optimum(monkeypatch):
    """The search is given one start, in the poorer well."""
    monkeypatch.setattr("lepisme.guessing.sources.Sources.batches", lambda *_, **__: iter(()))
    well = model(WELLS.format(-0.1) + "\nk = 1")
    assert lepisme.fit(well, ZEROS, intervals="quadratic", random_starts=0).parameters["k"] > 29
    monkeypatch.setattr(branches, "distant_leads", lambda *_: [])
    assert lepisme.fit(well, ZEROS, intervals="quadratic", random_starts=0).parameters["k"] < 2


@pytest.mark.parametrize("method", ["auto", "quadratic", "profile", "bootstrap"])
@pytest.mark.parametrize(("k", "fits"), [(0.002, True), (7.0, False)])
def test_zero_is_tried_before_it_is_said_to_fit(method, k, fits):
    """A decay that is all but over by the first measurement has a Wald interval that reaches 0."""
    data = {"time": TIMES[2:], "x": 5 * np.exp(-k * TIMES[2:]), "x_sd": np.full(9, 0.3)}
    extra = {"resamples": 60} if method == "bootstrap" else {}
    result = lepisme.refine(model("x' = -k*x\nx(0) = 5"), data, start={"k": k}, intervals=method, **extra)
    assert any("0 fits as well" in warning for warning in result.warnings) == fits
    if method == "quadratic" and not fits:
        assert result.intervals["k"][0] is None and not result.undetermined
        assert any("significantly worse" in warning for warning in result.warnings)


def test_a_profile_is_not_ended_by_a_lag_that_it_moved_past_a_measurement():
    """Absorption is over by the first measurement, so the lag is free up to there, and no further."""
    times = np.array([2, 3, 6, 9, 12, 24, 36, 48, 72, 96, 120.0])
    y = 18 * np.exp(-0.025 * times) + 0.9 * np.random.default_rng(3).normal(size=11)
    text = "g' = -ka*g\nx' = ka*g - CL/V*x\ng(0) = 0\nx(0) = 0\nat lag: g += 135\nobserve y = x/V"
    result = lepisme.fit(model(text), {"time": times, "y": y})
    limit = lepisme.fit(
        model("observe y = 135/V*exp(-CL/V*(t - 2))"), {"time": times, "y": y}, intervals="profile"
    )
    assert result.intervals["CL"][1] >= 0.99 * limit.intervals["CL"][1]
