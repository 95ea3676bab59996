import numpy as np
import pytest
from scipy import optimize, stats

import lepisme
from tests.problems import model

TIMES = np.array([0.5, 1, 2, 3, 4, 6, 8, 12])
NOISE = np.random.default_rng(1).normal(size=8)
BOLUS = "x' = -k*x\nx(0) = dose\nobserve y = x/V\nhalf_life = log(2)/k\nAUC = dose/(k*V)\n"


def fitted(text, level=0.1, rate=0.3, **options):
    data = {"time": TIMES, "y": 10 * np.exp(-rate * TIMES) + level * NOISE}
    return lepisme.fit(model(text), data, workers=1, **options), data["y"]


def test_the_standard_error_is_that_of_a_fit_of_the_quantity_itself():
    fit, y = fitted(BOLUS + "dose = 100")
    values, covariance = optimize.curve_fit(lambda t, area, k: area * k * np.exp(-k * t), TIMES, y, [30, 0.3])
    area = fit.derived["AUC"]
    assert (area.value, area.standard_error) == pytest.approx((values[0], covariance[0, 0] ** 0.5), rel=1e-4)
    width = stats.t.ppf(0.975, 6) * area.standard_error / area.value
    assert area.interval == pytest.approx(area.value * np.exp([-width, width]))
    assert "x(0)" not in fit.derived


def test_the_interval_of_a_half_life_is_the_image_of_that_of_its_rate():
    fit, _ = fitted(BOLUS + "dose = 100", 1.0)
    assert fit.derived["half_life"].interval == pytest.approx(np.log(2) / np.array(fit.intervals["k"][::-1]))


def test_a_vague_quantity_gets_its_profile_likelihood():
    fit, y = fitted(BOLUS + "dose = 100", 1.5)

    def rise(area):
        least = optimize.minimize_scalar(
            lambda k: np.sum((area * k * np.exp(-k * TIMES) - y) ** 2), bounds=(0.01, 2), method="bounded"
        )
        return (least.fun / fit.objective - 1) * 6 - stats.f.ppf(0.95, 1, 6)

    area = fit.derived["AUC"]
    ends = [optimize.brentq(rise, area.value, area.value * factor) for factor in (0.3, 3)]
    assert area.interval_method == "profile" and area.interval == pytest.approx(ends, rel=0.01)


def test_a_rate_that_may_be_0_leaves_no_upper_limit():
    fit, _ = fitted(BOLUS + "dose = 100", 1.0, rate=0.005)
    assert fit.intervals["k"][0] is None
    for name in "half_life", "AUC":
        low, high = fit.derived[name].interval
        assert 0 < low < fit.derived[name].value and high is None


def test_what_the_data_determine_has_an_error_though_its_unknowns_have_none():
    fit, _ = fitted(BOLUS + "CL = k*V")
    plain, _ = fitted(BOLUS + "dose = 100")
    assert fit.standard_errors["V"] is None and fit.derived["CL"].standard_error is None
    assert fit.derived["AUC"].standard_error == pytest.approx(plain.derived["AUC"].standard_error, rel=1e-4)
    assert "not determined" in str(fit)


def test_each_experiment_has_its_own_where_its_constants_differ():
    tables = [
        {
            "time": TIMES,
            "y": dose * np.exp(-0.3 * TIMES) + NOISE / 50,
            "dose": [dose] * 8,
            "experiment": [n] * 8,
        }
        for n, dose in (("low", 5), ("high", 20))
    ]
    derived = lepisme.fit(model(BOLUS), *tables, workers=1).derived
    assert list(derived) == ["half_life", "AUC[low]", "AUC[high]"]
    assert derived["AUC[high]"].value == pytest.approx(4 * derived["AUC[low]"].value)
    own = lepisme.fit(model(BOLUS + "per experiment k"), *tables, workers=1)
    assert own.derived["half_life[low]"].value == pytest.approx(np.log(2) / own.parameters["k[low]"])


def test_a_quantity_that_is_level_only_at_the_optimum_is_not_determined():
    text = model("x' = -a*b*x\nobserve y = x\ntotal = a + b\nrate = a*b")
    data = {"time": TIMES, "y": 10 * np.exp(-0.3 * TIMES) + 0.1 * NOISE}
    fit = lepisme.refine(text, data, start="a=1,b=1,x(0)=9", workers=1)
    assert fit.parameters["a"] == pytest.approx(fit.parameters["b"])
    assert fit.derived["total"].standard_error is None and fit.derived["rate"].standard_error


ORAL = "g' = -ka*g\nx' = ka*g - k*x\ng(0) = 100\nx(0) = 0\nobserve y = x/V\n"


def test_each_side_of_a_flip_flop_has_its_half_life():
    data = {"time": TIMES, "y": 10 * (np.exp(-0.2 * TIMES) - np.exp(-1.2 * TIMES)) + 0.05 * NOISE}
    fit = lepisme.fit(model(ORAL + "half = log(2)/k\nCL = k*V"), data, workers=1)
    other = fit.alternatives[0]
    assert other.derived["half"] == pytest.approx(np.log(2) / fit.parameters["ka"], rel=1e-3)
    rows = [line.split()[0] for line in str(fit).splitlines() if line]
    assert (rows.count("half"), rows.count("CL")) == (2, 1)


def test_a_quantity_has_the_one_limit_of_an_unknown_that_runs_off():
    data = {"time": TIMES, "y": 10 * np.exp(-0.3 * TIMES) + 0.3 * np.exp(-TIMES) + 0.03 * NOISE}
    fit = lepisme.fit(model(ORAL + "half = log(2)/ka"), data, workers=1)
    low, high = fit.intervals["ka"]
    assert high is None and fit.derived["half"].interval == (None, pytest.approx(np.log(2) / low))
    assert "not determined" not in str(fit)


def test_a_quantity_that_is_an_unknown_in_other_words_has_its_interval_and_no_row():
    fit, _ = fitted("x' = -k*x\nobserve y = x\nsame = k*exp(x(0)*(T - 300))\nT = 300", 1.0)
    assert fit.derived["same"].interval == fit.intervals["k"] and "same" not in str(fit)


def test_a_profile_that_stalls_at_an_overflow_is_not_called_open():
    text = model("observe v = E0 + Emax*t^h/(EC50^h + t^h)\nEC90 = EC50*9^(1/h)")
    data = {"time": [0, 0.1, 0.3, 1, 3, 10, 30, 100], "v": [1.1, 0.9, 1.0, 1.05, 9.9, 10.1, 10, 9.8]}
    fit = lepisme.fit(text, data, workers=1)
    assert None not in fit.derived["EC90"].interval
    assert not any("Did you mean" in warning for warning in fit.warnings)
