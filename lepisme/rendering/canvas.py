"""What all figures share: panels, legends, and the files that they become.

Nothing here touches pyplot. Colours and fonts are those of matplotlib's settings, so a user's style applies.
Users' names are drawn as they are, never as mathtext.
"""

import io
import math
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
from lxml import etree
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from lepisme.errors import NoAnswerError
from lepisme.formats.files import FilePath, figure_format, write_file
from lepisme.rendering.labels import label

COLOURS = 10  # in matplotlib's cycle; with more experiments, a legend would be ambiguous
VERBATIM: Mapping[str, Any] = {"parse_math": False, "usetex": False}
GUIDE: Mapping[str, Any] = {"color": "0.5", "linewidth": 0.8, "zorder": 0}

# So that experiments stay apart in grey, each with the factor that makes it look as large as a circle.
_MARKERS = [*zip("osDPXp<*>d", (1, 0.9, 0.85, 1.25, 1.25, 1.15, 1.15, 1.6, 1.15, 1.05), strict=True)]
_MOST_PANELS = 36
_MOST_MARKS = 2000  # in a vector figure; more are drawn as an image
_PRINT, _SCREEN = 300, 110  # dots per inch
_CHARACTER = 0.0065  # inches that a character of a key takes, for each point of the font's size
_MOST_PIXELS = 5000  # along a side
_FILE_SETTINGS = {"pdf.fonttype": 42}  # TrueType, since many journals refuse the default, Type 3
_DRAWING = threading.Lock()  # matplotlib's settings and Python's warnings are global


class NotebookFigure(Figure):
    """A figure that shows in a notebook even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return _drawn(self, {}, format="png", dpi=_SCREEN)


def blank(width: float, height: float) -> Figure:
    """A figure of a size in inches."""
    return NotebookFigure(figsize=(width, height), layout=ConstrainedLayoutEngine(w_pad=0.07))


def colour(index: int) -> str:
    """The colour of one of several things, in the style that holds now and not when the figure is saved."""
    return to_hex(f"C{index % COLOURS}")


def ink() -> str:
    """The colour of what belongs to no one thing among several."""
    return to_hex(matplotlib.rcParams["text.color"])


def dots(index: int, count: int) -> dict[str, Any]:
    """How to draw the points of one experiment, in a panel that has so many."""
    marker, factor = _MARKERS[index % COLOURS]
    return {
        "color": colour(index),
        "marker": marker,
        "linestyle": "none",
        "markersize": factor * (4 if count < 60 else 3.3 if count < 400 else 1.5),
        "markeredgewidth": 0,
        "rasterized": count > _MOST_MARKS,
    }


def open_frame(axes: Axes) -> Axes:
    """Take away the lines above and to the right."""
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def panels(
    names: Sequence[str],
    heights: Sequence[float],
    across: str = "Time",
    noun: str = "observables",
    shared: bool = True,
) -> tuple[Figure, dict[str, list[Axes]]]:
    """For each name, a stack of axes, which by default share what runs across."""
    if not names:
        raise NoAnswerError("There is nothing to draw. Say what to show with --observe.")
    shown = names[:_MOST_PANELS]
    columns = min(len(shown), 2 if len(shown) == 4 else 3 if len(shown) < 13 else 4)
    rows = math.ceil(len(shown) / columns)
    figure = blank(2.4 + 2.7 * columns, 0.6 + sum(heights) * rows)
    if len(shown) < len(names):
        note(figure, f"The first {len(shown)} of {len(names)} {noun}.")
    grid = figure.add_gridspec(rows * len(heights), columns, height_ratios=[*heights] * rows)
    stacks = {}
    for index, name in enumerate(shown):
        row, column = divmod(index, columns)
        stack: list[Axes] = []
        for level in range(len(heights)):
            axes = figure.add_subplot(
                grid[row * len(heights) + level, column], sharex=stack[0] if stack and shared else None
            )
            axes.tick_params(labelbottom=not shared or level == len(heights) - 1)
            axes.locator_params(axis="x", nbins=6 if columns == 1 else 5, steps=[1, 2, 5, 10])
            stack.append(open_frame(axes))
        stack[0].set_ylabel(label(name), **VERBATIM)
        stack[-1].set_xlabel(across, **VERBATIM)
        stacks[name] = stack
        if shared:  # for a whole column at once, the time would grow as the square of its panels
            figure.align_ylabels(stack)
    return figure, stacks


def note(figure: Figure, text: str) -> None:
    """Say under a figure what it leaves out."""
    figure.supxlabel(f"{figure.get_supxlabel()} {text}".strip(), fontsize="medium")


def legend(figure: Figure, labels: Sequence[str], title: str = "Experiment", marked: bool = True) -> None:
    """Name the experiments' colours, beside the panels, if each has its own."""
    if not 1 < len(labels) <= COLOURS:
        return
    looks = (dots(index, 1) if marked else {"color": colour(index)} for index in range(len(labels)))
    entries = {index: Line2D([], [], **{**look, "linestyle": "-"}) for index, look in enumerate(looks)}
    _legend(figure, [*entries.values()], labels, loc="outside right center", title=title)
    figure.set_figwidth(figure.get_figwidth() + 0.6 + 0.075 * max(len(label(n)) for n in [*labels, title]))


