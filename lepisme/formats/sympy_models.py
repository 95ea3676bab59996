"""A model's equations to and from mappings of SymPy expressions."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import sympy

from lepisme.errors import InputError, listing
from lepisme.formats.lep.writer import spelt
from lepisme.formats.sympy_formulas import from_sympy, name_of, to_sympy
from lepisme.problem.expressions import Expression, names_in, substitute
from lepisme.problem.model import Model, initial, is_initial
from lepisme.problem.syntax import format_formula


def text_from_sympy(
    rates: Mapping[Any, Any],
    observables: Mapping[Any, Any] | Iterable[Any],
    starts: Mapping[Any, Any],
    known: Mapping[Any, Any],
    inputs: Iterable[Any],
) -> str:
    """Model text, so that a model from SymPy meets every check of one from a file."""
    if not isinstance(observables, Mapping):
        observables = {
            symbol: sympy.Symbol(name_of(symbol, "observables")) for symbol in _several(observables)
        }
    lines = []
    for key, name, formula in _entries(rates, "rates"):
        # A key that is a derivative says so itself. Any other is the state.
        prime = "" if isinstance(key, sympy.Derivative) else "'"
        if formula != name + prime:  # the equation of a higher derivative implies this one
            lines.append(f"{spelt(name)}{prime} = {_written(formula)}")
    for _, name, formula in _entries(starts, "initial"):
        lines.append(f"{spelt(name if is_initial(name) else initial(name))} = {_written(formula)}")
    lines += [f"{spelt(name)} = {_written(formula)}" for _, name, formula in _entries(known, "known")]
    lines += [f"input {spelt(name_of(symbol, 'inputs'))}" for symbol in _several(inputs)]
    for _, name, formula in _entries(observables, "observables"):
        lines.append(f"observe {spelt(name)}" + ("" if formula == name else f" = {_written(formula)}"))
    return "\n".join(lines) + "\n"


def _several(symbols: Any) -> Iterable[Any]:
    return [symbols] if isinstance(symbols, str | sympy.Expr) else symbols


def _entries(mapping: Mapping[Any, Any], keyword: str) -> Iterator[tuple[Any, str, Expression]]:
    if not isinstance(mapping, Mapping):
        cause = f"a {type(mapping).__name__} is not a mapping"
        raise InputError(keyword, cause, "Give an expression for each name, as in {x: -k*x}.")
    for key, expression in mapping.items():
        if (name := name_of(key, keyword)) == "t":
            raise InputError(keyword, '"t" is the time', "Give this another name.")
        yield key, name, from_sympy(expression, f'{keyword}, "{name}"')


def _written(formula: Expression) -> str:
    return format_formula(substitute(formula, {name: spelt(name) for name in names_in(formula)}))


def sympy_model(model: Model) -> dict[str, Any]:
    """Definitions are written out. What would change the solution, and is no such equation, is refused."""
    beyond = {
        "events or doses": model.events,
        "implicit equations": model.constraints,
        "a steady start": model.steady,
        "a history": model.histories,
        'a name "t" that is not the time': "t" in model.names,
    }
    if found := [what for what, present in beyond.items() if present]:
        cause = f"the model has {listing(found)}, which rates and initial values cannot express"
        raise InputError(model.source, cause, "Use its model text, which `str(model)` gives.")
    defined: dict[str, Any] = {}

    def converted(formula: Expression) -> Any:
        return to_sympy(formula, lambda name: defined[name] if name in defined else sympy.Symbol(name))

    starts = {initial(state): sympy.Symbol(state) for state in model.rates}
    for name, formula in model.definitions.items():
        defined[name] = converted(formula)
    values = {name: to_sympy(value) for name, value in model.parameters.items() if value is not None}
    given = values | defined
    return {
        "rates": {sympy.Symbol(state): converted(rate) for state, rate in model.rates.items()},
        "observables": {sympy.Symbol(name): converted(f) for name, f in model.observables.items()},
        "initial": {state: given[name] for name, state in starts.items() if name in given},
        "known": {sympy.Symbol(name): value for name, value in values.items() if name not in starts},
        "inputs": [sympy.Symbol(name) for name in model.inputs],
    }
