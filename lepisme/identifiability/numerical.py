"""A local test for the models that algebra cannot take: the rank of simulated sensitivities."""

from dataclasses import replace

import numpy as np

from elimination import Checkpoint
from lepisme.problem.arithmetic import constant_values, float_value
from lepisme.problem.data import Array, Experiment, Series
from lepisme.problem.expressions import COMPARISONS, Call, operators_in, walk
from lepisme.problem.magnitudes import magnitudes
from lepisme.problem.problem import Problem
from lepisme.simulation.course import Accuracy, IntegrationError
from lepisme.simulation.simulator import Simulator

_DRAWS = 8
_ACCURACY = Accuracy(1e-11, 1e-3, 200_000)
_SURE, _DOUBTFUL = 1e-6, 1e-9  # singular values between these shares of the largest settle nothing


def horizon(problem: Problem) -> float:
    """How long to watch: as long as the measures, or else well past the last time that the model names."""
    ends = [s.times[-1] for e in problem.experiments for s in e.measures.values() if len(s.times)]
    if ends and max(ends) > problem.t0:
        return float(max(ends) - problem.t0)
    model, values = problem.model, constant_values(problem.model)
    formulas = [*model.rates.values(), *model.definitions.values(), *(e.trigger for e in model.events)]
    named = []
    for node in (node for formula in formulas for node in walk(formula) if isinstance(node, Call)):
        if node.operator == "delay":
            named.append(4 * float_value(node.arguments[1], values))
        elif node.operator in COMPARISONS and "time" in operators_in(node):
            named += [2 * (float_value(side, values) - problem.t0) for side in node.arguments]
    return max((time for time in named if time > 0), default=10.0)


def rank_test(problem: Problem, seed: int, checkpoint: Checkpoint | None) -> dict[str, bool | None]:
    """Whether each unknown is locally identifiable; None where the simulations do not tell."""
    random, span = np.random.default_rng(seed), horizon(problem)
    shares = np.concatenate([np.linspace(0, 1, 150), np.geomspace(1e-3, 0.1, 20)])
    times = problem.t0 + span * np.unique(shares * random.uniform(0.995, 1, len(shares)))
    knots = np.linspace(problem.t0, problem.t0 + span, 7)
    experiments = [
        replace(
            e,
            inputs={u: Series(knots, random.uniform(0.5, 1.5, 7)) for u in problem.model.inputs}
            | dict(e.inputs),
        )
        for e in problem.experiments
    ]
    simulator = Simulator(problem)
    given = np.array([problem.model.value(name) or np.nan for name in problem.names])
    centre = np.where(np.isnan(given), magnitudes(problem, span / 4).unknowns, given)
    found: dict[str, bool | None] = dict.fromkeys(problem.names)
    best = -1
    for draw in range(_DRAWS):
        if checkpoint:
            checkpoint(len(centre) * len(problem.model.rates) * len(experiments), 5000)
        point = centre * np.exp(random.normal(0, 0.1 + 0.15 * draw, len(centre)))
        try:
            with np.errstate(all="ignore"):
                matrix = np.concatenate([_slopes(simulator, point, e, times) for e in experiments])
        except IntegrationError:
            continue
        if np.isfinite(matrix).all() and (result := _verdicts(problem, matrix))[0] > best:
            best, found = result
        if best == len(centre):
            break
    return found


def _slopes(simulator: Simulator, point: Array, experiment: Experiment, times: Array) -> Array:
    """Relative sensitivities of what the experiment measures, a column for each unknown."""
    solved = simulator(point, experiment, simulator.course(experiment, times), _ACCURACY, True)
    assert solved.sensitivities is not None
    peaks = np.abs(solved.values).max(axis=0)
    seen = [
        not experiment.measures or name in experiment.measures for name in simulator.problem.model.observables
    ]
    scaled: Array = solved.sensitivities * point / np.where(peaks > 0, peaks, 1)[:, None]
    return scaled[:, seen].reshape(-1, len(point))


def _verdicts(problem: Problem, matrix: Array) -> tuple[int, dict[str, bool | None]]:
    _, values, right = np.linalg.svd(matrix)
    values = np.append(values, np.zeros(len(right) - len(values)))
    weak, null = (values <= share * values[0] for share in (_SURE, _DOUBTFUL))
    reached = problem.model.reach(problem.model.observables.values())
    found: dict[str, bool | None] = {}
    for index, name in enumerate(problem.names):
        # An unknown that moved nothing at all may belong to an event that other values would fire.
        dormant = name in reached and not matrix[:, index].any()
        if np.linalg.norm(right[weak, index]) < 1e-4:
            found[name] = True
        else:
            found[name] = False if np.linalg.norm(right[null, index]) > 1e-2 and not dormant else None
    return int((~weak).sum()), found
