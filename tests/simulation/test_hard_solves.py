"""What an integrator gets wrong in silence unless it takes care: pulses, brief triggers and deep dips."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm

import lepisme
from tests.problems import model

PULSES = {
    "bell": ("exp(-((t - 37)/w)^2)", lambda t, w: np.exp(-(((t - 37) / w) ** 2))),
    "on a baseline": ("1 + 50*exp(-((t - 37)/w)^2)", lambda t, w: 1 + 50 * np.exp(-(((t - 37) / w) ** 2))),
    "two edges": (
        "one*tanh((t - 37)/w) - one*tanh((t - 37 - 4*w)/w)",
        lambda t, w: np.tanh((t - 37) / w) - np.tanh((t - 37 - 4 * w) / w),
    ),
    "logistic window": (
        "one/(1 + exp((37 - t)/w))/(1 + exp((t - 37 - 9*w)/w))",
        lambda t, w: (1 + np.tanh((t - 37) / w / 2)) * (1 - np.tanh((t - 37 - 9 * w) / w / 2)) / 4,
    ),
    "tent": ("max(0, 1 - abs(t - 37)/w)", lambda t, w: max(0, 1 - abs(t - 37) / w)),
    "rational": ("1/(1 + ((t - 37)/w)^8)", lambda t, w: 1 / (1 + ((t - 37) / w) ** 8)),
    "of a clock": ("exp(-((clock/2 - 37)/w)^2)", lambda t, w: np.exp(-(((t - 37) / w) ** 2))),
    "periodic": (
        "exp((cos((t - 37)/20) - 1)*400/w^2)",
        lambda t, w: np.exp(-2 * np.sin((t - 37) / 40) ** 2 * 400 / w**2),
    ),
}


@pytest.mark.parametrize("stiff", [False, True])
@pytest.mark.parametrize("width", [0.2, 0.002])
@pytest.mark.parametrize(("formula", "pulse"), PULSES.values(), ids=PULSES)
def test_a_narrow_pulse_is_not_stepped_over(formula, pulse, width, stiff):
    """`one` is a state, so the parts of a pulse meet only after they have been mixed with it."""
    text = f"x' = {formula} - x/100\nx(0) = 0\nw = {width}\n"
    text += f"one' = {1e7 if stiff else 1e-3}*(1 - one^2)\none(0) = 1"
    found = lepisme.simulate(model(f"{text}\nclock' = 2\nclock(0) = 0\nobserve x, one"), [100]).values["x"]
    corners = 37 + width * np.arange(-50, 51)
    exact = quad(lambda t: pulse(t, width) * np.exp((t - 100) / 100), 0, 100, points=corners, limit=999)[0]
    assert found == pytest.approx(exact, rel=2e-7)


def test_a_pulse_has_sensitivities_for_its_time_and_width():
    text = "x' = exp(-((t - T)/w)^2) - k*x\nx(0) = 0\nT = 37\nw = 0.01\nk = 0.01"
    found = lepisme.simulate(model(text), [100], sensitivities=True).sensitivities["x"]
    x = 0.01 * np.sqrt(np.pi) * np.exp(-0.63)
    assert [found[name][0] for name in "Twk"] == pytest.approx([0.01 * x, x / 0.01, -63 * x], rel=1e-5)


def test_a_delay_brings_a_pulse_back():
    text = "x' = exp(-((t - 17)/0.01)^2) - 200*x\nx(0) = 0\nz' = delay(x, 30)\nz(0) = 0\nobserve z"
    assert lepisme.simulate(model(text), [100]).values["z"] == pytest.approx(
        0.01 * np.sqrt(np.pi) / 200, rel=1e-6
    )


@pytest.mark.parametrize("signal", ["t", "clock", "x"])
@pytest.mark.parametrize("bell", ["exp(-((S - 3.7)/1e-4)^2)", "1/(1 + ((S - 3.7)/1e-4)^8)"])
def test_a_brief_trigger_fires(signal, bell):
    text = "clock' = 1\nclock(0) = 0\nx' = sqrt(1 + x)\nx(0) = 0\nn' = 0\nn(0) = 0\nobserve n"
    trigger = f"when {bell.replace('S', signal)} > 0.5: n += 1"
    assert lepisme.simulate(model(f"{text}\n{trigger}"), [100]).values["n"] == [1]


@pytest.mark.parametrize("fast", ["", "fast' = 1e7*(1 - fast^2)\nfast(0) = 1\nobserve fast"])
@pytest.mark.parametrize("start", [50, 200])
def test_a_population_that_dips_far_below_the_tolerance_recovers_on_time(start, fast):
    text = f"x' = x - x*z\nz' = x*z - z\nx(0) = {start}\nz(0) = 1\nobserve x, z\n{fast}"
    times = np.linspace(0, 2.5 * start, 200)

    def rates(_, logs):
        return [1 - np.exp(logs[1]), np.exp(logs[0]) - 1]

    with np.errstate(over="ignore", invalid="ignore"):
        exact = solve_ivp(
            rates, times[[0, -1]], [np.log(start), 0], "DOP853", times, rtol=1e-13, atol=1e-13
        ).y
    found = lepisme.simulate(model(text), times).values
    assert np.exp(exact.min()) < 1e-19
    assert_allclose(np.log([found["x"], found["z"]]), exact, atol=2e-3)


def test_an_epidemic_that_nearly_dies_out_in_two_stages_comes_back():
    """Neither stage can grow alone, so no single rate shows the danger."""
    text = "E' = b*I - 2*E\nI' = 2*E - I\nb = piecewise(0.01, t < 60, 6)\n"
    text += "E(0) = 0\nI(0) = 1\nq' = -q^2\nq(0) = 1"
    before, after = (np.array([[-2, b], [2, -1]]) for b in (0.01, 6))
    exact = expm(30 * after) @ expm(60 * before) @ [0, 1]
    assert lepisme.simulate(model(text), [90]).values["I"] == pytest.approx(exact[1], rel=1e-6)


def test_a_dip_below_what_floats_can_hold_is_refused():
    text = "x' = piecewise(-10, t < 100, 10)*x*q\nx(0) = 1\nq' = 1 - q^2\nq(0) = 1"
    with pytest.raises(lepisme.NoAnswerError, match='"x" falls below 1e-290'):
        lepisme.simulate(model(text), [200])


def test_a_state_that_is_set_to_zero_stays_there():
    text = "x' = x*(1 - x)\nx(0) = 0.5\nat 3: x = 0"
    assert lepisme.simulate(model(text), [500]).values["x"] == [0]


def test_a_cascade_that_could_grow_without_end_is_measured_by_what_it_reaches():
    """Each stage amplifies the one before, until a scarce source runs out."""
    stages = "".join(f"x{i + 1}' = 1e3*s*x{i} - 0.1*x{i + 1}\nx{i + 1}(0) = 0\n" for i in range(6))
    text = f"{stages}x0' = -x0\nx0(0) = 1\ns' = -1e3*s*(x0 + x5)\ns(0) = 1"

    def rates(_, y):
        return [*(1e3 * y[7] * np.append(y[6], y[:5]) - 0.1 * y[:6]), -y[6], -1e3 * y[7] * (y[6] + y[4])]

    exact = solve_ivp(rates, [0, 5], [0] * 6 + [1, 1], "LSODA", rtol=1e-12, atol=1e-18).y[:6, -1]
    found = lepisme.simulate(model(text), [5]).values
    assert [found[f"x{i + 1}"][0] for i in range(6)] == pytest.approx(exact, rel=1e-7)


def test_a_state_that_is_only_rounding_noise_does_not_stop_the_solve():
    text = "a' = -0.3*a^2\nb' = -(0.1*b + 0.2*b)*b\nc' = a - b - c\na(0) = 1\nb(0) = 1\nc(0) = 0"
    found = lepisme.simulate(model(text), [10]).values
    assert found["a"] == pytest.approx(0.25, rel=1e-8) and abs(found["c"][0]) < 1e-12


@pytest.mark.parametrize(
    ("formula", "area"),
    [
        ("exp(-100*t) - exp(-200*t)", 0.005),
        ("if(t > 37, exp(-100*(t - 37)) - exp(-200*(t - 37)), 0)", 0.005),
        ("exp(-100*max(t - 37, 0)) - exp(-200*max(t - 37, 0))", 0.005),
        ("max(t - 37, 0) - 2*max(t - 37.1, 0) + max(t - 37.2, 0)", 0.01),
    ],
)
def test_a_pulse_between_terms_that_cancel_is_not_stepped_over(formula, area):
    found = lepisme.simulate(model(f"x' = {formula}\nx(0) = 0"), [1000]).values["x"]
    assert found == pytest.approx(area, rel=1e-7)


def test_a_population_that_feeds_itself_through_a_delay_recovers():
    """It decays as `exp(-t)` for 60, and then grows from that history."""
    text = "x' = if(t < 60, 0, 5)*delay(x, 1) - x\nx(0) = 1"
    undipped = lepisme.simulate(model("x' = 5*delay(x, 1) - x\nx(0) = 1\nhistory x = exp(-t)"), [60])
    found = lepisme.simulate(model(text), [120]).values["x"]
    assert found == pytest.approx(undipped.values["x"] * np.exp(-60), rel=1e-6)


def test_a_population_that_feeds_itself_through_an_implicit_variable_recovers():
    text = "x' = w - x\nsolve w: w + 1e-30*w^3 = if(t < 60, 0, 2)*x\nx(0) = 1"
    assert lepisme.simulate(model(text), [120]).values["x"] == pytest.approx(1, rel=1e-6)


def test_a_logarithm_is_right_however_far_its_argument_sinks():
    """`x` follows `source`, which must therefore be as accurate."""
    text = "source' = -3*source - source^2\nx' = 9*(source - x)\nsource(0) = 1\nx(0) = 1\nobserve y = log(x)"
    found = lepisme.simulate(model(text), [20, 50]).values["y"]
    assert found == pytest.approx(np.log(3 / 4 * 9 / 6) - 3 * np.array([20, 50]), abs=1e-6)


@pytest.mark.parametrize("rate", [1, 20])
@pytest.mark.parametrize("power", [0.7, 2.5])
def test_a_drug_that_washes_out_still_has_a_fractional_power(power, rate):
    text = f"g' = -2*g\nx' = 2*g - {rate}*x\ny' = x^n/(0.1 + x^n)\ng(0) = 1\nx(0) = 0\ny(0) = 0\nn = {power}"

    def effect(t):
        return 1 - 0.1 / (0.1 + (2 / (rate - 2) * (np.exp(-2 * t) - np.exp(-rate * t))) ** power)

    found = lepisme.simulate(model(text), [500], sensitivities=True).values["y"]
    assert found == pytest.approx(quad(effect, 0, 80, epsabs=1e-12, limit=200)[0], rel=1e-6)


def test_the_root_of_a_state_that_is_truly_negative_is_refused():
    with pytest.raises(lepisme.NoAnswerError, match="undefined near t = 1"):
        lepisme.simulate(model("x' = -1\ny' = sqrt(x)\nx(0) = 1\ny(0) = 0"), [2])


@pytest.mark.parametrize("fast", ["", "fast' = 1e7*(1 - fast^2)\nfast(0) = 1"])
def test_saturated_elimination_stops_at_zero(fast):
    found = lepisme.simulate(model(f"x' = -x/(1e-11 + x)\nx(0) = 10\n{fast}"), [5, 100]).values["x"]
    assert found == pytest.approx([5, 0], abs=1e-8)


def test_a_linear_state_may_wait_at_zero_for_longer_than_it_could_grow():
    found = lepisme.simulate(model("x' = k*x\nk = 1\nx(0) = 0\nat 1990: x = 1"), [2000], sensitivities=True)
    assert [*found.values["x"], *found.sensitivities["x"]["k"]] == pytest.approx(
        np.exp(10) * np.array([1, 10])
    )


def test_a_constant_rate_that_is_undefined_is_refused():
    with pytest.raises(lepisme.NoAnswerError, match="undefined"):
        lepisme.simulate(model("x' = sqrt(a)\na = -1\nx(0) = 1"), [1])


def test_a_relaxation_oscillator_makes_its_late_jumps_at_the_strictest_tolerance():
    """Its slow branches obey `log(x) - x^2/2 = t/mu + c`, to which the jumps add 1e-7 at most."""
    text = "x' = v\nv' = mu*(1 - x^2)*v - x\nx(0) = 2\nv(0) = 0\nmu = 1e6"
    x = lepisme.simulate(model(text), [1e7]).values["x"][0]
    assert np.log(x / 2) - x**2 / 2 + 2 == pytest.approx(10 - 12 * (1.5 - np.log(2)), abs=1e-6)


@pytest.mark.parametrize("rate", [1, 1e4])
def test_a_threshold_far_below_the_tolerance_is_met_on_time(rate):
    text = f"x' = -x\nx(0) = 1\nv' = {rate}*(x - v)\nv(0) = 1\nT' = 0\nT(0) = 0\nwhen v < 1e-20: T = t"
    found = lepisme.simulate(model(text), [200]).values["T"][0]
    v = (1 + found) * np.exp(-found) if rate == 1 else np.exp(-found) * rate / (rate - 1)
    assert v == pytest.approx(1e-20, rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", [1e-12, 1e-20, 1e-30, 1e-60])
def test_a_population_grows_on_time_from_a_tiny_inflow(seed):
    text = f"x' = {seed}*q + x*(1 - x)\nx(0) = 0\nq' = 1 - q^2\nq(0) = 1"
    assert lepisme.simulate(model(text), [-np.log(seed)]).values["x"] == pytest.approx(0.5, rel=1e-6)
