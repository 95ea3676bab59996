"""A PEtab problem as its files state it."""

import math
import os
from dataclasses import replace

from lxml import etree

from lepisme.errors import InputError
from lepisme.formats.files import FilePath, located, read_bytes
from lepisme.formats.petab.conditions import first_time, read_design
from lepisme.formats.petab.event_targets import split_event_targets
from lepisme.formats.petab.files import Index, as_sheet, read_index
from lepisme.formats.petab.formulas import PetabNames
from lepisme.formats.petab.measurements import read_measurements
from lepisme.formats.petab.parameters import read_parameters
from lepisme.formats.sbml.reader import parse_sbml
from lepisme.problem.build import with_parameters
from lepisme.problem.checks import check_expansion
from lepisme.problem.expressions import ZERO, operators_in
from lepisme.problem.model import Model, is_initial
from lepisme.problem.overrides import apply_overrides
from lepisme.problem.problem import Problem, Sheets


def read_petab(path: FilePath) -> Problem:
    """Read a YAML file of version 1 or 2, and the files that it names."""
    index = read_index(path)
    content, aliases = read_bytes(index.model), _aliases(index)
    rows = index.rows("parameter", "parameterId", "estimate")
    listed = tuple(aliases.get(row["parameterId"], row["parameterId"]) for row in rows)
    model, current = split_event_targets(parse_sbml(content, index.model), listed)
    model, unknowns = read_parameters(rows, model, aliases, index.version)
    check_expansion(model)
    scope = PetabNames(model, aliases, current)
    once = _initially_assigned(content) if index.version == 2 else []
    design = read_design(index, scope, listed, [name for name in once if name not in model.variables])
    measurements = read_measurements(index, scope, design)
    t0 = min(map(first_time, measurements.experiments))
    places = {**measurements.places, **model.places}
    table, *others = located(index.files["parameter"])
    problem = Problem(
        replace(model, observables=measurements.observables, places=places, files=located(index.paths)),
        tuple(replace(e, start=None) if e.start == t0 else e for e in measurements.experiments),
        unknowns,
        t0=t0,
        warnings=(*index.warnings, *model.warnings),
        likelihood=measurements.likelihood,
        sheets=Sheets(measurements.sheet, replace(as_sheet(rows), keys=listed), None if others else table),
    )
    _check_restarts(problem)
    return problem


def read_model(path: FilePath) -> Model:
    """A problem's model, with its observables, the nominal values and what all the experiments set alike."""
    problem = apply_overrides(read_petab(path), known={}, unknown=None, bounds={}, purpose="analyse")
    model, (first, *others) = problem.model, problem.experiments
    common = {n: v for n, v in first.settings.items() if all(e.settings.get(n) == v for e in others)}
    warnings = problem.warnings
    if any(e.settings != common or e.assignments or e.periods for e in problem.experiments):
        warnings += (f"{os.fspath(path)}: what sets the experiments and periods apart is not in the model.",)
    return replace(with_parameters(model, common, (), ()), warnings=warnings)


def _initially_assigned(content: bytes) -> list[str]:
    """The names that initial assignments set. In a Model they look like rules, but are computed once."""
    root = etree.fromstring(content, etree.XMLParser(resolve_entities=False, recover=True, huge_tree=True))
    return [element.get("symbol", "").strip() for element in root.iter("{*}initialAssignment")]


def _aliases(index: Index) -> dict[str, str]:
    """The mapping table. A row that names nothing of the model is only a note."""
    aliases: dict[str, str] = {}
    for row in index.rows("mapping", "petabEntityId"):
        if row["modelEntityId"]:
            aliases[row.identifier("petabEntityId", aliases)] = row["modelEntityId"]
    return aliases


def _check_restarts(problem: Problem) -> None:
    """Refuse a model that remembers more than its state, in an experiment that takes several solves."""
    model = problem.model
    formulas = [*model.rates.values(), *model.definitions.values(), *(e.trigger for e in model.events)]
    delayed = any("delay" in operators_in(f) for f in formulas) or any(e.delay != ZERO for e in model.events)
    timed = [name for name, f in model.definitions.items() if is_initial(name) and "time" in operators_in(f)]
    for experiment in problem.experiments:
        if delayed and experiment.periods:
            cause = "delays are not supported across periods or after a pre-equilibration"
            raise InputError(experiment.place, cause, "Write the changes as events of the model.")
        if timed and experiment.start not in (None, -math.inf):
            cause = f'"{timed[0]}" uses the time, and the experiments begin at different times'
            raise InputError(experiment.place, cause, "Set that value in the condition table.")
