"""What figures call the names of a model: their titles in SBML, with the units that the tables give."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field

from lepisme.problem.model import shared_name
from lepisme.problem.problem import Problem
from lepisme.rendering.text import printable

_LINE = 32  # characters, that fit along a panel's side


def label(name: str, longest: int = 30) -> str:
    """A user's name, short enough to draw."""
    name = printable(name).replace("\n", " ").replace("\t", " ")
    return name if len(name) <= longest else f"{name[: longest // 2 - 1]}…{name[-longest // 2 :]}"


@dataclass(frozen=True)
class Labels:
    """The names and units that the model's file and the tables give."""

    titles: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    given: Mapping[str, str] = field(default_factory=dict)  # the user's own, in place of a title and its unit

    @classmethod
    def of(cls, problem: Problem) -> "Labels":
        """An observable that is only another name for a species has that one's title."""
        model = problem.model
        aliases = {
            n: model.titles[f]
            for n, f in model.observables.items()
            if isinstance(f, str) and f in model.titles
        }
        return cls({**aliases, **model.titles}, problem.units)

    @property
    def time(self) -> str:
        """The label of an axis of time."""
        return printable(self.given["time"]) if "time" in self.given else self.with_unit("Time", "time")

    def title(self, name: str) -> str:
        """What an observable or an unknown is called."""
        if name in self.given:
            return printable(self.given[name])
        shared = shared_name(name)
        return label(self.titles.get(shared, shared) + name.removeprefix(shared), 2 * _LINE - 10)

    def __call__(self, name: str, before: str = "") -> str:
        """Its title and its unit, folded if they are long."""
        if name in self.given:
            return textwrap.fill(f"{before}: {self.title(name)}".removeprefix(": "), _LINE + 8)
        return textwrap.fill(self.with_unit(f"{before} {self.title(name)}".strip(), shared_name(name)), _LINE)

    def with_unit(self, text: str, name: str) -> str:
        """Some text, and the unit of a name if it has one."""
        return f"{text} ({label(self.units[name])})" if self.units.get(name) else text
