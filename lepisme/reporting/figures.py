"""Figures: one panel for each observable, and one colour for each experiment.

Nothing here touches pyplot or its global state. Users' names are drawn as they are, never as mathtext.
"""

import io
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lepisme.errors import InputError, NoAnswerError
from lepisme.formats.text import FilePath
from lepisme.problem.data import Array, Experiment, Series
from lepisme.problem.problem import Noise, Problem
from lepisme.reporting.paths import figure_format, write_file
from lepisme.simulation.curves import curves
from lepisme.simulation.residuals import noise_shape
from lepisme.simulation.simulator import Simulator

_POINTS = 400  # on a curve
_MOST_PANELS = 36
_COLOURS = 10  # in matplotlib's cycle; with more experiments, a legend would be ambiguous
_VERBATIM: Mapping[str, Any] = {"parse_math": False, "usetex": False}


def fit_figure(problem: Problem, values: Array) -> Figure:
    """The measures with the model's curves, and the residuals below them."""
    names = list(problem.model.observables)
    experiments = [timed for experiment in problem.experiments if (timed := _timed(experiment)).measures]
    if not experiments:
        raise InputError("--plot", "every measure is of a steady state", "Leave the figure out.")
    figure, panels = _panels(
        [name for name in names if any(name in e.measures for e in experiments)], (3, 1.2)
    )
    simulator = Simulator(problem, explicit=False)
    bunched = {
        name: _bunched([e.measures[name] for e in experiments if name in e.measures]) for name in panels
    }
    for index, experiment in enumerate(experiments):
        times = np.concatenate([series.times for series in experiment.measures.values()])
        grid = _grid(problem.t0, times)
        solved = dict(zip(names, curves(simulator, values, experiment, grid).values.T, strict=True))
        for name in panels.keys() & experiment.measures.keys():
            series, (top, bottom), colour = experiment.measures[name], panels[name], f"C{index % _COLOURS}"
            dots: dict[str, Any] = {"color": colour, "markersize": 4 if len(series.times) < 200 else 1.5}
            shown = grid >= (series.times[0] if bunched[name] else problem.t0)
            top.plot(grid[shown], solved[name][shown], color=colour, linewidth=1.4)
            top.errorbar(series.times, series.values, series.deviations, fmt="o", elinewidth=0.8, **dots)
            model = solved[name][np.searchsorted(grid, series.times)]
            bottom.plot(series.times, _residuals(model, series, problem.noise), "o", **dots)
    for name, (top, bottom) in panels.items():
        measures = [e.measures[name] for e in experiments if name in e.measures]
        kind = "standardised" if all(s.deviations is not None for s in measures) else problem.noise
        bottom.set_ylabel("residual" if kind == "absolute" else f"{kind}\nresidual")
        bottom.axhline(0, color="0.5", linewidth=0.8, zorder=0)
        if bunched[name]:
            top.set_xscale("log")
        if problem.noise != "absolute" and _decades(np.concatenate([s.values for s in measures])) > 2:
            least = min(s.values.min() for s in measures)
            top.set_yscale("log")
            top.set_ylim(bottom=max(top.get_ylim()[0], least / 10))
    _legend(figure, [experiment.name for experiment in experiments])
    return figure


def simulation_figure(times: Array, values: Mapping[str, Array], experiments: Sequence[str]) -> Figure:
    """Each observable against time. `experiments` names the experiment of each row, or is empty."""
    figure, panels = _panels(list(values), (3,))
    labels = list(dict.fromkeys(experiments))
    for index, rows in enumerate(np.split(np.arange(len(times)), len(labels) or 1)):
        ordered = rows[np.argsort(times[rows])]
        for name, (axes,) in panels.items():
            style = ".-" if len(rows) < 50 else "-"
            axes.plot(times[ordered], values[name][ordered], style, color=f"C{index % _COLOURS}")
    _legend(figure, labels)
    return figure


def save(figure: Figure, path: FilePath) -> None:
    """Write a figure in the format of its suffix. A failure to draw leaves an earlier file as it was."""
    content, kind = io.BytesIO(), figure_format(path)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it is drawn as a box, which says the same
        figure.savefig(content, format=kind, dpi=150)
    write_file(path, content.getvalue())


def _panels(names: Sequence[str], heights: Sequence[float]) -> tuple[Figure, dict[str, list[Axes]]]:
    """For each name, a stack of axes that share the time."""
    if not names:
        raise NoAnswerError("There is nothing to draw. Say what to show with --observe.")
    shown = names[:_MOST_PANELS]
    columns = math.ceil(math.sqrt(len(shown)))
    rows = math.ceil(len(shown) / columns)
    figure = Figure(figsize=(2 + 4.2 * columns, 0.5 + sum(heights) * rows), layout="constrained")
    if len(shown) < len(names):
        figure.suptitle(f"The first {len(shown)} of {len(names)} observables")
    grid = figure.add_gridspec(rows * len(heights), columns, height_ratios=[*heights] * rows)
    panels = {}
    for index, name in enumerate(shown):
        row, column = divmod(index, columns)
        stack: list[Axes] = []
        for level in range(len(heights)):
            axes = figure.add_subplot(
                grid[row * len(heights) + level, column], sharex=stack[0] if stack else None
            )
            axes.spines[["top", "right"]].set_visible(False)
            axes.tick_params(labelbottom=level == len(heights) - 1)
            stack.append(axes)
        stack[0].set_ylabel(name, **_VERBATIM)
        stack[-1].set_xlabel("time")
        panels[name] = stack
    return figure, panels


def _legend(figure: Figure, labels: Sequence[str]) -> None:
    if not 1 < len(labels) <= _COLOURS:
        return
    handles = [Line2D([], [], color=f"C{index}") for index in range(len(labels))]
    # The labels go in afterwards, since a legend may drop those that start with an underscore.
    legend = figure.legend(
        handles, "?" * len(labels), loc="outside right upper", frameon=False, title="experiment"
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label if len(label) <= 30 else f"{label[:14]}…{label[-15:]}", **_VERBATIM)


def _timed(experiment: Experiment) -> Experiment:
    """An experiment less its steady-state measures, which have no place on an axis of time."""
    parts = {name: series.between(-np.inf, np.inf) for name, series in experiment.measures.items()}
    return replace(experiment, measures={name: series for name, series in parts.items() if len(series.times)})


def _grid(t0: float, times: Array) -> Array:
    """Times for a smooth curve: even ones, more near the start, and those of the measures."""
    shares = np.concatenate([np.linspace(0, 1, _POINTS), np.geomspace(1e-5, 1, _POINTS // 2)])
    return np.union1d(t0 + (times.max() - t0) * shares[shares < 1], times)


def _decades(values: Array) -> float:
    return float(np.ptp(np.log10(values))) if values.min() > 0 else 0.0


def _bunched(measures: Sequence[Series]) -> bool:
    """Whether most measures would crowd into the first tenth of an even time axis."""
    times = np.concatenate([series.times for series in measures])
    return _decades(times) > 2 and bool(np.median(times) < times.max() / 10)


def _residuals(model: Array, series: Series, noise: Noise) -> Array:
    if noise == "log" and series.deviations is None:
        with np.errstate(all="ignore"):
            return np.log(model / series.values)
    return (model - series.values) / noise_shape(series, noise)
