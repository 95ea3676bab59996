"""Messages name flags on the command line, and keywords in Python."""

import ast
import pickle
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

import lepisme
from lepisme.cli.commands import program
from lepisme.spelling import Keywords, respelt

SOURCES = Path(lepisme.__file__).parent
TABLE = {"time": [1, 2, 3], "x": [4.9, 2.9, 1.8]}


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("Raise --time-limit, or use --known.", "Raise `time_limit`, or use `known`."),
        ("Use --known to fix it (--t0).", "Use `known` to fix it (`t0`)."),
        ("Write --times 0:10:101, or --step 0.01.", 'Write `times="0:10:101"`, or `step=0.01`.'),
        ("Add --noise log and --bounds 'a=-5:5'.", 'Add `noise="log"` and `bounds="a=-5:5"`.'),
        ("Add --bounds a=:, or --bounds k=0:1.", 'Add `bounds="a=:"`, or `bounds="k=0:1"`.'),
        ("Try it (--per-experiment x(0)).", 'Try it (`per_experiment="x(0)"`).'),
        ("Add --where 'dvid == 1' or --unknown k.", 'Add `where="dvid == 1"` or `unknown="k"`.'),
        ("Use --known 'x'(0)=1'.", 'Use `known="x\'(0)=1"`.'),
        ("Use --each ID, or --each.", 'Use `lepisme.fit_each(each="ID")`, or `lepisme.fit_each`.'),
        ("Add --output a.lep.", 'Add `.save("a.lep")`.'),
        ("`lepisme identify --local` is fast", "`lepisme.identify` with `local` is fast"),
        ("Run `refine --start 'k=1,V=2'`.", 'Run `lepisme.refine(start="k=1,V=2")`.'),
        ("--observe y: it is new.", "observe y: it is new."),
        ('a/--b.csv, --c.csv: "x --known" is not a--b', 'a/--b.csv, --c.csv: "x --known" is not a--b'),
    ],
)
def test_options_become_keywords(written, expected):
    assert respelt(written, Keywords()) == expected


def test_no_message_of_the_library_keeps_a_flag():
    texts = [
        node.value
        for path in SOURCES.rglob("*.py")
        if path.parent.name not in ("cli", "examples") and path.stem != "spelling"
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and "\n" not in node.value
    ]
    # The part of a formatted string that follows a quoted name begins with the closing quote.
    texts = [text.replace('"', "") for text in texts if re.search(r"--[a-z]{2}", text)]
    assert len(texts) > 100
    assert [text for text in texts if re.search(r"--(?!no-$)[a-z]", respelt(text, Keywords()))] == []


@pytest.fixture
def growth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.lep").write_text("x' = k*x\nk = -1\nx(0) = 8\n")
    Path("d.csv").write_text("id,time,x\nA,1,4.9\nA,2,2.9\nA,3,1.8\n")
    return "m.lep"


def test_an_error_names_what_its_reader_wrote(growth):
    with pytest.raises(lepisme.InputError) as caught:
        lepisme.fit(growth, TABLE, resamples=50)
    for error in caught.value, pickle.loads(pickle.dumps(caught.value)):
        assert (error.place, error.remedy) == ("resamples", 'Add `intervals="bootstrap"`.')
    said = CliRunner().invoke(program, ["fit", growth, "d.csv", "--resamples", "50"]).stderr
    assert said == "Error: --resamples: only a bootstrap has resamples. Add --intervals bootstrap.\n"


def test_so_does_a_warning(growth):
    fit = lepisme.fit(growth, TABLE, workers=1)
    cohort = lepisme.fit_each(growth, "d.csv", each="id", workers=1)
    for warnings in fit.warnings, cohort.warnings, cohort.subjects[0].warnings:
        assert '`bounds="k=-inf:inf"`' in " ".join(warnings)
    assert "--" not in f"{fit}{fit.to_dict()}{cohort}"
    said = CliRunner().invoke(program, ["fit", growth, "d.csv", "--each", "id", "--workers", "1"]).output
    assert "--bounds 'k=-inf:inf'" in said and "bounds=" not in said


def test_a_public_function_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(lepisme.fit)) is lepisme.fit
