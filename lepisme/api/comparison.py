"""The public function `compare`."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, pairwise, product

from lepisme.api.arguments import Strategy, budget_of, pool_of
from lepisme.api.estimation import fit_problem
from lepisme.errors import InputError, LepismeError, listing
from lepisme.formats.load import DataSource, ModelSource, load_model, read_data
from lepisme.formats.option_values import (
    Bounds,
    Columns,
    Observe,
    Values,
    Words,
    parse_bounds,
    parse_names,
    parse_values,
)
from lepisme.formats.options import ProblemOptions, read_problem, table_options
from lepisme.formats.petab import is_petab
from lepisme.inference.estimate import Estimate
from lepisme.inference.model_selection import Merit, likelihood_ratio, weights
from lepisme.problem.likelihood import Noise
from lepisme.problem.model import EVERY_OTHER, Model, initial, shared_name
from lepisme.problem.problem import ModelCache, Problem
from lepisme.results.base import premises
from lepisme.results.comparison import Comparison, Contender, Ratio
from lepisme.runtime.budget import Progress, silent

_SLIP = 0.01  # of a log-likelihood: how far a larger model may fall short through rounding


def compare(
    *models: ModelSource,
    data: DataSource = (),
    nested: bool = False,
    observe: Observe | None = None,
    known: Values | None = None,
    bounds: Bounds | None = None,
    per_experiment: Words | None = None,
    noise: Noise = "absolute",
    noise_per_observable: bool = False,
    t0: float | str = 0.0,
    column: Columns | None = None,
    ignore: Words | None = None,
    where: Words | None = None,
    time_unit: str | None = None,
    censored: str = "likelihood",
    covariates: str = "hold",
    from_scratch: bool = False,
    time_limit: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Fit several models to the same data, and rank them by AICc and BIC.

    Args:
        *models: Two or more models.
        data: A table, or a list of tables.
        nested: Declare each model a special case of the next larger, and test it by the likelihood ratio.
        known, bounds, per_experiment: As for `fit`. Each name applies to the models that have it.
        time_limit: Seconds for all the fits together.
        observe, noise, noise_per_observable, t0, from_scratch, seed, workers, progress: As for `fit`.
        column, ignore, where, time_unit, censored, covariates: As for `fit`.

    Returns:
        A row for each model, the best first. A model that could not be fitted has its error in its row.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("one.lep").write_text("X1' = -k*X1")
        >>> ranked = compare("one.lep", "sodium.lep", data="sodium.csv", noise="relative")
        >>> [row.model for row in ranked.models]
        ['sodium.lep', 'one.lep']
    """
    budget, strategy = budget_of(time_limit), Strategy.of(from_scratch, None, seed, "quadratic", None)
    if len(models) < 2:
        raise InputError("compare", "it takes two models or more", "Name them all, and then --data DATA.")
    tables = read_data([data], table_options(ProblemOptions(column=column, ignore=ignore, where=where)))
    values, limits = parse_values(known, "--known"), parse_bounds(bounds)
    separate = parse_names(per_experiment, "--per-experiment")
    if not tables.tables and not all(map(is_petab, models)):
        raise InputError("--data", "there are no measurements to fit", "Give a table, as in --data data.csv.")
    problems: dict[str, Problem] = {}
    failures: dict[str, LepismeError] = {}
    seen: set[str] = set()
    for label, source in zip(_labels(models), models, strict=True):
        try:
            model = read_problem(source, purpose="fit").model if is_petab(source) else load_model(source)
            own = {*model.names, *model.parameters, *map(initial, model.rates), EVERY_OTHER}
            if model.noise or model.priors:
                own |= {f"{name}_sd" for name in model.observables or model.rates if name not in model.noise}
            seen |= own
            fixed = {name: value for name, value in values.items() if shared_name(name) in own}
            bounded = {name: pair for name, pair in limits.items() if shared_name(name) in own}
            apart = [name for name in separate if name in own]
            options = ProblemOptions(
                observe,
                fixed,
                None,
                bounded,
                noise,
                t0,
                noise_per_observable,
                apart,
                column=column,
                ignore=ignore,
                where=where,
                time_unit=time_unit,
                censored=censored,
                covariates=covariates,
            )
            problems[label] = read_problem(
                source if is_petab(source) else model, tables, options, purpose="fit"
            )
        except LepismeError as error:
            failures[label] = error
    for place, names in ("--known", values), ("--bounds", limits), ("--per-experiment", separate):
        if (strangers := [name for name in names if shared_name(name) not in seen]) and not failures:
            raise InputError(place, f'no model has "{strangers[0]}"', "Check its spelling.")
    _check_same_measurements(problems)
    fits: dict[str, Estimate] = {}
    with pool_of(workers, None) as pool:
        for done, (label, problem) in enumerate(problems.items()):
            (progress or silent)(f"fitting {label}", done / len(problems))
            try:
                own_time = budget.fraction(1 / (len(problems) - done))
                fits[label] = fit_problem(problem, strategy, own_time, pool, ModelCache())
            except LepismeError as error:
                failures[label] = error
    if not fits:
        raise next(iter(failures.values()))
    return _ranked(fits, failures, nested)


