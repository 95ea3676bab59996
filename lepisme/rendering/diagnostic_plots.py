"""Figures of how well the unknowns are determined: profiles, starts, intervals and correlations."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from lepisme.arrays import Array
from lepisme.inference.profiles import Profile
from lepisme.rendering.axes import decades, make_logarithmic
from lepisme.rendering.canvas import GUIDE, VERBATIM, blank, colour, dots, key, note, panels
from lepisme.rendering.labels import Labels, label
from lepisme.rendering.text import counted

_MOST_NAMES, _MOST_NUMBERS = 40, 12
# Through transparency, so that zero has the colour of a light page or of a dark one.
_SIGNS = LinearSegmentedColormap.from_list(
    "signs",
    [
        (0, (0.15, 0.45, 0.85, 0.8)),
        (0.5, (0.15, 0.45, 0.85, 0)),
        (0.5, (0.9, 0.3, 0.15, 0)),
        (1, (0.9, 0.3, 0.15, 0.8)),
    ],
)

_WIDE = 1.0  # decades, beyond which the axis of a profile is logarithmic


def profile_figure(
    profiles: Mapping[str, Profile],
    estimates: Mapping[str, float],
    intervals: Mapping[str, tuple[float | None, float | None]],
    labels: Labels,
) -> Figure:
    """Each profile, with the level that it crosses at the ends of the 95% interval, and those ends."""
    figure, stacks = panels(list(profiles), (2.2,), noun="profiles")
    for name, (axes,) in stacks.items():
        profile, estimate = profiles[name], estimates[name]
        values, deviances, threshold = profile.values, profile.deviances, profile.threshold
        ends = [end for end in intervals[name] if end is not None]
        # A profile may take one long step to far above the threshold.
        shown = np.array([*values[deviances < 1.6 * threshold], *ends, estimate])
        if wide := decades(shown) > _WIDE:
            make_logarithmic(axes, "x", shown)
        else:
            axes.locator_params(axis="x", nbins=4)
            axes.ticklabel_format(axis="x", scilimits=(-3, 5), useMathText=True)
        marks = {
            "Profile likelihood": axes.plot(*_smoothed(profile, estimate, ends, wide), color=colour(0)),
            "Computed": axes.plot(values, deviances, **dots(0, 100)),
            "95% threshold": [axes.axhline(threshold, linestyle="--", **GUIDE)],
            "Confidence limit": axes.plot(
                ends, [threshold] * len(ends), "o", color=colour(3), markersize=4.5
            ),
        }
        if np.ptp(shown):
            scale = axes.xaxis.get_transform()
            edges = scale.transform(np.array([shown.min(), shown.max()]))
            axes.set_xlim(*scale.inverted().transform(edges + np.ptp(edges) * np.array([-0.08, 0.08])))
        axes.set_ylim(-0.08 * threshold, 1.6 * threshold)
        axes.set_xlabel(labels(name), **VERBATIM)
        spec = axes.get_subplotspec()
        axes.set_ylabel("Rise in deviance" if spec is None or spec.is_first_col() else "")
    key(figure, {meaning: mark for meaning, (mark,) in marks.items()})
    return figure


def _smoothed(
    profile: Profile, estimate: float, ends: Sequence[float], logarithmic: bool
) -> tuple[Array, Array]:
    """A curve through a profile's few points. The signed root of the deviance is nearly a straight line."""
    from scipy.interpolate import PchipInterpolator

    values, deviances = profile.values, profile.deviances
    # An end that lies beyond the points is where the profile was found to reach the threshold.
    beyond = [end for end in ends if not values[0] <= end <= values[-1]]
    values, deviances = np.append(values, beyond), np.append(deviances, [profile.threshold] * len(beyond))
    usable = np.isfinite(values + deviances) & ((values > 0) | (not logarithmic))
    across, firsts = np.unique(np.log(values[usable]) if logarithmic else values[usable], return_index=True)
    values, deviances = values[usable][firsts], deviances[usable][firsts]
    if len(across) < 3:
        return values, deviances
    roots = PchipInterpolator(across, np.sign(values - estimate) * np.sqrt(np.maximum(deviances, 0)))
    fine = np.interp(np.linspace(0, len(across) - 1, 12 * len(across)), np.arange(len(across)), across)
    return np.exp(fine) if logarithmic else fine, roots(fine) ** 2


