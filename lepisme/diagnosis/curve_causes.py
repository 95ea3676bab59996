"""Causes in the curves: the start, the default bounds, a reset counter, a lag, a scale or an offset."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lepisme.diagnosis.remedies import Remedy, Stated
from lepisme.diagnosis.screens import SUSPECT, Screens
from lepisme.diagnosis.trials import Hypothesis, Kind, values_of
from lepisme.errors import listing
from lepisme.inference.estimate import Estimate
from lepisme.problem.expressions import ZERO, Expression, call, names_in, operators_in, substitute
from lepisme.problem.model import is_initial, shared_name
from lepisme.problem.problem import Problem
from lepisme.problem.unknowns import bounds_of

_FAR = 2.0  # spans of the data: initial values from so long before them are an extrapolation
_REAL_GAIN = 0.99  # of the cost
_VAGUE = 0.5  # a relative standard error
_FLAT = 1e-6  # of the range of the measurements
_LAGS = 3  # starts, one between each two of the first times: a lag has a basin in each
_MOST_OBSERVABLES = 3  # that are each tried alone


def late_start(found: Estimate, poor: bool) -> Iterator[Hypothesis]:
    """The initial values were meant for the first measurement, as with times in calendar years."""
    problem, times = found.objective.problem, found.objective.errors.times
    times = times[np.isfinite(times)]
    if _has_own_starts(problem) or not len(times) or (gap := (first := float(times.min())) - problem.t0) <= 0:
        return
    if any(experiment.doses for experiment in problem.experiments):  # the records say when things begin
        return
    span, vague = float(np.ptp(times)), _vague_starts(found)
    # Over a long gap a model can match the data by accident, so a good fit proves nothing.
    given = any(value and is_initial(name) for name, value in problem.known.items())
    doubted = 0 < _FAR * span < gap and (given or bool(vague))
    if not (poor or doubted):
        return
    cause = f"The initial values hold at t = {problem.t0:g}, and the data begin only at t = {first:g}"
    cause += f", which is {gap / span:.0f} times their span later." if doubted else "."

    def conclude(remedy: Remedy, trial: Estimate) -> tuple[str, Remedy] | None:
        if sharper := [name for name in vague if name not in _vague_starts(trial)]:
            return f"{cause} That leaves {listing(sharper)} ill determined.", remedy
        gains = trial.optima.best.cost < _REAL_GAIN * found.optima.best.cost
        return (cause, remedy) if given or gains else None

    firsts = {min(s.times[0] for s in e.measurements.values() if len(s.times)) for e in problem.experiments}
    starts: list[float | str] = [first, "first"] if len(firsts) > 1 else [first]
    for start in starts:
        remedy = Remedy({"t0": start})
        yield Hypothesis("start", remedy, partial(conclude, remedy), evident=doubted)


def _has_own_starts(problem: Problem) -> bool:
    return any(experiment.start not in (None, problem.t0) for experiment in problem.experiments)


def _vague_starts(found: Estimate) -> list[str]:
    """Of the unknown initial values, those that have no useful standard error."""
    sharp = found.covariance.errors < _VAGUE * np.abs(found.optima.best.values)
    names = found.objective.problem.names
    return [name for name, own in zip(names, sharp, strict=True) if is_initial(shared_name(name)) and not own]


def default_bounds(screens: Screens, poor: bool) -> Iterator[Hypothesis]:
    """A parameter should be negative. All are freed, since one that turns may push another to 0."""
    found = screens.found
    problem = found.objective.problem
    bounded = ~found.objective.noise_unknowns & [
        u.lower == 0
        and not (u.prior or bounds_of(u.name, problem.model.bounds) or is_initial(shared_name(u.name)))
        for u in problem.unknowns
    ]
    held = bounded & screens.held
    if held.any():
        if not poor and screens.p_value(list(screens.jacobian.T[held])) >= SUSPECT:
            return
    elif not (poor and bounded.any()) or found.explained.misfit[0] == "small":
        return
    names, rejected = np.array(problem.names), found.adequacy.verdict == "rejected"

    def conclude(trial: Estimate) -> tuple[str, Remedy] | None:
        values = values_of(trial)
        if not (negative := [name for name in names[bounded].tolist() if values[name] < 0]):
            return None
        cause = (
            "The default lower bound of 0 holds the fit back: the data ask for a negative "
            f"{listing(f'{name} = {values[name]:.4g}' for name in negative)}. Check the signs in the model."
        )
        return cause, Remedy(signed=tuple(dict.fromkeys(map(shared_name, negative))))

    for chosen in [held, bounded] if held.any() and (held != bounded).any() else [bounded]:
        signed = tuple(map(shared_name, names[chosen].tolist()))
        yield Hypothesis(
            "bound", Remedy(signed=signed), conclude, evident=rejected and bool(held[chosen].all())
        )


def flat_observables(found: Estimate) -> dict[str, float]:
    """Those to which the fit gives one value at every measurement, though the data vary."""
    errors, values, flat = found.objective.errors, found.explained.values, {}
    for group, name in enumerate(errors.observables):
        own = errors.groups == group
        if np.ptp(values[own]) < _FLAT * (spread := np.ptp(errors.measurements[own])):
            flat[name] = float(values[own][0]) * (abs(values[own][0]) > _FLAT * spread) + 0.0
    return flat


def reset_counters(found: Estimate) -> Iterator[Hypothesis]:
    """An event empties a counter just when it is read, so that the measurement sees 0."""
    model = found.objective.problem.model
    flat = {name: model.observables[name] for name in flat_observables(found)}
    read = {name for formula in flat.values() for name in names_in(formula)}
    resets = [
        event
        for event in model.events
        if event.assignments and all(n in read and value == ZERO for n, value in event.assignments.items())
    ]
    if not resets:
        return
    rises = {state: call("increase", state) for event in resets for state in event.assignments}
    observe = {name: new for name, formula in flat.items() if (new := substitute(formula, rises)) != formula}
    remedy = Remedy(observe=observe, without_resets=tuple(dict.fromkeys(event.place for event in resets)))
    cause = (
        f"The model gives {listing(observe)} one value at every measurement, because an event resets "
        f"{listing(rises)} at that very time, before it is read. A count per period is an increase."
    )
    yield Hypothesis("reset", remedy, lambda trial: (cause, remedy), evident=True)


def lags(stated: Stated, found: Estimate) -> Iterator[Hypothesis]:
    """Nothing happens for a while after the start, as before a tablet dissolves or cells begin to grow."""
    problem, times = found.objective.problem, found.objective.errors.times
    model = problem.model
    timed = any(operators_in(formula) & {"delay", "increase"} for formula in model.formulas)
    if timed or model.constraints or _has_own_starts(problem) or not np.isfinite(times).all():
        return
    name = stated.new_name("time", "lag")
    remedy = Remedy(observe={n: call("delay", f, name) for n, f in model.observables.items()}, freed=(name,))

    def conclude(trial: Estimate) -> tuple[str, Remedy]:
        return f"The data may lag behind the model: {name} = {values_of(trial)[name]:.4g}.", remedy

    firsts = np.unique([0, *(times - problem.t0)])[: _LAGS + 1]
    for start in ((firsts[1:] + firsts[:-1]) / 2).tolist():
        yield Hypothesis("lag", remedy, conclude, {name: start})


def scales_and_offsets(stated: Stated, screens: Screens, poor: bool) -> Iterator[Hypothesis]:
    """The data are in another unit than the model, as when it lacks a volume, or lie on a baseline."""
    found = screens.found
    errors, values = found.objective.errors, found.explained.values
    with np.errstate(all="ignore"):
        slopes = {"scale": values / screens.deviations, "offset": 1 / screens.deviations}
    for roles in ("scale",), ("offset",), ("scale", "offset"):
        p_values = {
            name: screens.p_value([slopes[role] * (errors.groups == group) for role in roles])
            for group, name in enumerate(errors.observables)
        }
        suspects = [
            name for name in sorted(p_values, key=p_values.__getitem__) if poor or p_values[name] < SUSPECT
        ]
        choices = [[name] for name in suspects[:_MOST_OBSERVABLES]]
        if len(suspects) > 1:
            choices.append([name for name in errors.observables if name in suspects])
        for names in choices:
            yield _rescaled(stated, found, names, roles)


def _rescaled(stated: Stated, found: Estimate, names: Sequence[str], roles: Sequence[Kind]) -> Hypothesis:
    errors, observables = found.objective.errors, found.objective.problem.model.observables
    new = {(name, role): stated.new_name(name, role) for name in names for role in roles}
    observe: dict[str, Expression] = {name: observables[name] for name in names}
    start = {}
    for (name, role), parameter in new.items():
        own = errors.groups == errors.observables.index(name)
        sizes = np.abs(errors.measurements[own]).mean(), np.abs(found.explained.values[own]).mean()
        if role == "scale":
            observe[name] = call("*", parameter, observe[name])
            start[parameter] = float(sizes[0] / sizes[1]) if all(sizes) else 1.0
        else:
            observe[name], start[parameter] = call("+", observe[name], parameter), 0.0
    offsets = tuple(parameter for (_, role), parameter in new.items() if role == "offset")
    remedy = Remedy(observe=observe, signed=offsets, freed=tuple(new.values()))

    def conclude(trial: Estimate) -> tuple[str, Remedy]:
        values, bounds = values_of(trial), found.objective.problem.model.bounds
        lack = {
            "scale": "a scale, such as a volume or a change of unit",
            "offset": "an offset, such as a baseline",
        }
        what = lack[roles[0]] if len(roles) == 1 else "a scale and an offset"
        estimates = listing(f"{name} = {values[name]:.4g}" for name in new.values())
        signed = tuple(name for name in offsets if values[name] < 0 or bounds_of(name, bounds))
        return f"The model of {listing(names)} may lack {what}: {estimates}.", replace(remedy, signed=signed)

    return Hypothesis(roles[-1], remedy, conclude, start)
