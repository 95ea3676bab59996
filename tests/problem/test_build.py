from dataclasses import replace
from math import inf, log

import pytest

from lepisme.errors import InputError
from lepisme.formats.lep.reader import parse_lep
from lepisme.problem.data import Data
from lepisme.problem.problem import Unknown
from tests.problems import parse_table, read_problem

OPEN = "x -> : k*x; z' = x - d*z; observe y = x/V"
VALUED = "x' = -k*x + b; k = 1; b = 2; V = 4; spare = 3; x(0) = log(2)/V; observe y = x"
DRIVEN = "x' = u - k*x; x(0) = 0; input u"
MEASUREMENTS = "time,y; 1,5; 2,4; 3,3; 4,2; 5,1"


def posed(model, *tables, purpose="fit", **options):
    if isinstance(model, str):
        model = parse_lep(model.replace("; ", "\n"), "m.lep")
    data = Data(tuple(parse_table(text.replace("; ", "\n"), "d.csv") for text in tables))
    return read_problem(model, data, purpose=purpose, **options)


def test_what_has_no_value_is_unknown():
    assert posed(OPEN, MEASUREMENTS).unknowns == (
        *(Unknown(name, 0, inf) for name in ["k", "d", "V", "x(0)"]),
        Unknown("z(0)", -inf, inf),
    )
    assert posed(OPEN, MEASUREMENTS, known="V=2,z(0)=0").names == ("k", "d", "x(0)")


def test_if_all_have_values_the_used_parameters_are_unknown():
    assert posed(VALUED, MEASUREMENTS).names == ("k", "b", "V")
    assert posed(VALUED, MEASUREMENTS, known="b=0").names == ("k", "V")
    assert posed(replace(posed(VALUED, MEASUREMENTS).model, sizes={"V"}), MEASUREMENTS).names == ("k", "b")


def test_a_definition_can_be_fixed_or_freed():
    fixed = posed(VALUED, MEASUREMENTS, known="x(0)=3")
    assert (fixed.names, fixed.known["x(0)"], fixed.model.definitions) == (("k", "b"), 3, {})
    freed = posed(VALUED, MEASUREMENTS, unknown="x(0)", known="V=2")
    assert freed.names == ("x(0)",)
    assert freed.model.value("x(0)") == log(2) / 2


def test_what_cannot_influence_the_observables_needs_no_value():
    assert posed(OPEN, MEASUREMENTS, unknown="k,V,x(0)").names == ("k", "V", "x(0)")


def test_the_measured_columns_are_what_is_observed():
    problem = posed(OPEN, "t,x,z; 2,1,; 0,3,7; 2,2,8")
    assert problem.model.observables == {"x": "x", "z": "z"}
    assert "V" not in problem.names
    assert "no measurement of y" in problem.warnings[0]
    x, z = problem.experiments[0].measurements.values()
    assert (list(x.times), list(x.values), list(z.values)) == ([0, 2, 2], [3, 1, 2], [7, 8])


def test_experiments_settings_and_deviations():
    first = "experiment,time,y,y_sd,x(0),b; A,2,4,0.4,10,0; B,1,9,0.9,,1; A,1,5,0.5,,0; B,2,,,,1"
    problem = posed(VALUED, first, "time,y,y_sd,b; ,,,2; 1,2,0.2,")
    assert [e.settings for e in problem.experiments] == [{"x(0)": 10, "b": 0}, {"b": 1}, {"b": 2}]
    assert [e.name for e in problem.experiments] == ["d A", "d B", "d"]
    assert list(problem.experiments[0].measurements["y"].deviations) == [0.5, 0.4]
    assert problem.names == ("k", "V")
    assert "x(0)" in problem.model.definitions
    assert "x(0)" in posed(VALUED, "time,y,x(0); 1,1,5; 2,1,5").model.parameters
    assert len({e.name for e in posed(VALUED, MEASUREMENTS, MEASUREMENTS).experiments}) == 2


def test_a_footnote_does_not_make_an_experiment():
    problem = posed(VALUED, "experiment,time,y,b; A,1,5,0; A,2,4,0; in vitro,,,")
    assert ([e.name for e in problem.experiments], problem.names) == (["A"], ("k", "V"))
    assert "taken as a note" in problem.warnings[0]


def test_inputs_keep_jumps_and_drop_copies():
    u = posed(DRIVEN, "time,x,u; -1,,0; 1,1,2; 1,1.1,2; 1,,0; 3,2,").experiments[0].inputs["u"]
    assert (list(u.times), list(u.values)) == ([-1, 1, 1], [0, 2, 0])


