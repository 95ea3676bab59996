"""Whether the measures break the model's equations whatever the parameters (Boulier et al. 2005)."""

from dataclasses import replace

import numpy as np

from lepisme.guessing.sources import SMOOTHINGS, Sources
from lepisme.guessing.stretches import smooth
from lepisme.limits import Clock
from lepisme.simulation.objective import Objective

_BUDGET = 1_000_000  # products of terms that elimination may take
_BEYOND = 10.0  # times the curves' own error; true models reach 3 in benchmarks/refutation.py
_FEWEST = 20  # times in a series, for a smoother to judge its own error


def least_misfit(objective: Objective, clock: Clock) -> float:
    """By how many times the smoothing's error the equations are missed with free blocks; 0 if unknown.

    The kindest smoother counts. Each finds the noise for itself: given deviations may be what is wrong.
    """
    if objective.simulator.hybrid or objective.problem.likelihood is not None or clock.expired:
        return 0.0
    sources = Sources(objective, _BUDGET, clock)
    if (algebra := sources.algebra) is None:
        return 0.0
    stretches = [
        replace(
            s,
            points={n: replace(p, calibrated=False) for n, p in s.points.items() if len(p.times) >= _FEWEST},
        )
        for s in sources.stretches
        if not s.inputs  # the curve of an input has no error to go by
    ]
    misfits = []
    for smoothers in SMOOTHINGS.values():
        if clock.expired:
            return 0.0
        misfits.append(algebra.misfits(smooth(stretches, smoothers)))
    return float(np.min(misfits, axis=0).max(initial=0))


def refuted(objective: Objective, clock: Clock) -> bool:
    """Whether no values of the parameters could fit."""
    return least_misfit(objective, clock) > _BEYOND
