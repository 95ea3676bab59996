"""Parameters whose column differs from row to row, as the number of trials or the dilution of a sample does.

No state depends on them, so a solve takes their median, and each measurement is corrected afterwards.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from lepisme.arrays import Array
from lepisme.errors import InputError
from lepisme.problem.data import Experiment, Series
from lepisme.problem.evaluate import constant_values
from lepisme.problem.expressions import Call, Expression, exact, names_in, substitute, walk
from lepisme.problem.likelihood import REMEMBERING, row_number
from lepisme.problem.model import Model
from lepisme.problem.problem import Problem


def known_values(problem: Problem, experiment: Experiment) -> dict[str, float]:
    """The constants that have a value in an experiment, whatever the unknowns are."""
    model, unknown = problem.model, set(problem.names)
    own = {name: experiment.own(name) for name in experiment.assignments}
    values = {name: None if meant in unknown else model.parameters.get(meant) for name, meant in own.items()}
    values |= {name: exact(value) for name, value in experiment.settings.items()}
    return constant_values(model.with_values(dict.fromkeys(unknown) | values))


def row_parameters(model: Model) -> set[str]:
    """The constants that only the observables and their noise use, and only at the present time."""
    formulas = [*model.formulas, *model.noise_formulas]
    calls = (node for formula in formulas for node in walk(formula) if isinstance(node, Call))
    dynamic: list[Expression] = [node for node in calls if node.operator in REMEMBERING]
    dynamic += [*model.rates, *(constraint.variable for constraint in model.constraints)]
    dynamic += [argument for prior in model.priors.values() for argument in prior.arguments]
    used = {name for formula in formulas for name in names_in(formula)}
    return (used & model.constants) - model.reach(dynamic)


class Covariates:
    """The names that vary within some experiment. Each has a slot among the numbers of a row."""

    def __init__(self, model: Model, experiments: Sequence[Experiment], unknowns: Collection[str]) -> None:
        self._model, self._unknowns = model, unknowns
        self.names = list(dict.fromkeys(name for e in experiments for name in sorted(e.varying)))
        self._meanings: dict[str, Expression] = {name: row_number(i) for i, name in enumerate(self.names)}
        for name, formula in model.definitions.items() if self.names else ():
            if name not in self._meanings and not self._meanings.keys().isdisjoint(names_in(formula)):
                self._meanings[name] = self.by_row(formula)
                if place := next((e.place for e in experiments if name in e.settings), None):
                    cause = f'"{name}" is set here, and elsewhere follows a column that varies by row'
                    raise InputError(place, cause, "Give the same columns in every table.")

    def by_row(self, formula: Expression) -> Expression:
        """A formula in terms of the numbers of a row."""
        return substitute(formula, self._meanings)

    def numbers(self, experiment: Experiment, series: Series, used: Collection[str]) -> Mapping[str, Array]:
        """By slot, the values for some measurements. Those that are not among the `used` may be missing."""
        found = {}
        for slot, name in enumerate(self.names):
            own = experiment.own(name)
            value = experiment.settings.get(name, None if own in self._unknowns else self._model.value(own))
            column = series.covariates.get(
                name, np.full(len(series.times), np.nan if value is None else value)
            )
            if row_number(slot) in used and (missing := np.isnan(column)).any():
                cause = f'this measurement has no value of "{name}", which varies from row to row'
                raise InputError(series.place(int(missing.argmax())), cause, f'Give it in a column "{name}".')
            found[row_number(slot)] = np.nan_to_num(column)
        return found


def check_constant_columns(experiments: Sequence[Experiment], needed: Collection[str]) -> None:
    """Refuse to simulate at other times than the table's what depends on its rows."""
    for experiment in experiments:
        for name in sorted(experiment.varying.intersection(needed)):
            cause = f'"{name}" varies from row to row, so it has no value at other times'
            raise InputError(experiment.place, cause, f"Leave the column out, and use --known {name}=...")
