"""Measurements that were not made: a problem with the fit's error model at other times."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.problem.data import Experiment, Series
from lepisme.problem.expressions import ZERO, substitute
from lepisme.problem.likelihood import Likelihood
from lepisme.problem.problem import Problem
from lepisme.problem.stochastic.error_models import with_likelihood

_STEADY = 1e300  # stands for an infinite time, which cannot be interpolated


class Wanted(NamedTuple):
    """Some observables of one experiment, at increasing times."""

    experiment: Experiment
    times: Array
    names: Sequence[str]


class Design(NamedTuple):
    """A problem with a measurement for all that is wanted, and where the tables leave that undefined."""

    problem: Problem
    no_value: NDArray[np.bool_]
    no_noise: NDArray[np.bool_]


class _Planned(NamedTuple):
    series: Series
    no_value: NDArray[np.bool_]
    no_noise: NDArray[np.bool_]


def design_of(problem: Problem, wanted: Sequence[Wanted], fitted: Problem) -> Design:
    """Plan measurements on a problem, with errors like those of the `fitted` one."""
    likelihood, petab = fitted.likelihood, fitted.sheets is not None
    plans = [
        {
            name: _from_petab(likelihood, experiment.measurements[name], times)
            if petab
            else _from_table(fitted, experiment, name, times)
            for name in names
        }
        for experiment, times, names in wanted
    ]
    every = [plan for own in plans for plan in own.values()]
    experiments = [
        replace(one.experiment, measurements={name: plan.series for name, plan in own.items()})
        for one, own in zip(wanted, plans, strict=True)
    ]
    if petab:
        planned = _with_rows(problem, wanted, experiments)
    else:
        bare = replace(problem, experiments=tuple(experiments), likelihood=Likelihood(likelihood.noise))
        planned = with_likelihood(bare, bool(likelihood.formulas))
    no_value, no_noise = np.hstack([[plan.no_value, plan.no_noise] for plan in every])
    return Design(planned, no_value, no_noise)


def _from_table(fitted: Problem, experiment: Experiment, name: str, times: Array) -> _Planned:
    model, own = fitted.model, experiment.measurements.get(name)
    deviations, known = _deviations(fitted, name, own, times)
    lacking, covariates = {}, {}
    for column in experiment.varying:
        given = _at_rows(own, own.covariates.get(column), times) if own else np.full(len(times), np.nan)
        lacking[column] = np.isnan(given)
        covariates[column] = np.where(lacking[column], experiment.settings[column], given)

    def lacks(used: Collection[str]) -> NDArray[np.bool_]:
        return sum((lacking[name] for name in lacking if name in used), np.zeros(len(times), bool))

    arguments = model.noise[name].arguments if name in model.noise and deviations is None else ()
    return _Planned(
        Series(times, np.ones(len(times)), deviations, covariates=covariates),
        lacks(model.reach([model.observables[name]])),
        lacks(model.reach(substitute(argument, {name: ZERO}) for argument in arguments)) | (not known),
    )


def _deviations(fitted: Problem, name: str, own: Series | None, times: Array) -> tuple[Array | None, bool]:
    """A new measurement is taken to be as precise as its neighbours in time.

    With no neighbours, its standard deviation is known only if all that the tables give are the same.
    """
    if own is not None:
        return None if own.deviations is None else _interpolated(own, own.deviations, times), True
    every = [e.measurements[name].deviations for e in fitted.experiments if name in e.measurements]
    given = [deviations for deviations in every if deviations is not None]
    if len(given) < len(every):
        return None, True
    return np.full(len(times), given[0][0]), not np.ptp(np.concatenate(given))


def _from_petab(likelihood: Likelihood, own: Series, times: Array) -> _Planned:
    """Each time borrows the noise formula of the next row."""
    assert own.rows is not None
    rows = own.rows[np.minimum(np.searchsorted(own.times, times), len(own.times) - 1)]
    choices = likelihood.choices[own.rows].astype(float)
    doubtful = np.isnan(_at_rows(own, choices, times)) & bool(np.ptp(choices))
    return _Planned(Series(times, np.ones(len(times)), rows=rows), np.zeros(len(times), bool), doubtful)


def _with_rows(problem: Problem, wanted: Sequence[Wanted], experiments: Sequence[Experiment]) -> Problem:
    """Give each measurement a row of its own, with numbers between those of its neighbours."""
    likelihood, choices, numbers, end = problem.likelihood, [], [], 0

    def renumbered(made: Experiment, planned: Experiment) -> Iterator[tuple[str, Series]]:
        nonlocal end
        for name, series in planned.measurements.items():
            own, times = made.measurements[name], series.times
            choices.append(likelihood.choices[series.rows])
            slots = [_interpolated(own, slot, times) for slot in likelihood.numbers[own.rows].T]
            numbers.append(np.reshape(slots, (len(slots), len(times))).T)
            yield name, replace(series, rows=np.arange(end, end := end + len(times)))

    numbered = tuple(
        replace(planned, measurements=dict(renumbered(one.experiment, planned)))
        for one, planned in zip(wanted, experiments, strict=True)
    )
    likelihood = replace(likelihood, choices=np.concatenate(choices), numbers=np.concatenate(numbers))
    return replace(problem, experiments=numbered, likelihood=likelihood)


def _interpolated(series: Series, column: Array, times: Array) -> Array:
    """A column between the rows, and held beyond them. Replicates count by their mean."""
    distinct, groups = np.unique(np.minimum(series.times, _STEADY), return_inverse=True)
    means = np.bincount(groups, column) / np.bincount(groups)
    return np.asarray(np.interp(np.minimum(times, _STEADY), distinct, means))


def _at_rows(series: Series, column: Array | None, times: Array) -> Array:
    """A column at the times for which the rows give it one value, and NaN at the others."""
    if column is None:
        return np.full(len(times), np.nan)
    distinct, firsts = np.unique(series.times, return_index=True)
    least, most = np.minimum.reduceat(column, firsts), np.maximum.reduceat(column, firsts)
    at = np.minimum(np.searchsorted(distinct, times), len(distinct) - 1)
    return np.where((distinct[at] == times) & (least == most)[at], least[at], np.nan)
