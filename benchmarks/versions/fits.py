"""The CPU time of whole fits in a warm process, beside another version's.

    python -m benchmarks.versions.fits CHECKOUT [COPY ...]

The problems are the nephrogram, Boehm from scratch if a COPY holds it, and each `case.json` below a COPY
whose `args` are a `fit` command. Each fit is timed from its files to its intervals, with one worker. The
last line lists the problems on which this version's objective is over the other's by more than a thousandth.
There, either the optimum is lost or the other's objective is an error of integration.
"""

import argparse
import json
from itertools import pairwise, takewhile
from pathlib import Path
from statistics import geometric_mean

from benchmarks.copies import select
from benchmarks.measuring import cpu_time
from benchmarks.petab.collection import find_problems
from benchmarks.versions.checkouts import EXAMPLES, THIS, Version, checkout

SLOW = 2.0  # seconds in the other version, over which a problem counts in the mean


def command_cases(root):
    """By name, the files and the options of each `fit` command."""
    for path in sorted(root.rglob("case.json")):
        command, *words = json.loads(path.read_text("utf-8"))["args"]
        if command == "fit":
            files = list(takewhile(lambda word: not word.startswith("--"), words))
            options = {}
            for word, following in pairwise([*words[len(files) :], "--"]):
                if word.startswith("--"):
                    options[word[2:].replace("-", "_")] = following.startswith("--") or following
            yield path.parent.name, ([path.parent.resolve() / file for file in files], options)


def example(name, **options):
    return [EXAMPLES / f"{name}.lep", EXAMPLES / f"{name}.csv"], options


def timed_fit(files, options):
    """The objective and the CPU time."""
    import lepisme

    begun = cpu_time()
    result = lepisme.fit(*files, **options, workers=1)
    return result.objective, cpu_time() - begun


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=checkout, help="a checkout of the version to compare with")
    parser.add_argument("copies", type=Path, nargs="*", help="of cases, or of the PEtab benchmark collection")
    parser.add_argument("--only", nargs="+", help="names of problems")
    given = parser.parse_args()
    problems = {"nephrogram": example("nephrogram", unknown="ke,theta")}
    for root in given.copies:
        for path in find_problems(root, ["Boehm"]).values():
            problems["Boehm"] = [path], {"from_scratch": True}
        problems |= command_cases(root)
    side, ratios, lost = f"{'objective':>14}{'CPU s':>8}", [], []
    print(f"{'':20}{'the other version':>22}{'this one':>22}\n{'problem':20}{side}{side}{'ratio':>8}")
    with Version(given.other) as other, Version(THIS) as this:
        for version in other, this:  # loads the libraries, on models that are not timed
            for name in "sodium", "oral_doses":
                version(timed_fit, *example(name))
        for name, problem in select(problems, given.only).items():
            (old, before), (new, after) = other(timed_fit, *problem), this(timed_fit, *problem)
            if counted := before > SLOW:
                ratios.append(before / after)
            if new > old + 1e-3 * abs(old):
                lost.append(name)
            line = f"{name:20}{old:14.7g}{before:8.2f}{new:14.7g}{after:8.2f}{before / after:8.1f}"
            print(line + ("" if counted else "  (quick)"), flush=True)
    if ratios:
        mean = f"geometric mean {geometric_mean(ratios):.1f}, least {min(ratios):.1f}"
        print(f"The {len(ratios)} problems that took over {SLOW:g} s: {mean}")
    print(f"Higher objectives: {', '.join(lost) or 'none'}")


if __name__ == "__main__":
    main()
