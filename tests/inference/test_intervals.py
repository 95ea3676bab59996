import numpy as np
import pytest
from scipy import optimize, stats

import lepisme
from lepisme.fitting.local import Optimum
from lepisme.fitting.stopping import Optima, SearchRecord
from lepisme.fitting.structure import Structure
from lepisme.inference import profiles
from lepisme.inference.estimate import add_intervals, assess_fit
from lepisme.inference.intervals import IntervalOptions
from lepisme.objectives.choose import objective_of
from lepisme.optimisers.levenberg_marquardt import LevenbergMarquardt
from lepisme.runtime.budget import Budget, silent
from lepisme.runtime.environment import single_threaded
from tests.problems import PAPER, model, paper_data, problem

DECAY = "x' = -k*x\nx(0) = a\n"
LINE = "x' = b\nx(0) = a\n"
TIMES = np.linspace(0, 4, 9)


def noisy(curve, sd, seed=0):
    return curve + sd * np.random.default_rng(seed).normal(size=len(curve))


DECAYING = {"time": TIMES, "x": noisy(5 * np.exp(-0.8 * TIMES), 0.5)}


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize(("method", "tolerance"), [("profile", 1e-3), ("auto", 1e-2)])
def test_profile_ends_match_the_closed_form(given, method, tolerance):
    y = DECAYING["x"]

    def squares(k):
        shape = np.exp(-k * TIMES)
        return y @ y - (shape @ y) ** 2 / (shape @ shape)

    best = optimize.minimize_scalar(squares, bounds=(0.1, 5))
    rise = 0.25 * stats.chi2.ppf(0.95, 1) if given else best.fun * stats.f.ppf(0.95, 1, 7) / 7
    ends = [optimize.brentq(lambda k: squares(k) - best.fun - rise, best.x, far) for far in (0, 9)]
    data = DECAYING | ({"x_sd": np.full(9, 0.5)} if given else {})
    result = lepisme.fit(model(DECAY), data, intervals=method)
    assert result.interval_methods["k"] == "profile"
    assert result.intervals["k"] == pytest.approx(ends, rel=tolerance)
    profile = result.profiles["k"]
    crossed = np.interp(ends, profile.values, profile.deviances)
    assert crossed == pytest.approx([profile.threshold] * 2, rel=0.1)


@pytest.mark.parametrize(
    ("method", "tolerance"), [("quadratic", 1e-5), ("profile", 5e-3), ("bootstrap", 0.25)]
)
def test_every_method_gives_students_interval_for_a_line(method, tolerance):
    y = noisy(10 + 3 * TIMES, 0.3)
    line = stats.linregress(TIMES, y)
    width = stats.t.ppf(0.975, 7) * line.stderr
    extra = {"resamples": 200} if method == "bootstrap" else {}
    result = lepisme.refine(model(LINE), {"time": TIMES, "x": y}, start="a=1,b=1", intervals=method, **extra)
    assert result.intervals["b"] == pytest.approx(
        [line.slope - width, line.slope + width], abs=tolerance * width
    )
    assert set(result.interval_methods.values()) == {method}


def test_a_narrow_fit_is_not_profiled():
    result = lepisme.fit(model(DECAY), {"time": TIMES, "x": noisy(5 * np.exp(-0.8 * TIMES), 0.02)})
    assert (result.profiles, result.undetermined) == ({}, ())


def test_a_decay_that_is_over_by_the_first_measure_has_no_upper_limit():
    data = {"time": TIMES[1:], "x": [0.1, 0, 0.05, -0.05, 0, 0.02, -0.1, 0], "x_sd": np.full(8, 0.1)}
    result = lepisme.fit(model(DECAY), data, known="a=5")
    low, high = result.intervals["k"]
    assert high is None
    assert low == pytest.approx(2 * np.log(5 / 0.296), rel=0.02)
    assert "The data give no upper limit for k (practically non-identifiable)." in result.warnings
    assert result.undetermined == ("k",)


def test_a_rate_that_cannot_be_told_from_zero_has_no_lower_limit():
    data = {"time": TIMES, "x": 5 * np.exp(-0.002 * TIMES), "x_sd": np.full(9, 0.1)}
    result = lepisme.fit(model(DECAY), data)
    assert result.to_dict()["intervals"]["k"][0] is None
    assert any("no lower limit for k" in warning for warning in result.warnings)