def key(figure: Figure, entries: Mapping[str, Artist]) -> None:
    """Say what the kinds of marks stand for, above the panels."""
    if not entries:
        return
    characters = sum(len(meaning) + 6 for meaning in entries)  # a mark and its gaps are worth six
    inches = characters * _CHARACTER * matplotlib.rcParams["font.size"]
    columns = math.ceil(len(entries) / math.ceil(inches / figure.get_figwidth()))
    options = {"ncols": columns, "columnspacing": 1.2, "handlelength": 1.4, "handletextpad": 0.5}
    _legend(figure, [*entries.values()], [*entries], loc="outside upper center", fontsize="small", **options)


def _legend(figure: Figure, handles: Sequence[Artist], labels: Sequence[str], **options: Any) -> None:
    # The labels go in afterwards, since a legend may drop those that start with an underscore.
    made = figure.legend(handles, "?" * len(labels), frameon=False, **options)
    for text, name in zip(made.get_texts(), labels, strict=True):
        text.set(text=label(name), **VERBATIM)


def save(figure: Figure, path: FilePath, read: Sequence[str]) -> None:
    """Write a figure in the format of its suffix. A failure to draw leaves an earlier file as it was."""
    resolution = min(_PRINT, _MOST_PIXELS / max(figure.get_size_inches()))
    write_file(path, _drawn(figure, _FILE_SETTINGS, format=figure_format(path), dpi=resolution), read)


def save_pages(figures: Iterable[Figure], path: FilePath, read: Sequence[str]) -> None:
    """Write a PDF file with a page for each figure."""
    from matplotlib.backends.backend_pdf import PdfPages

    content = io.BytesIO()
    with _drawing(_FILE_SETTINGS), PdfPages(content) as pages:
        for figure in figures:
            pages.savefig(figure, dpi=_PRINT)
    write_file(path, content.getvalue(), read)


def inline(figure: Figure, title: str) -> str:
    """A figure as an element of a page, whose text is text and takes the page's colour."""
    settings = {"svg.fonttype": "none", "svg.hashsalt": title}
    root = etree.fromstring(
        _drawn(figure, settings, format="svg", transparent=True, dpi=150), etree.XMLParser(huge_tree=True)
    )
    etree.strip_elements(root, "{*}metadata", "{*}style", with_tail=False)
    for element in root.iter("{*}*"):
        if style := element.get("style"):
            element.set("style", style.replace("#000000", "currentColor"))
        if element.tag.endswith("}g"):  # every figure numbers its groups from 1
            element.attrib.pop("id", "")
    root.attrib.update({"fill": "currentColor", "role": "img", "aria-label": title})
    return etree.tostring(root, encoding="unicode")


@contextmanager
def _drawing(settings: Mapping[Any, Any]) -> Iterator[None]:
    with _DRAWING, warnings.catch_warnings(), matplotlib.rc_context(dict(settings)):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it is drawn as a box, which says the same
        yield


def _drawn(figure: Figure, settings: Mapping[Any, Any], **options: Any) -> bytes:
    content = io.BytesIO()
    with _drawing(settings):
        figure.savefig(content, **options)
    return content.getvalue()
