"""The boundary between Python and machine code."""

import _thread
import signal
import threading
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import lepisme
from lepisme.compiler import routines
from lepisme.runtime.budget import Budget
from lepisme.simulation.simulator import Simulator
from lepisme.simulation.trajectory import IntegrationError, Request, Tolerances
from tests.problems import model, problem

ENDLESS = "x' = v\nv' = -k*x^3\nx(0) = 1\nv(0) = 0\nk = 1"
NO_CAP = Tolerances(1e-10, 1e-3, 10**15)


def solution(text, times):
    posed = problem(text, purpose="simulate")
    simulator = Simulator(posed)
    values = np.array([posed.model.value(name) for name in posed.names])
    return simulator.solution(simulator.plan_curves(posed.experiments, np.array(times, float))), values


def test_ctrl_c_ends_a_solve_and_other_threads_run_meanwhile(capfd, request):
    solve, values = solution(ENDLESS, [1e12])
    with pytest.raises(IntegrationError, match="too many steps"):
        solve(values, Tolerances(), False)
    # A job that was started in the background ignores the signal, unless it is told otherwise.
    request.addfinalizer(partial(signal.signal, signal.SIGINT, signal.getsignal(signal.SIGINT)))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.05, _thread.interrupt_main).start()
        solve(values, NO_CAP, False, Budget.of(60))
    assert capfd.readouterr() == ("", "")
    assert solve(0 * values, NO_CAP, False)[0] == pytest.approx([1, 0])


def test_the_time_limit_ends_a_solve():
    solve, values = solution(ENDLESS, [1e12])
    with pytest.raises(IntegrationError, match="given up"):
        solve(values, NO_CAP, True, Budget.of(0.05))


def test_a_solve_does_not_depend_on_those_before_it():
    text = "x' = a/(1 + delay(x, 1)^4) - x\nz' = 10^b*(x - z^2)\nx(0) = 1\nz(0) = 1\na = 3\nb = 1\n"
    solve, values = solution(text + "when z > 1.2: x = x/2", [3, 40])
    first = solve(values, Tolerances(), True)
    for factor, sensitivities in [(1.5, True), (0.1, False), (0.7, True)]:
        solve(factor * values, NO_CAP, sensitivities)
    assert all((old == new).all() for old, new in zip(first, solve(values, Tolerances(), True), strict=True))


def test_tables_grow_for_many_pending_events_up_to_a_limit(monkeypatch):
    text = "c' = 1\nc(0) = 0\nn' = 0\nn(0) = 0\nwhen c >= 0.01: c = 0\nwhen c >= 0.005, after 50: n = t"
    assert lepisme.simulate(model(text), [55]).values["n"] == pytest.approx(4.995)
    monkeypatch.setattr("lepisme.simulation.core._MOST_TABLE_BYTES", 100_000)
    with pytest.raises(lepisme.NoAnswerError, match="too much memory"):
        lepisme.simulate(model(text), [55])


def test_one_set_of_a_batch_that_fails_is_named():
    with pytest.raises(lepisme.NoAnswerError, match=r"With k = 2: .* blows up"):
        lepisme.simulate(model("x' = k*x^2\nx(0) = 1\nk = 0"), [1], vary={"k": [-1, 0.5, 2, 0]})


def test_wrong_shapes_never_reach_machine_code():
    posed = problem(ENDLESS, purpose="simulate")
    simulator, times = Simulator(posed), np.array([1.0])
    for outputs in ([[1, 2, 0]], [[0, 2, 1]], [[0, 1, -1]], [[0, 1, 0], [1, 1, 1]]):
        with pytest.raises(ValueError, match="outside"):
            simulator.plan([Request(posed.experiments[0], times, np.array(outputs))], 2)
    plan = simulator.plan_curves(posed.experiments, times)
    with pytest.raises(ValueError, match="values for"):
        simulator.solution(plan)(np.ones(9), Tolerances(), True)
    with pytest.raises(ValueError, match="another problem"):
        Simulator(posed).accurate(plan, np.ones((1, len(posed.names))), False)
    with pytest.raises(ValueError, match="do not match"):
        replace(plan, weights=np.ones(3))


def test_no_name_of_the_model_reaches_the_generated_code(monkeypatch):
    texts, assemble = [], routines.assemble
    monkeypatch.setattr(routines, "assemble", lambda text, **how: texts.append(text) or assemble(text, **how))
    text = "zebra' = -quagga*zebra*1.2345\nzebra(0) = okapi\nokapi = 2\nquagga = 1\n"
    lepisme.simulate(model(text + "when zebra < 1: zebra = okapi"), [1], sensitivities=True)
    assert texts and not any(name in code for code in texts for name in ("zebra", "quagga", "okapi"))
