"""The figures of one fit that show its measurements."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from lepisme.errors import InputError
from lepisme.inference.prediction.fitted import Fitted
from lepisme.inference.prediction.residuals import Match, matches
from lepisme.problem.problem import Problem
from lepisme.rendering import fit_plots, residual_plots
from lepisme.rendering.axes import Logarithmic
from lepisme.rendering.canvas import COLOURS
from lepisme.rendering.fit_plots import Course, Panel
from lepisme.rendering.labels import Labels
from lepisme.results.drawn import Gallery
from lepisme.results.figures.courses import courses, has_time_courses

MOST_SMALL_PANELS = 64  # in one figure


def measurement_figures(fitted: Fitted) -> Gallery:
    """Those that need only values for the unknowns."""
    return {
        "curves": lambda labels, log: curves_figure(fitted, labels, log),
        "experiments": lambda labels, log: _experiments_figure(fitted, labels, log),
        "residuals": lambda labels, log: residual_plots.residual_figure(*_matched(fitted), labels, log),
    }


def curves_figure(fitted: Fitted, labels: Labels, log: Logarithmic) -> Figure:
    """The measurements with the model's curves. Experiments that outnumber the colours get a panel each."""
    problem = fitted.problem
    if not has_time_courses(problem):
        return agreement_figure(fitted, labels, log)
    found = _by_observable(fitted)
    if max(map(len, found.values())) > COLOURS and sum(map(len, found.values())) <= MOST_SMALL_PANELS:
        return _grid(problem, found, labels, log)
    return fit_plots.time_course_figure(found, _experiments(problem), labels, log)


def agreement_figure(fitted: Fitted, labels: Labels, log: Logarithmic) -> Figure:
    """Each measurement against the model's value for it."""
    return residual_plots.agreement_figure(*_matched(fitted), labels, log)


def _experiments_figure(fitted: Fitted, labels: Labels, log: Logarithmic) -> Figure:
    if not has_time_courses(fitted.problem):
        raise InputError("--figure", "these measurements are not time courses", "Leave the option out.")
    found = _by_observable(fitted)
    if (count := sum(map(len, found.values()))) > 4 * MOST_SMALL_PANELS:
        raise InputError("--figure", f"this would take {count} panels", "Leave the option out.")
    return _grid(fitted.problem, found, labels, log)


def _grid(
    problem: Problem, found: Mapping[str, Sequence[Course]], labels: Labels, log: Logarithmic
) -> Figure:
    names = _experiments(problem)
    grids = {name: [Panel(names[c.match.experiment], [c]) for c in own] for name, own in found.items()}
    return fit_plots.grid_figure(grids, labels, log)


def _by_observable(fitted: Fitted) -> dict[str, list[Course]]:
    found: dict[str, list[Course]] = {name: [] for name in fitted.problem.model.observables}
    for course in courses(fitted):
        found[course.match.name].append(course)
    return {name: own for name, own in found.items() if own}


def _matched(fitted: Fitted) -> tuple[list[Match], list[str]]:
    return list(matches(fitted)), _experiments(fitted.problem)


def _experiments(problem: Problem) -> list[str]:
    """A label is shorter than a name, which may also hold that of a file."""
    labels = [experiment.label for experiment in problem.experiments]
    return labels if len({*labels, ""}) > len(labels) else [e.name for e in problem.experiments]
