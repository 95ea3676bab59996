"""A problem as the files of PEtab version 1, the one that most tools read."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from lepisme.errors import InputError
from lepisme.formats.petab.files import IDENTIFIER
from lepisme.formats.petab.sheets import as_text
from lepisme.formats.sbml_writing import format_sbml, fresh_id
from lepisme.problem.expressions import Expression
from lepisme.problem.model import Model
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
    """The model and the tables by file name, the YAML file, and warnings of the names that had to change."""
    model = problem.model
    if inputs := [name for name in model.inputs if name in model.reach(model.observables.values())]:
        cause = f'PEtab has no tabulated inputs such as "{inputs[0]}"'
        raise InputError(model.place(inputs[0]), cause, "Define it by a formula of the time.")
    taken = {*model.names, *_RESERVED}
    settable = list(dict.fromkeys(name for e in problem.experiments for name in e.settings))
    holders = {n: n if _usable(n, model) else fresh_id(n, taken) for n in (*settable, *problem.names)}
    # The parameter table may not name what a condition sets.
    estimates = {
        n: fresh_id(f"{n.rstrip(')')}_estimate", taken) if n in settable else holders[n]
        for n in problem.names
    }
    # An observable's id may not be one of the model's.
    ids = {n: fresh_id(f"observable_{n}" if n in taken else n, taken) for n in model.observables}
    formulas = {
        name: f if isinstance(f, str) and _usable(f, model) else fresh_id(f"{name}_value", taken)
        for name, f in model.observables.items()
    }
    conditions = [fresh_id(e.name if e.name else "condition", taken) for e in problem.experiments]
    logged = _logged(problem)
    contents = {
        "parameters": as_text(
            ["parameterId", "parameterScale", "lowerBound", "upperBound", "nominalValue", "estimate"],
            (
                [estimates[u.name], "lin", *map(_numeral, (u.lower, u.upper, model.value(u.name))), "1"]
                for u in problem.unknowns
            ),
        ),
        "conditions": as_text(
            ["conditionId", "conditionName", *(holders[name] for name in settable)],
            (
                [key, e.name, *(_numeral(e.settings.get(n)) or estimates.get(n, "") for n in settable)]
                for key, e in zip(conditions, problem.experiments, strict=True)
            ),
        ),
        "observables": as_text(
            ["observableId", "observableFormula", "noiseFormula", "observableTransformation"],
            (
                [key, formulas[name], f"noiseParameter1_{key}", "log" if name in logged else "lin"]
                for name, key in ids.items()
            ),
        ),
        "measurements": as_text(
            ["observableId", "simulationConditionId", "time", "measurement", "noiseParameters"],
            _measurements(problem, ids, conditions),
        ),
    }
    names = {kind: f"{stem}_{kind}.tsv" for kind in contents} | {"model": f"{stem}_model.xml"}
    files = {names[kind]: text.encode() for kind, text in contents.items()}
    files[names["model"]] = format_sbml(_exposed(model, holders, formulas))
    index = _INDEX.format_map({kind: json.dumps(name, ensure_ascii=False) for kind, name in names.items()})
    renamed = [(name, key) for name, key in (*estimates.items(), *ids.items()) if name != key]
    return files, index.encode(), tuple(f'"{name}" is "{key}" in the PEtab tables.' for name, key in renamed)


def _usable(name: str, model: Model) -> bool:
    """Whether the tables can name something as it is."""
    return bool(IDENTIFIER.fullmatch(name)) and name not in _RESERVED and name not in model.sizes


def _numeral(value: float | None) -> str:
    return "" if value is None else repr(float(value))


def _exposed(model: Model, holders: Mapping[str, str], formulas: Mapping[str, str]) -> Model:
    """The model with a plain name for each thing that the tables set or observe."""
    moved = {name: key for name, key in holders.items() if name != key}
    definitions: dict[str, Expression] = {n: key for n, key in moved.items() if n in model.parameters}
    for name, formula in model.definitions.items():
        definitions[moved.get(name, name)] = formula
        if name in moved:
            definitions[name] = moved[name]
    definitions |= {formulas[n]: f for n, f in model.observables.items() if formulas[n] != f}
    parameters = {moved.get(name, name): value for name, value in model.parameters.items()}
    return replace(model, parameters=parameters, definitions=definitions, observables={})


def _logged(problem: Problem) -> set[str]:
    """The observables whose residuals are logarithms, which those with standard deviations are not."""
    if problem.noise != "log":
        return set()
    kinds = {(name, s.deviations is None) for e in problem.experiments for name, s in e.measures.items()}
    for name, bare in sorted(kinds):
        if bare and (name, False) in kinds:
            cause = f'only some measures of "{name}" have standard deviations, and PEtab gives it one scale'
            raise InputError("--noise", cause, "Give them for all its measures, or for none.")
    return {name for name, bare in kinds if bare}


def _measurements(problem: Problem, ids: Mapping[str, str], conditions: Iterable[str]) -> Iterator[list[str]]:
    for condition, experiment in zip(conditions, problem.experiments, strict=True):
        for name, series in experiment.measures.items():
            shape = np.abs(series.values) if problem.noise == "relative" else np.ones(len(series.values))
            deviations = shape if series.deviations is None else series.deviations
            for numbers in np.column_stack([series.times, series.values, deviations]).tolist():
                yield [ids[name], condition, *map(repr, numbers)]
