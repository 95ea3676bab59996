"""`--ignore`, `--column` and `--where`, on every kind of source and in every job."""

import csv
import json
import pickle
import shlex

import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

import lepisme
from lepisme.cli.commands import program
from lepisme.errors import InputError
from lepisme.results.provenance import kit
from tests.problems import model
from tests.tables import DECAY, points, read, warned

RUN = {
    "id": ["a", "a", "a", "b", "b", "b"],
    "Elapsed": [0, 1, 2, 0, 1, 2],
    "Well A1": [1, 0.5, 0.25, 1, 0.1, 0.01],
    "Well A2": [1, 0.5, 0.25, 1, 0.1, 0.01],
    "k": ["x", 9, 9, 9, 9, 9],
}
CHOICES = {"column": {"time": "Elapsed", "conc": ["Well A1", "Well A2"]}, "ignore": "k"}


@pytest.fixture(params=["mapping", "frame", "csv", "xlsx"])
def source(request, tmp_path):
    frame = pd.DataFrame(RUN)
    if request.param == "csv":
        (tmp_path / "d.csv").write_text(f"Time,10:15\nPlate,7\n\n{frame.to_csv(index=False)}")
    elif request.param == "xlsx":
        book = openpyxl.Workbook()
        book.active.append(["Read me"])
        sheet = book.create_sheet("run")
        for row in [list(RUN), *zip(*RUN.values(), strict=True)]:
            sheet.append(row)
        book.save(tmp_path / "d.xlsx")
    return {"mapping": RUN, "frame": frame}.get(request.param, tmp_path / f"d.{request.param}")


def test_options_act_on_any_source_and_on_what_was_loaded(tmp_path, source):
    for data in (source, pickle.loads(pickle.dumps(lepisme.load_data(source)))):
        (experiment,) = read(tmp_path, data, where='id == "b"', **CHOICES).experiments
        assert points(experiment) == [(0, 1), (0, 1), (1, 0.1), (1, 0.1), (2, 0.01), (2, 0.01)]
        assert not experiment.settings


def test_options_act_on_a_cohort():
    for data in (RUN, lepisme.load_data(RUN)):
        cohort = lepisme.fit_each(model(DECAY), data, each="id", where="time < 2", workers=1, **CHOICES)
        assert [row.parameters["k"] for row in cohort.subjects] == pytest.approx([0.693147, 2.302585], 1e-5)


def test_every_job_takes_the_options(tmp_path):
    decay, options = model(DECAY), {**CHOICES, "where": "id == a", "time_unit": "h", "censored": "omit"}
    for job in (lepisme.guess, lepisme.identify, lepisme.equations, lepisme.sensitivity):
        assert job(decay, RUN, **options).observed == ("conc",)
    assert len(lepisme.overlay(decay, RUN, values="k=1", **options)[0].times) == 6
    assert lepisme.simulate(decay, [0], data=RUN, known="k=1", **options).values["conc"].tolist() == [1]
    other = model(DECAY.replace("-k*x", "-k*x^2"))
    assert len(lepisme.compare(decay, other, data=RUN, workers=1, **options).models) == 2
    lepisme.convert(decay, tmp_path / "p.yaml", data=RUN, **options)
    assert len((tmp_path / "p_measurements.tsv").read_text().splitlines()) == 7


@pytest.mark.parametrize("loaded", [False, True])
def test_a_report_s_own_files_and_command_repeat_a_fit_of_a_frame(tmp_path, monkeypatch, loaded):
    frame = pd.DataFrame(
        {
            "When": pd.date_range("2026-01-01", periods=6),
            "Dose": [8, None, None, 8, None, 99],
            "A": [None, 4.1, 1.9, None, 4.6, 99],
            "B": [None, "3.9", "<2.5", None, "4.4", "99"],
        }
    )
    options = {"column": {"time": "When", "AMT": "Dose", "x": ["A", "B"]}, "where": "A != 99", "workers": 1}
    data = lepisme.load_data(frame) if loaded else frame
    fit = lepisme.fit(model("x' = -k*x\ndosing x"), data, **options)
    monkeypatch.chdir(tmp_path)
    files, command = kit(
        fit._recipe, read(tmp_path, frame, text="x' = -k*x\ndosing x", column=options["column"])
    )
    for file in files:
        (tmp_path / file.name).write_bytes(file.content)
    again = json.loads(CliRunner().invoke(program, [*shlex.split(command)[1:], "--json"]).stdout)
    assert again["objective"] == pytest.approx(fit.objective)


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("dvid == 1", [1, 2]),
        ("DVID = 1 & t > 0", [2]),
        ("dvid != 1", [3, 4]),
        ("not dvid == 2 and `Body weight` < 75", [1, 2]),
        ("sex == 'F'", [1, 4]),
        ("sex == F or conc == 3", [1, 3, 4]),
        (["conc > 1", "conc < 4"], [2, 3]),
    ],
)
def test_conditions(tmp_path, where, kept):
    table = "Time,conc,dvid,sex,Body weight (kg)|0,1,1,F,70|1,2,1,M,70|2,3,2,M,80|3,4,.,F,80"
    problem = read(tmp_path, table, where=where, ignore="sex")
    assert [value for _, value in points(problem.experiments[0])] == kept


def test_a_condition_says_which_rows_it_could_not_judge(tmp_path):
    assert warned(read(tmp_path, "time,conc,dvid|0,1,.|1,2,1|2,x,2", where="dvid == 1"), "line 2", "empty")


