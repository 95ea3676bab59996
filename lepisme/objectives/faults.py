"""Measurements to which the error model gives no probability, or no limit to it, put into words."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.errors import InputError
from lepisme.objectives.base import Objective
from lepisme.objectives.row_formulas import Prediction

_VANISHED = 1e-4  # of the least noise among the measurements that the model misses
_OUTSIDE = 1e-3  # of a count: a mean that is no further outside what is possible may be the integrator's


def check_defined(objective: Objective, values: Array, tolerance: float) -> None:
    """Say why there is no likelihood at a point, if the model can be simulated there."""
    problem = objective.problem
    logged = problem.likelihood.noise == "log"
    if not (problem.model.noise or logged) or (found := objective.predict(values, tolerance)) is None:
        return
    errors, solved = objective.errors, np.isfinite(found.y) & ~objective.errors.censored
    if not problem.model.noise:
        cause = "the model's value is {y:g} here, which has no logarithm"
        remedy = "Empty the cell, give the model a baseline, or use --noise absolute."
        _refuse(objective, found, solved & (errors.transformation != "lin") & (found.y == 0), cause, remedy)
        return
    remedy = "Remove the row, or give the error a constant part, as in normal(a + b*y)."
    flat = solved & ~(found.sigma > 0) & (errors.distribution != "binomial")
    _refuse(
        objective,
        found,
        flat,
        "the model's value is {y:g} here, so its error has a size of {sigma:g}",
        remedy,
    )
    remedy = "Remove the row, or choose an error model that allows that, such as normal(a + b*y)."
    cause = "the model's value is {y:g} here, and the median of a log-normal error must be positive"
    _refuse(objective, found, solved & (errors.transformation != "lin") & (found.y <= 0), cause, remedy)


def check_optimum(objective: Objective, found: Prediction) -> None:
    """Refuse a best fit at which the likelihood is zero, or grows for ever."""
    if not objective.problem.model.noise:
        return
    errors, z = objective.errors, objective.errors.measurements
    full = (errors.distribution == "binomial") & (found.y >= found.sigma) & (z < found.sigma)
    cause = "a count of {z:g} cannot occur where its mean is {y:g}, as it is at the best fit that was found"
    remedy = "Check the time and the initial values, remove the row, or add a background to the observable."
    _refuse(
        objective, found, errors.counted & ~errors.censored & ((found.y <= 0) & (z > 0) | full), cause, remedy
    )
    missed = (found.y != z) & ~errors.censored
    least = np.full(len(errors.observables), np.inf)
    np.minimum.at(least, errors.groups[missed], found.sigma[missed])
    vanished = np.isfinite(least[errors.groups]) & (found.sigma < _VANISHED * least[errors.groups])
    cause = (
        "the model gives exactly {z:g} here, so the error can shrink to 0 and the likelihood has no maximum"
    )
    remedy = "Remove the row, which tells nothing, or give the constant part of the error a lower bound."
    _refuse(
        objective, found, vanished & (found.y == z) & ~errors.counted & ~objective.known_spread, cause, remedy
    )


def impossible_means(objective: Objective, found: Prediction) -> Iterator[str]:
    """Warnings of counts whose mean had to be held within what is possible."""
    errors = objective.errors
    over = (errors.distribution == "binomial") & (found.y > found.sigma + _OUTSIDE)
    for faults, limit in (errors.counted & (found.y < -_OUTSIDE), "0"), (over, "the number of trials"):
        if faults.any():
            place, mean = _place(objective, row := int(faults.argmax())), found.y[row]
            yield f"{place}: the mean of this count is {mean:g}, and is taken as {limit}."


def _refuse(
    objective: Objective, found: Prediction, faults: NDArray[np.bool_], cause: str, remedy: str
) -> None:
    if faults.any():
        row = int(faults.argmax())
        said = cause.format(y=found.y[row], sigma=found.sigma[row], z=objective.errors.measurements[row])
        raise InputError(_place(objective, row), said, remedy)


def _place(objective: Objective, row: int) -> str:
    errors = objective.errors
    every = [(e, s) for e in objective.problem.experiments for s in e.measurements.values() if len(s.times)]
    experiment, series = every[index := int(errors.series[row])]
    place = series.place(row - int(np.searchsorted(errors.series, index)))
    return place if series.cells else f"{experiment.place}, {place}"
