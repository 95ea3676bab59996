"""Headings that say that a quantity was transformed, as "conc (log10)" does."""

import re

from lepisme.errors import InputError
from lepisme.problem.data import Table
from lepisme.problem.expressions import operators_in
from lepisme.problem.model import Model
from lepisme.problem.names import readable
from lepisme.problem.tables.vocabulary import is_logarithm


def logarithm_error(table: Table, column: str, name: str) -> InputError:
    """The error for a heading that speaks of the logarithm of a name."""
    shown = readable(table.heading(column).text)
    log = (
        "log"
        if re.search(r"(?i)(?<![a-z])ln(?![a-z])|natural", shown)
        else "log2"
        if "log2" in shown
        else "log10"
    )
    remedy = (
        f"If so, add --observe 'log_{name}={log}({name})' --column 'log_{name}={shown}'. "
        f"If {name} is a logarithm itself, add --column '{name}={shown}'."
    )
    return InputError(table.place(column), f'these could be logarithms of "{name}"', remedy)


def check_scale(table: Table, column: str, name: str, unit: str, model: Model) -> None:
    """Refuse a "unit" such as log10, unless the model observes that name on such a scale."""
    if is_logarithm(unit) and not _has_log_scale(name, model):
        raise logarithm_error(table, column, name)
    if re.search("(?i)sqrt|square root|√", unit) and "sqrt" not in operators_in(
        model.observables.get(name, name)
    ):
        shown = readable(table.heading(column).text)
        remedy = (
            f"If so, add --observe 'root_{name}=sqrt({name})' --column 'root_{name}={shown}'. "
            f"If {name} is a root itself, add --column '{name}={shown}'."
        )
        raise InputError(table.place(column), f'these could be square roots of "{name}"', remedy)


def _has_log_scale(name: str, model: Model) -> bool:
    formula = model.observables.get(name, name)
    formula = model.definitions.get(formula, formula) if isinstance(formula, str) else formula
    return "log" in operators_in(formula) or bool(re.search("(?i)log|^l[ng]", name))
