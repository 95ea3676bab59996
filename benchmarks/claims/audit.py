"""Check what fits say against SciPy, on seeded problems and on any `case.json` below some folders.

    python -m benchmarks.claims.audit [COPY ...] [--seeds 300] [--mismatched 100]

Each false statement is printed as it is found. A point that bears a statement out, or refutes it, may come
from lepisme's own local fits, but its objective is always SciPy's.
"""

import argparse
import json
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

import lepisme
from benchmarks.claims.problems import Task, mismatched_task, seeded_task
from benchmarks.inference.coverage import holds
from benchmarks.versions.fits import command_cases

RIGHT = 1e-3  # the relative error that an objective may have
STARTS, DECADES = (
    12,
    0.7,
)  # of the local fits that look for other minima, and their spread about the estimates
MARGIN = 0.05  # of the threshold: how far beyond it a fit may be, and be said to be under it


def case_tasks(root):
    expected = {
        path.parent.name: json.loads(path.read_text("utf-8"))["expect"] for path in root.rglob("case.json")
    }
    for name, (files, options) in command_cases(root):
        wanted = (
            expected[name].get("values", {}).get("objective") if isinstance(expected[name], dict) else None
        )
        options |= {key: float(options[key]) for key in ("t0", "time_limit") if key in options}
        yield Task(name, tuple(files), options, best_known=np.max(wanted or np.inf))


def local_fits(task, starts, known=None):
    """The values that `refine` reaches from some starts."""
    options = {key: value for key, value in task.options.items() if key not in ("from_scratch", "intervals")}
    options |= {"intervals": "quadratic", "workers": 1, "time_limit": 2, "known": known}
    for start in starts:
        with suppress(lepisme.LepismeError):
            free = {name: value for name, value in start.items() if name not in (known or {})}
            found = lepisme.refine(*task.arguments, start=free, **options)
            yield found.parameters | (known or {}), found.converged


def scattered(task, oracle, fit):
    """The truth, and points around the estimates or the truth."""
    random, centre = np.random.default_rng(0), task.truth or fit.parameters
    yield from [task.truth] if task.truth else []
    for _ in range(STARTS):
        values = np.array([centre[name] for name in fit.unknown]) * 10 ** (
            DECADES * random.normal(size=len(centre))
        )
        yield dict(zip(fit.unknown, np.clip(values, *oracle.problem.bounds), strict=True))


def zero_fits(task, oracle, fit, name):
    """Whether some fit with that unknown at 0 is under the threshold."""

    def points():
        starts = [solution.parameters for solution in (fit, *fit.alternatives)]
        yield from (start | {name: 0.0} for start in starts)
        yield from (values for values, _ in local_fits(task, starts, {name: 0.0}))
        with suppress(lepisme.LepismeError):
            options = task.options | {"intervals": "quadratic", "workers": 1}
            yield lepisme.fit(*task.arguments, known={name: 0}, **options).parameters | {name: 0.0}
        yield from (values for values, _ in local_fits(task, scattered(task, oracle, fit), {name: 0.0}))

    return any(oracle.rise(oracle.objective(point), fit.objective) < 1 + MARGIN for point in points())


def claims(task, oracle, fit):
    """Each statement's kind, whether it is true, and what to print if it is not."""
    scale = abs(fit.objective) if fit.log_likelihood is None else max(abs(fit.objective), 10)
    for solution in fit, *fit.alternatives:
        true = oracle.objective(solution.parameters)
        right = abs(true - solution.objective) <= RIGHT * max(abs(solution.objective), scale)
        kind = "objective" if np.isfinite(true) else "objective that SciPy cannot compute"
        yield kind, right, f"{solution.objective:.7g} is {true:.7g} at {solution.parameters}"
    for warning in fit.warnings:
        if said := re.search("no lower limit for (.*): a value of 0 fits as well", warning):
            yield from (("0 fits as well", zero_fits(task, oracle, fit, n), n) for n in said[1].split(", "))
    others = [(oracle.objective(v), v, done) for v, done in local_fits(task, scattered(task, oracle, fit))]
    least = np.nanmin([np.inf, *(objective for objective, *_ in others)])
    if fit.search.confidence in ("high", "certain"):
        best = fit.objective <= min(least + RIGHT * scale, task.best_known * (1 + RIGHT))
        yield "high confidence", best, f"{fit.objective:.7g} is beaten by {min(least, task.best_known):.7g}"
    boxes = [solution.intervals for solution in (fit, *fit.alternatives[: fit.equal_alternatives])]

    def outside(values):
        return min(([n for n, value in values.items() if not holds(box[n], value)] for box in boxes), key=len)

    admitted = [
        v for objective, v, done in others if done and oracle.rise(objective, fit.objective) < 1 - MARGIN
    ]
    missed = [
        f"{n} = {values[n]:.4g}, outside {fit.intervals[n]}" for values in admitted for n in outside(values)
    ]
    yield "minima in the intervals", not missed, missed[:2]
    if task.truth:
        lost = outside(task.truth)
        yield from (("true value in its interval", name not in lost, None) for name in task.truth)
        yield "true model not rejected", fit.adequacy.verdict != "rejected", None


def audit(tasks):
    made, true = Counter(), Counter()
    for task in tasks:
        try:
            oracle, fit = task.oracle, lepisme.fit(*task.arguments, **task.options, workers=1)
        except (NotImplementedError, lepisme.LepismeError) as error:
            print(f"{task.name}: left out: {error!r}")
            continue
        for kind, holding, detail in claims(task, oracle, fit):
            made[kind], true[kind] = made[kind] + 1, true[kind] + bool(holding)
            if not holding and detail:
                print(f"{task.name}: {kind}: {detail}", flush=True)
    for kind, count in made.items():
        print(f"| {kind} | {true[kind]} of {count} | {true[kind] / count:.1%} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("copies", type=Path, nargs="*", help="folders of cases")
    parser.add_argument("--seeds", type=int, default=300)
    parser.add_argument("--mismatched", type=int, default=100, help="problems whose model is a wrong one")
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_args()
    audit(task for root in given.copies for task in case_tasks(root))
    audit(map(seeded_task, range(given.first_seed, given.first_seed + given.seeds)))
    audit(map(mismatched_task, range(given.first_seed, given.first_seed + given.mismatched)))


if __name__ == "__main__":
    main()
