"""What all figures share: panels, legends, and the files that they become.

Nothing here touches pyplot. Users' names are drawn as they are, never as mathtext.
"""

import io
import math
import threading
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
from lxml import etree
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lepisme.errors import NoAnswerError
from lepisme.formats.files import FilePath, figure_format, write_file
from lepisme.rendering.text import printable

COLOURS = 10  # in matplotlib's cycle; with more experiments, a legend would be ambiguous
VERBATIM: Mapping[str, Any] = {"parse_math": False, "usetex": False}
GUIDE: Mapping[str, Any] = {"color": "0.5", "linewidth": 0.8, "zorder": 0}

_MOST_PANELS = 36
_MOST_MARKS = 2000  # in a vector figure; more are drawn as an image
_DRAWING = threading.Lock()  # matplotlib's settings and Python's warnings are global


def label(name: str) -> str:
    """A user's name, short enough to draw."""
    name = printable(name).replace("\n", " ").replace("\t", " ")
    return name if len(name) <= 30 else f"{name[:14]}…{name[-15:]}"


def colour(index: int) -> str:
    """The colour of one of several things."""
    return f"C{index % COLOURS}"


def dots(index: int, count: int) -> dict[str, Any]:
    """How to draw the points of one experiment."""
    return {
        "color": colour(index),
        "markersize": 4 if count < 200 else 1.5,
        "rasterized": count > _MOST_MARKS,
    }


def panels(
    names: Sequence[str],
    heights: Sequence[float],
    across: str = "time",
    noun: str = "observables",
    shared: bool = True,
) -> tuple[Figure, dict[str, list[Axes]]]:
    """For each name, a stack of axes, which by default share what runs across."""
    if not names:
        raise NoAnswerError("There is nothing to draw. Say what to show with --observe.")
    shown = names[:_MOST_PANELS]
    columns = min(len(shown), 2 if len(shown) == 4 else 3 if len(shown) < 13 else 4)
    rows = math.ceil(len(shown) / columns)
    figure = Figure(figsize=(2.6 + 3.2 * columns, 0.5 + sum(heights) * rows), layout="constrained")
    if len(shown) < len(names):
        figure.suptitle(f"The first {len(shown)} of {len(names)} {noun}")
    grid = figure.add_gridspec(rows * len(heights), columns, height_ratios=[*heights] * rows)
    stacks = {}
    for index, name in enumerate(shown):
        row, column = divmod(index, columns)
        stack: list[Axes] = []
        for level in range(len(heights)):
            axes = figure.add_subplot(
                grid[row * len(heights) + level, column], sharex=stack[0] if stack and shared else None
            )
            axes.spines[["top", "right"]].set_visible(False)
            axes.tick_params(labelbottom=not shared or level == len(heights) - 1)
            axes.locator_params(axis="x", nbins=6 if columns == 1 else 4)
            stack.append(axes)
        stack[0].set_ylabel(label(name), **VERBATIM)
        stack[-1].set_xlabel(across)
        stacks[name] = stack
    return figure, stacks


def legend(figure: Figure, labels: Sequence[str]) -> None:
    """Name the experiments' colours, if each has its own."""
    if not 1 < len(labels) <= COLOURS:
        return
    handles = [Line2D([], [], color=colour(index)) for index in range(len(labels))]
    # The labels go in afterwards, since a legend may drop those that start with an underscore.
    made = figure.legend(
        handles, "?" * len(labels), loc="outside right upper", frameon=False, title="experiment"
    )
    for text, name in zip(made.get_texts(), labels, strict=True):
        text.set(text=label(name), **VERBATIM)


def save(figure: Figure, path: FilePath, read: Sequence[str]) -> None:
    """Write a figure in the format of its suffix. A failure to draw leaves an earlier file as it was."""
    write_file(path, _drawn(figure, {}, format=figure_format(path)), read)


def inline(figure: Figure, title: str) -> str:
    """A figure as an element of a page, whose text is text and takes the page's colour."""
    settings = {"svg.fonttype": "none", "svg.hashsalt": title}
    root = etree.fromstring(
        _drawn(figure, settings, format="svg", transparent=True), etree.XMLParser(huge_tree=True)
    )
    etree.strip_elements(root, "{*}metadata", "{*}style", with_tail=False)
    for element in root.iter("{*}*"):
        if style := element.get("style"):
            element.set("style", style.replace("#000000", "currentColor"))
        if element.tag.endswith("}g"):  # every figure numbers its groups from 1
            element.attrib.pop("id", "")
    root.attrib.update({"fill": "currentColor", "role": "img", "aria-label": title})
    return etree.tostring(root, encoding="unicode")


def _drawn(figure: Figure, settings: Mapping[Any, Any], **options: Any) -> bytes:
    content = io.BytesIO()
    with _DRAWING, warnings.catch_warnings(), matplotlib.rc_context(dict(settings)):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it is drawn as a box, which says the same
        figure.savefig(content, dpi=150, **options)
    return content.getvalue()
