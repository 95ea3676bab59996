"""All real roots of a small square polynomial system, by triangular solving in exact arithmetic."""

import math
from collections.abc import Sequence
from typing import Any

from flint import fmpq, fmpq_mpoly, fmpq_poly

from lepisme.problem.data import Array

_LARGEST_RESULTANT = 2e5  # a bound on the products of terms that one resultant may take
_HIGHEST_DEGREE = 80
_MOST_ROOTS = 48

Point = dict[int, float]  # by index of the generator


class TooHardError(Exception):
    """The system is too large to be made triangular in a moment."""


def rational(value: float) -> fmpq:
    """A float cut to 40 bits, which keeps the integers of the resultants short."""
    mantissa, exponent = math.frexp(value)
    return fmpq(round(mantissa * 2**40)) * fmpq(2) ** (exponent - 40)


def real_roots(polynomials: Sequence[fmpq_mpoly], lower: Array, upper: Array) -> list[Point]:
    """The roots within bounds, of as many polynomials as there are generators in them.

    The coefficients come from measures, and noise can push a root out of its bounds or off the real line.
    Where an unknown has no proper value left, it takes the nearest ones. A resultant can bring in false
    roots, so the caller weighs what comes back.
    """
    if not polynomials:
        return [{}]
    degrees = [[int(d) for d in polynomial.degrees()] for polynomial in polynomials]
    supports = [[v for v, d in enumerate(row) if d > 0] for row in degrees]
    if not all(supports):
        return []

    def cost(choice: tuple[int, int]) -> tuple[bool, float]:
        index, variable = choice
        others = [(len(p), degrees[i][variable]) for i, p in enumerate(polynomials) if i != index]
        own, degree = len(polynomials[index]), degrees[index][variable]
        work = sum(float(own) ** min(d, 40) * float(size) ** min(degree, 20) for size, d in others if d)
        return (False, degree) if len(supports[index]) == 1 else (True, work * degree**2)

    index, variable = min(((i, v) for i, support in enumerate(supports) for v in support), key=cost)
    pivot, others = polynomials[index], [*polynomials[:index], *polynomials[index + 1 :]]
    eliminating, work = cost((index, variable))
    if not eliminating:
        points = [
            {variable: root, **rest}
            for root in _univariate_roots(pivot, variable, lower, upper)
            for rest in real_roots([other.subs({variable: rational(root)}) for other in others], lower, upper)
        ]
        return points[:_MOST_ROOTS]
    if work > _LARGEST_RESULTANT:
        raise TooHardError
    points = []
    for rest in real_roots([_eliminate(other, pivot, variable) for other in others], lower, upper):
        if all(v in rest or v == variable for v in supports[index]):
            line = pivot.subs({v: rational(value) for v, value in rest.items()})
            points += [{variable: root, **rest} for root in _univariate_roots(line, variable, lower, upper)]
    return points[:_MOST_ROOTS]


def _eliminate(polynomial: fmpq_mpoly, pivot: fmpq_mpoly, variable: int) -> fmpq_mpoly:
    """The resultant, less the factors that only say that an unknown or the pivot's initial is zero."""
    if polynomial.degrees()[variable] < 1:
        return polynomial
    common = polynomial.gcd(pivot)
    result = (polynomial / common).resultant(pivot / common, variable)
    if result.is_zero():
        return result
    initial = pivot
    for _ in range(int(pivot.degrees()[variable])):
        initial = initial.derivative(variable)
    result /= result.term_content()
    while not (common := result.gcd(initial)).is_constant():
        result /= common
    return result


def _univariate_roots(polynomial: fmpq_mpoly, variable: int, lower: Array, upper: Array) -> list[float]:
    degree = int(polynomial.degrees()[variable])
    if degree > _HIGHEST_DEGREE:
        raise TooHardError
    if degree < 1:
        return []
    coefficients = [fmpq(0)] * (degree + 1)
    for exponents, coefficient in polynomial.terms():
        coefficients[exponents[variable]] = coefficient
    try:
        if degree == 1:
            roots = [complex(float(-coefficients[0] / coefficients[1]))]
        else:
            line: Any = fmpq_poly(coefficients)
            roots = [complex(root) for root, _ in line.numer().complex_roots()]
    except OverflowError:
        return []
    low, high = float(lower[variable]), float(upper[variable])
    roots = [root for root in roots if root.imag >= 0 and math.isfinite(abs(root))]
    near = [root for root in roots if low <= root.real <= high and root.imag <= 0.5 * abs(root.real)]
    if near:
        return [root.real for root in sorted(near, key=lambda root: root.imag > 0)]
    return [min(max(abs(root) if low >= 0 else root.real, low), high) for root in roots]
