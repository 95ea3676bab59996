"""From what is wanted of some experiments to the tables that the compiled solver follows."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from lepisme.compiler.language import LANES, indices
from lepisme.problem.doses import ROUTE
from lepisme.problem.expressions import Call
from lepisme.problem.problem import Problem
from lepisme.problem.rewriting.infusions import with_counted_infusions, with_infusion_states
from lepisme.simulation.core import Core
from lepisme.simulation.hybrid import HybridSystem
from lepisme.simulation.setups import Setups
from lepisme.simulation.solver.plan import Plan, Run
from lepisme.simulation.system import System
from lepisme.simulation.trajectory import (
    Request,
    input_pieces,
)

_NO_DOSES = np.zeros((0, 0))


class Planner:
    """A problem's model, made ready for the solver. It is compiled when the first plan is asked for."""

    def __init__(self, problem: Problem, system: System, setups: Setups) -> None:
        # A period can turn the clock back, and a record reset every state. A count would follow neither.
        model = with_infusion_states(problem.model)
        if not (model.dosing or any(experiment.periods for experiment in problem.experiments)):
            model = with_counted_infusions(model)
        if model is not problem.model:
            system = System(problem := replace(problem, model=model))
            setups = Setups(problem, system)
        self._problem, self._system, self._setups = problem, system, setups
        self.hybrid = HybridSystem(system, problem.t0)

    @cached_property
    def core(self) -> Core:
        """The machine code, and its memory."""
        return Core(self.hybrid, len(self._problem.unknowns))

    def __call__(self, requests: Sequence[Request], results: int) -> Plan:
        """A plan for some experiments, with so many results in all."""
        equations, equilibria = self.core.equations, dict[Hashable, int]()
        runs = [self._run(request, results, equilibria) for request in requests]
        # Runs that share a pre-equilibration are made one after another, so that it is solved once.
        runs.sort(key=lambda run: run.equilibrium)
        entries = [(run.setup.entries, run.sources) for run in runs]
        lanes = max(
            (len(set(s[e.columns[equations.driving[e.rows] > 0]].tolist())) for e, s in entries), default=0
        )
        return Plan(equations, tuple(runs), results, 1 + math.ceil(lanes / LANES))

    def _run(self, request: Request, results: int, equilibria: dict[Hashable, int]) -> Run:
        (experiment, times, outputs), problem, system = request, self._problem, self._system
        ends = outputs[:, ::2] + outputs[:, 1:2]
        if (
            len(outputs) != len(times)
            or (outputs < 0).any()
            or (ends > [len(problem.model.observables), results]).any()
        ):
            raise ValueError("the outputs lie outside the observables or the results")
        if experiment.doses and experiment.doses.records[:, ROUTE].max() >= len(problem.model.dosing):
            raise ValueError("the doses are those of another problem")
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
            *self._setups.bind(experiment),
            t0=problem.t0,
            start=start if start == -math.inf else max(start, problem.t0),
            equilibrium=equilibrium,
            duration=self._duration if equilibrium >= 0 or times.max(initial=0) == math.inf else 0.0,
            pieces=input_pieces(problem.t0, times.max(initial=problem.t0), signals),
            period_starts=np.array([period.start for period in experiment.periods], float),
            change_starts=indices(accumulate(map(len, changes), initial=0)),
            changes=np.array(rows, np.int64).reshape(-1, 2),
            numbers=np.array([math.nan if isinstance(f, str | Call) else f for _, f in flat], float),
            doses=_NO_DOSES if experiment.doses is None else experiment.doses.records,
            times=np.asarray(times, float)[order],
            outputs=np.ascontiguousarray(outputs[order], np.int64),
        )

    @cached_property
    def _places(self) -> dict[str, int]:
        """Of the states and the constants, in the point."""
        constants = enumerate(self._system.constants, self.core.equations.first_constant)
        return {name: place for place, name in [*enumerate(self._system.states, 1), *constants]}

    @cached_property
    def _changes(self) -> dict[Hashable, int]:
        return {formula: row for row, formula in enumerate(self._system.changes)}

    @cached_property
    def _duration(self) -> float:
        problem = self._problem
        ends = [s.times[np.isfinite(s.times)] for e in problem.experiments for s in e.measurements.values()]
        return float(max((times[-1] - problem.t0 for times in ends if len(times)), default=0.0)) or 10.0
