"""Changes that a user could make to a problem, and the problem that each would give."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

from lepisme.errors import InputError
from lepisme.formats.load import ModelSource, load_model
from lepisme.formats.option_values import parse_bounds, parse_names, parse_observables, parse_values
from lepisme.formats.options import ProblemOptions
from lepisme.problem.distributions import Density
from lepisme.problem.expressions import Expression, names_in
from lepisme.problem.model import Model, shared_name
from lepisme.problem.problem import Problem
from lepisme.problem.syntax import format_formula
from lepisme.problem.unknowns import listed_unknowns

Options: TypeAlias = Mapping[str, str | float | bool | None]  # by keyword; None to leave the option out
Reader: TypeAlias = Callable[[Model, ProblemOptions], Problem]


@dataclass(frozen=True)
class Remedy:
    """A change, as an addition to what the user stated."""

    settings: Options = field(default_factory=dict)  # the options that hold one value, such as `t0`
    observe: Mapping[str, Expression] = field(default_factory=dict)
    signed: tuple[str, ...] = ()  # unknowns that lose their bounds
    freed: tuple[str, ...] = ()  # constants that become unknown, new ones included
    per_experiment: tuple[str, ...] = ()
    noise: Mapping[str, Density] = field(default_factory=dict)
    without_resets: tuple[str, ...] = ()  # the places of events to remove

    @property
    def statements(self) -> tuple[str, ...]:
        """The lines of model text to add, each in place of any that is about the same observable."""
        return tuple(
            f"noise {name}: {density.name}({', '.join(map(format_formula, density.arguments))})"
            for name, density in self.noise.items()
        )


@dataclass(frozen=True, eq=False)
class Stated:
    """A problem with what it was made from, so that it can be made again with a change."""

    problem: Problem
    source: ModelSource
    options: ProblemOptions
    read: Reader  # joins a model and options to the user's data

    @cached_property
    def model(self) -> Model:
        """As its file has it."""
        return load_model(self.source)

    def amended(self, remedy: Remedy) -> tuple[Problem, Options]:
        """The problem under a remedy, and the whole new value of each option that this takes.

        A name with no value changes what is estimated by default, and then the unknowns must be listed.
        """
        model, options = self._model(remedy), dict(self._options(remedy))
        wanted = list(dict.fromkeys([*listed_unknowns(self.problem), *remedy.freed]))
        try:
            problem = self.read(model, self._replaced(options))
            curves = {shared_name(name) for name in problem.names} - {f"{n}_sd" for n in problem.model.noise}
            if curves <= {*map(shared_name, wanted)} <= {*map(shared_name, problem.names)}:
                return problem, options
        except InputError:
            pass
        options["unknown"] = ",".join(wanted)
        return self.read(model, self._replaced(options)), options

    def is_given(self, keyword: str) -> bool:
        """Whether the user gave an option that holds a list."""
        return keyword not in ("t0", "noise", "noise_per_observable") and bool(getattr(self.options, keyword))

    def new_name(self, observable: str, role: str) -> str:
        """A name that the model does not have yet, such as `conc_scale`."""
        model = self.problem.model
        name = re.sub(r"\W", "", observable) + f"_{role}"
        while name in model.names or name in model.observables:
            name += "_"
        return name

    def _replaced(self, options: Options) -> ProblemOptions:
        changes: dict[str, Any] = dict(options)
        return replace(self.options, **changes)

    def _model(self, remedy: Remedy) -> Model:
        used = {name for d in remedy.noise.values() for formula in d.arguments for name in names_in(formula)}
        new = sorted(used - self.model.names - self.problem.model.observables.keys())
        return replace(
            self.model,
            noise={**self.model.noise, **remedy.noise},
            events=tuple(event for event in self.model.events if event.place not in remedy.without_resets),
        ).with_values(dict.fromkeys(new))

    def _options(self, remedy: Remedy) -> Iterator[tuple[str, str | float | bool | None]]:
        given = self.options
        yield from remedy.settings.items()
        if remedy.observe:
            observe = {**parse_observables(given.observe, self.model), **remedy.observe}
            yield (
                "observe",
                ",".join(f"{name}={format_formula(formula)}" for name, formula in observe.items()),
            )
        if remedy.signed:
            bounds = parse_bounds(given.bounds) | dict.fromkeys(remedy.signed, (-math.inf, math.inf))
            yield (
                "bounds",
                ",".join(f"{name}={_end(low)}:{_end(high)}" for name, (low, high) in bounds.items()),
            )
        if remedy.per_experiment:
            names = [*parse_names(given.per_experiment, "--per-experiment"), *remedy.per_experiment]
            yield "per_experiment", ",".join(names)
        known = parse_values(given.known, "--known")
        if known.keys() & set(remedy.freed):
            kept = (f"{name}={_end(value)}" for name, value in known.items() if name not in remedy.freed)
            yield "known", ",".join(kept) or None


def _end(value: float) -> str:
    return "" if math.isinf(value) else f"{value:.15g}"
