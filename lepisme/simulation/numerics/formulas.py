"""A column of formulas as machine code, with its sparse Jacobian."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from lepisme.compiler.language import LANES, Indices, Quad, Quads, Vector, indices, quad
from lepisme.compiler.routines import Routine, routines
from lepisme.simulation.symbolic import SX

_MOST_MERGED = 4000  # results: CasADi's search for their common parts takes memory as the square of this


@dataclass
class Formulas:
    """Functions of a *point*. The Jacobian is kept by rows, and its columns are places in the point."""

    compute: Callable[[Vector, Vector], None]  # the values
    differentiate: Callable[[Vector, Vector], None]  # the values, and then the entries
    starts: Indices  # of each row among the entries, and the end of the last
    columns: Indices
    results: Vector
    values: Vector  # the first part of the results
    entries: Vector  # and the rest

    @cached_property
    def rows(self) -> Indices:
        """Of the entries."""
        return np.repeat(np.arange(len(self.values)), np.diff(self.starts))


class Source(NamedTuple):
    """Formulas to compile."""

    formulas: SX
    variables: Sequence[int] = ()  # the places in the point to differentiate for
    often_alone: bool = False  # whether the values are so often wanted alone as to earn code of their own
    jacobian: SX | None = None  # if it is not that of the formulas as they are written


def compile_formulas(point: SX, sources: Sequence[Source]) -> list[Formulas]:
    """Compile several columns at once, which costs less than one by one."""
    functions, patterns = [], {}
    for number, (formulas, variables, often_alone, jacobian) in enumerate(sources):
        if not formulas.numel():
            continue
        outputs = [formulas if formulas.is_dense() else ca.densify(formulas)]
        starts, columns = [0] * (formulas.numel() + 1), []
        if len(variables):
            by_rows = (ca.jacobian(formulas, point[list(variables)]) if jacobian is None else jacobian).T
            starts, columns = by_rows.colind(), [variables[index] for index in by_rows.row()]
            outputs.append(by_rows)
        merged = sum(output.nnz() for output in outputs) <= _MOST_MERGED
        both = ca.Function("formulas", [point], outputs, {"cse": merged})
        functions += [ca.Function("values", [point], outputs[:1]) if often_alone and columns else both, both]
        patterns[number] = starts, columns
    code, compiled = iter(routines(functions)), [_nothing()] * len(sources)
    for number, (starts, columns) in patterns.items():
        compiled[number] = _with_room(next(code), next(code), starts, columns)
    return compiled


def _with_room(compute: Routine, differentiate: Routine, starts: list[int], columns: list[int]) -> Formulas:
    count = len(starts) - 1
    results, tables = np.zeros(count + len(columns)), (indices(starts), indices(columns))
    return Formulas(compute, differentiate, *tables, results, results[:count], results[count:])


@cache
def _nothing() -> Formulas:
    """No formulas. Most models have no events and no delays, and all share this one record for them."""
    (routine,) = routines([ca.Function("nothing", [ca.SX(0, 1)], [ca.SX(0, 1)])])
    return _with_room(routine, routine, [0], [])


def evaluate(formulas: Formulas, point: Vector) -> Vector:
    """The values, until the next call."""
    formulas.compute(point, formulas.results)
    return formulas.values


def linearise(formulas: Formulas, point: Vector) -> Vector:
    """As `evaluate`, and keep the Jacobian for `tangent` and `along`."""
    formulas.differentiate(point, formulas.results)
    return formulas.values


def tangent(formulas: Formulas, row: int, tangents: Quads) -> Quad:
    """One formula's derivatives, from those of the point."""
    total = _product(formulas, row, tangents)
    return _guarded_product(formulas, row, tangents) if math.isnan(total.sum()) else total


def along(formulas: Formulas, tangents: Quads, derivatives: Quads) -> None:
    """The `tangent` of every formula."""
    every = quad(0.0)
    for row in range(len(formulas.values)):
        total = _product(formulas, row, tangents)
        derivatives[row], every = total, every + total
    if math.isnan(every.sum()):
        for row in range(len(formulas.values)):
            derivatives[row] = _guarded_product(formulas, row, tangents)


def _product(formulas: Formulas, row: int, tangents: Quads) -> Quad:
    total = quad(0.0)
    for entry in range(formulas.starts[row], formulas.starts[row + 1]):
        total = total + formulas.entries[entry] * tangents[formulas.columns[entry]]
    return total


def _guarded_product(formulas: Formulas, row: int, tangents: Quads) -> Quad:
    """What does not move adds nothing, however steep the formula."""
    total = quad(0.0)
    for entry in range(formulas.starts[row], formulas.starts[row + 1]):
        for lane in range(LANES):
            slope, motion = formulas.entries[entry], tangents[formulas.columns[entry], lane]
            if slope != 0 and motion != 0:
                total[lane] += slope * motion
    return total


def partial_derivative(formulas: Formulas, row: int, place: int) -> float:
    """One entry of the Jacobian."""
    for entry in range(formulas.starts[row], formulas.starts[row + 1]):
        if formulas.columns[entry] == place:
            return float(formulas.entries[entry])
    return 0.0
