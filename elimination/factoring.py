"""Factorisation suited to elimination, where most of a large polynomial is one irreducible factor.

FLINT takes a hundred times longer to find that out than a content and one specialisation do.
"""

from collections.abc import Callable
from random import Random

from flint import fmpz_mpoly

_FEW_TERMS = 30  # up to here, FLINT is done before the short cuts are
_ATTEMPTS = 2


def irreducible_factors(polynomial: fmpz_mpoly, checkpoint: Callable[[int, int], None]) -> list[fmpz_mpoly]:
    """The distinct irreducible factors that are not numbers, primitive and with positive leading terms."""
    if len(polynomial) <= _FEW_TERMS:
        return [factor for factor, _ in polynomial.factor()[1]]
    degrees = polynomial.degrees()
    checkpoint(len(polynomial), len(degrees))
    variable = min((i for i, degree in enumerate(degrees) if degree), key=degrees.__getitem__)
    common = content(polynomial, variable)
    primitive = polynomial / (common if polynomial.leading_coefficient() > 0 else -common)
    factors = irreducible_factors(common, checkpoint)
    if degrees[variable] == 1 or _stays_irreducible(primitive, variable):
        return [*factors, primitive]
    checkpoint(len(primitive), len(primitive))
    return factors + [factor for factor, _ in primitive.factor()[1]]


def content(polynomial: fmpz_mpoly, variable: int) -> fmpz_mpoly:
    """The gcd of the coefficients of the powers of one generator."""
    generator = polynomial.context().gen(variable)
    coefficients = []
    while polynomial:
        polynomial, coefficient = divmod(polynomial, generator)
        coefficients.append(coefficient)
    common = generator.context().constant(0)
    for coefficient in sorted(coefficients, key=len):
        common = common.gcd(coefficient)
    return common


def _stays_irreducible(polynomial: fmpz_mpoly, variable: int) -> bool:
    """Whether some values of the other generators leave it irreducible and of the same degree.

    A polynomial with no content in that generator is then irreducible, since its factors would survive.
    """
    degrees, random = polynomial.degrees(), Random(0)
    others = [i for i, degree in enumerate(degrees) if degree and i != variable]
    for _ in range(_ATTEMPTS):
        image = polynomial.subs({i: random.randint(2, 200) for i in others})
        if any(factor.total_degree() == degrees[variable] for factor, _ in image.factor()[1]):
            return True
    return False
