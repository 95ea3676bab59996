"""A problem as the files of PEtab version 1, the one that most tools read."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from lepisme.errors import InputError, listing
from lepisme.formats.petab.error_models import (
    RowFormula,
    check_error_models,
    noise_formula,
    prior_cells,
    row_formula,
)
from lepisme.formats.petab.files import IDENTIFIER
from lepisme.formats.petab.sheets import as_text
from lepisme.formats.petab.statements import in_petab_terms
from lepisme.formats.sbml.writer import format_sbml, fresh_id
from lepisme.problem.data import Experiment
from lepisme.problem.expressions import Expression
from lepisme.problem.model import Model, shared_name
from lepisme.problem.problem import Problem

_RESERVED = frozenset(["time", "inf", "nan", "true", "false", "NA", "NaN", "NULL", "null", "None"])
_INDEX = """\
format_version: 1
parameter_file: {parameters}
problems:
- sbml_files: [{model}]
  condition_files: [{conditions}]
  observable_files: [{observables}]
  measurement_files: [{measurements}]
"""


def petab_files(problem: Problem, stem: str) -> tuple[dict[str, bytes], bytes, tuple[str, ...]]:
    """The model and the tables by file name, the YAML file, and warnings of what had to change."""
    problem = in_petab_terms(problem)
    model = problem.model
    _check_portable(problem)
    taken = {*model.names, *_RESERVED}
    settable = list(
        dict.fromkeys(n for e in problem.experiments for n in (*e.constant_settings, *e.assignments))
    )
    shared = [name for name in problem.names if name == shared_name(name)]
    holders = {n: n if _usable(n, model) else fresh_id(n, taken) for n in (*settable, *shared)}
    # The parameter table may not name what a condition sets.
    estimates = {
        n: fresh_id(f"{n.rstrip(')')}_estimate", taken)
        if n in settable
        else holders.get(n) or fresh_id(n, taken)
        for n in problem.names
    }
    # An observable's id may not be one of the model's.
    ids = {n: fresh_id(f"observable_{n}" if n in taken else n, taken) for n in model.observables}
    observables = _Observables(problem, ids, holders, taken)
    conditions = [fresh_id(e.name if e.name else "condition", taken) for e in problem.experiments]

    def setting(experiment: Experiment, name: str) -> str:
        own = experiment.own(name)
        given = _numeral(experiment.constant_settings.get(name)) or estimates.get(own, "")
        return given or (_numeral(model.value(own)) if own != name else "")

    priors = ["objectivePriorType", "objectivePriorParameters"] * problem.has_priors
    contents = {
        "parameters": as_text(
            [
                "parameterId",
                "parameterScale",
                "lowerBound",
                "upperBound",
                "nominalValue",
                "estimate",
                *priors,
            ],
            (
                [
                    estimates[u.name],
                    "lin",
                    *map(_numeral, (u.lower, u.upper, model.value(u.name))),
                    "1",
                    *prior_cells(u.prior)[: len(priors)],
                ]
                for u in problem.unknowns
            ),
        ),
        "conditions": as_text(
            ["conditionId", "conditionName", *(holders[name] for name in settable)],
            (
                [key, e.name, *(setting(e, name) for name in settable)]
                for key, e in zip(conditions, problem.experiments, strict=True)
            ),
        ),
        "observables": observables.table(),
        "measurements": observables.measurements(conditions),
    }
    names = {kind: f"{stem}_{kind}.tsv" for kind in contents} | {"model": f"{stem}_model.xml"}
    files = {names[kind]: text.encode() for kind, text in contents.items()}
    files[names["model"]] = format_sbml(_exposed(model, holders, observables.parts))
    index = _INDEX.format_map({kind: json.dumps(name, ensure_ascii=False) for kind, name in names.items()})
    renamed = [(name, key) for name, key in (*estimates.items(), *ids.items()) if name != key]
    warnings = [f'"{name}" is "{key}" in the PEtab tables.' for name, key in renamed]
    return files, index.encode(), (*warnings, *_losses(problem))


def _check_portable(problem: Problem) -> None:
    model = problem.model
    used = model.reach([*model.observables.values(), *model.noise_formulas])
    if inputs := [name for name in model.inputs if name in used]:
        cause = f'PEtab has no tabulated inputs such as "{inputs[0]}"'
        raise InputError(model.place(inputs[0]), cause, "Define it by a formula of the time.")
    for experiment in problem.experiments:
        lacking = {
            "dose records": experiment.doses or experiment.periods,
            "a start for each experiment": experiment.start is not None,
            "censored values": any(series.censored.any() for series in experiment.measurements.values()),
        }
        for what in (what for what in lacking if lacking[what]):
            remedy = "Use --censored omit." if what == "censored values" else "Write the times in the model."
            raise InputError(experiment.place, f"PEtab 1 cannot hold {what}", remedy)
    check_error_models(problem)


def _losses(problem: Problem) -> Iterator[str]:
    """What PEtab does not hold, though the optimum stays."""
    bare = any(s.deviations is None for e in problem.experiments for s in e.measurements.values())
    if bare and not problem.likelihood.formulas:
        yield (
            "PEtab gets errors of a known size, so its confidence intervals will differ. To have their size "
            f'estimated, add a line such as "noise {next(iter(problem.model.observables))}: normal(sigma)".'
        )
    if effects := problem.model.effects:
        yield f'PEtab cannot hold "random": {listing(effects)} will be 0, as in a fit without a population.'


class _Observables:
    """The tables of observables and of measurements."""

    def __init__(
        self, problem: Problem, ids: Mapping[str, str], holders: Mapping[str, str], taken: set[str]
    ) -> None:
        self._problem, self._ids, self._holders, self._taken = problem, ids, holders, taken
        self.parts: dict[Expression, str] = {}  # the formulas that need a name in the model
        likelihood = problem.likelihood
        self._values: dict[str, RowFormula] = {}
        self._noises: dict[str, RowFormula] = {}
        for name, key in ids.items():
            value, part = partial(self._named, f"{name}_value"), partial(self._named, f"{name}_noise")
            if name in likelihood.values:
                self._values[name] = row_formula(
                    problem, likelihood.values[name], "observable", name, key, value
                )
            else:
                self._values[name] = RowFormula(value(problem.model.observables[name]))
            if likelihood.formulas:
                self._noises[name] = row_formula(
                    problem, noise_formula(problem, name), "noise", name, key, part, self._values[name].text
                )

    def _named(self, stem: str, formula: Expression) -> str:
        if isinstance(formula, str) and (formula in self._holders or _usable(formula, self._problem.model)):
            return self._holders.get(formula, formula)
        if formula not in self.parts:
            self.parts[formula] = fresh_id(stem, self._taken)
        return self.parts[formula]

    def table(self) -> str:
        """The table of observables."""
        likelihood = self._problem.likelihood
        logged, more = _logged(self._problem), ["noiseDistribution"] * bool(likelihood.distributions)
        return as_text(
            ["observableId", "observableFormula", "noiseFormula", "observableTransformation", *more],
            (
                [
                    key,
                    _unguarded(self._values[name].text),
                    _unguarded(self._noises[name].text) if self._noises else f"noiseParameter1_{key}",
                    "log" if name in logged else "lin",
                    *[likelihood.distribution(name)] * len(more),
                ]
                for name, key in self._ids.items()
            ),
        )

    def measurements(self, conditions: Iterable[str]) -> str:
        """The table of measurements."""
        problem, rows = self._problem, []
        more = ["observableParameters"] * bool(problem.likelihood.values)
        for condition, experiment in zip(conditions, problem.experiments, strict=True):
            for name, series in experiment.measurements.items():
                numbers = np.column_stack([series.times, series.values, problem.likelihood.shape(series)])
                for index, cells in enumerate(numbers.tolist()):
                    rows.append(row := [self._ids[name], condition, *map(repr, cells)])
                    if self._noises:
                        row[-1] = self._noises[name].cell(problem, series, index)
                    row += [self._values[name].cell(problem, series, index) for _ in more]
        return as_text(
            ["observableId", "simulationConditionId", "time", "measurement", "noiseParameters", *more], rows
        )


def _unguarded(formula: str) -> str:
    """A formula that does not begin with a sign, which a table would guard against spreadsheets."""
    return f"({formula})" if formula.startswith("-") else formula


def _usable(name: str, model: Model) -> bool:
    """Whether the tables can name something as it is."""
    return bool(IDENTIFIER.fullmatch(name)) and name not in _RESERVED and name not in model.sizes


def _numeral(value: float | None) -> str:
    return "" if value is None else repr(float(value))


def _exposed(model: Model, holders: Mapping[str, str], parts: Mapping[Expression, str]) -> Model:
    """The model with a plain name for each thing that the tables set or observe."""
    moved = {name: key for name, key in holders.items() if name != key}
    definitions: dict[str, Expression] = {n: key for n, key in moved.items() if n in model.parameters}
    for name, formula in model.definitions.items():
        definitions[moved.get(name, name)] = formula
        if name in moved:
            definitions[name] = moved[name]
    definitions |= {key: formula for formula, key in parts.items()}
    parameters = {moved.get(name, name): value for name, value in model.parameters.items()}
    # The tables say all of this.
    model = replace(
        model, observables={}, noise={}, priors={}, random=(), unknown={}, bounds={}, per_experiment={}
    )
    return replace(model, parameters=parameters, definitions=definitions)


def _logged(problem: Problem) -> set[str]:
    """The observables whose residuals are logarithms, which those with standard deviations are not."""
    if problem.likelihood.noise != "log":
        return set(problem.likelihood.transformations)
    kinds = {(name, s.deviations is None) for e in problem.experiments for name, s in e.measurements.items()}
    for name, bare in sorted(kinds):
        if bare and (name, False) in kinds:
            cause = (
                f'only some measurements of "{name}" have standard deviations, and PEtab gives it one scale'
            )
            raise InputError("--noise", cause, "Give them for all its measurements, or for none.")
    return {name for name, bare in kinds if bare}
