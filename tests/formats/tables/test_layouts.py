"""Tables as instruments, Prism, COPASI and pandas lay them out."""

import datetime

import openpyxl
import pandas as pd
import pytest

from lepisme.errors import InputError
from tests.tables import TWO, points, read, warned

PAIRS = [(0, 5), (0, 5.5), (1, 3), (1, 3.5)]


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("time,conc,|0,5,5.5|1,3,3.5", {}),
        ("time,conc,conc|0,5,5.5|1,3,3.5", {}),
        ("time,conc,conc.1|0,5,5.5|1,3,3.5", {}),
        ("time,conc_1,conc_2|0,5,5.5|1,3,3.5", {}),
        ("time,conc...2,conc...3|0,5,5.5|1,3,3.5", {}),
        (",Rep 1,Rep 2|time,conc,conc|0,5,5.5|1,3,3.5", {}),
        ("time,Well A1,Well A2|0,5,5.5|1,3,3.5", {"column": "conc=Well*"}),
        ("Well,0 h,1 h|A1,5,3|A2,5.5,3.5", {"column": "conc=A*"}),
        ("Cycle Nr.,Time [s],A1,A2|1,0,5,5.5|2,1,3,3.5||End Time:,3/2/2026 11:15", {"column": "conc=A*"}),
        ("time,conc (rep 1),conc (rep 2)|0,5,5.5|1,3,3.5", {}),
        ("time,Rep 1,Rep 2,Mean,SD|0,5,5.5,5.25,.4|1,3,3.5,3.25,.4", {}),
        ("time,conc,conc,Average,SEM|0,5,5.5,5.25,.4|1,3,3.5,3.25,.4", {}),
        ("time,conc1,conc2,conc_mean,conc_sd|0,5,5.5,5.25,.4|1,3,3.5,3.25,.4", {}),
        ("Time,conc,|,1,2|0,5,5.5|1,3,3.5", {}),
        ("Time,Control,,Treated,|X,A:Y1,A:Y2,B:Y1,B:Y2|0,1,1,5,5.5|1,1,1,3,3.5", {"column": "conc=Treated"}),
        ("time,0,1|conc,5,3|conc,5.5,3.5", {}),
        ("Time,h,0,1|conc,mg/L,5,3|,,5.5,3.5", {}),
        (
            "Start Time:,3/2/2026 10:15||Cycle Nr.,1,2|Time [s],0,3600|Temp. [°C],37,37.1|A1,5,3|A2,5.5,3.5"
            "||End Time:,3/2/2026 11:15",
            {"column": "conc=A*", "time_unit": "h"},
        ),
        (",Time [h],0,1|A01,Sample X1,5,3|A02,Sample X2,5.5,3.5", {"column": {"conc": ["A01", "A02"]}}),
        (
            "Date\t03/02/2026|Time\t10:15:02|Reader:\tH1||Time\tT° 600\tA1\tA2|0:00:00\t37\t5\t5.5"
            "|1:00:00\t37\t3\t3.5|0:00:00\t\t\t||Results|\t1\t2|A\t0.1\t0.2",
            {"column": "conc=A1,A2"},
        ),
        ("time,1:10,1:100|0,5,5.5|1,3,3.5", {"column": "conc=1:*"}),
        ("# time,conc|0,5|0,5.5|# day two, after lunch|1,3|1,3.5", {}),
        ("time,conc|0,5|0,5.5|time,conc|1,3|1,3.5", {}),
    ],
)
def test_replicates_in_any_layout(tmp_path, table, options):
    (experiment,) = read(tmp_path, table, **options).experiments
    assert points(experiment) == PAIRS
    assert experiment.measurements["conc"].deviations is None


@pytest.mark.parametrize(
    "table",
    [
        "time,conc|0,5 ± 0.5|1,4 +/- 0.2",
        "time;conc (mean ± SEM)|0;5,0±0,5|1;4,0±0,2",
        b"time,conc\n0,5 \xb1 0.5\n1,4 \xb1 0.2",
        "time,conc (mean),conc (SD)|0,5,.5|1,4,.2",
        "time,SEM conc,mean conc|0,.5,5|1,.2,4",
        "time,conc,SD(conc),conc_sem|0,5,.5,9|1,4,.2,9",
        "time,Mean,SD,N|0,5,.5,3|1,4,.2,3",
        "time,conc,n,SD|0,5,3,.5|1,4,3,.2",
        "time,conc,±|0,5,.5|1,4,.2",
        "time,conc|0,5 (±0.5)|1,4 (± 0.2)",
        "time,other,SD,conc,SD.1|0,1,1,5,.5|1,1,1,4,.2",
        ",conc,conc,conc|,mean,std,count|time,,,|0,5,.5,3|1,4,.2,3",
        "time,conc,,|,Mean,SD,N|0,5,.5,3|1,4,.2,3",
        ",conc,,|Time,Mean,SEM,N|0,5,.5,3|1,4,.2,3",
        "time,conc (mg/L),SD (%)|0,5,10|1,4,5",
        "time,conc (%),SD (%)|0,5,.5|1,4,.2",
        "time,conc,CV%|0,5,10%|1,4,5%",
        "time,other,SD,conc,SD|0,1,1,5,.5|1,1,1,4,.2",
        pd.DataFrame({"time": [0] * 3 + [1] * 3, "conc": [4.5, 5, 5.5, 3.8, 4, 4.2]})
        .groupby("time")
        .agg(["mean", "std", "count"]),
    ],
)
def test_means_with_their_deviations(tmp_path, table):
    series = read(tmp_path, table).experiments[0].measurements["conc"]
    assert [*series.values, *series.deviations] == pytest.approx([5, 4, 0.5, 0.2])


