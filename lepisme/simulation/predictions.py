"""What a model with a likelihood says of each measure: its value and its noise parameter."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lepisme.problem.data import Array, Experiment
from lepisme.problem.problem import Problem
from lepisme.simulation.course import Accuracy, Course
from lepisme.simulation.noise import NoiseFormulas
from lepisme.simulation.sharing import Sharing
from lepisme.simulation.simulator import Simulator


class Prediction(NamedTuple):
    """An entry, or a row, for each measure. The Jacobians are in the unknowns, on the linear scale."""

    y: Array  # not transformed
    sigma: Array
    y_jacobian: Array | None
    sigma_jacobian: Array | None


@dataclass(frozen=True)
class _Run:
    experiment: Experiment
    course: Course
    members: NDArray[np.intp]  # the measures that this solve reaches
    moments: NDArray[np.intp]  # and their places among its times


class Predictions:
    """A problem compiled once. Measures are in the order of experiments, then observables, then times."""

    def __init__(self, problem: Problem) -> None:
        likelihood, model = problem.likelihood, problem.model
        assert likelihood is not None
        self.problem = problem
        every = [(e, name, series) for e in problem.experiments for name, series in e.measures.items()]
        counts = [len(series.times) for _, _, series in every]
        self.times = np.concatenate([series.times for _, _, series in every])
        self.measures = np.concatenate([series.values for _, _, series in every])
        self.rows = np.concatenate([series.rows for _, _, series in every if series.rows is not None])
        self.transformation = np.repeat([likelihood.transformations[name] for _, name, _ in every], counts)
        self.laplace = np.repeat([name in likelihood.laplace for _, name, _ in every], counts)
        columns = {name: index for index, name in enumerate(model.observables)}
        self._columns = np.repeat([columns[name] for _, name, _ in every], counts)
        self._noise = NoiseFormulas(problem, likelihood, self.rows, self.times)
        observables = {**model.observables, **{f"noise({name})": name for name in self._noise.terms}}
        self.simulator = Simulator(replace(problem, model=replace(model, observables=observables)))
        self.sharing = Sharing(self.simulator)
        shared: dict[Hashable, tuple[Experiment, list[int]]] = {}
        for (experiment, _, _), count, end in zip(every, counts, np.cumsum(counts), strict=True):
            shared.setdefault(experiment.setup, (experiment, []))[1].extend(range(end - count, end))
        self._runs = []
        for experiment, members in shared.values():
            if members:
                times, moments = np.unique(self.times[members], return_inverse=True)
                course = self.simulator.course(experiment, times)
                self._runs.append(_Run(experiment, course, np.array(members), moments))

    def __call__(self, values: Array, accuracy: Accuracy, sensitivities: bool = False) -> Prediction:
        """Solve every experiment, or raise `IntegrationError`. What is undefined is NaN."""
        count, first = len(self.measures), len(self.problem.model.observables)
        y, terms = np.empty(count), np.empty((count, len(self._noise.terms)))
        slopes = np.empty((count, len(values))) if sensitivities else None
        term_slopes = np.empty((*terms.shape, len(values))) if sensitivities else None
        with np.errstate(all="ignore"):
            runs = [(run.experiment, run.course) for run in self._runs]
            for run, solved in zip(
                self._runs, self.sharing(values, runs, accuracy, sensitivities), strict=True
            ):
                cells = run.moments, self._columns[run.members]
                y[run.members], terms[run.members] = solved.values[cells], solved.values[run.moments, first:]
                if solved.sensitivities is not None and slopes is not None and term_slopes is not None:
                    slopes[run.members] = solved.sensitivities[cells]
                    term_slopes[run.members] = solved.sensitivities[run.moments, first:]
            sigma, sigma_slopes = self._noise(values, terms, term_slopes)
        return Prediction(y, sigma, slopes, sigma_slopes)
