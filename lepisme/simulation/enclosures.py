"""Bounds on a model's forcings over an interval of time, by interval arithmetic (Moore 1966).

A *forcing* is a part of a formula that varies with the time alone, and not along a straight line. An
integrator only samples it, and could step over a narrow pulse. `events.pulses` prevents that by these bounds.
"""

import math
from collections.abc import Callable, Iterator
from functools import reduce
from typing import NamedTuple

import casadi as ca

from lepisme.simulation.symbolic import SX, column, nodes_of, symbols_in
from lepisme.simulation.system import is_affine


def _codes(names: str) -> frozenset[int]:
    return frozenset(getattr(ca, f"OP_{name}") for name in names.split())


_RISING = _codes(
    "ASSIGN TWICE EXP EXPM1 LOG LOG1P SQRT SINH ASINH ACOSH TANH ATANH ASIN ATAN ERF SIGN FLOOR CEIL"
)
_FALLING, _EVEN = _codes("NEG ACOS"), _codes("SQ FABS COSH")
_RISING_IN_BOTH, _TERMS = _codes("ADD FMIN FMAX AND OR"), _codes("ADD SUB NEG TWICE")
_CENTRED = _EVEN | _codes("POW CONSTPOW EXP TANH ATAN ERF")


class _Interval(NamedTuple):
    lower: SX
    upper: SX

    @property
    def holds_zero(self) -> SX:
        return ca.logic_and(self.lower <= 0, self.upper >= 0)

    def unless(self, unbounded: SX) -> "_Interval":
        return _Interval(
            ca.if_else(unbounded, -math.inf, self.lower), ca.if_else(unbounded, math.inf, self.upper)
        )


def enclosures(formulas: SX, clocks: SX, paces: SX, varying: set[int], offsets: SX) -> SX:
    """For each forcing, its value at the later of two `offsets` from now, and bounds between the two.

    The bounds are on it and on its first two derivatives. The `clocks` are the time and the states that keep
    their `paces`. Nothing else that is `varying` is foreseen.
    """
    offset, found = ca.SX.sym("offset"), []
    for forcing in _forcings(formulas, symbols_in(clocks), varying):
        if not is_affine(ahead := ca.substitute(forcing, clocks, clocks + paces * offset), offset):
            slope = ca.densify(ca.jacobian(ahead, offset))
            derivatives = [ahead, slope, ca.densify(ca.jacobian(slope, offset))]
            bounds = _bounds(derivatives, offset, _Interval(offsets[0], offsets[1]))
            found += [
                ca.substitute(ahead, offset, offsets[1]),
                *(end for interval in bounds for end in interval),
            ]
    return column(found)


def corners(formulas: SX, clocks: SX, paces: SX, varying: set[int]) -> SX:
    """How long it is until each `min`, `max` or `abs` of straight lines in time has its corner."""
    if not ca.depends_on(formulas, clocks):
        return column([])
    unforeseen, found = varying - symbols_in(clocks), []
    for node in nodes_of(formulas, ca.OP_FMIN, ca.OP_FMAX, ca.OP_FABS):
        gap = node.dep(0) - node.dep(1) if node.n_dep() == 2 else node.dep(0)
        if unforeseen.isdisjoint(symbols_in(gap)) and ca.depends_on(gap, clocks) and is_affine(gap, clocks):
            found.append(-gap / ca.jtimes(gap, clocks, paces))
    return column(found)


def centres(conditions: SX, unforeseen: set[int]) -> SX:
    """The parts of some conditions that are zero in the middle of a bell or a step: `x - 3` in `abs(x - 3)`.

    They are for what varies with the states, whose bounds are not known ahead.
    """
    found, moving = dict[int, SX](), set(unforeseen)
    for node, arguments in _upwards(conditions.nonzeros()):
        if any(argument.element_hash() in moving for argument in arguments):
            moving.add(node.element_hash())
            if node.op() in _CENTRED and arguments[0].element_hash() in moving:
                found[arguments[0].element_hash()] = arguments[0]
    return column(found.values())


def _upwards(roots: list[SX]) -> Iterator[tuple[SX, list[SX]]]:
    """Each node of some formulas once, after its arguments."""
    pending, done = [(root, list[SX]()) for root in roots], set[int]()
    while pending:
        node, arguments = pending.pop()
        if node.element_hash() in done:
            continue
        if arguments or node.is_leaf():
            done.add(node.element_hash())
            yield node, arguments
        else:
            arguments = [node.dep(index) for index in range(node.n_dep())]
            pending += [(node, arguments), *((argument, []) for argument in arguments)]


