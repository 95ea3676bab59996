"""How often the 95% intervals of the nitrogen example hold its 19 true rates, where minima are many.

python -m benchmarks.claims.nitrogen [--sets 50] [--level 0.05]
"""

import argparse
import re

import numpy as np
from scipy.linalg import expm

import lepisme
from benchmarks.inference.coverage import holds
from benchmarks.measuring import timed
from benchmarks.versions.checkouts import EXAMPLES

MODEL = EXAMPLES / "nitrogen.lep"
TIMES = np.arange(10.0, 481.0, 10.0)
MEAL = 1000.0


def truth_and_curves():
    """The file's rates, and the observables that SciPy's matrix exponential gives for them."""
    text = MODEL.read_text("utf-8")
    truth = {name: float(value) for name, value in re.findall(r"^(k\d+) = (\S+)", text, re.MULTILINE)}
    flows = re.findall(r"^(\w+) -> (\w+): (k\d+)\*", text, re.MULTILINE)
    states = list(dict.fromkeys(state for flow in flows for state in flow[:2]))
    matrix = np.zeros((len(states), len(states)))
    for source, target, rate in flows:
        matrix[[states.index(source), states.index(target)], states.index(source)] += (
            -truth[rate],
            truth[rate],
        )
    amounts = np.array([MEAL * expm(matrix * time)[:, states.index("G")] for time in TIMES])
    observed = re.search(r"^observe (.*)", text, re.MULTILINE)[1].split(", ")
    return truth, {name: amounts[:, states.index(name)] for name in observed}


def noisy_table(curves, level, seed):
    random = np.random.default_rng(seed)
    return {"time": TIMES} | {n: y * (1 + level * random.normal(size=len(y))) for n, y in curves.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--level", type=float, default=0.05)
    given = parser.parse_args()
    (truth, curves), rows = truth_and_curves(), []
    for seed in range(given.first_seed, given.first_seed + given.sets):
        table = noisy_table(curves, given.level, seed)
        fit, seconds = timed(lepisme.fit, MODEL, table, noise="relative", from_scratch=True, workers=1)
        rows.append([holds(fit.intervals[name], value) for name, value in truth.items()])
        missed = " ".join(name for name, held in zip(truth, rows[-1], strict=True) if not held)
        found = f"objective {fit.objective:.5f}, {len(fit.alternatives)} alternatives, {seconds:.1f} s"
        print(f"seed {seed}: {found}. Missed: {missed or 'none'}", flush=True)
    shares = dict(zip(truth, np.mean(rows, axis=0), strict=True))
    print(", ".join(f"{name} {share:.0%}" for name, share in shares.items()))
    print(f"Pooled: {np.mean(rows):.1%}. Least: {min(shares.values()):.0%}.")


if __name__ == "__main__":
    main()
