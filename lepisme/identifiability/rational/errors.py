"""The errors for models that the algebra cannot work on."""

from lepisme.errors import InputError
from lepisme.problem.model import Model


class NotRationalError(InputError):
    """The model holds something that differential elimination cannot work on."""


class SingularStartError(NotRationalError):
    """The model has no power-series solution from its known initial values."""


def refusal(place: str, construct: str) -> NotRationalError:
    """The error for a construct that the algebra cannot work on."""
    remedy = "The algebra needs smooth formulas, with no switch, event or delay; `refine` takes any model."
    return NotRationalError(place, f"{construct} makes the model non-rational", remedy)


def singular_start(place: str) -> SingularStartError:
    """The error for a formula that is not smooth at the start."""
    return SingularStartError(
        place,
        "at the known values a denominator is zero, or a power, root or logarithm is taken of zero, "
        "so the solution has no power series to test",
        "For this test, make that initial condition unknown, or give it a small value that is not zero.",
    )


def missing(model: Model, name: str, place: str) -> InputError:
    """The error for a name that has neither a value nor a formula."""
    for constraint in model.constraints:
        if constraint.variable == name:
            return refusal(constraint.place, f'the implicit equation for "{name}"')
    if (stated := model.steady.get(name.removesuffix("(0)"))) is not None:
        cause = "the equations of the steady state are not linear, or conserve a total"
        return NotRationalError(stated, cause, "Use `fit`.")
    if name in model.inputs:
        return refusal(place, f'the input "{name}" in an initial condition')
    return InputError(place, f'"{name}" has no value', "Give it one, or make it unknown.")


def bad_value(place: str, cause: str) -> NotRationalError:
    """The error for a formula that has no value at the known values."""
    return NotRationalError(place, cause, "Check the known values.")
