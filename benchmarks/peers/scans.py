"""The CPU time of `simulate(vary=)` over 2,000 values of a parameter, beside a loop in libroadrunner.

    python -m benchmarks.peers.scans

lepisme is timed from the model's file to the result, in a warm process. libroadrunner is timed without
loading or compiling the model, which it reads as lepisme's SBML. It gets the loosest tolerance at which it is
as accurate as lepisme, or its tightest. Errors are against SciPy, as fractions of each curve's peak.
"""

import argparse
from dataclasses import dataclass

import numpy as np
import roadrunner
from scipy.integrate import solve_ivp

import lepisme
from benchmarks.copies import model_file, select
from benchmarks.measuring import timed

POINTS, CHECKED = 101, 5  # times in each curve, and curves whose error is measured
TOLERANCES = 10 ** -np.arange(4, 12.1, 0.5)


@dataclass(frozen=True)
class Model:
    """A model with the states x and z and the parameter k, and SciPy's form of it."""

    text: str
    slope: object
    start: tuple
    end: float
    doses: tuple = ()  # the times at which x gains 100


MODELS = {
    "non-stiff": Model(
        "x' = k*x - x*z\nz' = x*z - 3*z\nx(0) = 2\nz(0) = 1",
        lambda _, x, z, k: [k * x - x * z, x * z - 3 * z],
        (2, 1),
        10,
    ),
    "dosed": Model(
        "x' = -k*x\nz' = k*x - 12*z/(20 + z)\nx(0) = 100\nz(0) = 0\nevery 12 from 12 to 108: x += 100",
        lambda _, x, z, k: [-k * x, k * x - 12 * z / (20 + z)],
        (100, 0),
        119,
        tuple(range(12, 109, 12)),
    ),
    "stiff": Model(
        "x' = 1e5*(0.3*z - x*(1 - z)) - k*x\nz' = 1e5*(x*(1 - z) - 0.3*z) - 0.3*z\nx(0) = 2\nz(0) = 0",
        lambda _, x, z, k: [(f := 1e5 * (0.3 * z - x * (1 - z))) - k * x, -f - 0.3 * z],
        (2, 0),
        8,
    ),
}


def exact_curve(model, k, times):
    """The states at some times, none of which is that of a dose."""
    state, parts = np.array(model.start, float), []
    for begin, end in zip((0, *model.doses), (*model.doses, model.end), strict=True):
        inside = times[(begin <= times) & (times < end)]
        solved = solve_ivp(
            lambda t, y: model.slope(t, *y, k),
            (begin, end),
            state,
            "Radau",
            [*inside, end],
            rtol=1e-12,
            atol=1e-14,
        )
        parts.append(solved.y.T[:-1])
        state = solved.y[:, -1] + [100, 0]
    return np.vstack([*parts, solved.y[:, -1]])


def error_of(curves, exact):
    return (np.abs(np.asarray(curves) - exact) / np.abs(exact).max(axis=1, keepdims=True)).max()


def scan_in_lepisme(path, times, values):
    solved = lepisme.simulate(path, times, vary={"k": values})
    return np.column_stack([solved.values["x"], solved.values["z"]]).reshape(len(values), len(times), 2)


def scan_in_roadrunner(runner, times, values):
    curves = []
    for value in values:
        runner.reset()
        runner["k"] = value
        curves.append(runner.simulate(0, times[-1], len(times)))
    return curves


def compare(name, model, count):
    """Print one model's line."""
    path = model_file(name, f"{model.text}\nk = 1\n")
    times, values = np.linspace(0, model.end, POINTS), np.linspace(0.5, 2, count).tolist()
    checked = np.linspace(0, count - 1, CHECKED).astype(int)
    few = [values[index] for index in checked]
    exact = np.array([exact_curve(model, k, times) for k in few])
    scan_in_lepisme(path, times, few)
    curves, ours = timed(scan_in_lepisme, path, times, values)
    error = error_of(curves[checked], exact)
    lepisme.convert(path, sbml := path.with_suffix(".xml"))
    runner = roadrunner.RoadRunner(str(sbml))
    runner.timeCourseSelections = ["x", "z"]
    for tolerance in TOLERANCES:
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = (
            tolerance,
            tolerance / 100,
        )
        if (reached := error_of(scan_in_roadrunner(runner, times, few), exact)) <= error:
            break
    theirs = timed(scan_in_roadrunner, runner, times, values)[1]
    print(f"{name:11}{error:8.0e}{ours:8.3f}{tolerance:11.0e}{reached:8.0e}{theirs:8.3f}{theirs / ours:8.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=MODELS)
    parser.add_argument("--values", type=int, default=2000)
    given = parser.parse_args()
    print(f"{'':11}{'lepisme':>16}{'libroadrunner':>27}")
    print(f"{'model':11}{'error':>8}{'CPU s':>8}{'tolerance':>11}{'error':>8}{'CPU s':>8}{'ratio':>8}")
    for name, model in select(MODELS, given.only).items():
        compare(name, model, given.values)


if __name__ == "__main__":
    main()
