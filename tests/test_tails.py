import math

import numpy as np
import pytest
from scipy import special

from lepisme import tails

DEGREES = [1, 2, 3, 7, 30, 199, 5000, 1_000_000]


@pytest.mark.parametrize("degrees", DEGREES)
def test_tails_and_quantiles_agree_with_scipy(degrees):
    for chance in (1e-30, 1e-6, 0.05, 0.5, 0.9, 1 - 1e-9):
        assert tails.chi_square_tail(degrees, special.chdtri(degrees, chance)) == pytest.approx(
            chance, 1e-7, 0
        )
    for other in DEGREES:
        for ratio in (0, 1e-3, 0.9, 1, 1.02, 4, 300, math.inf):
            expected = special.fdtrc(degrees, other, ratio)
            assert tails.fisher_tail(degrees, other, ratio) == pytest.approx(expected, 1e-6, 1e-300)
    for chance in (0.6, 0.975, 0.9999):
        assert tails.student_quantile(degrees, chance) == pytest.approx(
            special.stdtrit(degrees, chance), 1e-7
        )


def test_the_beta_and_normal_distributions_agree_with_scipy():
    random = np.random.default_rng(0)
    for a, b, x in zip(*10 ** random.uniform(-1, 3, (2, 200)), random.random(200), strict=True):
        assert tails.beta_probability(a, b, x) == pytest.approx(special.betainc(a, b, x), 1e-9, 1e-250)
        assert tails.normal_tail(tails.normal_quantile(x)) == pytest.approx(1 - x)


def test_the_ends_of_each_range_are_exact_and_nan_stays_nan():
    assert [tails.chi_square_tail(3, x) for x in (-1, 0, math.inf)] == [1, 1, 0]
    assert [tails.beta_probability(2, 3, x) for x in (-1, 0, 1, 2)] == [0, 0, 1, 1]
    assert math.isnan(tails.chi_square_tail(3, math.nan))
    assert math.isnan(tails.fisher_tail(3, 4, math.nan))
