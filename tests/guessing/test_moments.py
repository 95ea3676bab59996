import numpy as np
import pytest

import lepisme

TRUTH = {"ka": 1.2, "ke": 0.2, "V": 10, "lag": 2.63}
ORAL = "gut' = -ka*gut\nA' = ka*gut - ke*A\ngut(0) = 0\nA(0) = 0\nobserve y = A/V\n"
TIMES = np.arange(0.25, 20, 0.25)


def absorbed(times):
    since = np.maximum(times - TRUTH["lag"], 0)
    return 12 * (np.exp(-0.2 * since) - np.exp(-1.2 * since))


@pytest.mark.parametrize("dose", ["at lag: gut += 100", "when t > 0, after lag: gut += 100"])
def test_elimination_guesses_an_unknown_lag_with_the_other_unknowns(tmp_path, dose):
    (model := tmp_path / "oral.lep").write_text(ORAL + dose)
    guess = lepisme.guess(model, {"time": TIMES, "y": absorbed(TIMES)}, bounds="V=5:")
    assert guess.origin == "elimination" and not guess.warnings
    assert guess.parameters == pytest.approx(TRUTH, rel=0.03)


def test_a_short_response_is_found_in_a_long_series(tmp_path):
    (model := tmp_path / "oral.lep").write_text(ORAL + "at lag: gut += 100")
    times = np.arange(0.25, 150, 0.25)
    guess = lepisme.guess(model, {"time": times, "y": absorbed(times - 53)}, bounds="V=5:")
    assert guess.parameters["lag"] == pytest.approx(55.63, abs=0.125)


def test_a_lagged_dose_is_fitted_without_random_starts_and_has_both_branches(tmp_path):
    (model := tmp_path / "oral.lep").write_text(ORAL + "at lag: gut += 100")
    fit = lepisme.fit(model, {"time": TIMES, "y": absorbed(TIMES)}, random_starts=0, workers=1)
    assert fit.origin == "elimination" and fit.parameters == pytest.approx(TRUTH)
    assert fit.alternatives[0].parameters == pytest.approx({**TRUTH, "ka": 0.2, "ke": 1.2, "V": 10 / 6})


def test_a_switch_at_an_unknown_time_is_placed_when_the_model_is_not_at_rest(tmp_path):
    (model := tmp_path / "switch.lep").write_text("x' = piecewise(a, t < T, -b)*x\nx(0) = 1\n")
    exact = np.exp(0.3 * np.minimum(TIMES, 7.1) - 0.5 * np.maximum(TIMES - 7.1, 0))
    guess = lepisme.guess(model, {"time": TIMES, "x": exact})
    assert not guess.warnings
    assert guess.parameters == pytest.approx({"a": 0.3, "T": 7.1, "b": 0.5}, rel=0.02)
