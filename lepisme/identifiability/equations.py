"""The input-output equations of a problem: what its observables satisfy, whatever the hidden states."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby

from flint import fmpz_mpoly_ctx

from elimination import Checkpoint, Derivative, DifferentialPolynomial, input_output_chain, polynomial_text
from lepisme.errors import NoAnswerError
from lepisme.identifiability.blocks import MANY_TERMS, Exponents, text_by_blocks, text_by_signals
from lepisme.identifiability.rational import rational_system
from lepisme.limits import Clock
from lepisme.problem.problem import Problem


class TooCostlyError(NoAnswerError):
    """Elimination was stopped at its budget."""


@dataclass(frozen=True)
class Equation:
    """An irreducible polynomial with integer coefficients that vanishes on every solution of a model.

    `signals` are the derivatives of observables and inputs that occur, as (name, order). They go from lowest
    to highest, so the last is `(output, order)`. `parameters` are those that occur. `terms` gives, for each
    monomial in the signals, its coefficient as a polynomial in the parameters; the highest comes first.
    """

    output: str
    order: int
    signals: tuple[tuple[str, int], ...]
    parameters: tuple[str, ...]
    terms: Mapping[Exponents, Mapping[Exponents, int]]

    @property
    def signal_names(self) -> tuple[str, ...]:
        """The signals in model syntax, such as `y''`."""
        return tuple(str(Derivative(*signal)) for signal in self.signals)

    def text(self) -> str:
        """The polynomial in model syntax, grouped by block unless it is shorter expanded.

        One that is too long to be read is merely collected by its signals.
        """
        if sum(map(len, self.terms.values())) > MANY_TERMS:
            return text_by_signals(self)
        terms = ((p + s, c) for s, coefficient in self.terms.items() for p, c in coefficient.items())
        return min(text_by_blocks(self), polynomial_text(terms, self.parameters + self.signal_names), key=len)


def input_output_equations(problem: Problem, *, checkpoint: Checkpoint | None = None) -> tuple[Equation, ...]:
    """One equation for each observable, lowest order first (Boulier et al. 2005, section 3.2)."""
    system = rational_system(problem, checkpoint=checkpoint)
    # An input observed under its own name would only be found equal to itself.
    system = replace(system, outputs={y: g for y, g in system.outputs.items() if y not in system.inputs})
    chain = input_output_chain(system, checkpoint=checkpoint)
    return tuple(_plain(p, sorted(p.degrees, key=chain.ranking.key), system.parameters) for p in chain)


def meter(budget: int, clock: Clock | None = None) -> Checkpoint:
    """A checkpoint that raises `TooCostlyError` past some products of terms, or when a clock expires.

    A budget stops the work at the same place on every machine.
    """
    spent = 0

    def checkpoint(first: int, second: int) -> None:
        nonlocal spent
        spent += first * second
        if spent > budget or (clock is not None and clock.expired):
            raise TooCostlyError(f"the algebra takes over {budget:,} products of terms, or over its time")

    return checkpoint


def _plain(polynomial: DifferentialPolynomial, signals: list[Derivative], names: tuple[str, ...]) -> Equation:
    """Free a polynomial from FLINT. `names` are the user's names for the parameters of its ring.

    Each monomial crosses over as two numbers, whose digits are its exponents (Kronecker's substitution):
    FLINT then does the sorting, and a million terms share a few thousand tuples.
    """
    ring, degrees = polynomial.ring, [int(degree) for degree in polynomial.flint.degrees()]
    present = [i for i, degree in enumerate(degrees[: len(names)]) if degree]
    places = [ring.index(signal) for signal in signals]
    pair = fmpz_mpoly_ctx.get(("k", 2))
    images = [pair.constant(1)] * len(degrees)
    for image, lowest_first in zip(pair.gens(), (places, present[::-1]), strict=True):
        for i in lowest_first:
            images[i], image = image, image ** (degrees[i] + 1)
    ring.checkpoint(len(polynomial), len(degrees))
    packed = polynomial.flint.compose(*images, ctx=pair)
    if packed.leading_coefficient() < 0:
        packed = -packed

    def digits(number: int, lowest_first: list[int]) -> Exponents:
        found = []
        for i in lowest_first:
            number, digit = divmod(number, degrees[i] + 1)
            found.append(digit)
        return tuple(found)

    monomial = cache(lambda number: digits(number, present[::-1])[::-1])
    terms = {
        digits(int(signal), places): {monomial(int(key[1])): int(value) for key, value in run}
        for signal, run in groupby(zip(packed.monoms(), packed.coeffs(), strict=True), lambda t: t[0][0])
    }
    output, order = signals[-1]
    return Equation(output, order, tuple((n, k) for n, k in signals), tuple(names[i] for i in present), terms)
