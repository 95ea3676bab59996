"""The job `equations`."""

from lepisme.formats.loading import DataSource, ModelSource
from lepisme.formats.options import Observe, Values, Words, read_problem
from lepisme.identifiability.blocks import blocks_of
from lepisme.identifiability.equations import input_output_equations
from lepisme.reporting.algebra import Equations
from lepisme.reporting.result import premises


def equations(
    model: ModelSource,
    *data: DataSource,
    observe: Observe | None = None,
    known: Values | None = None,
    unknown: Words | None = None,
) -> Equations:
    """Eliminate the hidden states, and give the equations that the observables satisfy.

    Data, if any, only say what is observed and what each experiment sets.
    """
    problem = read_problem(model, data, observe=observe, known=known, unknown=unknown, purpose="analyse")
    found = input_output_equations(problem)
    blocks = (block.text() for equation in found for block in blocks_of(equation).blocks)
    return Equations(
        **premises(problem),
        equations=tuple(equation.text() for equation in found),
        blocks=tuple(dict.fromkeys(blocks)),
    )
