import json
import shlex

import numpy as np
import pytest
from click.testing import CliRunner

import lepisme
from lepisme.cli.commands import program
from lepisme.examples import EXAMPLES, write_example


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in EXAMPLES:
        write_example(name, tmp_path)


def command(name):
    result = CliRunner().invoke(program, [*shlex.split(EXAMPLES[name].command)[1:], "--json"])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def nephrogram(times, delay=2.7):
    """The kidney holds what the body, a sum of two exponentials, has lost during the last `delay`."""
    fast, slow = np.roots([1, 0.13 + 0.26 + 0.08, 0.26 * 0.08])

    def body(t):  # it starts at 100, with a slope of -8
        return ((-8 - 100 * slow) * np.exp(fast * t) + (8 + 100 * fast) * np.exp(slow * t)) / (fast - slow)

    return body(np.maximum(times - delay, 0)) - 0.82 * body(times)


def test_the_normal_nephrogram():
    times = np.array([1, 2.7, 5, 10, 20])
    found = lepisme.simulate("nephrogram.lep", times).values["activity"]
    assert found == pytest.approx([23.94825, 31.9876, 25.44235, 18.35005, 11.02269], abs=1e-5)
    assert found == pytest.approx(nephrogram(times), abs=1e-6)


def test_the_renal_rate_and_the_total_delay_are_recovered_with_no_start():
    found = command("nephrogram")["parameters"]
    assert (found["ke"], 1.2 + found["theta"]) == pytest.approx((0.08, 2.7), rel=0.03)


def test_slowed_secretion_mixes_two_nephrograms():
    found = command("slow_secretion")
    times, slow = np.array(found["times"]), np.array(found["varied"]["slow"])
    expected = (1 - slow) * nephrogram(times) + slow * nephrogram(times, 7.7)
    assert found["values"]["activity"] == pytest.approx(expected, abs=1e-5)


def test_glucose_behaves_as_comyn_reports():
    excess, normal, prediabetic = np.reshape(command("glucose")["values"]["y"], (3, -1))
    assert excess.max() < normal.max() < prediabetic.max()
    assert normal.min() < 80 and normal[-1] == pytest.approx(80, abs=1)


def test_the_activator_agrees_with_the_adaptive_method():
    found = command("activator")
    expected = lepisme.simulate("activator.lep", found["times"], sensitivities=True, unknown="B")
    assert found["sensitivities"]["X1"]["B"] == pytest.approx(expected.sensitivities["X1"]["B"], abs=1e-3)


def test_nitrogen_is_fitted_down_to_its_noise():
    found = command("nitrogen")
    assert found["objective"] < 1.2 * 288 * 0.01**2
    assert found["parameters"]["k17"] == pytest.approx(0.00146295, rel=0.02)


def test_three_oral_doses_are_fitted_exactly():
    found = command("oral_doses")
    assert found["objective"] < 1e-9
    assert sorted(found["parameters"][name] for name in ("ka", "ke")) == pytest.approx([0.15, 1.1], rel=1e-5)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("oscillator", {"c": 0.35, "L": 0.8, "angle(0)": 1.2, "angle'(0)": -1.5}),
        (
            "replicates",
            {"Vmax": 1.2, "Km": 2.5, "S(0)[A]": 2.1, "S(0)[B]": 3.8, "S(0)[C]": 6.3, "S(0)[D]": 9.6},
        ),
    ],
)
def test_noisy_examples_give_back_the_values_that_made_them(name, truth):
    found = command(name)
    assert found["parameters"] == pytest.approx(truth, rel=0.1)
    for unknown, value in truth.items():
        assert abs(found["parameters"][unknown] - value) < 3 * found["standard_errors"][unknown]


def test_the_epidemic_is_found_past_a_rival_that_every_early_guess_leads_to():
    """The rival has a seventh of the recovery rate, and a log-likelihood that is lower by only 1."""
    found = lepisme.fit("epidemic.lep", "epidemic.csv", intervals="quadratic", workers=1)
    for name, value in {"beta": 0.5, "gamma": 0.25, "reported": 0.3, "I(0)": 10, "k": 20}.items():
        assert abs(found.parameters[name] - value) < found.standard_errors[name]


def test_random_lags_give_the_nephrogram_of_their_mean():
    found = lepisme.simulate("random_lags.lep", "0:10:101", known="slow=0", replicates=1)
    routes = [(0.2, 1.75), (0.7, 1.25), (0.1, 0.75)], [(0.1, 1.7), (0.8, 1.5), (0.1, 1.3)]
    mean = sum(p * q * nephrogram(found.times, a + b) for p, a in routes[0] for q, b in routes[1])
    assert 0.15 < np.sqrt(np.mean((found.values["activity"] - mean) ** 2)) < 0.4
