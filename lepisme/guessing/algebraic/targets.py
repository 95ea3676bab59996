"""Rational functions of the unknowns that the data evaluate: coefficients, and derivatives at the start."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from flint import fmpz_mpoly, fmpz_mpoly_ctx

from elimination import OdeSystem, RationalFunction
from lepisme.identifiability.io_equations import Block
from lepisme.identifiability.rational.errors import NotRationalError
from lepisme.identifiability.rational.system import initial_values
from lepisme.problem.data import Experiment
from lepisme.problem.expressions import exact
from lepisme.problem.problem import Problem
from lepisme.simulation.trajectory import signal_at

_MOST_TERMS = 400  # of a derivative, beyond which the next is not formed


@dataclass(frozen=True)
class Derivative:
    """An observable's derivative at the start of an experiment.

    Set equal to its measured value, it is a rule of the regular chain for the hidden states, before the rules
    are made triangular. It gives unknown initial values, and turns known ones into equations on the
    parameters.
    """

    observable: str
    order: int
    function: RationalFunction


def unknowns_context(problem: Problem) -> fmpz_mpoly_ctx:
    """The polynomials in the unknowns."""
    return fmpz_mpoly_ctx.get([f"g{i}" for i in range(len(problem.names))])


def _number(value: float, context: fmpz_mpoly_ctx) -> RationalFunction:
    return RationalFunction.constant(Fraction(exact(value)), context)


def _constants(problem: Problem, experiment: Experiment, names: Sequence[str]) -> list[RationalFunction]:
    """What the parameters of the algebra are in one experiment: unknowns, or numbers."""
    context = unknowns_context(problem)
    values = dict(zip(problem.names, map(RationalFunction, context.gens()), strict=True))
    values |= {name: _number(value, context) for name, value in experiment.settings.items()}
    return [
        values[n] if n in values else _number(problem.model.value(n) or 0, context)
        for n in map(experiment.own, names)
    ]


def _compose(
    polynomial: fmpz_mpoly, values: Sequence[RationalFunction], context: fmpz_mpoly_ctx
) -> RationalFunction:
    """A polynomial at rational functions, over their common denominator."""
    degrees = [max(int(degree), 0) for degree in polynomial.degrees()]
    fractions = [i for i, value in enumerate(values) if degrees[i] and not value.denominator.is_one()]
    denominator = context.constant(1)
    if fractions:
        wider = fmpz_mpoly_ctx.get([f"g{i}" for i in range(len(values) + len(fractions))])
        terms = {(*e, *(degrees[i] - e[i] for i in fractions)): c for e, c in polynomial.terms()}
        polynomial = wider.from_dict(terms)
        for i in fractions:
            denominator *= values[i].denominator ** degrees[i]
    parts = [*(value.numerator for value in values), *(values[i].denominator for i in fractions)]
    return RationalFunction(polynomial.compose(*parts, ctx=context), denominator)


def block_functions(
    problem: Problem, experiment: Experiment, blocks: Sequence[Block]
) -> list[RationalFunction]:
    """The coefficients of one equation, with an experiment's settings put in."""
    context, names = unknowns_context(problem), blocks[0].parameters
    values = _constants(problem, experiment, names)
    own = fmpz_mpoly_ctx.get([f"g{i}" for i in range(len(names))])
    return [
        _compose(own.from_dict(dict(block.numerator)), values, context)
        / _compose(own.from_dict(dict(block.denominator)), values, context)
        for block in blocks
    ]


def start_derivatives(
    problem: Problem, system: OdeSystem, experiment: Experiment
) -> Iterator[list[Derivative]]:
    """The measured observables' derivatives at the start, order after order, while they stay small."""
    context, count = unknowns_context(problem), len(system.states)
    inputs = [signal_at(experiment.inputs[name], np.array([problem.t0])) for name in system.inputs]
    try:
        starts = initial_values(problem, experiment, system.states)
    except NotRationalError:  # a lifted state, such as log x, has no finite start
        return
    values = [
        *starts.values(),
        *_constants(problem, experiment, system.parameters),
        *(_number(float(value[0]), context) for value, _ in inputs),
    ]
    rates = dict(enumerate(system.rates[state] for state in system.states))
    for index, (_, slope) in enumerate(inputs, count + len(system.parameters)):
        rates[index] = _number(float(slope[0]), system.context)
    current = {name: output for name, output in system.outputs.items() if name in experiment.measurements}
    order = 0
    while current:
        found = []
        for name, function in current.items():
            if not (bottom := _compose(function.denominator, values, context)).numerator.is_zero():
                found.append(Derivative(name, order, _compose(function.numerator, values, context) / bottom))
        yield found
        zero = _number(0, system.context)
        current = {
            name: sum(
                (function.derivative(i) * rates[i] for i in sorted(function.support()) if i in rates), zero
            )
            for name, function in current.items()
            if len(function.numerator) * len(function.denominator) <= _MOST_TERMS
        }
        order += 1
