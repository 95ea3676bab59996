"""Causes that lie in the error model: errors of another size or shape than it says, and outliers."""

from collections.abc import Iterator, Mapping
from fractions import Fraction

import numpy as np

from lepisme.diagnosis.remedies import Remedy, Stated
from lepisme.diagnosis.screens import Screens
from lepisme.diagnosis.trials import Hypothesis
from lepisme.errors import listing
from lepisme.inference.estimate import Estimate
from lepisme.problem.distributions import Density
from lepisme.problem.expressions import Expression, call, names_in

_UNEQUAL = 3.0  # a ratio of two observables' noise: weights that are less wrong cost little precision
_STUDENT = Fraction(4)  # degrees of freedom: the usual choice for a fit that outliers cannot pull
_OUTLYING = 4.0  # scales of that distribution, from its own fit
_SMALL_COUNT = 5  # whole numbers that never come down to it may as well be rounded
_MOST_NAMED = 3


def wrong_errors(stated: Stated, screens: Screens) -> Iterator[Hypothesis]:
    """Every remedy that the residuals point to."""
    yield from _unequal_observables(screens)
    yield from _growth(stated, screens)
    yield from _scatter(stated, screens.found)
    yield from _outliers(stated, screens)


def _saying(cause: str, remedy: Remedy) -> Hypothesis:
    return Hypothesis("noise", remedy, lambda trial: (cause, remedy))


def _stating(densities: Mapping[str, Density], found: Estimate) -> Remedy:
    model = found.objective.problem.model
    used = (name for d in densities.values() for formula in d.arguments for name in names_in(formula))
    given = {f"{name}_sd" for name in model.observables}
    new = [name for name in used if name not in {*model.names, *model.observables, *given}]
    return Remedy(noise=densities, freed=tuple(dict.fromkeys(new)))


def _unequal_observables(screens: Screens) -> Iterator[Hypothesis]:
    problem, errors = screens.found.objective.problem, screens.found.objective.errors
    shared = problem.least_squares and not problem.likelihood.per_observable and not errors.given.all()
    if not shared or screens.noise_ratio() < _UNEQUAL:
        return
    remedy = Remedy({"noise_per_observable": True})

    def conclude(trial: Estimate) -> tuple[str, Remedy] | None:
        sizes = trial.score.deviations
        quiet, loud = min(sizes, key=sizes.__getitem__), max(sizes, key=sizes.__getitem__)
        if (ratio := sizes[loud] / sizes[quiet]) < _UNEQUAL:
            return None
        times = f"{float(f'{ratio:.2g}'):g}"
        return f"The errors of {loud} are {times} times those of {quiet}, but all have one weight.", remedy

    # With data of very different sizes, the smaller observable is hardly fitted, whatever else is wrong.
    centred = errors.targets - errors.means(errors.targets)[errors.groups]
    spreads = np.sqrt(errors.means((centred / errors.shapes) ** 2))
    yield Hypothesis("noise", remedy, conclude, evident=bool(spreads.max() > _UNEQUAL * spreads.min()))


def _growth(stated: Stated, screens: Screens) -> Iterator[Hypothesis]:
    """Errors that grow with the value though they are taken as constant, or the reverse."""
    found = screens.found
    objective, errors, problem = found.objective, found.objective.errors, found.objective.problem
    free = (errors.distribution == "normal") & ~errors.given & ~objective.known_spread
    growing: list[str] = []
    level: list[str] = []
    for group, name in enumerate(errors.observables):
        own = errors.groups == group
        if free[own].all() and screens.error_growth(group) is not None:
            sizes = screens.deviations[own]
            (growing if np.ptp(sizes) <= 1e-9 * sizes.max() else level).append(name)
    if growing:
        cause = f"The errors of {listing(growing)} grow with the value, but are taken as constant."
    elif level:
        cause = (
            f"The small values of {listing(level)} are less precise than the error model takes them to be."
        )
    else:
        return
    if not problem.model.noise and (level or (errors.measurements > 0).all()):
        yield _saying(cause, Remedy({"noise": "log" if growing else "absolute"}))
    if growing and all(_are_counts(found, name) for name in growing):
        densities = {name: _negative_binomial(stated, name) for name in growing}
        cause += " The values look like counts."
    else:
        densities = {name: _combined(stated, found, name) for name in growing or level}
    yield _saying(cause, _stating(densities, found))


def _are_counts(found: Estimate, name: str) -> bool:
    errors = found.objective.errors
    own = errors.measurements[errors.groups == errors.observables.index(name)]
    return bool((own % 1 == 0).all() and 0 <= own.min() <= _SMALL_COUNT)


