"""The constants and the initial values of each experiment, as functions of the unknowns."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from lepisme.arrays import Array
from lepisme.compiler.calling import compiled
from lepisme.compiler.language import Indices, KernelError
from lepisme.problem.data import Experiment
from lepisme.problem.expressions import Expression, needed
from lepisme.problem.problem import Problem
from lepisme.simulation.diagnosis import INITIAL, unsolvable
from lepisme.simulation.numerics.failures import Failure
from lepisme.simulation.numerics.formulas import Source, compile_formulas, linearise
from lepisme.simulation.numerics.newton import Implicit
from lepisme.simulation.solver.plan import SetupFormulas
from lepisme.simulation.solver.sensitivities import set_up
from lepisme.simulation.symbolic import SX, column, symbols, translate
from lepisme.simulation.system import System


@dataclass(frozen=True)
class Setup:
    """What one solve starts from."""

    constants: Array
    state: Array
    jacobian: Array  # of the constants and the state, for the unknowns


class Binding(NamedTuple):
    """An experiment's formulas, and what goes into their slots."""

    formulas: SetupFormulas
    sources: Indices  # unknowns
    settings: Array


class Setups:
    """Experiments that differ only in numbers, or in which unknown a constant takes, share their code."""

    def __init__(self, problem: Problem, system: System) -> None:
        self._problem, self._system = problem, system
        self._unknowns = {name: index for index, name in enumerate(problem.names)}
        constraints = system.initial_constraints
        self._formulas = [
            *system.setup_names,
            *(c.residual for c in constraints),
            *(c.start for c in constraints),
        ]
        self._used = set(needed(self._formulas, problem.model.definitions))
        self._compiled: dict[Hashable, tuple[SetupFormulas, list[str]]] = {}
        self._bindings: WeakKeyDictionary[Experiment, Binding] = WeakKeyDictionary()

    def expressions(self, unknowns: dict[str, SX], settings: dict[str, SX]) -> SX:
        """The entries of `System.setup_names`, in terms of the unknowns and an experiment's settings.

        The residuals and then the starts of the initial constraints follow. Their variables are among
        `unknowns`.
        """
        return self._translate(self._formulas, unknowns | settings)

    def _translate(self, formulas: list[Expression], scope: dict[str, SX]) -> SX:
        model = self._problem.model
        used = needed(formulas, model.definitions)
        known = {name: ca.SX(value) for name in used if (value := model.value(name)) is not None}
        return translate(formulas, model.definitions, known | scope, ca.SX(self._problem.t0))

    def bind(self, experiment: Experiment) -> Binding:
        """Compile what an experiment needs, unless that has been done."""
        if experiment in self._bindings:
            return self._bindings[experiment]
        numbers = {name: value for name, value in experiment.settings.items() if name in self._used}
        taken, formulas = dict[str, str](), dict[str, Expression]()
        for name, formula in experiment.assignments.items():
            numbers.pop(name, None)
            if name not in self._used:
                continue
            if isinstance(formula, str) and formula in self._unknowns:
                taken[name] = formula
            elif isinstance(formula, str) and (value := self._problem.model.value(formula)) is not None:
                numbers[name] = value
            else:
                formulas[name] = formula
        key = tuple(taken), tuple(numbers), tuple(formulas.items())
        if key not in self._compiled:
            self._compiled[key] = self._compile(list(taken), list(numbers), formulas)
        code, unknowns = self._compiled[key]
        sources = np.array([self._unknowns[name] for name in [*unknowns, *taken.values()]], np.int64)
        return self._bindings.setdefault(
            experiment, Binding(code, sources, np.array([*numbers.values()], float))
        )

    def _compile(
        self, taken: list[str], numbers: list[str], formulas: Mapping[str, Expression]
    ) -> tuple[SetupFormulas, list[str]]:
        """The code, and the unknowns of its first slots."""
        constraints, size = self._system.initial_constraints, len(self._system.setup_names)
        used = self._used.difference(taken, numbers, formulas)
        used.update(needed(formulas.values(), self._problem.model.definitions))
        theta, unknowns = symbols(name for name in self._unknowns if name in used)
        given, settings = symbols([*taken, *numbers])
        z, implicit = symbols(constraint.variable for constraint in constraints)
        assigned = self._translate(list(formulas.values()), unknowns | implicit).nonzeros()
        found = self.expressions(unknowns | implicit, settings | dict(zip(formulas, assigned, strict=True)))
        entries, residuals, starts = ca.vertsplit(found, [0, size, size + len(constraints), found.numel()])
        point, moving, jacobian = column([theta, given, z]), range(len(unknowns) + len(taken)), None
        if constraints and moving:  # by the implicit function theorem
            following = ca.solve(ca.jacobian(residuals, z), ca.jacobian(residuals, point[: len(moving)]))
            jacobian = ca.jacobian(entries, point[: len(moving)]) - ca.jacobian(entries, z) @ following
        first = point.numel() - len(constraints)
        sources = [Source(entries, moving, jacobian=jacobian), Source(residuals, range(first, point.numel()))]
        code, equations, guesses = compile_formulas(point, [*sources, Source(starts)])
        solved = Implicit.of(equations, guesses, first, INITIAL)
        return SetupFormulas(code, solved, np.zeros(point.numel())), list(unknowns)

    def __call__(self, values: Array, experiment: Experiment) -> Setup:
        """For the methods that integrate no trajectory, and for the fixed-step schemes."""
        setup, sources, settings = self.bind(experiment)
        setup.point[: setup.implicit.first] = np.concatenate([values[sources], settings])
        if self._system.initial_constraints:
            try:
                compiled(set_up)(setup, self._problem.t0, Failure())
            except KernelError as error:
                constraints = self._system.initial_constraints
                raise unsolvable(constraints, setup.implicit, error.code, self._problem.t0) from None
        entries, count = setup.entries, len(self._system.constants)
        found = linearise(entries, setup.point).copy()
        jacobian = np.zeros((len(found), len(values)))
        np.add.at(jacobian, (entries.rows, sources[entries.columns]), entries.entries)
        return Setup(found[:count], found[count:], jacobian)
