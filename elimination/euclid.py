"""Euclid's algorithm in one derivative: inverses modulo a rule, and gcds modulo a prime ideal."""

from collections.abc import Callable
from typing import TypeAlias

from elimination.factoring import content
from elimination.rankings import Derivative
from elimination.reduction import Rule, pseudo_remainder
from elimination.rings import DifferentialPolynomial

Membership: TypeAlias = Callable[[DifferentialPolynomial], bool]
"""Tells whether a polynomial lies in a prime differential ideal."""


def pseudo_inverse(
    polynomial: DifferentialPolynomial, rule: Rule
) -> tuple[DifferentialPolynomial, DifferentialPolynomial]:
    """Coprime `u` and `r` with `u * polynomial = r` modulo the rule, where `r` is free of its leader.

    `r` is zero if the two polynomials have a common factor that holds the leader.
    """
    ring = polynomial.ring
    previous, previous_cofactor = rule.polynomial, ring.constant(0)
    current, cofactor = pseudo_remainder(polynomial, rule)
    while current.degree(rule.leader):
        remainder, scale = pseudo_remainder(previous, Rule.of(current, rule.leader))
        following = scale * previous_cofactor - (scale * previous - remainder) / current * cofactor
        common = remainder.gcd(following)
        previous, previous_cofactor = current, cofactor
        current, cofactor = remainder / common, following / common
    return cofactor, current


def gcd_modulo(
    first: DifferentialPolynomial, second: DifferentialPolynomial, variable: Derivative, member: Membership
) -> tuple[DifferentialPolynomial, list[DifferentialPolynomial]]:
    """A gcd in one derivative, the coefficients being taken modulo a prime ideal.

    Also returns the coefficients that were dropped for lying in the ideal. The gcd is a combination of these
    and of the two polynomials, up to factors outside the ideal (Boulier, Lemaire, Moreno Maza 2001).
    """
    ring = first.ring
    dropped: list[DifferentialPolynomial] = []

    def trimmed(polynomial: DifferentialPolynomial) -> DifferentialPolynomial:
        while polynomial:
            head, tail = polynomial.split(variable, polynomial.degree(variable))
            if not member(head):
                break
            dropped.append(head)
            polynomial = tail
        return polynomial

    first, second = trimmed(first), trimmed(second)
    while second.degree(variable):
        second /= DifferentialPolynomial(ring, content(second.flint, ring.index(variable)))
        first, second = second, trimmed(pseudo_remainder(first, Rule.of(second, variable))[0])
    return second or first, dropped
