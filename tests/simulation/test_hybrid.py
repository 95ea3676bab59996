"""Events, switches, delays and implicit equations, against closed forms."""

import numpy as np
import pytest
import sympy

import lepisme

TIMES = np.array([0.3, 0.9, 1.7, 2.3, 2.9])


@pytest.fixture
def simulate(tmp_path):
    def run(text, times=TIMES, **options):
        path = tmp_path / "model.lep"
        path.write_text(text.replace("; ", "\n"))
        return lepisme.simulate(path, times, **options)

    return run


CLOSED_FORMS = {
    "dose": (
        "x' = -k*x; x(0) = 0; at T: x += D",
        "k=0.7 T=1.2 D=3",
        "Piecewise((0, t<T), (D*exp(-k*(t-T)), True))",
    ),
    "timer": (
        "x' = r; x(0) = 0; when x >= c: x = 0",
        "r=1.5 c=1.2",
        "Piecewise((r*t, t<0.8), (r*t - c, t<1.6), (r*t - 2*c, t<2.4), (r*t - 3*c, True))",
    ),
    "dose at the start": ("x' = -k*x; x(0) = 0; at T: x += D", "k=0.7 T=0 D=3", "D*exp(-k*(t-T))"),
    "coinciding doses": (
        "x' = -x; x(0) = 0; at T: x += 1; at U: x += 2",
        "T=1 U=1",
        "Piecewise((0, t<1), (exp(T-t) + 2*exp(U-t), True))",
    ),
    "stiff dose": (
        "g' = -1e6*g; x' = 1e6*g - k*x; g(0) = 0; x(0) = 0; at T: g += D",
        "k=0.7 T=1.2 D=3e-12",
        "Piecewise((0, t<T), (D*exp(-k*(t-T))/(1 - k/10**6), True))",
    ),
    "threshold": (
        "x' = -k*x; x(0) = 2; when x < c: x += D",
        "k=0.7 c=1 D=5",
        "Piecewise((2*exp(-k*t), t<log(2/c)/k), ((c+D)*2/c*exp(-k*t), True))",
    ),
    "infusion": (
        "x' = piecewise(r, t < T, 0) - x; x(0) = 0",
        "r=2 T=1.2",
        "Piecewise((r*(1-exp(-t)), t<T), (r*(exp(T)-1)*exp(-t), True))",
    ),
    "infusions that overlap": (
        "compartment x; -> x: r from A to A + W every P count 5",
        "r=2 A=0.1 W=0.75 P=0.5",
        " + ".join(f"r*(Max(t - A - {n}*P, 0) - Max(t - A - W - {n}*P, 0))" for n in range(5)),
    ),
    "emptying": ("x' = piecewise(-r, x > 0, 0); x(0) = 2", "r=1.5", "Piecewise((2-r*t, t<2/r), (0, True))"),
    "staircase": ("x' = floor(t/T); x(0) = 0", "T=1.1", "Piecewise((0, t<T), (t-T, t<2*T), (2*t-3*T, True))"),
    "lag": (
        "x' = -k*delay(x, L); x(0) = 1",
        "k=0.7 L=1.1",
        "1 - k*t + Piecewise((0, t<L), (k**2*(t-L)**2/2, True))"
        " - Piecewise((0, t<2*L), (k**3*(t-2*L)**3/6, True))",
    ),
    "no lag": ("x' = -k*delay(x, 0); x(0) = 1", "k=0.7", "exp(-k*t)"),
    "delayed dose": (
        "g' = -g; g(0) = 0; at T: g += 1; x' = delay(g, L); x(0) = 0",
        "T=0.5 L=0.8",
        "Piecewise((0, t<T+L), (1 - exp(T+L-t), True))",
    ),
    "lag of a state": ("s' = 1; s(0) = 0; x' = delay(s^2, a*s); x(0) = 0", "a=0.4", "(1-a)**2*t**3/3"),
    "observed delay": (
        "g' = -k*g; g(0) = 1; x = delay(g, L)",
        "k=2 L=1",
        "Piecewise((1, t<L), (exp(k*(L-t)), True))",
    ),
    "implicit flux": ("g' = -x; g(0) = 1; x = k*g - a*x", "k=2 a=3", "k/(1+a)*exp(-k*t/(1+a))"),
    "implicit root": ("g' = 1; g(0) = 1; x = a*g/x", "a=3", "sqrt(a*(1+t))"),
}


@pytest.mark.parametrize(("text", "values", "solution"), CLOSED_FORMS.values(), ids=CLOSED_FORMS)
def test_values_and_sensitivities_match_closed_forms(simulate, text, values, solution):
    known = {name: float(value) for name, value in (pair.split("=") for pair in values.split())}
    result = simulate(
        f"{text}; observe x; {values.replace(' ', '; ')}", unknown=list(known), sensitivities=True
    )
    formula = sympy.sympify(solution, {name: sympy.Symbol(name) for name in known})
    pairs = [(result.values["x"], formula), *((result.sensitivities["x"][n], formula.diff(n)) for n in known)]
    for found, exact in pairs:
        expected = np.array([float(exact.subs(known).subs("t", time)) for time in TIMES])
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-7 * np.abs(expected).max())


