"""Backward differentiation by CVODES, for stiff and for large models."""

from functools import lru_cache

import casadi as ca
import numpy as np

from lepisme.problem.data import Array
from lepisme.simulation.course import Accuracy, Course, IntegrationError
from lepisme.simulation.symbolic import Kernel
from lepisme.simulation.system import Setup, System

_ROUGH = 2e-6
_FEW_STATES = 12  # beyond which the fill-in of a QR factorisation makes it several times slower than LU


class Cvodes:
    """Integrates the states, and their sensitivities if asked.

    CasADi fixes the tolerances when it builds an integrator, so the states are integrated in units of their
    own sizes, which are parameters: one absolute tolerance then suits femtolitres and populations alike.
    """

    def __init__(self, system: System, sensitivities: bool) -> None:
        self._directions = system.directions if sensitivities else []
        self._seeds = system.seeds(self._directions).T
        piece, rates = system.ramp
        scaled, sizes = ca.SX.sym("scaled", len(system.states)), ca.SX.sym("sizes", len(system.states))
        ticks, tick = ca.SX.sym("ticks"), ca.SX.sym("tick")
        variables = ca.vertcat(system.t, system.x)
        rates = ca.substitute(rates, variables, ca.vertcat(ticks * tick, scaled * sizes)) * (tick / sizes)
        constants = ca.vertcat(system.p, sizes, tick)
        self._dae = {"t": ticks, "x": scaled, "p": constants, "u": piece, "ode": rates}
        self._integrator = lru_cache(maxsize=256)(self._build)

    def _build(self, t0: float, grid: bytes, accuracy: Accuracy) -> Kernel:
        times = np.frombuffer(grid)
        options = {
            "reltol": accuracy.tolerance,
            "abstol": max(accuracy.tolerance * accuracy.floor, 1e-20),
            # The cap is for each interval of the grid; the first and the long ones need more than their
            # share.
            "max_num_steps": max(accuracy.steps // int(np.sqrt(len(times))), 500),
            "nfwd": len(self._directions),
            "linear_solver": "csparse" if self._dae["x"].numel() > _FEW_STATES else "qr",
            "second_order_correction": False,
            "show_eval_warnings": False,
            "disable_internal_warnings": True,
        }
        return Kernel(ca.integrator("cvodes", "cvodes", self._dae, t0, times.tolist(), options))

    def __call__(self, setup: Setup, course: Course, sizes: Array, accuracy: Accuracy) -> tuple[Array, Array]:
        """The values at the course's times, as (time, 1 + direction, state), and the states' peaks."""
        count, columns = len(setup.constants), 1 + len(self._directions)
        grid = np.union1d(course.times, course.ends)
        # CasADi silently skips an interval shorter than 1e-9, so time is counted in ticks that none is under.
        gaps = np.diff(grid, prepend=course.t0)
        tick = 2.0 ** np.floor(np.log2(gaps[gaps > 0].min()))
        kernel = self._integrator(course.t0 / tick, (grid / tick).tobytes(), accuracy)
        units = np.concatenate([np.abs(setup.constants), sizes])[self._directions]
        units = np.where(units > 0, units, 1)[:, None]
        if accuracy.tolerance > _ROUGH:  # sensitivities then only steer, and small ones need no small error
            units *= accuracy.floor / 10
        seeds = self._seeds * units
        state, _, constants, controls = kernel.inputs[:4]
        state[:] = (np.vstack([setup.state, seeds[:, count:]]) / sizes).ravel()
        constants = constants.reshape(columns, -1)
        constants[0], constants[1:, :count] = (
            np.concatenate([setup.constants, sizes, [tick]]),
            seeds[:, :count],
        )
        if controls.size:
            controls.reshape(len(grid), columns, -1)[:, 0] = course.pieces[np.searchsorted(course.ends, grid)]
        try:
            kernel.run()
            failed = kernel.failed
        except RuntimeError:
            failed = True
        if failed:
            raise IntegrationError("the solution blows up, is undefined or changes too abruptly")
        values = (
            kernel.outputs[0].reshape(len(grid), columns, -1)[np.searchsorted(grid, course.times)] * sizes
        )
        values[:, 1:] /= units
        return values, np.maximum(np.abs(values[:, 0]).max(axis=0), np.abs(setup.state))
