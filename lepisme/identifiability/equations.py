"""The input-output equations of a problem: what its observables satisfy, whatever the hidden states."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from elimination import Checkpoint, Derivative, DifferentialPolynomial, input_output_chain, polynomial_text
from lepisme.errors import NoAnswerError
from lepisme.identifiability.blocks import Exponents, text_by_blocks
from lepisme.identifiability.rational import rational_system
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
        """The polynomial in model syntax, grouped by block unless it is shorter expanded."""
        terms = ((p + s, c) for s, coefficient in self.terms.items() for p, c in coefficient.items())
        return min(text_by_blocks(self), polynomial_text(terms, self.parameters + self.signal_names), key=len)


def input_output_equations(problem: Problem, *, budget: int | None = None) -> tuple[Equation, ...]:
    """One equation for each observable, lowest order first (Boulier et al. 2005, section 3.2).

    `budget` caps the work, counted as the pairs of terms in all the products of polynomials. It does not
    depend on the machine. Beyond it, `TooCostlyError` is raised.
    """
    checkpoint = None if budget is None else _meter(budget, problem.model.source)
    system = rational_system(problem, checkpoint=checkpoint)
    # An input observed under its own name would only be found equal to itself.
    system = replace(system, outputs={y: g for y, g in system.outputs.items() if y not in system.inputs})
    chain = input_output_chain(system, checkpoint=checkpoint)
    return tuple(_plain(p, sorted(p.degrees, key=chain.ranking.key), system.parameters) for p in chain)


def _meter(budget: int, source: str) -> Checkpoint:
    spent = 0

    def checkpoint(first: int, second: int) -> None:
        nonlocal spent
        spent += first * second
        if spent > budget:
            raise TooCostlyError(
                f"{source}: eliminating the hidden states takes over {budget:,} products of terms. "
                "Observe more states, or fix some parameters."
            )

    return checkpoint


def _plain(polynomial: DifferentialPolynomial, signals: list[Derivative], names: tuple[str, ...]) -> Equation:
    """Free a polynomial from FLINT. `names` are the user's names for the parameters of its ring."""
    present = [i for i, degree in enumerate(polynomial.flint.degrees()[: len(names)]) if degree]
    generators = [*signals, *(polynomial.ring.generators[i] for i in present)]
    count = len(signals)
    flat = sorted(
        polynomial.terms(generators), key=lambda t: (t[0][count - 1 :: -1], t[0][count:]), reverse=True
    )
    sign = 1 if flat[0][1] > 0 else -1
    terms: dict[Exponents, dict[Exponents, int]] = {}
    for exponents, coefficient in flat:
        terms.setdefault(exponents[:count], {})[exponents[count:]] = sign * coefficient
    output, order = signals[-1]
    return Equation(output, order, tuple((n, k) for n, k in signals), tuple(names[i] for i in present), terms)
