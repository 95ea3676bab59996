"""Solvers that share no integration code with lepisme's."""

import casadi as ca
import numpy as np

from lepisme.simulation.setups import Setups
from lepisme.simulation.system import System


def cvodes(posed, times, tolerance=1e-12):
    """The observables of a smooth model without inputs, and their derivatives for the unknowns."""
    system = System(posed)
    setup = Setups(posed, system)(np.array([posed.model.value(n) for n in posed.names]), posed.experiments[0])
    dae = {"t": system.t, "x": system.x, "p": system.p, "ode": system.f}
    options = {"reltol": tolerance, "abstol": 1e-3 * tolerance, "max_num_steps": 1_000_000}
    integrate = ca.integrator("oracle", "cvodes", dae, posed.t0, times.tolist(), options)
    observe = ca.Function("observe", [system.t, system.x, system.p], [system.g]).map(len(times))
    constants, state = ca.MX.sym("p", len(setup.constants)), ca.MX.sym("x", len(setup.state))
    values = ca.vec(observe(times[None], integrate(x0=state, p=constants)["xf"], constants))
    derivatives = ca.jacobian(values, ca.vertcat(constants, state), {"allow_reverse": False})
    found, jacobian = ca.Function("both", [constants, state], [values, derivatives])(
        setup.constants, setup.state
    )
    shape = len(times), len(posed.model.observables)
    return found.full().reshape(shape), (jacobian.full() @ setup.jacobian).reshape(*shape, -1)
