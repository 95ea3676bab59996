"""Kernels for the residuals of one element of the mesh: defects, initial values and measurements.

The defects are those of the Lobatto IIIA scheme of order 4, which is A-stable. An element touches only its
own three points, so its normal equations fit in a small *front*. That has a row and a column for each state
at each of the points, then for each unknown, and last for the residuals. Only its upper triangle is read.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lepisme.compiler.language import (
    LANES,
    Indices,
    Matrix,
    QuadMatrix,
    Quads,
    QuadTensor,
    Tensor,
    Vector,
    lanes,
)
from lepisme.optimisers.decompositions import add_multiple

# Over each half of an element: the integral of a rate, for a width of 1, from its values at the three points.
_INTEGRALS = np.array([[5.0, 8, -1], [-1, 8, 5]]) / 24
_POINTS = np.eye(3)
_FLOOR = 1e-12  # of its scale: formulas see a positive state as no less


@dataclass(frozen=True)
class Formulas:
    """From the time, states, constants and inputs, to some values and then their nonzero derivatives."""

    routine: Callable[[Vector, Vector], None]
    starts: Indices  # of each formula's derivatives among the results
    variables: Indices  # for each result that is a derivative: its place among the states and the constants
    given: Vector
    results: Matrix  # at each of three points


@dataclass(frozen=True)
class Measured:
    """The mesh's `Samples`."""

    starts: Indices  # the first of each element, and then their number
    observables: Indices
    times: Vector
    inputs: Matrix
    shapes: Matrix
    values: Vector
    weights: Vector


@dataclass(frozen=True)
class Elements:
    """A mesh with its model. Experiment `k` has the points from `2 * starts[k] + k` on."""

    starts: Indices  # the first element of each experiment, and then their number
    times: Matrix
    inputs: Tensor
    widths: Vector
    measured: Measured
    rates: Formulas
    outputs: Formulas
    # What the stage sets.
    weights: Vector  # of each element's defects
    scales: Vector
    positive: Indices
    # What the unknowns set, for each experiment.
    setups: Matrix  # its constants, and then its initial values
    chains: QuadTensor  # their derivatives for the unknowns
    # Room to work in.
    slopes: Matrix  # at each point: the scale of a state, or 0 if it is under its floor
    between: Vector  # the states at a measurement
    row: Quads
    front: QuadMatrix


def add_element(mesh: Elements, states: Matrix, experiment: int, element: int, linear: bool) -> float:
    """The sum of an element's squared residuals. If `linear`, their normal equations join the front."""
    first = 2 * element + experiment
    local = states[first : first + 3]
    cost = _defects(mesh, local, experiment, element, linear) + _misfits(
        mesh, local, experiment, element, linear
    )
    return cost + _gaps(mesh, local[0], experiment, linear) if element == mesh.starts[experiment] else cost


def unknowns_column(mesh: Elements) -> int:
    """Where the unknowns begin in the front: at the first whole quad after the states."""
    return LANES * (len(mesh.row) - len(mesh.chains[0, 0]))


def _defects(mesh: Elements, local: Matrix, experiment: int, element: int, linear: bool) -> float:
    rates, size, width, weight = mesh.rates, len(mesh.scales), mesh.widths[element], mesh.weights[element]
    for point in range(3):
        time, inputs = mesh.times[element, point], mesh.inputs[element, point]
        _evaluate(mesh, rates, point, time, local[point], inputs, experiment)
    cost = 0.0
    for half in range(2):
        for i in range(size):
            defect, factor = local[half + 1, i] - local[half, i], weight / mesh.scales[i]
            for point in range(3):
                part = -width * _INTEGRALS[half, point]
                defect += part * rates.results[point, i]
                if linear:
                    _differentiate(mesh, rates, point, i, factor * part, _POINTS[point], experiment)
            cost += (factor * defect) ** 2
            if linear:
                lanes(mesh.row)[half * size + i] -= weight
                lanes(mesh.row)[(half + 1) * size + i] += weight
                _add_row(mesh, factor * defect)
    return cost


def _gaps(mesh: Elements, state: Vector, experiment: int, linear: bool) -> float:
    """Between the first point and the initial values."""
    cost, weight = 0.0, mesh.weights[mesh.starts[experiment]]
    for i in range(len(state)):
        entry, factor = mesh.setups.shape[1] - len(state) + i, weight / mesh.scales[i]
        gap = factor * (state[i] - mesh.setups[experiment, entry])
        cost += gap**2
        if linear:
            lanes(mesh.row)[i] = weight
            add_multiple(mesh.row[unknowns_column(mesh) // LANES :], -factor, mesh.chains[experiment, entry])
            _add_row(mesh, gap)
    return cost


def _misfits(mesh: Elements, local: Matrix, experiment: int, element: int, linear: bool) -> float:
    measured, cost = mesh.measured, 0.0
    for n in range(measured.starts[element], measured.starts[element + 1]):
        shape, observable = measured.shapes[n], measured.observables[n]
        for i in range(len(mesh.between)):
            mesh.between[i] = shape[0] * local[0, i] + shape[1] * local[1, i] + shape[2] * local[2, i]
        _evaluate(mesh, mesh.outputs, 0, measured.times[n], mesh.between, measured.inputs[n], experiment)
        misfit = (mesh.outputs.results[0, observable] - measured.values[n]) * measured.weights[n]
        cost += misfit**2
        if linear:
            _differentiate(mesh, mesh.outputs, 0, observable, measured.weights[n], shape, experiment)
            _add_row(mesh, misfit)
    return cost


def _evaluate(
    mesh: Elements,
    formulas: Formulas,
    point: int,
    time: float,
    state: Vector,
    inputs: Vector,
    experiment: int,
) -> None:
    given, size, last = formulas.given, len(state), 1 + mesh.setups.shape[1]
    given[0] = time
    for i in range(size):
        floored = mesh.positive[i] and state[i] < _FLOOR * mesh.scales[i]
        given[1 + i] = _FLOOR * mesh.scales[i] if floored else state[i]
        mesh.slopes[point, i] = 0.0 if floored else mesh.scales[i]
    given[1 + size : last] = mesh.setups[experiment, : last - 1 - size]
    given[last:] = inputs
    formulas.routine(given, formulas.results[point])


def _differentiate(
    mesh: Elements, formulas: Formulas, point: int, index: int, factor: float, shape: Vector, experiment: int
) -> None:
    """Add a multiple of a formula's derivatives to the row. Its states are a `shape` of the three points'."""
    size, unknowns = len(mesh.scales), mesh.row[unknowns_column(mesh) // LANES :]
    for n in range(formulas.starts[index], formulas.starts[index + 1]):
        variable, derivative = formulas.variables[n], factor * formulas.results[point, n]
        if variable >= size:
            add_multiple(unknowns, derivative, mesh.chains[experiment, variable - size])
            continue
        for place in range(3):
            lanes(mesh.row)[place * size + variable] += (
                shape[place] * derivative * mesh.slopes[point, variable]
            )


def _add_row(mesh: Elements, residual: float) -> None:
    """Add the row's outer product to the front, and clear the row."""
    row = lanes(mesh.row)
    row[len(mesh.front)] = residual
    for i in range(len(mesh.front)):
        if row[i] != 0:
            add_multiple(mesh.front[i, i // LANES :], row[i], mesh.row[i // LANES :])
    row[:] = 0.0
