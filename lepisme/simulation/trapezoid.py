"""The two fixed-step trapezoid schemes of STB (1998), with their sensitivities.

The states `x` follow `x' = G`, and the transfers `z` obey `R = 0`. A step solves one linear system, the
trapezoid rule linearised at its start. The sensitivities reuse the matrix of the step's start (their
equation 8) or take that of its end (equation 10), which is the next step's. Neither needs second derivatives.

STB take `R = 0` and its derivative (equation 4) to hold at the start of each step. We keep their
residuals on the right side: otherwise the transfers drift, by an error of first order.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from lepisme.arrays import Array
from lepisme.errors import InputError, NoAnswerError, listing
from lepisme.problem.data import Experiment
from lepisme.problem.expressions import JUMPS, Call, Expression, names_in, operators_in, walk
from lepisme.problem.model import Model
from lepisme.problem.rewriting.increases import has_increases
from lepisme.simulation.setups import Setup
from lepisme.simulation.simulator import Simulator
from lepisme.simulation.symbolic import Buffered, symbols, translate
from lepisme.simulation.trajectory import Trajectory, input_pieces

MOST_STEPS = 10_000_000

_SAME_TIME = 1e-9  # of a step


@dataclass(frozen=True, eq=False)
class _Point:
    """The states and then the transfers at one time, with `G` and then `R` and their derivatives there."""

    time: float
    variables: Array
    sensitivities: Array  # variable, unknown
    equations: Array
    jacobian: Array
    partials: Array  # for the unknowns
    factors: dict[float, tuple[Array, Array]] = field(default_factory=dict)  # of the matrix, by step


class Trapezoid:
    """A model, compiled once for one scheme and one step."""

    def __init__(self, simulator: Simulator, scheme: str, step: float) -> None:
        self._simulator, system, model = simulator, simulator.system, simulator.problem.model
        _refuse_jumps(model, model.reach(model.observables.values()), scheme)
        self.system, self.step, self.at_end = system, step, scheme == "trapezoid-end"
        transfers, named = symbols(constraint.variable for constraint in system.constraints)
        variables = ca.vertcat(system.x, transfers)
        # A known constant may have an infinite derivative, which must not enter the sensitivities.
        self.moved = [index for index in system.moved if index < len(system.constants)]

        def function(formulas: list[Expression]) -> Buffered:
            found = translate(formulas, model.definitions, system.scope | named, system.t)
            outputs = [found, ca.jacobian(found, variables).T, system.partials(found, self.moved).T]
            return Buffered.of([system.t, variables, system.p, system.u], outputs)

        rates = [model.rates[state] for state in system.states]
        self.starts = function([constraint.start for constraint in system.constraints])
        self.equations = function([*rates, *(constraint.residual for constraint in system.constraints)])
        self.observables = function(list(model.observables.values()))

    def __call__(
        self, values: Array, experiment: Experiment, times: Array, sensitivities: bool
    ) -> Trajectory:
        """Solve at times in any order. A time between two steps is reached by a short step aside."""
        if not experiment.single_run:
            cause = "a fixed-step scheme cannot follow a column that varies, or a start for each experiment"
            raise InputError(experiment.place, cause, "Use --method adaptive.")
        moments, order = np.unique(times, return_inverse=True)
        t0, setup = self._simulator.problem.t0, self._simulator.setups(values, experiment)
        if (moments[-1] - t0) / self.step > MOST_STEPS:
            raise InputError("--step", f"this takes over {MOST_STEPS} steps", "Give a longer step.")
        pieces = input_pieces(t0, moments[-1], [experiment.inputs[name] for name in self.system.inputs])
        run = _Run(self, setup if sensitivities else replace(setup, jacobian=setup.jacobian[:, :0]), pieces)
        with np.errstate(all="ignore"):
            observed, derivatives = map(np.array, zip(*run.outputs(t0, moments), strict=True))
        return Trajectory(observed[order], derivatives[order] if sensitivities else None)


class _Run:
    """One solve."""

    def __init__(self, scheme: Trapezoid, setup: Setup, pieces: Array) -> None:
        self._scheme, self._system, self._setup, self._pieces = scheme, scheme.system, setup, pieces
        self._count, self._width = len(setup.state), setup.jacobian.shape[1]
        self._piece = pieces[0]
        self._orientation = 1.0  # the sign of the determinant of dR/dz, which only a singular point changes

    def outputs(self, t0: float, times: Array) -> Iterator[tuple[Array, Array]]:
        """The observables and their sensitivities at increasing times."""
        setup, transfers = self._setup, len(self._system.constraints)
        variables = np.append(setup.state, np.zeros(transfers))
        variables[self._count :] = self._evaluate(self._scheme.starts, t0, variables)[0]
        sensitivities = np.vstack(
            [setup.jacobian[len(setup.constants) :], np.zeros((transfers, self._width))]
        )
        point, piece, taken = self._consistent(t0, variables, sensitivities), 0, 0
        for time in times:
            while True:
                node = t0 + (taken + 1) * self._scheme.step
                corner = self._pieces[piece + 1, 0] if piece + 1 < len(self._pieces) else math.inf
                if min(node, corner) > time:
                    break
                point = self._advance(point, min(node, corner))
                taken += node <= corner
                if corner <= node:
                    piece += 1
                    self._piece = self._pieces[piece]
                    point = self._consistent(corner, point.variables, point.sensitivities)
            aside = self._advance(point, time)
            values, jacobian, partials = self._evaluate(self._scheme.observables, time, aside.variables)
            yield values, jacobian @ aside.sensitivities + partials

    def _advance(self, start: _Point, time: float) -> _Point:
        step, count = time - start.time, self._count
        if abs(step - self._scheme.step) < _SAME_TIME * step:
            step = self._scheme.step
        if step == 0 or not len(start.variables):
            return _Point(time, start.variables, start.sensitivities, *self._at(time, start.variables))

        def right_side(before: Array, after: Array) -> Array:
            return np.concatenate([step / 2 * (before[:count] + after[:count]), -after[count:]])

        ahead = self._evaluate(self._scheme.equations, time, start.variables)[0]
        variables = start.variables + self._solve(start, step, right_side(start.equations, ahead))
        end = _Point(time, variables, start.sensitivities.copy(), *self._at(time, variables))
        if self._width:
            derivatives = (point.jacobian @ start.sensitivities + point.partials for point in (start, end))
            end.sensitivities[:] += self._solve(
                end if self._scheme.at_end else start, step, right_side(*derivatives)
            )
        return end

    def _solve(self, point: _Point, step: float, right: Array) -> Array:
        if step not in point.factors:
            count, matrix = self._count, point.jacobian.copy()
            matrix[:count] *= -step / 2
            matrix[range(count), range(count)] += 1
            factors, pivots, _ = dgetrf(matrix)
            swaps = np.count_nonzero(pivots != np.arange(len(pivots)))
            if np.sign(factors.diagonal()).prod() * (-1) ** swaps != self._orientation:
                cause = "the solution grows too fast for this step, or the implicit equations turn singular"
                raise self._failure(point.time, cause)
            point.factors[step] = factors, pivots
        return np.asarray(dgetrs(*point.factors[step], right)[0])

    def _consistent(self, time: float, variables: Array, sensitivities: Array) -> _Point:
        """Solve for the transfers by a damped Newton method, and for their sensitivities (equation 13)."""
        count, variables, sensitivities = self._count, variables.copy(), sensitivities.copy()
        if not self._system.constraints:
            return _Point(time, variables, sensitivities, *self._at(time, variables))
        for _ in range(200):
            equations, jacobian, partials = self._evaluate(self._scheme.equations, time, variables)
            coupling, residual = jacobian[count:, count:], equations[count:]
            sign = np.linalg.slogdet(coupling)[0] if np.isfinite(coupling).all() else 0
            if not sign or not np.isfinite(residual).all():
                variables[count:] += 0.618 + 0.1 * np.arange(
                    len(residual)
                )  # a start of zero is often singular
                continue
            change = np.concatenate([np.zeros(count), np.linalg.solve(coupling, -residual)])
            if (
                np.abs(change).max() <= 1e-11 * np.abs(variables[count:]).max()
                or (np.abs(residual) <= 1e-14 * (np.abs(jacobian[count:]) @ np.abs(variables))).all()
            ):
                forcing = jacobian[count:, :count] @ sensitivities[:count] + partials[count:]
                sensitivities[count:], self._orientation = np.linalg.solve(coupling, -forcing), float(sign)
                return _Point(time, variables, sensitivities, *self._at(time, variables))
            for _ in range(40):
                trial = self._evaluate(self._scheme.equations, time, variables + change)[0][count:]
                if np.linalg.norm(trial) < np.linalg.norm(residual):
                    break
                change /= 2
            variables += change
        constraints = self._system.constraints
        raise NoAnswerError(
            f"{constraints[0].place}: the implicit equations for {listing(c.variable for c in constraints)} "
            f"are singular at t = {time:g}, or no solution was found. Check that they determine each one."
        )

    def _inputs(self, time: float) -> Array:
        count = len(self._system.inputs)
        return np.asarray(self._piece[1 : 1 + count] + self._piece[1 + count :] * (time - self._piece[:1]))

    def _evaluate(self, function: Buffered, time: float, variables: Array) -> tuple[Array, Array, Array]:
        values, jacobian, partials = function(time, variables, self._setup.constants, self._inputs(time))
        rows, moved = len(values), self._scheme.moved
        return (
            values.copy(),
            jacobian.reshape(rows, len(variables)).copy(),
            partials.reshape(rows, len(moved)) @ self._setup.jacobian[moved],
        )

    def _at(self, time: float, variables: Array) -> tuple[Array, Array, Array]:
        found = self._evaluate(self._scheme.equations, time, variables)
        if not all(np.isfinite(array).all() for array in (variables, *found)):
            raise self._failure(time, "a value or a derivative is infinite or undefined")
        return found

    def _failure(self, time: float, cause: str) -> NoAnswerError:
        return NoAnswerError(
            f"{self._system.model.source}: the trapezoid scheme stops at t = {time:g}: {cause}. "
            "Give a shorter --step, or check the model's values and formulas."
        )


def _refuse_jumps(model: Model, relevant: set[str], scheme: str) -> None:
    """A fixed step would straddle a jump, and lose both its order and the sensitivity to the jump's time."""
    remedy = "Leave out --method and --step."
    if model.steady or has_increases(model):
        word = "steady" if model.steady else "increase"
        raise InputError(model.source, f'{scheme} does not apply to a model with "{word}"', remedy)
    formulas = [*model.rates.items(), *model.definitions.items()]
    formulas += [(constraint.variable, constraint.residual) for constraint in model.constraints]
    formulas = [(name, formula) for name, formula in formulas if name in relevant]
    for name, formula in [*formulas, *model.observables.items()]:
        if "delay" in operators_in(formula):
            raise InputError(model.place(name), f'{scheme} cannot follow the delay in "{name}"', remedy)
    for state, (place, _) in model.jumps.items():
        if state in relevant:
            raise InputError(place, f"{scheme} cannot follow events or doses", remedy)
    driving = model.reach([name for name, _ in formulas if name not in model.definitions])
    for name, formula in formulas:
        if name not in driving or name in model.constants:
            continue
        for node in walk(formula):
            if not isinstance(node, Call):
                continue
            tests = (
                node.arguments[1::2] if node.operator == "piecewise" else (node,) * (node.operator in JUMPS)
            )
            if any("time" in operators_in(t) or not model.constants.issuperset(names_in(t)) for t in tests):
                raise InputError(model.place(name), f'{scheme} cannot follow the switch in "{name}"', remedy)
