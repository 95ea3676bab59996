"""What lepisme runs on: its release, the cores, and the threads of linear algebra."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


@cache
def release() -> str:
    """The version of lepisme, of which a checkout that is not installed has none."""
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version("lepisme")
    except PackageNotFoundError:
        return "(not installed)"


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _thread_pools(with_scipy: bool) -> Any:
    """SciPy brings a BLAS of its own, which is found only once it has been loaded."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """One thread for linear algebra, and no warning of overflow, which a search meets all the time.

    Our matrices are too small to gain from threads, and their sums would round differently on other machines.
    """
    import numpy as np

    with _thread_pools("scipy.linalg" in sys.modules).limit(limits=1), np.errstate(all="ignore"):
        yield
