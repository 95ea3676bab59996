"""Curves with pointwise 95% bands, by the delta method."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lepisme.arrays import Array
from lepisme.errors import NoAnswerError
from lepisme.inference.prediction.design import Wanted, design_of
from lepisme.inference.prediction.fitted import Fitted
from lepisme.inference.prediction.limits import link_width, prediction_limits, shifted
from lepisme.objectives.counts import Counts
from lepisme.objectives.noise import ErrorModel
from lepisme.objectives.predictions import Predictions
from lepisme.objectives.row_formulas import Prediction
from lepisme.problem.problem import ModelCache, Problem
from lepisme.simulation.simulator import curves

# A half-width on a logarithmic scale. A value that is not known within a factor of 20 is far past where a
# linear approximation holds, and its limits would run to any size.
_WIDEST_LOGARITHM = 3.0
_SAME = 1e-3  # of a curve's largest value: two solutions that differ by less predict the same


class Band(NamedTuple):
    """One observable in one experiment. A limit is NaN where the data do not determine it."""

    values: Array
    confidence: Array  # the low and the high limits of the true value
    prediction: Array  # those of a new measurement


def bands(
    fitted: Fitted, problem: Problem, wanted: Sequence[Wanted], cache: ModelCache | None = None
) -> list[dict[str, Band]]:
    """What a fit predicts on a problem, which is its own or has the same unknowns."""
    design = design_of(problem, wanted, fitted.problem)
    predictions = Predictions(design.problem, cache)
    found = None
    if fitted.covariance is not None:
        with suppress(NoAnswerError):  # the sensitivities may fail where the curve does not
            found = _solved(predictions, wanted, fitted.point, True)
    found = found or _solved(predictions, wanted, fitted.point, False)
    with np.errstate(all="ignore"):
        limits = _limits(fitted, predictions.errors, found)
        if fitted.covariance is not None:
            _allow_for_other_minima(fitted, predictions, wanted, found.y, limits)
    limits[2:, design.no_noise] = np.nan
    table = np.where(design.no_value, np.nan, np.vstack([found.y, limits]))
    parts = iter(np.split(table, np.cumsum([len(one.times) for one in wanted for _ in one.names]), axis=1))
    return [{n: Band(p[0], p[1:3], p[3:]) for n, p in zip(one.names, parts, strict=False)} for one in wanted]


def _solved(predictions: Predictions, wanted: Sequence[Wanted], point: Array, slopes: bool) -> Prediction:
    """Each experiment is solved with its own measurements, from which an `increase` takes its windows."""
    observables = list(predictions.problem.model.observables)
    rows, jacobians = [], []
    for experiment, times, names in wanted:
        solved = curves(predictions.simulator, point, experiment, times, slopes)
        terms = range(len(observables), solved.values.shape[1])
        for columns in ([observables.index(name), *terms] for name in names):
            rows.append(solved.values[:, columns])
            if solved.sensitivities is not None:
                jacobians.append(solved.sensitivities[:, columns])
    values, jacobian = np.concatenate(rows), np.concatenate(jacobians) if slopes else None
    own, theirs = (None, None) if jacobian is None else (jacobian[:, 0], jacobian[:, 1:])
    if predictions.formulas is None:
        return Prediction(values[:, 0], predictions.errors.shapes, own, None)
    with np.errstate(all="ignore"):
        return predictions.formulas(point, values[:, 0], own, values[:, 1:], theirs)


def _limits(fitted: Fitted, errors: ErrorModel, found: Prediction) -> Array:
    """The rows are the two confidence limits, and the two prediction limits."""
    y, limits, covariance = found.y, np.full((4, len(found.y)), np.nan), fitted.covariance
    if covariance is None or found.y_jacobian is None:
        return limits
    slopes = errors.transformed(y)[1]
    widths = covariance.quantile * covariance.errors_of(found.y_jacobian)
    widths = np.where(widths == 0, 0, widths * np.abs(slopes))
    factors = [fitted.levels[name] * fitted.allowances.get(name, 1) for name in errors.observables]
    sigma = found.sigma * np.where(errors.counted, 1, np.array(factors)[errors.groups])
    if fitted.problem.likelihood.noise == "relative":
        sigma = np.where(errors.given, sigma, sigma * np.abs(y))
    logged, bases = errors.transformation != "lin", np.where(errors.transformation == "log10", np.log(10), 1)
    for distribution, members, _, at in errors.parts(y, np.where(sigma >= 0, sigma, np.nan), found.df):
        width = link_width(distribution, at, widths[members])
        bounded = logged[members] | isinstance(distribution, Counts)
        width = np.where(bounded & (width * bases[members] > _WIDEST_LOGARITHM), np.nan, width)
        limits[:2, members] = [shifted(distribution, at, sign * width) for sign in (-1, 1)]
        limits[2:, members] = prediction_limits(distribution, at, width)
    return np.where(logged, np.exp(limits * bases), limits)


def _allow_for_other_minima(
    fitted: Fitted, predictions: Predictions, wanted: Sequence[Wanted], y: Array, limits: Array
) -> None:
    """As for the unknowns, the limits hold every poorer minimum that the measurements cannot exclude.

    Where a solution that fits equally well lies outside them, the data do not determine the curve.
    """
    series = predictions.errors.series
    sizes = np.fmax.reduceat(np.abs(y), np.flatnonzero(np.diff(series, prepend=-1)))[series]
    low, high = limits[:2].copy()
    for index, point in enumerate([*fitted.equal, *fitted.rivals]):
        try:
            other = _solved(predictions, wanted, point, False).y
        except NoAnswerError:
            other = np.full(len(y), np.nan)
        if index < len(fitted.equal):
            limits[:, ~((other >= low - _SAME * sizes) & (other <= high + _SAME * sizes))] = np.nan
        else:
            limits[::2], limits[1::2] = np.minimum(limits[::2], other), np.maximum(limits[1::2], other)
