"""Each stretch gets the method that suits it. The kernels run as Python here, so steps can be counted."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lepisme.simulation.integrators import iteration, scales, stepper
from lepisme.simulation.numerics import sparse
from lepisme.simulation.simulator import Simulator
from lepisme.simulation.trajectory import Tolerances
from tests.problems import problem


@pytest.fixture
def solve(monkeypatch):
    """Gives the values at a time, and the calls that were made of each method."""
    monkeypatch.setenv("LEPISME_KERNELS", "python")
    calls = Counter()

    def count(module, name):
        original = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given: calls.update([name]) or original(*given))

    for name in ("try_explicit", "try_implicit", "advance_exponential"):
        count(stepper, name)
    count(iteration, "factorise_dense")

    def run(text, end=10.0, floor=1e-2):
        calls.clear()
        posed = problem(text.replace("; ", "\n"), purpose="simulate")
        simulator, values = Simulator(posed), np.array([posed.model.value(name) for name in posed.names])
        solution = simulator.solution(simulator.plan_curves(posed.experiments, np.array([end])))
        return solution(values, Tolerances(1e-6, floor), False)[0], Counter(calls)

    return run


@pytest.mark.parametrize(
    ("text", "methods"),
    [
        ("x' = 2; x(0) = 0; at 3: x = 0", ""),
        ("x' = t - 1e5*x; x(0) = 1; every 2 count 4: x += 1", "advance_exponential"),
        ("x' = piecewise(-x, t < 4, 1 - 2*x); x(0) = 1", "advance_exponential"),
        ("x' = -x^2; x(0) = 1", "try_explicit"),
        ("x' = -x; x(0) = 1; when x < 0.5: x = 1", "try_explicit"),
        ("x' = 1e5*(1 - x^2); x(0) = 2", "try_implicit"),
        ("x' = exp(2*t)*(1/(1 + t) - x^2); x(0) = 1", "try_implicit"),
    ],
)
def test_the_method_suits_the_model(solve, text, methods):
    assert set(solve(text)[1]) == set(methods.split())


def test_stiffness_that_comes_later_is_noticed(solve, monkeypatch):
    text = "c' = 0.5*c; c(0) = 1; x' = c^2*(sin(c/50) + 2 - x^2); x(0) = 1"
    values, calls = solve(text, 8)
    monkeypatch.setattr(stepper, "_LIMITED", np.inf)
    same, more = solve(text, 8)
    assert set(calls) == {"try_explicit", "try_implicit"} and 4 * calls.total() < more.total()
    assert_allclose(values, same, rtol=1e-4)


def test_a_long_chain_is_not_given_to_the_exponential(solve):
    links = "".join(f"x{i} -> x{i + 1}: x{i}; x{i + 1}(0) = 1; " for i in range(20))
    assert set(solve(f"{links}x0(0) = 1")[1]) == {"try_explicit"}


def test_poor_sparse_factors_are_replaced_by_pivoted_ones(solve, monkeypatch):
    text = "x' = v; v' = -1e8*(x - cos(t)) - 1e4*v; x(0) = 1; v(0) = 0; observe x"
    values, calls = solve(text)
    assert not calls["factorise_dense"]
    monkeypatch.setattr(sparse, "_GROWTH", 0.5)
    pivoted, calls = solve(text)
    assert calls["factorise_dense"] > 10
    assert_allclose([*values, *pivoted], np.cos(10) + 1e-4 * np.sin(10), rtol=1e-5)


def test_a_state_that_stays_far_smaller_than_foreseen_is_solved_again(solve, monkeypatch):
    """Its source, which looks ample at the start, is gone at once."""
    text = "s' = -1e7*s^2; s(0) = 1; x' = s^2 - 1e7*x^2; x(0) = 0; observe x"
    exact = solve(text, floor=1e-12)[0]
    assert solve(text)[0] == pytest.approx(exact, rel=1e-2)
    monkeypatch.setattr(scales, "_MISJUDGED", 0)
    assert solve(text)[0] != pytest.approx(exact, rel=1e-2)
