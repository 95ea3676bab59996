"""What a fit predicts at some times, also with other constants or in other experiments, as a table."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lepisme.arrays import Array
from lepisme.errors import InputError, listing
from lepisme.formats.load import DataSource
from lepisme.formats.option_values import Values, parse_times, parse_values
from lepisme.formats.options import TIME_UNITS, ProblemOptions, read_problem
from lepisme.inference.prediction.bands import Band, bands
from lepisme.inference.prediction.design import Wanted
from lepisme.inference.prediction.fitted import Fitted
from lepisme.problem.checks import check_outputs
from lepisme.problem.data import Experiment
from lepisme.problem.expressions import exact
from lepisme.problem.model import shared_name
from lepisme.problem.problem import ModelCache, Problem, start_of
from lepisme.problem.unknowns import check_constants
from lepisme.results.tables.table import Table

_ENDINGS = ("", "_low", "_high", "_pred_low", "_pred_high")


def _headings(observed: Sequence[str]) -> list[str]:
    """The time, and five columns for each observable."""
    headings = ["time", *(name + ending for name in observed for ending in _ENDINGS)]
    if twice := [name for name in headings if [*headings, "experiment"].count(name) > 1]:
        cause = f'two columns would be named "{twice[0]}"'
        raise InputError("predictions", cause, "Give that observable another name.")
    return headings


def prediction_table(
    fitted: Fitted, problem: Problem, times: str | ArrayLike | None, cache: ModelCache | None = None
) -> Table:
    """A row for each time in each experiment of a problem, which is the fit's own or has its unknowns."""
    observed = list(fitted.problem.model.observables)
    headings, asked = _headings(observed), None if times is None else parse_times(times)
    rows = [_own_times(experiment) if asked is None else asked for experiment in problem.experiments]
    check_outputs(sum(map(len, rows)), len(observed) * (len(_ENDINGS) + len(problem.names)))
    starts = [start_of(problem, experiment) for experiment in problem.experiments]
    if (first := min(own.min() for own in rows)) < min(starts):
        raise InputError("--times", f"{first:g} is before the start, {min(starts):g}", "Ask for later times.")
    # An observable of a PEtab problem has its scales and its noise only where it is measured.
    wanted = [
        Wanted(e, np.unique(np.maximum(own, start)), list(e.measurements) if problem.sheets else observed)
        for e, own, start in zip(problem.experiments, rows, starts, strict=True)
    ]
    tables, lacking = [], dict[str, dict[str, None]]()
    for one, own, start, found in zip(
        wanted, rows, starts, bands(fitted, problem, wanted, cache), strict=True
    ):
        table = np.full((len(observed), len(_ENDINGS), len(one.times)), np.nan)
        for name, band in found.items():
            table[observed.index(name)] = np.vstack(band)
            for reason in _gaps(band):
                lacking.setdefault(reason, {})[name] = None
        if own.min() < start:
            lacking.setdefault("Some times are before the start of {}, and have no values.", {})[
                one.experiment.name
            ] = None
        table = table.reshape(-1, len(one.times))[:, np.searchsorted(one.times, own)]
        tables.append(np.vstack([own, np.where(own < start, np.nan, table)]))
    columns: dict[str, Any] = dict(zip(headings, np.hstack(tables), strict=True))
    if problem.experiments[1:]:
        columns["experiment"] = [
            e.name for e, own in zip(problem.experiments, rows, strict=True) for _ in own
        ]
    notes = [reason.format(listing(names)) for reason, names in lacking.items()]
    return Table(columns, tuple(notes))


def _own_times(experiment: Experiment) -> Array:
    """Those of its measurements, or else of the rows of its table that are not doses."""
    if experiment.measurements:
        return np.unique(np.concatenate([series.times for series in experiment.measurements.values()]))
    if experiment.samples is None or not len(experiment.samples.times):
        raise InputError("--times", "no times are given for the new data", "Write --times 0:24:97.")
    return np.unique(experiment.samples.written)


