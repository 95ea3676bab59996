"""The figure of how each unknown moves each observable."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lepisme.arrays import Array
from lepisme.rendering.canvas import COLOURS, GUIDE, VERBATIM, colour, panels
from lepisme.rendering.labels import Labels, label

_MOST_CURVES = 8


class Influence(NamedTuple):
    """How one unknown moves one observable."""

    name: str
    relative: Array  # the relative sensitivity in each row
    influence: float
    over_range: tuple[float, float, float] | None  # its mean, and its 5% and 95% quantiles


def sensitivity_figure(
    rankings: Mapping[str, Sequence[Influence]],
    unknowns: Sequence[str],
    times: Array,
    experiments: int,
    best_times: Collection[float],
    labels: Labels,
) -> Figure:
    """For each observable, the curves of its most influential unknowns, above their ranking as their key."""
    count = min(len(unknowns), _MOST_CURVES)
    figure, stacks = panels(list(rankings), (2.3, 0.6 + 0.19 * count), shared=False)
    runs = [rows[np.argsort(times[rows])] for rows in np.split(np.arange(len(times)), experiments)]
    for observable, (top, bottom) in stacks.items():
        shown = rankings[observable][:count]
        # With few unknowns each keeps its colour from panel to panel.
        order = unknowns if len(unknowns) <= COLOURS else [one.name for one in shown]
        shades = [colour(order.index(one.name)) for one in shown]
        # Each curve is thinner than the one under it, so that curves that coincide all show.
        for one, shade, width in zip(shown, shades, np.linspace(2.8, 1, len(shown)), strict=True):
            for rows in runs:
                top.plot(
                    times[rows], one.relative[rows], ".-" if len(rows) < 15 else "-", color=shade, lw=width
                )
        _tame(top, np.concatenate([one.relative for one in shown]))
        top.axhline(0, **GUIDE)
        for time in best_times:
            top.plot(
                time, 0, "^", color="black", markersize=5, transform=top.get_xaxis_transform(), clip_on=False
            )
        top.set_title(labels.title(observable), fontsize="medium", **VERBATIM)
        top.set_xlabel(labels.time, **VERBATIM)
        top.set_ylabel("Relative sensitivity")
        _bars(bottom, shown, shades)
        bottom.set_ylim(count - 0.4, -0.6)
    return figure


def _bars(axes: Axes, shown: Sequence[Influence], shades: list[str]) -> None:
    places = np.arange(len(shown))
    axes.barh(places, [one.influence for one in shown], 0.7, color=shades)
    if ranges := [one.over_range for one in shown if one.over_range]:
        means, lows, highs = zip(*ranges, strict=True)
        axes.plot(means, places, "o", color="black", markersize=3.5)
        axes.hlines(places, lows, highs, "black", linewidth=0.8)
    axes.set_yticks(places, [label(one.name) for one in shown], **VERBATIM)
    axes.set_xlabel("Influence (lines: over the range)" if ranges else "Influence")


def _tame(axes: Axes, values: np.ndarray) -> None:
    """Leave out the poles where an observable crosses zero."""
    if len(values := values[np.isfinite(values)]) > 30:
        low, high = np.quantile(values, [0.03, 0.97])
        if np.ptp(values) > 4 * (high - low) > 0:
            axes.set_ylim(max(values.min(), 2 * low - high), min(values.max(), 2 * high - low))
