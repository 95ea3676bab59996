"""A model solved for many combinations of given values, in one call."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from lepisme.arrays import Array
from lepisme.errors import NoAnswerError, listing
from lepisme.problem.checks import check_requirements
from lepisme.problem.data import Experiment
from lepisme.problem.expressions import ZERO
from lepisme.problem.model import shared_name
from lepisme.problem.problem import Problem, Unknown
from lepisme.simulation.simulator import Simulator, check_times, scan, times_of
from lepisme.simulation.trajectory import FixedStep, Trajectory


class Variants:
    """A problem compiled for any values of some constants. Its other unknowns keep the model's values.

    With no times, each experiment is solved at those of its rows.
    """

    def __init__(
        self,
        problem: Problem,
        names: Collection[str],
        times: Array | None,
        sensitivities: bool,
        fixed: FixedStep | None,
    ) -> None:
        self._model, self._times, self._sensitivities = problem.model, times, sensitivities
        self._own = problem.names if sensitivities else ()
        self._required = problem.model.reach(each.condition for each in problem.model.requirements)
        model = problem.model.with_values({name: ZERO for name in names if name in problem.model.definitions})
        varied = [name for name in model.parameters if name in names or shared_name(name) in names]
        unknowns = tuple(Unknown(name, -np.inf, np.inf) for name in dict.fromkeys([*self._own, *varied]))
        self._simulator, self._scheme = Simulator(replace(problem, model=model, unknowns=unknowns)), None
        if fixed is not None:
            from lepisme.simulation.trapezoid import Trapezoid

            self._scheme = Trapezoid(self._simulator, *fixed)

    def __call__(self, varied: Mapping[str, Array], experiments: Sequence[Experiment]) -> Trajectory:
        """A row for each variant, experiment and time. Each of the names has a value for each variant."""
        names, count = self._simulator.problem.names, len(next(iter(varied.values()), [0]))
        sets = np.empty((count, len(names)))
        for column, name in enumerate(names):
            sets[:, column] = varied.get(name, varied.get(shared_name(name), self._model.value(name)))
        self._check_requirements(
            {name: own for name, own in varied.items() if name in self._required}, experiments
        )

        def describe(index: int) -> str:
            return f"With {listing(f'{n} = {own[index]:g}' for n, own in varied.items())}: " if varied else ""

        solved = self._solve(sets, experiments, describe)
        rows = sum(len(times_of(experiment, self._times)) for experiment in experiments)
        shape = count * rows, len(self._model.observables)
        if solved.sensitivities is None:
            return Trajectory(solved.values.reshape(shape), None)
        derivatives = solved.sensitivities.reshape(*shape, len(names))[..., : len(self._own)]
        return Trajectory(solved.values.reshape(shape), derivatives)

    def _check_requirements(self, varied: Mapping[str, Array], experiments: Sequence[Experiment]) -> None:
        for values in dict.fromkeys(zip(*(own.tolist() for own in varied.values()), strict=True)) or [()]:
            for experiment in experiments:
                check_requirements(
                    self._model, {**dict(zip(varied, values, strict=True)), **experiment.settings}
                )

    def _solve(
        self, sets: Array, experiments: Sequence[Experiment], describe: Callable[[int], str]
    ) -> Trajectory:
        if self._scheme is None:
            return scan(self._simulator, sets, experiments, self._times, self._sensitivities, describe)
        check_times(self._simulator.problem, self._times)
        runs = list[Trajectory]()
        for index, values in enumerate(sets):
            try:
                runs += [
                    self._scheme(values, e, times_of(e, self._times), self._sensitivities)
                    for e in experiments
                ]
            except NoAnswerError as error:
                raise NoAnswerError(f"{describe(index)}{error}") from None
        derivatives = [run.sensitivities for run in runs if run.sensitivities is not None]
        return Trajectory(
            np.concatenate([run.values for run in runs]), np.concatenate(derivatives) if derivatives else None
        )
