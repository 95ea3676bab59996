"""Seeded random models, against solvers that share no code with the compiled one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lepisme
from lepisme.simulation.simulator import Simulator, curves
from lepisme.simulation.trajectory import Tolerances
from tests.problems import model, problem
from tests.simulation.oracles import cvodes, method_of_steps

TIMES = np.linspace(0.37, 9, 12)


def hybrid_model(seed):
    """Three states with a delayed feedback, a dose, a threshold that resets, and a flow that starts later."""
    random = np.random.default_rng(seed)
    i, j, dosed, reset = random.integers(0, 3, 4)
    fast = 10 ** random.choice([0, 0, 4])
    values = dict(zip("abcd", random.uniform(0.3, 1.5, 4), strict=True))
    values |= {"L": random.uniform(0.4, 2), "T": random.uniform(1, 5), "U": random.uniform(2, 7)}
    values |= {"H": random.uniform(0.9, 1.3), "D": random.uniform(0.5, 2)}
    text = f"""
        x0' = 2*a/(1 + delay(x{i}, L)^2) - b*x0
        x1' = {fast}*(c*x0 - x1) + piecewise(d, t > U, 0)
        x2' = x1*delay(x{j}, 2*L) - d*x2
        x0(0) = 0.5\nx1(0) = 0.2\nx2(0) = 0.1
        at T: x{dosed} += D
        when x0 + x2 > 2*H: x{reset} -= 0.3
        observe x0, x1, x2
    """

    def solve(a, b, c, d, L, T, U, H, D):
        def rates(start, x, past):
            inflow = 2 * a / (1 + past[0][i] ** 2)
            return [
                inflow - b * x[0],
                fast * (c * x[0] - x[1]) + d * (start >= U),
                x[1] * past[1][j] - d * x[2],
            ]

        timed = {T: lambda x: x + D * (np.arange(3) == dosed), U: lambda x: x}
        threshold = (lambda x: x[0] + x[2] - 2 * H), lambda x: x - 0.3 * (np.arange(3) == reset)
        return method_of_steps(rates, [0.5, 0.2, 0.1], [L, 2 * L], timed, threshold, TIMES, stiff=fast > 1)

    lines = [line.strip() for line in text.splitlines()] + [f"{n} = {v}" for n, v in values.items()]
    return "\n".join(lines), values, solve


@pytest.mark.parametrize("seed", range(8))
def test_events_and_delays_agree_with_the_method_of_steps(seed):
    text, values, solve = hybrid_model(seed)
    found = lepisme.simulate(model(text), TIMES, unknown=list(values), sensitivities=True)
    assert_allclose(list(found.values.values()), solve(**values), rtol=2e-7, atol=1e-8)
    direction = dict(zip(values, np.random.default_rng(seed).normal(size=len(values)), strict=True))
    ahead, behind = (
        solve(**{n: v + step * direction[n] for n, v in values.items()}) for step in (1e-5, -1e-5)
    )
    slopes = [sum(own[n] * direction[n] for n in values) for own in found.sensitivities.values()]
    assert_allclose(slopes, (ahead - behind) / 2e-5, rtol=2e-4, atol=2e-4)


def network(seed, species):
    """Bindings, conversions and saturable steps, with rates spread over six decades."""
    random, lines = np.random.default_rng(seed), []
    for n in range(2 * species):
        a, b, c = (f"x{index}" for index in random.choice(species, 3, replace=False))
        laws = [
            f"{a} + {b} -> {c}: k{n}*{a}*{b}",
            f"{a} -> {b}: k{n}*{a}",
            f"{a} -> {c}: k{n}*{b}*{a}/(0.1 + {a})",
        ]
        lines += [laws[n % 3] if n >= species else f"x{n} -> x{(n + 1) % species}: k{n}*x{n}"]
        lines += [f"k{n} = {10 ** random.uniform(-2, 4)}"]
    return "\n".join(lines + [f"x{i}(0) = {random.uniform() * (i % 3 < 2)}" for i in range(species)])


@pytest.mark.parametrize(("seed", "species"), list(enumerate([3, 4, 5, 7, 9, 12])))
def test_stiff_networks_agree_with_cvodes(seed, species):
    posed = problem(network(seed, species), purpose="simulate")
    values = np.array([posed.model.value(name) for name in posed.names])
    ours, (exact, slopes) = (
        curves(Simulator(posed), values, posed.experiments[0], TIMES, True),
        cvodes(posed, TIMES),
    )
    assert_allclose(ours.values, exact, rtol=1e-6, atol=1e-11)
    assert_allclose(ours.sensitivities * values, slopes * values, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("seed", [3])
def test_the_kernels_give_the_same_as_plain_python(seed, monkeypatch):
    text = hybrid_model(seed)[0]
    posed, found = problem(text, purpose="simulate"), []
    for build in ("fast", "python"):
        monkeypatch.setenv("LEPISME_KERNELS", build)
        simulator = Simulator(posed)
        solution = simulator.solution(simulator.plan_curves(posed.experiments, TIMES[:6]))
        point = np.array([posed.model.value(name) for name in posed.names])
        found.append(np.column_stack(solution(point, Tolerances(1e-5), True)))
    assert_allclose(*found, rtol=1e-7, atol=1e-8)
