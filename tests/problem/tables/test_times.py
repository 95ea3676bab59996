import pandas as pd
import pytest

import lepisme
from lepisme.errors import InputError
from tests.problems import model
from tests.tables import DECAY, points, read


@pytest.mark.parametrize(
    ("table", "options", "times", "unit"),
    [
        ("Day,conc|1,5|3,3", {}, [1, 3], "d"),
        ("Time after dose (hr),conc|1,5|3,3", {}, [1, 3], "h"),
        ("Elapsed time [min],conc|30,5|90,3", {"time_unit": "h"}, [0.5, 1.5], "h"),
        ("time,conc|weeks,mg/L|1,5|2,3", {"time_unit": "d"}, [7, 14], "d"),
        ("time,time unit,conc|1,h,5|90,min,3", {"time_unit": "h"}, [1, 1.5], "h"),
        ("time,unit,conc|30,min,5|90,min,3", {"time_unit": "h"}, [0.5, 1.5], "h"),
        ("Day,conc,min,max|1,5,4,6|3,3,2,4", {}, [1, 3], "d"),
        ("time,conc|1,5|3,3", {"time_unit": "s"}, [1, 3], "s"),
        ("date,day,T,conc|2026-03-01,1,20,5|2026-03-02,2,21,3", {"ignore": "T"}, [1, 2], "d"),
        ("time,T,conc|1,20,5|2,21,3", {}, [1, 2], None),
        ("Time,conc|0:30,5|25:15:00,3", {}, [0.5, 25.25], "h"),
        ("Time,conc|0,5|1.02:00:00,3", {}, [0, 26], "h"),
        ("Time,conc|8:00 AM,5|1:30 PM,3", {}, [8, 13.5], "h"),
        ("Time (mm:ss),conc|0:30,5|1:30.5,3", {"time_unit": "s"}, [30, 90.5], "s"),
        ("Time,conc|0 h,5|1 h 30 min,3", {"time_unit": "min"}, [0, 90], "min"),
        ("Time,conc|0s,5|30s,3", {}, [0, 30], "s"),
        ("Timepoint,conc|Day 1,5|Day 3,3", {}, [1, 3], "d"),
        ("Date,conc|2024-02-28,5|2024-03-01,3", {}, [0, 2], "d"),
        ("Date,conc|12/03/2026,5|13/03/2026,3", {}, [0, 1], "d"),
        ("Date,conc|3/12/26,5|3/13/26,3", {}, [0, 1], "d"),
        ('Date,conc|28-Feb-26,5|"Mar 2, 2026",3', {"time_unit": "h"}, [0, 48], "h"),
        ("Date,Time,conc|02.03.2026,23:00,5|03.03.2026,01:30,3", {}, [0, 2.5], "h"),
        ("time,conc|02/03/2026 08:00,5|02/03/2026 09:30,3", {}, [0, 1.5], "h"),
        ("timestamp,conc|2024-03-30T12:00:00+01:00,5|2024-03-31T12:00:00+02:00,3", {}, [0, 23], "h"),
        (pd.DataFrame({"conc": [5, 3]}, pd.date_range("2024-01-01", periods=2, freq="2D")), {}, [0, 2], "d"),
        (pd.DataFrame({"time": pd.to_timedelta([0, 1530], "min"), "conc": [5, 3]}), {}, [0, 25.5], "h"),
    ],
)
def test_times(tmp_path, table, options, times, unit):
    problem = read(tmp_path, table, **options)
    assert points(problem.experiments[0]) == list(zip(times, [5, 3], strict=True))
    assert problem.units.get("time") == unit


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("Cycle,conc|1,5", {}, "no time column.*--column 'time=HEADING'"),
        ("Day,Hour,conc|1,5,3", {}, "any of Day, Hour.*--column"),
        ("Date,conc|02/03/2026,5|02/04/2026,3", {}, "day first, or the month"),
        ("Time,conc|23:00,5|01:30,3", {}, "line 3.*next day"),
        ("Day,Time,conc|1,08:00,5|2,09:00,3", {}, "count the days"),
        ("Time (min),conc|0:30,5", {}, "minutes and seconds"),
        ("Time,conc|30 min,5|2 h,3", {}, "several units.*--time-unit"),
        ("Time,conc|0:30,5|2026-01-01,3", {}, "different kinds"),
        ("Time,conc|2026-02-30,3", {}, "not a time"),
        ("Date,conc|46093.3,3", {}, "count of days.*--column 'time=Date'"),
        ("Time,conc|<1,3", {}, "not exact"),
        ("Month,conc|1,3", {"time_unit": "d"}, "cannot be converted"),
    ],
)
def test_doubtful_times(tmp_path, table, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, table, **options)


def test_tables_in_two_units_need_the_model_s(tmp_path):
    tables = "Time (h),conc|1,5", "Time (min),conc|90,3"
    with pytest.raises(InputError, match=r'"min" here, and "h" in .*d\.csv.*--time-unit'):
        read(tmp_path, *tables)
    assert list(map(points, read(tmp_path, *tables, time_unit="h").experiments)) == [[(1, 5)], [(1.5, 3)]]


def test_stamps_count_from_the_first_of_each_experiment_and_subject(tmp_path):
    table = {"experiment": list("aabb"), "date": ["01/03/26", "02/03/26", "13/03/26", "15/03/26"]}
    table["conc"] = [1, 0.5, 1, 0.25]
    assert [[t for t, _ in points(e)] for e in read(tmp_path, table).experiments] == [[0, 1], [0, 2]]
    cohort = lepisme.fit_each(model("conc' = -k*conc\nconc(0) = 1"), table, each="experiment", workers=1)
    assert [row.parameters["k"] for row in cohort.subjects] == pytest.approx([0.693147] * 2, 1e-5)


def test_each_experiment_may_start_at_its_first_time():
    times = [10, 11, 12, 20, 21, 23]
    starts = [10] * 3 + [20] * 3
    # x' = t - k*x has the solution t/k - 1/k^2 + c*exp(-k*t), so the time must keep its own values.
    values = [
        2 * t - 4 + (7 - 2 * s + 4) * 2.718281828459045 ** ((s - t) / 2)
        for t, s in zip(times, starts, strict=True)
    ]
    table = {"experiment": list("aaabbb"), "time": times, "x": values}
    fit = lepisme.fit(model("x' = t - k*x"), table, t0="first", workers=1)
    assert fit.parameters == pytest.approx({"k": 0.5, "x(0)": 7}, 1e-5)


def test_the_subjects_of_a_cohort_share_their_units():
    hours, minutes = ({"id": unit, f"time ({unit})": [1, 2], "conc": [0.5, 0.25]} for unit in ("h", "min"))
    cohort = lepisme.fit_each(model(DECAY), hours, minutes, each="id", workers=1)
    assert [row.status for row in cohort.subjects] == ["fitted", "failed"]
    assert "time_unit" in cohort.subjects[1].warnings[0]
