"""A quick proof that a chain defines a prime ideal."""

import math
from collections.abc import Sequence
from random import Random

from flint import fmpz_mpoly_ctx

from elimination.factoring import factorise
from elimination.reduction import Rule

_ATTEMPTS = 3


def is_surely_prime(rules: Sequence[Rule]) -> bool:
    """Whether an autoreduced chain of irreducible polynomials, lowest first, is proved prime.

    Rules of degree 1 do not extend the field, and their leaders occur nowhere else. The others form a tower.
    It is a field if it is one for some integer values of the free variables, and by Hilbert's irreducibility
    theorem almost any values will do.
    """
    tower = [rule for rule in rules if rule.degree > 1]
    random = Random(0)
    return len(tower) < 2 or any(_specialises_to_a_field(tower, random) for _ in range(_ATTEMPTS))


def _specialises_to_a_field(tower: Sequence[Rule], random: Random) -> bool:
    """Whether a random linear form in the leaders has an irreducible polynomial of the tower's degree."""
    ring = tower[0].polynomial.ring
    leaders = [ring.index(rule.leader) for rule in tower]
    point: dict[str | int, int] = {
        i: random.randint(2, 1000) for i in range(len(ring.generators)) if i not in leaders
    }
    context = fmpz_mpoly_ctx.get([*ring.context.names(), "form"])
    norm = context.gen(len(ring.generators))
    for leader in leaders:
        norm -= random.randint(1, 100) * context.gen(leader)
    for rule, leader in zip(reversed(tower), reversed(leaders), strict=True):
        norm = norm.resultant(rule.polynomial.flint.subs(point).project_to_context(context), leader)
    degree = math.prod(rule.degree for rule in tower)
    return any(factor.total_degree() == degree for factor, _ in factorise(norm)[1])
