"""A model's equations in CasADi: the dynamics, and the constants that each experiment feeds them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from lepisme.errors import InputError
from lepisme.problem.data import Array, Experiment
from lepisme.problem.expressions import operators_in
from lepisme.problem.model import Model, initial
from lepisme.problem.problem import Problem
from lepisme.simulation.symbolic import SX, Kernel, column, needed, symbols, translate


def _refuse_unsupported(model: Model) -> None:
    remedy = "Only ordinary differential equations can be simulated: rewrite the model without it."
    for event in model.events:
        raise InputError(event.place, "events are not supported", remedy)
    for constraint in model.constraints:
        cause = f'"{constraint.variable}" is defined by an implicit equation (an algebraic rule)'
        raise InputError(constraint.place, cause, remedy)
    for name, formula in [*model.rates.items(), *model.definitions.items(), *model.observables.items()]:
        if "delay" in operators_in(formula):
            raise InputError(model.place(name), f'"{name}" uses delay, which is not supported', remedy)


class System:
    """`x' = f(t, x, p, u)` and `y = g(t, x, p, u)`, for the states that can influence the observables.

    `p` holds the constants as the dynamics use them, derived ones included. Sensitivities are integrated for
    the constants and initial values that the unknowns move (the *directions*), and mapped to the unknowns
    afterwards: an unknown that only scales an observable costs no differential equation.
    """

    def __init__(self, problem: Problem) -> None:
        model = self.model = problem.model
        _refuse_unsupported(model)
        relevant = model.reach(model.observables.values())
        self.states = tuple(state for state in model.rates if state in relevant)
        self.inputs = tuple(name for name in model.inputs if name in relevant)
        formulas = [*(model.rates[state] for state in self.states), *model.observables.values()]
        used = needed(formulas, model.definitions, model.constants)
        self.constants = tuple(name for name in used if name in model.constants)

        self.t = ca.SX.sym("t")
        self.x, states = symbols(self.states)
        self.p, constants = symbols(self.constants)
        self.u, inputs = symbols(self.inputs)
        values = translate(formulas, model.definitions, states | constants | inputs, self.t)
        self.f, self.g = ca.vertsplit(values, [0, len(self.states), len(formulas)])

        # Constants come first and initial values after them, here and in `Setup`.
        self.setup_names = (*self.constants, *map(initial, self.states))
        moved = set(problem.names)
        for name, formula in model.definitions.items():
            if name in model.constants and not moved.isdisjoint(needed([formula], {})):
                moved.add(name)
        self.moved = [index for index, name in enumerate(self.setup_names) if name in moved]

    @cached_property
    def directions(self) -> list[int]:
        """The indices, in `setup_names`, that the states are differentiated for."""
        count = len(self.constants)
        in_rates = ca.which_depends(self.f, self.p, 1, False) if count and self.states else [False] * count
        return [index for index in self.moved if index >= count or in_rates[index]]

    def seeds(self, indices: Sequence[int]) -> Array:
        """Unit vectors in the space of `setup_names`, one a column."""
        return np.eye(len(self.setup_names))[:, list(indices)]

    def tangent(self, values: SX, sensitivities: SX, indices: Sequence[int]) -> SX:
        """The derivatives of `values` along entries of `setup_names`, given those of the states."""
        through_states = ca.jacobian(values, self.x) @ sensitivities
        return through_states + self.partials(values, indices)

    def partials(self, values: SX, indices: Sequence[int]) -> SX:
        """The derivatives of `values` along entries of `setup_names`, with the states held."""
        entries = [self.p[i] if i < len(self.constants) else ca.SX.sym("absent") for i in indices]
        return ca.jacobian(values, column(entries))

    @cached_property
    def ramp(self) -> tuple[SX, SX]:
        """Symbols for one straight piece of the inputs (start, values, slopes), and the rates along it."""
        count = len(self.inputs)
        piece = ca.SX.sym("piece", 1 + 2 * count if count else 0)
        if not count:
            return piece, self.f
        line = piece[1 : 1 + count] + piece[1 + count :] * (self.t - piece[0])
        return piece, ca.substitute(self.f, self.u, line)


@dataclass(frozen=True)
class Setup:
    """What one solve starts from."""

    constants: Array
    state: Array
    jacobian: Array  # of the constants and the state, for the unknowns


class Setups:
    """The constants and initial values of each experiment, as functions of the unknowns."""

    def __init__(self, problem: Problem, system: System) -> None:
        self._problem, self._system = problem, system
        self._kernels: dict[tuple[str, ...], Kernel] = {}

    def expressions(self, unknowns: dict[str, SX], settings: dict[str, SX]) -> SX:
        """The entries of `System.setup_names`, in terms of the unknowns and an experiment's settings."""
        model, names = self._problem.model, self._system.setup_names
        used = needed(names, model.definitions)
        known = {name: ca.SX(value) for name in used if (value := model.value(name)) is not None}
        return translate(names, model.definitions, known | unknowns | settings, ca.SX(self._problem.t0))

    def __call__(self, values: Array, experiment: Experiment) -> Setup:
        key = tuple(experiment.settings)
        if key not in self._kernels:
            theta, unknowns = symbols(self._problem.names)
            given, settings = symbols(key)
            entries = self.expressions(unknowns, settings)
            self._kernels[key] = Kernel.of([theta, given], [column([entries]), ca.jacobian(entries, theta).T])
        entries, jacobian = self._kernels[key](values, np.array(list(experiment.settings.values())))
        count = len(self._system.constants)
        jacobian = jacobian.reshape(len(entries), len(values)).copy()
        return Setup(entries[:count].copy(), entries[count:].copy(), jacobian)
