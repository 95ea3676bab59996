"""The file in which a cohort's finished fits outlive an interrupted run. See docs/reference/json.md."""

import hashlib
import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple
from fractions import Fraction
from pathlib import Path
from typing import Any

from lepisme.errors import InputError
from lepisme.formats.files import FilePath
from lepisme.problem.problem import Problem, problem_key

FORMAT = 1
_MARK = b"lepisme checkpoint "
_HEADER = _MARK + b"%d\n" % FORMAT
_LONGEST_LINE = 2**26


def fingerprint(problem: Problem, options: object) -> str:
    """A digest of all that a fit depends on: formulas, values, bounds, measurements, and options as JSON.

    Comments, the names of files and the other subjects' rows are no part of it.
    """
    experiments = [
        [
            list(experiment.settings.items()),
            *(
                [[name, s.times, s.values, s.deviations] for name, s in series.items()]
                for series in (experiment.measurements, experiment.inputs)
            ),
        ]
        for experiment in problem.experiments
    ]
    parts, likelihood = [problem_key(problem), experiments, options], problem.likelihood
    if likelihood.by_row:  # only then, so that the keys of all other problems stay what they were
        stated = likelihood.transformations, likelihood.distributions, likelihood.degrees, likelihood.values
        priors = [unknown.prior and astuple(unknown.prior) for unknown in problem.unknowns]
        parts.append([*stated, likelihood.formulas, likelihood.choices, likelihood.numbers, priors])
    courses = [
        [
            e.start,
            e.doses and e.doses.records,
            [[period.start, dict(period.changes)] for period in e.periods],
            [series.ranges for series in e.measurements.values() if series.ranges is not None],
        ]
        for e in problem.experiments
    ]
    if any(
        start is not None or doses is not None or periods or ranges
        for start, doses, periods, ranges in courses
    ):
        parts.append(courses)
    text = json.dumps(parts, default=_plain, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def _plain(value: Any) -> object:
    # In hexadecimal, since Python refuses to write very long numbers in decimal.
    return f"{value.numerator:#x}/{value.denominator:#x}" if isinstance(value, Fraction) else value.tolist()


class CheckpointFile:
    """Lines are only ever appended, and each carries its own checksum: a kill costs one line at most."""

    def __init__(self, path: FilePath) -> None:
        self.name = os.fspath(path)
        self.subjects: set[str] = set()  # those that had a line when the file was opened
        self.damaged = 0
        self._offsets: dict[str, int] = {}
        with self._accessing():
            if Path(path).exists() and not Path(path).is_file():
                raise self._foreign()
            self._file = Path(path).open("a+b")  # noqa: SIM115 (see `close`)
            try:
                self._scan()
            except BaseException:
                self._file.close()
                raise

    def find(self, key: str) -> dict[str, Any] | None:
        """The entry that was saved under a fingerprint."""
        if key not in self._offsets:
            return None
        with self._accessing():
            self._file.seek(self._offsets[key])
            return _entry(self._file.readline(_LONGEST_LINE))

    def add(self, key: str, subject: str, release: str, fit: dict[str, Any]) -> None:
        """Save a fit, beyond the reach of whatever may end this process."""
        text = json.dumps({"key": key, "subject": subject, "release": release, "fit": fit}).encode()
        self._append(b"%08x %s\n" % (zlib.crc32(text), text))

    def close(self) -> None:
        """Leave the file as it is."""
        with self._accessing():
            self._file.close()

    def _scan(self) -> None:
        self._file.seek(0)
        line = self._file.readline(100)
        if _HEADER.startswith(line):  # all of it, or as much as was written
            self._append(_HEADER[len(line) :])
        elif not line.startswith(_MARK):
            raise self._foreign()
        else:
            cause = "this checkpoint is in the format of a later release"
            raise InputError(self.name, cause, "Upgrade lepisme, or delete the file to start again.")
        offset, whole = self._file.seek(len(_HEADER)), True
        while line := self._file.readline(_LONGEST_LINE):
            if (entry := _entry(line)) is None:
                self.damaged += 1
            else:
                self._offsets[entry["key"]] = offset
                self.subjects.add(entry["subject"])
            offset, whole = offset + len(line), line.endswith(b"\n")
        if not whole:
            self._append(b"\n")

    def _append(self, content: bytes) -> None:
        with self._accessing():
            self._file.write(content)
            self._file.flush()

    def _foreign(self) -> InputError:
        return InputError(self.name, "this is not a checkpoint", "Give --checkpoint another name.")

    @contextmanager
    def _accessing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = f"the checkpoint cannot be kept ({error.strerror})"
            raise InputError(self.name, cause, "Give --checkpoint another name or folder.") from None


def _entry(line: bytes) -> dict[str, Any] | None:
    checksum, _, text = line.rstrip(b"\r\n").partition(b" ")
    if checksum != b"%08x" % zlib.crc32(text):
        return None
    try:
        entry = json.loads(text)
    except (ValueError, RecursionError):
        return None
    kinds = {"key": str, "subject": str, "release": str, "fit": dict}
    sound = isinstance(entry, dict) and all(isinstance(entry.get(name), kind) for name, kind in kinds.items())
    return entry if sound else None
