"""What all reports share. Each is one file with no script, which loads nothing."""

import base64
import platform
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib import metadata, resources
from pathlib import Path

from matplotlib.figure import Figure

from lepisme.errors import LepismeError
from lepisme.formats.load import is_sbml
from lepisme.formats.save import model_text
from lepisme.problem.problem import Problem
from lepisme.rendering.canvas import inline
from lepisme.rendering.text import escaped, labelled
from lepisme.results.base import Result
from lepisme.results.provenance import Attachment, Recipe, kit
from lepisme.runtime.environment import release

_MOST_TEXT = 100_000  # that is shown; the downloads are whole
_LIBRARIES = ("casadi", "numpy", "scipy", "python-flint", "matplotlib")
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"

BANDS = (
    " The inner band is the 95% confidence band of the true curve, and any outer one should hold 95% of "
    "new measurements. Both are pointwise and to first order, and are left out where the data do not "
    "determine them."
)
RESIDUALS = (
    "Observed against predicted values, and the residuals (data minus model, over the standard deviation) "
    "against the prediction, the time and the quantiles of a normal distribution. If the model and its "
    "errors are right, they show no pattern, and about 95% stay between the dotted lines and within the grey "
    "envelope."
)


def page(kind: str, source: str, result: Result, parts: Mapping[str, Iterator[str]]) -> str:
    """The report of a result from the model of a `source`. A part with no content is left out."""
    bodies = {name: body for name, part in parts.items() if (body := _body(part))}
    title = escaped(f"{kind} of {Path(source).name}")
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<title>{title}</title>\n<link rel="icon" href="data:,">',
            f"<style>\n{resources.files(__package__).joinpath('report.css').read_text('utf-8')}</style>",
            f"</head>\n<body>\n<h1>{title}</h1>",
            "<nav>" + " ".join(f'<a href="#{name.lower()}">{name}</a>' for name in bodies) + "</nav>",
            *map(warning, result.warnings),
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
        pieces.append(warning(f"This part is incomplete. {error}"))
    return "\n".join(pieces)


def warning(text: str) -> str:
    """A paragraph that stands out."""
    return f'<p class="warning">{escaped(text)}</p>'


def captioned(figure: Figure, title: str, caption: str) -> str:
    """A figure with its caption."""
    return f"<figure>{inline(figure, title)}<figcaption>{caption}</figcaption></figure>"


def model_part(problem: Problem) -> Iterator[str]:
    """The text of the model."""
    model = problem.model
    if not model.content or is_sbml(model.content, model.source):
        yield "<p>The equations, written as model text.</p>"
    text = model_text(model)
    yield f"<pre>{escaped(text[:_MOST_TEXT])}{'…' if text[_MOST_TEXT:] else ''}</pre>"


def rerun_part(recipe: Recipe, problem: Problem) -> Iterator[str]:
    """The files to download, the command, and the versions."""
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
