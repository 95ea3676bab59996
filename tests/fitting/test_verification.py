"""What is printed of an optimum is true of the model, and not only of one way to solve it."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import lepisme
from lepisme.fitting import verification
from lepisme.fitting.local import LOOSE, Optimum, local_minimum
from lepisme.fitting.verification import is_rounded, restated, verified
from lepisme.objectives.choose import objective_of
from lepisme.runtime.budget import Budget
from tests.problems import model, problem

# The population falls to exp(-60) by t = 5, and is back at t = 10. The other state keeps the steps short.
DIP = "x' = k*(t - 5)*x + 0*u\nu' = -1000*(u - cos(t))\nx(0) = 1\nu(0) = 1\nobserve y = x + 1e-9*u"
TIMES = np.array([0.01, 0.02, 0.05, 9.95, 9.98, 9.99, 10])
ERRORS = 0.01 * np.random.default_rng(0).normal(size=len(TIMES))


def dip(k):
    return np.exp(k * TIMES * (TIMES / 2 - 5))


def optimum_at(objective, values, tolerance):
    found = objective.evaluate(np.array(values, float), tolerance, True)
    return Optimum.of(found, "user", tolerance, converged=True)


@pytest.mark.parametrize("k", [2.0, 4.8])
@pytest.mark.parametrize("job", [partial(lepisme.fit, random_starts=2), partial(lepisme.refine, start="k=3")])
def test_the_objective_of_a_deep_dip_is_true_or_distrusted(k, job):
    y = dip(k) + ERRORS
    result = job(model(DIP), {"time": TIMES, "y": y})
    if not any("not to be trusted" in warning for warning in result.warnings):
        for solution in result, *result.alternatives:
            true = np.sum((dip(solution.parameters["k"]) - y) ** 2)
            assert solution.objective == pytest.approx(true, rel=1e-3)


def test_a_cost_that_a_tighter_solve_belies_is_not_kept():
    y = dip(2) + ERRORS
    objective = objective_of(problem(DIP, {"time": TIMES, "y": y}))
    rough = optimum_at(objective, [2], LOOSE)
    assert rough.cost != pytest.approx(ERRORS @ ERRORS, rel=0.05)
    assert restated(objective, rough, Budget()) is None
    found = verified(objective, rough, Budget())
    assert found.sensitive
    assert (found.contradiction or found.cost) == pytest.approx(
        np.sum((dip(found.values[0]) - y) ** 2), rel=1e-3
    )


def test_a_rough_minimum_is_listed_with_an_accurate_cost():
    times = np.linspace(1, 30, 20)
    objective = objective_of(problem("x' = -k*x^2\nx(0) = 1", {"time": times, "x": 1 / (1 + times)}))
    listed = restated(objective, optimum_at(objective, [1.1], LOOSE), Budget())
    assert listed.cost == pytest.approx(np.sum((1 / (1 + 1.1 * times) - 1 / (1 + times)) ** 2), rel=1e-6)


def test_an_objective_that_never_holds_is_said_not_to(monkeypatch):
    monkeypatch.setattr(verification, "checked_cost", lambda *_: 123.0)
    result = lepisme.fit(
        model("x' = -k*x\nx(0) = 1"), {"time": [1, 2, 3], "x": [0.6, 0.4, 0.2]}, random_starts=2
    )
    assert any("not to be trusted" in warning and "123" in warning for warning in result.warnings)


def test_a_sound_optimum_is_left_as_it_is():
    objective = objective_of(problem("x' = -k*x\nx(0) = 1", {"time": [1, 2, 3], "x": [0.6, 0.4, 0.2]}))
    found = local_minimum(objective, np.ones(1), "user", Budget())
    assert verified(objective, found, Budget()) is found
    assert verified(objective, replace(found, cost=0.9 * found.cost), Budget()).cost == pytest.approx(
        found.cost
    )


@pytest.mark.parametrize(("k", "rounded"), [(0.1, False), (1e-8, False), (1e-15, True), (3e-17, True)])
def test_cancelled_digits_are_noticed(k, rounded):
    times = np.arange(1.0, 21)
    objective = objective_of(
        problem("observe y = a*(1 - exp(-k*t))/k", {"time": times, "y": times + np.sin(times)})
    )
    values = [{"a": 1, "k": k}[name] for name in objective.problem.names]
    index = objective.problem.names.index("k")
    assert is_rounded(objective, optimum_at(objective, values, 1e-8), index, Budget()) == rounded


def test_a_point_that_only_a_rough_solve_can_reach_is_left_or_distrusted(monkeypatch):
    objective = objective_of(problem("x' = -k*x\nx(0) = 1", {"time": [1, 2, 3], "x": [0.6, 0.37, 0.22]}))
    evaluate = type(objective).evaluate

    def edged(self, values, tolerance, *rest):
        blows_up = values[0] > 0.45 and tolerance < LOOSE
        return None if blows_up else evaluate(self, values, tolerance, *rest)

    monkeypatch.setattr(type(objective), "evaluate", edged)
    found = local_minimum(objective, np.array([0.3]), "user", Budget())
    assert found.tolerance < LOOSE and 0.4 < found.values[0] <= 0.45
    rough = local_minimum(objective, np.array([0.6]), "user", Budget())
    assert verified(objective, rough, Budget()).contradiction == np.inf