def waterfall_figure(
    reached: Sequence[float], given_up: Sequence[float], best: float, squares: bool
) -> Figure:
    """The objective at which each start ended, the best first. A plateau is a minimum.

    A sum of `squares` is shown as it is. Only the differences between log-likelihoods have a meaning.
    """
    figure, stacks = panels(["starts"], (2.8,), "Start, from the best to the worst")
    (axes,), values = stacks["starts"], np.array([*reached, *given_up])
    # The descents were rough, so one may seem to end a little under the best fit.
    values = np.maximum(values, best)
    order = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
    values, ended, ranks = values[order], order < len(reached), np.arange(1, len(order) + 1)
    values = values if squares else values - best
    if squares and decades(values) > 1:
        make_logarithmic(axes, "y", values)
    elif not squares and values[-1] > 10:
        make_logarithmic(axes, "y", np.array([0, 1, values[-1]]))
    axes.plot(ranks, values, drawstyle="steps-mid", **GUIDE)
    look = dots(0, len(values))
    hollow = {**look, "markerfacecolor": "none", "markeredgewidth": 0.8}
    for meaning, own, style in ("At a minimum", ended, look), ("Given up early", ~ended, hollow):
        if own.any():
            axes.plot(ranks[own], values[own], label=meaning, **style)
    level, size = (best, best or 1) if squares else (0, 1)
    if values[-1] < level + size:  # or the roughness of the descents would fill the axis
        axes.set_ylim(level - 0.1 * size, level + size)
    axes.set_xlim(0, len(values) + 1)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.set_ylabel("Sum of squares" if squares else "Objective − best objective")
    axes.axhline(level, linestyle="--", label="Best fit", **GUIDE)
    key(figure, {str(line.get_label()): line for line in axes.lines[1:]})
    if failed := len(reached) + len(given_up) - len(values):
        note(figure, f"The model could not be solved from {counted(failed, 'more start')}.")
    return figure


def estimates_figure(subjects: Sequence[str], estimates: Mapping[str, Array], labels: Labels) -> Figure:
    """For each unknown, a row for each subject. `estimates` has rows of a value and its confidence limits.

    A limit that is NaN is open, and is drawn as a dotted line to the edge.
    """
    named, places = len(subjects) <= _MOST_NAMES, np.arange(len(subjects))
    figure, stacks = panels(list(estimates), (0.8 + 0.16 * min(len(subjects), _MOST_NAMES),), noun="unknowns")
    for name, (axes,) in stacks.items():
        values, lows, highs = estimates[name].T
        if not (fitted := np.isfinite(values)).any():
            axes.text(0.5, 0.5, "not determined", color="0.5", ha="center", transform=axes.transAxes)
        elif decades(values) > 1:
            make_logarithmic(axes, "x", values)
        look = dots(0, len(values))
        axes.plot(values, places, label="Estimate", **look)
        axes.hlines(
            places, np.fmin(lows, values), np.fmax(highs, values), colour(0), linewidth=1, label="Interval"
        )
        if fitted.any():
            axes.axvline(np.median(values[fitted]), **GUIDE)
            edges = _edges(axes, estimates[name])
            for limits, edge in zip((lows, highs), edges, strict=True):
                endless = fitted & np.isnan(limits)
                axes.hlines(places[endless], values[endless], edge, colour(0), linewidth=1, linestyle=":")
            axes.set_xlim(*edges)
        spec = axes.get_subplotspec()
        first = spec is None or spec.is_first_col()
        if named:
            axes.set_yticks(places, [label(one) * first for one in subjects], fontsize="small", **VERBATIM)
        else:
            axes.set_yticks([])
        axes.set(ylim=(len(subjects) - 0.4, -0.6), ylabel="Subject" * first)
        axes.set_xlabel(labels(name), **VERBATIM)
    entries = {
        "Estimate, 95% interval": Line2D([], [], color=colour(0), marker="o", markersize=4, linewidth=1),
        "No limit": Line2D([], [], color=colour(0), linestyle=":", linewidth=1),
        "Median": Line2D([], [], **GUIDE),
    }
    if not any((np.isfinite(own[:, :1]) & np.isnan(own[:, 1:])).any() for own in estimates.values()):
        del entries["No limit"]
    key(figure, entries)
    return figure


