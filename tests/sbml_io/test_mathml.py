import math
from fractions import Fraction

import pytest

from sbml_io import SbmlError
from tests.sbml_io.documents import SYMBOLS, TIME, function, parameter, read, rule, term, value


def formula(x, *others):
    return read(*others, parameter("x", 3), parameter("y", constant=False), rule("assignment", "y", x))


def piecewise(*pieces, otherwise=None):
    rest = "" if otherwise is None else f"<otherwise>{term(otherwise)}</otherwise>"
    return f"<piecewise>{''.join(f'<piece>{term(v)}{term(c)}</piece>' for v, c in pieces)}{rest}</piecewise>"


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        (("plus",), 0),
        (("times",), 1),
        (("minus", "x"), -3),
        (("minus", ("minus", 10, "x"), ("minus", 5, 1)), 3),
        (("plus", 1, ("minus", 2, ("plus", 3, 4))), -4),
        (("lt", 1, 2, "x"), 1),
        (("lt", 1, 4, "x"), 0),
        (("eq", 3, "x", 3), 1),
        (("neq", 3, "x"), 0),
        (("and",), 1),
        (("or",), 0),
        (("and", "x"), 1),
        (("xor", "<true/>", 2, "x"), 1),
        (("xor", "<true/>", "<false/>", "x"), 0),
        (("implies", "<false/>", "<false/>"), 1),
        (("implies", "<true/>", "<false/>"), 0),
        (("plus", "<true/>", ("gt", "x", 1)), 2),
        (("quotient", -7, 2), -3),
        (("quotient", 7, 2), 3),
        (("rem", -7, 2), -1),
        (("min", 4, "x", 5), 3),
        (("root", 9), 3),
        (("root", "<degree><ci>x</ci></degree>", 8), 2),
        (("root", "<degree><cn>4</cn></degree>", 81), 3),
        (("log", 1000), 3),
        (("log", "<logbase><cn>2</cn></logbase>", 32), 5),
        (("ln", "<exponentiale/>"), 1),
        (("ceiling", 1.2), 2),
        (("factorial", "x"), 6),
        (("sec", ("divide", "<pi/>", 3)), 2),
        (("csc", ("divide", "<pi/>", 6)), 2),
        (("cot", ("divide", "<pi/>", 6)), math.sqrt(3)),
        (("coth", ("ln", 2)), 5 / 3),
        (("sech", ("ln", 2)), 4 / 5),
        (("csch", ("ln", 2)), 4 / 3),
        *[((f"arc{f}", (f, 0.7)), 0.7) for f in ["sin", "cosh", "sec", "csc", "cot", "sech", "csch", "coth"]],
        ('<cn type="e-notation"> 1.5 <sep/> -3 </cn>', 0.0015),
        ('<cn type="rational"> 1 <sep/> 4 </cn>', 0.25),
        ("<semantics><ci>x</ci><annotation>three</annotation></semantics>", 3),
        ("<apply><apply><plus/><cn>1</cn><cn>2</cn></apply></apply>", 3),
        (f'<csymbol definitionURL="{SYMBOLS}avogadro"/>', 6.02214179e23),
        (TIME, 8),
        ("<infinity/>", math.inf),
        (piecewise((1, "<false/>"), (2, "x"), otherwise=3), 2),
        (piecewise((1, 0), otherwise=piecewise((2, 0), otherwise=5)), 5),
        (piecewise((1, 0)), math.nan),
    ],
)
def test_value(x, expected):
    assert value(formula(x), "y", time=8) == pytest.approx(expected, nan_ok=True)


def test_numbers_are_exact():
    assert formula('<cn type="e-notation">1.1<sep/>-15</cn>').definitions["y"] == Fraction(11, 10**16)


def test_arguments_of_functions_capture_nothing():
    f = function("f", ["x", "y"], ("minus", "x", "y"))
    g = function("g", ["y", "x"], ("<ci>f</ci>", "y", ("times", 2, "x")))
    assert value(formula(("<ci>g</ci>", "x", 10), g, f), "y") == -17


@pytest.mark.parametrize(("operator", "expected"), [("plus", 1503), ("minus", -1497), ("times", 3)])
def test_long_binary_chains_are_flat(operator, expected):
    equations = formula(f"<apply><{operator}/>" * 1500 + "<ci>x</ci>" + "<cn>1</cn></apply>" * 1500)
    assert len(equations.definitions["y"].arguments) == 1501
    assert value(equations, "y") == expected


def nested(head, depth, tail=""):
    return f"<apply>{head}" * depth + "<ci>x</ci>" + f"{tail}</apply>" * depth


DOUBLING = [function("f0", ["a"], ("plus", "a", "a"))]
DOUBLING += [function(f"f{i + 1}", ["a"], ("plus", *[(f"<ci>f{i}</ci>", "a")] * 2)) for i in range(20)]
CHAIN = [function(f"f{i}", ["a"], (f"<ci>f{i + 1}</ci>", "a")) for i in range(2000)]


@pytest.mark.parametrize(
    ("x", "functions", "message"),
    [
        ("X", [], 'no value named "X". Did you mean "x"'),
        (("<ci>f</ci>", 1), [], 'no function "f"'),
        (("<ci>f</ci>", 1, 2), [function("f", ["a"], "a")], "given 2 argument"),
        (("<ci>f</ci>", 1), [function("f", ["a"], ("<ci>f</ci>", "a"))], "calls itself"),
        (("<ci>f20</ci>", 1), DOUBLING, "expands to over"),
        (nested("<ci>f0</ci>", 60), DOUBLING, "expands to over"),
        (nested("<quotient/>", 40, "<cn>2</cn>"), [], "expands to over"),
        (("<ci>f0</ci>", 1), CHAIN, "nested over 100"),
        (nested("<sin/>", 1000), [], "nested over 100"),
        (nested("<plus/>", 5000), [], "nested too deeply"),
        (("divide", 1), [], '"divide" is given 1'),
        (("diff", "x"), [], "<diff> is not supported"),
        ('<csymbol definitionURL="normal"/>', [], '"normal" is not supported'),
        ("<cn>1e999999999</cn>", [], "not a number"),
        ("<cn>1,5</cn>", [], "not a number"),
        ('<cn type="e-notation">1e300<sep/>300</cn>', [], "beyond the range"),
        ('<cn base="2">101</cn>', [], "not a number of SBML"),
    ],
    ids=lambda x: str(x)[:20],
)
def test_refusal(x, functions, message):
    with pytest.raises(SbmlError, match=message):
        formula(x, *functions)
