"""The README and the docs run as tests, in a folder that holds the bundled examples."""

import doctest
import importlib
import re
import shlex
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from lepisme.cli.commands import program
from lepisme.examples import EXAMPLES, write_example

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
COMMAND = re.compile(r"^\$ lepisme (.*)\n((?:(?!\$ |```).*\n)*)", re.MULTILINE)


@pytest.fixture
def examples(tmp_path, monkeypatch):
    for name in EXAMPLES:
        write_example(name, tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if ">>>" in text])
def test_python_examples(page, examples):
    text = re.sub(r"^```.*", "", PAGES[page], flags=re.MULTILINE)
    test = doctest.DocTestParser().get_doctest(text, {}, page, page, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=FLAGS).run(test)
    assert attempted and not failed


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if COMMAND.search(text)])
def test_commands_print_what_is_shown(page, examples):
    for line, shown in COMMAND.findall(PAGES[page]):
        result = CliRunner().invoke(program, shlex.split(line, comments=True), catch_exceptions=False)
        assert result.exit_code == (2 if shown.startswith("Error") else 0), result.output
        if shown.strip():
            assert doctest.OutputChecker().check_output(shown, result.output, FLAGS), result.output


@pytest.mark.parametrize(
    ("package", "page"),
    [("lepisme", "docs/python.md"), ("sbml_io", "docs/sbml.md"), ("elimination", "docs/")],
)
def test_every_public_name_is_documented(package, page):
    manual = "".join(text for name, text in PAGES.items() if name.startswith(page))
    names = importlib.import_module(package).__all__
    assert [name for name in names if not re.search(rf"\b{name}\b", manual)] == []


def test_every_command_and_option_is_documented():
    options = [p for c in program.commands.values() for p in c.params if isinstance(p, click.Option)]
    words = [*(f"`lepisme {name}" for name in program.commands), *(f"`{o.opts[0]}" for o in options)]
    assert [word for word in words if word not in PAGES["docs/commands.md"]] == []


def test_the_readme_lists_every_page():
    assert [page for page in PAGES if page != "README.md" and f"({page})" not in PAGES["README.md"]] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([\w./-]+\.\w+)(?:#[\w-]*)?\)", PAGES[page])
    assert [target for target in targets if not ((ROOT / page).parent / target).exists()] == []
