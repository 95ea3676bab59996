"""Models from text and from SymPy, and results as SymPy expressions."""

import pickle
import subprocess
import sys
from importlib import metadata

import numpy as np
import pytest
import sympy as sp

import lepisme
from lepisme import InputError, Model
from lepisme.formats.sympy_formulas import from_sympy, to_sympy
from lepisme.problem.evaluate import float_value
from lepisme.problem.expressions import OPERATORS, call

x, z, k, V, t, u = sp.symbols("x z k V t u")
DECAY = "# Decay\nx' = -k*x\nx(0) = 8"


def test_text_comes_back_as_it_was_written(tmp_path):
    model = pickle.loads(pickle.dumps(Model.from_text(DECAY.replace("\n", "\r\n"))))
    assert str(model) == DECAY and lepisme.load_model(model) is model
    lepisme.fit(model, {"time": [1, 2], "x": [4, 2]}, workers=1).save(tmp_path / "fitted.lep")
    assert str(lepisme.load_model(tmp_path / "fitted.lep")).startswith(DECAY + "\nk = 0.693")


def test_sbml_is_shown_as_model_text(tmp_path):
    lepisme.convert(Model.from_text(DECAY), tmp_path / "m.xml")
    model = lepisme.load_model(tmp_path / "m.xml")
    assert isinstance(model, Model)
    solved = lepisme.simulate(Model.from_text(str(model)), [1], known="k=2")
    assert solved.values["x"] == pytest.approx(8 * np.exp(-2))


@pytest.mark.parametrize(
    ("text", "words"), [("x' = 1\nx' = (", "line 2"), ("", "no state"), (b"x' = 1", "not text")]
)
def test_bad_text_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        Model.from_text(text)


def test_the_version_and_the_class_of_data():
    assert lepisme.__version__ == metadata.version("lepisme")
    assert isinstance(lepisme.load_data({"time": [0], "x": [1]}), lepisme.Data)


def test_a_fit_imports_none_of_the_libraries_that_it_does_not_need():
    script = f"""import lepisme, sys
print(lepisme.fit(lepisme.Model.from_text({DECAY!r}), {{"time": [1, 2, 3], "x": [4, 2, 1.1]}}, workers=1))
sys.exit(", ".join({{"pandas", "sympy", "matplotlib"}} & set(sys.modules)) or 0)"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr == ""


def test_a_model_from_sympy():
    model = Model.from_sympy(
        {x: -k * x / (1 + t), "z": x}, {"y": x / V}, initial={x: 2 * V, z: 0}, known={V: 0.5}
    )
    assert str(model) == "x' = -(k*x/(t + 1))\nz' = x\nx(0) = 2*V\nz(0) = 0\nV = 0.5\nobserve y = x/V"
    assert lepisme.simulate(model, [3], known="k=2").values["y"] == pytest.approx(2 / 16)


def test_states_may_be_functions_of_time_with_derivatives_of_any_order():
    f = sp.Function("f")
    model = Model.from_sympy({f(t).diff(t, 2): -4 * f(t)}, [f(t)], {f(0): 0, f(t).diff(t): 2})
    assert lepisme.simulate(model, [1]).values["f"] == pytest.approx(np.sin(2))
    again = Model.from_sympy(**model.to_sympy())
    assert lepisme.simulate(again, [1]).values["f"] == pytest.approx(np.sin(2))


def test_names_that_are_special_in_either_language_stay_names():
    names = sp.symbols("I E S N beta gamma lambda pi")
    model = Model.from_sympy({x: sp.Mul(*names) * sp.pi * sp.E})
    assert model.to_sympy()["rates"] == {x: sp.Mul(*names) * sp.pi * sp.E}


def test_a_model_to_sympy_and_back():
    model = Model.from_text(
        "input u\nx -> z: rate*x\n-> x: u\nrate = k/V\nV = 0.1\nx(0) = 2*k\nz(0) = 0\nobserve z"
    )
    expected = {
        "rates": {x: u - k * x / V, z: k * x / V},
        "observables": {z: z},
        "initial": {x: 2 * k, z: 0},
        "known": {V: sp.Rational(1, 10)},
        "inputs": [u],
    }
    assert model.to_sympy() == expected == Model.from_sympy(**expected).to_sympy()


@pytest.mark.parametrize("operator", sorted(OPERATORS.keys() - {"time", "delay", "rem"}))
def test_every_operator_keeps_its_value_both_ways(operator):
    count = 3 if (arity := OPERATORS[operator].arity) is None else arity
    formula, values = (
        call(operator, *"abc"[:count]),
        {"a": 1.3 if operator == "acosh" else 0.3, "b": 0.7, "c": 2.0},
    )
    expression = to_sympy(formula)
    assert float(expression.subs(values)) == pytest.approx(float_value(formula, values))
    assert float_value(from_sympy(expression, ""), values) == pytest.approx(float_value(formula, values))


@pytest.mark.parametrize("value", [-2.5, 0, 2.5])
@pytest.mark.parametrize(
    "expression",
    [sp.Heaviside(x), sp.sign(x), sp.Mod(x, 2), -x / (3 * (x - 1) ** 2), 2**-x, sp.log(4 + x, 10)],
)
def test_what_only_sympy_has_keeps_its_value(expression, value):
    assert float_value(from_sympy(expression, ""), {"x": value}) == pytest.approx(
        float(expression.subs(x, value))
    )


@pytest.mark.parametrize(
    ("rates", "words"),
    [
        ({x: sp.erf(x)}, 'rates, "x": a model cannot hold "erf"'),
        ({x: sp.I * x}, 'cannot hold "I"'),
        ({x: sp.Symbol("a + b")}, "cannot be a name"),
        ({x: sp.Dummy("k")}, "not a name"),
        ({x: sp.Function("f")(x)}, "not a name"),
        ({x: "-k*x"}, "not a SymPy expression"),
        ({x: sp.Piecewise((1, x > 0))}, "no value where"),
        ({x: sp.oo}, "not finite"),
        ({t: 1}, "is the time"),
        ([x], "not a mapping"),
    ],
)
def test_what_a_model_cannot_hold_is_refused(rates, words):
    with pytest.raises(InputError, match=words):
        Model.from_sympy(rates)


def test_events_are_not_dropped_in_silence():
    with pytest.raises(InputError, match="events"):
        Model.from_text(DECAY + "\nat 1: x += 1").to_sympy()


def test_the_input_output_equation_vanishes_on_a_solution():
    found = lepisme.equations(Model.from_sympy({x: u * t - k * x}, {"y": x / V}, inputs=[u])).to_sympy()
    solution = {sp.Function("y")(t): (t / k - 1 / k**2 + sp.exp(-k * t)) / V, sp.Function("u")(t): 1}
    assert [sp.simplify(equation.subs(solution).doit()) for equation in found["equations"]] == [0]
    assert sp.Tuple(*found["blocks"]).free_symbols == {k, V}


def test_identifiable_combinations():
    a, b = sp.symbols("gamma lambda")
    found = lepisme.identify(Model.from_sympy({x: -a * b * x}, [x])).to_sympy()
    assert found["verdicts"] == {a: "none", b: "none", sp.Symbol("x(0)"): "global"}
    assert a * b in found["combinations"]
