"""SBML to a model."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import sbml_io
from lepisme.errors import InputError
from lepisme.formats.sbml.annotation import apply_annotation
from lepisme.formats.sbml.descriptions import read_titles
from lepisme.problem.expressions import Call, Expression
from lepisme.problem.model import Constraint, Event, Model, initial


def parse_sbml(content: bytes, source: str) -> Model:
    """The model in an SBML document. `source` names the file in messages."""

    def place(line: int) -> str:
        return f"{source}, line {line}"

    try:
        equations = sbml_io.read(content, Path(source).parent)
    except sbml_io.SbmlError as error:
        raise InputError(place(error.line), error.cause, error.remedy) from None
    model = Model(
        source,
        rates=_expressions(equations.rates),
        parameters=equations.parameters,
        definitions=_expressions(equations.definitions),
        constraints=tuple(
            Constraint(rule.variable, _expression(rule.residual), _expression(rule.start), place(rule.line))
            for rule in equations.algebraic_rules
        ),
        events=tuple(_event(event, place(event.line)) for event in equations.events),
        variables=equations.variables,
        amounts=frozenset(equations.lines.keys() & map(initial, equations.species)),
        sizes=equations.sizes,
        time_before_start=True,
        places={name: place(line) for name, line in equations.lines.items()},
        warnings=tuple(f"{place(line)}: {text}" for line, text in equations.warnings),
    )
    model = apply_annotation(model, content)
    return replace(model, titles=read_titles(content, model.names.union(model.observables)))


def _event(event: sbml_io.Event, place: str) -> Event:
    return Event(
        _expression(event.trigger),
        _expressions(event.assignments),
        place,
        delay=_expression(event.delay),
        priority=None if event.priority is None else _expression(event.priority),
        persistent=event.persistent,
        values_at_trigger=event.values_at_trigger,
        true_before_start=event.true_before_start,
    )


def _expressions(formulas: Mapping[str, sbml_io.Formula]) -> dict[str, Expression]:
    return {name: _expression(formula) for name, formula in formulas.items()}


def _expression(formula: sbml_io.Formula) -> Expression:
    """The two kinds of tree have the same operators."""
    if isinstance(formula, sbml_io.Apply):
        return Call(formula.operator, tuple([_expression(part) for part in formula.arguments]))
    return formula
