"""Equations of any order, and the functions that are short for other formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lepisme
from lepisme.errors import InputError
from lepisme.formats.lep.writer import format_lep
from lepisme.problem.evaluate import float_value
from lepisme.problem.syntax import parse_formula
from tests.problems import model, solve

TIMES = np.linspace(0, 6, 25)


def read(text):
    return model(text.replace("; ", "\n"))


@pytest.mark.parametrize(
    "equation",
    [
        "x'' = -4*x - x'",
        "x″ = -4*x - x′",
        "2*x'' + 2*x' + 8*x = 0",
        "0 = x''/4 + x'/4 + x",
        "x' = -x'' - 4*x",
        "-(x'' + x') = 4*x",
        "x'' = 3*x'' + 8*x + 2*x'",
        "F = m*(x'' + x') + 12*x; F = 0; m = 3",
        "x'' = -drag - 4*x; drag = x'",
    ],
)
def test_every_form_of_a_damped_spring(equation):
    spring = read(f"{equation}; x(0) = 1; x'(0) = -0.5")
    exact = np.exp(-TIMES / 2) * np.cos(np.sqrt(3.75) * TIMES)
    for same in (spring, model(format_lep(spring))):
        solved = lepisme.simulate(same, TIMES).values
        assert list(solved) == ["x", "x'"]
        assert_allclose(solved["x"], exact, atol=1e-7)


def test_third_order_and_the_highest_derivative_observed():
    text = "x''' = -x'; x(0) = 0; x'(0) = 1; x''(0) = 0; observe x'', jerk = x'''"
    solved = lepisme.simulate(read(text), TIMES).values
    assert_allclose([solved["x''"], solved["jerk"]], [-np.sin(TIMES), -np.cos(TIMES)], atol=1e-7)


def test_each_equation_of_a_motor_finds_its_variable():
    motor = read("2*i' + i + a' = 3; a'' + a'/2 = i; a(0) = 0; a'(0) = 0; i(0) = 0")
    exact = solve(lambda t, i, a, w: ((3 - i - w) / 2, w, i - w / 2), [1e-20] * 3, TIMES)
    assert_allclose(list(lepisme.simulate(motor, TIMES).values.values()), exact, atol=1e-7)


def test_highest_derivatives_that_use_each_other_are_solved_together():
    coupled = read("x'' = y''/2 - x; y'' = x''/2 - y; x(0) = 1; y(0) = 1; x'(0) = 0; y'(0) = 0; observe x")
    for same in (coupled, model(format_lep(coupled))):
        assert_allclose(lepisme.simulate(same, TIMES).values["x"], np.cos(np.sqrt(2) * TIMES), atol=1e-6)


def test_an_event_sets_a_derivative():
    ball = read("h'' = -2; h(0) = 1; h'(0) = 0; when h < 0: h' = -h'")
    assert_allclose(lepisme.simulate(ball, [0.5, 1.5, 2]).values["h"], [0.75, 0.75, 1], atol=1e-7)


def test_an_initial_slope_is_fitted_with_any_sign_and_saved(tmp_path):
    (path := tmp_path / "m.lep").write_text("h'' = -g\nh(0) = 50\n")
    fit = lepisme.fit(path, {"time": TIMES, "h": 50 - 4 * TIMES - 4.9 * TIMES**2}, workers=1)
    assert fit.parameters == pytest.approx({"g": 9.8, "h'(0)": -4}, rel=1e-5)
    for name in ("out.lep", "out.xml"):
        fit.save(tmp_path / name)
        solved = lepisme.simulate(tmp_path / name, [1], observe="h'")
        assert solved.values["h'"] == pytest.approx([-13.8], rel=1e-5)


def test_a_measured_derivative_serves_every_job():
    spring, data = read("x'' = -k*x"), {"time": TIMES, "x": np.cos(2 * TIMES), "x′": -2 * np.sin(2 * TIMES)}
    assert lepisme.equations(spring, data).equations == ("x'' + k*x",)
    assert set(lepisme.identify(spring, data).verdicts.values()) == {"global"}
    assert lepisme.guess(spring, data).parameters["k"] == pytest.approx(4, rel=1e-3)


def test_the_diagram_offers_no_edit_that_would_lose_an_equation():
    outline = lepisme.outline(read("x'' = -k*x; y' = x - y"))
    assert [(c.name, bool(c.rate_line)) for c in outline.compartments] == [("x", 0), ("x'", 0), ("y", 1)]


@pytest.mark.parametrize(
    ("formula", "values"),
    [
        ("if(x < 0, 2, 3)", [2, 3, 3]),
        ("ifelse(x, 2, 3)", [2, 3, 2]),
        ("sign(x)", [-1, 0, 1]),
        ("sign(x - 4) + sign(2 + x)", [-1, 0, 1]),
        ("heaviside(x)", [0, 1, 1]),
        ("heaviside(0 - x)", [1, 1, 0]),
        ("log10(10^x) + log2(2^x) + ln(exp(x))", [-6, 0, 12]),
        ("pow(x, 3)", [-8, 0, 64]),
    ],
)
def test_functions(formula, values):
    assert [float_value(parse_formula(formula, ""), {"x": x}) for x in (-2, 0, 4)] == pytest.approx(values)


@pytest.mark.parametrize("name", ["if", "ifelse", "ln", "log10", "log2", "pow", "sign", "heaviside"])
def test_a_function_is_an_ordinary_name_elsewhere(name):
    named = read(f"{name}' = -{name}(0); {name}(0) = 2; observe y = {name}")
    for same in (named, model(format_lep(named))):
        assert lepisme.simulate(same, [1.5]).values["y"] == pytest.approx([-1])
    assert name in read(f"x' = -{name}*x").parameters


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x''^2 = x", "line 1: .*not linear in its highest derivative, x''"),
        ("0*x'' = x", "cancels out"),
        ("x'' + y'' = 0", r"more than one highest derivative \(x'', y''\)"),
        ("x' = 1; x'' = 2", "line 2.*already defined on line 1"),
        ("x -> : 1; 2*x'' = 2", "both a rate and a flow"),
        ("x' = 1; x'(0) = 2", "already determines x'\\(0\\)"),
        ("x' = 1; observe y = x''", "higher order"),
        ("input u; x' = u'", '"u" has no differential equation'),
        ("x' = 1; input u'", "always means a derivative"),
        ("t'' = 1", "always means the time"),
        ("x' = (2*x)'", "only a state has a derivative"),
        ("-> a: 1; delay a -> b: lag 1; observe y = b'", "delay block"),
        ("x' = " + "sign(" * 9 + "x" + ")" * 9, "nested"),
        ("x' = if t < 2 then 1 else 0", r"Write a choice as if\(condition"),
        ("x' = 1 if t < 2 else 0", r"Write a choice as if\(condition"),
        ("x' = if t < 2: 1", r"Write a choice as if\(condition"),
        ("x" + "'" * 101 + " = 1", "order of this equation is over 100"),
        ("x' = if(t < 2, 1)", r"takes 3 arguments, not 2. Write a choice"),
        ("x' = 1; if t < 2: x = 1", r"if\(condition.*when x < 5"),
        ("x' = 1; x(0) = 100 mg", "Numbers take no units: write 100 alone"),
        ("x' = 2 k", r"Write 2\*k for a product. If it is a unit"),
        ("x' = sin x", r"Write sin\(x\)"),
        ("x' = sgn(x)", r"Write sign\(x\)"),
        ("x' = log(x, 10)", r"Write log10\(x\)"),
        ("x' = -x(t - 1)", r"Write delay\(x, lag\)"),
        ("x'(t) = -x", r'without "\(t\)"'),
        ("d2x/dt2 = -x", "Write x'' ="),
        ('x" = -x', "two apostrophes"),
        ("x' = 1; observed x", 'Did you mean "observe"'),
    ],
)
def test_errors_lead_somewhere(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
