"""The figures of a cohort: a panel for each subject, their residuals together, and their estimates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lepisme.errors import NoAnswerError
from lepisme.inference.prediction.residuals import Match, matches
from lepisme.problem.problem import ModelCache
from lepisme.rendering.axes import Logarithmic
from lepisme.rendering.canvas import note
from lepisme.rendering.diagnostic_plots import estimates_figure
from lepisme.rendering.fit_plots import Panel, grid_figure
from lepisme.rendering.labels import Labels
from lepisme.rendering.residual_plots import agreement_figure, residual_figure
from lepisme.results.drawn import Gallery
from lepisme.results.figures.courses import courses, has_time_courses
from lepisme.results.members import Member, Members

_PAGE, _MOST_PANELS = 20, 120  # on a page, and in a figure that has no pages
_MOST_POOLED = 500  # subjects whose residuals are drawn: each takes a solve


def cohort_figures(cohort: Members[Any]) -> Gallery:
    """A figure that cannot hold all the subjects says so."""

    def cut(figure: Figure, count: int, remedy: str = "") -> Figure:
        if count < len(cohort.rows):
            note(figure, f"The first {count} of {len(cohort.rows)} subjects.{remedy}")
        return figure

    most = max(_MOST_PANELS // max(len(cohort.observed), 1), 1)
    return {
        "curves": lambda labels, log: cut(
            _subjects(cohort, 0, most, labels, log), most, " A PDF file has pages for all."
        ),
        "residuals": lambda labels, log: cut(_residuals(cohort, labels, log), _MOST_POOLED),
        "estimates": lambda labels, _: _estimates(cohort, labels),
    }


def pages(cohort: Members[Any], count: int, labels: Labels, log: Logarithmic) -> Iterator[Figure]:
    """The curves of the first so many subjects, a few to a figure."""
    size = max(_PAGE // max(len(cohort.observed), 1), 1)
    return (
        _subjects(cohort, first, min(first + size, count), labels, log) for first in range(0, count, size)
    )


def _subjects(cohort: Members[Any], first: int, stop: int, labels: Labels, log: Logarithmic) -> Figure:
    """A panel for each subject and observable. Subjects with no time course are set against the model."""
    members = cohort.between(first, stop)
    timed = [fitted if fitted and has_time_courses(fitted.problem) else None for _, fitted in members]
    if not any(timed) and (found := list(_matches(members, cohort.cache))):
        return agreement_figure(found, (), labels, log)
    drawn = [list(courses(fitted, cohort.cache)) if fitted else [] for _, fitted in members]
    grids = {
        name: [
            Panel(
                f"{cohort.each} {member.name}", [c for c in own if c.match.name == name], bool(member.fitted)
            )
            for member, own in zip(members, drawn, strict=True)
        ]
        for name in cohort.observed
    }
    return grid_figure(grids, labels, log)


def _residuals(cohort: Members[Any], labels: Labels, log: Logarithmic) -> Figure:
    """Those of each subject are over its own estimate of the noise."""
    members = cohort.between(0, _MOST_POOLED)
    if not (found := list(_matches(members, cohort.cache))):
        raise NoAnswerError("None of these subjects was fitted, so there are no residuals to draw.")
    return residual_figure(found, (), labels, log)


def _estimates(cohort: Members[Any], labels: Labels) -> Figure:
    """A value that is one choice among many is left out."""
    names, table = [], np.full((len(cohort.unknown), len(cohort.rows), 3), np.nan)
    for place, row in enumerate(cohort.rows):
        names.append(row.name)
        for index, name in enumerate(cohort.unknown):
            if name in row.parameters and name not in row.undetermined:
                table[index, place] = np.array([row.parameters[name], *row.intervals[name]], float)
    return estimates_figure(names, dict(zip(cohort.unknown, table, strict=True)), labels)


def _matches(members: Sequence[Member], cache: ModelCache) -> Iterator[Match]:
    for _, fitted in members:
        if fitted:
            yield from (replace(match, experiment=0) for match in matches(fitted, cache))
