"""Experiments cut at the jumps that their clock decides, into pieces on which the model is smooth."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from lepisme.identifiability.jumps import Smooth, between_jumps
from lepisme.identifiability.rational import NotRationalError
from lepisme.problem.data import Array, Experiment
from lepisme.problem.expressions import COMPARISONS, ONE, ZERO, Call, Expression, call, substitute, walk
from lepisme.problem.model import Event, Model, initial
from lepisme.problem.problem import Problem
from lepisme.simulation.symbolic import Kernel, needed, symbols, translate

_LOOKS = 4  # at the conditions, from one measure to the next


@dataclass(frozen=True)
class Pieces:
    """A smooth problem with an experiment for each piece."""

    problem: Problem
    openings: frozenset[Experiment]  # the pieces that begin with the model's initial values


class _Timetable:
    """The switches, the triggers and the comparisons inside them, as functions of the time."""

    def __init__(self, problem: Problem, smooth: Smooth) -> None:
        model = problem.model
        conditions = [*smooth.switches.values(), *(event.trigger for event in smooth.events)]
        self._settings = list({name: None for e in problem.experiments for name in e.settings})
        # A state that only counts the time, as those of delay blocks do, is as good as the time.
        reset = {state for event in model.events for state in event.assignments}
        self._clocks = {
            state: problem.known[initial(state)] - problem.t0
            for state, rate in model.rates.items()
            if rate == ONE and state not in reset and initial(state) in problem.known.keys() - self._settings
        }
        used = needed(conditions, model.definitions, self._settings)
        fixed = {*problem.known, *model.definitions, *self._settings, *self._clocks} - set(problem.names)
        if not fixed.issuperset(used) or any(event.delay != ZERO for event in smooth.events):
            cause = "the times of the model's jumps are not known beforehand"
            place = smooth.events[0].place if smooth.events else model.source
            raise NotRationalError(place, cause, "Elimination works between jumps at known times.")
        inside = [*conditions, *(model.definitions[name] for name in used if name in model.definitions)]
        calls = [node for formula in inside for node in walk(formula) if isinstance(node, Call)]
        if any(node.operator == "delay" for node in calls):
            raise NotRationalError(model.source, "a condition holds a delay", "Use `fit`.")
        sides = [call(">", *node.arguments) for node in calls if node.operator in COMPARISONS]
        sides += [node for node in calls if node.operator in ("floor", "ceil")]
        self._problem, self._count = problem, len(conditions)
        self._formulas: list[Expression] = [*(call("!=", c, ZERO) for c in conditions), *sides]

    def __call__(self, experiment: Experiment, times: Array) -> tuple[Array, Array]:
        """The conditions' truth, and a row of values that changes at every jump, for each of some times."""
        time, _ = symbols(["t"])
        values = {
            name: ca.SX(value) for name, value in {**self._problem.known, **experiment.settings}.items()
        }
        values |= {state: time + offset for state, offset in self._clocks.items()}
        column = translate(self._formulas, self._problem.model.definitions, values, time)
        table = Kernel(ca.Function("timetable", [time], [column]).map(len(times)))(times)[0]
        table = table.reshape(len(times), -1)
        return table[:, : self._count], table


def pieces_of(problem: Problem) -> Pieces:
    """Cut each experiment. Raises `NotRationalError` if the jumps depend on states or on unknowns."""
    smooth = between_jumps(problem)
    if not smooth.has_jumps:
        return Pieces(smooth.problem, frozenset(smooth.problem.experiments))
    timetable, count = _Timetable(problem, smooth), len(smooth.switches)
    pieces, openings, firings = [], [], []
    for experiment in problem.experiments:
        times = np.unique(np.concatenate([[problem.t0], *(s.times for s in experiment.measures.values())]))
        looks = np.interp(np.arange((len(times) - 1) * _LOOKS + 1) / _LOOKS, np.arange(len(times)), times)
        truth, marks = timetable(experiment, looks + 1e-12 * (np.ptp(times) or 1))  # a measure follows a jump
        jumped = (marks[1:] != marks[:-1]).any(axis=1).reshape(-1, _LOOKS).any(axis=1)
        starts = [0, *(np.flatnonzero(jumped) + 1)]
        for start, stop in zip(starts, [*times[starts[1:]], np.inf], strict=True):
            measures = {
                name: series.between(times[start], stop) for name, series in experiment.measures.items()
            }
            settings = dict(zip(smooth.switches, truth[start * _LOOKS, :count].tolist(), strict=True))
            pieces.append(
                replace(experiment, measures=measures, settings={**experiment.settings, **settings})
            )
        openings.append(pieces[-len(starts)])
        at_start = timetable(experiment, times[:1])[0][0, count:]
        due = zip(smooth.events, at_start, truth[0, count:], strict=True)
        firings.append([e for e, now, soon in due if (soon and not now) or (now and not e.true_before_start)])
    model = _after(smooth.problem, firings[0]) if all(fired == firings[0] for fired in firings) else None
    cut = replace(smooth.problem, model=model or smooth.problem.model, experiments=tuple(pieces))
    return Pieces(cut, frozenset(openings if model else ()))


def _after(problem: Problem, events: list[Event]) -> Model | None:
    """The model with the events of the first moment made part of its initial values, if that is plain."""
    model = problem.model
    parameters, definitions = dict(model.parameters), dict(model.definitions)
    assigned = [initial(state) for event in events for state in event.assignments]
    elsewhere = {*problem.names, *(name for e in problem.experiments for name in e.settings)}
    elsewhere.update(needed([*model.rates.values(), *definitions.values(), *model.observables.values()], {}))
    if len(set(assigned)) < len(assigned) or elsewhere.intersection(assigned):
        return None
    for event in events:
        for state, value in event.assignments.items():
            if not all(name == state or name in model.constants for name in needed([value], {})):
                return None
            before = definitions.pop(initial(state), parameters.pop(initial(state), None))
            if before is None or set(assigned).intersection(needed([value], {})):
                return None
            definitions[initial(state)] = substitute(value, {state: before})
    return replace(model, parameters=parameters, definitions=definitions)