def test_a_condition_sees_labels_on_first_rows(tmp_path):
    table = "group,time,conc|1,0,5|,1,3|2,0,50|,1,30"
    assert points(read(tmp_path, table, where="group == 2").experiments[0]) == [(0, 50), (1, 30)]
    problem = read(tmp_path, table, column="experiment=group", where="time > 0")
    assert [(e.name, points(e)) for e in problem.experiments] == [("1", [(1, 3)]), ("2", [(1, 30)])]


def test_a_chosen_column_takes_the_place_of_its_namesake(tmp_path):
    table = "Time,Actual,conc,Conc (raw),Corrected,a,b|0,0.1,1,1,5,x,y"
    problem = read(tmp_path, table, column=["time=Actual, conc=Corrected", "experiment=a,b"])
    assert [(e.name, points(e)) for e in problem.experiments] == [("x y", [(0.1, 5)])]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ignore": "Wtt"}, 'no column "Wtt". Did you mean "Wt"'),
        ({"column": "conc"}, "NAME=HEADING"),
        ({"column": "Wt=conc"}, 'the model has nothing named "Wt"'),
        ({"column": "dose=Wt", "ignore": "Wt"}, "also in --ignore"),
        ({"where": "Wt > 100"}, "no row"),
        ({"where": "weight > 1"}, 'no column "weight"'),
        ({"where": "sex > 1"}, '"F" is not a number'),
        ({"time_unit": "fortnight"}, "s, min, h, d"),
        ({"censored": "half"}, "likelihood, omit"),
    ],
)
def test_bad_options(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, "time,conc,Wt,sex|0,1,70,F", **options)


def test_loaded_long_tables_and_faults_can_be_pickled():
    data = lepisme.load_data({"time": [0, 1], "name": ["conc"] * 2, "value": [2, 1], "note": ["a", "b"]})
    assert str(pickle.loads(pickle.dumps(data))) == str(data)


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp932", ["患者A", "山田"]),
        ("cp936", ["张三", "王五"]),
        ("cp949", ["김철수", "이영희"]),
        ("cp950", ["陳一", "林二"]),
        ("cp1251", ["Иванов", "Петров"]),
        ("cp1252", ["Müller", "Éloïse"]),
    ],
)
def test_subjects_in_code_pages_reach_a_spreadsheet_intact(tmp_path, page, names):
    rows = "".join(f"{name},{t},{0.5**t}\n" for name in [*names, "007"] for t in (1, 2))
    (tmp_path / "d.csv").write_bytes(f"id,time,conc\n{rows}".encode(page))
    cohort = lepisme.fit_each(model(DECAY), tmp_path / "d.csv", each="id", workers=1)
    assert [row.name for row in cohort.subjects] == [*names, "007"]
    assert warned(cohort, "not UTF-8", page)
    cohort.save(tmp_path / "out.csv")
    lines = (tmp_path / "out.csv").read_text("utf-8").splitlines()
    assert [row[0] for row in csv.reader(lines)] == ["\ufeffid", *names, "\t007"]


def test_a_saved_cohort_has_no_formula_and_pandas_reads_its_numbers(tmp_path):
    def saved(names):
        rows = [(name, t, 0.5**t) for name in names for t in (1, 2)]
        frame = pd.DataFrame(rows, columns=["id", "time", "conc"])
        lepisme.fit_each(model(DECAY), frame, each="id", workers=1).save(tmp_path / "out.csv")
        return tmp_path / "out.csv"

    assert pd.read_csv(saved(["007", "012", "30"]))["id"].tolist() == [7, 12, 30]
    lines = saved(["007", "=1+1", "-1-2", "@a", "a;=1+1", "b\t=1+1"]).read_text().splitlines()
    for delimiter in ",;\t":
        cells = [cell for row in csv.reader(lines, delimiter=delimiter) for cell in row]
        assert not any(cell.strip().startswith(tuple("=+-@")) for cell in cells)


def test_censored_values_of_some_subjects_are_not_taken_for_an_empty_dose():
    values = [0.52, 0.24, 0.13, 0.06, 0.49, 0.26, 0.12, "<0.1"]
    table = {"id": ["a"] * 4 + ["b"] * 4, "time": [1, 2, 3, 4] * 2, "conc": values}
    cohort = lepisme.fit_each(model(DECAY), table, each="id", workers=1)
    assert warned(cohort, "1 subject (a)", "censored")
    assert not warned(cohort, "dose")


@pytest.mark.parametrize("given", ["loaded", "sheet", "mixed"])
def test_a_report_s_own_files_and_command_repeat_a_fit_of_a_workbook(tmp_path, monkeypatch, given):
    frame = pd.DataFrame({"time": range(5), "AMT": [8, 0, 0, 8, 0], "x": [None, 4.1, 1.9, None, 4.6]})
    with pd.ExcelWriter(book := tmp_path / "my book.xlsx") as writer:
        frame.to_excel(writer, sheet_name="day 1", index=False)
        frame.assign(x=frame["x"] * 1.2).to_excel(writer, sheet_name="day 2", index=False)
    data = {"loaded": lepisme.load_data(book), "sheet": f"{book}#day 2", "mixed": [book, frame]}[given]
    text = "x' = -k*x\ndosing x"
    fit = lepisme.fit(model(text), data, workers=1)
    files, command = kit(fit._recipe, read(tmp_path, frame, text=text))
    (folder := tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(folder)
    for file in files:
        (folder / file.name).write_bytes(file.content)
    again = CliRunner().invoke(program, [*shlex.split(command)[1:], "--json", "--workers", "1"])
    assert json.loads(again.stdout)["objective"] == pytest.approx(fit.objective)
