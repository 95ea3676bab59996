"""Sensitivities over time, and the rankings that sum them up."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lepisme.fitting.sensitivities import INERT
from lepisme.reporting.canvas import GUIDE, VERBATIM, colour, label, panels

if TYPE_CHECKING:
    from lepisme.reporting.sensitivity import Sensitivity

_MOST_CURVES = 8


def sensitivity_figure(result: "Sensitivity") -> Figure:
    """For each observable, the curves of its most influential unknowns, above their ranking as their key."""
    count = min(len(result.unknown), _MOST_CURVES)
    figure, stacks = panels(list(result.ranking), (2.3, 0.6 + 0.19 * count), shared=False)
    runs = np.split(np.arange(len(result.times)), len(set(result.experiments)) or 1)
    for observable, (top, bottom) in stacks.items():
        names = _moving(result, observable)[:count]
        # With few unknowns each keeps its colour from panel to panel.
        order = result.unknown if len(result.unknown) <= 10 else names
        shades = [colour(order.index(name)) for name in names]
        # Each curve is thinner than the one under it, so that curves that coincide all show.
        for name, shade, width in zip(names, shades, np.linspace(2.8, 1, len(names)), strict=True):
            for rows in runs:
                rows = rows[np.argsort(result.times[rows])]
                style = ".-" if len(rows) < 15 else "-"
                top.plot(
                    result.times[rows], result.relative[observable][name][rows], style, color=shade, lw=width
                )
        _tame(top, np.concatenate([result.relative[observable][name] for name in names]))
        top.axhline(0, **GUIDE)
        for time in {sample.time for sample in result.sampling_times}:
            top.plot(
                time, 0, "^", color="black", markersize=5, transform=top.get_xaxis_transform(), clip_on=False
            )
        top.set_title(label(observable), **VERBATIM)
        top.set(xlabel="time", ylabel="relative sensitivity")
        _bars(bottom, result, observable, names, shades)
        bottom.set_ylim(count - 0.4, -0.6)
    return figure


def _moving(result: "Sensitivity", observable: str) -> list[str]:
    """The ranking, less the unknowns that have no effect here or over the range. The first always stays."""
    ranking, spreads = result.ranking[observable], result.range_ranking.get(observable)
    first, *others = ranking
    return [first, *(n for n in others if ranking[n] > INERT or (spreads and spreads[n].mean > INERT))]


def _tame(axes: Axes, values: np.ndarray) -> None:
    """Leave out the poles where an observable crosses zero."""
    if len(values := values[np.isfinite(values)]) > 30:
        low, high = np.quantile(values, [0.03, 0.97])
        if np.ptp(values) > 4 * (high - low) > 0:
            axes.set_ylim(max(values.min(), 2 * low - high), min(values.max(), 2 * high - low))


def _bars(axes: Axes, result: "Sensitivity", observable: str, names: list[str], shades: list[str]) -> None:
    places = np.arange(len(names))
    axes.barh(places, [result.ranking[observable][name] for name in names], 0.7, color=shades)
    if spreads := result.range_ranking.get(observable):
        axes.plot([spreads[name].mean for name in names], places, "o", color="black", markersize=3.5)
        axes.hlines(
            places, [spreads[n].low for n in names], [spreads[n].high for n in names], "black", linewidth=0.8
        )
    axes.set_yticks(places, [label(name) for name in names], **VERBATIM)
    axes.set_xlabel("influence (lines: over the range)" if spreads else "influence")
