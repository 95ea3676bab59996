"""Where a search can begin when nothing is known but sizes. No random number is drawn."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lepisme.problem.data import Array
from lepisme.problem.magnitudes import Magnitudes, magnitudes
from lepisme.problem.problem import Problem
from lepisme.simulation.simulator import Simulator
from lepisme.simulation.symbolic import Kernel

_PROBES = 24


def offsets(index: int, count: int) -> Array:
    """A point of a Kronecker sequence that fills the cube from -1 to 1. The first is the centre."""
    turns = np.sqrt(2 + 4 * np.arange(count)) % 1  # no number of the form 4k + 2 is a square
    return np.asarray(2 * ((0.5 + index * (turns + 0.382)) % 1) - 1)


def hastened(problem: Problem, factor: float) -> Magnitudes:
    """The sizes if all that was measured had happened sooner by a factor. Oscillations need such rates."""
    t0 = problem.t0
    experiments = tuple(
        replace(
            e, measures={n: replace(s, times=t0 + (s.times - t0) / factor) for n, s in e.measures.items()}
        )
        for e in problem.experiments
    )
    return magnitudes(replace(problem, experiments=experiments))


def positive_states(simulator: Simulator, values: Array, scales: Array, span: float) -> NDArray[np.bool_]:
    """The states that start at zero or above, and whose rates at zero were not negative at any probe.

    Initial values of either sign count as positive, unless a series goes well below zero.
    """
    problem, system = simulator.problem, simulator.system
    kernel = Kernel.of([system.t, system.x, system.p, system.u], [system.f])
    series = [s.values for e in problem.experiments for s in e.measures.values() if len(s.values)]
    signed = any(-y.min() > 0.3 * np.abs(y).max() for y in series)
    starts = np.array([simulator.setups(values, e).state for e in problem.experiments])
    setup = simulator.setups(values, problem.experiments[0])
    doubtful = setup.jacobian[len(setup.constants) :, problem.bounds[0] < 0].any(axis=1)
    positive = np.asarray((starts >= 0).all(axis=0) & ~(doubtful & signed))
    signals = [np.concatenate([e.inputs[name].values for e in problem.experiments]) for name in system.inputs]
    levels = np.array([[s.min() for s in signals], [s.max() for s in signals]])
    while True:
        before = positive.sum()
        for probe in range(_PROBES):
            shifts = offsets(probe, 2 * len(scales) + len(values))
            sizes, signs, factors = np.split(shifts, [len(scales), 2 * len(scales)])
            state = scales * 100**sizes * np.where(positive | (signs > 0), 1, -1)
            moved = np.clip(values * 10**factors, *problem.bounds)
            moved = np.where((problem.bounds[0] < 0) & (factors < 0) & bool(signed), -moved, moved)
            constants = simulator.setups(moved, problem.experiments[probe % len(starts)]).constants
            time = problem.t0 + span * (0.618 * probe % 1)
            for index in np.flatnonzero(positive):
                edge = np.where(np.arange(len(state)) == index, 0, state)
                positive[index] = not kernel(time, edge, constants, levels[probe % 2])[0][index] < 0
        if positive.sum() == before:
            return positive
