"""Run the time-course cases of the SBML Test Suite, and count the outcomes by feature.

    python benchmarks/sbml_conformance.py SHARED [--features core] [CASE...]

Each file of a case is run. The exit status is 1 if any gave a wrong answer or crashed.
"""

import argparse
import csv
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from lxml import etree

import lepisme

OUTCOMES = ("match", "refused", "wrong", "crashed")  # from best to worst


def read_settings(folder: Path) -> dict[str, str]:
    """The `key: value` lines of a case's settings."""
    lines = (folder / f"{folder.name}-settings.txt").read_text().splitlines()
    return {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}


def observables(settings: Mapping[str, str], path: Path) -> list[str]:
    """The formula of each column of a case's results. Some settings list a compartment among the amounts."""
    compartments = {part.get("id", part.get("name")) for part in etree.parse(path).iter("{*}compartment")}
    forms = {
        name: f"{form}({name})"
        for form in ("amount", "concentration")
        for name in settings[form].replace(",", " ").split()
        if name not in compartments
    }
    return [forms.get(name, name) for name in settings["variables"].replace(",", " ").split()]


def run(path: Path) -> tuple[str, str]:
    """The outcome of one file, and the reason if it is no match."""
    settings = read_settings(path.parent)
    formulas = observables(settings, path)
    start, duration = float(settings["start"]), float(settings["duration"])
    times = np.linspace(start, start + duration, int(settings["steps"]) + 1)
    table = np.loadtxt(path.with_name(f"{path.parent.name}-results.csv"), delimiter=",", skiprows=1, ndmin=2)
    try:
        result = lepisme.simulate(path, times, observe=[f"y{i}={f}" for i, f in enumerate(formulas)])
    except lepisme.LepismeError as error:
        return "refused", str(error)
    except Exception as error:
        return "crashed", repr(error)
    for index, formula in enumerate(formulas):
        values, expected = result.values[f"y{index}"], table[:, index + 1]
        close = np.isclose(
            values, expected, float(settings["relative"]), float(settings["absolute"]), equal_nan=True
        )
        if not close.all():
            row = int(np.argmin(close))
            return "wrong", f"{formula} is {values[row]:.8g} at t = {times[row]:g}, not {expected[row]:.8g}"
    return "match", ""


def print_counts(title: str, counts: Mapping[str, Counter[str]]) -> None:
    """One row for each set of features, and their total."""
    print(f"\n{title:<30}" + "".join(f"{outcome:>9}" for outcome in OUTCOMES))
    rows = sorted(counts.items(), key=lambda row: -row[1].total())
    for name, count in [*rows, ("all", sum(counts.values(), Counter[str]()))]:
        print(f"{name:<30}" + "".join(f"{count[outcome]:>9}" for outcome in OUTCOMES))


def main() -> int:
    parser = argparse.ArgumentParser(description="Run the SBML Test Suite and count the outcomes.")
    parser.add_argument("shared", type=Path, help="the folder that holds suites/sbml")
    parser.add_argument("cases", nargs="*", type=int, help="the numbers of the cases to run; by default, all")
    parser.add_argument("--features", help="run only the cases with exactly these features, such as core")
    options = parser.parse_intermixed_args()
    suite = options.shared / "suites" / "sbml"
    with (suite / "cases.tsv").open(newline="") as file:
        cases = [
            (row["case"], row["features"])
            for row in csv.DictReader(file, delimiter="\t")
            if options.features in (None, row["features"])
            and (not options.cases or int(row["case"]) in options.cases)
        ]
    if not cases:
        parser.error("no case is selected")
    by_level: dict[str, dict[str, Counter[str]]] = defaultdict(lambda: defaultdict(Counter))
    by_case: dict[str, Counter[str]] = defaultdict(Counter)
    for case, features in cases:
        for path in sorted((suite / case).glob(f"{case}-sbml-l*.xml")):
            outcome, reason = run(path)
            by_level[re.sub(r".*-l(\d).*", r"\1", path.name)][features][outcome] += 1
            if outcome != "match":
                print(f"{outcome:<8} {path.name}  {reason.removeprefix(str(path)).lstrip(',: ')}", flush=True)
        by_case[features][outcome] += 1
    for level, counts in sorted(by_level.items()):
        print_counts(f"Files of Level {level}", counts)
    print_counts("Cases, by their newest file", by_case)
    counters = [count for counts in by_level.values() for count in counts.values()]
    return int(any(count["wrong"] or count["crashed"] for count in counters))


if __name__ == "__main__":
    sys.exit(main())
