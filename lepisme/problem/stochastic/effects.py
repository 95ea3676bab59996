"""What the options may say of random effects."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from fractions import Fraction

from lepisme.errors import InputError
from lepisme.problem.distributions import check_covariances
from lepisme.problem.expressions import exact
from lepisme.problem.model import Model


def with_variances(
    model: Model, known: Mapping[str, float], unknown: Collection[str]
) -> tuple[Model, Mapping[str, float]]:
    """Take the value that is known for a random effect as its variance. Also gives the other known values."""
    if not (effects := model.effects):
        return model, known
    estimated = {**model.unknown, **model.per_experiment, **dict.fromkeys(unknown, "--unknown")}
    for name in (name for name in estimated if name in effects):
        cause = f'"{name}" is a random effect, which is 0 outside a population fit'
        raise InputError(estimated[name], cause, "Name the parameter that it moves.")
    groups = []
    for group in model.random:
        given = {(name, name): Fraction(exact(known[name])) for name in group.names if name in known}
        groups.append(replace(group, covariances={**group.covariances, **given}))
        check_covariances(groups[-1], "--known")
    return replace(model, random=tuple(groups)), {n: v for n, v in known.items() if n not in effects}
