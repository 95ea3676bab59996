"""The CPU time of `fit` beside random starts in COPASI and pyPESTO.

    python -m benchmarks.peers.multistart [--peers copasi pypesto]

All get `cases/noisy` at 1% noise, the bounds [1e-3, 1e3] and one thread. lepisme is timed from the model file
to the result. A peer is timed in its optimiser alone, without loading or compiling the model, and is charged
for the starts that give 95% success. If no start succeeds, the next one is supposed to, and the figures are
marked `>`. Each peer's objective is checked against lepisme's at the optimum, and then judges its starts.
"""

import argparse
import gc
import math
from dataclasses import replace
from importlib import import_module
from itertools import groupby
from statistics import geometric_mean

import numpy as np

import lepisme
from benchmarks.copies import model_file, select
from benchmarks.fitting.problems import noisy_cases
from benchmarks.measuring import timed

LEVEL, BOUNDS = 0.01, (1e-3, 1e3)
PEERS = {"copasi": "COPASI", "pypesto": "pyPESTO"}


def weighable(case):
    """The case with relative deviations taken from the data, as COPASI has no weight for each point."""
    if np.ptp(case.data["y_sd"]) == 0:
        return case
    return replace(case, data={**case.data, "y_sd": LEVEL * np.abs(case.data["y"])})


def bounds_of(case):
    return dict.fromkeys(case.truth, BOUNDS)


def warm_up():
    """Load lepisme's lazy imports on a model that is not timed, so that no cache can help one that is."""
    times = np.linspace(0, 5, 30)
    y = 1 / (1 + 9 * np.exp(-2 * times)) + 0.01 * np.random.default_rng(0).normal(size=30)
    model = model_file("warm", "u' = p*u*v\nv' = -p*u*v - q*v\nu(0) = 0.1\nobserve y = u\n")
    lepisme.fit(model, {"time": times, "y": y})


def time_lepisme(cases):
    """Each case's objective and CPU time."""
    for case in cases:
        gc.collect()  # what the peers have left
        result, seconds = timed(lepisme.fit, case.model, case.data, bounds=bounds_of(case))
        yield result.objective, seconds


def time_peer(module, cases, optima, starts, budget):
    """Whether each start succeeds, and its CPU time. The starts take the sets of data in turn."""
    peers, targets = [module.Peer(case, BOUNDS) for case in cases], []
    for case, peer, optimum in zip(cases, peers, optima, strict=True):
        theirs = peer.objective([optimum.parameters[name] for name in case.truth])
        if abs(theirs / optimum.objective - 1) > 5e-3:
            raise SystemExit(f"{case.name}: {module.__name__} gives {theirs}, not {optimum.objective}")
        # The peer's integrator is looser: its error must not turn a success into a failure.
        targets.append(1.001 * max(theirs, optimum.objective))
    random, spent = np.random.default_rng(0), 0.0
    for index in range(starts):
        start = np.exp(random.uniform(*np.log(BOUNDS), len(cases[0].truth)))
        peer, target = peers[index % len(cases)], targets[index % len(cases)]
        values, seconds = peer.descend(start)
        yield values is not None and peer.objective(values) <= target, seconds
        spent += seconds
        if spent > budget:
            return


def starts_needed(wins, starts):
    """The number of starts for 95% success, at least one."""
    chance = wins / starts if wins else 1 / (starts + 1)
    return 1.0 if chance >= 0.95 else math.log(0.05) / math.log1p(-chance)


def compare(cases, modules, given):
    """Print one model's lines. Give each peer's time over lepisme's, and whether it is only a lower bound."""
    objectives, seconds = zip(*time_lepisme(cases), strict=True)
    optima = [lepisme.refine(c.model, c.data, start=c.truth, bounds=bounds_of(c)) for c in cases]
    wins = sum(found <= 1.001 * best.objective for found, best in zip(objectives, optima, strict=True))
    ours, ratios = np.mean(seconds), {}
    missed = "" if wins == len(cases) else "  MISSED the optimum"
    print(f"{cases[0].name:18}{'lepisme':9}{f'{wins}/{len(cases)}':>9}{ours:10.3f}{ours:10.3f}{missed}")
    for name, module in modules.items():
        reached, seconds = zip(*time_peer(module, cases, optima, given.starts, given.seconds), strict=True)
        wins, each = sum(reached), np.mean(seconds)
        theirs, mark = each * starts_needed(wins, len(reached)), "" if wins else ">"
        ratios[name] = theirs / ours, not wins
        counts, total, ratio = f"{wins}/{len(reached)}", f"{mark}{theirs:.3f}", f"{mark}{theirs / ours:.2f}"
        print(f"{'':18}{name:9}{counts:>9}{each:10.3f}{total:>10}{ratio:>10}", flush=True)
    return ratios


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--only", nargs="+", help="names of models")
    parser.add_argument("--seeds", type=int, default=3, help="sets of data for each model")
    parser.add_argument("--starts", type=int, default=300, help="the most starts for a peer on a model")
    parser.add_argument("--seconds", type=float, default=20, help="the CPU time after which none is begun")
    given = parser.parse_args()
    modules = {PEERS[name]: import_module(f"benchmarks.peers.{name}") for name in given.peers}
    cases = map(weighable, noisy_cases(LEVEL, given.seeds))
    models = select({name: list(group) for name, group in groupby(cases, lambda case: case.name)}, given.only)
    warm_up()
    print(f"{'model':18}{'tool':9}{'successes':>9}{'s a run':>10}{'s for 95%':>10}{'ratio':>10}")
    rows = [compare(group, modules, given) for group in models.values()]
    for name in modules:
        ratios, bounded = zip(*(row[name] for row in rows), strict=True)
        mean = f"{'>' if any(bounded) else ''}{geometric_mean(ratios):.2f}"
        print(f"{name} over lepisme: geometric mean {mean}, least {min(ratios):.2f}")


if __name__ == "__main__":
    main()
