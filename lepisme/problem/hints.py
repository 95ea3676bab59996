"""Remedies for formulas that are written as in another language, or as on paper."""

import re
from collections.abc import Collection

from lepisme.errors import suggest
from lepisme.problem.tokens import Cursor

CHOICE = "Write a choice as if(condition, a, b), as in if(t < 2, 0, k)."

_UNIT = re.compile(
    r"[kdcmunpfµμ](?:g|l|L|m|M|s|mol|U|V|A|Pa|J|Hz|Da)|mol|Hz|Pa|IU|mmHg|ppm|degC|cells|percent"
    r"|(?:sec|second|min|minute|hr|hour|day|week|wk|month|year|yr|gram|litre|liter|mole|molar|unit)s?"
)
# Functions of other languages, and what is written for them here.
_SYNONYMS = {
    **dict.fromkeys(["mod", "fmod"], "rem(x, y)"),
    **dict.fromkeys(["step", "unitstep"], "heaviside(x)"),
    **dict.fromkeys(["sgn", "signum"], "sign(x)"),
    **dict.fromkeys(["iif", "where", "if_else", "ifthenelse"], "if(condition, a, b)"),
    **dict.fromkeys(["diff", "deriv", "der", "derivative"], "x' for a derivative, or increase(x) for a rise"),
    **dict.fromkeys(["lag", "past"], "delay(x, lag)"),
    **{f"arc{name}": f"a{name}(x)" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "power": "x^y",
    "sqr": "x^2 for a square, or sqrt(x) for a root",
    "lg": "log10(x)",
    "fabs": "abs(x)",
    "ceiling": "ceil(x)",
    "round": "floor(x + 0.5)",
    "hill": "x^n/(K^n + x^n)",
}


def for_missing_operator(line: Cursor, functions: Collection[str]) -> str:
    """The remedy for two operands side by side, of which the second comes next."""
    before, after = line.peek(-1), line.peek()
    if {before.text, after.text} & {"if", "then", "else"}:
        return CHOICE
    if after.text == "(":
        return f"Write {before.text}*(...) for a product."
    if before.text in functions:
        return f"Write {before.text}({after.text}), with brackets."
    product = f"Write {before.text}*{after.text} for a product."
    if before.kind != "number" or after.kind != "name":
        return product
    if _UNIT.fullmatch(after.text):
        return f"Numbers take no units: write {before.text} alone, and the unit in a comment after #."
    apart = after.column > before.column + len(before.text)
    return f"{product} If it is a unit, put it in a comment after #." if apart else product


def for_unknown_function(name: str, line: Cursor, functions: Collection[str]) -> str:
    """The remedy for a name that is no function, when its bracket comes next."""
    if name.lower() in _SYNONYMS:
        return f"Write {_SYNONYMS[name.lower()]}."
    hint = suggest(name, functions)
    if len(name.rstrip("'")) < 3 or not hint.endswith("?"):
        if line.sees("(", "t", ")"):
            return f'Write "{name}" without "(t)".'
        if line.sees("(", "t", "-"):
            return f"Write delay({name}, lag) for an earlier value, or {name}*(...) for a product."
    if not hint.endswith("?"):
        hint = "The functions include exp, log, sqrt, sin, cos, abs, min, max and if."
    return f"{hint} For a product, write {name}*(...)."


def for_arguments(function: str, count: int) -> str:
    """The remedy for a wrong number of arguments."""
    if function in ("if", "ifelse"):
        return CHOICE
    if function == "log" and count == 2:
        return "Write log10(x), log2(x), or log(x)/log(base). Write decimals with a point."
    return "Check the commas, and write decimals with a point."
