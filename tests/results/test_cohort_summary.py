import numpy as np
import pytest

import lepisme
from tests.problems import model

TIMES, RATES = np.linspace(0, 10, 12), [0.2, 0.3, 0.4, 0.5]
DECAY = "x' = -k*x\nx(0) = 10\nhalf_life = log(2)/k"


def cohort(baselines):
    noise = np.random.default_rng(0).normal(0, 0.03, (4, 12))
    values = 10 * np.exp(-np.outer(RATES, TIMES)) + np.outer(baselines, TIMES) + noise
    data = {"id": np.repeat(list("abcd"), 12), "time": np.tile(TIMES, 4), "x": values.ravel()}
    return lepisme.fit_each(model(DECAY), data, each="id", workers=1)


def test_derived_quantities_have_columns_and_a_summary():
    result = cohort([0, 0, 0, 0])
    table = result.to_frame()
    assert list(table.columns[-5:]) == [
        "warnings",
        "half_life",
        "half_life_se",
        "half_life_low",
        "half_life_high",
    ]
    assert table["half_life_low"].tolist() == pytest.approx((np.log(2) / table["k_high"]).tolist())
    assert result.derived["half_life"].median == pytest.approx(
        np.median(np.log(2) / np.array(RATES)), rel=0.02
    )
    assert result.to_dict()["derived"]["half_life"]["count"] == 4 and "\nhalf_life " in str(result)


@pytest.mark.parametrize(
    ("baselines", "said"),
    [
        ([0.2, 0, 0, 0], "1 (a) of 4 tested subjects, which is no more"),
        ([0.2, 0.2, 0.2, 0], "of 4 tested subjects, which is more"),
    ],
)
def test_rejections_are_set_beside_chance(baselines, said):
    assert said in " ".join(str(cohort(baselines)).split())
