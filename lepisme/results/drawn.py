"""What the results that have figures, or a page, share."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeAlias, overload

from lepisme.errors import InputError, listing, suggest
from lepisme.formats.files import FilePath, figure_format, write_file
from lepisme.rendering.labels import Labels
from lepisme.results.base import Result
from lepisme.spelling import respelling

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from lepisme.rendering.axes import Logarithmic
    from lepisme.results.provenance import Recipe

Texts: TypeAlias = str | Sequence[str] | Mapping[str, str]
Gallery: TypeAlias = Mapping[str, Callable[[Labels, "Logarithmic"], "Figure"]]  # a result's figures, by name


class Drawn(Result):
    """A result with figures. Matplotlib is imported only when one is asked for."""

    @overload
    def plot(
        self, path: None = None, *, figure: str = ..., log_axes: str = ..., label: Texts | None = ...
    ) -> "Figure": ...
    @overload
    def plot(
        self, path: FilePath, *, figure: str = ..., log_axes: str = ..., label: Texts | None = ...
    ) -> None: ...
    def plot(
        self,
        path: FilePath | None = None,
        *,
        figure: str = "curves",
        log_axes: str = "auto",
        label: Texts | None = None,
    ) -> "Figure | None":
        """Return a matplotlib `Figure`, or with a path, write it as PNG, SVG or PDF.

        `figure` chooses among the [figures](../guide/figures.md) of the result. `log_axes` is "auto", "none",
        or the axes that are to be logarithmic: "x", "y" or "xy". `label` gives texts for the axes, by the
        name of an observable or an unknown, or "time".
        """
        from lepisme.rendering.axes import Logarithmic

        with respelling(self._spelling):
            check_figure(figure, self._gallery())
            given, names = parse_labels(label), ["time", *self.observed, *self.unknown]
            for name in (name for name in given if name not in names):
                raise InputError("--label", f'no axis shows "{name}"', suggest(name, names))
            return self._draw(figure, replace(self._labels, given=given), Logarithmic.of(log_axes), path)

    def _draw(
        self, figure: str, labels: Labels, log: "Logarithmic", path: FilePath | None
    ) -> "Figure | None":
        from lepisme.rendering.canvas import save

        if path is None:
            return self._gallery()[figure](labels, log)
        figure_format(path)
        save(self._gallery()[figure](labels, log), path, self._files)
        return None

    @abstractmethod
    def _gallery(self) -> Gallery:
        """Each figure, to be drawn when it is called."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reported(Drawn):
    """A result that also has a page."""

    _recipe: "Recipe | None" = None

    @abstractmethod
    def to_html(self) -> str:
        """The page that `report` writes."""

    def report(self, path: FilePath) -> None:
        """Write one HTML file that a colleague can read and rerun."""
        from lepisme.results.provenance import check_report

        check_report(path)
        write_file(path, self.to_html().encode(), self._files)


def parse_labels(label: Texts | None) -> dict[str, str]:
    """Read the option --label. A text may hold commas, so each has an item of its own."""
    if isinstance(label, Mapping):
        return {str(name): str(text) for name, text in label.items()}
    items = [str(item).partition("=") for item in ([label] if isinstance(label, str) else label or ())]
    for name, sign, _ in items:
        if not sign:
            raise InputError(
                "--label", f'"{name}" is not a name with a text', "Write --label 'time=Time (h)'."
            )
    return {name.strip(): text.strip() for name, _, text in items}


def check_figure(name: str, choices: Collection[str]) -> None:
    """Refuse a name that is no figure of a result."""
    if name not in choices:
        raise InputError("--figure", f'there is no figure "{name}" here', f"Use one of: {listing(choices)}.")