def test_a_state_may_outgrow_its_start_by_far(simulate):
    values = simulate("a -> b: 50*a; a(0) = 1; b(0) = 1.5e-15", TIMES / 50).values["b"]
    assert values == pytest.approx(1 - np.exp(-TIMES), rel=1e-8)


def test_a_long_run_needs_no_outputs_on_the_way(simulate):
    values = simulate("x' = v; v' = -x; x(0) = 1; v(0) = 0", [2000]).values["x"]
    assert values == pytest.approx(np.cos(2000), abs=1e-5)


@pytest.mark.parametrize("clock", ["t", "x"])
def test_a_condition_on_a_delayed_clock(simulate, clock):
    text = f"x' = 1; x(0) = 0; T' = 0; T(0) = 0; when delay(sin({clock}), 0.3) > 0.5: T = t; observe T"
    last = 0.3 + np.pi / 6 + 30 * np.pi
    assert simulate(text, [100]).values["T"] == pytest.approx(last, rel=1e-8)


def test_a_lag_far_shorter_than_the_steps(simulate):
    from scipy.special import lambertw

    values = simulate("x' = -delay(x, 1e-4); x(0) = 1", [1, 3]).values["x"]
    assert np.log(values[1] / values[0]) / 2 == pytest.approx(lambertw(-1e-4).real / 1e-4, rel=1e-7)


@pytest.mark.parametrize("times", [[20], np.linspace(0, 20, 41)])
@pytest.mark.parametrize(
    ("condition", "count"),
    [
        ("t == 10", 1),
        ("t > 3.3 and t < 3.300001", 1),
        ("sin(100*t) > 0.9999", 319),
        ("x > 0.999999", 3),
        ("rem(t, 3) < 1", 6),
        ("t >= 20", 1),
    ],
)
def test_no_event_depends_on_the_output_times(simulate, condition, count, times):
    text = f"x' = cos(t); x(0) = 0; n' = 0; n(0) = 0; when {condition}: n += 1"
    assert simulate(text, times).values["n"][-1] == count


def test_a_measure_at_the_time_of_a_dose_sees_it(simulate):
    values = simulate("x' = 0; x(0) = 0; at 0, 0.1 + 0.2, 1: x += 1", [0, 0.3, 1]).values["x"]
    assert values.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x' = 0; x(0) = 0; at 1: x = 1; when x > 0: x = -1; when x < 0: x = 1", "set each other off"),
        ("x' = piecewise(-1, x > 0, 1); x(0) = 1", "line 1: a condition switches back and forth"),
        ("x' = v; v' = -9; x(0) = 1; v(0) = 0; when x < 0: v = -v/2", "line 5: a condition switches"),
        ("x' = 1; x(0) = 0; when x >= 1e-7: x = 0", "line 3: a condition switches"),
        ("x' = v; v' = -1e16*x^3; x(0) = 1; v(0) = 0", "could not be simulated"),
        ("x' = v; v' = -1e16*x^3; x(0) = 1; v(0) = 0; at 2: x += 1", "too many steps"),
        ("x' = -delay(x, -1); x(0) = 1", "line 1: the lag of a delay is -1"),
        ("x' = -delay(x, 1 - t); x(0) = 1", "must not be negative"),
        (
            "x' = a; x(0) = 1; a = b + x; b = a - x",
            'line 3: the implicit equations for "a", "b" are singular',
        ),
        ("x' = -1; x(0) = 1; a = a + a^2 - x; observe a", "line 3: the implicit equations"),
    ],
)
def test_a_model_with_no_solution_says_why(simulate, text, message):
    with pytest.raises(lepisme.LepismeError, match=message):
        simulate(text)


def test_refine_finds_the_time_and_the_size_of_a_dose(tmp_path):
    times = np.linspace(0.25, 12, 30)
    curve = sum(
        dose * (times > time) * (np.exp(0.3 * (time - times)) - np.exp(2 * (time - times))) * 2 / 1.7
        for time, dose in [(0, 5), (4.1, 8)]
    )
    model, table = tmp_path / "model.lep", tmp_path / "data.csv"
    model.write_text(
        "g -> x: 2*g\nx -> : k*x\ng(0) = 5\nx(0) = 0\nat T: g += D\nobserve x\nk = 0.2\nT = 3.8\nD = 6"
    )
    table.write_text("t,x\n" + "".join(f"{t},{x}\n" for t, x in zip(times, curve, strict=True)))
    assert lepisme.refine(model, table).parameters == pytest.approx({"k": 0.3, "T": 4.1, "D": 8}, rel=1e-6)
