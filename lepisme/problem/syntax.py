"""Formulas as text: a parser by precedence climbing, and the printer that undoes it."""

import math
import sys
import unicodedata
from collections.abc import Container
from decimal import Context, Decimal, Inexact
from fractions import Fraction

from lepisme.errors import InputError
from lepisme.problem import hints
from lepisme.problem.evaluate import MOST_DIGITS, rational_value
from lepisme.problem.expressions import (
    ARITHMETIC,
    COMPARISONS,
    CONDITIONS,
    OPERATORS,
    TIME,
    Call,
    Expression,
    Number,
    call,
    negated,
)
from lepisme.problem.model import initial
from lepisme.problem.rewriting.shorthands import SHORTHANDS
from lepisme.problem.tokens import Cursor, Token

MOST_NESTING = 100
LONGEST_NUMBER = 1000  # characters
LARGEST_EXPONENT = 10_000
MOST_SIGNS = 8  # within one another: each holds its argument twice


FUNCTIONS = {name: OPERATORS[name].arity for name in OPERATORS if name not in ARITHMETIC | CONDITIONS}
FUNCTIONS |= {"inf": 0, "nan": 0}
# `increase` compares two times of a solution, so it has no value at one, and is no operator.
EXTRA_FUNCTIONS = {"increase": 1} | {name: arity for name, (arity, _) in SHORTHANDS.items()}
_ARITIES = FUNCTIONS | EXTRA_FUNCTIONS

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(9)
_LEVELS = {"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "^": _POWER}
_LEVELS |= dict.fromkeys(COMPARISONS, _COMPARISON)


def parse_formula(text: str, place: str, names: Container[str] = ()) -> Expression:
    """Read a formula. A built-in name such as `t` loses its meaning if it is among a model's `names`.

    >>> parse_formula("-x^2", "example")
    Call(operator='neg', arguments=(Call(operator='^', arguments=('x', Fraction(2, 1))),))
    """
    parser = Parser(unicodedata.normalize("NFC", text), place, names)
    formula = parser.formula()
    parser.finish()
    return formula


def fits_float(number: Fraction) -> bool:
    """Whether floating point holds a number without making it infinite or zero."""
    try:
        return float(number) != 0 or number == 0
    except OverflowError:
        return False


class Parser(Cursor):
    """Reads formulas from a line, and notes where each name first occurs."""

    def __init__(self, text: str, place: str, names: Container[str] = ()) -> None:
        super().__init__(text, place)
        self.uses: dict[str, Token] = {}
        self._names = names
        self._nesting = self._brackets = self._signs = 0

    def formula(self) -> Expression:
        """The longest formula that starts here."""
        start = self.peek()
        if self._brackets > MOST_NESTING:
            raise self._too_deep(start)
        self._brackets += 1
        formula = self._climb(_OR)
        self._brackets -= 1
        if self.peek().kind in ("name", "number") or self.sees("("):
            remedy = hints.for_missing_operator(self, _ARITIES)
            raise self.error(f"an operator is missing between {self.peek(-1)} and {self.peek()}", remedy)
        if self.peek().kind == "label":
            remedy = "Use round brackets. For an experiment's own value, write the name with no label."
            raise self.error('the character "[" has no meaning here', remedy)
        if self.peek().text.startswith("'"):
            raise self.error("only a state has a derivative", "Write it out, as in a*x' for (a*x)'.")
        if self._brackets == 0 and _depth(formula) > MOST_NESTING:
            raise self._too_deep(start)
        return formula

    def finish(self) -> None:
        """Check that nothing follows the last formula."""
        if self.sees(")"):
            raise self.error("this bracket closes nothing", 'Remove it, or add the missing "(".')
        if self.sees(",") and self.peek(-1).kind == self.peek(1).kind == "number":
            raise self.error("a number has a comma in it", "Write decimals with a point, as in 0.5.")
        self.expect_kind("end", 'Write one statement a line, and compare with "==".')

    def number(self) -> Fraction:
        """The number that comes next."""
        token = self.take()
        mantissa, _, exponent = token.text.lower().partition("e")
        if len(token.text) > LONGEST_NUMBER:
            raise self.error(f"this number has over {LONGEST_NUMBER} digits", "Round it.", token)
        if not mantissa.strip("0."):
            return Fraction(0)
        if not 0 < float(token.text) <= sys.float_info.max:
            raise self._out_of_range(token)
        return Fraction(token.text) if exponent or "." in mantissa else Fraction(int(mantissa))

    def _climb(self, floor: int) -> Expression:
        """A formula whose operators all bind at least as tightly as `floor`."""
        self._nesting += 1
        if self._nesting > 2 * MOST_NESTING + 1:  # a level may take an operator and a bracket
            raise self._too_deep(self.peek())
        left = self._operand()
        while (level := _LEVELS.get(self.peek().text, -1)) >= floor:
            if level == _POWER:
                sign = self.take()
                left = self._power(left, self._climb(_SIGN), sign)
            elif level == _PRODUCT:
                left = self._product(left)
            elif level == _COMPARISON:
                left = call(self.take().text, left, self._climb(_SUM))
                if self.peek().text in COMPARISONS:
                    raise self.error("comparisons cannot be chained", "Write a < b and b < c.")
            else:
                operator, parts = "+" if level == _SUM else self.peek().text, [left]
                while _LEVELS.get(self.peek().text) == level:
                    minus = self.take().text == "-"
                    part = self._climb(level + 1)
                    parts.append(negated(part) if minus else part)
                left = Call(operator, tuple(parts))
        self._nesting -= 1
        return left

    def _product(self, first: Expression) -> Expression:
        factors, quotients = [first], 0
        while _LEVELS.get(self.peek().text) == _PRODUCT:
            sign, factor = self.take(), self._climb(_SIGN)
            if sign.text == "*":
                factors.append(factor)
                continue
            if (quotients := quotients + 1) > MOST_NESTING:
                raise self._too_deep(sign)
            if self.value(factor, sign) == 0:
                raise self._division_by_zero(sign)
            factors = [call("/", call("*", *factors) if factors[1:] else factors[0], factor)]
        return call("*", *factors) if factors[1:] else factors[0]

    def _power(self, base: Expression, exponent: Expression, sign: Token) -> Expression:
        if (order := self.value(exponent, sign)) and abs(order) > LARGEST_EXPONENT:
            cause = f"this exponent is beyond the limit of {LARGEST_EXPONENT}"
            raise self.error(cause, "Write x^n as exp(n*log(x)).", sign)
        power = call("^", base, exponent)
        self.value(power, sign)
        return power

    def value(self, formula: Expression, token: Token) -> Fraction | None:
        """The exact value of a formula of numbers alone, which must be within the limits."""
        try:
            value = rational_value(formula)
        except ZeroDivisionError:
            raise self._division_by_zero(token) from None
        except OverflowError:
            cause = f"this number takes over {MOST_DIGITS} digits to hold exactly"
            raise self.error(cause, "Write its rounded value, or rescale the model.", token) from None
        except RecursionError:
            raise self._too_deep(token) from None
        if value is not None and not fits_float(value):
            raise self._out_of_range(token)
        return value

    def _operand(self) -> Expression:
        if self.peek().kind == "number":
            return self.number()
        token = self.take()
        if token.kind == "name":
            return self._named(token)
        if token.text in ("-", "+"):
            operand = self._climb(_SIGN)
            return negated(operand) if token.text == "-" else operand
        if token.text == "(":
            inside = self.formula()
            self._close(token)
            return inside
        remedy = "Complete the formula, on one line."
        raise self.error(f"expected a number, a name or a bracket but found {token}", remedy, token)

    def _close(self, opening: Token) -> None:
        if self.peek().kind == "end":
            raise self.error("this bracket is never closed", 'Add the missing ")".', opening)
        self.expect(")", f"Close the bracket of column {opening.column} first.")

    def _named(self, token: Token) -> Expression:
        name, after = token.text, self.peek()
        if token.quoted:
            name = initial(name) if self.accept("(", "0", ")") else name
            self.uses.setdefault(name, token)
            return name
        starts_operand = after.text == "(" or (after.kind in ("name", "number") and after.text not in _LEVELS)
        if name == "not" and starts_operand and not (self.sees("(", "0", ")") and name in self._names):
            return call("not", self._climb(_NOT))
        if name in ("amount", "concentration") and self.sees("(") and self.peek(1).kind == "name":
            opening, species = self.take(), self.take()
            self._close(opening)
            name = f"{name}({species.text})"
        function = name in FUNCTIONS or _ARITIES.get(name) == 1
        if (not function or name in self._names) and self.accept("(", "0", ")"):
            name = initial(name)
        elif self.sees("("):
            return self._application(token)
        elif name in ("t", "pi") and name not in self._names:
            return TIME if name == "t" else call("pi")
        if self.peek().kind == "label" and name + self.peek().text in self._names:
            name += self.take().text
        self.uses.setdefault(name, token)
        return name

    def _application(self, function: Token) -> Expression:
        name = function.text
        if name not in _ARITIES:
            remedy = hints.for_unknown_function(name, self, _ARITIES)
            raise self.error(f'there is no function "{name}"', remedy, function)
        opening = self.take()
        self._signs += name == "sign"
        if self._signs > MOST_SIGNS:
            cause = f"sign is nested more than {MOST_SIGNS} deep"
            raise self.error(cause, "Give names to some parts of the formula.", function)
        arguments = [] if self.sees(")") else [self.formula()]
        while self.accept(","):
            arguments.append(self.formula())
        self._close(opening)
        self._signs -= name == "sign"
        count, wanted = len(arguments), _ARITIES[name]
        if name == "piecewise" and count % 2 == 0:
            remedy = "Write piecewise(value, condition, ..., otherwise)."
            raise self.error("piecewise needs a last value, for when no condition holds", remedy, function)
        if name == "increase":
            if count not in (1, 2):
                remedy = "Write increase(C), or increase(C, 7) for the last 7 units of time."
                raise self.error(f"increase takes 1 or 2 arguments, not {count}", remedy, function)
        elif count != (max(count, 1) if wanted is None else wanted):
            number = {None: "one or more arguments", 1: "1 argument"}.get(wanted, f"{wanted} arguments")
            raise self.error(
                f"{name} takes {number}, not {count}", hints.for_arguments(name, count), function
            )
        if name == "pow":
            return self._power(arguments[0], arguments[1], function)
        if name in SHORTHANDS:
            return SHORTHANDS[name][1](*arguments)
        return float(name) if name in ("inf", "nan") else Call(name, tuple(arguments))

    def _too_deep(self, token: Token) -> InputError:
        cause = f"the formula is nested more than {MOST_NESTING} deep"
        return self.error(cause, "Give names to some of its parts.", token)

    def _out_of_range(self, token: Token) -> InputError:
        cause = "this number is outside the range of floating point, about 1e-308 to 1e308"
        return self.error(cause, "Use other units.", token)

    def _division_by_zero(self, token: Token) -> InputError:
        return self.error("this divides by zero", "Correct the formula.", token)


def _depth(formula: Expression) -> int:
    depth, level = 0, [formula]
    while level := [part for node in level if isinstance(node, Call) for part in node.arguments]:
        depth += 1
    return depth


def format_formula(expression: Expression) -> str:
    """Write a formula with the fewest brackets that keep its tree.

    A fraction with no finite decimal form reads back as a quotient of the same value.

    >>> format_formula(parse_formula("((a) - (b*c))/(2**(-1)) - (d - 0.10)", "example"))
    '(a - b*c)/2^-1 - (d - 0.1)'
    """
    return _bracketed(expression, _OR)


def _bracketed(expression: Expression, floor: int) -> str:
    text, level = _written(expression)
    return text if level >= floor else f"({text})"


def _written(expression: Expression) -> tuple[str, int]:
    """The text of a formula, and how tightly its outermost operator binds."""
    if isinstance(expression, str):
        return expression, _ATOM
    if not isinstance(expression, Call):
        text = _numeral(expression)
        return text, _PRODUCT if "/" in text else _SIGN if text.startswith("-") else _ATOM
    operator, parts = expression
    if operator in ("time", "pi"):
        return "t" if operator == "time" else "pi", _ATOM
    if operator == "neg":
        return "-" + _bracketed(parts[0], _POWER), _SIGN
    if operator == "not":
        return f"not ({format_formula(parts[0])})", _NOT
    if operator in _ARITIES:
        # tan(0) would be an initial value in a model with a state named tan.
        return f"{operator}({'0.0' if parts == (0,) else ', '.join(map(format_formula, parts))})", _ATOM
    if len(parts) == 1:
        return _written(parts[0] if operator in ("+", "*") else call("!=", parts[0], Fraction(0)))
    level = _LEVELS[operator]
    if operator == "^":
        return f"{_bracketed(parts[0], _ATOM)}^{_bracketed(parts[1], _SIGN)}", level
    if operator == "+":
        return _bracketed(parts[0], _PRODUCT) + "".join(map(_term, parts[1:])), level
    if level == _PRODUCT:
        flattens = isinstance(parts[0], Call) and parts[0].operator == operator == "*"
        first = _bracketed(parts[0], _SIGN if flattens else _PRODUCT)
        return operator.join([first, *(_bracketed(part, _SIGN) for part in parts[1:])]), level
    return f" {operator} ".join(_bracketed(part, level + 1) for part in parts), level


def _term(term: Expression) -> str:
    if isinstance(term, Call) and term.operator == "neg":
        return " - " + _bracketed(term.arguments[0], _PRODUCT)
    if isinstance(term, Fraction | float) and term < 0:
        return " - " + _bracketed(-term, _PRODUCT)
    return " + " + _bracketed(term, _PRODUCT)


def _numeral(number: Number) -> str:
    if isinstance(number, float):
        return repr(number) if math.isfinite(number) else f"{number}()"
    context = Context(prec=LONGEST_NUMBER)
    decimal = context.divide(Decimal(number.numerator), Decimal(number.denominator)).normalize(context)
    if context.flags[Inexact]:
        return f"{Decimal(number.numerator)}/{Decimal(number.denominator)}"
    return f"{decimal:f}" if -5 < decimal.adjusted() < 16 else f"{decimal:e}".replace("e+", "e")