def _forcings(formulas: SX, clocks: set[int], varying: set[int]) -> list[SX]:
    """The largest parts that vary with the clocks alone, each term of a sum by itself."""
    if clocks.isdisjoint(symbols_in(formulas)):
        return []
    roots = [formula for formula in formulas.nonzeros() if not clocks.isdisjoint(symbols_in(formula))]
    timed, mixed, candidates = set(clocks), varying - clocks, list(roots)
    for node, arguments in _upwards(roots):
        keys = [argument.element_hash() for argument in arguments]
        if not mixed.isdisjoint(keys):
            mixed.add(node.element_hash())
            candidates += arguments
            if node.op() == ca.OP_DIV and keys[1] in timed:  # to divide by `1 + exp(t)` makes a step
                candidates.append(reciprocal := 1 / arguments[1])
                timed.add(reciprocal.element_hash())
        elif not timed.isdisjoint(keys):
            timed.add(node.element_hash())
    found, seen = [], set[int]()
    while candidates:
        node = candidates.pop()
        if node.element_hash() not in timed or node.element_hash() in seen or node.is_leaf():
            continue
        seen.add(node.element_hash())
        arguments = [node.dep(index) for index in range(node.n_dep())]
        steady = [argument.element_hash() not in timed for argument in arguments]
        if node.op() in _TERMS or (node.op() == ca.OP_MUL and any(steady)):
            candidates += arguments
        else:
            found.append(node)
    return found


def _bounds(formulas: list[SX], variable: SX, interval: _Interval) -> list[_Interval]:
    known = {variable.element_hash(): interval}

    def bound(node: SX) -> _Interval:
        return known.get(node.element_hash()) or _Interval(node, node)

    for node, arguments in _upwards(formulas):
        if any(argument.element_hash() in known for argument in arguments):
            parts = [bound(argument) for argument in arguments]
            known[node.element_hash()] = (
                _unary(node.op(), *parts) if len(parts) == 1 else _binary(node.op(), *parts)
            )
    return [bound(formula) for formula in formulas]


def _hull(*values: SX) -> _Interval:
    """`fmin` and `fmax` pass over the NaN of zero times infinity."""
    return _Interval(reduce(ca.fmin, values), reduce(ca.fmax, values))


def _corners(operation: Callable[[SX, SX], SX], a: _Interval, b: _Interval) -> list[SX]:
    return [
        operation(x, y)
        for x in (a[:1] if a.lower is a.upper else a)
        for y in (b[:1] if b.lower is b.upper else b)
    ]


def _unary(code: int, a: _Interval) -> _Interval:
    first, last = (ca.SX.unary(code, end) for end in a)
    if code in _RISING | _FALLING:
        return _Interval(first, last) if code in _RISING else _Interval(last, first)
    if code in _EVEN or code == ca.OP_NOT:
        return _hull(first, last, ca.if_else(a.holds_zero, ca.SX.unary(code, ca.SX(0)), first))
    if code == ca.OP_INV:
        return _Interval(last, first).unless(ca.logic_and(a.lower < 0, a.upper > 0))

    def passes(phase: float, period: float) -> SX:
        return ca.floor((a.upper - phase) / period) > ca.floor((a.lower - phase) / period)

    if code in (ca.OP_SIN, ca.OP_COS):
        crest, ends = math.pi / 2 * (code == ca.OP_SIN), _hull(first, last)
        lower = ca.if_else(passes(crest + math.pi, math.tau), -1, ends.lower)
        return _Interval(lower, ca.if_else(passes(crest, math.tau), 1, ends.upper))
    return _Interval(first, last).unless(passes(math.pi / 2, math.pi) if code == ca.OP_TAN else ca.SX(1))


def _binary(code: int, a: _Interval, b: _Interval) -> _Interval:
    def apply(x: SX, y: SX) -> SX:
        return ca.SX.binary(code, x, y)

    if code in _RISING_IN_BOTH:
        return _Interval(apply(a.lower, b.lower), apply(a.upper, b.upper))
    if code in (ca.OP_SUB, ca.OP_LT, ca.OP_LE):
        return _hull(apply(a.lower, b.upper), apply(a.upper, b.lower))
    if code in (ca.OP_EQ, ca.OP_NE):
        meet = ca.logic_and(a.lower <= b.upper, b.lower <= a.upper)
        return _hull(*_corners(apply, a, b), meet if code == ca.OP_EQ else ca.logic_not(meet))
    corners = _corners(apply, a, b)
    if code in (ca.OP_MUL, ca.OP_IF_ELSE_ZERO):
        return _hull(*corners)
    if code == ca.OP_DIV:
        return _hull(*corners).unless(ca.logic_and(b.lower < 0, b.upper > 0))
    if code in (ca.OP_POW, ca.OP_CONSTPOW):
        across = ca.logic_and(a.lower < 0, a.upper > 0)
        return _hull(*corners, ca.if_else(across, 0, corners[0])).unless(ca.logic_and(across, b.lower < 0))
    return _Interval(ca.SX(-math.inf), ca.SX(math.inf))
