"""Write the reference pages from the commands' options and the public docstrings.

Run `python docs/generate_reference.py` after changing either. What stands above a page's marker is kept.
"""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import ModuleType

import click

import lepisme
import sbml_io
from gui.command import main as editor
from lepisme.cli.commands import program

MARKER = "<!-- The rest of this page is written by docs/generate_reference.py. Do not edit it. -->\n"
FOLDER = Path(__file__).with_name("reference")

_WIDTH = 100  # of a signature
_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises|Examples?):\n((?:(?: .*)?\n)+)", re.MULTILINE)
_ENTRY = re.compile(r"^(\S[^:]*): (.*(?:\n .*)*)", re.MULTILINE)  # its names may run over several lines
_DOCTEST = re.compile(r"^>>> (?:.+\n?)+", re.MULTILINE)


def pages() -> dict[Path, str]:
    """What each generated page should hold."""
    parts = {"cli.md": _commands(), "python.md": _package(lepisme), "sbml_io.md": _package(sbml_io)}
    return {FOLDER / name: _page(FOLDER / name, blocks) for name, blocks in parts.items()}


def _page(path: Path, blocks: Iterable[str]) -> str:
    introduction = path.read_text("utf-8").partition(MARKER)[0]
    return f"{introduction}{MARKER}\n" + "\n\n".join(filter(None, map(str.strip, blocks))) + "\n"


def _table(headings: tuple[str, str], rows: Iterable[tuple[str, str]]) -> str:
    lines = [[" ".join(cell.split()).replace("|", r"\|") for cell in row] for row in [headings, *rows]]
    lines.insert(1, ["---", "---"])
    return "\n".join(f"| {first} | {second} |" for first, second in lines)


def _commands() -> Iterator[str]:
    commands = {f"lepisme {name}": command for name, command in program.commands.items()}
    for name, command in {**commands, "lepisme-gui": editor}.items():
        usage = filter(None, command.collect_usage_pieces(click.Context(command)))
        yield f"## {name}"
        yield f"```\n{name} {' '.join(usage)}\n```"
        yield inspect.cleandoc(command.help or "")
        if options := [p for p in command.params if isinstance(p, click.Option) and not p.hidden]:
            rows = [(f"`{' '.join(filter(None, [*o.opts, o.metavar]))}`", o.help or "") for o in options]
            yield _table(("Option", "Meaning"), rows)


def _package(package: ModuleType) -> Iterator[str]:
    public = {name: getattr(package, name) for name in package.__all__}
    yield "## Functions"
    for name, function in public.items():
        if inspect.isfunction(function):
            yield f"### {name}"
            yield f"```\n{_signature(f'{package.__name__}.{name}', function)}\n```"
            yield from _docstring(function)
    yield "## Classes"
    for name, kind in public.items():
        if inspect.isclass(kind):
            yield f"### {name}"
            yield from _docstring(kind)
            yield from _members(kind)


def _members(kind: type) -> Iterator[str]:
    if not dataclasses.is_dataclass(kind):
        return
    opaque = "attributes are not public" in (kind.__doc__ or "")
    if not opaque and "Attributes:" not in (kind.__doc__ or ""):
        fields = [f"`{field.name}`" for field in dataclasses.fields(kind) if not field.name.startswith("_")]
        yield textwrap.fill(f"Attributes: {', '.join(fields)}.", _WIDTH)
    if methods := [
        (f"`{_signature(name, method)}`", _SECTION.split(f"{inspect.getdoc(method)}\n")[0])
        for name, method in inspect.getmembers(kind, inspect.isroutine)
        if not name.startswith("_") and (not opaque or name in vars(kind))
    ]:
        yield _table(("Method", "What it does"), methods)


def _signature(name: str, function: Callable[..., object]) -> str:
    """A call with its defaults. Annotations are left out: their text differs between versions of Python."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return textwrap.fill(f"{name}{inspect.Signature(bare)}", _WIDTH, subsequent_indent="    ")


def _docstring(documented: object) -> Iterator[str]:
    """A docstring of plain paragraphs and Google-style sections, as Markdown."""
    opening, *rest = _SECTION.split(f"{inspect.getdoc(documented)}\n")
    yield _fenced(opening)
    for title, indented, after in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        body = textwrap.dedent(indented).strip()
        if title in ("Args", "Attributes", "Raises"):
            rows = [(re.sub(r"[*\w]+", r"`\g<0>`", names), text) for names, text in _ENTRY.findall(body)]
            heading = {"Args": "Argument", "Attributes": "Attribute", "Raises": "Exception"}[title]
            yield _table((heading, "Meaning"), rows)
        else:
            yield f"**Returns:** {body}" if title == "Returns" else _fenced(body)
        yield _fenced(after)


def _fenced(text: str) -> str:
    return _DOCTEST.sub(lambda example: f"```python\n{example[0].rstrip()}\n```\n", text)


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, "utf-8", newline="\n")
