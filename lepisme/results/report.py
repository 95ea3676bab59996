"""The report: one HTML file with no script, which loads nothing and holds all that a rerun needs."""

import base64
import platform
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from importlib import metadata, resources
from itertools import islice
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lepisme.arrays import Array
from lepisme.errors import LepismeError
from lepisme.formats.encodings import decode
from lepisme.formats.lep.writer import format_lep
from lepisme.formats.load import is_sbml
from lepisme.identifiability.assess import assess_any
from lepisme.inference.profiles import Profile
from lepisme.inference.sensitivities import sensitivities_at, spanning_times, without_noise
from lepisme.problem.problem import Problem
from lepisme.rendering.canvas import inline
from lepisme.rendering.diagnostic_plots import correlation_figure, profile_figure
from lepisme.rendering.text import Fact, body_html, columns, counted, escaped, labelled, number
from lepisme.results.algebra import identifiability_of
from lepisme.results.base import Result, premise_facts, premises
from lepisme.results.curves import agreement_figure, fit_figure, has_time_courses
from lepisme.results.distributions import error_models, priors
from lepisme.results.provenance import Attachment, Recipe, kit, table_rows
from lepisme.results.sensitivity import findings, sensitivity_result
from lepisme.runtime.budget import Budget
from lepisme.runtime.environment import release, single_threaded
from lepisme.runtime.supervisor import guarded
from lepisme.simulation.simulator import Simulator

_SECONDS = 5.0  # for the test of identifiability
_MOST_ROWS, _MOST_TEXT = 200, 100_000  # that are shown; the downloads are whole
_LIBRARIES = ("casadi", "numpy", "scipy", "python-flint", "matplotlib")
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_NOISES = {
    "absolute": ", with one variance",
    "relative": ", in proportion to each measurement",
    "log": " on the logarithms, with one variance",
}


def page(
    kind: str,
    result: Result,
    problem: Problem,
    point: Array,
    band: Array | None,
    uncertainty: Iterator[str],
    recipe: Recipe | None,
) -> str:
    """The report of a "Fit" or a "Guess", whose estimates are `point`. See `fit_figure` for the `band`."""
    parts: dict[str, Iterator[str]] = {
        "Estimates": iter(body_html(str(result))),
        "Curves": _curves(problem, point, band),
        "Uncertainty": uncertainty,
        "Identifiability": _verdicts(problem),
        "Sensitivity": _sensitivity(problem, point),
        "Assumptions": _assumptions(result, problem),
        "Model": _model(problem),
        "Data": _data(problem),
        "Rerun": _rerun(recipe, problem) if recipe else iter(()),
    }
    bodies = {name: body for name, part in parts.items() if (body := _body(part))}
    title = escaped(f"{kind} of {Path(problem.model.source).name}")
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<title>{title}</title>\n<link rel="icon" href="data:,">',
            f"<style>\n{resources.files(__package__).joinpath('report.css').read_text('utf-8')}</style>",
            f"</head>\n<body>\n<h1>{title}</h1>",
            "<nav>" + " ".join(f'<a href="#{name.lower()}">{name}</a>' for name in bodies) + "</nav>",
            *map(_warning, result.warnings),
            *(
                f'<section id="{name.lower()}"><h2>{name}</h2>\n{body}\n</section>'
                for name, body in bodies.items()
            ),
            "</body>\n</html>\n",
        ]
    )


def _body(part: Iterator[str]) -> str:
    """A part that cannot be computed says so, and costs the report nothing else."""
    pieces = []
    try:
        for piece in part:
            pieces.append(piece)
    except LepismeError as error:
        pieces.append(_warning(f"This part is incomplete. {error}"))
    return "\n".join(pieces)


def _warning(text: str) -> str:
    return f'<p class="warning">{escaped(text)}</p>'


def _figure(figure: Figure, title: str, caption: str) -> str:
    return f"<figure>{inline(figure, title)}<figcaption>{caption}</figcaption></figure>"


def _curves(problem: Problem, point: Array, band: Array | None) -> Iterator[str]:
    if courses := has_time_courses(problem):
        figure = fit_figure(problem, point, band)
        caption = "The measurements and the model's curves, above the residuals (model minus measurement)."
        if problem.likelihood.distributions:
            caption += (
                " A quantile residual is the standard normal deviate that is as far out as the measurement."
            )
        if any(drawn.get_alpha() for axes in figure.axes for drawn in axes.collections):
            caption += (
                " The band is a pointwise 95% confidence band, to first order. It leaves out the noise."
            )
        yield _figure(figure, "The measurements and the curves", caption)
    if not courses or any(
        np.isinf(s.times).any() for e in problem.experiments for s in e.measurements.values()
    ):
        caption = "Each measurement against the model's value for it, above the residuals."
        yield _figure(agreement_figure(problem, point), "The measurements against the model", caption)


def uncertainty_figures(
    profiles: Mapping[str, Profile],
    estimates: Mapping[str, float],
    intervals: Mapping[str, tuple[float | None, float | None]],
    correlations: Mapping[str, Mapping[str, float | None]],
) -> Iterator[str]:
    """A fit's profile likelihoods and correlations, as parts of the page."""
    if profiles:
        caption = (
            "How much worse the best fit gets as one unknown is moved from its estimate (grey). The 95% "
            "confidence interval is where the profile likelihood stays under the dashed line. Ticks mark the "
            "confidence limits."
        )
        yield _figure(profile_figure(profiles, estimates, intervals), "Profile likelihoods", caption)
    if len(names := [name for name in estimates if correlations[name][name] is not None]) > 1:
        caption = "The correlations of the estimates that the measurements determine."
        yield _figure(correlation_figure(correlations, names), "Correlations", caption)


