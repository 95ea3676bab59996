"""What a column means in a model, and what is said of those that mean nothing in it."""

from math import inf, nan

import pytest
from numpy.testing import assert_array_equal

import lepisme
from lepisme.errors import InputError
from lepisme.formats.options import read_problem
from tests.problems import model
from tests.tables import DECAY, TWO, points, read, warned

EXACT = (nan, nan)


@pytest.mark.parametrize(
    ("table", "ranges"),
    [
        ("time,conc|0,5|1,<0.5", (-inf, 0.5)),
        ("time;conc|0;5|1;BLQ (< 0,5)", (-inf, 0.5)),
        ("time,conc|0,5|1,≥0.5", (0.5, inf)),
        ("time,conc,BLQ|0,5,no|1,0.5,yes", (-inf, 0.5)),
        ("time,conc,conc_censored|0,5,FALSE|1,0.5,TRUE", (-inf, 0.5)),
        ("time,conc,CENS|0,5,0|1,0.5,-1", (0.5, inf)),
        ("time,conc,CENS,LIMIT|0,5,0,0|1,0.5,1,0.1", (0.1, 0.5)),
        ("time,conc,LLOQ|0,5,0.5|1,<LOQ,0.5", (-inf, 0.5)),
        ("time,conc,BQL,LLOQ|0,5,0,0.5|1,0,1,", (-inf, 0.5)),
        ("time,conc,Detected|0,5,yes|1,0.5,no", (-inf, 0.5)),
        ("time,conc,Qualifier|0,5,=|1,0.5,<", (-inf, 0.5)),
        ("time,conc,Comment|0,5,fine|1,0.5,BLQ", (-inf, 0.5)),
        ("time,analyte,value|0,conc,5|1,conc,<0.5", (-inf, 0.5)),
    ],
)
def test_censored_measurements(tmp_path, table, ranges):
    problem = read(tmp_path, table)
    assert points(problem.experiments[0]) == [(0, 5), (1, 0.5)]
    assert_array_equal(problem.experiments[0].measurements["conc"].ranges, [EXACT, ranges])
    assert "1 censored" in problem.reading[-1]
    (omitted,) = read(tmp_path, table, censored="omit").experiments
    assert (points(omitted), omitted.measurements["conc"].ranges) == ([(0, 5)], None)


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("time,conc|0,5|1,BLQ", "no limit"),
        ("time,conc|0,5|1,OVRFLW", "no limit"),
        ("time,conc,BLQ|0,5,0|1,0,1", "no limit"),
        ("time,conc,Exclude|0,5,|1,9,x", "left out: line 3"),
        ("time,conc,MDV|0,5,0|1,9,1", "left out: line 3"),
        ("time,conc,Use in fit|0,5,yes|1,9,no", "left out: line 3"),
        ("time,conc,QC|0,5,pass|1,9,fail", "left out: line 3"),
        ("time,conc,notes|0,5,|1,9,outlier", "left out: line 3"),
    ],
)
def test_flagged_rows_are_left_out(tmp_path, table, said):
    problem = read(tmp_path, table)
    assert points(problem.experiments[0]) == [(0, 5)]
    assert warned(problem, said)


