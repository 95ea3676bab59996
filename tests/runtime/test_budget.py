import pickle
import time

import numpy as np
import pytest

from lepisme.objectives.choose import objective_of
from lepisme.runtime.budget import Abandoned, Budget
from tests.problems import problem

SAW = "x' = -x\nx(0) = 2\nwhen x < 1: x += D"


@pytest.fixture
def now(monkeypatch):
    now = [100.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return now


@pytest.fixture
def cost():
    objective = objective_of(problem(SAW, {"time": [0, 5], "x": [2, 2**8 * np.exp(-5)]}))
    return lambda step, budget=None: objective.cost(np.array([step]), 1e-8, budget)


def test_derived_budgets_share_their_usage(now):
    whole = Budget.of(10)
    step, careful, counted = whole.fraction(0.5), whole.reserving(), whole.allowing(2)
    step.usage.evaluations, step.usage.seconds = 2, 1.0
    assert [budget.remaining for budget in (whole, step, careful, counted)] == [10, 5, 7, 10]
    assert [budget.expired for budget in (whole, step, careful, counted)] == [False, False, False, True]
    now[0] += 7
    assert [budget.expired for budget in (whole, step, careful, step.extended(3))] == [
        False,
        True,
        True,
        False,
    ]


def test_an_interrupt_ends_every_derived_budget(now):
    whole = Budget()
    step, last = whole.fraction(0.5).allowing(9), whole.extended(2)
    whole.interrupt.time = now[0]
    assert [budget.remaining for budget in (whole, step, last)] == [0, 0, 2]


def test_overtime_is_not_renewed_by_taking_a_fraction(now):
    whole = Budget.of(1)
    now[0] += 5
    assert whole.fraction(0.5).extended(1).expired


def test_a_deadline_holds_on_a_machine_with_another_clock(now):
    sent = pickle.dumps(Budget.of(10))
    now[0] += 5000
    assert pickle.loads(sent).remaining == pytest.approx(10, abs=1)


def test_a_cutoff_is_no_limit_until_it_abandons_the_job(now):
    budget = Budget(cutoff=110).fraction(0.5)
    assert (budget.remaining, budget.expired) == (np.inf, False)
    now[0] = 110
    with pytest.raises(Abandoned):
        _ = budget.expired


def test_a_trial_point_with_too_many_events_is_given_up(cost):
    budget = Budget(crossings=10)
    assert cost(1.0, budget) == pytest.approx(0, abs=1e-10)
    assert 5 <= budget.usage.crossings <= 10
    assert cost(1e-5, budget) == cost(0.2, budget) == np.inf
    assert np.isfinite(cost(0.2))


def test_a_trial_point_ends_with_its_time(cost):
    assert cost(1e-5, Budget.of(0)) == np.inf


def test_the_cap_on_events_holds_for_each_experiment():
    runs = [{"time": [0, 5], "x": [start, 1.5], "x(0)": start} for start in (2, 3)]
    objective, budget = objective_of(problem(SAW, *runs)), Budget(crossings=10)
    assert objective.evaluate(np.array([1.0]), 1e-8, True, budget) is not None
    assert 5 <= budget.usage.crossings <= 10
    assert objective.evaluate(np.array([0.2]), 1e-8, True, budget) is None