def test_a_profile_that_meets_a_better_optimum_says_so():
    text = "x' = 0\nx(0) = (k - 1)^2*(k - 3)^2 + 3 - k/4\n"
    data = {"time": [0, 1, 2], "x": [0, 0, 0], "x_sd": [2, 2, 2]}
    objective, start = objective_of(problem(text, data)), np.array([1.0329])
    there = objective.evaluate(start, 1e-8, True)
    poor = Optimum(start, there.cost, "user", True, there.residuals, there.jacobian, 1e-8)
    with single_threaded():
        refined, searched = (
            add_intervals(
                assess_fit(objective, optima, Structure(), Budget()),
                IntervalOptions("profile"),
                Budget(),
                silent,
            )
            for optima in (Optima(poor), Optima(poor, record=SearchRecord("high", 5, 5, "")))
        )
    assert refined.optima.best is poor
    assert any("better fit" in warning and "k=3.0" in warning for warning in refined.warnings)
    assert (searched.optima.best.values[0], searched.optima.record.confidence) == (
        pytest.approx(3.0299, rel=1e-3),
        "low",
    )


def test_what_the_budget_leaves_out_is_named(monkeypatch):
    monkeypatch.setattr(profiles, "_WORK", 1)
    result = lepisme.fit(model(DECAY), DECAYING)
    assert result.interval_methods["k"] == "quadratic"
    assert any("No profile likelihood was completed for k" in warning for warning in result.warnings)


@pytest.mark.parametrize("method", ["profile", "bootstrap"])
def test_tasks_give_the_same_ends_wherever_they_run(method, sent_to_workers):
    options = {"start": "k=1,a=1", "intervals": method, "resamples": 40 if method == "bootstrap" else None}
    here, there = (lepisme.refine(model(DECAY), DECAYING, **options, workers=n) for n in (1, 2))
    assert sent_to_workers
    assert here.intervals == there.intervals


def test_a_likelihoods_profiles_match_those_of_least_squares(tmp_path):
    data = DECAYING | {"x_sd": np.full(9, 0.5)}
    text = "x' = -k*x\nx(0) = 1\nobserve y = a*x\n"
    data = {name.replace("x", "y"): column for name, column in data.items()}
    lepisme.convert(model(text), tmp_path / "problem.yaml", data=data, bounds="k=0.01:100,a=0.01:100")
    plain = lepisme.fit(model(text), data, intervals="profile")
    petab = lepisme.fit(tmp_path / "problem.yaml", intervals="profile")
    for name in "a", "k":
        assert petab.intervals[name] == pytest.approx(plain.intervals[name], rel=2e-3)
    drawn = lepisme.fit(tmp_path / "problem.yaml", intervals="bootstrap", resamples=60)
    assert drawn.intervals["a"] == pytest.approx(plain.intervals["a"], rel=0.15)


def test_one_observable_with_its_own_variance_is_plain_least_squares():
    plain, own = (
        lepisme.fit(model(DECAY), DECAYING, intervals="profile", noise_per_observable=apart)
        for apart in (False, True)
    )
    assert own.intervals["k"] == pytest.approx(plain.intervals["k"], rel=2e-3)
    assert own.adequacy.p_value == pytest.approx(plain.adequacy.p_value, rel=1e-3)


@pytest.mark.parametrize(
    "options", [{"intervals": "profiles"}, {"resamples": 100}, {"intervals": "bootstrap", "resamples": 5}]
)
def test_bad_requests_are_refused(options):
    with pytest.raises(lepisme.InputError, match=r"^(intervals|resamples)"):
        lepisme.fit(model(DECAY), DECAYING, **options)


def test_a_descent_ends_when_its_only_free_unknown_is_all_but_zero():
    def function(values):
        calls.append(values)
        assert len(calls) < 200
        return np.array([1 + values[0], 1.0]), np.array([[1.0], [0.0]])

    calls = []
    search = LevenbergMarquardt(function, np.array([1e-88]), np.zeros(1), np.full(1, 1e9))
    search.run(2, 1e-9)
    assert search.cost == 2


def test_a_distant_minimum_is_found_and_held_by_the_intervals():
    # At this noise a slow second compartment, with k21 near 0.07, fits nearly as well as the true one.
    data = paper_data()
    sd = np.full(31, 0.01 * data["x1"].std())
    data |= {"x1": noisy(data["x1"], sd, seed=4), "x1_sd": sd}
    result = lepisme.fit(model(PAPER), data, known="ke=7", random_starts=0)
    low, high = result.intervals["Ve"]
    assert low < 80 < 101 < high
