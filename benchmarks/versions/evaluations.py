"""The CPU time of the residuals with their Jacobian, called from Python, beside another version's.

    python -m benchmarks.versions.evaluations CHECKOUT [COPY]

Each version gets the loosest tolerance at which it reaches the same error. That is the largest error of a
residual, or of a derivative for the logarithm of an unknown, over the largest such derivative. It is measured
against the version's own result at a far tighter tolerance, and `apart` compares those two results.
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.copies import model_file, select
from benchmarks.measuring import least_time
from benchmarks.petab.collection import find_problems
from benchmarks.versions.checkouts import EXAMPLES, THIS, Version, checkout, compiled_objective

TOLERANCES = 10 ** -np.arange(3, 9.6, 0.5)
TIGHTEST = (1e-11, 1e-10)  # the first that works gives the reference
ROUNDS = 5
PETAB = ("Boehm", "Bachmann", "Beer", "Weber")

_compiled = {}  # in each version's process, by model


def dosed_problem(doses):
    """A drug taken every 12 hours, and measured four times after each dose."""
    text = (
        "gut' = -ka*gut\nblood' = ka*gut - ke*blood\ngut(0) = 0\nblood(0) = 0\nobserve y = blood/30\n"
        f"every 12 from 0 to {12 * (doses - 1)}: gut += 100\nka = 1.1\nke = 0.15\n"
    )
    times = (12 * np.arange(doses)[:, None] + [1, 3, 6, 11]).ravel()
    return model_file(f"doses_{doses}", text), [{"time": times, "y": np.ones(len(times))}], {}, {}


def own_problems():
    """By name: the model, the tables, the options, and the values that the model does not give."""

    def example(name):
        return EXAMPLES / f"{name}.lep", [EXAMPLES / f"{name}.csv"]

    return {
        "two_compartments": (*example("two_compartments"), {}, {"k12": 0.5, "k21": 3, "Ve": 101}),
        "ten_doses": dosed_problem(10),
        "nephrogram": (*example("nephrogram"), {"unknown": "ke,theta"}, {}),
    }


def evaluator(problem):
    """The residuals and their scaled derivatives as a function of the tolerance, and the bare call."""
    model, data, options, given = problem
    if model not in _compiled:
        _compiled[model] = compiled_objective(model, data, **options)
    objective = _compiled[model]
    posed = objective.problem
    values = np.array([given.get(name, posed.model.value(name)) for name in posed.names], float)

    def table(tolerance):
        if (found := objective.evaluate(values, tolerance, True)) is None:
            return None
        return np.column_stack([found.residuals, found.jacobian * found.point])[: posed.size]

    return table, lambda tolerance: objective.evaluate(values, tolerance, True)


def distance(table, reference):
    return np.inf if table is None else np.abs(table - reference).max() / np.abs(reference[:, 1:]).max()


def calibrate(problem, wanted):
    """The loosest tolerance that reaches an error, the error that it reaches, and the reference."""
    table, _ = evaluator(problem)
    reference = next(found for found in map(table, TIGHTEST) if found is not None)

    def loosest(tolerances):
        for tolerance in tolerances:
            if (error := distance(table(tolerance), reference)) <= wanted:
                break
        return tolerance, error

    # Between two of the tolerances the errors differ threefold, which is too much to call them equal.
    return *loosest(loosest(TOLERANCES)[0] * 10 ** (np.arange(4, -1, -1) / 10)), reference


def evaluation_time(problem, tolerance):
    return least_time(evaluator(problem)[1], tolerance)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=checkout, help="a checkout of the version to compare with")
    parser.add_argument("copy", type=Path, nargs="?", help="of the PEtab benchmark collection")
    parser.add_argument("--only", nargs="+", help="names of problems")
    parser.add_argument("--error", type=float, default=1e-6)
    given = parser.parse_args()
    paths = find_problems(given.copy, PETAB) if given.copy else {}
    problems = own_problems() | {name.split("_")[0]: (path, [], {}, {}) for name, path in paths.items()}
    side = f"{'tolerance':>11}{'error':>8}{'µs':>11}"
    print(f"{'':18}{'the other version':>30}{'this one':>30}")
    print(f"{'problem':18}{side}{side}{'ratio':>8}{'apart':>8}")
    with Version(given.other) as other, Version(THIS) as this:
        for name, problem in select(problems, given.only).items():
            versions = other, this
            tolerances, errors, references = zip(
                *(v(calibrate, problem, given.error) for v in versions), strict=True
            )
            # The two take turns, so that a slow spell of the machine does not fall on one of them alone.
            rounds = [
                [v(evaluation_time, problem, t) for v, t in zip(versions, tolerances, strict=True)]
                for _ in range(ROUNDS)
            ]
            seconds = np.min(rounds, axis=0)
            sides = zip(tolerances, errors, seconds, strict=True)
            line = f"{name:18}" + "".join(f"{t:11.0e}{e:8.0e}{1e6 * s:11,.0f}" for t, e, s in sides)
            print(f"{line}{seconds[0] / seconds[1]:8.1f}{distance(*references):8.0e}", flush=True)


if __name__ == "__main__":
    main()
