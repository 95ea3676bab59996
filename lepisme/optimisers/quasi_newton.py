"""The reflective trust region of fides (Fröhlich and Sorger 2022), which turns to BFGS when steps fail."""

import logging
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.optimisers.base import Evaluation
from lepisme.optimisers.levenberg_marquardt import LevenbergMarquardt
from lepisme.runtime.budget import Budget

_ITERATIONS = 60


def quasi_newton(
    function: Callable[[Array], Evaluation | None],
    origin: LevenbergMarquardt,
    lower: Array,
    upper: Array,
    budget: Budget,
) -> tuple[Array, float]:
    """The best point met on the way from where a descent stands, and its cost. Without fides, that point."""
    best = start, unit = origin.point, origin.cost
    if find_spec("fides") is None:
        return best
    import fides

    logged = (lower >= 0) & (start > 0)
    sizes = np.where(start == 0, 1, np.abs(start))
    low, high = (np.where(logged, np.log(end / start), (end - start) / sizes) for end in (lower, upper))

    def model(step: Array) -> tuple[float, Array, Array]:
        nonlocal best
        if budget.expired:
            raise TimeoutError
        point = np.clip(np.where(logged, start * np.exp(step), start + step * sizes), lower, upper)
        if (result := function(point)) is None:
            return np.inf, np.zeros(len(step)), np.eye(len(step))
        if result.cost < best[1]:
            best = result.point, result.cost
        jacobian = _projected(result.jacobian * np.where(logged, result.point, sizes), result.solved)
        return result.cost / unit, 2 * result.residuals @ jacobian / unit, 2 * jacobian.T @ jacobian / unit

    options = {"maxiter": _ITERATIONS, "fatol": 1e-9, "frtol": 0, "gatol": 1e-9}
    update = fides.HybridFraction(fides.BFGS())
    optimizer = fides.Optimizer(model, high, low, logging.CRITICAL, options, hessian_update=update)
    # fides raises where a value or a step is not finite. What it met until then is still good.
    with suppress(TimeoutError, RuntimeError, ValueError), warnings.catch_warnings(action="ignore"):
        optimizer.minimize(np.clip(0, low + 1e-6, high - 1e-6))  # it must start strictly inside
    return best


def _projected(jacobian: Array, solved: NDArray[np.bool_] | None) -> Array:
    """What is left of each column once the solved unknowns have followed it (Kaufman 1975)."""
    if solved is None or not solved.any():
        return jacobian
    inner = jacobian[:, solved]
    inner /= np.maximum(np.linalg.norm(inner, axis=0), 1e-150)
    products = inner.T @ jacobian
    rest: Array = jacobian - inner @ np.linalg.lstsq(inner.T @ inner, products, rcond=1e-13)[0]
    return rest
