"""The least squares that the sources of guesses see in place of an error model."""

import numpy as np
import pytest

from lepisme.guessing.sources import Sources
from lepisme.objectives.choose import objective_of
from lepisme.runtime.budget import Budget
from tests.problems import problem

TIMES = np.linspace(0, 10, 101)
CURVE = 1e6 * np.exp(-0.7 * TIMES)


def seen(lines, **columns):
    posed = problem("x' = -k*x\n" + lines, {"time": TIMES, **columns})
    return Sources(objective_of(posed), 10**6, Budget()).problem.experiments[0].measurements["y"]


@pytest.mark.parametrize(
    ("error", "power"),
    [("poisson()", 0.5), ("normal(b*y)", 1), ("student(s, 4)", 0), ("normal(s*y^0.8)", 0.8)],
)
def test_the_weights_follow_the_error_model(error, power):
    series = seen(f"observe y = x\nnoise y: {error}", y=np.round(CURVE))
    shapes = (series.deviations / CURVE**power)[1:-1]
    assert shapes == pytest.approx(shapes[0], rel=0.01)
    assert not series.calibrated


def test_a_count_of_zero_does_not_take_all_the_weight():
    series = seen("observe y = x\nnoise y: poisson()", y=np.round(CURVE / 1e4))
    assert series.deviations.min() > 0.5


def test_a_factor_that_varies_by_row_is_divided_out():
    dilutions = np.resize([1, 10, 100], 101)
    series = seen("observe y = x/d", y=CURVE / dilutions, d=dilutions)
    assert series.values == pytest.approx(CURVE / 10)
