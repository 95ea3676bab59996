"""Observables and their sensitivities, for any values of the unknowns."""

import math
from collections.abc import Callable, Hashable, Sequence
from copy import copy
from dataclasses import replace
from functools import cache, cached_property, reduce
from itertools import accumulate
from typing import NamedTuple

import casadi as ca
import numpy as np

from lepisme.arrays import Array
from lepisme.compiler.language import LANES, indices
from lepisme.errors import InputError, NoAnswerError
from lepisme.problem.data import Experiment
from lepisme.problem.expressions import Call, exact
from lepisme.problem.problem import ModelCache, Problem
from lepisme.problem.rewriting.histories import with_histories_written_out
from lepisme.problem.rewriting.increases import has_increases
from lepisme.runtime.budget import Budget
from lepisme.simulation.core import Core
from lepisme.simulation.hybrid import HybridSystem
from lepisme.simulation.setups import Setups
from lepisme.simulation.solver.plan import Batch, Plan, Run
from lepisme.simulation.stages.base import Solve, Stage, Step
from lepisme.simulation.stages.increases import Increases
from lepisme.simulation.stages.steady_starts import Curves, SteadyStarts
from lepisme.simulation.system import System, is_affine
from lepisme.simulation.trajectory import (
    IntegrationError,
    ModelError,
    Request,
    Tolerances,
    Trajectory,
    input_pieces,
)

# The strictest that works is taken: rounding noise in a model's formulas can defeat the first.
TOLERANCES = (
    Tolerances(1e-10, 1e-5, 4_000_000),
    Tolerances(1e-8, 1e-3, 1_000_000),
    Tolerances(1e-7, 1e-1, 1_000_000),
)

_UNLIMITED = Budget()


class StagedPlan(NamedTuple):
    """A plan for the plain problem that the stages leave, and their steps back, the last stage's first."""

    plan: Plan
    steps: tuple[Step, ...]