def test_a_flag_is_about_its_own_measurements(tmp_path):
    wide = "time,conc,met,met_blq|0,5,0.1,1"
    long = "time,analyte,value,unit,BLQ|0,conc,5,mg/L,0|0,met,0.1,µM,1"
    for table in (wide, long):
        problem = read(tmp_path, table, text=TWO, known="k=1,conc_sd=1,met_sd=1")
        conc, met = problem.experiments[0].measurements.values()
        assert (conc.ranges, met.ranges.tolist()) == (None, [[-inf, 0.1]])
    assert problem.units == {"conc": "mg/L", "met": "µM"}


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("time,conc,Wt,age|0,5,70,30|1,3,70,30", ['"Wt", "age"', "does not use"]),
        ("time,conc,rep|0,5,1|0,3,2", ["rep", "replicates"]),
        ("time,conc,Sample ID|0,5,101|0,3,102", ["Sample ID", "left out"]),
        ("time,conc,conc_raw|0,5,6|1,3,4", ["conc_raw", "left out"]),
        ("ID,time,conc|1,0,5|1,1,3|2,0.1,5|2,1.1,3", ["pooled", "--each ID", "--population ID"]),
        ("pH,time,conc|6,0,5|6,1,3|7,0.1,5|7,1.1,3", ["pooled", "experiment=pH"]),
        ("time,conc|0,5|1,-99", ["line 3", "-99", "code"]),
        ("time,conc|0,5|1,9999", ["line 3", "9999", "code"]),
        ("time,conc,dose|0,5,-99", ["-99", "code"]),
        ("time,conc,dose|0,5,2", ["overrides", "dose = 1"]),
        ("time,conc,dose|0,5,1|1,3,|12,1,1|13,4,", ["one constant", "AMT"]),
        ("time,conc,remarks|0,5,probably an outlier", ["line 2", "the row is used"]),
        ("time,conc,met|0,5,BLQ", ["met", "left out"]),
    ],
)
def test_what_is_pointed_out(tmp_path, table, words):
    problem = read(tmp_path, table)
    assert (problem.size, problem.experiments[0].measurements["conc"].ranges) == (table.count("|"), None)
    assert warned(problem, *words)


def test_plain_tables_get_no_warning(tmp_path):
    assert not read(tmp_path, "time,conc,dose|0,999,1|1,600,1").warnings


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("time,conc,metabolite|0,5,1", "Did you mean \"met\".*--column 'met=metabolite'"),
        ("time,conc,dsoe|0,5,1", 'Did you mean "dose"'),
        ("time,conc,x0|0,5,1", r'Did you mean "x\(0\)"'),
        ("time,conc,expt|0,5,1", 'Did you mean "experiment"'),
        ("time,Cp|0,5", "--column 'conc=Cp'"),
        ("ID,time,conc|1,0,5|1,1,3|2,0,5|2,1,3", "line 4.*--each ID.*--population ID"),
        ("time,conc,temp|0,5,25|0,5,37", "line 3.*--column 'experiment=temp'.*--ignore temp"),
        ("arm,time,conc|a,0,5|,1,3|b,0,5|,1,3", '"a" and "b" have the same time'),
        ("time,conc,flag|0,5,0|1,9,1", "line 3.*--where 'flag != 1'"),
        ("time,conc,BLQ|0,5,0|1,9,maybe", 'line 3.*"maybe"'),
        ("time,conc,met,BLQ|0,5,1,1", "any of conc, met"),
        ("time,conc,dose|0,5,<1", "only a measurement can be censored"),
        ("time,conc (log10)|0,5", "logarithms"),
        ("time,ln conc|0,5", r"log_conc=log\(conc\)"),
        ("time,conc (mg/L),SD (µg/L)|0,5,1", "keep to one"),
        ("time,conc,unit|0,5,g|1,3,mg", 'from "g" to "mg"'),
        ("time,dose,conc|0,100,.|1,.,5|12,100,.|13,.,6", "line 4.*AMT.*dosing"),
        ("time,conc,conc_unit|0,5,mg/L|1,3000,ng/mL", 'line 3.*from "mg/L" to "ng/mL"'),
        ("time,dose,conc|0,100,.|1,0,5", "AMT"),
        ("time,Bolus,conc|1,.,5|12,100,.", "would be lost.*AMT"),
    ],
)
def test_what_is_refused(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, table, text=TWO)


def test_a_logarithm_that_the_model_observes_is_read(tmp_path):
    problem = read(tmp_path, "time,load (log10 copies/mL)|0,5", text=f"{DECAY}\nobserve load = log10(x)")
    assert points(problem.experiments[0], "load") == [(0, 5)]


