"""How far a model's trajectories pass from the measures."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lepisme.optimisation.trust_region import Evaluation
from lepisme.problem.data import Array, Experiment, Series
from lepisme.problem.problem import Noise, Problem
from lepisme.simulation.course import Accuracy, Course, IntegrationError
from lepisme.simulation.objective import Objective, Score
from lepisme.simulation.sharing import Sharing
from lepisme.simulation.simulator import Simulator


def noise_shape(series: Series, noise: Noise) -> Array:
    """The measures' standard deviations, up to one factor if the table does not give them."""
    if series.deviations is not None:
        return series.deviations
    return np.ones(len(series.values)) if noise == "absolute" else np.abs(series.values)


def accuracy_at(tolerance: float, floor: float) -> Accuracy:
    """The integrator's settings at a relative tolerance. Loose solves are given up on sooner."""
    return Accuracy(tolerance, floor, min(int(400 * tolerance**-0.2), 100_000))


@dataclass(frozen=True)
class _Run:
    experiment: Experiment
    course: Course
    cells: NDArray[np.intp]  # where each measure is in the trajectory's flattened values
    rows: NDArray[np.intp]  # and among the residuals


class Residuals(Objective):
    """The weighted residuals of a problem: experiments in order, then observables, then times."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.simulator = Simulator.of(problem)
        self.sharing = Sharing(self.simulator)
        columns = {name: index for index, name in enumerate(problem.model.observables)}
        every: list[Series] = []
        # Experiments with one set-up follow one trajectory, so they share a solve.
        shared: dict[Hashable, tuple[Experiment, list[tuple[int, int, Array]]]] = {}
        row, observables = 0, []
        for experiment in problem.experiments:
            for name, series in experiment.measures.items():
                if len(series.times):
                    shared.setdefault(experiment.setup, (experiment, []))[1].append(
                        (columns[name], row, series.times)
                    )
                    every.append(series)
                    observables.append(columns[name])
                    row += len(series.times)
        self._runs: list[_Run] = []
        for experiment, parts in shared.values():
            times = np.unique(np.concatenate([own for _, _, own in parts]))
            cells = np.concatenate([np.searchsorted(times, own) * len(columns) + at for at, _, own in parts])
            rows = np.concatenate([first + np.arange(len(own)) for _, first, own in parts])
            self._runs.append(_Run(experiment, self.simulator.course(experiment, times), cells, rows))
        self.measures = np.concatenate([series.values for series in every])
        self.weights = 1 / np.concatenate([noise_shape(series, problem.noise) for series in every])
        self.observables = np.repeat(observables, [len(series.times) for series in every])
        self.known_noise = all(series.deviations is not None for series in every)
        self._logged = np.concatenate(
            [np.full(len(s.times), problem.noise == "log" and s.deviations is None) for s in every]
        )
        # Which residuals are followed by another of the same series.
        self.neighbours = np.concatenate([np.arange(len(s.times))[::-1] > 0 for s in every])[:-1]
        self.scale = float(np.sum((self.measures * self.weights) ** 2)) or 1.0
        # Measures that are weighted by their own small size need the states to be right down there.
        depths = [np.min(shape := noise_shape(s, problem.noise)) / np.max(shape) for s in every]
        self._floor = 1e-2 * max(float(min(depths)), 1e-14)

    def accuracy(self, tolerance: float) -> Accuracy:
        """The integrator's settings at a relative tolerance."""
        return accuracy_at(tolerance, self._floor)

    def __call__(self, values: Array, tolerance: float, jacobian: bool = False) -> tuple[Array, Array] | None:
        """The residuals and their Jacobian (empty unless asked for), or None where they are undefined."""
        accuracy = self.accuracy(tolerance)
        model = np.empty(len(self.measures))
        slopes = np.empty((len(model), len(values) if jacobian else 0))
        with np.errstate(all="ignore"):
            solved = self.sharing(values, [(r.experiment, r.course) for r in self._runs], accuracy, jacobian)
            try:
                for run, trajectory in zip(self._runs, solved, strict=True):
                    model[run.rows] = trajectory.values.ravel()[run.cells]
                    if trajectory.sensitivities is not None:
                        slopes[run.rows] = trajectory.sensitivities.reshape(-1, len(values))[run.cells]
            except IntegrationError:
                return None
            residuals, weights = (model - self.measures) * self.weights, self.weights
            if self.problem.noise == "log":
                residuals = np.where(self._logged, np.log(model / self.measures), residuals)
                weights = np.where(self._logged, 1 / model, weights)
            slopes *= weights[:, None]
            finite = np.isfinite(residuals @ residuals) and np.isfinite(np.vdot(slopes, slopes))
        return (residuals, slopes) if finite else None

    def evaluate(self, values: Array, tolerance: float, jacobian: bool = False) -> Evaluation | None:
        result = self(values, tolerance, jacobian)
        return None if result is None else Evaluation(*result, float(result[0] @ result[0]), values)

    def deviance(self, cost: float) -> float:
        # A deviation on the logarithm of a measure is, to its density, one in proportion to the measure.
        count = len(self.measures)
        constant = count * np.log(2 * np.pi) - 2 * np.log(self.weights).sum()
        return float(constant + (cost if self.known_noise else count * (1 + np.log(self._variance(cost)))))

    def reported(self, cost: float) -> float:
        return cost

    def score(self, values: Array, tolerance: float = 1e-8) -> Score | None:
        if (result := self.evaluate(values, tolerance)) is None:
            return None
        level = 1.0 if self.known_noise else np.sqrt(self._variance(result.cost))
        return Score(result.cost, -self.deviance(result.cost) / 2, result.residuals / level)

    def _variance(self, cost: float) -> float:
        return max(cost, 1e-32 * self.scale) / len(self.measures)
