from itertools import permutations, product

import numpy as np
import pytest
from scipy import stats

import lepisme
from lepisme.fitting.residual_tests import basis_of, runs_test, serial_test
from tests.problems import PAPER, model, paper_data

LINE = "x' = b\nx(0) = a\n"
LINEAR = PAPER.replace("Ve*x1/(ke + x1)", "k*x1")


def paper(level, seed=0):
    data = paper_data()
    return data | {"x1": data["x1"] * (1 + level * np.random.default_rng(seed).normal(size=31))}


def line(times, y):
    return lepisme.refine(model(LINE), {"time": times, "x": y}, start="a=1,b=1").adequacy


def test_the_runs_of_two_series_match_an_enumeration():
    series = [(1, 1, 1, -1, -1, 1, -1), (-1, -1, 1, 1, 1)]
    counts = [[1 + np.count_nonzero(np.diff(order)) for order in set(permutations(s))] for s in series]
    totals = np.sum(list(product(*counts)), axis=1)
    assert runs_test([np.array(s) for s in series]) == pytest.approx((6, totals.mean(), np.mean(totals <= 6)))


@pytest.mark.parametrize("count", [9, 31, 120])
def test_the_serial_test_keeps_its_level(count):
    basis = basis_of(np.vander(np.linspace(0, 1, count), 3))
    neighbours = np.arange(count - 1) != count // 3
    noise = np.random.default_rng(0).normal(size=(1500, count))
    assert np.mean([serial_test(row, neighbours, basis) < 0.05 for row in noise]) == pytest.approx(
        0.05, abs=0.017
    )


def test_lack_of_fit_is_the_textbook_test():
    times = np.repeat(np.arange(6.0), 3)
    y = 5 + 2 * times + 0.1 * times**2 + 0.2 * np.random.default_rng(0).normal(size=18)
    total, pure = np.polyfit(times, y, 1, full=True)[1][0], 3 * y.reshape(6, 3).var(axis=1).sum()
    verdict = line(times, y)
    assert verdict.p_value == pytest.approx(stats.f.sf((total - pure) / 4 / (pure / 12), 4, 12), rel=1e-4)
    assert verdict.verdict == "rejected"


def test_rows_given_twice_are_no_replicates():
    times = np.arange(12.0)
    y = 5 + 2 * times + np.random.default_rng(1).normal(size=12)
    assert line(np.tile(times, 2), np.tile(y, 2)).p_value == pytest.approx(line(times, y).p_value, rel=1e-4)


def test_few_measurements_can_reject_but_cannot_reassure():
    times = np.arange(8.0)
    assert line(times, 1 + times + times**2).verdict == "rejected"
    assert line(times[:5], [1, 2.1, 2.9, 4.1, 5]).verdict == "untested"


def test_a_model_that_explains_nothing_is_not_called_consistent():
    times = np.arange(30.0)
    assert line(times, 5 + np.sin(2.5 * times)).verdict == "untested"


def test_a_smooth_error_of_integration_rejects_nothing():
    data = paper_data()
    data["x1"] = data["x1"] * (1 + 1e-6 * np.sin(9 * data["time"]))
    assert lepisme.fit(model(PAPER), data, known="ke=7").adequacy.verdict == "consistent"


def test_no_values_could_fit_a_linear_exit():
    verdict = lepisme.fit(model(LINEAR), paper(1e-5), random_starts=0, intervals="quadratic").adequacy
    assert verdict.verdict == "rejected"
    assert "No parameter values could fit" in verdict.reason


@pytest.mark.parametrize("level", [1e-5, 1e-2])
def test_understated_deviations_do_not_condemn_a_true_model(level):
    data = paper(level)
    verdict = lepisme.fit(model(PAPER), data | {"x1_sd": data["x1"] * level / 30}, known="ke=7").adequacy
    assert verdict.verdict == "rejected"
    assert "No parameter values" not in verdict.reason


def test_an_observable_with_a_level_of_its_own_is_heard_however_small():
    times, errors = np.linspace(0, 4, 40), np.random.default_rng(0).normal(0, 0.01, (2, 40))
    cells, conc = np.exp(-times / 2) + errors
    data = {"time": times, "cells": 1e6 * cells, "conc": 1e-9 * (conc + 0.1 * np.sin(3 * times))}
    text = model("x' = -k*x\nx(0) = 1\nobserve cells = 1e6*x\nobserve conc = 1e-9*x")
    assert lepisme.refine(text, data, start="k=1", noise_per_observable=True).adequacy.verdict == "rejected"


@pytest.mark.parametrize("shift", [0.0, 0.5], ids=["same times", "other times"])
def test_experiments_that_differ_are_no_replicates(shift):
    times, noise = np.arange(10.0), np.random.default_rng(0).normal(0, 0.1, (2, 10))

    def verdict(gap):
        tables = [
            {"time": times + i * shift, "x": i * gap + 2 * (times + i * shift) + noise[i]} for i in (0, 1)
        ]
        return lepisme.refine(model(LINE), *tables, start="a=1,b=1").adequacy

    assert verdict(0).verdict == "consistent"
    assert (verdict(6).verdict, verdict(6).fault) == ("rejected", "experiments")


def test_overstated_deviations_hide_no_misfit():
    times, noise = np.arange(20.0), np.random.default_rng(0).normal(0, 0.01, 20)

    def verdict(bend):
        data = {"time": times, "x": times + bend * times**2 + noise, "x_sd": np.ones(20)}
        return lepisme.refine(model(LINE), data, start="a=1,b=1").adequacy

    assert verdict(0).verdict == "consistent" and "far smaller than the given" in verdict(0).reason
    assert (verdict(0.01).verdict, verdict(0.01).fault) == ("rejected", "pattern")
