"""Measurements and curves: one panel for each observable, and one colour for each experiment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lepisme.arrays import Array
from lepisme.problem.data import Series
from lepisme.rendering.canvas import COLOURS, GUIDE, VERBATIM, colour, dots, label, legend, panels

_MOST_REPLICATES = 200  # that are drawn: more would only blacken the figure


@dataclass(frozen=True, eq=False)
class Match:
    """The measurements of one observable in one experiment, and what the model says of them."""

    experiment: int
    name: str
    series: Series
    model: Array
    residuals: Array
    kind: str  # of the residuals: standardised, quantile, absolute, relative or log
    deviations: Array | None  # for error bars
    proportional: bool  # whether the errors grow with the value


class Curve(NamedTuple):
    """An observable over time, and the half-width of its band, which is zero if there is none."""

    times: Array
    values: Array
    widths: Array


def time_course_figure(
    curves: Mapping[Match, Curve], names: Sequence[str], experiments: Sequence[str]
) -> Figure:
    """The measurements with the model's curves, and the residuals below them."""
    matches = {name: own for name in names if (own := [match for match in curves if match.name == name])}
    figure, stacks = panels(list(matches), (2.6, 1))
    for name, (top, bottom) in stacks.items():
        logged = _frame(matches[name], top, bottom)
        for match in matches[name]:
            series, shade = match.series, colour(match.experiment)
            shown = curves[match].times >= (series.times[0] if top.get_xscale() == "log" else -np.inf)
            times, values, widths = (part[shown] for part in curves[match])
            look = dots(match.experiment, len(series.times))
            top.plot(times, values, color=shade, linewidth=1.4)
            top.errorbar(series.times, series.values, match.deviations, fmt="o", elinewidth=0.8, **look)
            bottom.plot(series.times, match.residuals, "o", **look)
            if widths.any():
                _band(top, times, values, widths, shade, logged)
        if logged:
            least = min(match.series.values.min() for match in matches[name])
            top.set_ylim(bottom=max(top.get_ylim()[0], least / 10))
    legend(figure, experiments)
    return figure


def agreement_figure(matches: Sequence[Match], experiments: Sequence[str]) -> Figure:
    """Each measurement against the model's value for it, with the residuals below.

    Observables that have one value each share a panel, since alone each would make a mere column of points.
    """
    groups: dict[str, list[Match]] = {}
    for match in matches:
        groups.setdefault(match.name, []).append(match)
    if len(groups) > 1 and all(len(own) == 1 and not np.ptp(own[0].model) for own in groups.values()):
        groups = {f"measurements of {len(groups)} observables": list(matches)}
    figure, stacks = panels(list(groups), (2.6, 1), "model")
    for name, (top, bottom) in stacks.items():
        own = groups[name]
        for match in own:
            look = dots(match.experiment if len(experiments) <= COLOURS else 0, len(match.model))
            top.errorbar(match.model, match.series.values, match.deviations, fmt="o", elinewidth=0.8, **look)
            bottom.plot(match.model, match.residuals, "o", **look)
        both = np.concatenate([part for match in own for part in (match.model, match.series.values)])
        top.plot(*2 * [[np.nanmin(both), np.nanmax(both)]], **GUIDE)
        if _decades(both) > 2:
            top.set(xscale="log", yscale="log")
        _residual_axis(own, bottom)
    legend(figure, experiments)
    return figure


def simulation_figure(
    times: Array, values: Mapping[str, Array], experiments: Sequence[str], replicates: int = 0
) -> Figure:
    """Each observable against time. `experiments` names the experiment of each row, or is empty.

    The rows of any `replicates` follow each other. Those of one experiment share a colour.
    """
    figure, stacks = panels(list(values), (3,))
    labels = list(dict.fromkeys(experiments))
    runs, drawn = len(labels) or 1, min(replicates, _MOST_REPLICATES) or 1
    look: dict[str, Any] = (
        {"linewidth": 0.8, "markersize": 3, "alpha": max(drawn**-0.5, 0.15)} if drawn > 1 else {}
    )
    for index, rows in enumerate(np.arange(len(times)).reshape((replicates or 1) * runs, -1)[: drawn * runs]):
        ordered, style = rows[np.argsort(times[rows])], ".-" if len(rows) < 50 else "-"
        for name, (axes,) in stacks.items():
            axes.plot(times[ordered], values[name][ordered], style, color=colour(index % runs), **look)
    legend(figure, labels)
    return figure


def _band(axes: Axes, times: Array, curve: Array, width: Array, shade: str, logged: bool) -> None:
    """On a logarithmic axis the band is that of the logarithm, which stays positive."""
    low, high = curve - width, curve + width
    if logged:
        with np.errstate(all="ignore"):
            factor = np.exp(np.minimum(width / np.abs(curve), 30))
        low, high = curve / factor, curve * factor
    limits = axes.dataLim.frozen()
    axes.fill_between(times, low, high, color=shade, alpha=0.22, linewidth=0)
    # A band that is very wide somewhere must not flatten the curve.
    room = (limits.y0 / 3, limits.y1 * 3) if logged else limits.expanded(1, 1.5).intervaly
    axes.dataLim.intervaly = np.clip(axes.dataLim.intervaly, *room)


def _frame(matches: Sequence[Match], top: Axes, bottom: Axes) -> bool:
    """Choose a panel's axes, and say whether that of the values is logarithmic."""
    times = np.concatenate([match.series.times for match in matches])
    times = times[np.isfinite(times)]
    # Most measurements would crowd into the first tenth of an even time axis.
    if _decades(times) > 2 and np.median(times) < times.max() / 10:
        top.set_xscale("log")
    _residual_axis(matches, bottom)
    if logged := matches[0].proportional and _decades(np.concatenate([m.series.values for m in matches])) > 2:
        top.set_yscale("log")
    if any(match.series.times[-1] == np.inf for match in matches):
        top.set_title(f"{label(matches[0].name)}, less its steady states", fontsize="medium", **VERBATIM)
    return logged


def _residual_axis(matches: Sequence[Match], axes: Axes) -> None:
    kind = next((match.kind for match in matches if match.kind != "standardised"), "standardised")
    axes.set_ylabel("residual" if kind == "absolute" else f"{kind}\nresidual")
    axes.axhline(0, **GUIDE)


def _decades(values: Array) -> float:
    return float(np.ptp(np.log10(values))) if values.min() > 0 else 0.0
