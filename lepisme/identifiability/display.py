"""The input-output equations of any model that can be made rational, in the user's own names."""

import re
from dataclasses import replace

from elimination import Checkpoint
from lepisme.identifiability.io_equations import Equation, blocks_of, input_output_equations
from lepisme.identifiability.rational.lifting import Lifted, lift
from lepisme.identifiability.rational.segments import between_jumps, within_periods
from lepisme.identifiability.rational.statements import in_plain_formulas
from lepisme.problem.model import initial
from lepisme.problem.problem import Problem
from lepisme.problem.rewriting.doses import between_doses


def model_equations(lifted: Lifted, checkpoint: Checkpoint | None) -> list[Equation]:
    """The equations of the user's observables. The time is a signal `t` in them."""
    rates = {f"d{name}/dt": name for name in lifted.drivers}
    return [
        replace(e, signals=tuple((rates[n], k + 1) if n in rates else (n, k) for n, k in e.signals))
        for e in input_output_equations(lifted.problem, checkpoint=checkpoint)
        if e.output not in lifted.drivers
    ]


def _is_identity(equation: Equation) -> bool:
    """Whether all it says is that the observable x' is the derivative of the observable x."""
    names, coefficients = equation.signal_names, [list(c.values()) for c in equation.terms.values()]
    return (
        len(names) == 2
        and names[0] == names[1]
        and sorted(coefficients) == [[-1], [1]]
        and not equation.parameters
    )


def written_equations(
    problem: Problem, checkpoint: Checkpoint | None
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The equations and their coefficients, in model syntax."""
    problem = between_doses(problem)
    # The equations hold from any start, so a steady one is just another constant in them.
    starts = {initial(state): 1.0 for state in problem.model.steady}
    experiments = tuple(replace(e, settings={**e.settings, **starts}) for e in problem.experiments)
    problem = in_plain_formulas(
        replace(problem, model=replace(problem.model, steady={}), experiments=experiments)
    )
    lifted = lift(between_jumps(within_periods(problem)).problem, checkpoint=checkpoint)
    # An auxiliary is named by its formula, which must stay whole under a power.
    whole = {name: f"({name})" for name in lifted.auxiliaries if not re.fullmatch(r"\w*\([^()]*\)", name)}
    found = [
        replace(equation, parameters=tuple(whole.get(name, name) for name in equation.parameters))
        for equation in model_equations(lifted, checkpoint)
        if not _is_identity(equation)
    ]
    if checkpoint:  # writing a term costs as much as a thousand of FLINT's products
        checkpoint(sum(len(c) for equation in found for c in equation.terms.values()), 1000)
    blocks = (block.text() for equation in found for block in blocks_of(equation).blocks)
    return tuple(equation.text() for equation in found), tuple(dict.fromkeys(blocks))
