"""The public function `sensitivity`."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from lepisme.api.arguments import Strategy, budget_of, given_values, pool_of, whole
from lepisme.arrays import Array
from lepisme.errors import InputError
from lepisme.formats.load import DataSource, ModelSource, load_model, read_data
from lepisme.formats.option_values import Bounds, Columns, Observe, Values, Words, parse_times
from lepisme.formats.options import ProblemOptions, read_problem, table_options
from lepisme.formats.petab import is_petab
from lepisme.inference.sensitivities import (
    influences,
    latin_hypercube,
    ranges,
    sensitivities_at,
    spanning_times,
    without_noise,
)
from lepisme.problem.checks import MOST_OUTPUTS, check_outputs, check_requirements
from lepisme.problem.likelihood import Noise
from lepisme.problem.model import Model
from lepisme.problem.problem import ModelCache, Problem
from lepisme.problem.unknowns import bounds_of
from lepisme.results.sensitivity import Sensitivity, sensitivity_result, spreads
from lepisme.runtime.budget import Budget, Progress, silent
from lepisme.runtime.environment import single_threaded
from lepisme.simulation.simulator import Simulator, check_times

_FITTING_TIME = 0.7  # of a time limit; the rest is for sampling the range


def sensitivity(
    model: ModelSource,
    *data: DataSource,
    times: str | ArrayLike | None = None,
    observe: Observe | None = None,
    known: Values | None = None,
    unknown: Words | None = None,
    per_experiment: Words | None = None,
    bounds: Bounds | None = None,
    noise: Noise = "absolute",
    t0: float | str = 0.0,
    column: Columns | None = None,
    ignore: Words | None = None,
    where: Words | None = None,
    time_unit: str | None = None,
    censored: str = "likelihood",
    covariates: str = "hold",
    no_fit: bool = False,
    factor: float = 10.0,
    samples: int = 200,
    points: int | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Sensitivity:
    """Say which parameters move which observables, which stand in for one another, and when to measure.

    Args:
        model, observe, known, unknown, per_experiment, noise, t0, time_limit, seed, progress: As for `fit`.
        *data: Tables. If they hold measurements, the unknowns are fitted first.
        times: As for `simulate`. By default they span the data.
        no_fit: Keep the model's values, even with measurements.
        bounds: The range over which each parameter is sampled.
        factor: Without bounds, the range runs from the value over this factor to the value times it.
        samples: The number of points sampled in the range. 0 leaves the range out.
        points: How many sampling times to propose, by default as many as there are directions to determine.
        column, ignore, where, time_unit, censored, covariates: As for `fit`.

    Returns:
        The sensitivities over time, their rankings, the collinear groups and the best sampling times.

    Example:
        >>> found = sensitivity("two_compartments.lep", "two_compartments.csv", samples=0)
        >>> next(iter(found.ranking["x1"]))
        'Ve'
    """
    budget, seed = budget_of(time_limit), whole(seed, "--seed")
    progress = progress or silent
    samples, points = whole(samples, "--samples"), None if points is None else whole(points, "--points", 1)
    if not isinstance(factor, Real) or not 1 < factor < math.inf:
        raise InputError("--factor", f"{factor!r} is not a finite number above 1", "Write --factor 10.")
    grid = None if times is None else parse_times(times)
    source = model if is_petab(model) else load_model(model)
    options = ProblemOptions(
        observe,
        known,
        unknown,
        bounds,
        noise,
        t0,
        per_experiment=per_experiment,
        column=column,
        ignore=ignore,
        where=where,
        time_unit=time_unit,
        censored=censored,
        covariates=covariates,
    )
    tables = read_data(data, table_options(options))
    read, unbounded = partial(read_problem, source, tables), replace(options, bounds=None)
    fitted = not no_fit and (is_petab(model) or bool(tables.tables))
    try:
        problem = read(options, purpose="fit" if fitted else "simulate")
    except InputError as error:
        if error.cause != "there are no measurements":  # a table may only give inputs and settings
            raise
        problem, fitted = read(options, purpose="simulate"), False
    if not problem.unknowns:
        raise InputError(
            problem.model.source, "the model has no parameter", "Name initial conditions in --unknown."
        )
    steady = any(np.isinf(s.times).any() for e in problem.experiments for s in e.measurements.values())
    if grid is None and no_fit and tables.tables:
        with suppress(InputError):  # a problem to simulate keeps no measurements, and the table may have none
            grid = spanning_times(read(unbounded, purpose="analyse"))
    if grid is None and (grid := spanning_times(problem)) is None:
        if steady:
            cause = "the measurements are steady states, which span no time"
            raise InputError(
                "--times", cause, "Give a time late enough to stand for them, as in --times 1000."
            )
        raise InputError("--times", "no times are given", "Write --times 0:10:101, or --times 0,1,5.")
    check_times(problem, grid)
    rows = len(grid) * len(problem.experiments)
    check_outputs(rows, len(problem.model.observables) * (1 + 2 * len(problem.names)))
    if samples > (most := MOST_OUTPUTS // max(len(problem.model.observables) * len(problem.names), 1)):
        raise InputError(
            "--samples", f"{samples:,} points are too many to hold", f"Ask for {most:,} at most."
        )
    if points is not None and points > rows:
        raise InputError(
            "--points", f"there are only {rows} times to choose from", "Ask for fewer, or give more --times."
        )
    point, notes = (
        _fitted(problem, budget.fraction(_FITTING_TIME), seed, progress) if fitted else (_given(problem), ())
    )
    problem, point = without_noise(problem, point)
    if steady and times is None:
        notes += ("The steady states are left out. Add a time late enough to stand for them, with --times.",)
    with single_threaded():
        simulator = Simulator(problem)
        result = sensitivity_result(
            problem, sensitivities_at(simulator, point, grid), grid, fitted=fitted, points=points
        )
        result = replace(result, warnings=(*result.warnings, *notes))
        if not samples:
            return result
        usual = (
            read(unbounded, purpose="fit" if fitted else "simulate").unknowns if bounds else problem.unknowns
        )
        stated = source.bounds if isinstance(source, Model) else {}
        bounded = [u.name for u in problem.unknowns if u not in usual or bounds_of(u.name, stated)]
        low, high = ranges(problem, point, float(factor), bounded)
        found, tried = influences(
            simulator, latin_hypercube(low, high, samples, seed), grid, budget, progress
        )
    return replace(
        result,
        ranges=dict(zip(problem.names, zip(low.tolist(), high.tolist(), strict=True), strict=True)),
        samples=len(found),
        range_ranking=spreads(problem, found) if found else {},
        warnings=(*result.warnings, *_shortfall(samples, tried, len(found))),
    )


def _fitted(problem: Problem, budget: Budget, seed: int, progress: Progress) -> tuple[Array, tuple[str, ...]]:
    from lepisme.api.estimation import fit_problem

    with pool_of(None, None) as pool:
        found = fit_problem(
            problem, Strategy(seed=seed, intervals="quadratic"), budget, pool, ModelCache(), progress
        )
    return found.optima.best.values, tuple(f"Of the fit: {warning}" for warning in found.warnings)


def _given(problem: Problem) -> Array:
    given = given_values(problem)
    for experiment in problem.experiments:
        check_requirements(problem.model, experiment.settings)
    return np.array(list(given.values()))


def _shortfall(asked: int, tried: int, solved: int) -> list[str]:
    notes = [f"The time limit was reached after {tried} of the {asked} points of the range."] * (
        tried < asked
    )
    if solved < tried:
        notes.append(
            f"The model could not be solved at {tried - solved} of {tried} points of the range, which are "
            "left out. Narrow it with --factor or --bounds."
        )
    return notes
