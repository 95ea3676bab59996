import json

import numpy as np
import pytest

import lepisme
from tests.petab_problems import write_problem
from tests.problems import model

DECAY = model("x' = -k*x\nx(0) = a\nk = 0.5\na = 2\n")
TIMES = np.linspace(0, 8, 33)


def test_a_decay_has_its_closed_forms():
    result = lepisme.sensitivity(DECAY, times=TIMES, noise="relative", bounds="k=0.1:1", samples=100)
    size = np.sqrt(np.mean(TIMES**2))
    assert result.relative["x"]["k"] == pytest.approx(-0.5 * TIMES)
    assert result.ranking["x"] == pytest.approx({"k": 0.5 * size, "a": 1})
    assert result.ranges == {"k": (0.1, 1), "a": (0.2, 20)}
    assert result.range_ranking["x"]["k"].mean == pytest.approx(size * 0.9 / np.log(10), rel=0.01)
    assert [sample.time for sample in result.sampling_times] == [0, 8]


def test_a_decay_is_best_measured_at_the_start_and_after_one_lifetime():
    result = lepisme.sensitivity(DECAY, times=TIMES, samples=0)
    assert [sample.time for sample in result.sampling_times] == [0, 2]
    assert result.collinear == ()


def test_a_sum_is_collinear_and_an_idle_parameter_is_named():
    text = "x' = -(p + q)*x\nx(0) = a\nz' = c\nz(0) = 0\np = 1\nq = 2\na = 3\nc = 1\nobserve x\n"
    result = lepisme.sensitivity(model(text), times="0:2:21", samples=0)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["collinear"] == [
        {"names": ["p", "q"], "index": None}
    ]
    assert "No observable moves with c at these times." in result.warnings


def test_measurements_are_fitted_first_and_settings_are_not():
    fitted = lepisme.sensitivity(DECAY, {"time": TIMES, "x": 3 * np.exp(-0.2 * TIMES)}, samples=0)
    assert fitted.parameters == pytest.approx({"k": 0.2, "a": 3})
    given = lepisme.sensitivity(DECAY, {"time": [0], "a": [5]}, times=[0, 1], samples=0)
    assert (given.fitted, given.values["x"][0]) == (False, 5)


@pytest.mark.parametrize("option", [{"times": None}, {"factor": 1}, {"points": 99}, {"samples": -1}])
def test_bad_options_are_refused(option):
    with pytest.raises(lepisme.InputError, match=f"^{next(iter(option))}"):
        lepisme.sensitivity(DECAY, **{"times": TIMES} | option)


def test_steady_states_are_never_left_out_in_silence(tmp_path):
    rows = "observableId,simulationConditionId,time,measurement\ny,c,inf,0.9"
    path = write_problem(tmp_path, measurements=rows)
    with pytest.raises(lepisme.InputError, match="steady states"):
        lepisme.sensitivity(path, no_fit=True)
    late = lepisme.sensitivity(path, no_fit=True, times="1000", samples=0)
    assert late.ranking["y"] == pytest.approx({"a0": 1, "k2": 0.8 / 1.4})  # of a0*k2/(k1 + k2)
    path = write_problem(tmp_path, measurements=rows + "\ny,c,1,1.1")
    assert "steady states are left out" in " ".join(
        lepisme.sensitivity(path, no_fit=True, samples=0).warnings
    )


def test_too_many_samples_are_blamed_on_their_own_option():
    with pytest.raises(lepisme.InputError, match=r"^samples: .* 10,000,000 at most"):
        lepisme.sensitivity(DECAY, times=TIMES, samples=10**8)


def test_measurements_give_the_times_even_with_no_fit():
    result = lepisme.sensitivity(DECAY, {"time": [0.123, 6], "x": [9, 9]}, no_fit=True, samples=0)
    assert (result.times[-1], result.fitted) == (6, False)
    assert 0.123 in result.times
    assert result.relative["x"]["k"] == pytest.approx(-0.5 * result.times)