@pytest.mark.parametrize(
    "table",
    [
        "time,conc|0,5|1,3||Second run|time,conc|0,50|1,30",
        "# Time\t[conc]|0\t5|1\t3||# Time\t[conc]|0\t50|1\t30",
        "# time conc|0 5|1 3|# time conc|0 50|1 30",
        "time,conc|0,5|1,3||conc,Time|50,0|30,1",
        "time,conc,,time,conc|0,5,,0,50|1,3,,1,30",
        "time,0,1|conc,5,3||time,0,1|conc,50,30",
        "experiment,time,conc|a,0,5|,1,3|b,0,50|,1,30",
        "Time\t[conc]\t[x]_0|0\t5\t5|1\t3\t||0\t50\t50|1\t30\t",
    ],
)
def test_blocks_are_experiments(tmp_path, table):
    experiments = read(tmp_path, table).experiments
    assert list(map(points, experiments)) == [[(0, 5), (1, 3)], [(0, 50), (1, 30)]]


def test_one_block_can_be_chosen(tmp_path):
    table = "time,conc|0,5|1,3||time,conc|0,50|1,30"
    assert warned(read(tmp_path, table), "2 blocks", "--where 'block == 1'")
    assert list(map(points, read(tmp_path, table, where="block == 2").experiments)) == [[(0, 50), (1, 30)]]


def test_quantities_with_their_own_times_are_one_experiment(tmp_path):
    (experiment,) = read(tmp_path, "dose,time,conc,time,met|4,0,5,0.5,1|,1,3,,", text=TWO).experiments
    assert (points(experiment), points(experiment, "met")) == ([(0, 5), (1, 3)], [(0.5, 1)])
    assert experiment.settings == {"dose": 4}


@pytest.mark.parametrize(
    ("table", "values"),
    [
        ('time,conc|0,950|1,"1,900"', [950, 1900]),
        ('time,conc|0.5,"2,100"|1,"1,900"', [2100, 1900]),
        ('time,conc|0,"1,200,000"|1,"1,900"', [1.2e6, 1900]),
        ("time;conc|0;1.200,5|1;1.900", [1200.5, 1900]),
        ("time;conc|0;1 200,5|1;1'900", [1200.5, 1900]),
        ("time;conc|0,5;1,250|1;1,900", [1.25, 1.9]),
        ("time,conc|0,5 mg/L|1,3 µg/mL", [5, 3]),
        ("time,conc|0,1.5 x 10^3|1,3×10⁻²", [1500, 0.03]),
        ("time,conc|0,5|1,9.1*|2,3", [5, 3]),
    ],
)
def test_numbers_as_they_are_printed(tmp_path, table, values):
    assert read(tmp_path, table).experiments[0].measurements["conc"].values.tolist() == values


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("time,conc,,|0,5,.5,3|1,3,.3,3|2,2,.2,3", "too unlike"),
        ("time,conc,|0,5,3|1,3,3|2,2,3", "too unlike"),
        ("time,conc,dose,|0,5,1,2", "no name"),
        ("time,conc,,|0,5,,2.5", "no name.*--ignore 4"),
        ("time,conc_10,conc_50|0,5,25", 'Did you mean "conc"'),
        ("time,conc (plasma),conc (urine)|0,5,5", 'already "conc"'),
        ("time,conc,CV|0,5,0.1", "percentage or a fraction"),
        ("time,conc,err|0,5,0.1", "--column 'conc_sd=err'"),
        ("time,conc (mean ± 95% CI)|0,5 ± 1", "not a standard deviation"),
        ("time,conc|0,5 (0.5)", "after ±"),
        ("time,conc|0,5%", "percentage or a fraction"),
        ('time,conc|0,1950|0.5,"1,900"', "could be 1.900 or 1900"),
        ("time;conc;Wt|0;4,481;70.5|1;3,272;70.5", "could be 4.481 or 4481"),
        ("time;conc|0;2,5||time;conc|0;4.481", "block 2.*could be 4.481 or 4481"),
        ("time,conc|0,5 mg/L|1,3 ng/mL", 'line 3.*from "mg/L" to "ng/mL"'),
        ("time,conc (ng/mL)|0,5|1,3 mg/L", "line 3.*in the heading"),
        ("time,conc|30,5|2 h,3", "line 2.*no unit"),
    ],
)
def test_ambiguous_layouts(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, table)


def test_comments_are_only_among_records(tmp_path):
    records = "C,TIME,EVID,conc|C,a remark|,0,0,5|C,0.5,0,99|@ another|,1,0,3"
    frame = {"C": [".", "C", "."], "TIME": [0, 0.5, 1], "EVID": 0, "conc": [5, 99, 3]}
    for table in (records, frame):
        assert points(read(tmp_path, table, ignore="C").experiments[0]) == [(0, 5), (1, 3)]
    assert read(tmp_path, "experiment,time,conc|C,0,5").experiments[0].name == "C"
    own = read(tmp_path, "experiment,time,x,amt|C,0,5,2", text="x' = -k*x\nx(0) = amt")
    assert own.experiments[0].settings == {"amt": 2}


def test_hidden_cells_and_the_times_of_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.active
    times = [datetime.time(0, 30), datetime.timedelta(hours=25), datetime.datetime(1900, 1, 2, 2)]
    for row in [("Time", "conc"), *zip(times, [5, 3, 1], strict=True)]:
        sheet.append(row)
    sheet.row_dimensions[3].hidden = sheet.column_dimensions["B"].hidden = True
    book.save(tmp_path / "d.xlsx")
    problem = read(tmp_path, tmp_path / "d.xlsx")
    assert points(problem.experiments[0]) == [(0.5, 5), (25, 3), (50, 1)]
    assert warned(problem, "row 3: hidden", "used")
    assert warned(problem, "column 2: hidden")
