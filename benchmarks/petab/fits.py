"""Fit the PEtab benchmark problems from scratch.

    python -m benchmarks.petab.fits {nominal,reach,peer} COPY

`nominal` compares each fit with the objective at the file's nominal values. `reach` ends each fit as soon
as its search is within 1 of that. `peer` times fits beside the multistart of pyPESTO with AMICI.
"""

import argparse
import logging
import math
import tempfile
import time
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np

import lepisme
from benchmarks.copies import missing
from benchmarks.petab.collection import find_problems
from lepisme.fitting.attempts import Minima
from lepisme.formats.options import read_problem


def nominal_objective(path):
    """The negative log-posterior at the nominal values."""
    return -lepisme.simulate(path).log_posterior


def timed_fit(path, seed, given):
    begun, wall = time.process_time(), time.monotonic()
    result = lepisme.fit(
        path, from_scratch=True, seed=seed, time_limit=given.time_limit, workers=given.workers
    )
    return result, time.process_time() - begun if given.workers == 1 else time.monotonic() - wall


def against_nominal(name, path, given, margin):
    """Print a line for each seed, and give the number that came within the margin and their times."""
    target, wins, times = nominal_objective(path), 0, []
    for seed in range(given.first_seed, given.first_seed + given.seeds):
        result, seconds = timed_fit(path, seed, given)
        reached = result.objective <= target + margin
        wins, times = wins + reached, [*times, seconds]
        print(
            f"{name:28} seed {seed}  {'reached' if reached else 'MISSED':8}"
            f"{result.objective:13.3f}  nominal {target:11.3f}  {seconds:6.1f} s"
            f"  {len(result.parameters):3} unknowns"
            f"  {result.search.hits}/{result.search.starts} starts  {result.search.confidence}",
            flush=True,
        )
    return wins, times


class Reached(BaseException):
    """Ends a fit."""


def time_to_reach(name, path, given, margin):
    """Print the CPU time in which each seed's search comes within the margin, and give how many do."""
    target, size, record = (
        nominal_objective(path) + margin,
        read_problem(path, purpose="fit").size,
        Minima.record,
    )

    def watched(minima, *arguments, **options):
        record(minima, *arguments, **options)
        objective = minima._objective  # which may be that of fewer measurements
        whole = minima.found and objective.problem.size == size
        if whole and objective.reported(minima.found[0].optimum.cost) <= target:
            raise Reached

    times = []
    for seed in range(given.first_seed, given.first_seed + given.seeds):
        begun = time.process_time()
        try:
            with patch.object(Minima, "record", watched):
                reached = timed_fit(path, seed, given)[0].objective <= target
        except Reached:
            reached = True
        times.append(time.process_time() - begun if reached else math.inf)
    print(f"{name:28} nominal {target - margin:11.2f}  CPU s:", *(f"{t:6.1f}" for t in times), flush=True)
    return sum(map(math.isfinite, times)), times


def pypesto_time(name, path, starts, margin):
    """The CPU time in which independent starts succeed at least once, 95 times in 100."""
    import petab.v1
    import pypesto.optimize
    import pypesto.petab

    logging.disable(logging.CRITICAL)
    folder = Path(tempfile.gettempdir()) / "lepisme-benchmarks" / name
    importer = pypesto.petab.PetabImporter(petab.v1.Problem.from_yaml(path), output_folder=str(folder))
    problem, target = importer.create_problem(), nominal_objective(path)
    optimizer = pypesto.optimize.FidesOptimizer(verbose=logging.CRITICAL)
    np.random.seed(0)  # noqa: NPY002 (pyPESTO draws from the global generator)
    begun = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        found = pypesto.optimize.minimize(problem, optimizer, starts, progress_bar=False)
    each = (time.process_time() - begun) / starts
    wins = sum(value <= target + margin for value in found.optimize_result.fval)
    # With no success, one is assumed, which favours the peer.
    needed = math.ceil(math.log(0.05) / math.log1p(-min(max(wins, 1) / starts, 0.95)))
    print(f"pyPESTO: {wins}/{starts} starts, {each:.3f} s each, {needed} for 95%: {needed * each:.1f} s")
    return needed * each


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=["nominal", "reach", "peer"])
    parser.add_argument("copy", type=Path, help="of the benchmark collection")
    parser.add_argument("--only", nargs="+", help="the beginnings of problems' names; for peer, Boehm")
    parser.add_argument("--seeds", type=int, help="default: 1, and 10 for peer")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--time-limit", type=float, help="in seconds, for each fit")
    parser.add_argument("--workers", type=int, default=1, help="with more than one, times are by the wall")
    parser.add_argument("--peer-starts", type=int, default=200)
    given = parser.parse_args()
    peer = given.suite == "peer"
    given.seeds = given.seeds or (10 if peer else 1)
    paths = find_problems(given.copy, given.only or ["Boehm" if peer else ""])
    if not paths:
        raise missing(given.copy, "PEtab benchmark problem to run")
    total, margin = 0, 0.1 if peer else 1
    for name, path in paths.items():
        wins, times = (time_to_reach if given.suite == "reach" else against_nominal)(
            name, path, given, margin
        )
        total += wins
        if peer:
            print(f"lepisme: {wins}/{given.seeds} seeds, {np.mean(times):.1f} s on average")
            print(
                f"ratio: {pypesto_time(name, path, given.peer_starts, margin) / np.mean(times):.1f}",
                flush=True,
            )
    print(f"within {margin} of the nominal objective: {total}/{len(paths) * given.seeds}")


if __name__ == "__main__":
    main()
