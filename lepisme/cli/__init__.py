"""The command line: arguments in, one public call, text or JSON out."""

import gc
import io
import os
import sys


def main() -> None:
    """Run `lepisme` as a process of its own."""
    # Most of a short run is spent importing, which makes many objects and no garbage.
    gc.set_threshold(100_000)
    # Our matrices are small: threads cost more to start and to wake than they save.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    import signal

    # FLINT defers Python's handler, and CasADi can turn its exception into a failed solve. The system's own
    # action is immediate, and prints no traceback.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    from lepisme.cli.commands import program

    try:
        program(prog_name="lepisme", windows_expand_args=False)  # "*" in a formula is no pattern of files
    finally:
        gc.freeze()  # spares the interpreter a last collection of everything that was imported
