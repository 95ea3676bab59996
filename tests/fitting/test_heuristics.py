"""Each heuristic of the search pays on some problem: with it switched off, the same call does worse."""

from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pytest
from scipy import linalg, optimize, stats

import lepisme
from lepisme.fitting import settings, solutions
from lepisme.guessing.sampling import LatinHypercube
from lepisme.guessing.sources import Sources
from lepisme.inference import branches
from lepisme.optimisers import levenberg_marquardt
from lepisme.simulation.simulator import Solution
from tests.petab_problems import write_problem
from tests.problems import model, solve

# Profile likelihoods would add simulations, and those of other processes would not be counted.
fit = partial(lepisme.fit, intervals="quadratic", workers=1)
refine = partial(lepisme.refine, intervals="quadratic", workers=1)
pytestmark = pytest.mark.usefixtures("undiagnosed")

FOUR_COMPARTMENTS = """
x -> u: a*x
u -> x: b*u
x -> v: c*x
v -> x: d*v
x -> w: e*x
w -> x: f*w
x -> : k*x
x(0) = 1
u(0) = 0
v(0) = 0
w(0) = 0
"""
SATURABLE = "A -> : V*A/(K + A) + k*A\nA(0) = 1\nV = 1\nK = 1\nk = 1"
TRANSIT = """
A -> B: k1*A
B -> C: k2*B
C -> : k3*C
A(0) = 1
B(0) = 0
C(0) = 0
k1 = 1
k2 = 1
k3 = 1
"""


@pytest.fixture
def simulations(monkeypatch):
    """Gains an item each time that the model is simulated."""
    made, solve_once = [], Solution.__call__
    monkeypatch.setattr(Solution, "__call__", lambda *a, **k: made.append(None) or solve_once(*a, **k))
    return made


@pytest.fixture
def unaided(monkeypatch):
    """The search alone, without the checks of its best fit, which may lead on to a better one."""
    monkeypatch.setattr(branches, "distant_leads", lambda *_: [])
    monkeypatch.setattr(solutions, "stopped", lambda _, optimum, *__: optimum)


def noise(seed, times):
    return np.random.default_rng(seed).normal(size=len(times))


def petab(folder, text, unknowns, formula, law, times, values):
    """One observable with an unknown noise level `sd`. The bounds are as wide as they usually are."""
    return write_problem(
        folder,
        model=text,
        parameters="parameterId,parameterScale,lowerBound,upperBound,nominalValue,estimate\n"
        + "\n".join(f"{name},log10,1e-5,1e5,1,1" for name in [*unknowns, "sd"]),
        observables=f"observableId,observableFormula,noiseFormula,noiseDistribution\ny,{formula},sd,{law}",
        measurements="observableId,simulationConditionId,time,measurement\n"
        + "\n".join(f"y,c,{t},{y}" for t, y in zip(times, values, strict=True)),
    )


def minimum(function, start):
    return optimize.minimize(function, start, method="Nelder-Mead", options={"fatol": 1e-8}).fun


def test_exponentials_fit_few_measurements(monkeypatch, unaided):
    """Elimination needs a smooth curve, and ten measurements over four decades of time hardly give one."""
    # The sources that come later would reach these optima too, with more work.
    elimination = Sources.elimination
    monkeypatch.setattr(Sources, "elimination", lambda self: islice(elimination(self), 1))
    monkeypatch.setattr(Sources, "collocation", lambda _: iter(()))
    times = np.geomspace(0.04, 800, 10)
    rates = np.array([[-10.094, 9, 0.3, 0.004], [2, -9, 0, 0], [0.09, 0, -0.3, 0], [0.004, 0, 0, -0.004]])
    x = np.array([linalg.expm(rates * t)[0, 0] for t in times])

    def origins_of_good_fits():
        for seed in range(4):
            errors = noise(seed, times)
            data = {"time": times, "x": x * (1 + 0.01 * errors), "x_sd": 0.01 * x}
            result = fit(model(FOUR_COMPARTMENTS), data, random_starts=0)
            if result.objective <= errors @ errors:  # the chi-square of the truth
                yield result.origin

    assert list(origins_of_good_fits()).count("exponentials") >= 3
    monkeypatch.setattr(Sources, "exponentials", lambda _: iter(()))
    assert len(list(origins_of_good_fits())) <= 1


def test_staged_calibration_finds_frequencies_one_at_a_time(monkeypatch):
    """Each frequency has false minima, so a seed for all of them at once is seldom right in all."""
    times, frequencies = np.linspace(0.25, 10, 40), np.array([0.3, 0.7, 1.5])
    text = "\n".join(f"x{i}' = max(sin(w{i}*t), 0) - k{i}*x{i}\nx{i}(0) = 0" for i in range(3))
    states = solve(lambda t, *x: np.maximum(np.sin(frequencies * t), 0) - x, [1e-9] * 3, times)
    data = {"time": times} | {f"x{i}": x for i, x in enumerate(states)}

    result = fit(model(text), data, random_starts=0)
    assert result.origin == "staged" and result.objective < 1e-6
    assert [result.parameters[f"w{i}"] for i in range(3)] == pytest.approx(frequencies, rel=1e-3)
    monkeypatch.setattr(Sources, "staged", lambda _: iter(()))
    assert fit(model(text), data, random_starts=0).objective > 0.1


