"""What a model says of each measurement: its value, and its noise parameter."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.errors import NoAnswerError
from lepisme.objectives.noise import ErrorModel
from lepisme.objectives.row_formulas import Prediction, RowFormulas
from lepisme.problem.data import Experiment
from lepisme.problem.problem import ModelCache, Problem
from lepisme.runtime.budget import Budget
from lepisme.runtime.pool import WorkerPool
from lepisme.simulation.simulator import TOLERANCES, Simulator
from lepisme.simulation.trajectory import IntegrationError, TimeGrid, Tolerances, Trajectory


@dataclass(frozen=True)
class _Run:
    """One solve. Experiments with one set-up follow one trajectory, so they share it."""

    experiment: Experiment
    grid: TimeGrid
    members: NDArray[np.intp]  # the measurements that it reaches
    moments: NDArray[np.intp]  # their places among its times
    columns: NDArray[np.intp]  # and among its observables


class _Batch(NamedTuple):
    """Some of the solves of one evaluation."""

    values: Array
    runs: Sequence[_Run]
    tolerances: Tolerances
    sensitivities: bool


class Predictions:
    """A problem compiled once. With a `pool`, slow experiments are solved side by side."""

    def __init__(
        self, problem: Problem, cache: ModelCache | None = None, pool: WorkerPool | None = None
    ) -> None:
        self.problem, self.errors, self._pool = problem, ErrorModel(problem), pool or WorkerPool()
        self.formulas = RowFormulas(problem, self.errors) if problem.likelihood.by_row else None
        model, solved = problem.model, problem
        if self.formulas and self.formulas.terms:
            observables = {**model.observables, **self.formulas.terms}
            solved = replace(problem, model=replace(model, observables=observables))
        self.simulator = Simulator.of(solved, cache) if cache else Simulator(solved)
        self._runs = self._plan()

    def _plan(self) -> list[_Run]:
        errors, end = self.errors, 0
        places = {name: place for place, name in enumerate(self.problem.model.observables)}
        columns = np.array([places[name] for name in errors.observables])[errors.groups]
        setups: dict[Hashable, tuple[Experiment, list[NDArray[np.intp]]]] = {}
        for experiment in self.problem.experiments:
            if count := sum(len(series.times) for series in experiment.measurements.values()):
                setups.setdefault(experiment.setup, (experiment, []))[1].append(np.arange(end, end + count))
                end += count
        runs = []
        for experiment, parts in setups.values():
            members = np.concatenate(parts)
            times, moments = np.unique(errors.times[members], return_inverse=True)
            runs.append(
                _Run(experiment, self.simulator.grid(experiment, times), members, moments, columns[members])
            )
        return runs

    @np.errstate(all="ignore")
    def __call__(
        self, values: Array, tolerances: Tolerances, sensitivities: bool = False, budget: Budget | None = None
    ) -> Prediction:
        """Solve every experiment, or raise `IntegrationError`. What is undefined is NaN."""
        count, first = len(self.errors.times), len(self.problem.model.observables)
        y, terms = np.empty(count), np.empty((count, len(self.formulas.terms) if self.formulas else 0))
        jacobian = np.empty((count, len(values))) if sensitivities else None
        term_jacobian = np.empty((*terms.shape, len(values))) if sensitivities else None
        solved = self._solve(_Batch(values, self._runs, tolerances, sensitivities), budget or Budget())
        for run, trajectory in zip(self._runs, solved, strict=True):
            y[run.members] = trajectory.values[run.moments, run.columns]
            if terms.size:
                terms[run.members] = trajectory.values[run.moments, first:]
            if trajectory.sensitivities is not None and jacobian is not None and term_jacobian is not None:
                jacobian[run.members] = trajectory.sensitivities[run.moments, run.columns]
                if terms.size:
                    term_jacobian[run.members] = trajectory.sensitivities[run.moments, first:]
        if self.formulas is None:
            return Prediction(y, self.errors.shapes, jacobian, None)
        return self.formulas(values, y, jacobian, terms, term_jacobian)

    def accurate(self, values: Array, sensitivities: bool = False) -> Prediction:
        """A prediction to show, at the strictest tolerances that work."""
        for tolerances in TOLERANCES:
            try:
                return self(values, tolerances, sensitivities)
            except IntegrationError as error:
                reason = error
        raise NoAnswerError(
            f"{self.problem.model.source}: the model could not be simulated at these values: {reason}. "
            "Check the values and the formulas."
        )

    def _solve(self, whole: _Batch, budget: Budget) -> list[Trajectory]:
        """Only solves with sensitivities are slow enough to be worth sending to other processes."""
        budget.usage.crossings = 0
        if (count := min(self._pool.cores, len(whole.runs)) if whole.sensitivities else 1) == 1:
            return _solve_batch(self.simulator, whole, budget)[0]
        batches = [whole._replace(runs=whole.runs[first::count]) for first in range(count)]
        parts, crossings = zip(*self._pool.map(_solve_batch, self.simulator, batches, budget), strict=True)
        budget.usage.crossings = max(crossings)
        return [parts[index % count][index // count] for index in range(len(whole.runs))]


def _solve_batch(simulator: Simulator, batch: _Batch, budget: Budget) -> tuple[list[Trajectory], int]:
    """The trajectories, and the most crossings that one had, which a worker's budget would keep to itself."""
    values, runs, tolerances, sensitivities = batch
    solved = [simulator(values, run.experiment, run.grid, tolerances, sensitivities, budget) for run in runs]
    return solved, budget.usage.crossings
