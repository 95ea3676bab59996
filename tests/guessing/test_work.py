import numpy as np

import lepisme
from lepisme.guessing import work
from lepisme.guessing.collocation.penalty import Penalty
from lepisme.guessing.sources import Sources
from lepisme.objectives.least_squares import LeastSquares
from lepisme.runtime.budget import Budget
from tests.problems import model, problem

TIMES = np.linspace(0.1, 10, 40)


def test_a_source_stops_at_its_share_and_leaves_the_search_its_own_count(monkeypatch):
    posed = problem("x' = v\nv' = -k*x - c*v\nobserve y = x", {"time": TIMES, "y": np.cos(2 * TIMES)})
    budgets, descend = [], Penalty.descend
    monkeypatch.setattr(Penalty, "descend", lambda *a: budgets.append(a[-1]) or descend(*a))

    def steps():
        budget = Budget()
        assert list(Sources(LeastSquares(posed), 0, budget).collocation()) and not budget.usage.evaluations
        return budgets[-1].usage.evaluations

    whole = steps()
    assert whole < budgets[-1].evaluations
    monkeypatch.setattr(work, "_SEARCH", 5000)
    assert whole > 2 * steps() >= 2 * budgets[-1].evaluations


def test_the_costlier_sources_are_asked_only_if_the_fit_is_not_close(monkeypatch):
    asked = []
    monkeypatch.setattr(Sources, "staged", lambda _: iter(lambda: asked.append(True), None))
    for misfit in 0.02, 1:
        data = {"time": TIMES, "x": 3 * np.exp(-0.4 * TIMES) + misfit * np.sin(2 * TIMES)}
        lepisme.fit(model("x' = -k*x"), data, intervals="quadratic", workers=1)
        assert bool(asked) == (misfit == 1)
