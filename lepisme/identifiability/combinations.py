"""The simplest generators of the field of the identifiable functions of the parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from random import Random

from flint import fmpz_mpoly

from elimination import Checkpoint, RationalFunction, polynomial_text
from elimination.groebner import finish
from elimination.macaulay import MatrixTooLargeError, Steps
from lepisme.identifiability.fibres import Fibre
from lepisme.identifiability.fields import Field, count_values, distinct_factors, support
from lepisme.identifiability.invariants import Samples
from lepisme.identifiability.taylor_ideal import first_coefficients
from lepisme.identifiability.trials import Trial, pivots

_HIGHEST_DEGREE = 4
_MOST_TERMS = 200  # of a Taylor coefficient that is a candidate
_FACTORED = 12  # so many of the known functions lend their factors to the search
_TRIED_FIRST = 40  # the others may be huge, and are seldom needed
_BUDGET = 200_000_000  # products of terms for making a set simpler


@dataclass(frozen=True)
class Combinations:
    """Identifiable functions in model syntax. If `complete`, all others are rational functions of them."""

    texts: tuple[str, ...]
    complete: bool


class _SpentError(Exception):
    pass


def combinations_of(
    trial: Trial, fibre: Fibre, parameters: Sequence[int], checkpoint: Checkpoint
) -> Iterator[Combinations]:
    """Ever simpler or more complete sets of identifiable functions of some settled unknowns."""
    random, spent = Random(trial.seed), 0

    def meter(first: int, second: int) -> None:
        nonlocal spent
        spent += first * second
        if spent > _BUDGET:
            raise _SpentError
        checkpoint(first, second)

    loose = trial.loose()
    unique = [i for i in parameters if i not in loose and count_values(fibre.orbits, [i], random) == 1]
    others = [i for i in parameters if i not in unique]
    generators = trial.context.gens()
    plain = [RationalFunction(generators[i]) for i in unique]
    goal = _Goal(trial, parameters, count_values(fibre.orbits, parameters, random))
    if not others or (goal.rank == len(unique) and goal.degree == 1):
        yield Combinations(tuple(trial.names[i] for i in unique), True)
        return

    known = list(fibre.findings.identifiable if fibre.findings else ())
    if fibre.substitute is not None:
        known += finish(first_coefficients(trial, _MOST_TERMS), checkpoint)
    known = sorted(
        (f for f in known if f.support() <= set(parameters) and f.support() - set(unique)), key=_size
    )
    small = [f for f in known[:_FACTORED] if _size(f)[0] <= _MOST_TERMS]
    factors = distinct_factors([*(generators[i] for i in others), *(p for f in small for p in _parts(f))])
    samples, candidates = Samples(trial, fibre, loose, goal.degree > 1), [*plain, *known[:_TRIED_FIRST]]
    reserve = known[_TRIED_FIRST:]
    divisors = distinct_factors([*(generators[i] for i in others), *(f.denominator for f in small)])
    one = trial.context.constant(1)
    try:
        candidates += finish(samples.products([generators[i] for i in others]), checkpoint)
        factors = [factor for factor in factors if not support(factor) <= set(unique)]
        candidates += finish(samples.products(factors), checkpoint)
        for degree in range(1, _HIGHEST_DEGREE + 1):
            for divisor in (one, *divisors):
                found = finish(samples.numerators(parameters, degree, divisor), meter)
                candidates += found or finish(samples.numerators(others, degree, divisor), meter)
                if divisor is one or divisor is divisors[-1]:
                    chosen, complete = finish(goal.choose(candidates), checkpoint)
                    if reserve and not complete:
                        chosen, complete = finish(goal.choose([*chosen, *reserve]), checkpoint)
                        candidates, reserve = [*candidates, *chosen], []
                    yield Combinations(tuple(_text(f, trial.names) for f in chosen), complete)
                    if complete and all(_is_plain(f, degree) for f in chosen):
                        return
    except (_SpentError, MatrixTooLargeError):
        return


class _Goal:
    """The rank and the degree that a set of identifiable functions has if it generates them all."""

    def __init__(self, trial: Trial, parameters: Sequence[int], degree: int) -> None:
        self._trial, self._parameters, self.degree = trial, parameters, degree
        jacobian = trial.jacobian.reshape(-1, len(trial.names))
        rest = [i for i in range(len(trial.names)) if i not in parameters]
        self.rank = len(pivots(jacobian)) - len(pivots(jacobian[:, rest]))

    def choose(self, candidates: Sequence[RationalFunction]) -> Steps[tuple[list[RationalFunction], bool]]:
        """Take the simplest candidates that add something, then drop those that later ones made needless."""
        field, complete = Field([], self._trial.point), False
        distinct = {str(f): f for f in map(_normal, candidates) if f.support()}
        for candidate in sorted(distinct.values(), key=_size):
            if not (yield from field.contains(candidate)):
                field = Field([*field.generators, candidate], self._trial.point)
                if complete := (yield from self._is_reached(field)):
                    break
        chosen = list(field.generators)
        for candidate in chosen[-2::-1]:
            rest = [f for f in chosen if f is not candidate]
            if len(rest) >= field.rank and (yield from Field(rest, self._trial.point).contains(candidate)):
                chosen = rest
        return chosen, complete

    def _is_reached(self, field: Field) -> Steps[bool]:
        return field.rank == self.rank and (yield from field.degree(self._trial.fixed)) == self.degree


def _parts(function: RationalFunction) -> tuple[fmpz_mpoly, fmpz_mpoly]:
    return function.numerator, function.denominator


def _size(function: RationalFunction) -> tuple[int, int, list[int]]:
    """Factors as written, then terms."""
    parts = [p for p in _parts(function) if not p.is_one()]
    degree = sum(int(p.total_degree()) for p in parts)
    written = sum(len(p) * max(int(p.total_degree()), 1) for p in parts)
    return written + degree + len(parts), sum(map(len, parts)), sorted(function.support())


def _is_plain(function: RationalFunction, degree: int) -> bool:
    """Whether a search in higher degrees is unlikely to find anything simpler."""
    top, bottom = _parts(function)
    if bottom.is_one():
        return top.total_degree() <= degree or (len(top) == 1 and degree > 1)
    return len(top) + len(bottom) == 2


def _normal(function: RationalFunction) -> RationalFunction:
    """The function or its reciprocal, without numeric factor, sign, or added number."""
    top, bottom = _parts(function)
    if top.is_zero():
        return function
    if (len(top), top.total_degree()) < (len(bottom), bottom.total_degree()):
        top, bottom = bottom, top
    monomial, coefficient = next(iter(bottom.terms()))
    if len(shifted := top * coefficient - bottom * top[monomial]) in range(1, len(top)):
        top = shifted
    top, bottom = top.primitive()[1], bottom.primitive()[1]
    return RationalFunction(*(p if p.leading_coefficient() > 0 else -p for p in (top, bottom)))


def _text(function: RationalFunction, names: Sequence[str]) -> str:
    top, bottom = (polynomial_text(((m, int(c)) for m, c in p.terms()), names) for p in _parts(function))
    if bottom == "1":
        return top
    top = f"({top})" if len(function.numerator) > 1 else top
    return f"{top}/({bottom})" if len(function.denominator) > 1 or "*" in bottom else f"{top}/{bottom}"
