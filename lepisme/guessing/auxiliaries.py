"""The unknowns of a lifted problem as functions of the user's: `exp(k)` is not free once `k` is known."""

import casadi as ca
import numpy as np

from lepisme.identifiability.lifting import Lifted
from lepisme.problem.data import Array
from lepisme.problem.problem import Problem
from lepisme.simulation.course import signal_at
from lepisme.simulation.symbolic import Kernel, column, symbols, translate


class Extension:
    """Appends the auxiliaries' values to a point."""

    def __init__(self, problem: Problem, lifted: Lifted) -> None:
        self._kernel = None
        if lifted.auxiliaries:
            theta, values = symbols(problem.names)
            start = np.array([problem.t0])
            inputs = {n: ca.SX(signal_at(s, start)[0][0]) for n, s in problem.experiments[0].inputs.items()}
            given = {name: ca.SX(value) for name, value in problem.known.items()} | inputs | values
            extra = translate(
                lifted.auxiliaries.values(), problem.model.definitions, given, ca.SX(problem.t0)
            )
            point = column([theta, extra])
            self._kernel = Kernel.of([theta], [point, ca.jacobian(point, theta).T])

    def __call__(self, point: Array) -> tuple[Array, Array]:
        """The longer point, and its Jacobian."""
        if self._kernel is None:
            return point, np.eye(len(point))
        values, jacobian = self._kernel(point)
        return values.copy(), jacobian.reshape(len(values), len(point)).copy()
