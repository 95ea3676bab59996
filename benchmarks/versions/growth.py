"""What ten times the doses, the experiments or the states cost a solve.

    python -m benchmarks.versions.growth [CHECKOUT]

Doses, infusions and experiments are timed in the residuals with their Jacobian, and states in the residuals
alone, for a stiff chain of compartments. The first call, which compiles the model, is timed apart. Each
factor should be at most 12.
"""

import argparse

import numpy as np

from benchmarks.copies import model_file, select
from benchmarks.measuring import least_time, timed
from benchmarks.versions.checkouts import THIS, Version, checkout, compiled_objective
from benchmarks.versions.evaluations import dosed_problem

TOLERANCE = 1e-6


def with_doses(count):
    return dosed_problem(count)[:2]


def with_infusions(count):
    text = f"compartment blood\n-> blood: 50 from 0 to 2 every 12 count {count}\nblood -> : ke*blood\n"
    times = (12 * np.arange(count)[:, None] + [1, 3, 6, 11]).ravel()
    return model_file(f"infusions_{count}", text + "ke = 0.15\nobserve y = blood"), [
        {"time": times, "y": np.ones(len(times))}
    ]


def with_experiments(count):
    """Predators and prey, from another start in each experiment."""
    text = "x' = a*x - x*z\nz' = x*z - c*z\nx(0) = prey\nz(0) = 1\na = 1.5\nc = 3\nobserve y = x\n"
    experiment, times = np.repeat(np.arange(count), 20), np.tile(np.linspace(0.4, 8, 20), count)
    table = {
        "experiment": experiment,
        "prey": 1 + experiment / count,
        "time": times,
        "y": np.ones(len(times)),
    }
    return model_file("experiments", text), [table]


def with_states(count):
    """Fast exchange between neighbours, with a saturable loss from each."""
    lines = ["k = 1000", "v = 0.5", "observe y = x0"]
    for i in range(count):
        exchange = " + ".join(f"k*(x{j} - x{i})" for j in (i - 1, i + 1) if 0 <= j < count)
        lines += [f"x{i}' = {exchange} - v*x{i}/(1 + x{i})", f"x{i}(0) = {1 + i % 5}"]
    return model_file(f"states_{count}", "\n".join(lines)), [
        {"time": np.linspace(0.4, 8, 20), "y": np.ones(20)}
    ]


SERIES = {
    "doses": (with_doses, (10, 100, 1000), True),
    "infusions": (with_infusions, (10, 100, 1000), True),
    "experiments": (with_experiments, (10, 100, 1000), True),
    "states": (with_states, (5, 50, 500), False),
}


def measure(series, size):
    """The CPU time up to the end of the first call, and that of a later one."""
    problem_with, _, jacobian = SERIES[series]
    objective, loading = timed(compiled_objective, *problem_with(size))
    values = np.array([objective.problem.model.value(name) for name in objective.problem.names], float)
    found, first = timed(objective.evaluate, values, TOLERANCE, jacobian)
    if found is None:
        raise ArithmeticError(f"the model with {size} {series} could not be simulated")
    return loading + first, least_time(objective.evaluate, values, TOLERANCE, jacobian)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=checkout, nargs="?", default=THIS, help="by default, this one")
    parser.add_argument("--only", nargs="+", choices=SERIES)
    parser.add_argument("--sizes", type=int, default=3, choices=(2, 3), help="how many of each series")
    given = parser.parse_args()
    print(f"{'series':13}{'size':>6}{'first, s':>10}{'later, ms':>11}{'factor':>8}")
    with Version(given.checkout) as version:
        for series, (_, sizes, _) in select(SERIES, given.only).items():
            before = None
            for size in sizes[: given.sizes]:
                first, later = version(measure, series, size)
                factor = f"{later / before:8.1f}{'  OVER 12' * (later > 12 * before)}" if before else ""
                print(f"{series:13}{size:6}{first:10.2f}{1000 * later:11.3f}{factor}", flush=True)
                before = later


if __name__ == "__main__":
    main()
