"""How probable measures are, given a model's values and its noise, as PEtab defines it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lepisme.problem.data import Array
from lepisme.problem.expressions import Expression
from lepisme.problem.priors import Prior, Scale


def row_number(slot: int) -> str:
    """The name, in a noise formula, of a column of `Likelihood.numbers`."""
    return f"number({slot})"


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table as its file spells it, kept to be written back with results in it."""

    header: tuple[str, ...]
    rows: Sequence[Sequence[str]]
    keys: tuple[str, ...] = ()  # the model's name for what each row is about, if there is one


@dataclass(frozen=True, eq=False)
class Likelihood:
    """What a problem needs beyond sums of squares. Arrays are indexed by `Series.rows`."""

    transformations: Mapping[str, Scale]  # by observable: the scale on which its noise is added
    laplace: frozenset[str]  # the observables whose noise is not normal
    formulas: tuple[Expression, ...]  # for the noise parameter, in the model's names and `row_number`s
    choices: NDArray[np.intp]  # each measure's formula
    numbers: Array  # measure, slot
    measurements: Sheet
    parameters: Sheet


def transformed(values: Array, transformation: NDArray[np.str_]) -> tuple[Array, Array]:
    """Values on the scales of their noise, and the derivatives of these."""
    logged = transformation != "lin"
    if not logged.any():
        return values, np.ones(len(values))
    base = np.where(transformation == "log10", math.log(10), 1.0)
    with np.errstate(all="ignore"):
        return np.where(logged, np.log(values) / base, values), np.where(logged, 1 / (values * base), 1.0)


def chi2(y: Array, sigma: Array, measures: Array, transformation: NDArray[np.str_]) -> float:
    """The sum of the squared residuals, each on its scale and in units of its noise parameter."""
    with np.errstate(all="ignore"):
        residuals = (transformed(y, transformation)[0] - transformed(measures, transformation)[0]) / sigma
        return float(residuals @ residuals)


def log_likelihood(
    y: Array, sigma: Array, measures: Array, transformation: NDArray[np.str_], laplace: NDArray[np.bool_]
) -> float:
    """The log-density of the measures themselves, not of their logarithms. NaN where it is undefined."""
    scaled, stretch = transformed(measures, transformation)
    with np.errstate(all="ignore"):
        residuals = (transformed(y, transformation)[0] - scaled) / sigma
        costs = np.where(laplace, np.abs(residuals) + math.log(2), (residuals**2 + math.log(2 * math.pi)) / 2)
        return float(np.sum(np.log(stretch) - np.log(sigma) - costs))


def log_prior(priors: Iterable[Prior | None], values: Array) -> tuple[float, Array, Array]:
    """The joint log-density of the unknowns, its gradient, and the diagonal curvature of its opposite."""
    terms = [prior(value) if prior else (0.0, 0.0, 0.0) for prior, value in zip(priors, values, strict=True)]
    densities, slopes, curvatures = np.reshape(terms, (-1, 3)).T
    return float(densities.sum()), slopes, curvatures
