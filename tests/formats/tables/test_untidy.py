"""Tables as people save them give the experiments of the clean file, or a message."""

import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest

import lepisme
from lepisme.errors import InputError
from lepisme.formats.lep.reader import parse_lep
from lepisme.formats.load import load_data, load_model
from lepisme.formats.options import read_problem

MODEL = parse_lep("x' = -k*x\nx(0) = dose\ndose = 1\nobserve y = x\nobserve z = 2*x", "m.lep")
CLEAN = {"y": [(0, 5.5), (1, 3), (2, 1.25)], "z": [(0, 11), (2, 2.5)]}


def posed(path, content=None, model=MODEL):
    if content is not None:
        path = path / "d.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_problem(model, path, purpose="fit")


def measurements(experiment):
    return {n: list(zip(s.times, s.values, strict=True)) for n, s in experiment.measurements.items()}


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("time,y,z\nh,mg/L,10^6 cells\n0,5.5,11\n1,3,\n2,1.25,2.5", "line 2: taken as units"),
        ("time,y,z\n-,-,-\n0,5.5,11\n1,3,\n2,1.25,2.5", "line 2: taken as units"),
        ("time,y,z\n,(mg/L),\n0,5.5,11\n1,3,\n2,1.25,2.5", "line 2: taken as units"),
        ("Time (h)  Y (mg / L)\tz\n0 5.5  11\n1 3 NA\n2 1.25 2.5".replace("\t", " "), 'taken as "y"'),
        ("time_h;y(mg/L);[z]\n0;5,5;11\n1;3;n.a.\n2;1,25;2,5", 'taken as "z"'),
        ("Time,12:30\nPlate,8\n\ntime\ty\tz\n0\t5.5\t11\n1\t3\t\n2\t1.25\t2.5", "as a title"),
        ("Over time, by hand\n2024\ntime y z\n0 5.5 11\n1 3 NA\n2 1.25 2.5", "as a title"),
        ('"time" "y" "z"\n"1" 0 5.5 11\n"2" 1 3 NA\n"5" 2 1.25 2.5', "row numbers"),
        ("time\ty\tz\n1\t0\t5.5\t11\n2\t1\t3\tNA\n3\t2\t1.25\t2.5", "row numbers"),
        ("   time     y     z\n0   0.0  5.50  11.0\n1   1.0  3.00   NaN\n2   2.0  1.25   2.5", "row numbers"),
        (",time,y,z\n0,0,5.5,11\n1,1,3,\n0,2,1.25,2.5", "row numbers"),
        ("X,time,y,z\n1,0,5.5,11\n2,1,3,\n3,2,1.25,2.5", "row numbers"),
        ("time,y,z,Remarks\n0,5.5,11,2 tubes\n1,3,,\n2,1.25,2.5,ok", "left out as notes"),
        ("time,y,z,\n0,5.5,11,hemolysed\n1,3,,\n2,1.25,2.5,", "left out as notes"),
        ("time,y,z\n0,5.5,11\n1,3,\n2,1.25,2.5\n\nSource: lab book", "from line 6 on is taken as a note"),
        ("| time | Y | z |\n|--|--:|--|\n| 0 | 5.5 | 11 |\n| 1 | 3 | |\n| 2 | 1.25 | 2.5 |", "taken as"),
        ("time y z\n0 5.5 11\n1 3 NA\n2 1.25 2.5\nSource: the lab book", "line 5 on is taken as a note"),
        ("observable,time,value\ny,0,5.5\ny,1,3\ny,2,1.25\nz,2,2.5\nz,0,11", None),
        ("Value;Time (h);Variable\n5,5;0;Y\n11;0;z\n3;1;Y\nNA;1;z\n1,25;2;Y\n2,5;2;z", 'taken as "y"'),
        ("Опыт в пробирке номер один\ntime,y,z\n0,5.5,11\n1,3,\n2,1.25,2.5".encode("utf-16-be"), "title"),
        ("time,y,z\n0,5.5,11\n1,3,\n2,1.25,2.5".encode("utf-32-le"), None),
        ("Time (µs),y,z\n0,5.5,11\xa0\n1,3,–\n2,1.25,2.5".encode("cp1252"), None),
    ],
)
def test_layouts(tmp_path, content, warning):
    problem = posed(tmp_path, content)
    assert [measurements(experiment) for experiment in problem.experiments] == [CLEAN]
    assert any(warning in text for text in problem.warnings) if warning else not problem.warnings


@pytest.mark.parametrize(
    ("name", "page"),
    [("τ", "cp1253"), ("µM", "cp1252"), ("Température", "cp1252"), ("масса", "cp1251"), ("濃度", "cp932")],
)
def test_headings_in_code_pages(tmp_path, name, page):
    model = parse_lep(f"{name}' = -k*{name}\n{name}(0) = 1", "m.lep")
    for text in (f"time,{name},{name}_sd\n1,2,3", f"observable,time,value,sd\n{name},1,2,3"):
        (experiment,) = posed(tmp_path, text.encode(page), model).experiments
        assert measurements(experiment) == {name: [(1, 2)]}
        assert experiment.measurements[name].deviations == [3]


def test_a_heading_with_two_readings_is_refused(tmp_path):
    with pytest.raises(InputError, match="could be any of ô, τ"):
        posed(tmp_path, "time,τ\n1,2".encode("cp1253"), parse_lep("τ' = -k*ô\nô' = τ", "m.lep"))


