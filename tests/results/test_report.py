import base64
import json
import shlex

import numpy as np
import pytest
from click.testing import CliRunner
from lxml import html

import lepisme
from lepisme.cli.commands import program
from tests.problems import model

TAG = "<script>alert(1)"
TIMES = np.tile([1.0, 2, 3, 4], 2)
Y = 2 * TIMES + np.random.default_rng(0).normal(0, 0.2, 8)


def test_names_stay_text(tmp_path):
    (path := tmp_path / "it's & a model.lep").write_text(f"x' = a # </pre>{TAG}\nx(0) = b\n")
    name = "<script>"
    data = {"time": TIMES, name: Y, "experiment": np.repeat([TAG, "</svg>"], 4)}
    options = {"start": {"a": 1, "b": 0}, "bounds": {"b": (None, 9)}, "intervals": "profile", "workers": 1}
    fit = lepisme.refine(path, data, observe={name: "x"}, **options)
    path.unlink()
    text = fit.to_html()
    page = html.fromstring(text)
    assert "<script" not in text + fit._repr_html_()
    assert {TAG, "</svg>", name} <= set(page.xpath("//svg//text/text()"))
    assert page.xpath("//th[.='Versions']/../td")[0].text.startswith("lepisme ")
    assert len(page.xpath("//svg")) == 5
    assert all(link.startswith(("#", "data:")) for link in page.xpath("//@href | //@src"))


def test_the_downloads_and_the_command_repeat_the_run(tmp_path, monkeypatch):
    (path := tmp_path / "it's & a model.lep").write_text("x' = a\nx(0) = b\n")
    data = {
        "time": TIMES,
        "y": Y,
        "y_sd": 0.2,
        "b": np.repeat([0, 0.1], 4),
        "experiment": np.repeat([TAG, "=2"], 4),
    }
    fit = lepisme.refine(
        path, data, observe={"y": "2*x"}, start={"a": 3}, bounds={"a": (None, 9)}, method="gauss"
    )
    path.unlink()
    page = html.fromstring(fit.to_html())
    monkeypatch.chdir(tmp_path)
    for link in page.xpath("//a[@download]"):
        (tmp_path / link.get("download")).write_bytes(base64.b64decode(link.get("href").partition(",")[2]))
    words = shlex.split(page.get_element_by_id("command").text)
    assert json.loads(CliRunner().invoke(program, [*words[1:], "--json"]).stdout) == fit.to_dict()


@pytest.mark.parametrize("name", ["report.txt", "absent/report.html"])
def test_a_bad_name_is_refused_before_anything_is_read(tmp_path, name):
    result = CliRunner().invoke(program, ["fit", "absent.lep", "--report", str(tmp_path / name)])
    assert result.exit_code == 2
    assert "report." in result.stderr


def test_results_are_tables_in_a_notebook():
    line = model("x' = a\nx(0) = 1\na = 2\nobserve x\n")
    cells = html.fromstring(lepisme.simulate(line, [3])._repr_html_()).xpath("//td/text()")
    assert cells[-2:] == ["3", "7"]
    assert "<pre" not in lepisme.equations(line)._repr_html_()
