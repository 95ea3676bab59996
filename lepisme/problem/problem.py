"""The estimation problem that every method works on."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import numpy as np

from lepisme.arrays import Array
from lepisme.problem.data import Experiment
from lepisme.problem.likelihood import Likelihood, Prior, Scale
from lepisme.problem.model import Model

T = TypeVar("T")

_MOST_ENTRIES = 48  # of a cache: subjects whose tables have other columns make other keys


@dataclass(frozen=True)
class Unknown:
    """A parameter or an initial value to estimate, with its bounds."""

    name: str
    lower: float
    upper: float
    scale: Scale | None = None  # in which the file asks to search; the bounds and all values stay linear
    prior: Prior | None = None


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table as its file spells it, kept to be written back with results in it."""

    header: tuple[str, ...]
    rows: Sequence[Sequence[str]]
    keys: tuple[str, ...] = ()  # the model's name for what each row is about, if there is one


@dataclass(frozen=True, eq=False)
class Sheets:
    """The tables of a PEtab problem that results are written into."""

    measurements: Sheet
    parameters: Sheet
    parameter_file: str | None = None  # where that table lies, if it is one file


@dataclass(frozen=True, eq=False)
class Problem:
    """A model, the experiments made on it, what is unknown and how the measurements err.

    The model's observables are exactly what is observed. Every unknown is one of its parameters, and may keep
    the file's value there. Every other parameter that matters has a value, in the model or in each
    experiment's settings. There is always an experiment, without measurements if there are no data.
    """

    model: Model
    experiments: tuple[Experiment, ...]
    unknowns: tuple[Unknown, ...]
    likelihood: Likelihood = field(default_factory=Likelihood)
    t0: float = 0.0
    warnings: tuple[str, ...] = ()
    sheets: Sheets | None = None
    units: Mapping[str, str] = field(default_factory=dict)  # as the tables give them, by name and for "time"
    reading: tuple[str, ...] = ()  # what was understood of the tables, as lines of a report
    conventions: Mapping[str, Any] = field(default_factory=dict)  # the options that give tables their meaning
    files: tuple[str, ...] = ()  # the tables and the PEtab files that were read, which nothing may replace

    @property
    def least_squares(self) -> bool:
        """Whether the errors are normal and of known relative sizes, and no unknown has a prior."""
        return not (self.likelihood.formulas or self.likelihood.distributions or self.has_priors)

    @property
    def has_priors(self) -> bool:
        """Whether some unknown has a prior."""
        return any(unknown.prior for unknown in self.unknowns)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the unknowns."""
        return tuple(unknown.name for unknown in self.unknowns)

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The lower and the upper bounds of the unknowns."""
        return np.array([u.lower for u in self.unknowns]), np.array([u.upper for u in self.unknowns])

    @property
    def known(self) -> Mapping[str, float]:
        """The parameters and initial values that keep the model's value in some experiment."""
        unknown = set(self.names)
        return {
            name: float(value)
            for name, value in self.model.parameters.items()
            if value is not None
            and name not in unknown
            and not all(name in e.settings or name in e.assignments for e in self.experiments)
        }

    @property
    def size(self) -> int:
        """The number of measurements."""
        return sum(len(s.times) for experiment in self.experiments for s in experiment.measurements.values())


class ModelCache:
    """Work that depends on a problem's formulas and not on its data, such as compilation and elimination.

    The subjects of a cohort share one, and so do the refits of a bootstrap. One thread uses it at a time.
    """

    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, Any] = OrderedDict()

    def get(self, kind: Hashable, problem: Problem, make: Callable[[], T]) -> T:
        """What `make` gives, or what it gave for a problem with the same `problem_key`."""
        key = kind, problem_key(problem)
        found = self._entries[key] = self._entries.pop(key) if key in self._entries else make()
        if len(self._entries) > _MOST_ENTRIES:
            self._entries.popitem(last=False)
        return cast(T, found)

    def rebuilder(self) -> Callable[[], "ModelCache"]:
        """A worker fills a cache of its own."""
        return ModelCache


def problem_key(problem: Problem) -> tuple[Any, ...]:
    """All of a problem that bears on a fit, but for its experiments' numbers. It holds only plain tuples.

    Checkpoints are tied to this: any change to it makes every saved fit stale.
    """
    model = problem.model
    events = tuple(
        (
            (event.trigger, tuple(event.assignments.items()), event.delay, event.priority),
            (event.persistent, event.values_at_trigger, event.true_before_start),
        )
        for event in model.events
    )
    stated = tuple(model.steady), tuple(model.histories.items()), tuple(model.per_experiment)
    return (
        *(tuple(p.items()) for p in (model.rates, model.parameters, model.definitions, model.observables)),
        (model.inputs, events, model.time_before_start),
        tuple((c.variable, c.residual, c.start) for c in model.constraints),
        tuple((unknown.name, unknown.lower, unknown.upper) for unknown in problem.unknowns),
        tuple(dict.fromkeys(name for experiment in problem.experiments for name in experiment.settings)),
        (problem.t0, problem.likelihood.noise, problem.likelihood.per_observable),
        *([stated] if any(stated) else []),
        *((own.state, own.infused, tuple(own.clauses.items())) for own in model.dosing),
    )


def start_of(problem: Problem, experiment: Experiment) -> float:
    """When an experiment begins, after any pre-equilibration."""
    start = (
        experiment.periods[0].start
        if experiment.start == -np.inf and experiment.periods
        else experiment.start
    )
    return problem.t0 if start is None else max(start, problem.t0)
