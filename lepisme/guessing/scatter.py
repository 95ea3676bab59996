"""Space-filling starts around the magnitudes that the measures suggest: the last resort."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from scipy.special import ndtri

from lepisme.guessing.candidates import Candidate
from lepisme.guessing.spans import spans
from lepisme.problem.data import Array
from lepisme.problem.problem import Problem

_WITHIN = 0.75  # the share of moments, lags and thresholds that are spread over the measures' range
_DECADES = (0.5, 1.0, 0.7, 1.5)  # the spread of each batch around the typical sizes, in turn
# Rates in large models lie far apart, and their files have bounds. None is evenly between these.
_WIDE_DECADES = (1.0, 0.6, 1.5, 1.0, 2.0, None)


class Scatter:
    """A seeded stream of starts."""

    def __init__(self, problem: Problem, sizes: Array, seed: int) -> None:
        self._random, self._sizes = np.random.default_rng(seed), sizes
        self._lower, self._upper = lower, upper = problem.bounds
        self._decades = cycle(_DECADES if problem.likelihood is None else _WIDE_DECADES)
        closed = np.isfinite(upper - lower)
        self._linear = closed & np.array([unknown.scale == "lin" for unknown in problem.unknowns])
        self._boxed = closed & (lower > 0)
        self._spans = spans(problem)
        if problem.likelihood is not None:  # a size beyond a bound would draw every start to that end
            with np.errstate(all="ignore"):
                margin = np.minimum((upper / lower) ** 0.25, 10)
                self._sizes = np.where(self._boxed, np.clip(sizes, lower * margin, upper / margin), sizes)

    def batch(self, count: int) -> list[Candidate]:
        """A Latin hypercube in the logarithms of the unknowns' sizes."""
        return [Candidate(point, "random") for point in self._points(count)]

    def around(self, minima: Sequence[Array], count: int) -> list[Candidate]:
        """Copies of some minima with a few unknowns drawn anew, above all those that ran off."""
        centres = np.array([minima[index % len(minima)] for index in range(count)])
        lost = (np.abs(centres) < 1e-3 * self._sizes) | (np.abs(centres) > 1e3 * self._sizes)
        lost |= self._boxed & ((centres == self._lower) | (centres == self._upper))
        redrawn = self._random.random(centres.shape) < np.where(lost, 0.6, 0.2)
        shaken = centres * np.exp(self._random.normal(0, 0.5, centres.shape))
        points = np.where(redrawn, self._points(count), np.clip(shaken, self._lower, self._upper))
        return [Candidate(point, "random") for point in points]

    def _points(self, count: int) -> Array:
        random, lower, upper, shape = self._random, self._lower, self._upper, (count, len(self._sizes))
        cells = random.permuted(np.tile(np.arange(count)[:, None], len(self._sizes)), axis=0)
        quantiles, decades = (cells + random.uniform(0.01, 0.99, shape)) / count, next(self._decades)
        values = self._sizes * 10 ** ((decades or 2.0) * ndtri(quantiles))
        with np.errstate(all="ignore"):
            if decades is None:
                values = np.where(self._boxed, lower * (upper / lower) ** quantiles, values)
            # A file that asks for the linear scale may still give bounds that are far too wide.
            narrow = self._linear & ((upper - lower < 100 * self._sizes) | (decades is None))
            across = lower + quantiles * (upper - lower)
        # Where both signs are allowed, models are still mostly written with positive values in mind.
        flips = random.random(shape) < 0.3
        values = np.where((upper <= 0) | (flips & (lower < 0)), -values, values)
        values = np.where(narrow, across, values)
        lows, highs = self._spans
        if (spanned := np.isfinite(lows)).any():
            within = spanned & (random.random(shape) < _WITHIN)
            values = np.where(within, lows + quantiles * (highs - lows), values)
        # A value out of bounds is redrawn near the bound that it passed, or anywhere if they are narrow.
        bound, shares = np.clip(values, lower, upper), random.random(shape)
        inward = np.where((values > upper) == (bound > 0), 10 ** (-2 * shares), 10 ** (2 * shares))
        values = np.where(bound == values, values, bound * inward)
        with np.errstate(invalid="ignore"):
            even = lower + shares * (upper - lower)
        return np.where(
            (lower <= values) & (values <= upper), values, np.where(np.isfinite(even), even, bound)
        )
