"""Where an unknown moment, lag or threshold must lie to have any effect on the measures.

Outside that range the objective is flat in it, and inside it has a basin between any two measures. An order
of magnitude is therefore no start.
"""

from collections.abc import Iterator

import numpy as np

from lepisme.problem.data import Array
from lepisme.problem.expressions import COMPARISONS, TIME, Call, Expression, walk
from lepisme.problem.problem import Problem


def spans(problem: Problem) -> tuple[Array, Array]:
    """The low and high end for each unknown, within its bounds. NaN where the measures give none."""
    ends = np.full((2, len(problem.names)), np.nan)
    for formula, low, high in _ranges(problem):
        if isinstance(formula, str) and formula in problem.names:
            index = problem.names.index(formula)
            ends[:, index] = np.fmin(ends[0, index], low), np.fmax(ends[1, index], high)
    lows, highs = np.clip(ends, *problem.bounds)
    return np.where(lows < highs, lows, np.nan), np.where(lows < highs, highs, np.nan)


def _ranges(problem: Problem) -> Iterator[tuple[Expression, float, float]]:
    model, series = problem.model, [pair for e in problem.experiments for pair in e.measures.items()]
    last = max((s.times[np.isfinite(s.times)].max(initial=problem.t0) for _, s in series), default=problem.t0)
    seen: dict[Expression, list[float]] = {TIME: [problem.t0, last]}
    for name, own in series:
        if len(own.values):
            for key in (name, model.observables[name]):
                seen.setdefault(key, []).extend((own.values.min(), own.values.max()))
    for event in model.events:
        yield event.delay, 0, last - problem.t0
    formulas = [*model.rates.values(), *model.definitions.values(), *model.observables.values()]
    for formula in (*formulas, *(event.trigger for event in model.events)):
        for node in walk(formula):
            if isinstance(node, Call) and node.operator == "delay":
                yield node.arguments[1], 0, last - problem.t0
            elif isinstance(node, Call):
                for level, moving in _met(node):
                    if isinstance(level, str) and (values := seen.get(moving)):
                        yield level, min(values), max(values)


def _met(node: Call) -> Iterator[tuple[Expression, ...]]:
    """The two sides, either way round, of what switches where they meet: `x < c`, `min(x, c)`, `t - T`."""
    if len(sides := node.arguments) != 2:
        return
    if node.operator in COMPARISONS or node.operator in ("min", "max"):
        yield from (sides, sides[::-1])
    elif isinstance(other := sides[1], Call) and node == Call("+", (TIME, Call("neg", other.arguments))):
        yield other.arguments[0], TIME
