"""Statements of model text that bear on one another, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import lepisme
from lepisme import InputError

DECAY = "x' = -k*x\nx(0) = 10\nobserve y = x\n"
TIMES = np.arange(1.0, 6)
DATA = {"time": TIMES, "y": [7, 6, 4, 3, 2]}
RUNS = {"experiment": [*"aaaaabbbbb"], "time": [*TIMES, *TIMES], "y": [7, 6, 4, 3, 2, 9, 4, 5, 2, 3]}


@pytest.fixture
def fit(tmp_path):
    def run(text, data=DATA, **options):
        (tmp_path / "m.lep").write_text(text)
        return lepisme.fit(tmp_path / "m.lep", data, workers=1, intervals="quadratic", **options)

    return run


def curve(found):
    return 10 * np.exp(-found.parameters["k"] * TIMES)


def test_noise_for_what_is_not_measured_still_makes_the_objective_a_likelihood(fit):
    found = fit(DECAY + "observe z = 2*x\nnoise z: poisson()", DATA | {"y_sd": 0.3})
    expected = stats.norm.logpdf(DATA["y"], curve(found), 0.3).sum()
    assert [-found.objective, found.log_likelihood] == pytest.approx([expected] * 2, abs=1e-5)
    assert found.error_models == {"y": "normal(the column y_sd)"}


def test_noise_for_a_state_in_place_of_its_observable_is_refused(fit):
    with pytest.raises(InputError, match=r'line 4: "x" is not observed.*noise y:'):
        fit(DECAY + "noise x: poisson()")


def test_noise_for_a_state_that_is_not_measured_is_named(fit):
    found = fit(DECAY + "noise x: poisson()\nnoise y: poisson()")
    assert any("line 4: x is not measured" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("lines", "estimated"),
    [
        ("prior s: normal(1, 1)", {"s[b]"}),
        ("prior s: normal(1, 1)\ns = 2", {"s[b]"}),
        ("prior s[a]: normal(1, 1)", {"s[a]", "s[b]"}),
    ],
)
def test_a_value_for_one_experiment_wins_over_a_prior_for_all(fit, lines, estimated):
    text = f"x' = -k*x\nobserve y = s*x\nper experiment s\ns[a] = 1\nnoise y: poisson()\n{lines}"
    assert fit(text, RUNS).parameters.keys() == {"k", "x(0)", *estimated}


def test_statements_may_name_the_size_of_an_error_that_has_no_line(fit, tmp_path):
    found = fit(DECAY + "prior y_sd: lognormal(1, 0.2)\nbounds y_sd = 0:0.5\nunknown k, y_sd")
    assert found.parameters["y_sd"] == pytest.approx(0.5)
    expected = stats.norm.logpdf(DATA["y"], curve(found), 0.5).sum() + stats.lognorm.logpdf(0.5, 0.2)
    assert found.objective == pytest.approx(-expected, abs=1e-5)
    lepisme.convert(tmp_path / "m.lep", tmp_path / "m.xml")
    lepisme.convert(tmp_path / "m.xml", tmp_path / "back.lep")
    assert fit((tmp_path / "back.lep").read_text()).objective == pytest.approx(found.objective)
    with pytest.raises(InputError, match="the data give it in a column"):
        fit(DECAY + "prior y_sd: lognormal(1, 0.2)", DATA | {"y_sd": 0.3})
    with pytest.raises(InputError, match='no parameter or initial value "y_sd"'):
        fit(DECAY + "bounds y_sd = 0:0.5")


@pytest.mark.parametrize(("line", "options"), [("per experiment y_sd", {}), ("", {"per_experiment": "y_sd"})])
def test_each_experiment_may_have_its_own_size_of_such_an_error(fit, line, options):
    found = fit(f"{DECAY}prior k: normal(0.3, 1)\n{line}", RUNS, **options)
    spreads = np.sqrt(np.mean((np.reshape(RUNS["y"], (2, 5)) - curve(found)) ** 2, axis=1))
    assert [found.parameters["y_sd[a]"], found.parameters["y_sd[b]"]] == pytest.approx(spreads, rel=1e-3)


def test_saving_as_sbml_names_what_other_programs_will_ignore(fit, tmp_path):
    found = fit(DECAY + "noise y: poisson()")
    (warning,) = found.save(tmp_path / "out.xml")
    assert warning.startswith('SBML cannot hold "noise":')
    assert found.save(tmp_path / "out.lep") == fit(DECAY).save(tmp_path / "plain.xml") == ()
