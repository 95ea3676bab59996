"""Least squares in the states on a mesh and the unknowns together: misfit to the measurements, plus defects.

The defects are those of the Lobatto IIIA scheme of order 4, which is A-stable. An element touches only its
own three points, so that the normal equations are a band bordered by the unknowns, solved in linear time.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.guessing.collocation.mesh import Mesh
from lepisme.runtime.budget import Budget
from lepisme.simulation.kernels import SX, Kernel
from lepisme.simulation.simulator import Simulator

# Over each half of an element: the change of a state, and the integral of its rate for a width of 1.
_CHANGES = np.array([[-1.0, 1, 0], [0, -1, 1]])
_INTEGRALS = np.array([[5.0, 8, -1], [-1, 8, 5]]) / 24
_LONGEST_STEP = 1.5  # of an unknown, in logarithms or in units of its size


@dataclass(frozen=True, eq=False)
class Path:
    """Values of the unknowns, and states that need not obey the model."""

    values: Array
    states: Array  # point, state
    cost: float = np.inf


@dataclass(frozen=True, eq=False)
class Stage:
    """What is minimised at one step of the continuation."""

    memory: float  # the time over which the model is trusted rather than the measurements
    scales: Array  # of the states
    sizes: Array  # of the unknowns
    positive: NDArray[np.bool_]  # states that are kept from going below zero
    frozen: bool = False  # whether the unknowns are held


@dataclass(frozen=True, eq=False)
class _Normal:
    band: Array  # the lower diagonals of the states' block
    border: Array  # point and state, unknown and then the gradient
    corner: Array  # unknown, unknown and then the gradient


class _Pointwise:
    """Formulas and their derivatives for the states and the moving constants, at many points at once."""

    def __init__(self, simulator: Simulator, formulas: SX, moved: list[int], times: Array, inputs: Array):
        system = simulator.system
        derivatives = ca.jacobian(formulas, ca.vertcat(system.x, *(system.p[index] for index in moved)))
        arguments = [system.t, system.x, system.p, system.u]
        table = ca.densify(ca.horzcat(derivatives, formulas).T)
        self._kernel = Kernel(ca.Function("pointwise", arguments, [table]).map(times.size))
        self._kernel.inputs[0][:], self._kernel.inputs[3][:] = times.ravel(), inputs.ravel()
        self._shape = (*times.shape, *table.shape[::-1])

    def __call__(self, states: Array, constants: Array, floors: Array) -> Array:
        """For each point and formula: the derivatives, and last the value. States stop at their floors."""
        kernel = self._kernel
        kernel.inputs[1][:] = np.maximum(states, floors).ravel()
        kernel.inputs[2].reshape(*self._shape[:-2], constants.shape[-1])[:] = constants
        kernel.run()
        table = kernel.outputs[0].reshape(self._shape)
        if (below := states < floors).any():
            table[..., : len(floors)] *= ~below[..., None, :]
        return table


class Penalty:
    """The penalised problem on one mesh."""

    def __init__(self, simulator: Simulator, mesh: Mesh) -> None:
        self.mesh, self._simulator = mesh, simulator
        system, samples = simulator.system, mesh.samples
        self._lower, self._upper = simulator.problem.bounds
        self._moved = [index for index in system.moved if index < len(system.constants)]
        self._rates = _Pointwise(simulator, system.f, self._moved, mesh.times, mesh.inputs)
        self._outputs = _Pointwise(simulator, system.g, self._moved, samples.times, samples.inputs)
        self._openings, size = mesh.openings, len(system.states)
        rows, columns = np.tril_indices(3 * size)
        self._triangle = rows * 3 * size + columns
        self._cells = ((mesh.points[:, :1] * size + columns) * 3 * size + rows - columns).ravel()
        self._changes = np.kron(_CHANGES, np.eye(size))

    def descend(self, start: Path, stage: Stage, steps: int, gain: float, budget: Budget) -> Path:
        """Levenberg-Marquardt, until a step removes less than the fraction `gain` of the cost."""
        values, states = start.values, start.states
        cost, normal = self._linearise(values, states, stage, np.inf)
        damping = 1e-2 * cost
        for _ in range(steps):
            if normal is None or budget.expired or not damping < 1e4 * cost:
                break
            if (trial := self._step(values, states, normal, stage, damping)) is not None:
                lower, fresh = self._linearise(*trial, stage, cost)
                if fresh is not None:
                    slight = cost - lower < gain * cost and damping < 0.1 * cost
                    (values, states), cost, normal, damping = trial, lower, fresh, damping / 4
                    if slight:
                        break
                    continue
            damping = max(6 * damping, 1e-3 * cost)
        return Path(values, states, cost)

    def _units(self, values: Array, stage: Stage) -> tuple[Array, NDArray[np.bool_]]:
        logged = (self._lower >= 0) & (values > 0)
        return np.where(logged, values, np.maximum(np.abs(values), stage.sizes)), logged

    def _linearise(
        self, values: Array, states: Array, stage: Stage, ceiling: float
    ) -> tuple[float, _Normal | None]:
        """The cost, and if it is under the ceiling the normal equations in scaled variables."""
        mesh, samples, scales, openings = self.mesh, self.mesh.samples, stage.scales, self._openings
        elements, size, count = len(mesh.widths), len(scales), len(values)
        setups = [self._simulator.setups(values, experiment) for experiment in mesh.experiments]
        constants = np.array([setup.constants for setup in setups])[mesh.owners]
        floors, local = np.where(stage.positive, 1e-12 * scales, -np.inf), states[mesh.points]
        rates = self._rates(local, constants[:, None], floors)
        sampled = np.einsum("sp,spx->sx", samples.shapes, local[samples.elements])
        outputs = self._outputs(sampled, constants[samples.elements], floors)
        outputs = outputs[np.arange(len(sampled)), samples.observables]

        # Squared and summed, the defects are the mean over time of ((x' - f) memory / scale)^2.
        weights = stage.memory * np.sqrt(2 / (mesh.widths * mesh.widths.sum()))
        integrals = mesh.widths[:, None, None] * _INTEGRALS
        defects = (_CHANGES @ local - integrals @ rates[..., -1]) * (weights[:, None, None] / scales)
        gaps = (local[openings, 0] - [setup.state for setup in setups]) * (weights[openings, None] / scales)
        misfits = (outputs[:, -1] - samples.values) * samples.weights
        wall = 30 / mesh.count
        depths = (np.minimum(states, 0) * (stage.positive / scales)).ravel()
        cost = float(
            np.vdot(defects, defects) + np.vdot(gaps, gaps) + misfits @ misfits + wall * depths @ depths
        )
        if not cost < ceiling:
            return (cost if np.isfinite(cost) else np.inf), None

        # Each element's rows: defects, initial values, measurements. Its columns: states, unknowns, residual.
        chains = np.array([setup.jacobian for setup in setups]) * self._units(values, stage)[0]
        moved, wide = chains[:, self._moved][mesh.owners], 3 * size
        block = np.zeros((elements, wide + samples.slots.max() + 1, wide + count + 1))
        by_state = (rates[..., :size] * (scales / scales[:, None])).transpose(0, 2, 1, 3)
        spread = np.repeat(integrals, size, axis=2)[:, :, None] * by_state.reshape(elements, 1, size, wide)
        block[:, : 2 * size, :wide] = self._changes - spread.reshape(elements, 2 * size, wide)
        by_constant = integrals @ (rates[..., size:-1] / scales[:, None]).reshape(elements, 3, -1)
        block[:, : 2 * size, wide:-1] = -by_constant.reshape(elements, 2 * size, len(self._moved)) @ moved
        block[openings, 2 * size : wide, :size] = np.eye(size)
        block[openings, 2 * size : wide, wide:-1] = -chains[:, -size:] / scales[:, None]
        block[:, :wide] *= weights[:, None, None]
        block[:, : 2 * size, -1], block[openings, 2 * size : wide, -1] = defects.reshape(elements, -1), gaps
        outputs *= samples.weights[:, None]
        block[samples.elements, wide + samples.slots] = np.column_stack(
            [
                (samples.shapes[:, :, None] * (outputs[:, :size] * scales)[:, None]).reshape(-1, wide),
                np.einsum("sc,scu->su", outputs[:, size:-1], moved[samples.elements]),
                misfits,
            ]
        )
        normal = self._assemble(block, size)
        normal.band[0] += wall * (depths < 0)
        normal.border[:, -1] += wall * depths
        return cost, normal

    def _assemble(self, block: Array, size: int) -> _Normal:
        mesh, wide = self.mesh, 3 * size
        products = block[:, :, :wide].transpose(0, 2, 1) @ block
        triangles = products[:, :, :wide].reshape(len(block), -1)[:, self._triangle]
        band = np.bincount(self._cells, triangles.ravel(), mesh.count * size * wide).astype(float, copy=False)
        border = np.zeros((mesh.count, size, block.shape[2] - wide))
        for point in range(3):
            border[mesh.points[:, point]] += products[:, point * size : (point + 1) * size, wide:]
        rest = block[:, :, wide:].reshape(-1, border.shape[2])
        return _Normal(band.reshape(-1, wide).T, border.reshape(mesh.count * size, -1), rest[:, :-1].T @ rest)

    def _step(
        self, values: Array, states: Array, normal: _Normal, stage: Stage, damping: float
    ) -> tuple[Array, Array] | None:
        """Eliminate the states by Cholesky's method, solve for the unknowns, and substitute back."""
        from scipy.linalg.lapack import dpbtrf, dtbtrs

        band = normal.band.copy(order="F")
        band[0] += damping / self.mesh.count + 1e-14 * band[0]
        factor, failed = dpbtrf(band, lower=1, overwrite_ab=1)
        if failed:
            return None
        half = dtbtrs(factor, normal.border, uplo="L")[0]
        reduced = normal.corner - half[:, :-1].T @ half
        if not np.isfinite(reduced).all():
            return None
        step, pull = np.zeros(len(values)), reduced[:, -1]
        units, logged = self._units(values, stage)
        free = ~(((values <= self._lower) & (pull > 0)) | ((values >= self._upper) & (pull < 0)))
        if free.any() and not stage.frozen:
            curvatures, axes = np.linalg.eigh(reduced[:, :-1][np.ix_(free, free)])
            for extra in 3.0 ** np.arange(40):
                step[free] = -axes @ (pull[free] @ axes / (np.abs(curvatures) + extra * damping))
                if np.abs(step).max() <= _LONGEST_STEP:
                    break
        moved = np.clip(
            np.where(logged, values * np.exp(step), values + step * units), self._lower, self._upper
        )
        step = np.where(logged, np.log(moved / values), (moved - values) / units)
        shift = dtbtrs(factor, half @ np.append(step, 1)[:, None], uplo="L", trans="T")[0]
        return moved, states - shift.reshape(states.shape) * stage.scales
