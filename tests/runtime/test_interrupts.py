"""Ctrl-C during a fit."""

import signal

import numpy as np
import pytest

import lepisme
from lepisme.runtime.budget import Budget
from lepisme.runtime.interrupts import ended_by_interrupt
from tests.problems import model

TIMES = np.linspace(0, 6, 30)
DECAY = model("x' = -k*x")
BUMP = {"time": TIMES, "x": 5 * np.exp(-TIMES) + np.sin(TIMES)}  # a misfit, so that the search goes on


@pytest.fixture(autouse=True)
def usual_handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores Ctrl-C
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def pressing_at(wanted):
    pressed = []

    def progress(activity, _):
        if activity == wanted and not pressed:
            pressed.append(activity)
            signal.raise_signal(signal.SIGINT)

    return progress


@pytest.mark.parametrize(
    "activity", ["checking identifiability", "trying random starts", "finding the confidence intervals"]
)
def test_a_fit_reports_the_best_so_far(activity):
    result = lepisme.fit(DECAY, BUMP, workers=1, progress=pressing_at(activity))
    k, start = result.parameters.values()
    assert result.objective == pytest.approx(np.sum((start * np.exp(-k * TIMES) - BUMP["x"]) ** 2), rel=1e-4)
    assert any("interrupted" in warning for warning in result.warnings)
    assert not any("time limit" in warning for warning in result.warnings)


def test_refine_reports_where_it_stands():
    result = lepisme.refine(DECAY, BUMP, start="k=9,x(0)=1", progress=pressing_at("refining"))
    assert result.parameters == {"k": 9, "x(0)": 1}
    assert not result.converged


def test_a_second_interrupt_stops_at_once():
    with ended_by_interrupt(Budget()) as budget:
        signal.raise_signal(signal.SIGINT)
        assert budget.expired
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


def test_an_interrupt_with_no_answer_stays_an_interrupt():
    with pytest.raises(KeyboardInterrupt), ended_by_interrupt(Budget()):
        signal.raise_signal(signal.SIGINT)
        raise lepisme.NoAnswerError("nothing was simulated")


def test_a_programs_own_handler_is_kept():
    heard = []
    before = signal.signal(signal.SIGINT, lambda *_: heard.append(True))
    with ended_by_interrupt(Budget()) as budget:
        signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, before)
    assert heard and not budget.expired
