"""Tables that say something which it would be easy to drop."""

import openpyxl
import pytest
from openpyxl.styles import Font

from lepisme.errors import InputError
from lepisme.problem.tables.units import same_unit
from tests.tables import TWO, points, read, warned


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("time,conc_M1|0,5", "conc=conc_M1"),
        ("time,conc (logCFU/mL)|0,5", "logarithms"),
        ("time,conc (natural logarithm)|0,5", r"=log\(conc\)"),
        ("time,conc (sqrt)|0,5", "square roots"),
        ("time,conc,log10(met)|0,5,1", 'logarithms of "met"'),
        ("time,conc,time2,met|0,5,1,2", 'times of "met"'),
        ("time,conc,time_met,met|0,5,1,2", 'times of "met"'),
        (",Control,Treated|time,conc,conc|0,5,6", r"conc \(Treated\)"),
        ("Minutes,conc|1,5|Hours,conc|1,6", "--time-unit"),
        ("# Time\tconc|1\t5|# met\tTime|6\t1", '"met" is not a number'),
        ("time,conc,drug|1,5,|2,4,|1,3,X|2,1,X", '"" and "X" have the same time'),
        ("time,conc,inhibitor|1,5,|2,4,|1,3,10|2,1,10", '"" and "10" have the same time'),
        ("group,time,conc|a,1,5|b,1,6|c,1,4", "experiment=group"),
        ("Date,time,conc|2024-01-01,1,5|2024-01-01,2,4|2024-02-01,1,3|2024-02-01,2,1", '"2024-02-01" have'),
    ],
)
def test_refusals(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, table, text=TWO)


def test_a_root_is_read_if_the_model_observes_one(tmp_path):
    problem = read(tmp_path, "time,y (sqrt)|0,5", text="x' = -k*x\nx(0) = 1\nobserve y = sqrt(x)")
    assert points(problem.experiments[0], "y") == [(0, 5)]


@pytest.mark.parametrize("table", ["time conc|1 5|# time met|1 6", "Time\tconc|1\t5|# time (h)\tmet|1\t6"])
def test_a_second_header_need_not_be_spelt_as_the_first(tmp_path, table):
    first, second = read(tmp_path, table, text=TWO).experiments
    assert (points(first), points(second, "met")) == ([(1, 5)], [(1, 6)])


@pytest.mark.parametrize("header", ["Day,conc,Day,met", "time...1,conc,time...3,met"])
def test_each_quantity_has_its_own_times(tmp_path, header):
    (experiment,) = read(tmp_path, f"{header}|1,5,3,6", text=TWO).experiments
    assert (points(experiment), points(experiment, "met")) == ([(1, 5)], [(3, 6)])


@pytest.mark.parametrize(
    "table",
    [
        "time,conc,Remove|1,5,0|2,4,1",
        "time,conc,Masked|1,5,no|2,4,yes",
        "time,conc,QC pass|1,5,TRUE|2,4,FALSE",
        "time,conc,data quality|1,5,good|2,4,bad",
        "time,conc,Reason for exclusion|1,5,|2,4,haemolysed",
        "time,conc,below_quantification|1,5,0|2,4,1",
        "time,conc,Result flag|1,5,|2,4,BLQ",
        "time,conc|1,5|2,*4*",
        "time,conc|1,5|2,?????",
    ],
)
def test_flagged_rows(tmp_path, table):
    assert points(read(tmp_path, table, censored="omit").experiments[0]) == [(1, 5)]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("time,conc|1,5|2,-888", "-888 looks like a code"),
        ("time,conc,SD|1,5,1|2,4,9999", "9999 looks like a code"),
        ("Pig,time,conc|1,1,5|2,1.5,3|1,2,4", "--each Pig"),
        ("group,time,conc|a,1,5|b,1.5,3|a,2,4", "pooled"),
        ("notes,time,conc|WT,1,5|WT,2,4|KO,1,3|KO,2,1", "pooled"),
    ],
)
def test_warnings(tmp_path, table, words):
    assert warned(read(tmp_path, table), words)


def test_units_of_clinical_tables(tmp_path):
    assert same_unit("NG/ML", "µg/L")
    assert same_unit("mg/100 mL", "mg/dL")
    with pytest.raises(InputError, match="keep to one unit"):
        read(tmp_path, "TIME,CONC (NG/ML)|1,5", "TIME,CONC (UG/ML)|1,5")


def test_a_value_that_is_struck_through(tmp_path):
    book = openpyxl.Workbook()
    for row in (["time", "conc"], [1, 5], [2, 4]):
        book.active.append(row)
    book.active["B2"].font, book.active["B3"].font = Font(bold=True), Font(strike=True)
    book.save(tmp_path / "d.xlsx")
    assert warned(read(tmp_path, tmp_path / "d.xlsx"), "row 3: struck through")
