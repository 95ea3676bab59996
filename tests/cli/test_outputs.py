"""Nothing writes over a table or a PEtab file that it reads, however the name is spelt."""

import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from openpyxl import Workbook

import lepisme
from lepisme.cli.commands import program
from tests.petab_problems import write_problem

TABLE = "time,x\n1,4.9\n2,2.9\n3,1.8\n"
FIT = "fit decay.lep data.csv --workers 1"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_problem(tmp_path)
    Path("sub").mkdir()
    Path("decay.lep").write_text("x' = -k*x\nx(0) = 8\n")
    Path("data.csv").write_text(TABLE)
    Path("cohort.csv").write_text("id,time,x\nA,1,4.9\nA,2,2.9\nB,1,4.1\nB,2,2.0\n")
    Path("new_measurements.tsv").write_text(TABLE.replace(",", "\t"))
    book = Workbook()
    for row in [["time", "x"], [1, 4.9], [2, 2.9]]:
        book.active.append(row)
    book.save("book.xlsx")
    for suffix in ("png", "html", "lep"):
        Path(f"link.{suffix}").symlink_to("data.csv")
    Path("book.png").symlink_to("book.xlsx")
    Path("model.png").symlink_to("decay.lep")
    Path("here").symlink_to(".")
    os.link("cohort.csv", "hard.csv")


def contents():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize(
    "command",
    [
        "fit problem.yaml --output measurements.tsv",
        "fit problem.yaml --output sub/../parameters.tsv",
        "refine here/problem.yaml --output conditions.tsv",
        "guess problem.yaml --output here/model.xml",
        "convert problem.yaml model.xml",
        "convert decay.lep new.yaml --data new_measurements.tsv",
        f"{FIT} --plot link.png",
        f"{FIT} --plot model.png",
        f"{FIT} --report link.html",
        f"{FIT} --output link.lep",
        "fit decay.lep book.xlsx#Sheet --plot book.png",
        "fit decay.lep cohort.csv --each id --output hard.csv",
        "fit decay.lep cohort.csv --each id --checkpoint here/cohort.csv",
        "simulate decay.lep data.csv --known k=1 --times 1 --plot link.png",
        "sensitivity decay.lep data.csv --plot link.png",
    ],
)
def test_a_command_is_refused_before_it_answers(command):
    before, result = contents(), CliRunner().invoke(program, command.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert "would replace" in result.stderr
    assert contents() == before


def test_two_outputs_may_not_be_one_file():
    command = "fit decay.lep cohort.csv --each id --output a.csv --checkpoint here/a.csv"
    assert "this one file" in CliRunner().invoke(program, command.split()).stderr


def test_the_fitted_model_may_replace_the_model():
    assert CliRunner().invoke(program, f"{FIT} --output decay.lep".split()).exit_code == 0
    assert "k = 0.499" in Path("decay.lep").read_text()


def test_a_result_remembers_what_was_read(tmp_path, monkeypatch):
    before, data = contents(), lepisme.load_data("data.csv")
    fit, petab = lepisme.fit("decay.lep", data, workers=1), lepisme.refine("problem.yaml", workers=1)
    cohort = lepisme.fit_each("decay.lep", "cohort.csv", each="id", workers=1)
    simulation, model = (
        lepisme.simulate("decay.lep", [1], data=data, known="k=1"),
        lepisme.load_model("problem.yaml"),
    )
    with monkeypatch.context() as patch:
        patch.chdir("sub")
        for write, name in [
            (fit.save, "link.lep"),
            (fit.plot, "link.png"),
            (fit.report, "link.html"),
            (simulation.plot, "link.png"),
            (petab.save, "measurements.tsv"),
            (cohort.save, "cohort.csv"),
            (lambda path: lepisme.convert(model, path), "model.xml"),
        ]:
            with pytest.raises(lepisme.InputError, match="would replace"):
                write(tmp_path / name)
        cohort.save("cohort.csv")  # another file, in this folder
    assert contents() == before
