"""From values of rational functions back to the unknowns: step 3 of the paper's *guess*.

There are usually more functions than unknowns, and measured values break the relations between them. So a
square part of the system is solved exactly, which finds every branch, and each root is then moved to the
weighted least-squares solution of the whole.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from random import Random

import numpy as np
from flint import fmpq_mpoly, fmpq_mpoly_ctx, nmod_mat

from elimination import RationalFunction
from lepisme.guessing.candidates import alike
from lepisme.guessing.roots import TooHardError, rational, real_roots
from lepisme.optimisation.trust_region import Descent
from lepisme.problem.data import Array

_PRIME = 2**61 - 1
_PULL = 0.3  # one standard deviation for each factor of 30
_POLISHED = 12  # roots that are moved to the least-squares solution


def gradient_at_random(function: RationalFunction) -> list[int]:
    """A multiple of the gradient at one fixed random point, modulo a prime. Its rank is the generic one."""
    top, bottom = function.numerator, function.denominator
    random = Random(0)
    point = [random.randrange(1, 2**40) for _ in range(top.context().nvars())]
    high, low = top(*point), bottom(*point)
    gradient = [0] * len(point)
    for i in function.support():
        gradient[i] = int(top.derivative(i)(*point) * low - high * bottom.derivative(i)(*point)) % _PRIME
    return gradient


def independent(vectors: Sequence[Sequence[int]]) -> list[int]:
    """The indices of the earliest vectors that span them all."""
    if not vectors or not vectors[0]:
        return []
    reduced, rank = nmod_mat([list(vector) for vector in vectors], _PRIME).transpose().rref()
    pivots: list[int] = []
    for row in range(rank):
        first = pivots[-1] + 1 if pivots else 0
        pivots.append(next(j for j in range(first, len(vectors)) if int(reduced[row, j])))
    return pivots


class RationalMap:
    """Rational functions of the unknowns, to evaluate and to invert."""

    def __init__(self, functions: Sequence[RationalFunction], lower: Array, upper: Array) -> None:
        self._functions, self._lower, self._upper = functions, lower, upper
        self._gradients = [gradient_at_random(function) for function in functions]
        self._context = fmpq_mpoly_ctx.get([f"g{i}" for i in range(len(lower))])
        exponents: list[list[int]] = []
        coefficients, self._starts = [], []
        for function in functions:
            unit = max(map(abs, function.denominator.coeffs()))
            for part in (function.numerator, function.denominator):
                self._starts.append(len(exponents))
                exponents += [list(map(int, e)) for e in part.monoms()] or [[0] * len(lower)]
                coefficients += [int(c) / int(unit) for c in part.coeffs()] or [0.0]
        self._exponents, self._coefficients = np.array(exponents, dtype=float), np.array(coefficients)

    def __call__(self, point: Array) -> tuple[Array, Array]:
        """The functions' values and their Jacobian."""
        point = np.where(point == 0, 1e-100, point)
        terms = self._coefficients * np.prod(point**self._exponents, axis=1)
        values = np.add.reduceat(terms, self._starts)
        slopes = np.add.reduceat(terms[:, None] * self._exponents, self._starts) / point
        quotients = values[::2] / values[1::2]
        return quotients, (slopes[::2] - quotients[:, None] * slopes[1::2]) / values[1::2, None]

    def _square(self, preference: Iterable[int]) -> tuple[list[int], list[int]]:
        """The earliest independent functions of some, and as many unknowns that they determine."""
        order = list(preference)
        rows = [order[i] for i in independent([self._gradients[i] for i in order])]
        return rows, independent(list(zip(*(self._gradients[row] for row in rows), strict=True)))

    def roots(self, targets: Array, preference: Iterable[int], default: Array) -> list[Array]:
        """Points where a square part of the functions has its targets. Other unknowns keep their default."""
        rows, solved = self._square(preference)
        fixed = {j: rational(default[j]) for j in range(len(default)) if j not in solved}
        polynomials = []
        for row in rows:
            function = self._functions[row]
            top, bottom = (fmpq_mpoly(p, self._context) for p in (function.numerator, function.denominator))
            polynomials.append((top - rational(targets[row]) * bottom).subs(fixed))  # type: ignore[arg-type]
        with suppress(TooHardError):
            points = real_roots(polynomials, self._lower, self._upper)
            return [np.array([point.get(j, value) for j, value in enumerate(default)]) for point in points]
        return []


def nearest(
    functions: Callable[[Array], tuple[Array, Array]],
    targets: Array,
    weights: Array,
    starts: Iterable[Array],
    bounds: tuple[Array, Array],
    typical: Array,
) -> list[Array]:
    """The distinct local minima of `|weights @ (functions - targets)|` below some starts, best first.

    A weak pull towards their typical sizes keeps positive unknowns that noise leaves free from running off.
    """
    pull = np.where((bounds[0] >= 0) & (typical > 0), _PULL, 0)

    def misfit(point: Array) -> tuple[Array, Array] | None:
        values, jacobian = functions(point)
        sizes = np.abs(point) + 1e-30 * np.abs(typical) + 1e-300
        residuals = np.concatenate(
            [weights @ (values - targets), pull * np.log(sizes / np.where(pull, typical, 1))]
        )
        jacobian = np.vstack([weights @ jacobian, np.diag(pull / sizes)])
        finite = np.isfinite(residuals @ residuals + np.vdot(jacobian, jacobian))
        return (residuals, jacobian) if finite else None

    searches = [Descent(misfit, start, *bounds) for start in starts]
    searches = sorted((s for s in searches if np.isfinite(s.cost)), key=lambda s: s.cost)[:_POLISHED]
    for search in searches:
        search.run(25, 1e-3, 1e-6)
    found: list[Array] = []
    for search in sorted(searches, key=lambda s: s.cost):
        if not any(alike(search.point, other, 1e-2) for other in found):
            found.append(search.point)
    return found