def _labels(models: Sequence[ModelSource]) -> list[str]:
    if not all(isinstance(model, Model | str | os.PathLike) for model in models):
        raise InputError(
            "compare", "a model is a path or a loaded model", "Give the measurements as data=..."
        )
    names = [model.source if isinstance(model, Model) else str(model) for model in models]
    return [name if names.count(name) == 1 else f"{name} #{place}" for place, name in enumerate(names, 1)]


def _check_same_measurements(problems: Mapping[str, Problem]) -> None:
    measurements = {
        label: sorted(
            (name, time, value)
            for experiment in problem.experiments
            for name, series in experiment.measurements.items()
            for time, value in zip(series.times.tolist(), series.values.tolist(), strict=True)
        )
        for label, problem in problems.items()
    }
    for first, second in pairwise(measurements):
        if measurements[first] != measurements[second]:
            apart = sorted({row[0] for row in set(measurements[first]) ^ set(measurements[second])})
            names = f" of {listing(apart)}" if apart else ""
            cause = (
                f"its measurements{names} are not those of {first}, so their likelihoods cannot be compared"
            )
            raise InputError(second, cause, "Let every model observe the same columns.")


def _ranked(fits: Mapping[str, Estimate], failures: Mapping[str, LepismeError], nested: bool) -> Comparison:
    merits = {label: Merit.of(found) for label, found in fits.items()}
    order = sorted(merits, key=lambda label: (merits[label].aicc, merits[label].bic))
    fractions = weights([merits[n].aicc for n in order]), weights([merits[n].bic for n in order])
    rows = [_row(n, fits[n], merits[n], *pair) for n, *pair in zip(order, *fractions, strict=True)]
    rows += [Contender(label, str(error)) for label, error in failures.items()]
    notes = [f"{label} was not fitted. {error}" for label, error in failures.items()]
    notes += [f"{label}: {note}" for label in order for note in _caveats(fits[label], merits[label])]
    if all(found.adequacy.verdict == "rejected" for found in fits.values()):
        notes.append("Every model is rejected: the weights only say which is the least wrong.")
    if len({found.objective.errors.counted.sum() for found in fits.values()}) > 1:
        notes.append(
            "Some models give the probabilities of counts, and others a density. These compare only as far "
            "as the density varies little from one whole number to the next."
        )
    ratios = []
    for small, large in (
        _neighbours({label: merit.count for label, merit in merits.items()}) if nested else ()
    ):
        if (extra := merits[large].count - merits[small].count) == 0:
            notes.append(f"{small} and {large} estimate as much as each other, so they are not nested.")
        elif merits[large].log_likelihood < merits[small].log_likelihood - _SLIP:
            notes.append(
                f"{large} fits worse than {small}: it does not contain it, or its search fell short."
            )
        else:
            statistic, p_value = likelihood_ratio(merits[small], merits[large])
            ratios.append(Ratio(small, large, statistic, extra, p_value))
    best = fits[order[0]].objective.problem
    stated = premises(best)
    stated["warnings"] = tuple(notes)
    return Comparison(**stated, measures=best.size, models=tuple(rows), ratios=tuple(ratios))


def _neighbours(counts: Mapping[str, int]) -> Iterator[tuple[str, str]]:
    """Models of one size, and each model with every one of the next size, whatever order they came in."""
    sizes = [list(group) for _, group in groupby(sorted(counts, key=counts.__getitem__), counts.__getitem__)]
    for equals in sizes:
        yield from pairwise(equals)
    for smaller, larger in pairwise(sizes):
        yield from product(smaller, larger)


def _row(label: str, found: Estimate, merit: Merit, aicc_weight: float, bic_weight: float) -> Contender:
    problem, defined = found.objective.problem, math.isfinite(merit.aicc)
    return Contender(
        label,
        parameters=dict(zip(problem.names, found.optima.best.values.tolist(), strict=True)),
        known=premises(problem)["known"],
        estimated=merit.count,
        objective=found.objective.reported(found.optima.best.cost),
        log_likelihood=merit.log_likelihood,
        aicc=merit.aicc if defined else None,
        bic=merit.bic,
        aicc_weight=aicc_weight if defined else None,
        bic_weight=bic_weight,
        adequacy=found.adequacy.verdict,
        confidence=found.optima.record.confidence if found.optima.record else None,
    )


def _caveats(found: Estimate, merit: Merit) -> Iterator[str]:
    """What bears on a model's rank."""
    problem = found.objective.problem
    yield from problem.warnings
    if not found.optima.best.converged or (found.optima.record and found.optima.record.confidence == "low"):
        yield "a better fit may exist, which would raise its rank."
    if found.optima.record and found.optima.record.confidence == "certain" and merit.variances:
        yield "the fit is exact, so its likelihood only measures rounding."
    if not math.isfinite(merit.aicc):
        yield "there are too few measurements for its AICc."
    if problem.has_priors:
        yield "its likelihood is taken where the posterior is highest, since it has priors."
