"""Confidence and prediction limits, against the formulas of linear and generalised linear models."""

import numpy as np
import pytest
from scipy import optimize, special, stats
from scipy.integrate import quad

import lepisme
from tests.petab_problems import write_problem
from tests.problems import model

TIMES = np.repeat(np.arange(1.0, 7), 3)
NEW = np.array([0.0, 2.5, 9.0])
NOISE = np.random.default_rng(1).normal(size=len(TIMES))
LINE = "y' = b\ny(0) = a\nbounds a = :, b = :\n"
GROWTH = "y' = b*y\ny(0) = exp(a)\nbounds a = :, b = :\n"
Y = 3 + 2 * TIMES + 0.4 * NOISE
Z, T = stats.norm.ppf(0.975), stats.t.ppf(0.975, len(TIMES) - 2)


def fitted(text, start="a=1,b=0.5", options=None, **columns):
    data = {"time": TIMES, **columns}
    return lepisme.refine(model(text), data, start=start, intervals="quadratic", workers=1, **options or {})


def regression(values, weights=1.0, new=NEW):
    """The line at new times, its standard errors at a noise level of 1, and the estimated level."""
    weights = np.broadcast_to(weights, TIMES.shape)
    design, ahead = np.vander(TIMES, 2), np.vander(new, 2)
    inverse = np.linalg.inv(design.T @ (weights[:, None] * design))
    estimates = inverse @ design.T @ (weights * values)
    level = np.sqrt(weights @ (values - design @ estimates) ** 2 / (len(TIMES) - 2))
    return ahead @ estimates, np.sqrt(np.sum(ahead @ inverse * ahead, axis=1)), level


def limits(frame, name="y"):
    return frame[[name + end for end in ("_low", "_high", "_pred_low", "_pred_high")]].to_numpy().T


def around(centre, confidence, prediction):
    return np.array([centre - confidence, centre + confidence, centre - prediction, centre + prediction])


@pytest.mark.parametrize("statement", ["", "noise y: normal(s)"])
def test_an_ordinary_regression(statement):
    line, errors, level = regression(Y)
    frame = fitted(LINE + statement, y=Y).predict(NEW)
    assert frame["y"].tolist() == pytest.approx(line, rel=1e-6)
    expected = around(line, T * level * errors, T * level * np.hypot(errors, 1))
    assert limits(frame) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("statement", "columns"), [("", {"y_sd": 0.5}), ("noise y: normal(0.5)", {})])
def test_known_errors_take_the_normal_quantile(statement, columns):
    line, errors, _ = regression(Y, 4.0)
    expected = around(line, Z * errors, Z * np.hypot(errors, 0.5))
    assert limits(fitted(LINE + statement, y=Y, **columns).predict(NEW)) == pytest.approx(expected, rel=1e-5)


def test_a_new_measurement_is_as_precise_as_its_neighbours():
    fit = fitted(LINE, y=Y, y_sd=TIMES / 10)
    line, errors, _ = regression(Y, 100 / TIMES**2)
    expected = around(line, Z * errors, Z * np.hypot(errors, [0.1, 0.25, 0.6]))
    assert limits(fit.predict(NEW)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("statement", "noise"), [("", "log"), ("noise y: lognormal(s)", "absolute")])
def test_log_normal_errors_give_the_limits_of_the_logarithm(statement, noise):
    logarithms = 1 - 0.4 * TIMES + 0.2 * NOISE
    line, errors, level = regression(logarithms)
    frame = fitted(GROWTH + statement, options={"noise": noise}, y=np.exp(logarithms)).predict(NEW)
    expected = around(line, T * level * errors, T * level * np.hypot(errors, 1))
    assert limits(frame) == pytest.approx(np.exp(expected), rel=1e-5)


def test_relative_errors_grow_with_the_prediction():
    line, errors, level = regression(Y, Y**-2)
    frame = fitted(LINE, options={"noise": "relative"}, y=Y).predict(NEW)
    expected = around(line, T * level * errors, T * level * np.hypot(errors, line))
    assert limits(frame) == pytest.approx(expected, rel=1e-5)


