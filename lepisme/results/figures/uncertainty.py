"""The figures of how far to trust a fit: its profile likelihoods, its correlations and its starts."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from matplotlib.figure import Figure

from lepisme.errors import NoAnswerError
from lepisme.inference.profiles import Profile
from lepisme.rendering.diagnostic_plots import correlation_figure, profile_figure, waterfall_figure
from lepisme.rendering.labels import Labels
from lepisme.results.drawn import Gallery


class NothingToDrawError(NoAnswerError):
    """A fit lacks what a figure shows. A report then does without the figure."""


class Findings(Protocol):
    """What these figures take from a `Fit`."""

    @property
    def parameters(self) -> Mapping[str, float]: ...
    @property
    def intervals(self) -> Mapping[str, tuple[float | None, float | None]]: ...
    @property
    def profiles(self) -> Mapping[str, Profile]: ...
    @property
    def correlations(self) -> Mapping[str, Mapping[str, float | None]]: ...
    @property
    def objective(self) -> float: ...
    @property
    def log_likelihood(self) -> float | None: ...


def uncertainty_figures(fit: Findings, reached: Sequence[float], given_up: Sequence[float]) -> Gallery:
    """The last two are the objectives at which the starts ended."""
    return {
        "profiles": lambda labels, _: _profiles(fit, labels),
        "correlations": lambda *_: _correlations(fit),
        "starts": lambda *_: _starts(fit, reached, given_up),
    }


def _profiles(fit: Findings, labels: Labels) -> Figure:
    if not fit.profiles:
        raise NothingToDrawError(
            "This fit has no profile likelihood to draw. With --intervals profile it has one for each "
            "identifiable unknown, unless it is exact."
        )
    ordered = {name: fit.profiles[name] for name in fit.parameters if name in fit.profiles}
    return profile_figure(ordered, fit.parameters, fit.intervals, labels)


def _correlations(fit: Findings) -> Figure:
    if len(names := [name for name in fit.parameters if fit.correlations[name][name] is not None]) < 2:
        raise NothingToDrawError("There is no correlation to draw: the data determine under two unknowns.")
    return correlation_figure(fit.correlations, names)


def _starts(fit: Findings, reached: Sequence[float], given_up: Sequence[float]) -> Figure:
    if not reached:
        raise NothingToDrawError(
            "There are no starts to draw, since no search was made. `lepisme fit` makes one."
        )
    return waterfall_figure(reached, given_up, fit.objective, squares=fit.log_likelihood is None)