def _gaps(band: Band) -> Iterator[str]:
    value, confidence, prediction = (np.isnan(np.atleast_2d(part)).any(axis=0) for part in band)
    if value.any():
        yield "At some times there is no value of {}: it is undefined, or needs a column of the table."
    if (confidence & ~value).any():
        yield "At some times the data do not determine {}, so it has no limits there."
    if (prediction & ~confidence).any():
        yield "At some times the noise of {} is not known, so it has no prediction limits."


def with_known(problem: Problem, known: Values | None) -> Problem:
    """The problem with some values set in every experiment, also in place of those of its tables."""
    check_constants(problem.model, values := parse_values(known, "--known"), "--known")
    _check_felt(problem, values)
    experiments = []
    for e in problem.experiments:
        fixed = {*(n for n in e.assignments if e.own(n) == n), *(n for p in e.periods for n in p.changes)}
        if problem.sheets and (clash := [name for name in values if name in fixed]):
            cause = f'the conditions of the problem set "{clash[0]}"'
            raise InputError("--known", cause, "Give a value to what they set it from.")
        kept = {name: value for name, value in e.settings.items() if name not in values}
        # A covariate of dose records changes in periods.
        periods = (
            replace(p, changes={n: f for n, f in p.changes.items() if n not in values}) for p in e.periods
        )
        freed = replace(e, settings=kept, varying=e.varying - {*values}, periods=tuple(periods))
        experiments.append(freed.with_values(values))
    return replace(problem, experiments=tuple(experiments))


def _check_felt(problem: Problem, names: Iterable[str]) -> None:
    """A new half-life would change nothing, where the model derives it from a rate."""
    model = problem.model
    felt = model.reach([*model.observables.values(), *(a for d in model.noise.values() for a in d.arguments)])
    for name in names:
        if problem.sheets is None and name in model.definitions and name not in felt:
            cause = f'no observable depends on "{name}"'
            raise InputError("--known", cause, "Give a value to what it is derived from.")


def with_data(fitted: Fitted, data: DataSource, options: ProblemOptions) -> Problem:
    """The fitted model in the experiments of other tables, with the same unknowns."""
    problem, values = fitted.problem, parse_values(options.known, "--known")
    if problem.sheets is not None:
        cause = "a PEtab problem states its own experiments"
        raise InputError("data", cause, "Change its values with --known, or simulate another problem.")
    _check_felt(problem, values)
    estimates = {name: exact(value) for name, value in zip(problem.names, fitted.point.tolist(), strict=True)}
    model = replace(problem.model.with_values(estimates), unknown={}, warnings=())
    options = replace(options, **{**problem.conventions, "at_rows": options.at_rows})
    if (unit := problem.units.get("time")) in TIME_UNITS:  # the estimates are in that unit
        options = replace(options, time_unit=unit)
    new = read_problem(model, data, options, purpose="simulate")
    for name in (name for name, unit in new.units.items() if problem.units.get(name, unit) != unit):
        cause = f'"{name}" is in {new.units[name]}, and was in {problem.units[name]} for the fit'
        raise InputError("data", cause, "Convert it.")
    # Where a fitted name is given a value, it is a setting, and so no longer moves with its estimate.
    own = {name: values.get(name, values.get(shared_name(name))) for name in problem.names}
    fixed = {name: value for name, value in own.items() if value is not None}
    # It is no fault of the new tables that they do without the fitted experiments' own unknowns.
    idle = [name for name in problem.names if name != shared_name(name)] + ["estimated per experiment"]
    return replace(
        new,
        warnings=tuple(note for note in new.warnings if not any(name in note for name in idle)),
        model=new.model.with_values(estimates),
        experiments=tuple(experiment.with_values(fixed) for experiment in new.experiments),
        unknowns=problem.unknowns,
    )
