"""For each error model: the coverage of the intervals, how often a fit reaches the optimum, and its cost.

python -m benchmarks.inference.error_models [--sets 200] [--models epidemic,drug] [--errors poisson] [--help]
"""

import argparse
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp

import lepisme
from benchmarks.copies import model_file
from benchmarks.inference.coverage import holds
from benchmarks.measuring import timed

REACHED = 0.01  # of the log-likelihood at the optimum next to the truth
TRIALS = 400


class Case(NamedTuple):
    """A model whose observable `y` stays under `TRIALS`, with the same equations for SciPy."""

    text: str
    truth: dict
    times: np.ndarray
    rates: object
    start: list


CASES = {
    "epidemic": Case(
        "S' = -beta*S*I/1000\nI' = beta*S*I/1000 - gamma*I\nS(0) = 990\nobserve y = I\n",
        {"beta": 0.6, "gamma": 0.2, "I(0)": 10.0},
        np.linspace(1, 40, 40),
        lambda _, x: (0.6 * x[0] * x[1] / 1000 - 0.2 * x[0], -0.6 * x[0] * x[1] / 1000),
        [10, 990],
    ),
    "drug": Case(
        "c -> p: k12*c\np -> c: k21*p\nc -> : k10*c\np(0) = 0\nobserve y = c\n",
        {"k12": 1.0, "k21": 0.5, "k10": 0.4, "c(0)": 350.0},
        np.geomspace(0.1, 24, 40),
        lambda _, x: (-1.4 * x[0] + 0.5 * x[1], x[0] - 0.5 * x[1]),
        [350, 0],
    ),
}
# The statement, its unknowns, its distribution about `y`, and the nearest `--noise`.
ERRORS = {
    "normal": ("normal(a + b*y)", {"a": 1.0, "b": 0.05}, lambda y: stats.norm(y, 1 + 0.05 * y), "absolute"),
    "lognormal": ("lognormal(s)", {"s": 0.1}, lambda y: stats.lognorm(0.1, 0, y), "log"),
    "student": ("student(s, 4)", {"s": 3.0}, lambda y: stats.t(4, y, 3), "absolute"),
    "laplace": ("laplace(s)", {"s": 3.0}, lambda y: stats.laplace(y, 3), "absolute"),
    "poisson": ("poisson()", {}, stats.poisson, "absolute"),
    "negative_binomial": (
        "negative_binomial(k)",
        {"k": 20.0},
        lambda y: stats.nbinom(20, 20 / (20 + y)),
        "absolute",
    ),
    "binomial": (f"binomial({TRIALS})", {}, lambda y: stats.binom(TRIALS, y / TRIALS), "absolute"),
}


def trials(case, error, sets, intervals):
    """For each data set: the share of intervals that hold the truth, two verdicts, and two CPU times."""
    statement, sizes, distribution, noise = ERRORS[error]
    plain = lepisme.load_model(model_file("plain", case.text))
    model = lepisme.load_model(model_file("stated", f"{case.text}noise y: {statement}\n"))
    y = solve_ivp(case.rates, (0, case.times[-1]), case.start, "DOP853", case.times, rtol=1e-11).y[0]
    truth = case.truth | sizes
    for seed in range(sets + 1):
        data = {"time": case.times, "y": distribution(y).rvs(random_state=seed)}
        fit, cost = timed(lepisme.fit, model, data, intervals=intervals, workers=1)
        _, plain_cost = timed(lepisme.fit, plain, data, noise=noise, intervals=intervals, workers=1)
        near = lepisme.refine(model, data, start=truth, intervals="quadratic", workers=1)
        covered = np.mean([holds(fit.intervals[name], value) for name, value in truth.items()])
        reached, rejected = fit.objective < near.objective + REACHED, fit.adequacy.verdict == "rejected"
        if seed:  # the first pays for imports and compilation
            yield covered, reached, rejected, cost, plain_cost


def main():
    """Print a row for each model and each error model."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--models", default=",".join(CASES))
    parser.add_argument("--errors", default=",".join(ERRORS))
    parser.add_argument("--intervals", default="auto")
    options = parser.parse_args()
    print(
        "| Model | Error model | Coverage | Optimum reached | Rejected | Mean fit | Against least squares |"
    )
    for name in options.models.split(","):
        for error in options.errors.split(","):
            *shares, cost, plain = np.mean(
                list(trials(CASES[name], error, options.sets, options.intervals)), 0
            )
            cells = [name, f"`{ERRORS[error][0]}`", *(f"{share:.1%}" for share in shares)]
            print(f"| {' | '.join(cells)} | {1e3 * cost:.0f} ms | {cost / plain:.2f} |", flush=True)


if __name__ == "__main__":
    main()
