"""How the cost of reading a table, and of sorting it into experiments, grows from 100,000 rows to a million.

python -m benchmarks.inputs.reading [--rows 1000000]

Each size is read in a process of its own. Imports count neither in the CPU time nor in the memory.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import fmean

from lepisme.formats.lep.reader import parse_lep
from lepisme.formats.options import read_problem

MOST_GROWTH = 12
MODEL = "x' = -k*x\nx(0) = 1\nobserve y = x\nobserve z = 2*x"
DOSED = MODEL.replace("k*x", "k*x/WT") + "\ndosing x"
LAYOUTS: dict[str, tuple[str, Callable[[int], str]]] = {
    "plain": ("time,y,z", lambda i: f"{i / 8},{1 / (i + 3)},{i % 977 / 7}"),
    "numeric experiment": ("experiment,time,y", lambda i: f"{i // 20},{i % 20},{1 / (i + 3)}"),
    "long form": ("observable,time,value", lambda i: f"{'yz'[i % 2]},{i // 2},{1 / (i + 3)}"),
    "dose records": (
        "ID,TIME,WT,AMT,RATE,II,ADDL,EVID,DVID,DV",
        lambda i: (
            f"{i // 20},{i % 20 // 2},{60 + i // 4 % 9},"
            + (f".,.,.,.,0,{1 + i % 2},{1 / (i + 3)}" if i % 5 else "100,50,2,1,1,.,.")
        ),
    ),
    "plate reader": (
        "Time,Temperature,y,y,y",
        lambda i: (
            f"{i // 3600}:{i // 60 % 60:02}:{i % 60:02},37.{i % 3},{i % 977},{i % 971},{i % 967 or '<1'}"
        ),
    ),
    "time stamps": (
        "experiment,date,y,notes",
        lambda i: (
            f"{'' if i % 24 else i},2026-03-{i % 28 + 1:02} {i % 24:02}:30,{1 / (i + 3)} ± 0.1,tube {i}"
        ),
    ),
    "decimal commas": (
        "time;y;z",
        lambda i: f"{i / 8};{1 / (i + 3)};{i % 7 or 'n/a'}".replace(".", ","),
    ),
}


def read(path: str) -> None:
    """Print the CPU time and the growth of the peak memory, in MB."""
    model = parse_lep(DOSED if "dose" in Path(path).stem else MODEL, "model")
    peak, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    read_problem(model, path, purpose="fit")
    print(time.process_time() - start, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - peak) / 1024)


def cost(path: Path, layout: str, rows: int, repeats: int) -> tuple[float, float]:
    header, line = LAYOUTS[layout]
    with path.open("w") as file:
        file.write(f"{header}\n")
        file.writelines(f"{line(i)}\n" for i in range(rows))
    command = [sys.executable, "-m", "benchmarks.inputs.reading", "--read", str(path)]
    runs = [tuple(map(float, subprocess.check_output(command).split())) for _ in range(repeats)]
    return fmean(run[0] for run in runs), fmean(run[1] for run in runs)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument(
        "--repeats", type=int, default=2, help="runs to average; five times more for the tenth"
    )
    parser.add_argument("--read", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.read:
        read(options.read)
        return 0
    print("| Table | Time | Over a tenth's | Memory | Over a tenth's |\n|---|---|---|---|---|")
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for layout in LAYOUTS:
            small, large = (
                cost(Path(folder, f"{layout}.csv"), layout, rows, runs * options.repeats)
                for rows, runs in ((options.rows // 10, 5), (options.rows, 1))
            )
            slower, larger = large[0] / small[0], large[1] / small[1]
            worst = max(worst, slower, larger)
            print(
                f"| {layout} | {large[0]:.1f} s | {slower:.1f} | {large[1]:.0f} MB | {larger:.1f} |",
                flush=True,
            )
    return int(worst > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
