import numpy as np
import pytest
from scipy import optimize

from lepisme.optimisers.absolute_values import as_squares

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("dependent", [False, True])
def test_a_few_steps_reach_the_minimum_of_a_linear_programme(seed, dependent):
    """Reweighting by the residuals' sizes is still short of it after a hundred."""
    random = np.random.default_rng(seed)
    jacobian, residuals = random.normal(size=(40, 4)) * [1, 1e3, 1e-3, 1], random.laplace(size=40)
    if dependent:
        jacobian[:, 3] = jacobian[:, 0]
    least = -optimize.linprog(-residuals, A_eq=jacobian.T, b_eq=np.zeros(4), bounds=(-1, 1)).fun
    for _ in range(6):
        rows, weights = as_squares(residuals, jacobian, np.ones(40, bool))
        residuals = residuals - jacobian @ np.linalg.lstsq(jacobian * weights[:, None], rows, rcond=1e-12)[0]
    assert np.abs(residuals).sum() == pytest.approx(least, abs=1e-4)


def test_a_square_holds_its_own_against_absolute_values():
    """2|x - 1| + 2|x - 2| + (2x)^2 is least at x = 0.5."""
    x, jacobian = 3.0, np.array([[1.0], [1.0], [2.0]])
    for _ in range(5):
        rows, weights = as_squares(np.array([x - 1, x - 2, 2 * x]), jacobian, np.array([True, True, False]))
        x -= np.linalg.lstsq(jacobian * weights[:, None], rows)[0][0]
    assert x == pytest.approx(0.5, abs=1e-6)
