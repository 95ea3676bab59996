import math
from dataclasses import replace

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

from lepisme.formats.lep.reader import parse_lep
from lepisme.identifiability.io_equations import input_output_equations
from lepisme.identifiability.rational.errors import NotRationalError
from lepisme.identifiability.rational.lifting import lift
from lepisme.identifiability.rational.system import initial_values, rational_system
from lepisme.problem.build import build_problem
from lepisme.problem.data import Experiment, Series
from lepisme.problem.evaluate import float_value
from lepisme.problem.experiments import Conventions
from lepisme.problem.expressions import call

TIMES = np.linspace(0.25, 0.75, 5)


def posed(text, **options):
    return build_problem(parse_lep(text + "\nobserve y = x", "m.lep"), purpose="analyse", **options)


def evaluate(function, point):
    def polynomial(p):
        return sum(
            int(c) * math.prod(v ** int(k) for v, k in zip(point, e, strict=True)) for e, c in p.terms()
        )

    return polynomial(function.numerator) / polynomial(function.denominator)


def lifted_course(lifted, values, experiment=0):
    """x over TIMES, from the rational system and its initial values alone."""
    problem = lifted.problem
    experiment = problem.experiments[experiment]
    values = values | {name: float_value(f, values) for name, f in lifted.auxiliaries.items()}
    system = rational_system(problem)
    starts = initial_values(problem, experiment)
    start = [evaluate(starts[x], [values[name] for name in problem.names]) for x in system.states]
    constants = [(values | experiment.settings)[name] for name in system.parameters]

    def rates(_, state):
        return [evaluate(system.rates[x], [*state, *constants]) for x in system.states]

    return course(rates, start)[system.states.index("x")]


def course(rates, start):
    return solve_ivp(rates, TIMES[[0, -1]], start, "DOP853", TIMES, rtol=1e-11, atol=1e-12).y


@pytest.mark.parametrize("start", ["x(0) = b", "x(0) = 0.4"])
@pytest.mark.parametrize(
    "rate",
    [
        "exp(-a*x) - exp(2*a*x) + exp(x/3 + b)",
        "2 + log(a*x) + log(1 + x^2)*log(b)",
        "sin(a*t + b) - cos(2*a*t) + tan(x)",
        "sin(x - 0.4) + cos(3*x)*sin(pi*t)",
        "sinh(x)*cosh(a) - tanh(b*x - 1)",
        "asin(x/3) + acos(a*x/4) + atan(x*t)",
        "asinh(x) - acosh(2 + x) + atanh(x/5)",
        "sqrt(x) - x^(1/3) + x^-1.5/9 + sqrt(a^2 + x)",
        "-x^a/(b^a + x^a) + x^(a + 1) - (x/2)^0.73",
        "2^x*10^-a - x^x + t^b",
        "exp(-exp(a*x)) + exp(1/(b + x))/9 + sqrt(log(2 + x))",
        "exp(a*log(x)) + log(exp(x)*b) + exp(x - 0.4)",
    ],
)
def test_the_lifted_model_has_the_same_solution(rate, start):
    values = {"a": 0.7, "b": 0.4}
    slope = sympy.lambdify(sympy.symbols("t x"), sympy.sympify(rate).subs(values), "math")
    expected = course(lambda t, x: [slope(t, x[0])], [0.4])[0]
    lifted = lift(posed(f"x' = {rate}\n{start}", conventions=Conventions(TIMES[0])))
    assert lifted_course(lifted, values) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "text", ["x' = -k*x^2/(K + x)", "x' = -max(c, 3)*sqrt(c)*k*x^c\nc = 2", "x' = -k*x\nw' = abs(w) + sin(t)"]
)
def test_a_rational_problem_comes_back_as_it_is(text):
    problem = posed(text)
    assert lift(problem).problem is problem


