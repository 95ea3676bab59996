"""The jobs `outline` and `overlay`: what a program needs to draw a model and its curves."""

from dataclasses import dataclass, replace

import numpy as np

from lepisme.errors import InputError, listing
from lepisme.formats.lep_writing import format_lep
from lepisme.formats.loading import DataSource, ModelSource, is_sbml, load_model
from lepisme.formats.options import Values, parse_values, read_problem
from lepisme.formats.outlines import Outline, outline_text
from lepisme.formats.text import decode, recode_names
from lepisme.problem.data import Array, Series
from lepisme.problem.posing import check_constants
from lepisme.problem.problem import Noise

_POINTS = 300  # on a curve


@dataclass(frozen=True, eq=False)
class Overlay:
    """The measures of one observable in one experiment, beside the model's curve."""

    observable: str
    experiment: str
    times: Array
    measures: Array
    deviations: Array | None
    residuals: Array
    curve_times: Array
    curve: Array


def outline(model: ModelSource) -> Outline:
    """A model's text, and the compartments and flows that its lines state. SBML is first written as text."""
    loaded = load_model(model)
    if loaded.content and not is_sbml(loaded.content, loaded.source):
        text, _ = recode_names(decode(loaded.content, loaded.source), loaded.source)
    else:
        text = format_lep(loaded)
    return replace(outline_text(text, loaded.source), warnings=loaded.warnings)


def overlay(
    model: ModelSource,
    *data: DataSource,
    values: Values | None = None,
    noise: Noise = "absolute",
    t0: float = 0.0,
) -> tuple[Overlay, ...]:
    """Set the model's curves, at `values` and otherwise at those of its file, beside the measures."""
    from lepisme.simulation.curves import curves
    from lepisme.simulation.simulator import Simulator

    problem = read_problem(model, data, noise=noise, t0=t0, purpose="analyse")
    if problem.likelihood is not None or not any(e.measures for e in problem.experiments):
        cause = "there is no table of measures to compare with"
        raise InputError(problem.model.source, cause, "Give one after the model, or use `simulate`.")
    given = parse_values(values, "values")
    check_constants(problem.model, given, "values")
    if formulas := [name for name in given if name in problem.model.definitions]:
        raise InputError("values", f'"{formulas[0]}" is a formula', "Give values to its parameters.")
    point = {name: given.get(name, problem.model.value(name)) for name in problem.names}
    if lacking := [name for name, value in point.items() if value is None]:
        raise InputError("values", f"no value is given for {listing(lacking)}", "Give one to each.")
    settings = {name: value for name, value in given.items() if name not in point}
    simulator, found = Simulator(problem, explicit=False), []
    shares = np.concatenate([np.linspace(0, 1, _POINTS), np.geomspace(1e-4, 0.1, _POINTS // 6)])
    for experiment in (e for e in problem.experiments if e.measures):
        times = np.concatenate([series.times for series in experiment.measures.values()])
        even = np.unique(problem.t0 + (times.max() - problem.t0) * shares)
        run = replace(experiment, settings={**settings, **experiment.settings})
        grid = np.union1d(even, times)
        solved = curves(simulator, np.array(list(point.values()), dtype=float), run, grid).values
        for name, column in zip(problem.model.observables, solved.T, strict=True):
            if (series := experiment.measures.get(name)) is not None:
                residuals = _residuals(column[np.searchsorted(grid, series.times)], series, noise)
                measured = series.times, series.values, series.deviations
                curve = column[np.searchsorted(grid, even)]
                found.append(Overlay(name, experiment.name, *measured, residuals, even, curve))
    return tuple(found)


def _residuals(model: Array, series: Series, noise: Noise) -> Array:
    from lepisme.simulation.residuals import noise_shape

    with np.errstate(all="ignore"):
        if noise == "log" and series.deviations is None:
            return np.log(model / series.values)
        return (model - series.values) / noise_shape(series, noise)
