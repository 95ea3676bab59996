"""Which states bear on which, and which of them the solver must follow with more than the usual care."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import casadi as ca

from lepisme.compiler.language import Indices, indices
from lepisme.simulation.numerics.formulas import Formulas
from lepisme.simulation.symbolic import SX, column, nodes_of, symbols_in

_ROOTS = ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW


def logarithms(formulas: SX, varying: set[int]) -> SX:
    """The arguments of the logarithms in some formulas, if they vary."""
    found = [node.dep(0) for node in nodes_of(formulas, ca.OP_LOG)]
    return column(argument for argument in found if not varying.isdisjoint(symbols_in(argument)))


def thresholds(conditions: SX, varying: set[int]) -> SX:
    """For each comparison with a constant level, the size of its two sides. It is zero if the level is."""
    found = []
    for value in conditions.nonzeros():
        sides = [value.dep(0), value.dep(1)] if value.is_op(ca.OP_SUB) else []
        for level in (side for side in sides if varying.isdisjoint(symbols_in(side))):
            found.append((ca.fabs(sides[0]) + ca.fabs(sides[1])) * (level != 0))
    return column(found)


def under_roots(formulas: SX, states: SX) -> Indices:
    """The states in the base of a power that may be fractional."""
    bases = [
        node.dep(0)
        for node in nodes_of(formulas, *_ROOTS)
        if not (node.n_dep() == 2 and node.dep(1).is_integer())
    ]
    used = symbols_in(column(bases))
    return indices(
        i for i, state in enumerate(states.nonzeros() if used else []) if state.element_hash() in used
    )


class Influences:
    """The places in the point that the states, the implicit variables and the delayed values each read."""

    def __init__(self, rates: Formulas, residuals: Formulas, delayed: Formulas) -> None:
        self._states, implicit = len(rates.values), len(residuals.values)
        self._indirect = range(1 + self._states, 1 + self._states + implicit + len(delayed.values))
        self._tables = (
            (rates, 1),
            (residuals, self._indirect.start),
            (delayed, self._indirect.start + implicit),
        )

    def feeding(self, formulas: Formulas) -> Indices:
        """The states that some formulas depend on, however indirectly."""
        return self._among(self._reach(formulas.columns.tolist(), True))

    def looped(self) -> Indices:
        """The states that both feed delayed or implicit values and are fed by them."""
        return self._among(self._reach(self._indirect, True) & self._reach(self._indirect, False))

    def _among(self, places: set[int]) -> Indices:
        return indices(place - 1 for place in sorted(places) if 0 < place <= self._states)

    def _reach(self, places: Iterable[int], upstream: bool) -> set[int]:
        pending = list(places)
        found, links = set(pending), self._links(upstream) if pending else {}
        while pending:
            fresh = links.get(pending.pop(), set()) - found
            found |= fresh
            pending += fresh
        return found

    def _links(self, upstream: bool) -> Mapping[int, set[int]]:
        links = defaultdict[int, set[int]](set)
        for formulas, first in self._tables:
            for reader, read in zip((formulas.rows + first).tolist(), formulas.columns.tolist(), strict=True):
                links[reader if upstream else read].add(read if upstream else reader)
        return links
