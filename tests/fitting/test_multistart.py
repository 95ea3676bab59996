import time
from importlib.resources import files

import numpy as np
import pytest

import lepisme
from lepisme.fitting import attempts
from lepisme.guessing.candidates import Candidate
from lepisme.objectives.choose import objective_of
from lepisme.objectives.least_squares import LeastSquares
from lepisme.runtime.budget import Budget
from tests.problems import PAPER, model, paper_data, problem, solve

SODIUM = [str(files("lepisme.examples") / f"sodium.{suffix}") for suffix in ("lep", "csv")]
SIR = "S' = -b*S*I\nI' = b*S*I - g*I"
PREY = "x' = a*x - b*x*z\nz' = b*x*z - c*z"


def noisy(times, name, curve, level, seed):
    sd = level * np.abs(curve)
    return {
        "time": times,
        name: curve + sd * np.random.default_rng(seed).normal(size=len(sd)),
        f"{name}_sd": sd,
    }


def prey_data(seed, level=0.05):
    times = np.linspace(0, 10, 61)
    return noisy(
        times, "x", solve(lambda _, x, z: (1.5 * x - x * z, x * z - 3 * z), [1, 1], times)[0], level, seed
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_oscillator_needs_no_random_start(seed):
    truth = {"a": 1.5, "b": 1, "c": 3, "x(0)": 1, "z(0)": 1}
    result = lepisme.fit(model(PREY), prey_data(seed), random_starts=0)
    assert result.objective <= 1.0001 * lepisme.refine(model(PREY), prey_data(seed), start=truth).objective
    assert result.search.confidence == "high"


@pytest.mark.parametrize("seed", range(8))
def test_units_and_idle_bounds_do_not_matter(seed):
    random = np.random.default_rng(seed)
    second, gram = random.choice([1e-9, 1, 1e9], 2)
    if seed % 2:
        text, data, name = PREY, prey_data(seed), "x"
        factors = {"a": 1 / second, "b": 1 / second / gram, "c": 1 / second, "x(0)": gram, "z(0)": gram}
    else:
        text, name = PAPER.replace("x1(0) = 50", ""), "x1"
        data = noisy(paper_data()["time"], name, paper_data()[name], 0.002, seed)
        factors = {"k12": 1 / second, "k21": 1 / second, "Ve": gram / second, "ke": gram, "x1(0)": gram}
    plain = lepisme.fit(model(text), data)
    expected = {key: value * factors[key] for key, value in plain.parameters.items()}
    scaled = {key: column * (second if key == "time" else gram) for key, column in data.items()}
    bounds = {key: (value / 30, value * 50) for key, value in expected.items() if random.random() < 0.4}
    result = lepisme.fit(model(text), scaled, bounds=bounds)
    assert result.objective == pytest.approx(plain.objective, rel=1e-6)
    assert result.parameters == pytest.approx(expected, rel=1e-4, abs=0)


def test_an_epidemic_among_a_billion_people():
    times = np.arange(0.0, 241, 6)
    _, ill = solve(lambda _, s, i: (-2e-10 * s * i, 2e-10 * s * i - 0.1 * i), [1.4e9, 10], times)
    text = model(SIR + "\nS(0) = 1.4e9\nI(0) = 10")
    result = lepisme.fit(text, {"time": times, "I": noisy(times, "I", ill, 0.02, 0)["I"]})
    assert result.parameters == pytest.approx({"b": 2e-10, "g": 0.1}, rel=0.03, abs=0)


def test_both_optima_of_sodium_are_listed():
    result = lepisme.fit(*SODIUM, noise="relative")
    best, twin = result.parameters, result.alternatives[0]
    assert [result.objective, twin.objective] == pytest.approx([8.108379e-4] * 2, rel=1e-5)
    swapped = best | {"K12": best["K13"], "K13": best["K12"], "K21": best["K31"], "K31": best["K21"]}
    assert twin.parameters == pytest.approx(swapped, rel=1e-3)
    assert "Solution 2" in str(result)


@pytest.mark.parametrize(("k1", "k2"), [(0.3, 0.7), (0.15, 0.27), (0.2, 0.25)])
def test_a_twin_is_found_where_one_experiment_does_not_fix_the_blocks(k1, k2):
    times = np.linspace(0, 2, 21)
    a, b, c = solve(lambda _, a, b, c: (-k1 * a, k1 * a - k2 * b, k2 * b), [0.4, 0.6, 0.4], times)
    text = "a' = -k1*a\nb' = k1*a - k2*b\nc' = k2*b\ne' = 0\nobserve y = e*a + s*b"
    result = lepisme.fit(model(text), {"time": times, "c": c, "e": 0 * c + 0.7, "y": 0.7 * a + 0.4 * b})
    rates = sorted(s.parameters["k1"] for s in [result, *result.alternatives] if s.objective < 1e-20)
    assert rates == pytest.approx([k1, k2])


def test_unidentifiable_unknowns_are_flagged_and_their_combination_is_estimated():
    times = np.linspace(0, 5, 21)
    data = noisy(times, "x", 3 * np.exp(-0.6 * times), 0.02, 0)
    result, simple = (lepisme.fit(model(text), data) for text in ("x' = -b*c*x", "x' = -k*x"))
    assert result.unidentifiable == ("b", "c")
    assert (result.standard_errors["b"], result.intervals["c"]) == (None, (None, None))
    assert result.standard_errors["x(0)"] == pytest.approx(simple.standard_errors["x(0)"], rel=1e-4)
    product = result.combinations["b*c"]
    expected = simple.parameters["k"], simple.standard_errors["k"]
    assert (product.value, product.standard_error) == pytest.approx(expected, rel=1e-4)
    assert not result.alternatives


@pytest.mark.parametrize(
    ("text", "rate", "truth"),
    [
        (
            "x' = a*exp(-k*t) - b*x",
            lambda t, x: [2 * np.exp(-0.9 * t) - 0.3 * x],
            {"a": 2, "b": 0.3, "k": 0.9},
        ),
        ("x' = r*x*log(K/x)", lambda _, x: [0.8 * x * np.log(9 / x)], {"r": 0.8, "K": 9}),
        ("x' = V*x^n/(K^n + x^n)", lambda _, x: [2 * x**1.7 / (3**1.7 + x**1.7)], {"V": 2, "K": 3, "n": 1.7}),
    ],
)
def test_models_that_are_not_rational_are_guessed_by_elimination(text, rate, truth):
    times = np.linspace(0, 6, 61)
    result = lepisme.guess(model(text + "\nx(0) = 1"), {"time": times, "x": solve(rate, [1], times)[0]})
    equal = [s.parameters for s in [result, *result.alternatives] if s.objective < 1e-4]  # b and k can swap
    assert pytest.approx(truth, rel=0.02) in equal
    assert result.origin == "elimination"


def test_workers_change_nothing(sent_to_workers):
    alone, together = (lepisme.fit(*SODIUM, noise="relative", workers=n).to_dict() for n in (1, 2))
    assert alone["search"]["starts"] > 8
    assert "attempt" in sent_to_workers
    assert alone == together


def test_a_time_limit_gives_the_best_so_far():
    result = lepisme.fit(model(PREY), prey_data(0), time_limit=1e-6)
    assert np.isfinite(result.objective)
    assert any("time limit" in warning for warning in result.warnings)


@pytest.mark.parametrize("limit", [5, 9, 14])
def test_slow_evaluations_end_within_the_time_limit(monkeypatch, limit):
    now, evaluate = [0.0], LeastSquares.evaluate

    def slow(*arguments):
        now[0] += 1
        return evaluate(*arguments)

    monkeypatch.setattr(LeastSquares, "evaluate", slow)
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    result = lepisme.fit(model(PREY), prey_data(0, 0.3), time_limit=limit, workers=1)
    assert now[0] <= limit
    assert any("time limit" in warning for warning in result.warnings)


def test_no_solve_in_time_is_told_from_no_solve_at_all(monkeypatch):
    monkeypatch.setattr(attempts, "GRACE", 0)
    monkeypatch.setattr("lepisme.simulation.integrators.stepper._WORK_BETWEEN_POLLS", 1)
    saw = model("x' = -k*x\nx(0) = 2\nwhen x < 1: x += 1")
    with pytest.raises(lepisme.NoAnswerError, match="`time_limit`"):
        lepisme.fit(saw, {"time": [1, 2, 3], "x": [1.2, 1.5, 1.8]}, time_limit=1e-6)


def test_one_start_proves_nothing_about_an_unknown_switch():
    times = np.linspace(0, 10, 21)
    values = np.maximum(times - 4.2, 0) + np.random.default_rng(0).normal(0, 0.1, 21)
    ramp = model("observe y = a*max(t - T, 0)\na = 1\nT = 4")
    result = lepisme.fit(ramp, {"time": times, "y": values}, random_starts=0)
    assert result.parameters["T"] == pytest.approx(4.2, abs=0.2)
    assert result.search.confidence == "low"


def test_past_the_limit_only_the_first_start_of_a_batch_is_tried():
    objective, start = objective_of(problem(PREY, prey_data(0))), Candidate(np.ones(5), "random")
    tasks = [(start, attempts.KnownMinima(), first) for first in (True, False)]
    first, second = objective.pool.map(attempts.attempt, objective, tasks, Budget.of(0))
    assert (first.evaluations, second) == (1, None)
