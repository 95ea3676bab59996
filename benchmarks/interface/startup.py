"""What lepisme adds to the cost of starting Python and of importing its libraries.

    python -m benchmarks.interface.startup [--repeats N]

Run it with the Python of a clean virtual environment: start-up hooks of other packages slow the bare
interpreter, which would flatter the ratio. The exit status is 1 if a ratio is over its target.
"""

import argparse
import shutil
import statistics
import subprocess
import sys
import sysconfig
import tempfile

from benchmarks.measuring import ended_children_time

LEPISME = shutil.which("lepisme", path=sysconfig.get_path("scripts"))
DEMO = ["fit", "two_compartments.lep", "two_compartments.csv"]

# Prints the libraries that the demo has loaded, down to SciPy's subpackages.
SURVEY = """
import atexit, re, sys
from lepisme.cli import main
def survey():
    known = "click", "numpy", "casadi", "flint", "llvmlite.binding", "lxml.etree"
    top = [name for name in known if name in sys.modules]
    scipy = [name for name in sys.modules if re.fullmatch("scipy[.][a-z]+", name)]
    print(", ".join(top + scipy), file=sys.stderr)
atexit.register(survey)
main()
"""


def run(command, folder):
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)


def cpu_time(command, folder):
    before = ended_children_time()
    run(command, folder)
    return ended_children_time() - before


def compare(arguments, floor, target, folder, repeats):
    """Time a command against a line of Python, in turns so that both meet the same load."""
    commands = [LEPISME, *arguments], [sys.executable, "-c", floor]
    pairs = [[cpu_time(command, folder) for command in commands] for _ in range(repeats)]
    ours, theirs = (statistics.median(column) for column in zip(*pairs, strict=True))
    print(f"{1000 * ours:6.0f} ms  lepisme {' '.join(arguments)}")
    print(f'{1000 * theirs:6.0f} ms  python -c "{floor}"')
    print(f"{ours / theirs:6.2f} times (target: at most {target})\n")
    return ours <= target * theirs


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--repeats", type=int, default=11)
    repeats = parser.parse_args().repeats
    with tempfile.TemporaryDirectory() as folder:
        run([LEPISME, "example", "two_compartments"], folder)
        libraries = run([sys.executable, "-c", SURVEY, *DEMO], folder).stderr.splitlines()[-1]
        met = [
            compare(["--help"], "pass", 5, folder, repeats),
            compare(DEMO, f"import {libraries}", 2, folder, repeats),
        ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
