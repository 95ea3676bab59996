"""States that sink far below their floors and can grow again by themselves, as a population can.

Such a state is mere rounding noise while it is sunk, and its recovery would magnify that noise. So the sunk
states are tested for a mode that grows. If they have one, the solve is begun again with relative errors
for them. Growth through a delayed or an implicit value escapes that test, and is known by the recovery.
"""

import math
from dataclasses import dataclass

import numpy as np

from lepisme.compiler.language import Indices, Quads, Vector, lanes
from lepisme.simulation.integrators.iteration import IterationMatrix, fill_sparse
from lepisme.simulation.integrators.scales import SMALLEST, Scales, floor_of, follow_magnified
from lepisme.simulation.numerics.failures import DIPS, UNDERFLOW, fail
from lepisme.simulation.numerics.formulas import linearise
from lepisme.simulation.numerics.sparse import factorise_sparse
from lepisme.simulation.state.state import move

_DEPTH = 1e-2  # of the floor: a state that stays above this loses two digits at most
_SUNK = 2  # steps spent below that depth: a state that only passes through zero spends fewer
_INTERVAL = 4  # steps between tests: a recovery from the tolerance to that depth takes more
_SIGNED = -1  # in place of a count, for a state that has been well below zero, and so is no amount
_RESOLVED = 1e12  # times the fastest rate: over a longer time, rounding could make a conserved total grow


@dataclass
class Dips:
    """For each state, the number of steps for which it has been below the depth."""

    scales: Scales
    matrix: IterationMatrix
    counts: Indices
    untested: int = 0

    @classmethod
    def of(cls, scales: Scales, matrix: IterationMatrix) -> "Dips":
        """Room for a model's states."""
        return cls(scales, matrix, np.zeros(len(scales.sizes), np.int64))


def watch_dips(dips: Dips, time: float, vector: Quads) -> None:
    """Take note of the states at the end of a step."""
    scales, counts, sunk = dips.scales, dips.counts, False
    values, floors = lanes(vector), lanes(scales.floors)
    if len(scales.magnified_peaks):
        follow_magnified(scales)
    if len(scales.state.equations.looped):
        _watch_loops(dips, time, values)
    for i in range(len(counts)):
        size, usual = abs(values[i]), scales.floor * scales.sizes[i]
        if scales.relative[i] or len(scales.magnified_peaks):
            floors[i] = floor_of(scales, i, size)
        rising = scales.peaks[i] < usual and not scales.seeded[i]  # it is only on its way up from zero
        if values[i] < -usual or counts[i] == _SIGNED:
            counts[i] = _SIGNED
        elif size >= _DEPTH * (SMALLEST if scales.relative[i] else usual) or rising:
            counts[i] = 0
        elif size > 0 or counts[i] > 0:  # a state that is set to zero is not sunk, but one that underflows is
            counts[i] += 1
            sunk = sunk or counts[i] >= _SUNK
    dips.untested += 1
    if sunk and dips.untested >= _INTERVAL:
        dips.untested = 0
        _test(dips, time, vector)


def _watch_loops(dips: Dips, time: float, values: Vector) -> None:
    """Begin again if a state in a loop creeps up from the depth. A dose lifts it past its floor at once."""
    scales, looped = dips.scales, dips.scales.state.equations.looped
    for i in looped:
        usual = scales.floor * scales.sizes[i]
        if dips.counts[i] >= _SUNK and not scales.relative[i] and _DEPTH * usual <= abs(values[i]) < usual:
            for other in looped:
                scales.relative[other] = scales.relative[other] or dips.counts[other] >= _SUNK
            fail(scales.state.failure, DIPS, time, i, 0)


def _test(dips: Dips, time: float, vector: Quads) -> None:
    """Amounts that only feed each other grow by `1/c` or faster if `I - c J` has a negative pivot."""
    state, sparse, counts = dips.scales.state, dips.matrix.sparse, dips.counts
    move(state, time, vector, 1)
    linearise(state.equations.rates, state.point)
    fastest = 0.0
    for entry in dips.matrix.slopes:
        if math.isfinite(state.equations.rates.entries[entry]):
            fastest = max(fastest, abs(state.equations.rates.entries[entry]))
    fill_sparse(dips.matrix, min(state.start + state.span - time, _RESOLVED / max(fastest, SMALLEST)))
    for step in range(len(counts)):
        for entry in range(sparse.starts[step], sparse.starts[step + 1]):
            if min(counts[sparse.order[step]], counts[sparse.columns[entry]]) < _SUNK:
                sparse.entries[entry] = entry == sparse.diagonals[step]
    factorise_sparse(sparse)
    for step in range(len(counts)):
        if sparse.entries[sparse.diagonals[step]] < 0:
            fail(state.failure, DIPS if _mark(dips, step) else UNDERFLOW, time, sparse.order[step], 0)


def _mark(dips: Dips, step: int) -> bool:
    """Make errors relative for a pivot's state and the sunk states that feed it. Say whether any was not."""
    sparse, relative = dips.matrix.sparse, dips.scales.relative
    fresh, feeding = False, sparse.row
    feeding[:] = 0
    feeding[sparse.order[step]] = 1
    for earlier in range(step, -1, -1):
        if feeding[sparse.order[earlier]]:
            fresh, relative[sparse.order[earlier]] = fresh or not relative[sparse.order[earlier]], 1
            for entry in range(sparse.starts[earlier], sparse.diagonals[earlier]):
                if sparse.entries[entry] != 0:
                    feeding[sparse.columns[entry]] = 1
    return fresh
