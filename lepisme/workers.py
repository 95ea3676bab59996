"""A pool of processes that works from a script with no `__main__` guard and from a notebook."""

import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, ParamSpec, TypeVar

from lepisme.errors import NoAnswerError
from lepisme.isolation import become_worker, start_interpreter

P = ParamSpec("P")
T = TypeVar("T")


class WorkerLostError(NoAnswerError):
    """A worker's process ended in the middle of a task."""


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def plain_numerics() -> Iterator[None]:
    """One thread for linear algebra, and no warning of overflow, which a search meets all the time.

    Our matrices are too small to gain from threads, and their sums would round differently on other machines.
    """
    import numpy as np

    with _thread_pools().limit(limits=1), np.errstate(all="ignore"):
        yield


class LocalPool(ThreadPoolExecutor):
    """Each thread hands its tasks to an interpreter of its own. Tasks and their results must pickle."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._own = threading.local()
        self._children: list[Any] = []
        self._closed = False

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        """Run `fn(*args, **kwargs)` in a worker."""
        return super().submit(self._delegate, pickle.dumps((fn, args, kwargs)))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Stop at once: what is still running is lost."""
        self._closed = True
        super().shutdown(wait=False, cancel_futures=True)
        for child in list(self._children):
            child.kill()
        super().shutdown(wait=True)
        for child in self._children:
            child.kill()
            child.wait()
            for stream in (child.stdin, child.stdout):
                with suppress(OSError):
                    stream.close()

    def _delegate(self, task: bytes) -> Any:
        try:
            if getattr(self._own, "child", None) is None:
                self._own.child = start_interpreter(__name__)
                self._children.append(self._own.child)
            if self._closed:
                raise EOFError
            self._own.child.stdin.write(task)
            self._own.child.stdin.flush()
            succeeded, content = pickle.load(self._own.child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self._own.child = None
            raise WorkerLostError("a worker's process ended early, most likely for want of memory") from None
        if not succeeded:
            raise content
        return content


def serve() -> None:
    """The other end of `LocalPool`."""
    pipe = become_worker()
    while sys.stdin.buffer.peek(1):  # type: ignore[attr-defined]
        function, arguments, keywords = pickle.load(sys.stdin.buffer)
        try:
            answer = True, function(*arguments, **keywords)
        except Exception as error:
            answer = False, error
        pipe.write(pickle.dumps(answer))
        pipe.flush()
