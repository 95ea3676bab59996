"""The error models and priors of model text, and observables that vary by row, in the terms of PEtab."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from lepisme.errors import InputError
from lepisme.formats.petab.files import IDENTIFIER
from lepisme.problem.data import Series
from lepisme.problem.expressions import (
    ARITHMETIC,
    TIME,
    Call,
    Expression,
    names_in,
    rewrite,
    substitute,
)
from lepisme.problem.likelihood import Prior, own_value, row_number
from lepisme.problem.problem import Problem
from lepisme.problem.syntax import format_formula

# Those that are spelt alike in both languages.
_SHARED_FUNCTIONS = ARITHMETIC | {"exp", "log", "sqrt", "abs", "min", "max", "sin", "cos", "tan", "tanh"}
_PRIORS = {"normal": "normal", "log-normal": "logNormal", "uniform": "uniform"}


@dataclass(frozen=True)
class RowFormula:
    """A formula of the table of observables, and the slots of a row's numbers that fill its placeholders."""

    text: str
    slots: list[int] = field(default_factory=list)

    def cell(self, problem: Problem, series: Series, index: int) -> str:
        """What the table of measurements gives for the placeholders."""
        assert series.rows is not None
        return ";".join(map(repr, problem.likelihood.numbers[series.rows[index], self.slots].tolist()))


def check_error_models(problem: Problem) -> None:
    """Refuse a likelihood that PEtab cannot state, since any other would make another problem."""
    for name, density in problem.model.noise.items():
        if density.name not in ("normal", "lognormal", "laplace"):
            cause = f"PEtab has no {density.name} errors, only normal, lognormal and laplace ones"
            raise InputError(density.place, cause, "Choose one of those, or convert the model alone to .xml.")
        if any(
            e.measurements[name].deviations is not None for e in problem.experiments if name in e.measurements
        ):
            cause = (
                f'only some measurements of "{name}" have standard deviations, and PEtab gives it one formula'
            )
            raise InputError(density.place, cause, "Give them for all its measurements, or for none.")


def noise_formula(problem: Problem, name: str) -> Expression:
    """The formula of an observable's noise parameter, which all its measurements share."""
    rows = next(e.measurements[name].rows for e in problem.experiments if name in e.measurements)
    assert rows is not None
    return problem.likelihood.formulas[int(problem.likelihood.choices[rows[0]])]


def row_formula(
    problem: Problem,
    formula: Expression,
    kind: str,
    name: str,
    key: str,
    named: Callable[[Expression], str],
    value: str = "",
) -> RowFormula:
    """Write a formula of the "noise" or "observable" kind.

    `named` gives an id to any part of the model. `value` is the observable's own formula, which a noise
    formula repeats, since not every tool lets it use the observable's id.
    """
    count, used = problem.likelihood.numbers.shape[1], names_in(formula)
    slots = [slot for slot in range(count) if row_number(slot) in used]
    local: Mapping[str, str] = {
        own_value(name): value if IDENTIFIER.fullmatch(value) else f"({value})",
        **{row_number(slot): f"{kind}Parameter{place}_{key}" for place, slot in enumerate(slots, 1)},
    }

    def spelt(node: Expression) -> Expression | None:
        if node == TIME:
            return "time"
        if isinstance(node, str):
            return local.get(node) or named(node)
        if not isinstance(node, Call) or node.operator in _SHARED_FUNCTIONS:
            return None
        whole = substitute(
            node, {own_value(name): problem.likelihood.values.get(name, problem.model.observables[name])}
        )
        if any(row_number(slot) in names_in(whole) for slot in range(count)):
            cause = f'PEtab cannot apply "{node.operator}" to a column that varies by row'
            raise InputError(problem.model.place(name), cause, "Put the result in a column of its own.")
        return named(whole)

    return RowFormula(format_formula(rewrite(formula, spelt)), slots)


def prior_cells(prior: Prior | None) -> list[str]:
    """The type and the parameters of an objective prior."""
    return ["", ""] if prior is None else [_PRIORS[prior.distribution], ";".join(map(repr, prior.parameters))]
