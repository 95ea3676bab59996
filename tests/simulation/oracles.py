"""Solvers that share no integration code with lepisme's."""

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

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


def method_of_steps(rates, start, lags, timed, threshold, times, stiff):
    """SciPy from one break to the next.

    `rates` takes the start of the piece, the states, and their past values. `timed` maps times to changes of
    the states. `threshold` is a function of the states, and their change when it turns positive.
    """
    (level, reset), pieces = threshold, []
    now, state, breaks, armed = 0.0, np.array(start, float), {times[-1], *timed}, level(start) <= 0

    def past(time, middle):
        """`middle` is that of the same piece, and says on which side of a jump the time is meant."""
        if middle <= 0:
            return start
        return next(piece for piece in reversed(pieces) if piece.t_min <= middle)(time)

    def crossing(_, x):
        return level(x)

    crossing.terminal = True
    while now < times[-1]:
        # No piece looks back across a break, so each reads one earlier piece for each lag.
        breaks |= {now + lag for lag in lags}
        end = min(time for time in breaks if time > now + 1e-12)
        crossing.direction = 1 if armed else -1
        solved = solve_ivp(
            lambda t, x, now=now, end=end: rates(
                now, x, [past(t - lag, (now + end) / 2 - lag) for lag in lags]
            ),
            (now, end),
            state,
            "LSODA" if stiff else "DOP853",
            dense_output=True,
            events=crossing,
            rtol=1e-12,
            atol=1e-13,
        )
        pieces.append(solved.sol)
        now, state = solved.t[-1], solved.y[:, -1]
        jumps = now in timed and (timed[now](state) != state).any()
        state = timed[now](state) if jumps else state
        above = armed if solved.status == 1 else level(state) > 0 if jumps else not armed
        if above and armed and ((changed := reset(state)) != state).any():
            state, above = changed, level(changed) > 0
        armed = not above
    return np.transpose([past(time, time) for time in times])