@pytest.mark.parametrize(
    ("rate", "states", "auxiliaries"),
    [
        ("exp(2*x) + exp(x) + exp(-x/2)", ["exp(x/2)"], ["exp(x(0)/2)"]),
        ("x^n + x^(n + 1) + (x/K)^(2*n)", ["(x^n)"], ["(K^(2*n))", "(x(0)^n)"]),
        ("sin(x) + cos(2*x) + tan(x)", ["cos(x)", "sin(x)"], ["tan(x(0)/2)"]),
        ("log(x^3*k) + log(x)", ["log(x)"], ["log(k)", "log(x(0))"]),
        ("exp(k)*x + exp(-k)", [], ["exp(k)"]),
        ("exp(log(x)) + abs(x)*off\noff = 0", [], []),
    ],
)
def test_related_functions_share_their_states(rate, states, auxiliaries):
    problem = posed(f"x' = {rate}")
    lifted = lift(problem)
    assert (sorted(lifted.states), sorted(lifted.auxiliaries)) == (states, auxiliaries)
    assert lifted.problem.names == (*problem.names, *lifted.auxiliaries)
    assert set(rational_system(lifted.problem).states) == {"x", *states}


def test_time_is_observed_so_equations_may_hold_it():
    lifted = lift(posed("x' = -k*t*x"))
    assert lifted.drivers == ("t",)
    (equation,) = (e for e in input_output_equations(lifted.problem) if e.output == "y")
    assert set(equation.signals) == {("t", 0), ("y", 0), ("y", 1)}


def test_each_experiment_has_its_own_functions_of_its_settings():
    problem = posed("x' = -exp(-E/T)*x^n", unknown=["E", "n"], known={"T": 1, "x(0)": 1})
    runs = [{"T": 2.0, "x(0)": 2.0}, {"T": 3.0, "x(0)": 10.0}]
    lifted = lift(replace(problem, experiments=tuple(Experiment("", settings=run) for run in runs)))
    for index, run in enumerate(runs):
        expected = (run["x(0)"] ** -0.5 + 0.5 * math.exp(-0.9 / run["T"]) * (TIMES - TIMES[0])) ** -2
        assert lifted_course(lifted, {"E": 0.9, "n": 1.5}, index) == pytest.approx(expected, rel=1e-8)


def test_an_input_under_a_function_is_an_observed_state_driven_by_its_slope():
    run = Experiment("", {"y": Series(TIMES, TIMES)}, {"u": Series(TIMES, 3 * TIMES)})
    lifted = lift(replace(posed("x' = exp(k*u) - x\ninput u"), experiments=(run,)))
    assert (lifted.drivers, rational_system(lifted.problem).inputs) == (("u",), ("du/dt",))
    (run,) = lifted.problem.experiments
    assert run.inputs["du/dt"].values == pytest.approx(3)
    assert run.measurements["u"].values == pytest.approx(3 * TIMES)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x' = abs(x)", "abs"),
        ("x' = exp(min(x, k))", "min"),
        ("x' = -delay(x, 1)", "a delay"),
        ("x' = exp(x)\nat 3: x += 1", "an event"),
        ("x' = sqrt(x^2)", "absolute value"),
        ("x' = sqrt((x - k)^2)", "absolute value"),
        ("x' = z\nz = exp(-z) + x", "implicit"),
        (
            "x' = exp(d20)\nd0 = x\n" + "\n".join(f"d{i + 1} = d{i}/(k + d{i})^2" for i in range(20)),
            "too large",
        ),
        ("x' = log(x)\nx(0) = -1", "no finite real value"),
    ],
)
def test_what_is_not_smooth_is_refused_with_its_place(text, words):
    with pytest.raises(NotRationalError, match=rf"m\.lep, line \d.*{words}"):
        lift(posed(text))


def test_a_switch_is_refused_unless_known_values_settle_it():
    problem = posed("x' = k*x + c\nc = 2")

    def switched(condition):
        rate = call("piecewise", call("exp", "x"), condition, call("abs", "x"))
        return replace(problem, model=replace(problem.model, rates={"x": rate}))

    assert list(lift(switched("c")).states) == ["exp(x)"]
    with pytest.raises(NotRationalError, match="piecewise"):
        lift(switched(call("<", "x", "c")))
