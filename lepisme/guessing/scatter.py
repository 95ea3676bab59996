"""Space-filling starts around the magnitudes that the measures suggest: the last resort."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from scipy.special import ndtri

from lepisme.guessing.candidates import Candidate
from lepisme.problem.data import Array
from lepisme.problem.problem import Problem

_DECADES = (0.5, 1.0, 0.7, 1.5)  # the spread of each batch around the typical sizes, in turn


class Scatter:
    """A seeded stream of starts."""

    def __init__(self, problem: Problem, sizes: Array, seed: int) -> None:
        self._random, self._sizes, self._decades = np.random.default_rng(seed), sizes, cycle(_DECADES)
        self._lower, self._upper = problem.bounds

    def batch(self, count: int) -> list[Candidate]:
        """A Latin hypercube in the logarithms of the unknowns' sizes."""
        return [Candidate(point, "random") for point in self._points(count)]

    def around(self, minima: Sequence[Array], count: int) -> list[Candidate]:
        """Copies of some minima with a few unknowns drawn anew, above all those that ran off."""
        centres = np.array([minima[index % len(minima)] for index in range(count)])
        lost = (np.abs(centres) < 1e-3 * self._sizes) | (np.abs(centres) > 1e3 * self._sizes)
        redrawn = self._random.random(centres.shape) < np.where(lost, 0.6, 0.2)
        shaken = centres * np.exp(self._random.normal(0, 0.5, centres.shape))
        points = np.where(redrawn, self._points(count), np.clip(shaken, self._lower, self._upper))
        return [Candidate(point, "random") for point in points]

    def _points(self, count: int) -> Array:
        random, lower, upper, shape = self._random, self._lower, self._upper, (count, len(self._sizes))
        cells = random.permuted(np.tile(np.arange(count)[:, None], len(self._sizes)), axis=0)
        spread = ndtri((cells + random.uniform(0.01, 0.99, shape)) / count)
        values = self._sizes * 10 ** (next(self._decades) * spread)
        # Where both signs are allowed, models are still mostly written with positive values in mind.
        flips = random.random(shape) < 0.3
        values = np.where((upper <= 0) | (flips & (lower < 0)), -values, values)
        # A value out of bounds is redrawn near the bound that it passed, or anywhere if they are narrow.
        bound, shares = np.clip(values, lower, upper), random.random(shape)
        inward = np.where((values > upper) == (bound > 0), 10 ** (-2 * shares), 10 ** (2 * shares))
        values = np.where(bound == values, values, bound * inward)
        with np.errstate(invalid="ignore"):
            even = lower + shares * (upper - lower)
        return np.where(
            (lower <= values) & (values <= upper), values, np.where(np.isfinite(even), even, bound)
        )
