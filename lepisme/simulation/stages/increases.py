"""Observables that hold `increase`, put together from plain ones that are solved at two times."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.compiler.language import IndexMatrix
from lepisme.problem.expressions import Call, Expression, operators_in, rewrite
from lepisme.problem.problem import Problem
from lepisme.problem.rewriting.increases import earlier_times, with_known_windows
from lepisme.runtime.budget import Budget
from lepisme.simulation.stages.base import Solve, Staged
from lepisme.simulation.symbolic import Buffered, symbols, translate
from lepisme.simulation.trajectory import Request, Tolerances

_Pair: TypeAlias = tuple[NDArray[np.intp], NDArray[np.intp]]

_SOLVER_ERROR = 10  # tolerances, by which a total that cannot fall may seem to


class Increases:
    """Splits a problem's observables into terms, each a plain formula or the increase of one."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem = with_known_windows(problem)
        terms: list[Expression] = []
        self._increases: list[tuple[str, Call]] = []
        self._rising: list[int] = []  # their places among the terms

        def split(name: str, formula: Expression) -> Expression:
            def term(node: Expression) -> Expression | None:
                if isinstance(node, Call) and node.operator == "increase":
                    self._increases.append((name, node))
                    self._rising.append(len(terms))
                    terms.append(node.arguments[0])
                elif "increase" in operators_in(node):
                    return None
                else:
                    terms.append(node)
                return f"term({len(terms)})"

            return rewrite(formula, term)

        whole = [split(name, formula) for name, formula in problem.model.observables.items()]
        observables = {f"term({number})": formula for number, formula in enumerate(terms, 1)}
        self.plain = replace(problem, model=replace(problem.model, observables=observables))
        column, named = symbols(observables)
        values = translate(whole, {}, named, None)
        self._function = ca.Function(
            "increases", [column], [values, ca.densify(ca.jacobian(values, column).T)]
        )

    def plan(self, requests: Sequence[Request], results: int) -> Staged:
        """Ask for every term, both where the windows end and where they begin."""
        width, rows = len(self.plain.model.observables), 0
        inner, ends, starts = [], [], []
        for experiment, times, _ in requests:
            found = [earlier_times(self._problem, experiment, *pair, times) for pair in self._increases]
            earlier = np.reshape(found, (len(found), len(times))).T
            every = np.union1d(times, earlier)
            outputs = np.zeros((len(every), 3), np.int64)
            outputs[:, 1], outputs[:, 2] = width, width * np.arange(rows, rows + len(every))
            inner.append(Request(experiment, every, outputs))
            ends.append(rows + np.searchsorted(every, times))
            starts.append(rows + np.searchsorted(every, earlier))
            rows += len(every)
        windows = np.concatenate(ends), np.concatenate(starts)
        wanted = _places(np.concatenate([request.outputs for request in requests]), results)
        return Staged(inner, rows * width, partial(self._solve, windows, wanted))

    def _solve(self, windows: _Pair, wanted: _Pair, plain: Solve) -> Solve:
        (ends, starts), rising, width = windows, self._rising, len(self.plain.model.observables)
        function = Buffered(self._function.map(len(ends)))

        @np.errstate(all="ignore")
        def solve(
            values: Array, tolerances: Tolerances, sensitivities: bool, budget: Budget | None = None
        ) -> tuple[Array, Array | None]:
            solved, jacobian = plain(values, tolerances, sensitivities, budget)
            solved = solved.reshape(-1, width)
            terms = solved[ends]
            rises = terms[:, rising] - solved[starts, rising]
            rises[
                (rises < 0) & (rises > -_SOLVER_ERROR * tolerances.tolerance * np.abs(terms[:, rising]))
            ] = 0
            terms[:, rising] = rises
            observed, slopes = function(terms.ravel())
            results = observed.reshape(len(ends), -1)[wanted]
            if jacobian is None:
                return results, None
            jacobian = jacobian.reshape(*solved.shape, len(values))
            derivatives = jacobian[ends]
            derivatives[:, rising] -= jacobian[starts, rising]
            weights = slopes.reshape(len(ends), -1, width)[wanted][..., None]
            # A term that is undefined where it is not measured must not spoil the other observables.
            return results, np.where(weights == 0, 0, weights * derivatives[wanted[0]]).sum(axis=1)

        return solve


def _places(outputs: IndexMatrix, results: int) -> _Pair:
    """For each result, its row among some outputs, and its observable."""
    firsts, counts, places = outputs.T
    rows = np.repeat(np.arange(len(outputs)), counts)
    offsets = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    found = np.zeros((2, results), np.intp)
    found[:, places[rows] + offsets] = rows, firsts[rows] + offsets
    return found[0], found[1]
