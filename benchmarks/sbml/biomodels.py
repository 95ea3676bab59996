"""Compare the curated BioModels files with libroadrunner: the curves from t = 0 to 10, and the time taken.

    python -m benchmarks.sbml.biomodels FOLDER [NUMBER...]

A model agrees if each curve is within 1e-3 of its peak. Times are of the CPU, for one load and one solve,
with libroadrunner at its default tolerances; its curves come from a stricter solve. The exit status
is 1 if any model differs.
"""

import argparse
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import roadrunner

import lepisme
from benchmarks.copies import missing
from benchmarks.sbml.collection import find_biomodels
from lepisme.formats.options import ProblemOptions, read_problem
from lepisme.simulation.simulator import Simulator, curves

TIMES = np.linspace(0, 10, 101)


def peer(path: Path) -> tuple[list[str], np.ndarray, tuple[float, float]]:
    """The species' amounts and what rules set, libroadrunner's curves of them, and its two times."""
    start = time.process_time()
    runner = roadrunner.RoadRunner(str(path))
    loaded = time.process_time()
    species = [*runner.model.getFloatingSpeciesIds(), *runner.model.getBoundarySpeciesIds()]
    ruled = [
        name for name in [*runner.getRateRuleIds(), *runner.getAssignmentRuleIds()] if name not in species
    ]
    runner.timeCourseSelections = [*species, *ruled]
    runner.simulate(times=TIMES)
    solved = time.process_time()
    runner = roadrunner.RoadRunner(str(path))
    runner.timeCourseSelections = [*species, *ruled]
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-9, 1e-16
    runner.integrator.maximum_num_steps = 1_000_000
    formulas = [*(f"amount({name})" for name in species), *ruled]
    return formulas, np.array(runner.simulate(times=TIMES)), (loaded - start, solved - loaded)


def own(path: Path, formulas: list[str]) -> tuple[np.ndarray, tuple[float, float]]:
    """The same from lepisme, by the steps of `simulate`."""
    start = time.process_time()
    observe = [f"observed_{index}={formula}" for index, formula in enumerate(formulas)]
    problem = read_problem(path, None, ProblemOptions(observe), purpose="simulate")
    simulator = Simulator(problem)
    loaded = time.process_time()
    values = np.array([problem.model.value(name) for name in problem.names])
    solved = curves(simulator, values, problem.experiments[0], TIMES)
    return solved.values, (loaded - start, time.process_time() - loaded)


def main() -> int:
    parser = argparse.ArgumentParser(description="Compare BioModels files with libroadrunner.")
    parser.add_argument("folder", type=Path, help="of files from BioModels")
    parser.add_argument("numbers", nargs="*", type=int, help="the models to run; by default, all")
    options = parser.parse_args()
    models = find_biomodels(options.folder)
    paths = [path for number, path in models.items() if not options.numbers or number in options.numbers]
    if not paths:
        raise missing(options.folder, "file of BioModels to run")
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    outcomes, seconds = Counter[str](), []
    print(f"{'model':<21}{'outcome':<9}{'error':>8}  ms: load, solve; libroadrunner's")
    for path in paths:
        try:
            formulas, expected, theirs = peer(path)
            found, ours = own(path, formulas)
        except (lepisme.LepismeError, RuntimeError) as error:
            outcome = "refused" if isinstance(error, lepisme.LepismeError) else "no peer"
            print(f"{path.stem:<21}{outcome:<9}{str(error).removeprefix(str(path))[:200]}", flush=True)
        else:
            # A curve that stays at zero is the peer's rounding noise.
            peaks = np.maximum(np.abs(expected).max(axis=0), 1e-12 * np.abs(expected).max() or 1)
            gap = float((np.abs(found - expected) / peaks).max())
            outcome = "agrees" if gap <= 1e-3 else "differs"
            seconds.append([*ours, *theirs])
            times = "".join(f"{1000 * value:8.1f}" for value in seconds[-1])
            print(f"{path.stem:<21}{outcome:<9}{gap:8.0e}{times}", flush=True)
        outcomes[outcome] += 1
    print(", ".join(f"{outcome}: {count}" for outcome, count in outcomes.items()))
    load, solve, their_load, their_solve = np.array(seconds).reshape(-1, 4).T
    ratios = {
        "load": load / their_load,
        "solve": solve / their_solve,
        "both": (load + solve) / (their_load + their_solve),
    }
    for name, ratio in ratios.items():
        print(f"{name}: {np.exp(np.log(ratio).mean()):.2f} of libroadrunner's time (geometric mean)")
    return int(outcomes["differs"] > 0)


if __name__ == "__main__":
    sys.exit(main())
