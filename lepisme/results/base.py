"""What every result says: what was taken as unknown, known and observed, and its caveats."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, ClassVar, Self, TypedDict

import numpy as np

from lepisme.problem.model import shared_name
from lepisme.problem.problem import Problem
from lepisme.rendering.labels import Labels
from lepisme.rendering.text import Fact, as_html, joined, labelled, number
from lepisme.spelling import Spelling, respelt

FORMAT = 1


class Premises(TypedDict):
    """The fields of `Result`, to hand on to the constructor of any kind of result."""

    unknown: tuple[str, ...]
    known: Mapping[str, float]
    observed: tuple[str, ...]
    inputs: tuple[str, ...]
    settings: Mapping[str, Mapping[str, float]]
    warnings: tuple[str, ...]
    _steady: tuple[str, ...]
    _glosses: Mapping[str, str]
    _reading: tuple[str, ...]
    _files: tuple[str, ...]
    _labels: Labels


def premises(problem: Problem, warnings: tuple[str, ...] = ()) -> Premises:
    """What a problem takes for granted, and its warnings followed by those of the job."""
    return Premises(
        unknown=problem.names,
        known={name: value for name, value in problem.known.items() if not problem.model.is_internal(name)},
        observed=tuple(problem.model.observables),
        inputs=problem.model.inputs,
        settings={
            e.name: {name: math.nan if name in e.varying else value for name, value in e.settings.items()}
            for e in problem.experiments
            if e.settings
        },
        warnings=tuple(dict.fromkeys([*problem.warnings, *warnings])),
        _steady=tuple(problem.model.steady),
        _glosses=_glosses(problem),
        _reading=problem.reading,
        _files=problem.files,
        _labels=Labels.of(problem),
    )


def title_of(problem: Problem, name: str) -> str:
    """What the SBML file calls a name, or the species of which it is the initial value. Empty if nothing."""
    titles, shared = problem.model.titles, shared_name(name)
    return " ".join((titles.get(shared) or titles.get(shared.removesuffix("(0)"), "")).split())


def _glosses(problem: Problem) -> dict[str, str]:
    model = problem.model
    parts = {
        name: [title_of(problem, name), problem.units.get(name, "")]
        for name in (*model.parameters, *model.observables, *model.inputs)
    }
    return {name: ", ".join(filter(None, own)) for name, own in parts.items() if any(own)}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(ABC):
    """The base of every job's result."""

    unknown: tuple[str, ...]
    known: Mapping[str, float]
    observed: tuple[str, ...]
    inputs: tuple[str, ...]
    settings: Mapping[str, Mapping[str, float]]  # by experiment, the values that the data set; NaN if by row
    warnings: tuple[str, ...]
    _steady: tuple[str, ...] = ()  # the states that start at the steady state
    _glosses: Mapping[str, str] = field(default_factory=dict)  # by name, its name in SBML and its unit
    _reading: tuple[str, ...] = ()  # what was understood of the tables
    _files: tuple[str, ...] = ()  # that were read, and that no output may replace
    _labels: Labels = field(default_factory=Labels)  # for figures
    _spelling: Spelling | None = None  # of the options in its messages, if they are not flags
    _messages: ClassVar[tuple[str, ...]] = ("warnings",)  # the fields that hold sentences

    @abstractmethod
    def __str__(self) -> str:
        """What the command prints."""

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return {"format": FORMAT, **_plain(public)}

    def _respelt(self, spelling: Spelling) -> Self:
        """The result for another interface than the command line."""
        changes = {name: respelt_within(getattr(self, name), spelling) for name in self._messages}
        return replace(self, _spelling=spelling, **changes)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return as_html(str(self))


def report(result: Result, *sections: str) -> str:
    """A result as text: its premises, its own sections, and its caveats."""
    caveats = labelled([("Warning", warning) for warning in result.warnings])
    whole = joined([labelled(premise_facts(result)), *sections, caveats])
    whole.body = sections
    return whole


def premise_facts(result: Result) -> list[Fact]:
    """The lines in which every report says what it took as given."""

    def glossed(name: str, value: str = "") -> str:
        return f"{name}{value} ({gloss})" if (gloss := result._glosses.get(name)) else name + value

    lines: list[Fact] = [
        ("Unknown", [glossed(name) for name in result.unknown]),
        ("Known", [glossed(name, f" = {number(value, 12)}") for name, value in result.known.items()]),
        ("Observed", [glossed(name) for name in result.observed]),
    ]
    if result._steady:
        lines.append(("Steady at start", result._steady))
    if result.inputs:
        lines.append(("Inputs", [glossed(name) for name in result.inputs]))
    if result.settings:
        lines.append(("Set by data", list({n: n for values in result.settings.values() for n in values})))
    return lines + [("" if index else "Read", line) for index, line in enumerate(result._reading)]


def respelt_within(value: Any, spelling: Spelling) -> Any:
    """A value with every sentence in it respelt."""
    if isinstance(value, str):
        return respelt(value, spelling)
    if type(value) is tuple:
        return tuple(respelt_within(item, spelling) for item in value)
    if is_dataclass(value) and not isinstance(value, type):
        return replace(
            value, **{f.name: respelt_within(getattr(value, f.name), spelling) for f in fields(value)}
        )
    return value


def _plain(value: Any) -> Any:
    """Only what JSON has: no tuples, arrays, NaN or infinities."""
    if isinstance(value, np.ndarray):
        return np.where(np.isfinite(value), value.astype(object), np.array(None)).tolist()
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return _plain(vars(value)) if hasattr(value, "__dataclass_fields__") else value
