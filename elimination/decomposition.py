"""Rosenfeld-Gröbner: a radical differential ideal as an intersection of the ideals of regular chains."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from elimination.cases import regular_systems
from elimination.chains import RegularChain
from elimination.rankings import Ranking
from elimination.redundancy import is_essential, longest_needed_chain, without_included
from elimination.rings import DifferentialPolynomial
from elimination.splitting import regular_towers


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The intersection of the ideals of some chains. A system with no solution has no chain."""

    chains: tuple[RegularChain, ...]

    def __contains__(self, polynomial: DifferentialPolynomial) -> bool:
        """Whether a polynomial vanishes on every solution."""
        return all(polynomial in chain for chain in self.chains)

    def __iter__(self) -> Iterator[RegularChain]:
        return iter(self.chains)

    def __len__(self) -> int:
        return len(self.chains)

    def __repr__(self) -> str:
        return repr(list(self.chains))


def rosenfeld_groebner(
    equations: Iterable[DifferentialPolynomial],
    ranking: Ranking,
    inequations: Iterable[DifferentialPolynomial] = (),
) -> Decomposition:
    """Decompose the radical differential ideal of some equations, saturated by some inequations.

    The chains are squarefree and autoreduced, the shortest first.

    >>> from elimination import DifferentialRing
    >>> ring = DifferentialRing(["y"])
    >>> rosenfeld_groebner([ring["y'"] ** 2 - 4 * ring["y"]], Ranking.orderly("y"))
    [[y'^2 - 4*y], [y]]
    """
    equations, inequations = list(equations), list(inequations)
    _check([*equations, *inequations], ranking)
    equations = [equation for equation in equations if equation]
    chains = [
        RegularChain(tower, ranking)
        for case in regular_systems(equations, inequations, ranking, longest_needed_chain(equations))
        for tower in regular_towers(case.ordered_rules, case.inequations)
    ]
    if len(equations) == 1 and len(chains) > 1:
        chains = [chain for chain in chains if is_essential(chain.rules[0], equations[0], ranking)]
    return Decomposition(tuple(without_included(sorted(chains, key=len))))


def _check(polynomials: list[DifferentialPolynomial], ranking: Ranking) -> None:
    for polynomial in polynomials:
        if not isinstance(polynomial, DifferentialPolynomial):
            raise TypeError(
                f"{polynomial!r} is not a differential polynomial: write a - b for a = b or a != b, "
                "and ring.constant(n) for a number"
            )
        if polynomial.ring is not polynomials[0].ring:
            raise ValueError(f"{polynomial} and {polynomials[0]} are of different rings: build both in one")
        for derivative in polynomial.degrees:
            ranking.key(derivative)  # raises if it is not ranked