def _negative_binomial(stated: Stated, name: str) -> Density:
    return Density("negative_binomial", (stated.new_name(name, "k"),), stated.problem.model.source)


def _combined(stated: Stated, found: Estimate, name: str) -> Density:
    """A constant and a proportional part. The one that the model states already is kept."""
    model = found.objective.problem.model
    constant: Expression = stated.new_name(name, "error")
    growing: Expression = call("*", stated.new_name(name, "cv"), _size(found, name))
    if old := model.noise.get(name):
        if old.name == "lognormal":
            growing = call("*", old.arguments[0], name)
        elif name in names_in(old.arguments[0]):
            growing = old.arguments[0]
        else:
            constant = old.arguments[0]
    return Density("normal", (call("+", constant, growing),), model.source)


def _size(found: Estimate, name: str) -> Expression:
    errors = found.objective.errors
    values = found.explained.values[errors.groups == errors.observables.index(name)]
    return call("abs", name) if (values < 0).any() else name


def _scatter(stated: Stated, found: Estimate) -> Iterator[Hypothesis]:
    """A spread that was taken as known is too small."""
    problem, errors = found.objective.problem, found.objective.errors
    if found.adequacy.verdict != "rejected":
        return
    if poisson := [name for name, density in problem.model.noise.items() if density.name == "poisson"]:
        densities = {name: _negative_binomial(stated, name) for name in poisson}
        cause = f"The counts of {listing(poisson)} scatter more than Poisson counts do."
        yield _saying(cause, _stating(densities, found))
    if found.adequacy.fault != "scatter":
        return
    if problem.least_squares:
        remedy = Remedy({"noise_per_observable": True})

        def conclude(trial: Estimate) -> tuple[str, Remedy]:
            factors = listing(f"{size:.2g} times for {name}" for name, size in trial.score.deviations.items())
            return f"The errors are larger than the given standard deviations: {factors}.", remedy

        yield Hypothesis("noise", remedy, conclude)
    fixed = {
        name: Density(old.name, (call("*", stated.new_name(name, "factor"), size), *rest), old.place)
        for name, old in problem.model.noise.items()
        if (own := errors.groups == errors.observables.index(name)).any()
        and (found.objective.known_spread & ~errors.counted & ~errors.given)[own].all()
        for size, *rest in [old.arguments]
    }
    if fixed:
        yield _saying(
            f"The errors of {listing(fixed)} are larger than the model states.", _stating(fixed, found)
        )


def _outliers(stated: Stated, screens: Screens) -> Iterator[Hypothesis]:
    found = screens.found
    errors = found.objective.errors
    if not (rows := [row for row in screens.outliers() if errors.distribution[row] == "normal"]):
        return
    names = dict.fromkeys(errors.observables[group] for group in errors.groups[rows])
    source = found.objective.problem.model.source
    densities = {name: Density("student", (_scale(stated, found, name), _STUDENT), source) for name in names}
    remedy = _stating(densities, found)

    def conclude(trial: Estimate) -> tuple[str, Remedy] | None:
        assert trial.score.prediction is not None
        y, sigma = trial.score.prediction[:2]
        if not (
            far := [row for row in rows if abs(errors.measurements[row] - y[row]) > _OUTLYING * sigma[row]]
        ):
            return None
        said = "; ".join(
            f"{_measurement(found, row)}, where {y[row]:.3g} is expected" for row in far[:_MOST_NAMED]
        )
        count = "A measurement lies" if len(far) == 1 else f"{len(far)} measurements lie"
        return f"{count} far from a fit of the others: {said}. Correct any slip, or empty its cell.", remedy

    yield Hypothesis("outlier", remedy, conclude)


def _measurement(found: Estimate, row: int) -> str:
    errors, experiments = found.objective.errors, found.objective.problem.experiments
    places = [e.place for e in experiments for series in e.measurements.values() if len(series.times)]
    name, time = errors.observables[errors.groups[row]], errors.times[row]
    where = f" in {places[errors.series[row]]}" if len(experiments) > 1 else ""
    return f"{name} = {errors.measurements[row]:g} at t = {time:g}{where}"


def _scale(stated: Stated, found: Estimate, name: str) -> Expression:
    """The size of an observable's errors, as the present error model has it."""
    problem, errors = found.objective.problem, found.objective.errors
    if old := problem.model.noise.get(name):
        return call("*", old.arguments[0], name) if old.name == "lognormal" else old.arguments[0]
    if errors.given[errors.groups == errors.observables.index(name)].all():
        return f"{name}_sd"
    if problem.likelihood.noise == "absolute":
        return stated.new_name(name, "error")
    return call("*", stated.new_name(name, "cv"), _size(found, name))
