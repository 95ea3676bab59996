from math import inf

import pytest

from lepisme.errors import InputError
from lepisme.formats.lep.reader import parse_lep
from lepisme.formats.option_values import parse_times, parse_values
from lepisme.problem.problem import Unknown
from tests.problems import read_problem

MODEL = parse_lep("x' = -k*x + a\nz' = b*x", "m.lep")


@pytest.mark.parametrize(
    "options",
    [
        {"observe": "y=max(x,0),z", "known": "b=1/4,'z(0)=0'", "unknown": "k, a", "bounds": "k=1e-3:,a=:5"},
        {
            "observe": ["y = max(x, 0)", "z"],
            "known": ("b=0.25", "z(0)=0"),
            "unknown": ["k", "a"],
            "bounds": ["k=1e-3:inf", "a=-inf:5"],
        },
        {
            "observe": {"y": "max(x, 0)", "z": "z"},
            "known": {"b": 0.25, "z(0)": 0},
            "unknown": ("k", "a"),
            "bounds": {"k": (1e-3, None), "a": (None, 5)},
        },
    ],
)
def test_spellings_agree(options):
    problem = read_problem(MODEL, purpose="analyse", **options)
    assert problem.unknowns == (Unknown("k", 1e-3, inf), Unknown("a", -inf, 5), Unknown("x(0)", -inf, inf))
    assert problem.known == {"b": 0.25, "z(0)": 0}
    assert problem.model.observables == {"y": ("max", ("x", 0)), "z": "z"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"known": "k"}, "not a name with a value"),
        ({"known": "k=0,5"}, '"5" is not a name with a value'),
        ({"known": "k=a"}, "not a number"),
        ({"known": "k=nan"}, "not a number"),
        ({"known": {"k": inf}}, "not finite"),
        ({"known": "k=1,k=2"}, "twice"),
        ({"bounds": "k=1"}, "not a pair"),
        ({"bounds": {"k": 1}}, "not a pair"),
        ({"observe": "y=2x"}, "--observe y, column 2"),
        ({"observe": "=x"}, "no name"),
        ({"observe": ["y=x", "y=z"]}, "twice"),
        ({"unknown": [1]}, "not text"),
        ({"noise": "logs"}, 'Did you mean "log"'),
        ({"t0": inf}, "--t0"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        read_problem(MODEL, purpose="analyse", **{"observe": "x", **options})


def test_values_and_times():
    assert parse_values(["k=2*pi/pi", "x (0) = -1e-3"], "--start") == {"k": 2, "x(0)": -1e-3}
    assert list(parse_times("-1:1:5")) == [-1, -0.5, 0, 0.5, 1]
    assert list(parse_times("3, 1,1")) == list(parse_times([3, 1, 1])) == [3, 1, 1]


@pytest.mark.parametrize(
    "times", ["", "0:1", "0:1:0.1", "0:1:1", "1:0:5", "0:1:1e12", "a,b", [[1]], [inf], ["a"]]
)
def test_bad_times(times):
    with pytest.raises(InputError, match="--times"):
        parse_times(times)
