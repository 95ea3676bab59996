"""The job `simulate`."""

import numpy as np
from numpy.typing import ArrayLike

from lepisme.errors import InputError, listing
from lepisme.formats.loading import DataSource, ModelSource
from lepisme.formats.options import Observe, Values, Words, parse_times, read_problem
from lepisme.reporting.result import premises
from lepisme.reporting.simulation import Simulation
from lepisme.simulation.curves import curves
from lepisme.simulation.simulator import Simulator


def simulate(
    model: ModelSource,
    times: str | ArrayLike,
    *,
    data: DataSource | None = None,
    observe: Observe | None = None,
    known: Values | None = None,
    unknown: Words | None = None,
    t0: float = 0.0,
    sensitivities: bool = False,
) -> Simulation:
    """Solve a model at some times, for its observables, or for every state if it has none.

    `data` only gives inputs and each experiment's own values. Sensitivities are to the names in `unknown`,
    and by default to every parameter.
    """
    grid = parse_times(times)
    problem = read_problem(
        model, data, observe=observe, known=known, unknown=unknown, t0=t0, purpose="simulate"
    )
    given = {name: value for name in problem.names if (value := problem.model.value(name)) is not None}
    if lacking := [name for name in problem.names if name not in given]:
        raise InputError("--unknown", f"no value is given for {listing(lacking)}", "Give one with --known.")
    simulator, point = Simulator(problem, explicit=False), np.array(list(given.values()))
    runs = [curves(simulator, point, experiment, grid, sensitivities) for experiment in problem.experiments]
    values = dict(zip(problem.model.observables, np.concatenate([run.values for run in runs]).T, strict=True))
    slopes = {}
    if solved := [run.sensitivities for run in runs if run.sensitivities is not None]:
        for name, rows in zip(values, np.concatenate(solved).transpose(1, 2, 0), strict=True):
            slopes[name] = dict(zip(problem.names, rows, strict=True))
    undefined = [name for name, column in values.items() if not np.isfinite(column).all()]
    taken = premises(
        problem, (f"Infinite or undefined at some times: {listing(undefined)}.",) if undefined else ()
    )
    taken["known"], taken["unknown"] = {**given, **problem.known}, problem.names if sensitivities else ()
    return Simulation(
        **taken,
        times=np.tile(grid, len(runs)),
        values=values,
        sensitivities=slopes,
        experiments=tuple(e.name for e in problem.experiments for _ in grid) if runs[1:] else (),
    )