@pytest.mark.parametrize(("name", "page"), [("τ", "cp1253"), ("k_α", "cp1253"), ("Température", "cp1252")])
def test_model_text_in_code_pages(tmp_path, name, page):
    (tmp_path / "m.lep").write_bytes(f"x' = -{name}*x  # µ\r\nx(0) = 1".encode(page))
    model = load_model(tmp_path / "m.lep")
    assert name in model.parameters
    assert page in model.warnings[0]


def test_long_form_keeps_replicates_settings_and_deviations(tmp_path):
    rows = "sd,experiment,value,dose,time,observable\n.1,a,1,5,1,y\n.2,b,2,7,1,y\n.3,a,3,5,1,y\n,a,4,5,1,z"
    first, second = posed(tmp_path, rows).experiments
    assert (measurements(first), first.settings) == ({"y": [(1, 1), (1, 3)], "z": [(1, 4)]}, {"dose": 5})
    assert (measurements(second), second.settings) == ({"y": [(1, 2)]}, {"dose": 7})
    assert list(first.measurements["y"].deviations) == [0.1, 0.3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("observable,time,value,sd\nz,0,1,1\ny,0,2,0", 'line 3, column "sd".*positive'),
        ("observable,time,value\ny,0,1\ny,1,1\n,1,2", "line 4.*observable is missing"),
        ("observable,time,value,unit\ny,0,1,mg\ny,1,2,g", 'line 3.*from "mg" to "g"'),
        ("experiment,time,y\nlow,0,1\nLOW,1,2", "line 3.*one experiment or two"),
        ("group,time,y\na,0,1\na,1,2\nb,0,1\nb,1,2", "line 4.*experiments, or replicates"),
        ("time,y,z\n0,1,high\n1,2,low", 'line 2, column "z": "high" is not a number'),
        ("time,y\n1,1,5\n2,2,5\n3,3,5", "the header has 2 cells"),
    ],
)
def test_ambiguities(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        posed(tmp_path, content)


def workbook(folder, merges=(), hidden=(), **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
        for area in merges:
            sheet.merge_cells(area)
    book.save(folder / "d.xlsx")
    return folder / "d.xlsx"


def test_sheets(tmp_path):
    legend = [["time", "hours since the dose"], ["y", "plasma"]]
    run = [["time", "y"], [0, 1], [1, 2]]
    path = workbook(tmp_path, hidden=["old"], legend=legend, low=run, high=run, old=run)
    problem = posed(path)
    assert [experiment.name for experiment in problem.experiments] == ["low", "high"]
    assert "d.xlsx#low" in problem.warnings[0]
    assert '"legend", "old"' in problem.warnings[1]
    assert [experiment.name for experiment in posed(f"{path}#Old").experiments] == ["Old"]
    with pytest.raises(InputError, match=r'no sheet "hihg"\. Did you mean "high"'):
        posed(f"{path}#hihg")


def test_merged_cells(tmp_path):
    rows = [["Run"], ["experiment", "time", "y", "dose"], [None, None, "mg/L", "mg"]]
    rows += [["a", 0, 1, 5], [None, 1, 2], ["b", 0, 3], [None, None, 4]]
    merges = ["A1:D1", "A2:A3", "B2:B3", "A4:A5", "A6:A7", "B6:B7", "D4:D7"]
    first, second = posed(workbook(tmp_path, merges, run=rows)).experiments
    assert (measurements(first), measurements(second)) == ({"y": [(0, 1), (1, 2)]}, {"y": [(0, 3), (0, 4)]})
    assert first.settings == second.settings == {"dose": 5}
    with pytest.raises(InputError, match=r'row 5, column "y".*merged'):
        posed(workbook(tmp_path, [*merges, "C4:C5"], run=rows))


@pytest.mark.parametrize(
    ("cell", "message"),
    [("#DIV/0!", "spreadsheet's error"), (True, "TRUE"), (datetime.timedelta(hours=2), "clock time")],
)
def test_cells_that_are_no_numbers(tmp_path, cell, message):
    with pytest.raises(InputError, match=f'row 3, column "y".*{message}'):
        posed(workbook(tmp_path, run=[["time", "y"], [0, 1], [1, cell]]))


def test_stored_results_of_formulas(tmp_path):
    path = workbook(tmp_path, run=[["time", "y"], [0, "=1+1"], [1, "#N/A"]])
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new:
        for name in old.namelist():
            part = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            new.writestr(name, part.replace(b"<v></v>", b"<v>2</v>"))
    assert measurements(posed(tmp_path / "saved.xlsx").experiments[0]) == {"y": [(0, 2)]}


def test_long_frames():
    frame = pd.DataFrame({"time": [0, 1, 2], "y": [5.5, 3, 1.25], "z": [11, None, 2.5]}).melt("time")
    assert measurements(read_problem(MODEL, frame, purpose="fit").experiments[0]) == CLEAN


def test_labels_stay_text_and_read_back(tmp_path):
    labels = ["=cmd|' /C calc'!A0", "+a", "@SUM(1,2)", "-b", "'=c", "-5", 'say "d"']
    data = {"experiment": ["''=c" if label == "'=c" else label for label in labels], "time": 0, "k": range(7)}
    text = str(lepisme.simulate(MODEL, [1], data=data))
    (tmp_path / "out.csv").write_text(text)
    written = pd.read_csv(tmp_path / "out.csv")["experiment"]
    assert [cell for cell in written if cell[0] in "=+-@"] == ["-5"]
    assert load_data(tmp_path / "out.csv").tables[0].labels == labels
