"""What fifty experiments with unknowns of their own cost `fit`, against five.

    python -m benchmarks.fitting.own_unknowns

Each figure is the CPU time of a whole fit on one worker, averaged over some seeded data sets with 2% noise.
The optimum is the one that is found from the truth. Each ratio should be at most 15.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

import lepisme
from benchmarks.measuring import timed
from lepisme.formats.lep.reader import parse_lep

SIZES = (5, 50)
TIMES = np.linspace(0.4, 8, 20)


@dataclass(frozen=True)
class Case:
    """A model that observes `y`, the true shared values, and typical values of each experiment's own."""

    text: str
    shared: dict
    own: dict
    curve: Callable


def solved(rates, *start):
    """The first state, by SciPy."""
    return solve_ivp(lambda _, x: rates(*x), (0, TIMES[-1]), start, "LSODA", TIMES, rtol=1e-9, atol=1e-12).y[
        0
    ]


CASES = {
    "a start": Case(
        "x' = -k*x^2\nobserve y = x", {"k": 0.3}, {"x(0)": 2}, lambda k, x: x / (1 + k * x * TIMES)
    ),
    "a gain": Case(
        "x' = a - k*x\nx(0) = 1\nobserve y = s*x",
        {"a": 0.1, "k": 0.5},
        {"s": 80},
        lambda a, k, s: s * (a / k + (1 - a / k) * np.exp(-k * TIMES)),
    ),
    "a rate": Case(
        "x' = r*x*(1 - x/K)\nx(0) = 0.1\nobserve y = x",
        {"K": 5},
        {"r": 1},
        lambda K, r: K / (1 + (K / 0.1 - 1) * np.exp(-r * TIMES)),
    ),
    "two starts, one hidden": Case(
        "x' = a*x - x*z\nz' = b*x*z - c*z\nobserve y = x",
        {"a": 1.2, "b": 0.6, "c": 1},
        {"x(0)": 3, "z(0)": 1},
        lambda a, b, c, *start: solved(lambda x, z: [a * x - x * z, b * x * z - c * z], *start),
    ),
}


def cost(case, count, seed):
    """The CPU time of one fit, and whether it reached the optimum."""
    random = np.random.default_rng(seed)
    own = np.array(list(case.own.values())) * random.lognormal(0, 0.3, (count, len(case.own)))
    curves = np.concatenate([case.curve(*case.shared.values(), *values) for values in own])
    data = {
        "experiment": np.repeat([f"e{n}" for n in range(count)], len(TIMES)),
        "time": np.tile(TIMES, count),
    }
    data["y"] = curves + 0.02 * curves.mean() * random.normal(size=len(curves))
    model = parse_lep(f"{case.text}\nper experiment {', '.join(case.own)}", "model.lep")
    fit, seconds = timed(lepisme.fit, model, data, workers=1)
    truth = {f"{name}[e{n}]": own[n, i] for n in range(count) for i, name in enumerate(case.own)}
    best = lepisme.refine(model, data, start=case.shared | truth, intervals="quadratic", workers=1)
    return seconds, fit.objective <= 1.001 * best.objective


def main():
    """Print a row for each case."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=3, help="data sets of each size")
    seeds = range(parser.parse_args().seeds)
    print("| Each experiment has | Seconds for 5 | Seconds for 50 | Ratio | Optima reached |")
    print("|---|---|---|---|---|")
    for name, case in CASES.items():
        cost(case, 2, 0)  # loads the libraries
        runs = np.array([[cost(case, count, seed) for seed in seeds] for count in SIZES])
        few, many = runs[..., 0].mean(axis=1)
        reached = f"{runs[..., 1].sum():.0f} of {runs[..., 1].size}"
        print(f"| {name} | {few:.2f} | {many:.2f} | {many / few:.1f} | {reached} |", flush=True)


if __name__ == "__main__":
    main()