def test_perturbed_restarts_bring_back_an_unknown_that_ran_off(monkeypatch, unaided):
    """The file places three pulses well and the first out of sight. A new draw loses the three."""
    times, truth = np.geomspace(0.001, 10, 41), {"k0": 1, "k1": 100, "k2": 200, "k3": 300}
    text = "".join(f"observe y{i} = max(0, 1 - log(k{i}*t)^2)\n" for i in range(4))
    text += "k0 = 1e5\nk1 = 120\nk2 = 240\nk3 = 360"
    pulses = {f"y{i}": np.maximum(0, 1 - np.log(k * times) ** 2) for i, k in enumerate(truth.values())}

    def successes():
        results = [fit(model(text), {"time": times} | pulses, seed=seed) for seed in range(10)]
        return sum(result.parameters == pytest.approx(truth, rel=1e-3) for result in results)

    assert successes() >= 8
    monkeypatch.setattr(LatinHypercube, "perturbed", lambda self, _, count: self.batch(count))
    assert successes() <= 4


def test_geodesic_acceleration_follows_a_curved_valley(monkeypatch, simulations):
    """Exponentials with close rates can stand in for each other, along a narrow and curved valley."""
    times, rates = np.linspace(0.1, 4, 25), [1, 1.2, 1.5]
    decays = model("x' = -a*x\nu' = -b*u\nv' = -c*v\nobserve y = x + u + v")
    data = {"time": times, "y": np.exp(-np.outer(times, rates)).sum(axis=1)}
    start = {"a": 0.3, "b": 1, "c": 3, "x(0)": 1, "u(0)": 1, "v(0)": 1}

    result, needed = refine(decays, data, start=start), len(simulations)
    assert result.converged and result.objective < 1e-9
    assert sorted(result.parameters[name] for name in "abc") == pytest.approx(rates, rel=0.1)
    simulations.clear()
    monkeypatch.setattr(levenberg_marquardt, "GEODESIC_CORRECTIONS", 0)
    refine(decays, data, start=start)
    assert len(simulations) > 3 * needed


def test_a_descent_that_stagnates_is_ended(tmp_path, monkeypatch, simulations):
    """The data need no saturable route. Under Laplace errors, steps towards none gain ever less."""
    times = np.linspace(0.25, 6, 12)
    values = np.exp(-0.5 * times) + 0.05 * noise(0, times)
    path = petab(tmp_path, SATURABLE, ["V", "K", "k"], "A", "laplace", times, values)
    best = minimum(lambda x: -stats.laplace.logpdf(values, np.exp(-x[0] * times), x[1]).sum(), [0.5, 0.05])
    starts = [{"K": K} for K in (0.5, 1, 2, 4)]

    results, needed = [refine(path, start=start) for start in starts], len(simulations)
    assert all(result.converged and result.objective < best + 0.01 for result in results)
    simulations.clear()
    monkeypatch.setattr(
        settings, "GENERAL_LIKELIHOOD", replace(settings.GENERAL_LIKELIHOOD, stagnation=False)
    )
    for start in starts:
        refine(path, start=start)
    assert len(simulations) > 2 * needed


def test_quasi_newton_steps_leave_a_plateau(tmp_path, monkeypatch):
    """The peak is too narrow for three steps, so the residuals stay large.

    Where two rates meet, the curvature that Fisher scoring leaves out is all there is. Its steps shrink,
    and the third rate stays far too high.
    """
    times = np.linspace(0.25, 6, 24)
    values = np.exp(-((times - 3) ** 2)) + 0.3 + 0.05 * noise(0, times)
    path = petab(tmp_path, TRANSIT, ["k1", "k2", "k3", "s", "b"], "s*C + b", "normal", times, values)

    def equal_rates(x):  # they give the narrowest peak, which is a gamma density
        return -stats.norm.logpdf(values, x[0] * stats.gamma.pdf(times, 3, scale=x[1]), x[2]).sum()

    best = minimum(equal_rates, [4, 1, 0.2])

    def successes():
        starts = [{"k1": 3, "k2": 4, "k3": k3, "s": 0.02, "b": 20} for k3 in (20, 30, 40, 50, 60, 80)]
        results = [refine(path, start=start) for start in starts]
        assert not any(result.converged and result.objective > best + 0.1 for result in results)
        return sum(result.objective < best + 0.01 for result in results)

    assert successes() >= 4
    monkeypatch.setattr(
        settings, "GENERAL_LIKELIHOOD", replace(settings.GENERAL_LIKELIHOOD, quasi_newton=False)
    )
    assert successes() <= 1
