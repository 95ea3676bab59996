"""The estimation problem that every method works on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from lepisme.problem.data import Array, Experiment
from lepisme.problem.likelihood import Likelihood
from lepisme.problem.model import Model
from lepisme.problem.priors import Prior, Scale

Noise: TypeAlias = Literal["absolute", "relative", "log"]


@dataclass(frozen=True)
class Unknown:
    """A parameter or an initial value to estimate, with its bounds."""

    name: str
    lower: float
    upper: float
    scale: Scale | None = None  # in which the file asks to search; the bounds and all values stay linear
    prior: Prior | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """A model, the experiments made on it, what is unknown and how the measures err.

    The model's observables are exactly what is observed. Every unknown is one of its parameters, and may keep
    the file's value there. Every other parameter that matters has a value, in the model or in each
    experiment's settings. There is always an experiment, without measures if there are no data.
    """

    model: Model
    experiments: tuple[Experiment, ...]
    unknowns: tuple[Unknown, ...]
    noise: Noise = "absolute"
    t0: float = 0.0
    warnings: tuple[str, ...] = ()
    noise_per_observable: bool = False  # whether each observable has an unknown variance of its own
    likelihood: Likelihood | None = None  # for PEtab, where it takes the place of `noise`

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
        """The number of measures."""
        return sum(len(s.times) for experiment in self.experiments for s in experiment.measures.values())
