"""Dose records, against closed forms and against SciPy's integrator with every dose given one by one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import lepisme
from lepisme import InputError, NoAnswerError
from lepisme.simulation.simulator import Simulator
from tests.problems import model, problem

DECAY = "x' = -k*x\nk = 0.2\nobserve x\n"
SATURABLE = """
compartment gut, blood, tissue
gut -> blood: ka*gut
blood -> tissue: q*blood
tissue -> blood: q/2*tissue
blood -> : k*blood + Vm*blood/(40 + blood)
effect' = 1 - effect*(1 + blood/50)
effect(0) = 1
dosing gut: cmt 1, lag L, fraction F
dosing blood: cmt 2, lag L/2, fraction F, duration D, rate R
observe blood, effect
"""
COLUMNS = ("TIME", "EVID", "AMT", "CMT", "RATE", "II", "ADDL", "SS")


def table(*rows, **columns):
    """Each row is the time of a measurement, or the cells of a dose."""
    rows = [{"EVID": 1, **row} if isinstance(row, dict) else {"TIME": row} for row in rows]
    used = [name for name in COLUMNS if any(name in row for row in rows)]
    return {name: [row.get(name, 0) for row in rows] for name in used} | columns


def simulated(text, *rows, **columns):
    return next(iter(lepisme.simulate(model(text), data=table(*rows, **columns)).values.values()))


def one_by_one(rows, ka, q, k, Vm, L, F, D, R):
    """The saturable model. A steady state is reached by so many doses as leave no trace of the start."""

    def doses(row, times):
        amount, lag = F * row["AMT"], L / row["CMT"]
        length = {0: 0, -1: amount / R, -2: D}.get(row["RATE"], amount / (row["RATE"] or 1))
        return [(time + lag, time + lag + length, amount, row["CMT"] - 1) for time in times]

    def advance(x, start, stop, given):
        edges = sorted({start, stop, *(time for dose in given for time in dose[:2] if start < time < stop)})
        for left, right in zip(edges, edges[1:]):  # noqa: B905, RUF007
            inflow = np.zeros(4)
            for on, off, amount, place in given:
                x[place] += amount * (on == off == left)
                inflow[place] += amount / (off - on) if on <= left < off else 0

            def rates(_, x, inflow=inflow):
                gut, blood, tissue, effect = x
                out = k * blood + Vm * blood / (40 + blood) + q * (blood - tissue / 2)
                return np.add(
                    inflow,
                    [
                        -ka * gut,
                        ka * gut - out,
                        q * (blood - tissue / 2),
                        1 - effect * (1 + blood / 50),
                    ],
                )

            x = solve_ivp(rates, (left, right), x, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
        return x

    x, now, given, found = np.array([0, 0, 0, 1.0]), 0.0, [], []
    for row in rows:
        time = row["TIME"] if isinstance(row, dict) else row
        x, now = advance(x, now, time, given), time
        if not isinstance(row, dict):
            found.append(x[[1, 3]])
            continue
        if row.get("EVID") == 4 or row["SS"]:
            x, given = np.array([0, 0, 0, 1.0]), []
        if row["SS"]:
            given = doses(row, time - row["II"] * np.arange(1, 26))
            x = advance(x, time - 25 * row["II"], time, given)
        given += doses(row, time + row["II"] * np.arange(1 + row["ADDL"]))
    return np.transpose(found)


@pytest.mark.parametrize("seed", range(8))
def test_random_records_agree_with_doses_given_one_by_one(seed):
    random = np.random.default_rng(seed)
    values = dict(zip(["ka", "q", "k", "Vm", "L", "F", "D", "R"], random.uniform(0.6, 1.4, 8), strict=True))
    values |= {"Vm": 9 * values["Vm"], "D": 7 * values["D"], "R": 10 * values["R"]}
    rows = []
    for index, start in enumerate([0, 11.3, 19.7]):
        route = 1 + (seed + index) % 2
        dose = {
            "TIME": start,
            "AMT": random.uniform(40, 120),
            "CMT": route,
            "II": 7,
            "ADDL": random.integers(4),
        }
        dose |= {"RATE": random.choice([0, 30, 6, -1, -2][: 1 + 2 * route]), "SS": int(seed % 4 == index)}
        rows += [
            dose | ({"EVID": 4} if seed % 3 == index == 2 else {}),
            *np.sort(start + random.uniform(0, 8, 4)),
        ]
    rows.append(60.0)
    found = lepisme.simulate(
        model(SATURABLE), data=table(*rows), known=values, unknown=list(values), sensitivities=True
    )
    assert_allclose(list(found.values.values()), one_by_one(rows, **values), rtol=1e-7, atol=1e-8)
    direction = {name: value * random.normal() for name, value in values.items()}
    ahead, behind = (
        one_by_one(rows, **{n: v + h * direction[n] for n, v in values.items()}) for h in (1e-5, -1e-5)
    )
    slopes = [sum(own[name] * direction[name] for name in values) for own in found.sensitivities.values()]
    assert_allclose(slopes, (ahead - behind) / 2e-5, rtol=1e-4, atol=2e-4)


def test_rows_of_one_time_act_in_their_order():
    dose, before = {"TIME": 5, "AMT": 1}, 2 * np.exp(-1)
    rows = [0, {"TIME": 0, "AMT": 2}, 0, 5, dose, 5, dose, dose, 5]
    found = lepisme.simulate(model(DECAY + "dosing x"), data=table(*rows))
    assert found.times.tolist() == [0, 0, 5, 5, 5]
    assert_allclose(found.values["x"], [0, 2, before, before + 1, before + 3], rtol=1e-10)


def test_a_lagged_or_additional_dose_comes_before_a_measurement_at_its_time():
    rows = [0, {"TIME": 0, "AMT": 1, "II": 5, "ADDL": 1}, 5, 6]
    assert_allclose(simulated(DECAY + "dosing x", *rows)[1], 1 + np.exp(-1))
    assert_allclose(simulated(DECAY + "dosing x: lag 1", *rows)[2], 1 + np.exp(-1))


@pytest.mark.parametrize("k", [5.0, 0.2, 1e-4])
@pytest.mark.parametrize("rate", ["-k*x", "-k*x*(1 + 1e-30*x)"], ids=["exponential", "steps"])
def test_a_steady_state_is_found_however_slowly_it_is_reached(k, rate):
    data = table({"TIME": 3, "AMT": 10, "II": 2, "SS": 1}, 3, 4)
    found = lepisme.simulate(model(f"x' = {rate}\ndosing x"), data=data, known={"k": k}, sensitivities=True)
    since = np.array([0, 1])
    expected = 10 * np.exp(-k * since) / -np.expm1(-2 * k)
    assert_allclose(found.values["x"], expected, rtol=1e-6)
    assert_allclose(found.sensitivities["x"]["k"], -expected * (since + 2 / np.expm1(2 * k)), rtol=1e-5)


def test_a_second_steady_state_is_added_and_leaves_the_first_running():
    first = {"TIME": 0, "AMT": 12, "RATE": 2, "II": 8, "SS": 1, "ADDL": 2}
    second = {"TIME": 3, "AMT": 5, "RATE": 1, "II": 4, "SS": 1}
    times, text = [3.5, 5, 9, 20], DECAY + "dosing x: lag 0.5"
    apart = simulated(text, first, *times) + simulated(text, second, *times)
    assert_allclose(simulated(text, first, second | {"SS": 2}, *times), apart, rtol=1e-8)


@pytest.mark.parametrize("rate", [3, -1])
def test_an_endless_infusion_ends_at_its_record_and_has_no_fraction(rate):
    found = simulated(
        DECAY + "dosing x: fraction 0.5, rate 3", {"TIME": 1, "AMT": 0, "RATE": rate, "SS": 1}, 1, 6
    )
    assert_allclose(found, [15, 15 / np.e], rtol=1e-8)


def test_a_steady_state_keeps_a_conserved_total():
    text = "x' = -x\nf -> b: x*f\nb -> f: b/10\nf(0) = 7\ndosing x\nobserve b, f"
    dose = {"TIME": 0, "AMT": 0.3, "II": 2}
    expected = simulated(text, dose | {"ADDL": 200}, 401)
    assert_allclose(simulated(text, dose | {"SS": 1}, 1), expected, rtol=1e-7)


def test_a_steady_state_is_the_one_that_dosing_reaches_and_not_an_unstable_one():
    text = "x' = -x\nn' = n*(0.3*(1 - n) - x)\nn(0) = 1e-6\ndosing x\nobserve n"
    dose = {"TIME": 0, "AMT": 0.2, "II": 1}
    assert_allclose(
        simulated(text, dose | {"SS": 1}, 0.5), simulated(text, dose | {"ADDL": 600}, 600.5), rtol=1e-6
    )


def test_a_state_that_only_fills_has_no_steady_state():
    with pytest.raises(NoAnswerError, match="line 3: repeating the dose at t = 0 leads to no steady state"):
        simulated("x' = -x\nurine' = x\ndosing x\nobserve urine", {"TIME": 0, "AMT": 1, "II": 1, "SS": 1}, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DECAY + "dosing x: lag 2", "lag of 2, which is not shorter than its II"),
        (DECAY + "dosing x: lag -1", "negative lag"),
        ("x' = -t*x\ndosing x", "rates that depend on the time"),
        ("x' = -delay(x, 1)\ndosing x", "a delay"),
        (DECAY + "at 1: x = 0\ndosing x", "events"),
    ],
)
def test_a_steady_state_that_is_not_defined_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        simulated(text, {"TIME": 0, "AMT": 1, "II": 2, "SS": 1}, 1)


def test_a_reset_cancels_what_is_pending_and_running():
    rows = [{"TIME": 0, "AMT": 50, "RATE": 1, "II": 1, "ADDL": 9}, {"TIME": 2.5, "EVID": 3}, 2.5, 7.5]
    assert_allclose(simulated(DECAY + "x(0) = 4\ndosing x", *rows), [4, 4 / np.e], rtol=1e-9)


def test_an_infusion_leaves_nothing_flowing():
    rows = [{"TIME": 0, "AMT": 0.3, "RATE": 0.1}, {"TIME": 1, "AMT": 0.9, "RATE": 0.7}, 10, 510]
    early, late = simulated(DECAY + "dosing x", *rows)
    assert late == pytest.approx(early * np.exp(-100), rel=1e-6, abs=0)


@pytest.mark.parametrize("duration", [0, 1e-13])
def test_an_infusion_of_no_length_is_a_bolus(duration):
    assert_allclose(simulated(DECAY + f"dosing x: duration {duration}", {"TIME": 5, "AMT": 1}, 10), 1 / np.e)


def test_a_dose_sets_off_an_event_and_shows_in_a_derivative():
    text = "x' = -x\nn' = 0\nwhen x > 1: n += 1\ndosing x\nobserve n\nobserve slope = x'"
    rows = [{"TIME": 0, "AMT": 2, "II": 3, "ADDL": 1}, {"TIME": 50, "AMT": 1, "RATE": 0.5}, 51]
    found = lepisme.simulate(model(text), data=table(*rows)).values
    assert_allclose([found["n"][0], found["slope"][0]], [2, 0.5 / np.e], rtol=1e-7)


@pytest.mark.parametrize(("carry", "exponents"), [("hold", [1, 3, 9]), ("next", [2, 5, 11])])
def test_a_covariate_of_a_rate_changes_at_a_row_or_just_after_the_one_before(carry, exponents):
    data = table({"TIME": 0, "AMT": 1}, 1, 2, 4, WT=[1, 2, 3, np.nan])
    text = "x' = -k*x\nk = a*WT\na = 0.1\ndosing x\nobserve y = x/WT"
    found = lepisme.simulate(model(text), data=data, covariates=carry, sensitivities=True, unknown="a")
    expected = np.exp(-0.1 * np.array(exponents)) / [2, 3, 3]
    assert_allclose(found.values["y"], expected, rtol=1e-9)
    assert_allclose(found.sensitivities["y"]["a"], -expected * exponents, rtol=1e-8)


def test_a_record_keeps_its_own_lag_and_fraction_for_its_additional_doses():
    rows = [{"TIME": 0, "AMT": 1, "II": 5, "ADDL": 1}, {"TIME": 0, "AMT": 10}, 10]
    found = simulated(DECAY + "dosing x: lag L, fraction F", *rows, L=[0, 5, 1], F=[1, 0.5, 0])
    assert_allclose(found, np.exp(-2) + 6 * np.exp(-1), rtol=1e-9)


def test_thousands_of_doses_and_many_pending_at_once():
    rows = [{"TIME": 0, "AMT": 1, "RATE": 0.01, "II": 0.5, "ADDL": 9999}, 4000]
    assert_allclose(simulated(DECAY + "dosing x", *rows), 10, rtol=1e-8)


def test_doses_join_a_steady_start_an_increase_and_a_delay():
    rows = [{"TIME": 1, "AMT": 2}, 0.5, 3]
    assert_allclose(simulated("x' = 1 - x\nsteady x\ndosing x", *rows), [1, 1 + 2 * np.exp(-2)], rtol=1e-8)
    text = "x' = -x\nurine' = x\ndosing x\nobserve y = increase(urine)"
    assert_allclose(
        simulated(text, *rows, 4), [0, 2 - 2 * np.exp(-2), 2 * (np.exp(-2) - np.exp(-3))], atol=1e-8
    )
    assert_allclose(simulated("x' = -x\ndosing x\nobserve y = delay(x, 1)", *rows), [0, 2 / np.e], rtol=1e-7)


def test_a_fixed_step_scheme_refuses_doses_and_columns_that_vary():
    scheme = {"method": "trapezoid-end", "step": 0.1}
    with pytest.raises(InputError, match="cannot follow events or doses"):
        lepisme.simulate(model(DECAY + "dosing x"), data=table({"TIME": 0, "AMT": 1}, 1), **scheme)
    with pytest.raises(InputError, match="a column that varies"):
        lepisme.simulate(
            model("x' = 1\nx(0) = 0\nobserve y = a*x"), data={"time": [1, 2], "a": [1, 2]}, **scheme
        )


def test_a_reset_alone_makes_a_smooth_model_hybrid():
    data = table(1, {"TIME": 2, "EVID": 3}, 3, DV=[0.8, np.nan, 0.8])
    simulator = Simulator(problem(DECAY + "x(0) = 1", data))
    assert (simulator.hybrid, simulator.linear) == (True, False)
