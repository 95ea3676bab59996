import datetime
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from lepisme.errors import InputError
from lepisme.formats.load import load_data, load_model
from lepisme.formats.tables.columns import build_table
from lepisme.formats.tables.grid import TableOptions
from lepisme.formats.tables.sources.delimited import DelimitedText
from tests.problems import parse_table

CLEAN = {"time": [0, 0.5, 2], "y": [1250.5, np.nan, -3e-4]}


@pytest.fixture
def save(tmp_path):
    def save(content, name="d.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def assert_clean(source):
    (table,) = load_data(source).tables
    assert list(table.columns) == list(CLEAN)
    assert_array_equal(list(table.columns.values()), list(CLEAN.values()))
    return table


@pytest.mark.parametrize(
    "content",
    [
        "time,y\n0,1250.5\n0.5,\n2,-3e-4",
        "time\ty\r\n0\t1250.5\r\n0.5\tNA\r\n2\t-3E-04\r\n".encode("utf-16"),
        "\ufefftime;y\r0;1250,5\r0,5;#N/A\r2;−0,0003\r",
        "sep=;\ntime;y;;\n0;1250.5;;\n;;;\n0.5;;;\n2;-3e-4;;\n",
        '\n "time" , "y"\n\n0 , "1250.5"\n .5 , nan\n2., -3e-4 \n\n',
        "# time y\n0   1250.5\n 0.5  NaN\n2 -3e-4\n",
        "# time, in hours\ntime\ty\n0\t1250.5\n# 1\t7\n0.5\t\n2\t-3e-4",
        '"","time","y"\n"1",0,1250.5\n"2",0.5,NA\n"3",2,-3e-04\n',
        'time,y\n0,"1250,5"\n"0,5",\n2,"-0,0003"',
        "Données\ntime,y\n0,1250.5\n0.5\n2,-3e-4".encode("cp1252"),
    ],
)
def test_ordinary_forms_give_the_same_table(save, content):
    assert_clean(save(content))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Run 4\ntime,y\n0,1", "above line 2 is taken as a title"),
        ("time,y,z\n0,1,2\n1,2", "line 3: too few cells"),
        ("time;y\n0;1.250", '"1.250" is read as a decimal'),
    ],
)
def test_choices_are_stated(text, message):
    assert message in parse_table(text, "d.csv").warnings[0]
    assert not parse_table("time;y\n0.5;1.250", "d.csv").warnings


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,y\n0,1_0", "not a number"),
        ("time,y\n0,1\n#DIV/0!,2", "not a number"),
        ("time,y\n0,1e999", "too large"),
        ('time,y\n0,"1,234"', "could be 1.234 or 1234"),
        ("time;y\n0,5;1.234", "could be 1.234 or 1234"),
        ("time,y\n0,1,5", "line 2: the header has 2 cells, and this row has 3"),
        ("time y z\n0 1", "this row has 2"),
        ('time,y\n0,"1\n1,2\n2,3\n', "line 2: .*quotation mark"),
        ("0,1\n1,2", "no time column"),
        ("0,1\ntime,y\n1,2", "numbers above"),
        ("time,y\n", "no rows"),
        ("experiment,time,y\na,0,1\na,1,1\n,1,2", 'line 4, column "experiment"'),
        ("experiment,time,y\n#1,0,1", "could be a comment"),
        ("experiment,time,y\na,1,1\nTotal,1,1", "summary"),
        (" \n", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        ("x' = -k*x\n", "a model, not a table"),
        ("<?xml version='1.0'?><sbml/>", "model first"),
    ],
)
def test_what_is_ambiguous_is_refused(save, content, message):
    with pytest.raises(InputError, match=message):
        load_data(save(content))


def test_any_text_gives_a_table_or_a_message():
    rng, tables = random.Random(0), 0
    for _ in range(3000):
        text = list("time,y,experiment\n0,1.5,a\n1,,b\n")
        for _ in range(rng.randint(1, 4)):
            start = rng.randrange(len(text))
            text[start : start + rng.randint(0, 4)] = rng.choice([*',;\t \n"#.-e1t', "time", "NA"])
        try:
            table = build_table(DelimitedText("".join(text), "d.csv").grids(TableOptions())[0])
        except InputError:
            continue
        assert {len(column) for column in [*table.columns.values(), *table.texts.values()]} == {
            len(table.rows)
        }
        tables += 1
    assert tables > 100


def test_objects_in_memory():
    frame = pd.DataFrame(CLEAN)
    masked = np.ma.masked_equal([1250.5, 9, -3e-4], 9)
    for source in [
        CLEAN,
        frame,
        frame.set_index("time"),
        frame.set_index("time")["y"],
        frame.convert_dtypes(),
    ]:
        assert_clean(source)
    assert_clean({**CLEAN, "y": masked})
    assert_clean({**CLEAN, "y": [1250.5, None, "-3e-4"]})
    assert [table.source for table in load_data([CLEAN, frame], load_data(CLEAN)).tables] == [
        "data 1",
        "data 2",
        "data",
    ]
    assert list(load_data({**CLEAN, "dose": 4}).tables[0].columns["dose"]) == [4, 4, 4]


def test_arrays_are_copied():
    times = np.arange(3.0)
    data = load_data({"time": times, "y": times})
    times[0] = 9
    assert data.tables[0].columns["time"][0] == 0


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"time": [0, 1], "y": [1]}, "shape"),
        ({"time": [0, 1], "y": [[1, 2], [3]]}, "not a number"),
        ({"time": [0], "y": [1j]}, "not a number"),
        ({}, "no time column"),
        (np.zeros((3, 2)), "not a table"),
    ],
)
def test_bad_objects(source, message):
    with pytest.raises(InputError, match=message):
        load_data(source)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path / "d.xlsx")
    return path / "d.xlsx"


def test_workbooks(tmp_path):
    rows = [[], [None, "time", "y"], [None, 0, 1250.5], [None, 0.5], [None, 2, "-3e-4"]]
    table = assert_clean(workbook(tmp_path, notes=[["Fasted"]], run=rows))
    assert table.place("y", 2).endswith('d.xlsx, sheet "run", row 5, column "y"')
    assert '"notes"' in table.warnings[0]
    assert len(load_data(workbook(tmp_path, a=rows, b=rows)).tables) == 2


@pytest.mark.parametrize("cell", ["=1+1", datetime.time(1, 30), datetime.date(2024, 1, 2)])
def test_dates_and_formulas_without_results_are_refused(tmp_path, cell):
    with pytest.raises(InputError, match='row 2, column "y"'):
        load_data(workbook(tmp_path, run=[["time", "y"], [0, cell]]))


def test_models_by_content(save):
    model = load_model(save("x' = -k*x", "model.txt"))
    assert list(model.rates) == ["x"]
    assert load_model(model) is model


def test_files_that_are_not_models(save, tmp_path):
    save("x' = 1", "model.lep")
    for source, message in [
        (tmp_path / "modle.lep", 'no such file. Did you mean "model.lep"'),
        (tmp_path, "folder"),
        (save("", "empty.lep"), "empty"),
        (save(bytes(range(256)), "binary.lep"), "not a text file"),
        (save("time,y\n0,1", "d.txt"), "a table, not a model"),
        (CLEAN, "not a model"),
    ]:
        with pytest.raises(InputError, match=message):
            load_model(source)
