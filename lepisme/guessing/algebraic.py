"""Starts by differential elimination (Boulier et al. 2005, section 3.1)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.linalg import block_diag

from elimination import RationalFunction
from lepisme.guessing.candidates import Candidate
from lepisme.guessing.conditions import Derivative, block_functions, start_derivatives
from lepisme.guessing.inversion import RationalMap, gradient_at_random, independent
from lepisme.guessing.regression import BlockEquation, Form, regress
from lepisme.guessing.stretches import Smoothed, Stretch
from lepisme.identifiability.blocks import blocks_of
from lepisme.identifiability.equations import input_output_equations
from lepisme.identifiability.rational import rational_system
from lepisme.problem.data import Array, Experiment
from lepisme.problem.problem import Problem

_MOST_BLOCKS = 400  # no smoother gives derivatives good enough to tell more apart
_MOST_SETUPS = 4  # experiments whose derivatives at the start are used


@dataclass(frozen=True)
class _Group:
    """An equation, and the experiments in which its blocks have the same values."""

    equation: BlockEquation
    experiments: tuple[Experiment, ...]
    rows: slice


class Algebra:
    """The blocks and the derivatives at the start, as functions of a problem's unknowns.

    Raises `NotRationalError` or `TooCostlyError` where elimination does not apply, or passes its budget.
    """

    def __init__(self, problem: Problem, stretches: Sequence[Stretch], budget: int | None) -> None:
        self._problem = problem
        experiments = list(dict.fromkeys(stretch.experiment for stretch in stretches))
        functions: list[RationalFunction] = []
        self._groups: list[_Group] = []
        for equation in input_output_equations(problem, budget=budget):
            if (
                len(equation.terms) > 10 * _MOST_BLOCKS
                or not 0 < len((form := blocks_of(equation)).blocks) <= _MOST_BLOCKS
            ):
                continue
            numeric = BlockEquation(equation, form)
            alike: dict[tuple[float | None, ...], list[Experiment]] = {}
            for experiment in experiments:
                alike.setdefault(tuple(map(experiment.settings.get, equation.parameters)), []).append(
                    experiment
                )
            for members in alike.values():
                try:
                    functions += block_functions(problem, members[0], form.blocks)
                except ZeroDivisionError:  # these settings cancel the term that the equation was divided by
                    continue
                rows = slice(len(functions) - len(form.blocks), len(functions))
                self._groups.append(_Group(numeric, tuple(members), rows))
        self._derivatives = _useful_derivatives(problem, experiments[:_MOST_SETUPS], functions)
        self._first_derivative = len(functions)
        functions += [derivative.function for _, derivative in self._derivatives]
        self.map = RationalMap(functions, *problem.bounds)
        self._sizes = [
            len(f.numerator)
            * len(f.denominator)
            * int(f.numerator.total_degree() + f.denominator.total_degree())
            for f in functions
        ]

    def candidates(self, smoothed: Sequence[Smoothed], form: Form, default: Array) -> list[Candidate]:
        """Regress the blocks on some curves, and solve for the unknowns."""
        count = len(self.map.functions)
        targets, errors, ranks = np.zeros(count), np.full(count, np.inf), np.zeros(count)
        weights = []
        blocks: dict[str, float] = {}
        for group in self._groups:
            size = len(group.equation.blocks)
            result = regress(
                group.equation, [s for s in smoothed if s.stretch.experiment in group.experiments], form
            )
            weights.append(np.zeros((0, size)) if result is None else result.weights)
            if result is not None:
                targets[group.rows], errors[group.rows] = result.values, result.errors
                ranks[group.rows] = group.equation.equation.order
                for block, value in zip(group.equation.blocks, result.values.tolist(), strict=True):
                    blocks.setdefault(block.text(), value)
        rows = slice(self._first_derivative, count)
        targets[rows], errors[rows] = self._at_start(smoothed)
        ranks[rows] = [100 + derivative.order for _, derivative in self._derivatives]
        usable = np.isfinite(targets) & np.isfinite(errors)
        if not usable.any():
            return []
        targets[~usable] = 0
        vague = errors > 0.5 * np.abs(targets)
        preference = sorted(
            np.flatnonzero(usable).tolist(), key=lambda i: (vague[i], ranks[i], self._sizes[i])
        )
        starts = self.map.roots(targets, preference, default) or [default]
        points = self.map.nearest(targets, block_diag(*weights, np.diag(1 / errors[rows])), starts)
        return [Candidate(point, "elimination", blocks=blocks) for point in points]

    def equivalents(self, point: Array) -> list[Array]:
        """The points with the same blocks and derivatives at the start, which no measure tells apart."""
        targets, _ = self.map(point)
        if not np.isfinite(targets).all():
            return []
        sizes = np.abs(targets) + 1e-300
        roots = self.map.roots(targets, np.argsort(self._sizes, kind="stable"), point)
        return [root for root in roots if (np.abs(self.map(root)[0] - targets) <= 1e-3 * sizes).all()]

    def undetermined(self) -> list[str]:
        """The unknowns that the blocks and the derivatives leave free."""
        return [self._problem.names[j] for j in self.map.undetermined(range(len(self.map.functions)))]

    def _at_start(self, smoothed: Sequence[Smoothed]) -> tuple[Array, Array]:
        """The curves' derivatives at the start, and their errors."""
        curves = {s.stretch.experiment: s.curves for s in smoothed if s.stretch.first}
        values, errors = np.zeros(len(self._derivatives)), np.full(len(self._derivatives), np.inf)
        for index, (experiment, derivative) in enumerate(self._derivatives):
            if curve := curves.get(experiment, {}).get(derivative.observable):
                jet = curve.jets(np.array([self._problem.t0]), derivative.order)[-1, 0]
                # A curve's end is less sure than the smoother believes, and more so with each derivative.
                values[index], errors[index] = jet[0], 2 ** (1 + derivative.order) * np.linalg.norm(jet[1:])
        return values, errors + 1e-12 * np.abs(values) + 1e-150


def _useful_derivatives(
    problem: Problem, experiments: Sequence[Experiment], blocks: Sequence[RationalFunction]
) -> list[tuple[Experiment, Derivative]]:
    """The derivatives at the start, up to the order of the last that tells something new.

    The orders below the number of states are searched, since known zeros can make the first ones say nothing.
    """
    system = rational_system(problem)
    gradients = [gradient_at_random(block) for block in blocks]
    gradients = [gradients[i] for i in independent(gradients)]
    found: list[tuple[Experiment, Derivative]] = []
    waiting: list[tuple[Experiment, Derivative]] = []
    series = [(e, islice(start_derivatives(problem, system, e), len(system.states) + 1)) for e in experiments]
    for order in range(len(system.states) + 1):
        if order > 1 and len(gradients) == len(problem.unknowns):
            break
        fresh = [(e, d) for e, orders in series for d in next(orders, []) if d.function.number() is None]
        waiting += fresh
        rank = len(gradients)
        gradients += [gradient_at_random(derivative.function) for _, derivative in fresh]
        gradients = [gradients[i] for i in independent(gradients)]
        # The first two orders are kept regardless: they are well measured, and choose between branches.
        if len(gradients) > rank or order <= 1:
            found, waiting = found + waiting, []
    return found
