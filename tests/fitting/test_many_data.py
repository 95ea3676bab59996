"""Searches over long series, and over many experiments that each have their own unknowns."""

import numpy as np
import pytest

import lepisme
from lepisme.fitting import multistart
from lepisme.fitting.thinning import thinned
from lepisme.guessing.sampling import LatinHypercube
from lepisme.problem.scales import typical_scales
from lepisme.simulation.simulator import Solution
from tests.petab_problems import write_problem
from tests.problems import model, problem, read_problem

WAVE = "observe y = a*sin(w*t)"


def test_thinning_keeps_every_oscillation():
    times = np.linspace(0, 100, 20_000)
    slow, fast = (thinned(problem(WAVE, {"time": times, "y": np.sin(w * times)})) for w in (0.05, 3))
    assert 40 <= slow.size < 80 and 500 < fast.size < 1300
    assert thinned(problem(WAVE, {"time": times, "y": np.sin(60 * times)})) is None


@pytest.mark.usefixtures("undiagnosed")
def test_random_starts_on_fewer_data_reach_the_same_optimum_with_less_work(monkeypatch):
    times = np.linspace(0, 10, 3000)
    data = {"time": times, "x": np.exp(-times) + 0.1 * np.sin(times)}  # the misfit calls for random starts
    sizes, solve = [], Solution.__call__
    monkeypatch.setattr(
        Solution, "__call__", lambda *a, **k: sizes.append(len((r := solve(*a, **k))[0])) or r
    )

    def fit():
        sizes.clear()
        result = lepisme.fit(model("x' = -V*x/(K + x)"), data, intervals="quadratic", workers=1)
        return result.objective, sum(sizes)

    objective, work = fit()
    monkeypatch.setattr(multistart, "thinned", lambda _: None)
    same, more = fit()
    assert objective == pytest.approx(same, rel=1e-5) and work < more / 2


def test_unknowns_that_conditions_put_in_one_place_get_its_scale_and_are_drawn_alike(tmp_path):
    path = write_problem(
        tmp_path,
        model="A' = -k*A\nA(0) = 1\nk = 1",
        parameters="parameterId,parameterScale,lowerBound,upperBound,nominalValue,estimate\n"
        + "\n".join(f"k{i},log10,1e-9,1e9,1,1" for i in range(3)),
        conditions="conditionId,k\n" + "\n".join(f"c{i},k{i}" for i in range(3)),
        measurements="observableId,simulationConditionId,time,measurement\n"
        + "\n".join(f"y,c{i},2e4,0.5" for i in range(3)),
    )
    posed = read_problem(path, purpose="fit")
    sizes = typical_scales(posed).unknowns
    assert sizes == pytest.approx(1e-4, rel=0.01)
    starts = np.array([c.values for c in LatinHypercube(posed, sizes, 0, [1.0], inward=True).batch(8)])
    assert starts / starts[:, :1] == pytest.approx(1) and starts.max() > 100 * starts.min()
