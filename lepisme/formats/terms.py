"""The flows that rate equations add up from, found by matching their terms."""

from collections.abc import Mapping
from fractions import Fraction
from typing import TypeAlias

from lepisme.formats.formulas import format_formula
from lepisme.problem.expressions import ONE, ZERO, Call, Expression, call

_MOST_DISTRIBUTED = 12  # a product with a longer sum stays one term

_Term: TypeAlias = tuple[int, tuple[Expression, ...]]  # a sign, and factors
Changes: TypeAlias = dict[str, Fraction]


def shared_terms(rates: Mapping[str, Expression]) -> list[tuple[Expression, Changes]]:
    """Each distinct term of the rates, with its multiple in each of them.

    >>> from lepisme.formats.formulas import parse_formula
    >>> rates = {"x": parse_formula("-(a + b)*x", ""), "y": parse_formula("x*a", "")}
    >>> [(format_formula(law), [*changes]) for law, changes in shared_terms(rates)]
    [('a*x', ['x', 'y']), ('b*x', ['x'])]
    """
    found: dict[tuple[str, ...], tuple[tuple[Expression, ...], Changes]] = {}
    for state, rate in rates.items():
        for sign, factors in _terms(rate):
            count = Fraction(sign)
            if factors[1:] and isinstance(first := factors[0], Fraction) and first.denominator == 1:
                count, factors = count * first, factors[1:]
            _, changes = found.setdefault(tuple(sorted(map(format_formula, factors))), (factors, {}))
            changes[state] = changes.get(state, ZERO) + count
    flows = []
    for factors, changes in found.values():
        if changes := {state: count for state, count in changes.items() if count}:
            sizes = {abs(count) for count in changes.values()}
            common = sizes.pop() if len(sizes) == 1 else ONE  # then it is a rate constant
            law = _product(factors if common == 1 else (common, *factors))
            flows.append((law, {state: count / common for state, count in changes.items()}))
    return flows


def _terms(formula: Expression) -> list[_Term]:
    match formula:
        case Call("+", parts):
            return [term for part in parts for term in _terms(part)]
        case Call("neg", (inner,)):
            return [(-sign, factors) for sign, factors in _terms(inner)]
        case Call("/", (top, bottom)):
            return [(sign, (call("/", _product(factors), bottom),)) for sign, factors in _terms(top)]
        case Call("*", parts):
            expanded = [_terms(part) for part in parts]
            sums = [len(terms) for terms in expanded if len(terms) > 1]
            distribute = len(sums) == 1 and sums[0] <= _MOST_DISTRIBUTED
            products: list[_Term] = [(1, ())]
            for part, terms in zip(parts, expanded, strict=True):
                choices = terms if distribute or len(terms) < 2 else [(1, (part,))]
                products = [(a * b, (*left, *right)) for a, left in products for b, right in choices]
            return products
        case Fraction():
            return [(1 if formula > 0 else -1, (abs(formula),))] if formula else []
    return [(1, (formula,))]


def _product(factors: tuple[Expression, ...]) -> Expression:
    return Call("*", factors) if factors[1:] else factors[0]
