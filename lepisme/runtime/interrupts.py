"""Ctrl-C as the end of a budget, so that a job stops between two steps and reports what it has."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from lepisme.errors import NoAnswerError
from lepisme.runtime.budget import Budget, Interrupt


@contextmanager
def ended_by_interrupt(budget: Budget) -> Iterator[Budget]:
    """A budget that expires at the first Ctrl-C. A second one does what it would have done.

    If the job has no answer by then, `KeyboardInterrupt` is raised. A program's own handler is left alone.
    """
    usual = signal.getsignal(signal.SIGINT)
    own = usual not in (signal.default_int_handler, signal.SIG_DFL)
    if own or threading.current_thread() is not threading.main_thread():
        yield budget
        return
    budget = replace(budget, interrupt=Interrupt())

    def note(*_: object) -> None:
        budget.interrupt.time = time.monotonic()
        signal.signal(signal.SIGINT, usual)

    signal.signal(signal.SIGINT, note)
    try:
        yield budget
    except NoAnswerError:
        if budget.interrupted:
            raise KeyboardInterrupt from None
        raise
    finally:
        signal.signal(signal.SIGINT, usual)
