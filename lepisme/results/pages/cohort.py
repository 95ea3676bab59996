"""The report of a cohort."""

from collections.abc import Iterator
from typing import Any

from lepisme.rendering.axes import Logarithmic
from lepisme.rendering.labels import Labels
from lepisme.rendering.text import body_html, columns, labelled, number
from lepisme.results.base import Result, premise_facts
from lepisme.results.figures.cohort import cohort_figures, pages
from lepisme.results.members import Members, Row
from lepisme.results.pages.page import BANDS, RESIDUALS, captioned, model_part, page, rerun_part, warning
from lepisme.results.provenance import Recipe

_MOST_SUBJECTS = 200  # that have a panel and a row: a browser is slow with more


def cohort_page(result: Result, cohort: Members[Any], recipe: Recipe | None) -> str:
    """The summary, and then the subjects."""
    fitted, labels = cohort.first.fitted, result._labels
    parts = {
        "Summary": iter(body_html(str(result))),
        "Estimates": _estimates(cohort, labels),
        "Curves": _curves(cohort, labels),
        "Residuals": _figure(cohort, labels, "residuals", RESIDUALS),
        "Assumptions": iter([labelled(premise_facts(result)).html]),
        "Model": model_part(fitted.problem) if fitted else iter(()),
        "Rerun": rerun_part(recipe, fitted.problem) if fitted and recipe and recipe.sources else iter(()),
    }
    return page("Fits", fitted.problem.model.source if fitted else "a cohort", result, parts)


def _figure(cohort: Members[Any], labels: Labels, name: str, caption: str) -> Iterator[str]:
    yield captioned(cohort_figures(cohort)[name](labels, Logarithmic()), name.capitalize(), caption)


def _estimates(cohort: Members[Any], labels: Labels) -> Iterator[str]:
    caption = "Each subject's estimates and their 95% confidence intervals, where its data determine them."
    yield from _figure(cohort, labels, "estimates", caption)
    rows = (
        [row.name, *(_cell(row, name) for name in cohort.unknown), row.adequacy or row.status]
        for row in cohort.rows[:_MOST_SUBJECTS]
    )
    yield columns([[cohort.each, *cohort.unknown, "Goodness of fit"], *rows]).html
    yield from _cut(cohort, "The table of results has a row for each.")


def _cell(row: Row, name: str) -> str:
    if name not in row.parameters:
        return ""
    if name in row.undetermined:
        return "not determined"
    low, high = ("no limit" if end is None else number(end, 3) for end in row.intervals[name])
    return f"{number(row.parameters[name], 3)} ({low} to {high})"


def _curves(cohort: Members[Any], labels: Labels) -> Iterator[str]:
    figures = pages(cohort, min(len(cohort.rows), _MOST_SUBJECTS), labels, Logarithmic())
    for place, figure in enumerate(figures, 1):
        caption = f"Each subject's measurements and curve.{BANDS}" if place == 1 else "Continued."
        yield captioned(figure, f"The subjects' curves, part {place}", caption)
    yield from _cut(cohort, "The figure as a PDF file has a panel for each.")


def _cut(cohort: Members[Any], remedy: str) -> Iterator[str]:
    if len(cohort.rows) > _MOST_SUBJECTS:
        yield warning(f"These are the first {_MOST_SUBJECTS} of {len(cohort.rows)} subjects. {remedy}")