def test_a_count_of_replicates_is_no_parameter(tmp_path):
    def settings(table, **options):
        hill = "x' = -k*x^n/N\nx(0) = 1\nn = 2\nN = 1"
        return read(tmp_path, table, text=hill, **options).experiments[0].settings

    assert settings("time,x,SD,n|0,5,1,6") == {}
    assert settings("time,x,SD,n|0,5,1,6", column="n=n") == {"n": 6}
    assert settings("time,x,x_sd,n|0,5,1,6") == {"n": 6}
    assert settings("time,x,SD,N|0,5,1,763") == {"N": 763}


@pytest.mark.parametrize("heading", ["Conc.(mg/L)", "conc_mg_L", "conc..mg.L.", "conc mg/L", "conc, mg/L"])
def test_a_unit_in_a_heading(tmp_path, heading):
    assert read(tmp_path, {"time": [0], heading: [5]}).units == {"conc": "mg/L"}


def test_runs_with_no_header_of_their_own_are_pointed_out(tmp_path):
    assert warned(read(tmp_path, "time,conc|0,5|1,3|# second run|0,6|1,4"), "line 5", "pooled")


def test_a_deviation_follows_the_measurements_of_records(tmp_path):
    text = "x' = -k*x\ndosing x\nobserve conc = x"
    problem = read(tmp_path, "TIME,DV,SD,AMT|0,.,.,100|1,50,2,.", text=text)
    assert problem.experiments[0].measurements["conc"].deviations.tolist() == [2]


def test_units_are_compared_across_tables(tmp_path):
    first = "time,conc (mg/L)|0,5"
    assert read(tmp_path, first, "time,conc [µg/ml]|0,5").units == {"conc": "mg/L"}
    assert warned(read(tmp_path, first, "time,conc (run 2)|0,5"), "Nothing is converted")
    with pytest.raises(InputError, match='"ng/mL" here, and "mg/L" in'):
        read(tmp_path, first, "time,conc|h,ng/mL|0,5")


def test_what_was_understood(tmp_path):
    table = "experiment,Time (h),conc (mg/L),SD,dose,Wt,sex|a,0,5,1,1,70,F|b,1,3,1,2,80,F|c,1,3,1,2,80,M"
    layout, totals = read(tmp_path, table, ignore="Wt", where='sex == "F"').reading
    assert layout.partition("d.csv: ")[2] == (
        'time in h from "Time (h)"; measured: conc in mg/L from "conc (mg/L)"; standard deviations: SD; '
        "constants: dose; left out: sex, Wt (--ignore), 1 of 3 rows (--where)"
    )
    assert totals == "2 experiments, 2 measurements"


def test_the_names_in_sbml_and_the_headings_of_copasi(tmp_path):
    text = "s1' = -k*s1*p1\ns1(0) = 1\np1 = 1\n#: s1 name: Glucose 6-P\n#: p1 name: enzyme\n"
    (tmp_path / "m.lep").write_text(text)
    lepisme.convert(tmp_path / "m.lep", tmp_path / "m.xml")
    table = {"Time": [1], "[Glucose 6-P]": [5], "[Glucose 6-P]_0": [7], "Values[enzyme].InitialValue": [2]}
    for name in ("m.lep", "m.xml"):
        (experiment,) = read_problem(tmp_path / name, table, purpose="analyse").experiments
        assert (points(experiment, "s1"), experiment.settings) == ([(1, 5)], {"s1(0)": 7, "p1": 2})


def test_a_cohort_tells_of_what_only_some_subjects_have():
    table = {"id": list("aabb"), "time": [1, 2] * 2, "conc": [0.5, 0.25, 0.5, -99], "Wt": [70, 70, 80, 80]}
    cohort = lepisme.fit_each(model(DECAY), table, each="id", workers=1)
    assert warned(cohort, "-99")
    assert warned(cohort, "Wt")
    assert "4 measurements" in str(cohort)
