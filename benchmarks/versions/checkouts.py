"""Functions run with the lepisme of a given checkout. Nothing here imports lepisme before that is chosen."""

import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

THIS = Path(__file__).resolve().parents[2]
EXAMPLES = THIS / "lepisme" / "examples"


def checkout(text):
    """The type of an argument that names a checkout."""
    if not ((path := Path(text).resolve()) / "lepisme" / "__init__.py").is_file():
        raise SystemExit(f"{text} is no checkout of lepisme. Make one with `git worktree add PATH COMMIT`.")
    return path


def _prefer(root):
    sys.path.insert(0, str(root))
    os.environ["PYTHONPATH"] = str(root)  # for the processes that lepisme starts
    import lepisme

    if not Path(lepisme.__file__).is_relative_to(root):
        raise ImportError(f"lepisme was imported from {lepisme.__file__}, and not from {root}")


class Version:
    """A process that has imported one checkout's lepisme. It stays warm from one call to the next."""

    def __init__(self, root):
        self._process = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prefer, (root,))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.shutdown(cancel_futures=True)

    def __call__(self, function, *arguments):
        return self._process.submit(function, *arguments).result()


def compiled_objective(model, data, **options):
    """The objective that `fit` would minimise. It is private, and was elsewhere in the first release."""
    from lepisme.formats import options as reading

    if hasattr(reading, "ProblemOptions"):
        from lepisme.objectives.choose import objective_of

        return objective_of(
            reading.read_problem(model, data, reading.ProblemOptions(**options), purpose="fit")
        )
    from lepisme.simulation.objectives import objective_of

    return objective_of(reading.read_problem(model, data, **options, purpose="fit"))
