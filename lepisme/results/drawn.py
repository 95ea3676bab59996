"""What the results that have figures, or a page, share."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias, overload

from lepisme.errors import InputError, listing
from lepisme.formats.files import FilePath, figure_format, write_file
from lepisme.results.base import Result
from lepisme.spelling import respelling

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from lepisme.rendering.axes import Logarithmic
    from lepisme.results.provenance import Recipe

Gallery: TypeAlias = Mapping[str, Callable[["Logarithmic"], "Figure"]]  # a result's figures, by name


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Drawn(Result):
    """A result with figures. Matplotlib is imported only when one is asked for."""

    @overload
    def plot(self, path: None = None, *, figure: str = ..., log_axes: str = ...) -> "Figure": ...
    @overload
    def plot(self, path: FilePath, *, figure: str = ..., log_axes: str = ...) -> None: ...
    def plot(
        self, path: FilePath | None = None, *, figure: str = "curves", log_axes: str = "auto"
    ) -> "Figure | None":
        """Return a matplotlib `Figure`, or with a path, write it as PNG, SVG or PDF.

        `figure` chooses among the [figures](../guide/figures.md) of the result. `log_axes` is "auto", "none",
        or the axes that are to be logarithmic: "x", "y" or "xy".
        """
        from lepisme.rendering.axes import Logarithmic

        with respelling(self._spelling):
            check_figure(figure, self._gallery())
            return self._draw(figure, Logarithmic.of(log_axes), path)

    def _draw(self, figure: str, log: "Logarithmic", path: FilePath | None) -> "Figure | None":
        from lepisme.rendering.canvas import save

        if path is None:
            return self._gallery()[figure](log)
        figure_format(path)
        save(self._gallery()[figure](log), path, self._files)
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


def check_figure(name: str, choices: Collection[str]) -> None:
    """Refuse a name that is no figure of a result."""
    if name not in choices:
        raise InputError("--figure", f'there is no figure "{name}" here', f"Use one of: {listing(choices)}.")
