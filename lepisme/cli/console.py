"""What goes to which stream, and the exit status."""

import io
import json
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NoReturn

import lepisme
from lepisme.errors import InputError, LepismeError
from lepisme.runtime.budget import Progress

if TYPE_CHECKING:
    from lepisme.results.base import Result

_NO_ANSWER, _BAD_INPUT = 1, 2


def job(name: str) -> Callable[..., Any]:
    """A public function as it is written, with flags in its messages."""
    written: Callable[..., Any] = getattr(lepisme, name).__wrapped__
    return written


@contextmanager
def answering() -> Iterator[None]:
    """Turn a job's errors into one message and an exit status."""
    try:
        yield
    except LepismeError as error:
        _fail(str(error), _BAD_INPUT if isinstance(error, InputError) else _NO_ANSWER)
    except MemoryError:
        _fail("the memory ran out. Fix some unknowns with --known, or ask for less.", _NO_ANSWER)


@contextmanager
def interruptible() -> Iterator[None]:
    """Let Ctrl-C reach a job that can report what it has, where `main` made it end the process at once."""
    abrupt = signal.getsignal(signal.SIGINT) is signal.SIG_DFL
    if abrupt:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        if abrupt:
            signal.signal(signal.SIGINT, signal.SIG_DFL)


def show(result: "Result", as_json: bool) -> None:
    """Print a report or its JSON."""
    out(json.dumps(result.to_dict(), allow_nan=False) if as_json else str(result))
    warn_again(result)


def warn_again(result: "Result") -> None:
    """Put on standard error the warnings that standard output holds, unless the two are read together."""
    if not _one_destination():
        warn(result)


def show_table(result: "Result") -> None:
    """Print a result that is CSV, with its premises and warnings on standard error."""
    from lepisme.rendering.text import facts
    from lepisme.results.base import premise_facts

    say(facts(premise_facts(result)))
    warn(result)
    stream([str(result)], end="\n")


def stream(parts: Iterable[str], end: str = "") -> None:
    """Write data to standard output, a part at a time."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # whatever the locale, so that the file can be read back
    for part in parts:
        out(part, end="")
    out(end, end="")


def out(text: str, end: str = "\n") -> None:
    """Write to standard output, which may be a closed pipe or a full disk."""
    try:
        print(text, end=end, flush=True)
    except OSError as error:
        os.dup2(
            os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno()
        )  # or the flush at exit would fail again
        if not isinstance(error, BrokenPipeError):  # a reader such as `head` has all that it wants
            _fail(f"the output cannot be written ({error.strerror}). Send it elsewhere.", _NO_ANSWER)


@contextmanager
def progress_bar(activity: str) -> Iterator[Progress | None]:
    """A bar on standard error if that is a terminal, and otherwise nothing."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
    )
    terminal = Console(stderr=True)
    with progress.Progress(*columns, console=terminal, transient=True, redirect_stdout=False) as bar:
        terminal.show_cursor()  # Ctrl-C leaves no time to restore it
        task = bar.add_task(activity, total=None)

        def advance(doing: str, fraction: float) -> None:
            bar.update(
                task,
                description=doing,
                completed=fraction,
                total=1,
                refresh=doing != bar.tasks[0].description,
            )

        yield advance


def _one_destination() -> bool:
    try:
        terminal = sys.stdout.isatty() and sys.stderr.isatty()
        return terminal or os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (AttributeError, OSError):
        return False


def warn(result: "Result") -> None:
    """Put a result's warnings on standard error."""
    for warning in result.warnings:
        say(f"Warning: {warning}")


def say(text: str) -> None:
    """Write to standard error."""
    if sys.stderr is not None:  # `print` would fall back on standard output
        print(text, file=sys.stderr, flush=True)


def _fail(message: str, status: int) -> NoReturn:
    say(f"Error: {message}")
    raise SystemExit(status)
