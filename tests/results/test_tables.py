"""Predictions, residuals and estimates as DataFrames and as files."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import lepisme
from lepisme.cli.commands import program
from tests.petab_problems import write_problem
from tests.problems import model

TIMES = np.tile([0.5, 1, 2, 4], 2)
DOSES = np.repeat([10.0, 20.0], 4)
Y = DOSES / 2 * np.exp(-0.5 * TIMES) + np.random.default_rng(0).normal(0, 0.05, 8)
TABLE = {"time": TIMES, "y": Y, "dose": DOSES, "experiment": np.repeat(["low", "high"], 4)}
BOLUS = "x' = -k*x\nx(0) = dose\nobserve y = x/V\nhalf = log(2)/k\n"
HEADINGS = ["time", "y", "y_low", "y_high", "y_pred_low", "y_pred_high"]


def refined(text=BOLUS, table=TABLE, start="k=1,V=1", **options):
    return lepisme.refine(model(text), table, start=start, workers=1, **options)


@pytest.fixture(scope="module")
def fit():
    return refined()


def curve(fit, dose, times, **changes):
    values = {**fit.parameters, **changes}
    return dose / values["V"] * np.exp(-values["k"] * np.array(times))


def test_the_estimates(fit):
    frame = fit.to_frame()
    assert frame["kind"].to_dict() == {"k": "unknown", "V": "unknown", "half": "derived"}
    assert frame.loc["k"].tolist()[:4] == [fit.parameters["k"], fit.standard_errors["k"], *fit.intervals["k"]]
    assert frame.loc["half", "value"] == pytest.approx(np.log(2) / fit.parameters["k"])


def test_residuals_are_data_minus_model(fit):
    frame, expected = fit.residuals(), Y - curve(fit, DOSES, TIMES)
    assert frame["residual"].tolist() == pytest.approx(expected, abs=1e-7)
    assert frame["standardised"].tolist() == pytest.approx(
        expected / np.sqrt(expected @ expected / 8), abs=1e-5
    )
    assert frame["experiment"].tolist() == TABLE["experiment"].tolist()


def test_times_keep_their_order_in_each_experiment(fit):
    frame = pickle.loads(pickle.dumps(fit)).predict([3, 0, 3])
    assert list(frame) == [*HEADINGS, "experiment"]
    assert frame["y"].tolist() == pytest.approx(curve(fit, np.repeat([10, 20], 3), [3, 0, 3] * 2))
    assert fit.predict()["y"].tolist() == pytest.approx(fit.residuals()["predicted"].tolist())


@pytest.mark.parametrize(
    "change",
    [
        {"known": {"dose": 50}},
        {"known": "x(0)=50"},
        {"data": pd.DataFrame({"time": [0], "dose": [50]})},
        {"data": {"time": [0], "mg": [50]}, "column": "dose=mg"},
        {"data": {"time": [0], "dose": [7]}, "known": {"x(0)": 50}},
    ],
)
def test_another_dose_scales_the_curve_and_its_limits(fit, change):
    new, old = fit.predict([1, 3], **change)[:2], fit.predict([1, 3])[:2]
    assert new[HEADINGS[1:4]].to_numpy() == pytest.approx(5 * old[HEADINGS[1:4]].to_numpy(), rel=1e-6)


@pytest.mark.parametrize("data", [None, {"time": [0], "dose": [10]}])
def test_a_fitted_unknown_that_is_given_a_value_adds_no_doubt(fit, data):
    row = fit.predict([1], data, known={"k": 2}).iloc[0]
    assert row["y"] == pytest.approx(curve(fit, 10, 1, k=2))
    relative = 2.446912 * fit.standard_errors["V"] / fit.parameters["V"]  # Student's t, with 6 degrees
    assert row["y_high"] / row["y"] - 1 == pytest.approx(relative, rel=1e-5)


def test_each_experiment_keeps_its_own_unknown():
    table = {name: column for name, column in TABLE.items() if name != "dose"}
    fit = refined(BOLUS + "V = 2\nper experiment dose", table, "k=1,dose=1")
    own = fit.predict([1])
    again = fit.predict([1], {"time": [0], "experiment": ["high"]})
    assert again[HEADINGS].iloc[0].tolist() == pytest.approx(own[HEADINGS].iloc[1].tolist())
    for data in None, {"time": [0], "experiment": ["new"]}:
        found = fit.predict([1], data, known={"dose": 6})["y"]
        assert np.allclose(found, 3 * np.exp(-fit.parameters["k"]))
    with pytest.raises(lepisme.InputError, match=r"no value is given for dose\[new\]"):
        fit.predict([1], {"time": [0], "experiment": ["new"]})


def test_new_data_are_read_in_the_units_of_the_fit():
    table = {"time (h)": [0, 1, 2, 3], "u (mg)": [1.0] * 4, "x": [0, 2.1, 3.9, 6.1]}
    fit = refined("input u\nx' = a*u\nx(0) = 0", table, "a=1")
    with pytest.warns(UserWarning, match="converted from min to h"):
        found = fit.predict([2], {"time (min)": [0, 120], "u": [0, 3]})
    assert found["x"][0] == pytest.approx(3 * fit.parameters["a"])
    with pytest.raises(lepisme.InputError, match='"u" is in g, and was in mg'):
        fit.predict([2], {"time": [0, 2], "u (g)": [0, 3]})


def test_other_dose_records():
    records = {"ID": 1, "TIME": [0, 1, 2, 4], "AMT": [10, 0, 0, 0], "DV": [None, 3.1, 1.8, 0.7]}
    fit = refined("x' = -k*x\ndosing x\nobserve y = x/V", records)
    regimens = {"ID": ["twice", "steady"], "TIME": 0, "AMT": 30, "II": 3, "ADDL": [1, 0], "SS": [0, 1]}
    frame = fit.predict([2, 5], regimens)
    single, left = curve(fit, 30, [2, 5]), np.exp(-3 * fit.parameters["k"])
    assert frame["y"].tolist() == pytest.approx([single[0], single.sum(), *single / (1 - left)], rel=1e-6)
    first = fit.predict([2])[HEADINGS[1:4]].to_numpy()
    assert frame[HEADINGS[1:4]][:1].to_numpy() == pytest.approx(3 * first, rel=1e-6)


def test_a_covariate_that_varied_can_be_held():
    records = {"TIME": [0, 1, 2, 4], "AMT": [10, 0, 0, 0], "DV": [None, 3.1, 1.8, 0.4], "WT": [1, 1, 1.5, 2]}
    fit = refined("x' = -k*WT*x\ndosing x\nobserve y = x/V", records)
    assert fit.predict([3], known={"WT": 2})["y"][0] == pytest.approx(curve(fit, 10, 6))


def test_an_experiment_has_no_values_before_its_own_start():
    table = {"time": [1, 2, 3, 11, 12], "x": [8, 4.1, 2, 8.1, 3.9], "experiment": list("aaabb")}
    frame = refined("x' = -k*x", table, "k=1,x(0)=1", t0="first").predict([2, 12])
    assert frame["x"].isna().tolist() == [False, False, True, False]
    assert frame["x"][0] == pytest.approx(frame["x"][3]) and "start of b" in frame.attrs["warnings"][0]


def test_an_increase_keeps_the_window_of_its_measurements():
    table = {"time": [7, 14, 21, 28], "y": [20, 22, 21, 21]}
    fit = refined("C' = a\nC(0) = 0\nobserve y = increase(C)\nnoise y: poisson()", table, "a=1")
    assert fit.predict([10, 10.5, 40])["y"].tolist() == pytest.approx([21] * 3, rel=1e-5)


def test_what_needs_a_row_of_the_table_is_left_empty_between_them():
    table = {"time": [1, 2, 3, 4], "y": [3, 9, 11, 30], "n": [10, 20, 20, 40]}
    fit = refined("p' = k*(1 - p)\np(0) = 0\nobserve y = n*p\nnoise y: binomial(n)", table, "k=1")
    frame, share = fit.predict([2, 2.5]), 1 - np.exp(-fit.parameters["k"] * np.array([2, 2.5]))
    assert frame["y"].tolist() == pytest.approx([20 * share[0], np.nan], nan_ok=True)
    assert "needs a column" in frame.attrs["warnings"][0]
    frame = fit.predict([2, 2.5], known={"n": 1000})
    assert frame["y"].tolist() == pytest.approx(1000 * share) and frame.notna().all(axis=None)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"times": [-1]}, "^times: -1 is before the start"),
        ({"where": "ID == 1"}, "^data: there is no table for `column`"),
        ({"times": "0:1"}, "^times: "),
        ({"times": [1], "known": {"kk": 1}}, '^known: .* Did you mean "k"'),
    ],
)
def test_a_bad_argument_is_named_by_its_keyword(fit, arguments, words):
    with pytest.raises(lepisme.InputError, match=words):
        fit.predict(**arguments)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.lep").write_text(BOLUS)
    pd.DataFrame(TABLE).to_csv("d.csv", index=False)
    return lambda command: CliRunner().invoke(program, command.split())


def test_the_command_writes_the_same_table(fit, files):
    assert files("fit m.lep d.csv --workers 1 --predictions p.csv --times 0:4:3").exit_code == 0
    pd.testing.assert_frame_equal(pd.read_csv("p.csv"), fit.predict([0, 2, 4]), rtol=1e-5)


def test_each_subject_is_predicted_as_if_it_were_alone(files):
    assert (
        files("fit m.lep d.csv --each experiment --workers 1 --predictions p.tsv --times 1,9").exit_code == 0
    )
    written = pd.read_csv("p.tsv", sep="\t")
    alone = refined(table={name: TABLE[name][4:] for name in ("time", "y", "dose")}).predict([1, 9])
    assert written["experiment"].tolist() == ["low", "low", "high", "high"]
    assert written[HEADINGS][2:].to_numpy() == pytest.approx(alone.to_numpy(), rel=1e-4)
    cohort = pickle.loads(pickle.dumps(lepisme.fit_each("m.lep", "d.csv", each="experiment", workers=1)))
    pd.testing.assert_frame_equal(cohort.predict([1, 9]), written)
    assert cohort.to_frame()["k"].tolist() == [subject.parameters["k"] for subject in cohort.subjects]


def test_a_spreadsheet_keeps_the_labels_as_they_are(files):
    pd.DataFrame({**TABLE, "experiment": np.repeat(["007", "=é"], 4)}).to_csv("d.csv", index=False)
    assert files("fit m.lep d.csv --workers 1 --predictions p.csv --times 1").exit_code == 0
    assert Path("p.csv").read_text("utf-8").startswith("\ufefftime,")
    assert pd.read_csv("p.csv")["experiment"].tolist() == ["\t007", "'=é"]


def test_a_petab_problem_is_predicted_at_its_rows(files):
    write_problem(Path())
    assert files("refine problem.yaml --workers 1 --predictions p.csv").exit_code == 0
    assert pd.read_csv("p.csv")["time"].tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--predictions d.csv", "would replace"),
        ("--predictions p.txt", ".csv or .tsv"),
        ("--predictions p.csv --times 0:1", "--times: "),
        ("--times 0,1", "only goes with --predictions"),
    ],
)
def test_bad_options_are_refused_before_the_fit(files, options, words):
    result = files(f"fit m.lep d.csv {options}")
    assert (result.exit_code, result.stdout) == (2, "") and words in result.stderr


def test_a_simulation():
    frame = lepisme.simulate(model("x' = a\nx(0) = 1"), [0, 2], vary={"a": [1, 3]}).to_frame()
    assert frame.round(9).to_dict("list") == {"time": [0, 2, 0, 2], "x": [1, 3, 1, 7], "a": [1, 1, 3, 3]}


def test_a_new_table_gives_the_times_if_none_are_asked_for(fit):
    found = fit.predict(data={"time": [1, 3], "dose": [40, 40]})
    k, volume = fit.parameters["k"], fit.parameters["V"]
    assert list(found["y"]) == pytest.approx(40 / volume * np.exp(-k * np.array([1, 3])))


@pytest.mark.parametrize("data", [None, {"time": [0], "dose": [1]}])
def test_a_value_that_would_change_nothing_is_refused(fit, data):
    with pytest.raises(lepisme.InputError, match='no observable depends on "half"'):
        fit.predict([1], data, known={"half": 6})


@pytest.mark.parametrize("text", [BOLUS, "x' = -k*x"])
def test_model_text_in_place_of_a_path_is_pointed_to_from_text(text):
    with pytest.raises(lepisme.InputError, match="from_text"):
        lepisme.fit(text, TABLE)


def test_a_table_of_doses_alone_gives_no_times():
    table = {"TIME": [0, 1, 2, 4], "AMT": [10, None, None, None], "DV": [None, 3.1, 1.8, 0.7]}
    dosed = refined("x' = -k*x\ndosing x\nobserve y = x/V", table)
    with pytest.raises(lepisme.InputError, match="times"):
        dosed.predict(data={"TIME": [0], "AMT": [20]})
    found = dosed.predict(data=table | {"AMT": [20, None, None, None], "DV": [None] * 4})
    assert list(found["y"]) == pytest.approx(list(2 * dosed.predict()["y"]))
