"""Fuzz one parser with atheris. Anything but a result or an InputError is a fault.

python -m benchmarks.inputs.fuzz PARSER [--seconds 60] [--samples FILE...]

The parsers are formulas, lep, sbml, tables, records, petab, sheets and options.

Run it from the root of the checkout. Each kind of fault is printed once, with the input that shows it.
"""

import argparse
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import atheris


def main() -> None:
    with atheris.instrument_imports(include=["lepisme.formats", "lepisme.problem", "sbml_io"]):
        import lepisme.formats.petab.reader  # noqa: F401 (loaded lazily otherwise, and so not instrumented)
        from lepisme.errors import InputError
        from tests.readers import READERS

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parser", choices=READERS)
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--samples", type=Path, nargs="*", default=[], help="more files to start from")
    options = parser.parse_args()
    read, samples = READERS[options.parser]
    samples = [*samples, *(path.read_bytes() for path in options.samples)]
    seen = set()

    def attempt(content: bytes) -> None:
        try:
            read(content)
        except InputError:
            pass
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            if (kind := (type(error), frame.filename, frame.lineno)) not in seen:
                seen.add(kind)
                print(f"FAULT {error!r} at {frame.filename}:{frame.lineno}\n  {content!r}", flush=True)

    warnings.simplefilter("error", RuntimeWarning)
    folder = Path(tempfile.mkdtemp(prefix="lepisme-fuzz-"))
    for number, sample in enumerate(samples):
        (folder / str(number)).write_bytes(sample)
    flags = [f"-max_total_time={options.seconds}", "-timeout=10", f"-artifact_prefix={folder}/"]
    atheris.Setup([sys.argv[0], str(folder), *flags], attempt)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