def _verdicts(problem: Problem) -> Iterator[str]:
    outcome = guarded(partial(assess_any, problem, local_only=False, seed=0), Budget.of(_SECONDS))
    if outcome.stop == "interrupt":
        raise KeyboardInterrupt
    yield "<p>What measurements without noise, at all times, would determine.</p>"
    if (found := outcome.result) is not None:
        verdicts = identifiability_of(found, premises(problem))
        yield from body_html(str(verdicts))
    # The advice comes last, and the verdicts are whole without it.
    if outcome.stop and (found is None or {"undecided", "at-least-local"} & {*found.verdicts.values()}):
        yield _warning(f"The test did not finish within {_SECONDS:g} s. `lepisme identify` gives it longer.")


def _sensitivity(problem: Problem, point: Array) -> Iterator[str]:
    if (times := spanning_times(problem)) is None:
        return
    problem, point = without_noise(problem, point)
    with single_threaded():
        found = sensitivity_result(
            problem, sensitivities_at(Simulator(problem), point, times), times, fitted=True
        )
    caption = (
        "The change of each observable in %, for a change of 1% in an unknown, and the ranking that follows. "
        "Triangles mark the times at which measurements would inform most."
    )
    yield _figure(found._figure(), "Sensitivities", caption)
    yield labelled(list(findings(found))).html


def _assumptions(result: Result, problem: Problem) -> Iterator[str]:
    given = {s.deviations is not None for e in problem.experiments for s in e.measurements.values()}
    shapes = [
        ", with the table's standard deviations" if has else _NOISES[problem.likelihood.noise]
        for has in sorted(given)
    ]
    noise = " or ".join(f"independent and normal{shape}" for shape in shapes)
    if problem.likelihood.per_observable:
        noise += ", and a level of its own for each observable"
    stated = [f"{name}: {text}" for name, text in error_models(problem).items()]
    lines: list[Fact] = [
        *premise_facts(result),
        ("Bounds", [_bounds(u.name, u.lower, u.upper) for u in problem.unknowns]),
        ("Noise", stated or ("as the problem's table of observables states it" if problem.sheets else noise)),
        ("Start", f"the initial conditions hold at t = {number(problem.t0)}"),
    ]
    if given_priors := [f"{name}: {text}" for name, text in priors(problem).items()]:
        lines.append(("Priors", given_priors))
    if effects := problem.model.effects:
        lines.append(("Random effects", f"taken as 0: {', '.join(effects)}"))
    yield labelled(lines).html


def _bounds(name: str, lower: float, upper: float) -> str:
    if upper == np.inf:
        return f"{name} of any sign" if lower == -np.inf else f"{name} ≥ {number(lower)}"
    return ("" if lower == -np.inf else f"{number(lower)} ≤ ") + f"{name} ≤ {number(upper)}"


def _model(problem: Problem) -> Iterator[str]:
    model = problem.model
    if model.content and not is_sbml(model.content, model.source):
        text = decode(model.content, model.source)
    else:
        yield "<p>The equations, written as model text.</p>"
        text = format_lep(model)
    yield f"<pre>{escaped(text[:_MOST_TEXT])}{'…' if text[_MOST_TEXT:] else ''}</pre>"


def _data(problem: Problem) -> Iterator[str]:
    if problem.sheets is None:
        rows: Iterator[Sequence[object]] = table_rows(problem)
    else:
        rows = iter([problem.sheets.measurements.header, *problem.sheets.measurements.rows])
    shown = [
        [number(c, 10) if isinstance(c, float) else str(c) for c in row]
        for row in islice(rows, _MOST_ROWS + 1)
    ]
    summary = f"{counted(problem.size, 'measurement')} in {counted(len(problem.experiments), 'experiment')}"
    if next(rows, None) is not None:
        summary += f": the first {_MOST_ROWS} rows"
    yield f"<details><summary>{summary}</summary>{columns(shown).html}</details>"


def _rerun(recipe: Recipe, problem: Problem) -> Iterator[str]:
    files, command = kit(recipe, problem)
    verb = "Save and unpack this file" if problem.sheets else "Save these files in one folder"
    yield f"<p>{verb}, and run the command there.</p><ul>{''.join(map(_download, files))}</ul>"
    yield f'<pre id="command">{escaped(command)}</pre>'
    versions = [f"lepisme {release()}", f"Python {platform.python_version()}"]
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{library} {metadata.version(library)}")
    seed = "none: nothing is drawn at random" if recipe.seed is None else str(recipe.seed)
    yield labelled(
        [("Seed", seed), ("Versions", versions), ("System", f"{platform.system()} {platform.machine()}")]
    ).html


def _download(file: Attachment) -> str:
    address, name = base64.b64encode(file.content).decode(), escaped(file.name)
    origin = "" if file.origin == file.name else f"{escaped(file.origin)}; "
    link = f'<a download="{name}" href="data:application/octet-stream;base64,{address}">{name}</a>'
    return f"<li>{link} ({origin}{len(file.content):,} bytes)</li>"
