"""The stable steady state at which some states start, and its sensitivities."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.errors import listing
from lepisme.problem.data import Experiment
from lepisme.problem.expressions import ONE, Expression, call, needed
from lepisme.problem.model import Model, initial, is_initial
from lepisme.problem.problem import Problem
from lepisme.problem.rewriting.steady import (
    Rest,
    first_inputs,
    rest_of,
    resting,
    steady_formulas,
    with_free_start,
    with_free_starts,
)
from lepisme.runtime.budget import Budget
from lepisme.simulation.stages.base import Solve, Staged
from lepisme.simulation.symbolic import Buffered, column, symbols, translate
from lepisme.simulation.trajectory import IntegrationError, ModelError, Request, Tolerances

Curves: TypeAlias = Callable[[Sequence[Experiment], Array], Solve]  # of some experiments, at some times

_GROWTH = 1e-7  # of the fastest rate: a mode that grows more slowly is a conserved total, but for rounding
_NUDGE = 1e-7  # of a state's size: enough to leave an unstable state, and too little to change a total
_OTHER_STARTS = (100.0, 0.01)  # where none is stated, and 1 leads to no steady state that will do
_ZERO = 1e-7  # of the largest state: an amount may be negative by this much through the solver's error
_FAINT = 1e-12  # of the largest state or start: less may be 0, which the equations then decide

_FOR_EVER = np.array([np.inf])


class _Reading(NamedTuple):
    """The states at rest, the implicit variables, the constants of their equations, and last the starts."""

    values: Array
    slopes: Array  # for the unknowns; with no columns if they were not asked for


class SteadyStarts:
    """Solves the model at rest, and hands its states to a problem that takes them as further unknowns."""

    def __init__(self, problem: Problem, simulator: Callable[[Problem], Curves]) -> None:
        model, rest = problem.model, rest_of(problem.model, problem.t0)
        self.plain, self._model, self._count = with_free_starts(problem), model, len(model.steady)
        starts = [initial(state) for state in model.steady]
        self._amounts = np.array([name in model.amounts for name in starts])
        self._unstated = [n for n in starts if model.parameters.get(n, 0) is None and n not in problem.names]
        variables = [*rest.rates, *(constraint.variable for constraint in rest.constraints)]
        equations = [*rest.rates.values(), *(constraint.residual for constraint in rest.constraints)]
        constants = [
            n for n in needed(equations, rest.definitions) if n not in (*variables, *rest.definitions)
        ]
        started = model.with_values(dict.fromkeys(self._unstated, ONE))
        self._solved = steady_formulas(problem) or {}
        at_rest = _model_at_rest(started, rest, self._solved)
        at_rest = replace(
            at_rest, observables={name: name for name in (*variables, *constants, *map(initial, rest.rates))}
        )
        self._relevant = at_rest.reach(at_rest.observables)
        experiments = tuple(self._at_rest(experiment, {}) for experiment in problem.experiments)
        self._curves = simulator(replace(problem, model=at_rest, experiments=experiments))
        self._at_once, self._width = np.array([problem.t0]), len(at_rest.observables)
        readings, named = symbols(at_rest.observables)
        residuals = translate(equations, rest.definitions, named, None)
        jacobian = ca.jacobian(residuals, column(named[name] for name in variables))
        self._equations = Buffered.of([readings], [residuals, jacobian.T])

    def plan(self, requests: Sequence[Request], results: int) -> Staged:
        """Experiments that rest alike, as those do that differ only in a dose, share their steady state."""
        rests: dict[Hashable, tuple[int, Experiment]] = {}
        inner = []
        for request in requests:
            rest = self._at_rest(request.experiment, {})
            index, _ = rests.setdefault(rest.setup, (len(rests), rest))
            inner.append(request._replace(experiment=with_free_start(request.experiment, self._model, index)))
        if len(rests) > len(self.plain.experiments):
            raise ValueError("there are more steady states than the problem has experiments")
        return Staged(inner, results, partial(self._solve, [rest for _, rest in rests.values()]))

    def _at_rest(self, experiment: Experiment, changes: Mapping[str, float]) -> Experiment:
        nudges = dict.fromkeys(map(_nudge, self._model.steady), 0.0)
        settings = {**nudges, **experiment.settings, **first_inputs(experiment), **changes}
        return Experiment(
            experiment.name,
            settings={name: value for name, value in settings.items() if name in self._relevant},
            assignments={name: own for name, own in experiment.assignments.items() if name in self._relevant},
        )

    def _solve(self, rests: list[Experiment], plain: Solve) -> Solve:
        settle, count = self._curves(rests, self._at_once if self._solved else _FOR_EVER), self._count

        def solve(
            values: Array, tolerances: Tolerances, sensitivities: bool, budget: Budget | None = None
        ) -> tuple[Array, Array | None]:
            def reached(solution: Solve) -> list[_Reading]:
                found, jacobian = solution(values, tolerances, sensitivities, budget)
                rows = found.reshape(-1, self._width)
                slopes = (
                    np.zeros((*rows.shape, 0))
                    if jacobian is None
                    else jacobian.reshape(*rows.shape, len(values))
                )
                return list(map(_Reading, map(self._with_zeros, rows), slopes))

            try:
                firsts: Sequence[_Reading | None] = reached(settle)
            except IntegrationError:
                firsts = [None] * len(rests)
            settled = [
                first if first and self._will_do(first.values) else self._search(rest, reached)
                for rest, first in zip(rests, firsts, strict=True)
            ]
            states = np.array([reading.values[:count] for reading in settled])
            point = np.zeros(len(self.plain.unknowns))
            own = slice(len(values), len(values) + states.size)
            point[: own.start], point[own] = (
                values,
                np.where(self._amounts, np.maximum(states, 0), states).ravel(),
            )
            results, jacobian = plain(point, tolerances, sensitivities, budget)
            if jacobian is None:
                return results, None
            slopes = np.concatenate([reading.slopes[:count] for reading in settled])
            return results, jacobian[:, : own.start] + jacobian[:, own] @ slopes

        return solve

    def _search(self, rest: Experiment, reached: Callable[[Solve], list[_Reading]]) -> _Reading:
        """Settle from the start, then from just beside it, and then from others if none is stated."""
        sizes = np.abs(reached(self._curves([rest], self._at_once))[0].values[: self._count])
        # Unequal, since two genes that repress each other alike would stay on the ridge between their states.
        nudges = _NUDGE * np.where(sizes > 0, sizes, sizes.max() or 1) / np.arange(1, len(sizes) + 1)
        beside = dict(zip(map(_nudge, self._model.steady), nudges.tolist(), strict=True))
        unstated = [name for name in self._unstated if name not in (*rest.settings, *rest.assignments)]
        faults: list[str] = []
        for changes in ({}, beside, *(dict.fromkeys(unstated, start) for start in _OTHER_STARTS if unstated)):
            try:
                (reading,) = reached(self._curves([self._at_rest(rest, changes)], _FOR_EVER))
            except IntegrationError:
                faults.append("none is reached")
                continue
            if not (fault := self._fault(reading.values)):
                return reading
            faults.append(fault)
        steady, where = self._model.steady, f' in "{rest.name}"' * (len(self.plain.experiments) > 1)
        cause = f"no stable steady state was found for {listing(steady)}{where}: {faults[0]}"
        remedy = f"Check the values, or give {initial(next(iter(steady)))} a value near the steady state."
        raise ModelError(next(iter(steady.values())), cause, remedy)

    def _with_zeros(self, values: Array) -> Array:
        """Put at exactly 0 the states that are mere remnants, as a velocity at rest is.

        A solver would try to follow such a remnant to many digits, and a negative one has no root.
        """
        count = self._count
        faint = np.flatnonzero(
            np.abs(values[:count]) < _FAINT * np.abs([values[:count], values[-count:]]).max()
        )
        if not values[faint].any():
            return values
        exact = values.copy()
        exact[faint] = 0
        return exact if self._balanced(exact)[faint].all() and not self._fault(exact) else values

    def _balanced(self, values: Array) -> NDArray[np.bool_]:
        """For each equation, whether it holds but for the rounding of its terms."""
        residuals, entries = self._equations(values)
        slopes = np.nan_to_num(entries.reshape(len(residuals), -1), posinf=0, neginf=0)
        return np.asarray(np.abs(residuals) <= _FAINT * np.abs(slopes) @ np.abs(values[: len(residuals)]))

    def _will_do(self, values: Array) -> bool:
        """A formula may have no value, at a rate of 0 for instance, and the model must then settle."""
        return bool(not self._solved or self._balanced(values).all()) and not self._fault(values)

    def _fault(self, values: Array) -> str:
        """Why a steady state will not do, if it will not."""
        count, state = self._count, values[: self._count]
        if (state[self._amounts] < -_ZERO * max(np.abs(state).max(), _ZERO)).any():
            return "the one that is reached has negative amounts"
        _, entries = self._equations(values)
        whole = entries.reshape(-1, math.isqrt(len(entries)))
        if not np.isfinite(whole).all():
            return ""
        jacobian = whole[:count, :count]
        if len(whole) > count:  # the implicit variables follow the states
            following = np.linalg.pinv(whole[count:, count:]) @ whole[count:, :count]
            jacobian = jacobian - whole[:count, count:] @ following
        rates = np.linalg.eigvals(jacobian)
        growing = rates.real.max() > _GROWTH * np.abs(rates).max()
        return "the one that is reached is unstable" if growing else ""


def _model_at_rest(model: Model, rest: Rest, solved: Mapping[str, Expression]) -> Model:
    """Its states start at their formulas, if they have any, or else as the model states."""
    starts: dict[str, Expression] = {}
    for state in model.steady:
        start: Expression = initial(state)
        if (formula := solved.get(resting(state))) is not None:
            start = call("piecewise", formula, call("<", call("abs", formula), math.inf), start)
        starts[initial(resting(state))] = call("+", start, _nudge(state))
    constants = {name: formula for name, formula in model.definitions.items() if name in model.constants}
    return Model(
        model.source,
        rates=rest.rates,
        parameters={
            **model.parameters,
            **dict.fromkeys([*map(_nudge, model.steady), *map(resting, model.inputs)]),
        },
        definitions={**constants, **starts, **rest.definitions},
        constraints=(*(c for c in model.constraints if is_initial(c.variable)), *rest.constraints),
    )


def _nudge(state: str) -> str:
    return f"nudge({state})"
