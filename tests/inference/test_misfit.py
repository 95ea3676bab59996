import numpy as np
import pytest

import lepisme
from tests.problems import model

TIMES = np.arange(30.0)
NOISE = np.random.default_rng(0).normal(0, 0.1, 30)


def line(x, **columns):
    return lepisme.refine(model("x' = b"), {"time": TIMES, "x": x, **columns}, start="b=1,x(0)=1", workers=1)


@pytest.mark.parametrize(
    ("wave", "finding", "warning"),
    [
        (1, "a small systematic misfit", "The misfit is small"),
        (8, "the model follows the data only in part", "Much is left unexplained"),
        (40, "the model misses the data", "do not use the estimates"),
    ],
)
def test_a_small_misfit_is_told_from_a_miss(wave, finding, warning):
    fit = line(TIMES + wave * np.cos(0.65 * (TIMES - 14.5)) + NOISE)
    assert fit.adequacy.verdict == "rejected" and fit.adequacy.reason.startswith(finding)
    assert warning in fit.warnings[0]


def test_scatter_is_no_misfit():
    fit = line(TIMES + 3 * NOISE * (-1) ** TIMES, x_sd=np.full(30, 0.1))
    assert fit.adequacy.fault == "scatter" and "misfit" not in str(fit)
    assert "scatter more than the given standard deviations" in fit.warnings[0]
    assert "No search was made" in fit.warnings[0]


def test_a_narrow_rejection_is_called_narrow():
    size = np.sqrt(line(TIMES + NOISE).objective / 44)  # on 28 degrees of freedom, p = 0.028
    assert "narrowly" in line(TIMES + NOISE, x_sd=np.full(30, size)).warnings[0]


def test_a_misfit_is_judged_on_the_scale_of_the_errors():
    data = {"time": TIMES, "x": 1000 * np.exp(-TIMES / 2) + 1e-4 * np.exp(TIMES / 3)}
    fit = lepisme.refine(model("x' = -k*x\nx(0) = 1000"), data, start="k=0.5", noise="log", workers=1)
    assert "small" not in fit.adequacy.reason
