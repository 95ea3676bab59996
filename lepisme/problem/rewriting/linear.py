"""Equations that are linear in one name, solved for it."""

from lepisme.problem.expressions import ONE, ZERO, Call, Expression, call, names_in, negated, total


def linear_parts(formula: Expression, name: str) -> tuple[Expression, Expression] | None:
    """The formulas `a` and `b` for which this one is `a*name + b`. None if it is not written so.

    >>> linear_parts(call("*", "m", call("+", "x", "g")), "x")
    ('m', Call(operator='*', arguments=('m', 'g')))
    """
    if formula == name:
        return ONE, ZERO
    if not isinstance(formula, Call) or name not in names_in(formula):
        return ZERO, formula
    operator, arguments = formula
    holders = [index for index, argument in enumerate(arguments) if name in names_in(argument)]
    scaled = (
        operator == "neg" or (operator == "*" and not holders[1:]) or (operator == "/" and holders == [0])
    )
    if not (scaled or operator == "+"):
        return None
    parts = [part for argument in arguments if (part := linear_parts(argument, name))]
    if len(parts) < len(arguments):
        return None
    if operator == "+":
        return total([a for a, _ in parts if a != ZERO]), total([b for _, b in parts if b != ZERO])

    def replaced(part: Expression) -> Expression:
        if part == ZERO:
            return ZERO
        operands = [*arguments[: holders[0]], part, *arguments[holders[0] + 1 :]]
        if operator == "*":
            factors = [factor for factor in operands if factor != ONE] or [ONE]
            return call("*", *factors) if factors[1:] else factors[0]
        return _opposite(part) if operator == "neg" else call("/", *operands)

    slope, rest = parts[holders[0]]
    return replaced(slope), replaced(rest)


def root(slope: Expression, rest: Expression) -> Expression:
    """The value for which `slope*value + rest` is zero."""
    if rest == ZERO:
        return ZERO
    if slope == -ONE or (isinstance(slope, Call) and slope.operator == "neg"):
        top, bottom = rest, _opposite(slope)
    else:
        top, bottom = _opposite(rest), slope
    return top if bottom == ONE else call("/", top, bottom)


def _opposite(formula: Expression) -> Expression:
    match formula:
        case Call("neg", (inner,)):
            return inner
        case Call("+", terms):
            return total([_opposite(term) for term in terms])
    return negated(formula)
