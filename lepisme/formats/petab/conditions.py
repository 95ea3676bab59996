"""The condition and experiment tables: the periods of each experiment, and what each of them changes."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from lepisme.errors import InputError
from lepisme.formats.petab.files import Index, Row
from lepisme.formats.petab.formulas import PetabNames
from lepisme.problem.data import Experiment, Period
from lepisme.problem.expressions import Call, Expression, call, names_in, operators_in, substitute
from lepisme.problem.model import Model, initial


class _Change(NamedTuple):
    formula: Expression
    place: str


_Condition = Mapping[str, _Change]  # by the model's name for what is changed


@dataclass(frozen=True)
class Design:
    """The experiments that measurements may refer to."""

    version: int
    model: Model
    conditions: Mapping[str, _Condition]
    schedules: Mapping[str, Mapping[float, _Condition]]  # version 2: by experiment, then by time
    assigned_once: Collection[str]  # constants that an initial assignment computes

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the measurement table that tell experiments apart."""
        first = ("preequilibrationConditionId", "simulationConditionId")
        return first if self.version == 1 else ("experimentId",)

    def experiment(self, row: Row) -> Experiment:
        """The experiment that a row of the measurement table belongs to, as yet without measurements."""
        if self.version == 2:
            name = row.choice("experimentId", ["", *self.schedules])
            schedule = dict(self.schedules.get(name, {}))
            if max(schedule, default=-math.inf) == -math.inf:
                schedule[0.0] = {}
            return self._scheduled(name, row, schedule, self.assigned_once)
        name = row.choice("simulationConditionId", self.conditions)
        before = row.choice("preequilibrationConditionId", ["", *self.conditions])
        if not before:
            return self._scheduled(name, row, {0.0: self.conditions[name]}, ())
        # An empty cell keeps a state as it is, but gives a parameter back the model's value.
        restored = {
            target: _Change(value, change.place)
            for target, change in self.conditions[before].items()
            if target not in self.model.variables
            and (value := self.model.definitions.get(target, self.model.parameters.get(target))) is not None
        }
        schedule = {-math.inf: self.conditions[before], 0.0: {**restored, **self.conditions[name]}}
        return self._scheduled(f"{before}:{name}", row, schedule, ())

    def _scheduled(
        self, name: str, row: Row, schedule: Mapping[float, _Condition], held: Iterable[str]
    ) -> Experiment:
        start, *later = sorted(schedule)
        first = {_constant(self.model, t): _at_start(self.model, c) for t, c in schedule[start].items()}
        kept = {constant: constant for constant in held if constant in self.model.definitions}
        return Experiment(
            name,
            settings={t: float(value) for t, value in first.items() if isinstance(value, Fraction | float)},
            assignments={t: value for t, value in first.items() if isinstance(value, str | Call)},
            start=start,
            periods=tuple(Period(time, {**kept, **_changes(self.model, schedule[time])}) for time in later),
            place=f'{row.source}, experiment "{name}"' if name else row.source,
        )


def first_time(experiment: Experiment) -> float:
    """When an experiment begins, after any pre-equilibration."""
    return experiment.periods[0].start if experiment.start == -math.inf else experiment.start or 0.0


def read_design(
    index: Index, scope: PetabNames, listed: Collection[str], assigned_once: Collection[str]
) -> Design:
    """Read the conditions and the experiments. `listed` is the names of the parameter table."""
    conditions: dict[str, dict[str, _Change]] = {}

    def add(condition: dict[str, _Change], written: str, row: Row, column: str) -> None:
        place = row.place(column)
        target = scope.name(written, place)
        if target in listed:
            cause = f'"{written}" is set both here and in the parameter table'
            raise InputError(place, cause, "Remove it from one of the two.")
        if _constant(scope.model, target) not in scope.model.constants:
            raise InputError(place, f'"{written}" is computed by the model', "Set what it is computed from.")
        _merge(
            condition, {target: _Change(scope.formula(row[column], place, timed=index.version == 2), place)}
        )

    if index.version == 1:
        for row in index.rows("condition", "conditionId"):
            condition = conditions[row.identifier("conditionId", conditions)] = {}
            for column in row.cells:
                if row[column] and column not in ("conditionId", "conditionName"):
                    add(condition, column, row, column)
        return Design(1, scope.model, conditions, {}, ())
    for row in index.rows("condition", "conditionId", "targetId", "targetValue"):
        add(conditions.setdefault(row.identifier("conditionId"), {}), row["targetId"], row, "targetValue")
    rows = index.rows("experiment", "experimentId", "time")
    return Design(2, scope.model, conditions, _schedules(rows, conditions), assigned_once)


def _schedules(
    rows: Sequence[Row], conditions: Mapping[str, _Condition]
) -> dict[str, dict[float, dict[str, _Change]]]:
    schedules: dict[str, dict[float, dict[str, _Change]]] = {}
    choices = {"": {}, **conditions}
    for row in rows:
        time = -math.inf if row.number("time") == -math.inf else row.finite("time")
        period = schedules.setdefault(row.identifier("experimentId"), {}).setdefault(time, {})
        _merge(period, choices[row.choice("conditionId", choices)])
    return schedules


def _merge(changes: dict[str, _Change], more: _Condition) -> None:
    for target, change in more.items():
        if target in changes:
            cause = f'"{target}" is set at the same time by {changes[target].place}'
            raise InputError(change.place, cause, "Keep one of the two.")
        changes[target] = change


def _constant(model: Model, target: str) -> str:
    """The constant that gives something its first value."""
    return initial(target) if target in model.variables else target


def _at_start(model: Model, change: _Change) -> Expression:
    if "time" in operators_in(change.formula) or not model.constants.issuperset(names_in(change.formula)):
        cause = "the first period of an experiment cannot use the time or a state, which has no value yet"
        raise InputError(change.place, cause, "Use numbers and parameters.")
    return change.formula


def _changes(model: Model, condition: _Condition) -> dict[str, Expression]:
    """New values for states and constants. A species keeps its concentration when its compartment changes."""
    values = {target: change.formula for target, change in condition.items()}
    changes = {t if t in model.rates else _constant(model, t): value for t, value in values.items()}
    for species in model.variables:
        held, formula = f"amount({species})", model.definitions.get(species)
        is_quotient = isinstance(formula, Call) and formula.operator == "/" and formula.arguments[0] == held
        if isinstance(formula, Call) and is_quotient and {species, formula.arguments[1]} & values.keys():
            changes.pop(initial(species), None)
            amount = substitute(call("*", species, formula.arguments[1]), values)
            changes[held if held in model.rates else initial(held)] = amount
    return changes
