"""What the statements of a block model ask of its constants, checked whenever these have values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from lepisme.errors import InputError, listing
from lepisme.problem.arithmetic import constant_values, float_value
from lepisme.problem.expressions import Expression, exact, names_in
from lepisme.problem.model import Model


@dataclass(frozen=True)
class Requirement:
    """A condition on constants, and the error to give if it fails."""

    condition: Expression
    place: str
    cause: str
    remedy: str


@dataclass(frozen=True, eq=False)
class BlockModel(Model):
    """A model that remembers the conditions on its shares, lags and schedules."""

    requirements: tuple[Requirement, ...] = ()


def check_requirements(model: Model, settings: Mapping[str, float]) -> None:
    """Refuse values that break a requirement. One on a constant that has no value yet passes."""
    if not isinstance(model, BlockModel):
        return
    parameters = {**model.parameters, **{name: exact(value) for name, value in settings.items()}}
    definitions = {name: formula for name, formula in model.definitions.items() if name not in settings}
    values = constant_values(replace(model, parameters=parameters, definitions=definitions))
    for requirement in model.requirements:
        truth = float_value(requirement.condition, values)
        if not truth and not math.isnan(truth):
            given = listing(f"{name} = {values[name]:g}" for name in names_in(requirement.condition))
            cause = f"{requirement.cause}, with {given}" if given else requirement.cause
            raise InputError(requirement.place, cause, requirement.remedy)