def test_each_observable_has_its_own_level():
    other, text = 1 + TIMES + 3 * NOISE[::-1], LINE + "z' = d\nz(0) = c\nbounds c = :, d = :"
    fit = fitted(text, "a=1,b=1,c=1,d=1", {"noise_per_observable": True}, y=Y, z=other)
    quantile = stats.t.ppf(0.975, 2 * len(TIMES) - 4)
    for name, values in ("y", Y), ("z", other):
        line, errors, level = regression(values)
        expected = around(line, quantile * level * errors, quantile * level * np.hypot(errors, 1))
        assert limits(fit.predict(NEW), name) == pytest.approx(expected, rel=1e-4)


def test_a_prior_counts_as_a_measurement():
    text = "y' = b\ny(0) = 0\nnoise y: normal(2)\nprior b: normal(2, 0.1)"
    precision = TIMES @ TIMES / 4 + 100
    slope, errors = (TIMES @ Y / 4 + 200) / precision, NEW / np.sqrt(precision)
    expected = around(slope * NEW, Z * errors, Z * np.hypot(errors, 2))
    assert limits(fitted(text, "b=1", y=Y).predict(NEW)) == pytest.approx(expected, rel=1e-5, abs=1e-9)


def test_an_error_that_follows_the_curve():
    fit = fitted(LINE + "noise y: normal(0.1 + 0.05*y)", y=Y)
    frame = fit.predict(NEW)
    line, (_, high, _, highest) = frame["y"].to_numpy(), limits(frame)
    assert highest - line == pytest.approx(np.hypot(high - line, Z * (0.1 + 0.05 * line)), rel=1e-6)


@pytest.mark.parametrize(
    ("statement", "error", "information"),
    [("student(0.5, 3)", stats.t(3, scale=0.5), 4 / 6 / 0.25), ("laplace(0.5)", stats.laplace(scale=0.5), 4)],
)
def test_heavy_tails_are_added_to_the_error_of_the_curve(statement, error, information):
    new = np.array([2.5, 9.0, 200.0])  # at the last, the curve is far less sure than a measurement
    frame = fitted(f"{LINE}noise y: {statement}", y=Y).predict(new)
    line, (low, high, lowest, highest) = frame["y"].to_numpy(), limits(frame)
    widening = 1 + np.sqrt(2 / len(TIMES)) * statement.startswith("laplace")  # as for the unknowns
    errors = widening * regression(Y, information, new)[1]
    assert (high - low) / 2 == pytest.approx(Z * errors, rel=1e-4)

    def under(z, spread):
        return quad(lambda u: error.cdf(z - spread * u) * np.exp(-u * u / 2), -8, 8)[0] / np.sqrt(2 * np.pi)

    expected = [optimize.brentq(lambda z, s=s: under(z, s) - 0.975, 0, 100, xtol=1e-5) for s in errors]
    assert highest - line == pytest.approx(expected, rel=2e-3)
    assert line - lowest == pytest.approx(expected, rel=2e-3)


def logit(eta):
    return 40 * special.expit(eta)


@pytest.mark.parametrize(
    ("text", "mean", "weight", "law"),
    [
        (GROWTH + "noise y: poisson()", np.exp, np.exp, stats.poisson),
        (
            GROWTH + "noise y: negative_binomial(8)",
            np.exp,
            lambda eta: 1 / (np.exp(-eta) + 1 / 8),
            lambda mean: stats.nbinom(8, 8 / (8 + mean)),
        ),
        (
            "x' = b\nx(0) = a\nobserve y = 40/(1 + exp(3 - x))\nnoise y: binomial(40)",
            lambda eta: logit(eta - 3),
            lambda eta: logit(eta - 3) * special.expit(3 - eta),
            lambda mean: stats.binom(40, mean / 40),
        ),
    ],
)
def test_counts_have_the_limits_of_a_generalised_linear_model(text, mean, weight, law):
    fit = fitted(text, y=law(mean(1 + 0.5 * TIMES)).rvs(random_state=0))
    line = fit.parameters["a"] + fit.parameters["b"] * NEW
    errors = regression(Y, weight(fit.parameters["a"] + fit.parameters["b"] * TIMES))[1]
    found = limits(fit.predict(NEW))
    assert found[:2] == pytest.approx(mean(np.array([line - Z * errors, line + Z * errors])), rel=1e-5)
    nodes, counts = stats.norm.ppf((np.arange(2000) + 0.5) / 2000), np.arange(1200)[:, None]
    for centre, error, ends in zip(line, errors, found[2:].T, strict=True):
        under = law(mean(centre + error * nodes)).cdf(counts).mean(axis=1)
        assert ends == pytest.approx(np.searchsorted(under, [0.025, 0.975]), rel=5e-3)