def test_headers_may_differ_in_case_spaces_and_units():
    problem = posed(VALUED, "Time (h),Y (mg/L),Y SD,X (0); 1,5,1,7; 2,4,1,7")
    (experiment,) = problem.experiments
    assert (list(experiment.measurements["y"].deviations), experiment.settings) == ([1, 1], {"x(0)": 7})
    assert ["taken as" in warning for warning in problem.warnings] == [True, True, True, False]
    assert "overrides the model's x(0)" in problem.warnings[3]


def test_a_state_named_like_the_time():
    problem = posed("T' = -k*T; T(0) = 1", "T,Time; 5,1")
    assert list(problem.experiments[0].measurements["T"].values) == [5]


def test_analysis_needs_no_numbers():
    problem = posed("x' = u - k*x; input u", purpose="analyse", observe="y=x/V", unknown="k,V")
    assert problem.names == ("k", "V", "x(0)")
    assert len(problem.experiments) == 1


def test_simulation():
    problem = posed(DRIVEN, "time,u,x; 0,1,4", purpose="simulate", known="k=2")
    assert (problem.names, problem.model.observables, problem.size) == (("k",), {"x": "x"}, 0)
    assert posed(OPEN, purpose="simulate", known="k=1,V=1,x(0)=1").names == ("k", "V")
    assert posed(VALUED, purpose="simulate", unknown="k", known="k=5").model.value("k") == 5


def test_a_negative_value_in_the_file_gets_a_warning():
    assert "--bounds 'k=-inf:inf'" in posed("y' = k*y; k = -1; y(0) = 1", MEASUREMENTS).warnings[0]


@pytest.mark.parametrize(
    ("model", "table", "options", "message"),
    [
        (OPEN, "time,y_; 1,1", {}, 'column "y_": the model has nothing by that name. Did you mean "y"'),
        ("ab' = -AB; AB' = k", "time,Ab; 1,1", {}, "could be any of AB, ab"),
        (OPEN, "time,y,Y; 1,1,2", {}, 'already "y"'),
        (OPEN, "time,y,x_sd; 1,1,1", {}, 'no column "x"'),
        (OPEN, "time,t,y; 1,1,1", {}, "already in"),
        ("T' = -k*T", "T,k; 1,1", {}, "no time column"),
        (OPEN, "time,y; 1,1; ,2", {}, 'line 3, column "time": the time is missing'),
        (OPEN, MEASUREMENTS, {"t0": 1.5}, "line 2.*before the initial values"),
        (OPEN, "time,y; 1,1", {}, r"fewer measurements \(1\) than unknowns \(5"),
        (OPEN, "time,y; 1,", {}, "no measurements"),
        (VALUED, MEASUREMENTS, {"known": "k=1,b=1,V=1"}, "nothing to estimate"),
        (DRIVEN, "time,x; 1,1", {}, 'input "u" has no values'),
        (DRIVEN, "time,x,u; 1,1,1; 1,1,2; 1,1,3", {}, "line 4.*three values"),
        (OPEN, "time,y,y_sd; 1,1,0", {}, "must be positive"),
        (OPEN, "time,y,y_sd; 1,1,1; 2,1,", {}, "line 3.*no standard deviation"),
        (OPEN, "time,y; 1,-1", {"noise": "log"}, "positive measurements.*--noise absolute"),
        (OPEN, "time,y; 1,0", {"noise": "relative"}, "measurement of zero"),
        (OPEN, "time,y,k; 1,1,1; 2,1,2", {}, "line 3.*from 1.0 to 2.0"),
        (OPEN, "time,y,V; 1,1,1", {"unknown": "V"}, "in every experiment"),
        (OPEN, MEASUREMENTS, {"bounds": "k=2:1"}, "lower bound first"),
        (OPEN, MEASUREMENTS, {"bounds": "k=1:2", "known": "k=1"}, "not among the unknowns"),
        (OPEN, MEASUREMENTS, {"unknown": "k"}, r"no value is given for V, x\(0\)"),
        (OPEN, MEASUREMENTS, {"unknown": "K"}, 'Did you mean "k"'),
        (OPEN, MEASUREMENTS, {"unknown": "k", "known": "k=1"}, "also in --known"),
        (OPEN, MEASUREMENTS, {"known": "x=1"}, r"Write 'x\(0\)'"),
        (OPEN, MEASUREMENTS, {"observe": "w=X"}, 'Did you mean "x"'),
        (OPEN, MEASUREMENTS, {"observe": "k=x"}, "already has a meaning"),
        (OPEN, None, {}, "no measurements to fit"),
        (DRIVEN, None, {"purpose": "analyse"}, "nothing is observed"),
        (OPEN, None, {"purpose": "simulate"}, r"no value is given for k, V, x\(0\). Use --known"),
    ],
)
def test_errors(model, table, options, message):
    with pytest.raises(InputError, match=message):
        posed(model, *filter(None, [table]), **options)
