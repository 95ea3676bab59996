"""Formulas as MathML."""

import math
from collections.abc import Mapping
from fractions import Fraction

from lepisme.formats.formulas import format_formula
from lepisme.problem.expressions import CONDITIONS, ONE, ZERO, Call, Expression, Number, call

_SYMBOL = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/{0}">{0}</csymbol>'
_NAMES = {"+": "plus", "*": "times", "/": "divide", "^": "power", "neg": "minus", "log": "ln", "sqrt": "root"}
_NAMES |= {"<": "lt", "<=": "leq", ">": "gt", ">=": "geq", "==": "eq", "!=": "neq", "ceil": "ceiling"}
_NAMES |= {f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
_NOT_FINITE = {"INF": "<infinity/>", "-INF": "<apply><minus/><infinity/></apply>", "NaN": "<notanumber/>"}


def mathml(formula: Expression, ids: Mapping[str, str], truth: bool = False) -> str:
    """A `math` element whose value is a number, or else a truth value."""
    return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{_node(formula, ids, truth)}</math>'


def double(value: Number) -> str:
    """A number as an attribute: exact if it is a decimal, else the nearest double."""
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else "INF" if value > 0 else "-INF"
    text = format_formula(value)
    return repr(float(value)) if "/" in text else text


def _node(formula: Expression, ids: Mapping[str, str], truth: bool = False) -> str:
    # Not every simulator lets numbers and truth values stand for each other.
    if truth != (isinstance(formula, Call) and formula.operator in CONDITIONS):
        formula = call("!=", formula, ZERO) if truth else call("piecewise", ONE, formula, ZERO)
    if isinstance(formula, str):
        return f"<ci>{ids[formula]}</ci>"
    if not isinstance(formula, Call):
        return _number(formula)
    operator, parts = formula
    if not parts:
        return "<pi/>" if operator == "pi" else _SYMBOL.format("time")
    if operator == "piecewise":
        pairs = zip(parts[::2], parts[1::2], strict=False)
        pieces = "".join(f"<piece>{_node(a, ids)}{_node(b, ids, True)}</piece>" for a, b in pairs)
        return f"<piecewise>{pieces}<otherwise>{_node(parts[-1], ids)}</otherwise></piecewise>"
    head = _SYMBOL.format("delay") if operator == "delay" else f"<{_NAMES.get(operator, operator)}/>"
    return f"<apply>{head}{''.join(_node(p, ids, operator in ('and', 'or', 'not')) for p in parts)}</apply>"


def _number(value: Number) -> str:
    if isinstance(value, Fraction) and "/" in format_formula(value):
        return _node(call("/", Fraction(value.numerator), Fraction(value.denominator)), {})
    text = double(value)
    if "e" in text:
        return f'<cn type="e-notation">{text.replace("e", "<sep/>")}</cn>'
    return _NOT_FINITE.get(text, f"<cn>{text}</cn>")