def test_a_petab_problem(tmp_path):
    rows = "".join(f"\ny,c,{t},{10**value}" for t, value in zip(TIMES, Y / 20, strict=True))
    path = write_problem(
        tmp_path,
        model="A' = k*A*log(10)\nA(0) = 10^a0\nk = 1\na0 = 1",
        parameters="parameterId,parameterScale,lowerBound,upperBound,nominalValue,estimate\n"
        "k,lin,-5,5,0.1,1\na0,lin,-5,5,0.1,1",
        observables="observableId,observableFormula,noiseFormula,observableTransformation\ny,A,0.05,log10",
        measurements="observableId,simulationConditionId,time,measurement" + rows,
    )
    line, errors, _ = regression(Y / 20, 400.0)
    expected = 10 ** around(line, Z * errors, Z * np.hypot(errors, 0.05))
    assert limits(lepisme.refine(path, workers=1).predict(NEW)) == pytest.approx(expected, rel=1e-5)


def test_a_curve_has_limits_even_if_its_unknowns_have_none():
    fit = fitted("y' = b*c\ny(0) = a\n", "a=1,b=1,c=1", y=Y)
    line, errors, level = regression(Y)
    expected = around(line, T * level * errors, T * level * np.hypot(errors, 1))
    assert fit.standard_errors["b"] is None
    assert limits(fit.predict(NEW)) == pytest.approx(expected, rel=1e-5)
    # With one of the two factors fixed, the slope is anyone's guess. The start is as sure as it was.
    frame = fit.predict(NEW, known={"c": 5})
    assert np.isnan(limits(frame)).tolist() == [[False, True, True]] * 4
    assert "do not determine y" in frame.attrs["warnings"][0]


def test_there_are_no_limits_after_a_change_that_no_measurement_saw():
    fit = fitted(LINE + "at 7: y += c", "a=1,b=1,c=1e6", y=Y)
    assert np.isnan(limits(fit.predict(NEW))).tolist() == [[False, False, True]] * 4


def test_there_are_no_limits_where_solutions_that_fit_equally_part():
    text = "y' = b^2 + c*b\ny(0) = a\nc = 0\nbounds b = -5:5"
    fit = lepisme.fit(model(text), {"time": TIMES, "y": Y}, workers=1)
    assert fit.equal_alternatives == 1 and np.isfinite(limits(fit.predict(NEW))).all()
    assert np.isnan(limits(fit.predict(NEW, known={"c": 1}))).tolist() == [[False, True, True]] * 4


def test_the_limits_hold_a_poorer_minimum_that_the_data_cannot_exclude():
    text = "x' = b^2 + c*b\nx(0) = 3\nobserve y = x + 0.001*b*t^2\nc = 0\nbounds b = -5:5"
    fit = lepisme.fit(model(text), {"time": TIMES, "y": Y}, workers=1)
    rival = fit.alternatives[0].parameters["b"]
    low, high = limits(fit.predict([9], known={"c": 1}))[:2, 0]
    assert fit.equal_alternatives == 0 and rival * fit.parameters["b"] < 0
    assert low - 1e-6 <= 3 + 9 * (rival**2 + rival) + 0.081 * rival <= high + 1e-6


def test_a_fit_with_no_measurement_to_spare_has_no_limits():
    fit = lepisme.refine(model(LINE), {"time": [1, 2], "y": [3, 5]}, start="a=1,b=1", workers=1)
    frame = fit.predict([3])
    assert frame["y"][0] == pytest.approx(7) and np.isnan(limits(frame)).all()


def test_a_logarithm_that_is_hardly_known_has_no_limits():
    fit = fitted(GROWTH, options={"noise": "log"}, y=np.exp(0.2 * NOISE))
    assert np.isnan(limits(fit.predict([20, 200]))).tolist() == [[False, True]] * 4
