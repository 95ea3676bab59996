import numpy as np
import pytest
from scipy import optimize, stats

import lepisme
from lepisme.errors import InputError
from tests.petab_problems import write_problem

TIMES = np.linspace(0.1, 3, 15)
NOISE = np.random.default_rng(1).normal(size=(2, 15))


def curve(k2):
    return (k2 + 0.8 * np.exp(-(0.8 + k2) * TIMES)) / (0.8 + k2)


MEASUREMENTS = 40 * curve(0.3) + 0.5 * NOISE[0]


def scaled(folder, law="normal", nominal=0.6, before=""):
    return write_problem(
        folder,
        parameters="parameterId,parameterScale,lowerBound,upperBound,nominalValue,estimate\n"
        f"k2,log10,1e-3,1e3,{nominal},1\ns,log10,1e-3,1e3,1,1\nsd,log10,1e-3,1e3,1,1",
        conditions="conditionId,k1\nc,0.8\nrest,0",
        observables=f"observableId,observableFormula,noiseFormula,noiseDistribution\ny,s*A,sd,{law}",
        measurements="observableId,preequilibrationConditionId,simulationConditionId,time,measurement\n"
        + "\n".join(f"y,{before},c,{t},{z}" for t, z in zip(TIMES, MEASUREMENTS, strict=True)),
    )


def minimum(function, start):
    options = {"xatol": 1e-9, "fatol": 1e-11, "maxfev": 5000}
    return optimize.minimize(function, start, method="Nelder-Mead", options=options)


@pytest.mark.parametrize("before", ["", "rest"])
@pytest.mark.parametrize(("name", "law"), [("normal", stats.norm), ("laplace", stats.laplace)])
def test_a_fit_from_scratch_has_the_highest_likelihood(tmp_path, name, law, before):
    best = minimum(lambda x: -law.logpdf(MEASUREMENTS, x[1] * curve(x[0]), x[2]).sum(), [0.3, 40, 0.5])
    fit = lepisme.fit(scaled(tmp_path, name, before=before), from_scratch=True, workers=1)
    assert fit.objective == pytest.approx(best.fun, abs=1e-3)
    assert fit.log_likelihood == pytest.approx(-fit.objective)
    assert list(fit.parameters.values()) == pytest.approx(best.x, rel=1e-2)
    assert fit.converged and "negative log-likelihood" in str(fit)


def test_the_errors_come_from_the_fisher_information(tmp_path):
    fit = lepisme.refine(scaled(tmp_path))
    k2, s, sd = fit.parameters.values()
    slopes = np.column_stack([s * (curve(k2 + 1e-6) - curve(k2 - 1e-6)) / 2e-6, curve(k2)]) / sd
    expected = [*np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes))), sd / np.sqrt(2 * len(TIMES))]
    assert list(fit.standard_errors.values()) == pytest.approx(expected, rel=1e-4)


def test_nominal_values_do_not_matter_from_scratch(tmp_path):
    first, second = (
        lepisme.fit(scaled(tmp_path, nominal=k2), from_scratch=True, workers=1) for k2 in (0.3, 90)
    )
    assert first.parameters == second.parameters


def test_a_guess_has_its_scale_and_noise_solved(tmp_path):
    guess = lepisme.guess(scaled(tmp_path))
    k2, s, sd = guess.parameters.values()
    assert (k2, s) == pytest.approx((0.3, 40), rel=0.2)
    assert guess.objective == pytest.approx(-stats.norm.logpdf(MEASUREMENTS, s * curve(k2), sd).sum())


def test_each_observable_gets_its_own_noise(tmp_path):
    (model := tmp_path / "model.lep").write_text("A -> B: 0.8*A\nB -> A: k*B\nA(0) = 1\nB(0) = 0")
    a, b = curve(0.3) + 0.002 * NOISE[0], 1 - curve(0.3) + 0.2 * NOISE[1]

    def cost(x):
        return -stats.norm.logpdf([a, b], [curve(x[0]), 1 - curve(x[0])], np.exp(x[1:, None])).sum()

    best = minimum(cost, [0.3, -6, -2])
    fit = lepisme.fit(model, {"time": TIMES, "A": a, "B": b}, noise_per_observable=True, workers=1)
    assert fit.log_likelihood == pytest.approx(-best.fun)
    assert [fit.parameters["k"], *np.log(list(fit.deviations.values()))] == pytest.approx(best.x, rel=1e-4)
    with pytest.raises(InputError, match="its own error model"):
        lepisme.refine(scaled(tmp_path), noise_per_observable=True)
