"""The CPU time that the checks add to a good fit, as a ratio within one run.

    python -m benchmarks.claims.overhead [--seeds 100]

The fits are those of the audit's seeded problems that are not rejected, and whose intervals are all closed.
"""

import argparse
import time
from collections import Counter
from contextlib import ExitStack
from functools import wraps
from unittest import mock

import numpy as np

import lepisme
from benchmarks.claims.problems import seeded_task
from lepisme.fitting import attempts, finishing, solutions, stopping
from lepisme.inference import branches, estimate, intervals, profiles

CHECKS = {
    "solving again": [(attempts, "verified"), (solutions, "verified"), (finishing, "restated")],
    "unknowns that run off": [(solutions, "stopped")],
    "goodness of fit in the search": [(stopping, "goodness_of_fit")],
    "trials of a bound": [(intervals, "fits_at_bound")],
    "other minima": [
        (solutions.Solutions, "same"),
        (solutions.Solutions, "finished"),
        (branches, "distant_leads"),
        (branches, "with_minima"),
        (profiles.Profiler, "_follow_from"),
    ],
    "intervals of equal solutions": [(estimate, "intervals_of_equals")],
}


class Stopwatch:
    """The time in each kind of check. One that another calls counts for the outer one."""

    def __init__(self):
        self.seconds, self._running = Counter(), False

    def around(self, kind, function):
        @wraps(function)
        def timed(*arguments, **options):
            if self._running:
                return function(*arguments, **options)
            begun, self._running = time.thread_time(), True
            try:
                return function(*arguments, **options)
            finally:
                self.seconds[kind] += time.thread_time() - begun
                self._running = False

        return timed


def timed_fit(task):
    """The fit, the time in each kind of check, and the rest of its time."""
    watch = Stopwatch()
    with ExitStack() as stack:
        for kind, places in CHECKS.items():
            for owner, name in places:
                stack.enter_context(mock.patch.object(owner, name, watch.around(kind, getattr(owner, name))))
        begun = time.thread_time()
        fit = lepisme.fit(*task.arguments, **task.options, workers=1)
        return fit, watch.seconds, time.thread_time() - begun - watch.seconds.total()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    tasks = [seeded_task(seed) for seed in range(parser.parse_args().seeds)]
    for task in tasks[:9]:  # loads the libraries that each kind of objective needs
        timed_fit(task)
    runs = [timed_fit(task) for task in tasks]
    good = [run for run in runs if run[0].adequacy.verdict != "rejected" and not run[0].undetermined]
    for label, chosen in ("good fits", good), ("all fits", runs):
        checks, rest = sum((run[1] for run in chosen), Counter()), sum(run[2] for run in chosen)
        ratios = [own.total() / other for _, own, other in chosen]
        print(
            f"{len(chosen)} {label}: the checks add {checks.total() / rest:.0%} in all, "
            f"{np.median(ratios):.0%} at the median, and {max(ratios):.0%} at most"
        )
        print("".join(f"  {kind}: {seconds / rest:.1%}\n" for kind, seconds in checks.most_common()), end="")


if __name__ == "__main__":
    main()
