"""The formulas of PEtab's tables, to and from our trees, and what their names mean in the model."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from types import MappingProxyType

from lepisme.errors import InputError, suggest
from lepisme.problem.expressions import COMPARISONS, ONE, TIME, ZERO, Call, Expression, call, exact, negated
from lepisme.problem.model import Model
from lepisme.problem.syntax import MOST_NESTING
from lepisme.problem.tokens import NUMBER

_TOKEN = re.compile(rf"{NUMBER}|[A-Za-z_]\w*|\*\*|&&|\|\||[<>=!]=|\S", re.ASCII)
_LOGIC, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(6)
_LEVELS = {"&&": _LOGIC, "||": _LOGIC, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT}
_LEVELS |= {"^": _POWER, "**": _POWER} | dict.fromkeys(COMPARISONS, _COMPARISON)
_OPERATORS = {"&&": "and", "||": "or", "-": "+", "**": "^"}
_WORDS: Mapping[str, Expression] = {"true": ONE, "false": ZERO, "inf": math.inf}
_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_RECIPROCALS = dict(zip(("csc", "sec", "cot", "csch", "sech", "coth"), _CIRCULAR, strict=True))
_UNARY = {name: name for name in (*_CIRCULAR, "exp", "log", "sqrt", "abs")}
_UNARY |= {"ln": "log"} | {f"arc{name}": f"a{name}" for name in _CIRCULAR}


def parse_math(text: str, place: str, meaning: Callable[[str], Expression]) -> Expression:
    """Read a formula, in which each name stands for its `meaning`.

    >>> parse_math("!a && 2", "example", str.upper)
    Call(operator='and', arguments=(Call(operator='not', arguments=('A',)), Fraction(2, 1)))
    """
    parser = _Parser(text, place, meaning)
    formula = parser.climb(_LOGIC, 0)
    parser.expect("")
    return formula


class _Parser:
    def __init__(self, text: str, place: str, meaning: Callable[[str], Expression]) -> None:
        self.pending, self.place, self.meaning = ["", *reversed(_TOKEN.findall(text))], place, meaning

    def expect(self, token: str) -> None:
        if self.pending[-1] != token:
            raise self.unexpected(self.pending[-1])
        self.pending.pop()

    def unexpected(self, token: str) -> InputError:
        cause = f'"{token[:40]}" is out of place in the formula' if token else "the formula ends too soon"
        return InputError(self.place, cause, "Correct it.")

    def climb(self, floor: int, depth: int) -> Expression:
        left, last = self.operand(depth), ""
        while (level := _LEVELS.get(self.pending[-1], -1)) >= floor:
            sign = self.pending.pop()
            operator = _OPERATORS.get(sign, sign)
            flat = operator == last and operator in ("+", "*", "and", "or")
            depth += not flat
            right = self.climb(_SIGN if level == _POWER else level + 1, depth)
            before = left.arguments if flat and isinstance(left, Call) else (left,)
            left, last = call(operator, *before, negated(right) if sign == "-" else right), operator
        return left

    def operand(self, depth: int) -> Expression:
        if depth > MOST_NESTING:
            raise InputError(self.place, f"the formula is nested over {MOST_NESTING} deep", "Simplify it.")
        token = self.pending.pop()
        if token in ("-", "+", "!"):
            inside = self.climb(_SIGN, depth + 1)
            return negated(inside) if token == "-" else call("not", inside) if token == "!" else inside
        if token == "(":
            inside = self.climb(_LOGIC, depth + 1)
            self.expect(")")
            return inside
        if re.fullmatch(NUMBER, token):
            return exact(float(token))
        if not (token.isascii() and token.isidentifier()):
            raise self.unexpected(token)
        if self.pending[-1] != "(":
            word = _WORDS.get(token.lower())
            return TIME if token == "time" else self.meaning(token) if word is None else word
        arguments: list[Expression] = []
        while self.pending[-1] == ("," if arguments else "("):
            self.pending.pop()
            arguments.append(self.climb(_LOGIC, depth + 1))
        self.expect(")")
        return self.application(token, arguments)

    def application(self, name: str, arguments: list[Expression]) -> Expression:
        x, count = arguments[0], len(arguments)
        if count == 1:
            if name in _UNARY:
                return call(_UNARY[name], x)
            if name in _RECIPROCALS:
                return call("/", ONE, call(_RECIPROCALS[name], x))
            if name.startswith("arc") and name[3:] in _RECIPROCALS:
                return call(f"a{_RECIPROCALS[name[3:]]}", call("/", ONE, x))
            if name in ("log2", "log10"):
                return self.application("log", [x, Fraction(name[3:])])
            if name == "sign":
                return call("piecewise", ONE, call(">", x, ZERO), -ONE, call("<", x, ZERO), ZERO)
        if count == 2 and name == "log":
            return call("/", call("log", x), call("log", arguments[1]))
        if count == 2 and name == "pow":
            return call("^", *arguments)
        if name in ("min", "max") or (name == "piecewise" and count % 2):
            return call(name, *arguments)
        known = [*_UNARY, *_RECIPROCALS, "log2", "log10", "sign", "pow", "min", "max", "piecewise"]
        cause = f'PEtab has no function "{name}" of {count} argument{"s" * (count > 1)}'
        raise InputError(self.place, cause, "Check the commas." if name in known else suggest(name, known))


@dataclass(frozen=True)
class PetabNames:
    """The model, with the parameter table's parameters in it, and the mapping table."""

    model: Model
    aliases: Mapping[str, str]
    current: Mapping[str, str]  # for a parameter that events assign to, the state that holds its value

    def name(self, written: str, place: str) -> str:
        """The model's name for something."""
        if (name := self.aliases.get(written, written)) not in self.model.names:
            cause = f'"{written}" is neither in the model nor in the parameter table'
            raise InputError(place, cause, suggest(name, sorted(n for n in self.model.names if "(" not in n)))
        return name

    def formula(
        self,
        text: str,
        place: str,
        local: Mapping[str, Expression] = MappingProxyType({}),
        *,
        timed: bool = False,
    ) -> Expression:
        """Read a formula, in which some names have a meaning of their own.

        One that is `timed` sees what events have assigned to a parameter, and others see the table's value.
        """

        def meaning(written: str) -> Expression:
            if written in local:
                return local[written]
            name = self.name(written, place)
            return self.current.get(name, name) if timed else name

        return parse_math(text, place, meaning)