def _edges(axes: Axes, estimates: Array) -> Array:
    """Room for every estimate, and for as much of the intervals as leaves them apart."""
    scale = axes.xaxis.get_transform()
    usable = np.where((estimates > 0) | (axes.get_xscale() != "log"), estimates, np.nan)
    placed = scale.transform(usable.ravel()).reshape(estimates.shape)
    least, most = np.nanmin(placed[:, 0]), np.nanmax(placed[:, 0])
    widths = np.abs(placed[:, 1:] - placed[:, :1])
    usual = np.median(widths[np.isfinite(widths)]) if np.isfinite(widths).any() else 0
    room = max(most - least, 3 * usual) or abs(most) or 1
    ends = np.clip([np.nanmin(placed), np.nanmax(placed)], least - room, most + room)
    endless = (np.isnan(estimates[:, 1:]) & np.isfinite(estimates[:, :1])).any(axis=0)
    ends = np.where(endless, [min(ends[0], least - room / 5), max(ends[1], most + room / 5)], ends)
    return np.asarray(scale.inverted().transform(ends + 0.06 * room * np.array([-1, 1])))


def correlation_figure(
    correlations: Mapping[str, Mapping[str, float | None]], names: Sequence[str]
) -> Figure:
    """The lower triangle of the correlations of two or more unknowns; of many, the most correlated."""
    matrix = np.array([[correlations[row][column] for column in names] for row in names], float)
    strongest = np.nan_to_num(np.abs(matrix - np.eye(len(names)))).max(axis=0)
    kept = np.sort(np.argsort(-strongest, kind="stable")[:_MOST_NAMES])
    shown, count = [label(names[index]) for index in kept], len(kept) - 1
    cells = np.where(np.tri(count, dtype=bool), matrix[np.ix_(kept[1:], kept[:-1])], np.nan)
    side = min(1.8 + 0.55 * count, 3 + 0.22 * max(count, 18)) + 0.07 * max(map(len, shown))
    figure = blank(side + 1.2, side)
    axes = figure.add_subplot()  # with a fixed aspect, the layout could push the names off the page
    axes.pcolor(np.ma.masked_invalid(cells), cmap=_SIGNS, vmin=-1, vmax=1, edgecolors="0.5", linewidth=0.2)
    axes.set_xticks(
        np.arange(count) + 0.5, shown[:-1], rotation=90 * (count > 6 or max(map(len, shown)) > 5), **VERBATIM
    )
    axes.set_yticks(np.arange(count) + 0.5, shown[1:], **VERBATIM)
    axes.invert_yaxis()
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    for row, column in np.argwhere(np.isfinite(cells)) if count < _MOST_NUMBERS else ():
        axes.text(
            column + 0.5,
            row + 0.5,
            f"{cells[row, column]:.2f}".replace("-", "−"),
            ha="center",
            va="center",
            fontsize="small",
        )
    if len(kept) < len(names):
        axes.set_title(f"The {len(kept)} most correlated of {len(names)} unknowns")
    scale = ScalarMappable(Normalize(-1, 1), _SIGNS)
    figure.colorbar(scale, ax=axes, label="Correlation", shrink=0.7, ticks=[-1, 0, 1])
    return figure
