"""The rows of a cohort, kept on disk so that it may have any size."""

import json
import os
import tempfile
import threading
import weakref
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self, overload

from lepisme.errors import NoAnswerError
from lepisme.results.fit import Fit


@dataclass(frozen=True)
class Subject:
    """A row of a cohort's table. Checkpoints hold these fields, so a new one needs a default."""

    name: str
    status: Literal["fitted", "failed", "unfinished"]
    parameters: Mapping[str, float] = field(default_factory=dict)
    standard_errors: Mapping[str, float | None] = field(default_factory=dict)
    intervals: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)
    combinations: Mapping[str, Mapping[str, float | None]] = field(default_factory=dict)
    undetermined: tuple[str, ...] = ()  # values that are one choice among many
    equal_fits: tuple[Mapping[str, float], ...] = ()  # other values that fit as well
    objective: float | None = None
    measures: int | None = None
    converged: bool | None = None
    adequacy: str | None = None
    p_value: float | None = None
    confidence: str | None = None
    warnings: tuple[str, ...] = ()  # for a subject that was not fitted, the reason
    derived: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, fit: Fit) -> Self:
        """The row for a fit."""
        plain = fit.to_dict()
        same = ("parameters", "standard_errors", "intervals", "combinations", "objective", "converged")
        blind = [n for n in fit.unknown if n in fit.unidentifiable or fit.correlations[n][n] is None]
        return cls.read(
            {key: plain[key] for key in (*same, "warnings", "derived")}
            | {"name": name, "status": "fitted", "undetermined": blind, "measures": fit._problem.size}
            | {
                "equal_fits": [
                    other["parameters"] for other in plain["alternatives"][: fit.equal_alternatives]
                ]
            }
            | {"adequacy": fit.adequacy.verdict, "p_value": plain["adequacy"]["p_value"]}
            | {"confidence": plain["search"]["confidence"]}
        )

    @classmethod
    def read(cls, record: Mapping[str, Any]) -> Self:
        """The row whose fields were written as JSON. Fields that a later release added are passed over."""
        known: dict[str, Any] = {
            key: tuple(value) if isinstance(value, list) else value
            for key, value in record.items()
            if key in cls.__dataclass_fields__
        }
        known["intervals"] = {name: tuple(ends) for name, ends in record.get("intervals", {}).items()}
        return cls(**known)


class Rows(Sequence[Subject]):
    """Subjects in the order of the table, whatever the order in which they are put."""

    def __init__(self, count: int) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the rows)
        weakref.finalize(self, self._file.close)
        self._offsets, self._lock = array("q", [-1]) * count, threading.Lock()

    def put(self, index: int, subject: Subject) -> None:
        """Keep a row."""
        try:
            self._offsets[index] = self._file.seek(0, os.SEEK_END)
            self._file.write(json.dumps(vars(subject)).encode() + b"\n")
            self._file.flush()
        except OSError as error:
            raise NoAnswerError(
                f"the rows cannot be kept in {tempfile.gettempdir()} ({error.strerror}). Make room there."
            ) from None

    def lacks(self, index: int) -> bool:
        """Whether a row is still to be put."""
        return self._offsets[index] < 0

    def __len__(self) -> int:
        return len(self._offsets)

    @overload
    def __getitem__(self, index: int) -> Subject: ...
    @overload
    def __getitem__(self, index: slice) -> list[Subject]: ...
    def __getitem__(self, index: int | slice) -> Subject | list[Subject]:
        if isinstance(index, slice):
            return [self[at] for at in range(len(self))[index]]
        with self._lock:
            self._file.seek(self._offsets[index])
            return Subject.read(json.loads(self._file.readline()))

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (list(self),)
