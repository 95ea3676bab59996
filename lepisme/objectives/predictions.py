"""What a model says of each measurement: its value, and its noise parameter."""

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.errors import NoAnswerError
from lepisme.objectives.noise import ErrorModel
from lepisme.objectives.row_formulas import Prediction, RowFormulas
from lepisme.problem.data import Experiment
from lepisme.problem.problem import ModelCache, Problem
from lepisme.problem.rewriting.increases import has_increases
from lepisme.runtime.budget import Budget
from lepisme.simulation.simulator import TOLERANCES, Simulator, StagedPlan
from lepisme.simulation.solver.plan import Plan
from lepisme.simulation.stages.base import Solve
from lepisme.simulation.trajectory import IntegrationError, Request, Tolerances


class Predictions:
    """A problem compiled once."""

    def __init__(self, problem: Problem, cache: ModelCache | None = None) -> None:
        self.problem, self.errors = problem, ErrorModel(problem)
        self.formulas = RowFormulas(problem, self.errors) if problem.likelihood.by_row else None
        model, solved = problem.model, problem
        if self.formulas and self.formulas.terms:
            observables = {**model.observables, **self.formulas.terms}
            solved = replace(problem, model=replace(model, observables=observables))
        self.simulator = Simulator.of(solved, cache) if cache else Simulator(solved)

    @cached_property
    def _plan(self) -> Plan | StagedPlan:
        """The results are the measurements' values, and then the terms of their formulas, a row for each."""
        errors, end, observables = self.errors, 0, self.problem.model.observables
        count, terms = len(errors.times), len(self.formulas.terms) if self.formulas else 0
        places = {name: place for place, name in enumerate(observables)}
        outputs = np.ones((2 if terms else 1, count, 3), np.int64)
        outputs[0, :, 0] = np.array([places[name] for name in errors.observables])[errors.groups]
        outputs[0, :, 2] = np.arange(count)
        outputs[1:, :, :2], outputs[1:, :, 2] = (len(observables), terms), count + terms * np.arange(count)
        # Experiments with one set-up follow one trajectory, so they share a run.
        rising = has_increases(self.problem.model)  # each then has its own previous times
        setups: dict[Hashable, tuple[Experiment, list[NDArray[np.intp]]]] = {}
        for experiment in self.problem.experiments:
            if size := sum(len(series.times) for series in experiment.measurements.values()):
                key = experiment if rising else experiment.setup
                setups.setdefault(key, (experiment, []))[1].append(np.arange(end, end + size))
                end += size
        requests = []
        for experiment, parts in setups.values():
            members = np.concatenate(parts)
            times = np.tile(errors.times[members], len(outputs))
            requests.append(Request(experiment, times, outputs[:, members].reshape(-1, 3)))
        return self.simulator.plan(requests, count * (1 + terms))

    @cached_property
    def _values(self) -> Solve:
        return self.simulator.solution(self._plan)

    @cached_property
    def _residuals(self) -> Solve:
        assert isinstance(self._plan, Plan)
        errors = self.errors
        bases = np.where(errors.transformation == "log10", math.log(10), 1.0)
        logged = (errors.transformation != "lin").astype(np.int64)
        weights, targets = 1 / (errors.shapes * bases), errors.targets * bases
        return self.simulator.solution(replace(self._plan, weights=weights, targets=targets, logged=logged))

    def __call__(
        self, values: Array, tolerances: Tolerances, sensitivities: bool = False, budget: Budget | None = None
    ) -> Prediction:
        """Solve every experiment, or raise `IntegrationError`. What is undefined is NaN."""
        results, jacobian = self._values(values, tolerances, sensitivities, budget)
        if self.formulas is None:
            return Prediction(results, self.errors.shapes, jacobian, None)
        count = len(self.errors.times)
        terms = results[count:].reshape(count, -1)
        own, theirs = (
            (None, None)
            if jacobian is None
            else (jacobian[:count], jacobian[count:].reshape(*terms.shape, len(values)))
        )
        with np.errstate(all="ignore"):
            return self.formulas(values, results[:count], own, terms, theirs)

    def values(
        self, values: Array, tolerances: Tolerances, sensitivities: bool, budget: Budget | None
    ) -> tuple[Array, Array | None]:
        """`y` and its Jacobian, without the noise. This is only right where no value varies by row."""
        (results, jacobian), count = (
            self._values(values, tolerances, sensitivities, budget),
            len(self.errors.times),
        )
        return results[:count], None if jacobian is None else jacobian[:count]

    def residuals(
        self, values: Array, tolerances: Tolerances, sensitivities: bool, budget: Budget | None
    ) -> tuple[Array, Array | None]:
        """Those of a sum of squares and their Jacobian, all finite, or else `IntegrationError`."""
        if self.formulas is None and not self.simulator.stages:
            return self._residuals(values, tolerances, sensitivities, budget)
        y, sigma, jacobian, *_ = self(values, tolerances, sensitivities, budget)
        with np.errstate(all="ignore"):
            residuals = self.errors.residuals(y, sigma)
            matrix = None if jacobian is None else jacobian * (self.errors.transformed(y)[1] / sigma)[:, None]
            if not np.isfinite(residuals @ residuals + (0 if matrix is None else np.vdot(matrix, matrix))):
                raise IntegrationError("a residual is not a finite number")
        return residuals, matrix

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
