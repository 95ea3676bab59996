"""Differential equations of any order, explicit or not, as the rates of states.

The lower derivatives of `x` are the states `x'`, `x''` and so on.
"""

from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from lepisme.errors import InputError, listing
from lepisme.problem.evaluate import rational_value
from lepisme.problem.expressions import Expression, call, names_in, negated
from lepisme.problem.model import derivative, variable_of
from lepisme.problem.rewriting.linear import linear_parts, root
from lepisme.problem.syntax import Parser

HIGHEST_ORDER = 100

_SOLE, _HIGHEST, _ANY = 1, 2, 3  # degrees of doubt about what an equation is for; an explicit one has none


@dataclass(frozen=True)
class Equation:
    """A line that holds derivatives. What it determines may depend on the other lines."""

    left: Expression
    right: Expression
    line: Parser

    @cached_property
    def orders(self) -> dict[str, int]:
        """The order of each variable's highest derivative."""
        names = [name for name in names_in(call("+", self.left, self.right)) if name.endswith("'")]
        return {variable_of(name): name.count("'") for name in sorted(names, key=len)}

    @property
    def name(self) -> str | None:
        """The left side, if it is a name and no derivative. The line may then be a definition."""
        return self.left if isinstance(self.left, str) and not self.left.endswith("'") else None

    def rates(self, variable: str) -> dict[str, Expression]:
        """The rates of a variable and of its lower derivatives."""
        if self.orders[variable] > HIGHEST_ORDER:
            cause = f"the order of this equation is over {HIGHEST_ORDER}"
            raise InputError(self.line.place, cause, "Write it as several equations.")
        states = [derivative(variable, order) for order in range(self.orders[variable])]
        rates: dict[str, Expression] = {state: derivative(state) for state in states}
        highest = derivative(states[-1])
        if self.left == highest and highest not in names_in(self.right):
            return rates | {states[-1]: self.right}
        parts = linear_parts(call("+", self.left, negated(self.right)), highest)
        if parts is None:
            cause = f"the equation is not linear in its highest derivative, {highest}"
            raise InputError(self.line.place, cause, f"Solve it for that, and write {highest} = ...")
        if rational_value(parts[0]) == 0:
            raise InputError(self.line.place, f"{highest} cancels out", "Remove it from the equation.")
        return rates | {states[-1]: root(*parts)}


def is_equation(line: Parser) -> bool:
    """Whether a line has a derivative and an equals sign, and opens with no keyword or initial value."""
    texts = [token.text for token in line.tokens]
    if texts[0].endswith("'") and texts[1] == "=":
        return True
    if "=" not in texts or ":" in texts or line.peek().kind == line.peek(1).kind == "name":
        return False
    if texts[1:5] == ["(", "0", ")", "="]:
        return False
    return any(text.endswith("'") and texts[i + 1 : i + 4] != ["(", "0", ")"] for i, text in enumerate(texts))


def subjects(equations: list[Equation], defined: Container[str]) -> Iterator[tuple[Equation, str | None]]:
    """Each equation, with the variable that it is for, or None if it is a definition.

    The caller adds each variable to `defined`. The plainest cases go first, so that in the two equations of a
    motor, `J*a'' = K*i` and `L*i' + K*a' = u`, only `i` is left for the second.
    """
    pending = sorted(equations, key=lambda equation: -max(equation.orders.values()))
    doubt = 0
    while pending and doubt <= _ANY:
        left = []
        for equation in pending:
            free = {name: order for name, order in equation.orders.items() if name not in defined}
            if variable := _subject(equation, free, doubt):
                yield equation, variable
            else:
                left.append(equation)
        doubt, pending = 0 if len(left) < len(pending) else doubt + 1, left
    for equation in pending:
        if free := {name: order for name, order in equation.orders.items() if name not in defined}:
            highest = [derivative(name, order) for name, order in free.items() if order == max(free.values())]
            cause = f"the equation has more than one highest derivative ({listing(highest)})"
            raise InputError(equation.line.place, cause, f"Solve it for one, as in {highest[0]} = ...")
        yield equation, None if equation.name else max(equation.orders, key=equation.orders.__getitem__)


def _subject(equation: Equation, free: Mapping[str, int], doubt: int) -> str | None:
    """The variable on the left, else the only one without an equation, else that of the highest order."""
    if isinstance(equation.left, str) and not equation.name and variable_of(equation.left) in free:
        return variable_of(equation.left)
    highest = [name for name, order in free.items() if order == max(free.values())]
    needed = _ANY if equation.name else _SOLE if len(free) == 1 else _HIGHEST
    return highest[0] if len(highest) == 1 and doubt >= needed else None