class Simulator:
    """A problem's model, compiled once for any values of the unknowns. One thread uses it at a time.

    A solve depends on its arguments alone, never on the solves before it.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.stages = problem, _stages(problem)
        self._plain = problem = _without_histories(self.stages[-1].plain if self.stages else problem)
        self.system = System(problem)
        self.setups = Setups(problem, self.system)
        self._hybrid = hybrid = HybridSystem(self.system, problem.t0)
        self.hybrid = not hybrid.smooth  # whether it has events, switches, delays or implicit equations
        self._core = cache(lambda: Core(hybrid, len(problem.unknowns)))

    @classmethod
    def of(cls, problem: Problem, compiled: ModelCache) -> "Simulator":
        """A simulator that reuses what was compiled for a problem with other data."""
        if not all(experiment.plain for experiment in problem.experiments):
            return cls(problem)
        kind = "simulator", len(problem.experiments) if problem.model.steady else 0
        original = compiled.get(kind, problem, lambda: cls(problem))
        if original.problem is problem:
            return original
        twin = copy(original)
        twin.problem = problem
        return twin

    @cached_property
    def linear(self) -> bool:
        """Whether the model is smooth, and its rates are affine in the states and inputs, with no time."""
        system = self.system
        timeless = bool(system.states) and not self.hybrid and not ca.depends_on(system.f, system.t)
        return timeless and is_affine(system.f, ca.vertcat(system.x, system.u))

    def plan(self, requests: Sequence[Request], results: int) -> Plan | StagedPlan:
        """Prepare to solve some experiments, for so many results in all."""
        steps = list[Step]()
        for stage in self.stages:
            requests, results, step = stage.plan(requests, results)
            steps.insert(0, step)
        plan = self._plain_plan(requests, results)
        return StagedPlan(plan, tuple(steps)) if steps else plan

    def _plain_plan(self, requests: Sequence[Request], results: int) -> Plan:
        equations, equilibria = self._core().equations, dict[Hashable, int]()
        runs = [self._run(request, results, equilibria) for request in requests]
        # Runs that share a pre-equilibration are made one after another, so that it is solved once.
        runs.sort(key=lambda run: run.equilibrium)
        entries = [(run.setup.entries, run.sources) for run in runs]
        lanes = max(
            (len(set(s[e.columns[equations.driving[e.rows] > 0]].tolist())) for e, s in entries), default=0
        )
        return Plan(equations, tuple(runs), results, 1 + math.ceil(lanes / LANES))

    def plan_curves(self, experiments: Sequence[Experiment], times: Array) -> Plan | StagedPlan:
        """A plan whose results are by experiment, time and observable."""
        count = len(self.problem.model.observables)
        outputs = np.zeros((len(experiments), len(times), 3), np.int64)
        outputs[..., 1] = count
        outputs[..., 2] = count * np.arange(len(experiments) * len(times)).reshape(outputs.shape[:2])
        requests = [Request(e, times, own) for e, own in zip(experiments, outputs, strict=True)]
        return self.plan(requests, len(experiments) * len(times) * count)

    def _run(self, request: Request, results: int, equilibria: dict[Hashable, int]) -> Run:
        (experiment, times, outputs), problem, system = request, self._plain, self.system
        ends = outputs[:, ::2] + outputs[:, 1:2]
        if (
            len(outputs) != len(times)
            or (outputs < 0).any()
            or (ends > [len(problem.model.observables), results]).any()
        ):
            raise ValueError("the outputs lie outside the observables or the results")
        start, equilibrium = problem.t0 if experiment.start is None else experiment.start, -1
        if start == -math.inf:
            equilibrium = equilibria.setdefault(replace(experiment, periods=()).setup, len(equilibria))
        changes = [
            [
                (self._places[name], formula)
                for name, formula in period.changes.items()
                if name in self._places
            ]
            for period in experiment.periods
        ]
        flat, order = [change for own in changes for change in own], np.argsort(times, kind="stable")
        rows = [(place, self._changes[f] if isinstance(f, str | Call) else -1) for place, f in flat]
        signals = [experiment.inputs[name] for name in system.inputs]
        return Run(
            *self.setups.bind(experiment),
            t0=problem.t0,
            start=start if start == -math.inf else max(start, problem.t0),
            equilibrium=equilibrium,
            duration=self._duration if equilibrium >= 0 or times.max(initial=0) == math.inf else 0.0,
            pieces=input_pieces(problem.t0, times.max(initial=problem.t0), signals),
            period_starts=np.array([period.start for period in experiment.periods], float),
            change_starts=indices(accumulate(map(len, changes), initial=0)),
            changes=np.array(rows, np.int64).reshape(-1, 2),
            numbers=np.array([math.nan if isinstance(f, str | Call) else f for _, f in flat], float),
            times=np.asarray(times, float)[order],
            outputs=np.ascontiguousarray(outputs[order], np.int64),
        )

    @cached_property
    def _places(self) -> dict[str, int]:
        """Of the states and the constants, in the point."""
        constants = enumerate(self.system.constants, self._core().equations.first_constant)
        return {name: place for place, name in [*enumerate(self.system.states, 1), *constants]}

    @cached_property
    def _changes(self) -> dict[Hashable, int]:
        return {formula: row for row, formula in enumerate(self.system.changes)}

    @cached_property
    def _duration(self) -> float:
        problem = self.problem
        ends = [s.times[np.isfinite(s.times)] for e in problem.experiments for s in e.measurements.values()]
        return float(max((times[-1] - problem.t0 for times in ends if len(times)), default=0.0)) or 10.0

    def solution(self, plan: Plan | StagedPlan) -> Solve:
        """A plan as a function of the unknowns."""
        if isinstance(plan, Plan):
            return Solution(self._core(), plan, len(self._plain.unknowns))
        return reduce(lambda solve, step: step(solve), plan.steps, self.solution(plan.plan))

    def accurate(self, plan: Plan | StagedPlan, values: Array, sensitivities: bool) -> tuple[Array, Array]:
        """Solve for each row of values, at the strictest tolerances that work for it.

        The results have a row for each, and so have their Jacobians, which are empty unless asked for.
        """
        if isinstance(plan, StagedPlan):
            return _one_by_one(self.solution(plan), values, sensitivities)
        batch, first, level = Batch.of(plan, len(values), values.shape[1], sensitivities), 0, 0
        batch.values[:] = values
        while first < len(values):
            stop = first + 1 if level else len(values)
            try:
                self._core()(batch.part(first, stop), TOLERANCES[level], _UNLIMITED)
                first, level = stop, 0
            except IntegrationError as error:
                first, level = first + error.failed_set, level + 1
                if level == len(TOLERANCES) or isinstance(error, ModelError):
                    error.failed_set = first
                    raise
        return batch.results, batch.jacobians


def _one_by_one(solve: Solve, values: Array, sensitivities: bool) -> tuple[Array, Array]:
    solved = []
    for index, row in enumerate(values):
        for tolerances in TOLERANCES:
            try:
                solved.append(solve(row, tolerances, sensitivities))
                break
            except IntegrationError as error:
                if tolerances is TOLERANCES[-1]:
                    error.failed_set = index
                    raise
    return np.array([results for results, _ in solved]), np.array([j for _, j in solved if j is not None])


def _without_histories(problem: Problem) -> Problem:
    if not problem.model.histories:
        return problem
    return replace(problem, model=with_histories_written_out(problem.model, exact(problem.t0)))


def _stages(problem: Problem) -> list[Stage]:
    stages: list[Stage] = [Increases(problem)] if has_increases(problem.model) else []
    if problem.model.steady:
        stages.append(SteadyStarts(stages[-1].plain if stages else problem, _curves_of))
    return stages


def _curves_of(problem: Problem) -> Curves:
    simulator = Simulator(problem)
    return lambda experiments, times: simulator.solution(simulator.plan_curves(experiments, times))


class Solution:
    """The results of a plan and their Jacobian, for one set of values after another."""

    def __init__(self, core: Core, plan: Plan, unknowns: int) -> None:
        self._core = core
        batches = (Batch.of(plan, 1, unknowns, sensitivities) for sensitivities in (False, True))
        self._batches = [(batch, batch.values[0], batch.results[0], batch.jacobians[0]) for batch in batches]

    def __call__(
        self, values: Array, tolerances: Tolerances, sensitivities: bool, budget: Budget | None = None
    ) -> tuple[Array, Array | None]:
        """Solve, or raise `IntegrationError`. What is undefined is NaN."""
        batch, point, results, jacobian = self._batches[sensitivities]
        if len(values) != len(point):
            raise ValueError(f"there are {len(values)} values for {len(point)} unknowns")
        point[:] = values
        self._core(batch, tolerances, budget or _UNLIMITED)
        return results.copy(), jacobian.copy() if sensitivities else None


def check_times(problem: Problem, times: Array) -> None:
    """Refuse a time before the start."""
    if times.min() < problem.t0:
        cause = f"{times.min():g} is before the start, {problem.t0:g}"
        raise InputError("--times", cause, "Ask for later times, or move the start with --t0.")


def scan(
    simulator: Simulator,
    values: Array,
    experiments: Sequence[Experiment],
    times: Array,
    sensitivities: bool = False,
    describe: Callable[[int], str] = lambda _: "",
) -> Trajectory:
    """Solve for each row of values, and then each experiment, at times in any order, repeats allowed.

    An error begins with what `describe` says of the row.
    """
    problem = simulator.problem
    check_times(problem, times)
    try:
        results, jacobians = simulator.accurate(
            simulator.plan_curves(experiments, times), values, sensitivities
        )
    except IntegrationError as error:
        if isinstance(error, ModelError) and not describe(error.failed_set):
            raise
        message = (
            f"{problem.model.source}: the model could not be simulated up to t = {times.max():g}: {error}. "
            "Check its values and formulas, or ask for earlier times."
        )
        raise NoAnswerError(
            f"{describe(error.failed_set)}{error if isinstance(error, ModelError) else message}"
        ) from None
    shape = len(values), len(experiments), len(times), len(problem.model.observables)
    return Trajectory(
        results.reshape(shape),
        jacobians.reshape(*shape, values.shape[1]) if sensitivities else None,
    )


def curves(
    simulator: Simulator, values: Array, experiment: Experiment, times: Array, sensitivities: bool = False
) -> Trajectory:
    """As `scan`, for one set of values and one experiment."""
    solved = scan(simulator, values[None], [experiment], times, sensitivities)
    return Trajectory(
        solved.values[0, 0], None if solved.sensitivities is None else solved.sensitivities[0, 0]
    )
