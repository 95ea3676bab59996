"""Hierarchical optimisation (Loos, Krause and Hasenauer 2018).

Unknowns that are only scales, offsets or noise levels are found from the formulas. For given trajectories
their best values have a closed form, so the optimiser never searches for them.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.objectives.noise import ErrorModel
from lepisme.problem.data import Experiment
from lepisme.problem.expressions import ONE, Call, Expression, names_in, needed, operators_in, substitute
from lepisme.problem.likelihood import own_value, row_number
from lepisme.problem.model import initial
from lepisme.problem.problem import Problem
from lepisme.simulation.symbolic import symbols, translate

_CLOSED_LEVELS = ("normal", "laplace")  # the distributions whose best noise level has a closed form


@dataclass(frozen=True, eq=False)
class Roles:
    """Each measurement is `scale * h + offset + shift`, with a noise parameter of `level * g`.

    Neither `h` nor `g` depends on any scale, offset or level. These three are indices of unknowns, or -1.
    """

    scales: NDArray[np.intp]
    offsets: NDArray[np.intp]
    levels: NDArray[np.intp]
    shifts: Array  # numbers
    shapes: Array  # `g` where it is a number, and NaN elsewhere
    noise_unknowns: NDArray[np.bool_]  # by unknown: whether it moves the noise and nothing else
    estimated: NDArray[np.bool_]  # by measurement: whether such an unknown moves its noise


class _Form(NamedTuple):
    scale: str = ""
    offset: str = ""
    shift: float = 0.0


class _Reader:
    """Formulas as one experiment means them."""

    def __init__(self, problem: Problem, experiment: Experiment) -> None:
        model = self._model = problem.model
        self._experiment, self._unknowns = experiment, frozenset(problem.names)
        self._meanings = {**model.definitions, **experiment.assignments, **experiment.settings}
        self._changed = {name for period in experiment.periods for name in period.changes}
        self._by_row = {own_value(name): formula for name, formula in model.observables.items()}
        self._behind = cache(self._unknowns_behind)
        for name in model.definitions:  # in order, so that a long chain of them costs no depth
            self._behind(name)

    def dynamic(self) -> frozenset[str]:
        """The unknowns that move a state, or something that a period changes."""
        model, experiment = self._model, self._experiment
        formulas = [*model.rates.values(), *map(initial, model.rates), *model.rates, *self._changed]
        formulas += [formula for period in experiment.periods for formula in period.changes.values()]
        formulas += [
            *model.histories.values(),
            *(formula for own in model.dosing for formula in own.formulas),
        ]
        for event in model.events:
            formulas += [event.trigger, event.delay, event.priority or 0.0, *event.assignments.values()]
        return self.mentions(*formulas, *(constraint.residual for constraint in model.constraints))

    def mentions(self, *formulas: Expression) -> frozenset[str]:
        """The unknowns that formulas use, other than through the states."""
        return frozenset().union(*(self._behind(name) for formula in formulas for name in names_in(formula)))

    def _unknowns_behind(self, name: str) -> frozenset[str]:
        if name in self._by_row:
            return self.mentions(self._by_row[name])
        if name not in self._meanings:
            return self._unknowns & {name}
        own = self._meanings[name]
        if name in names_in(own):  # a value in terms of the one that it replaces
            return self.mentions(*(n for n in names_in(own) if n != name)) | (self._unknowns & {name})
        return self.mentions(own)

    def _parts(self, formula: Expression, operator: str) -> Iterator[Expression]:
        """The terms of a sum or the factors of a product, with names replaced by what they stand for."""
        if isinstance(formula, str) and formula not in self._changed and formula not in self._model.rates:
            meaning = self._meanings.get(formula, formula)
            if formula not in names_in(meaning):
                yield from self._parts(meaning, operator)
            elif formula in self._meanings:
                yield Call("+", (formula,))
            else:
                value = None if formula in self._unknowns else self._model.value(formula)
                yield formula if value is None else value
        elif isinstance(formula, Call) and formula.operator == operator:
            for argument in formula.arguments:
                yield from self._parts(argument, operator)
        elif isinstance(formula, Call) and operator == "*" and formula.operator in ("/", "neg"):
            yield from self._parts(formula.arguments[0], operator)
            yield Call("*", formula.arguments[1:])
        else:
            yield formula

    def lone(self, parts: list[Expression], eligible: frozenset[str]) -> str:
        """An eligible unknown that is one of the parts, and occurs in no other."""
        for index, part in enumerate(parts):
            if part in eligible and part not in self.mentions(*parts[:index], *parts[index + 1 :]):
                return str(part)
        return ""

    def factor(self, formula: Expression, eligible: frozenset[str]) -> str:
        """An unknown to which a formula is proportional."""
        return self.lone(list(self._parts(formula, "*")), eligible)

    def values(self, formula: Expression, numbers: Array, ones: frozenset[str]) -> Array | float:
        """A noise formula for each row of numbers, with some unknowns at one. NaN unless it is constant."""
        slots, scope = symbols(map(row_number, range(numbers.shape[1])))
        model, used = self._model, needed([formula], self._meanings)
        meanings = {name: self._meanings[name] for name in used if name in self._meanings}
        known = {n: model.value(n) for n in used if n not in self._unknowns and n not in meanings}
        given: dict[str, Expression] = {name: value for name, value in known.items() if value is not None}
        given |= meanings | dict.fromkeys(ones - meanings.keys(), ONE)
        if self._changed.intersection(used) or not {*given, *scope}.issuperset(used):
            return np.nan
        for _ in used:
            formula = substitute(formula, given)
        if "time" in operators_in(formula) or not scope.keys() >= set(names_in(formula)):
            return np.nan
        function = ca.Function("noise", [slots], [translate([formula], {}, scope, ca.SX(0))])
        return np.ravel(function(numbers.T if numbers.size else np.zeros(0)).full())

    def form(self, formula: Expression, eligible: frozenset[str]) -> _Form:
        """The scale and the offset of an observable."""
        terms = list(self._parts(formula, "+"))
        offset = self.lone(terms, eligible)
        rest = [term for term in terms if isinstance(term, str | Call) and term != offset]
        shift = sum(float(term) for term in terms if not isinstance(term, str | Call))
        return _Form(self.factor(rest[0], eligible) if len(rest) == 1 else "", offset, shift)


def roles_of(problem: Problem, errors: ErrorModel) -> Roles:
    """An unknown qualifies if its prior is flat, and it has the same role wherever it occurs."""
    likelihood, rows = problem.likelihood, errors.rows
    if not likelihood.formulas:
        none = np.full(problem.size, -1)
        nothing = np.zeros(len(problem.unknowns), bool), np.zeros(problem.size, bool)
        return Roles(none, none, none, np.zeros(problem.size), errors.shapes, *nothing)
    readers = [_Reader(problem, experiment) for experiment in problem.experiments]
    free = frozenset(u.name for u in problem.unknowns if u.prior is None or u.prior.distribution == "uniform")
    in_curves = set[str]().union(*(reader.dynamic() for reader in readers))
    free -= in_curves
    positive = frozenset(u.name for u in problem.unknowns if u.lower >= 0)
    index = {name: position for position, name in enumerate(problem.names)}
    found = np.full((3, len(likelihood.choices)), -1)
    shifts, shapes = np.zeros((2, len(likelihood.choices)))
    parts: dict[str, set[str]] = defaultdict(set)  # all that each unknown plays
    in_noise: list[tuple[NDArray[np.intp], frozenset[str]]] = []  # some rows, and the unknowns in their noise
    for reader, experiment in zip(readers, problem.experiments, strict=True):
        for name, series in experiment.measurements.items():
            if series.rows is None:
                continue
            formula = likelihood.values.get(name, problem.model.observables[name])
            in_curves |= reader.mentions(formula)
            in_degrees = reader.mentions(likelihood.degrees.get(name, ONE))
            for unknown in in_degrees:
                parts[unknown].add("other")
            distribution = "" if series.censored.any() else likelihood.distribution(name)
            form = reader.form(formula, free) if distribution == "normal" else _Form()
            levels = free & positive if distribution in _CLOSED_LEVELS else frozenset()
            for unknown in reader.mentions(formula):
                parts[unknown].add({form.scale: "scale", form.offset: "offset"}.get(unknown, "other"))
            found[0, series.rows], found[1, series.rows] = (index.get(n, -1) for n in form[:2])
            shifts[series.rows] = form.shift
            choices = likelihood.choices[series.rows]
            for choice in np.unique(choices):
                level = reader.factor(likelihood.formulas[choice], levels)
                for unknown in reader.mentions(likelihood.formulas[choice]):
                    parts[unknown].add("level" if unknown == level else "other")
                own = series.rows[choices == choice]
                in_noise.append((own, reader.mentions(likelihood.formulas[choice]) | in_degrees))
                found[2, own] = index.get(level, -1)
                shapes[own] = reader.values(
                    likelihood.formulas[choice], likelihood.numbers[own], frozenset([level])
                )
    mixed = [index[name] for name, played in parts.items() if len(played) > 1]
    shapes[np.isin(found[2], mixed)] = np.nan
    found[np.isin(found, mixed)] = -1
    estimated, only_noise = np.zeros(len(likelihood.choices), bool), set[str]()
    for own, unknowns in in_noise:
        estimated[own] = bool(unknowns - in_curves)
        only_noise |= unknowns - in_curves
    noise = np.array([name in only_noise for name in problem.names], bool), estimated[rows]
    return Roles(found[0, rows], found[1, rows], found[2, rows], shifts[rows], shapes[rows], *noise)
