import ast
import math
import random
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lepisme.errors import InputError
from lepisme.problem.evaluate import float_value
from lepisme.problem.expressions import OPERATORS, TIME, Call, call, names_in
from lepisme.problem.syntax import format_formula, parse_formula


def parse(text):
    return parse_formula(text, "here")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9),
        ("2^-1", 0.5),
        ("2^x^2", 512),
        ("2**-x*8", 1),
        ("12/x/2", 2),
        ("12/x*2", 8),
        ("1 - x - 1", -3),
        ("1 − x×2", -5),
        ("--x + +.5e1", 8),
        ("not x < 2 and x != 3 or x >= 4", 0),
        ("piecewise(1, x < 0, 2, x < 5, 3)", 2),
        ("piecewise(log(-x), x < 0, 7)", 7),
        ("max(1, x, 2) + min(x) + rem(-7, x)", 5),
        ("tan(pi/4) + exp(0) + factorial(x)", 8),
    ],
)
def test_values(text, value):
    assert float_value(parse(text), {"x": 3.0}) == pytest.approx(value)


def bracketed_by_python(node):
    if isinstance(node, ast.BinOp):
        sign = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}[type(node.op)]
        return f"({bracketed_by_python(node.left)} {sign} {bracketed_by_python(node.right)})"
    return f"(-{bracketed_by_python(node.operand)})" if isinstance(node, ast.UnaryOp) else node.id


def test_precedence_is_that_of_python():
    rng, values = random.Random(1), {"a": 1.1, "b": 0.7, "c": 1.9}
    for _ in range(500):
        text = rng.choice(["a", "-a"])
        for _ in range(4):
            text += rng.choice(["+", "-", "*", "/", "**"]) + rng.choice(["", "-"]) + rng.choice("abc")
        expected = float_value(parse(bracketed_by_python(ast.parse(text, mode="eval").body)), values)
        assert float_value(parse(text), values) == pytest.approx(expected)


def test_few_names_are_special():
    names = [
        "gamma",
        "lambda",
        "tan",
        "time",
        "I",
        "E",
        "τ",
        "k₁",
        "and",
        "not",
        "or",
        "inf",
        "x(0)",
        "amount(S)",
    ]
    assert names_in(parse(" + ".join(names))) == names
    assert parse("t") == TIME
    assert parse_formula("t*tan(0)", "here", {"t", "tan"}) == call("*", "t", "tan(0)")


def test_numbers_are_exact():
    assert parse("0.1") == Fraction(1, 10)
    assert parse("0e999999999") == 0
    assert parse(format_formula(-math.inf)) == -math.inf
    assert format_formula(call("^", Fraction(1, 3), Fraction(-1, 3))) == "(1/3)^(-1/3)"


def trees(parts):
    def applications(operator):
        counts = (
            [1, 3, 5]
            if operator == "piecewise"
            else [OPERATORS[operator].arity]
            if OPERATORS[operator].arity
            else [2, 3]
        )
        arguments = st.sampled_from(counts).flatmap(lambda n: st.tuples(*[parts] * n))
        return arguments.map(lambda found: Call(operator, found))

    common = ["+", "*", "/", "^", "neg", "not", "and", "or", "<"] * 4
    return st.sampled_from(common + [name for name in OPERATORS if OPERATORS[name].arity != 0]).flatmap(
        applications
    )


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.recursive(st.sampled_from(["a", "tan", "x(0)", TIME, Call("pi")]), trees, max_leaves=12))
def test_printing_round_trips(tree):
    assert parse(format_formula(tree)) == tree


@pytest.mark.parametrize("text", ["(-2)^x - 3", "1e-12*x + 2.5e20", "x*-3/-0.25", "x - 3*x", "1/3*x^-2"])
def test_numbers_round_trip(text):
    assert format_formula(parse(text)) == text


def test_long_sums_and_the_deepest_nesting():
    text = " - ".join(f"x{i}" for i in range(100_000))
    assert format_formula(parse(text)) == text
    for deep in ["exp(" * 100 + "x" + ")" * 100, "x^" * 100 + "x", "x - (" * 49 + "x - x" + ")" * 49]:
        assert format_formula(parse(deep)) == deep


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", r"column 2: an operator is missing.*2\*x"),
        ("a*(b + c", "column 3: this bracket is never closed"),
        ("a + b)", "column 6: this bracket closes nothing"),
        ("a + ", "column 4: expected a number"),
        ("epx(x)", 'no function "epx". Did you mean "exp"'),
        ("k(a + b)", r"write k\*\("),
        ("mod(x, 2)", r"Write rem\(x, y\)"),
        ("log(x, 2)", "takes 1 argument, not 2"),
        ("piecewise(1, x < 2)", "needs a last value"),
        ("x²", r"x\^2"),
        ("0,5", "decimals with a point"),
        ("a < b < c", "cannot be chained"),
        ("x/(1 - 1)", "divides by zero"),
        ("0^-1", "divides by zero"),
        ("1e999999999", "outside the range"),
        ("1e-999999999", "outside the range"),
        ("9^9^9^9", "exponent is beyond"),
        ("(1.0001^9999)^9999", "digits"),
        pytest.param("1" * 5000, "digits", id="digits"),
        pytest.param("(" * 5000, "nested", id="brackets"),
        pytest.param("exp(" * 5000, "nested", id="calls"),
        pytest.param("-" * 5000 + "x", "nested", id="signs"),
        pytest.param("x" + "/x" * 5000, "nested", id="quotients"),
        pytest.param("(" * 60 + "1" + ("/1" * 90 + ")") * 60 + "^2", "nested", id="both"),
    ],
)
def test_errors(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)
