"""Check lepisme against the PEtab test suite and the benchmark collection.

Usage: python benchmarks/petab_conformance.py SHARED
"""

import csv
import sys
import time
from pathlib import Path

import numpy as np
import yaml

import lepisme

BENCHMARK_TOLERANCE = 0.01


def table(path):
    with path.open(newline="") as stream:
        return list(csv.DictReader(stream, delimiter="\t"))


def faults(case):
    """What a case of the test suite expects and does not get."""
    expected = yaml.safe_load((case / f"_{case.name}_solution.yaml").read_text())
    simulations = [
        float(row["simulation"]) for name in expected["simulation_files"] for row in table(case / name)
    ]
    try:
        found = lepisme.simulate(case / f"_{case.name}.yaml")
    except lepisme.LepismeError as error:
        return [str(error)]
    gaps = {
        "llh": abs(found.log_likelihood - expected["llh"]),
        "chi2": abs(found.chi2 - expected["chi2"]),
        "simulations": np.abs(found.simulations - simulations).max(),
    }
    if "unnorm_log_posterior" in expected:
        gaps["unnorm_log_posterior"] = abs(found.log_posterior - expected["unnorm_log_posterior"])
    return [f"{name} is off by {gap:.3g}" for name, gap in gaps.items() if not gap <= expected[f"tol_{name}"]]


def check_suite(folder):
    cases = sorted(path for path in folder.iterdir() if path.is_dir())
    failed = {case.name: found for case in cases if (found := faults(case))}
    for name, found in failed.items():
        print(f"  {name}: {'; '.join(found)}")
    print(f"{folder.name}: {len(cases) - len(failed)} of {len(cases)} cases pass")
    return not failed


def check_benchmarks(folder):
    verdicts = []
    print(f"{'problem':30}{'log-likelihood':>16}{'expected':>16}{'CPU s':>8}")
    for row in table(folder / "expected.tsv"):
        name, *columns = row.values()
        expected, start = [float(cell) for cell in columns if cell], time.process_time()
        try:
            found = lepisme.simulate(next((folder / name).glob("*.yaml"))).log_likelihood
        except lepisme.LepismeError as error:
            print(error)
            found = np.nan
        good = np.isfinite(found) and all(abs(found - value) <= BENCHMARK_TOLERANCE for value in expected)
        shown = f"{expected[0]:.4f}" if expected else "-"
        print(
            f"{name:30}{found:16.4f}{shown:>16}{time.process_time() - start:8.2f}{'' if good else '  FAILS'}"
        )
        verdicts.append(good)
    print(f"{sum(verdicts)} of {len(verdicts)} problems pass")
    return all(verdicts)


if __name__ == "__main__":
    suites = Path(sys.argv[1]) / "suites"
    results = [check_suite(folder) for folder in sorted((suites / "petab").glob("v*"))]
    sys.exit(not all([*results, check_benchmarks(suites / "benchmark-models")]))
