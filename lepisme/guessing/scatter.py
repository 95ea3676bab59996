"""Space-filling starts around the magnitudes that the measures suggest: the last resort."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from lepisme.guessing.candidates import Candidate
from lepisme.problem.data import Array
from lepisme.problem.problem import Problem

_DECADES = (0.5, 1.0, 0.7, 1.5)  # the spread of each batch around the typical sizes, in turn


def scatter(problem: Problem, sizes: Array, seed: int, count: int) -> Iterator[list[Candidate]]:
    """Endless batches, each a Latin hypercube in the logarithms of the unknowns' sizes."""
    random = np.random.default_rng(seed)
    lower, upper = problem.bounds
    shape = (count, len(sizes))
    while True:
        for decades in _DECADES:
            cells = random.permuted(np.tile(np.arange(count)[:, None], len(sizes)), axis=0)
            values = sizes * 10 ** (decades * ndtri((cells + random.uniform(0.01, 0.99, shape)) / count))
            # Where both signs are allowed, models are still mostly written with positive values in mind.
            flips = random.random(shape) < 0.3
            values = np.where((upper <= 0) | (flips & (lower < 0)), -values, values)
            inside = _within(lower, upper, values, random.random(shape))
            yield [Candidate(point, "random") for point in inside]


def _within(lower: Array, upper: Array, values: Array, shares: Array) -> Array:
    """Redraw values that are out of bounds, near the bound that they passed."""
    bound = np.clip(values, lower, upper)
    inward = np.where((values > upper) == (bound > 0), 10 ** (-2 * shares), 10 ** (2 * shares))
    redrawn = np.where(bound == values, values, bound * inward)
    with np.errstate(invalid="ignore"):
        even = lower + shares * (upper - lower)
    inside = (lower <= redrawn) & (redrawn <= upper)
    return np.where(inside, redrawn, np.where(np.isfinite(even), even, bound))
