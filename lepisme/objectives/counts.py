"""The distributions of counts. The model's value `y` is their mean, and `z` is the count."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from lepisme.arrays import Array
from lepisme.objectives.distributions import BOUNDLESS, Arguments, Distribution

# A mean is held this far inside what is possible. An integrator leaves it a little outside, and a search has
# to rank points at which some count is impossible.
LEAST_MEAN = 1e-100
_UNDER_ONE = 1 - 2.0**-53
_LEAST_VARIANCE = 1e-8  # for weights: a smaller one would only magnify the integrator's error
_LARGE = 1e3  # a `k` beyond which differences of gamma functions lose their digits
_NODES = 96  # over which an expectation is summed: every count, where no more than these are likely
_BLOCK = 2000  # measurements whose nodes are in memory at once
_NEARLY_NORMAL = 1e15  # a mean beyond which NumPy may refuse to draw, and a float holds no last digit


def _excess(z: Array, y: Array, difference: Array) -> Array:
    """`z log(z/y) - (z - y)`, without the loss of digits where the two are close."""
    return z * np.log1p(np.maximum(difference / y, -_UNDER_ONE)) - difference


def _poisson_draws(means: Array, random: np.random.Generator) -> Array:
    large = means > _NEARLY_NORMAL
    counts = random.poisson(np.where(large, 0, means)).astype(float)
    counts[large] = np.round(random.normal(means[large], np.sqrt(means[large])))
    return counts


class Counts(Distribution):
    """Steps are those of least squares on the deviance residuals, whose squares add up to the misfit."""

    @abstractmethod
    def variance(self, at: Arguments) -> Array:
        """The variance of a count."""

    @abstractmethod
    def _tails(self, z: Array, at: Arguments) -> tuple[Array, Array]:
        """The probabilities of `z` or less and of more, for a count that is not the largest possible."""

    def mean(self, at: Arguments) -> Array:
        """The model's value, held within the possible means."""
        return np.maximum(at.y, LEAST_MEAN)

    def largest(self, at: Arguments) -> Array | float:
        """The largest possible count."""
        return np.inf

    def deviation(self, at: Arguments) -> Array:
        return np.sqrt(np.maximum(self.variance(at), _LEAST_VARIANCE))

    def location_information(self, at: Arguments) -> Array:
        return 1 / self.deviation(at)

    def location_step(self, z: Array, at: Arguments) -> tuple[Array, Array]:
        mean, variance, misfit = self.mean(at), self.variance(at), self.misfit(z, at)
        slope = (mean - z) / variance
        weight = np.where(misfit > 1e-12, np.abs(slope) / np.sqrt(misfit), 1 / np.sqrt(variance))
        weight = np.where(np.abs(mean - z) < 0.5, np.minimum(weight, _LEAST_VARIANCE**-0.5), weight)
        held = mean != at.y
        return np.where(held, np.sign(slope) * np.sqrt(misfit), slope / weight), np.where(held, 0, weight)

    def log_tails(self, z: Array, at: Arguments) -> tuple[Array, Array]:
        z = np.floor(z)
        below, above = z < 0, z >= self.largest(at)
        z = np.where(below | above, 0, z)
        under, over = self._tails(z, at)
        # A tail that underflows falls off as a geometric series.
        log_under = np.log(under) if under.all() else np.where(under > 0, np.log(under), self._far(z, -1, at))
        log_over = np.log(over) if over.all() else np.where(over > 0, np.log(over), self._far(z + 1, 1, at))
        return (
            np.select([below, above], [-np.inf, 0.0], log_under),
            np.select([below, above], [0.0, -np.inf], log_over),
        )

    def _far(self, z: Array, direction: int, at: Arguments) -> Array:
        first, second = self._log_mass(z, at), self._log_mass(z + direction, at)
        return np.asarray(first - np.log1p(-np.nan_to_num(np.exp(second - first))))

    def _log_mass(self, z: Array, at: Arguments) -> Array:
        return -(self.misfit(z, at) + self.saturated(z, at)) / 2

    def expectations(self, of: Callable[[Array, Arguments], Sequence[Array]], at: Arguments) -> Array:
        """The expected values of some functions of the count: one row for each function."""
        blocks = []
        for first in range(0, len(at.y), _BLOCK):
            own = Arguments(*(part[first : first + _BLOCK, None] for part in at))
            mean, variance = self.mean(own), self.variance(own)
            low = np.floor(np.maximum(mean - 7 * np.sqrt(variance), 0))
            high = np.minimum(mean + 7 * np.sqrt(variance) + 15 * variance / mean + 5, self.largest(own)) + 1
            # Bins that widen in proportion to the count, and are never empty.
            rest = np.maximum(np.ceil(high) - low - _NODES, 0) / (1 + low)
            steps = np.arange(_NODES + 1)
            edges = low + steps + np.round((1 + low) * np.expm1(np.log1p(rest) * steps / _NODES))
            z = np.minimum((edges[:, 1:] + edges[:, :-1] - 1) / 2, self.largest(own))
            masses = np.exp(self._log_mass(z, own)) * np.diff(edges) * (edges[:, :-1] <= self.largest(own))
            blocks.append([(masses * values).sum(axis=1) / masses.sum(axis=1) for values in of(z, own)])
        return np.concatenate(blocks, axis=1)


class Poisson(Counts):
    """It has no noise parameter."""

    def variance(self, at: Arguments) -> Array:
        return self.mean(at)

    def misfit(self, z: Array, at: Arguments) -> Array:
        mean = self.mean(at)
        return 2 * np.abs(_excess(z, mean, z - mean))

    def saturated(self, z: Array, at: Arguments) -> Array:
        from scipy.special import gammaln, xlogy

        return np.asarray(2 * (z - xlogy(z, z) + gammaln(z + 1)))

    def draw(self, at: Arguments, random: np.random.Generator) -> Array:
        return _poisson_draws(self.mean(at), random)

    def _tails(self, z: Array, at: Arguments) -> tuple[Array, Array]:
        from scipy.special import gammainc, gammaincc

        return gammaincc(z + 1, self.mean(at)), gammainc(z + 1, self.mean(at))


class NegativeBinomial(Counts):
    """`sigma` is the `k` of the variance `y + y^2/k`. As it grows, the distribution becomes Poisson's."""

    def variance(self, at: Arguments) -> Array:
        mean = self.mean(at)
        return mean + mean**2 / at.sigma

    def misfit(self, z: Array, at: Arguments) -> Array:
        mean, k = self.mean(at), at.sigma
        return 2 * np.abs(_excess(z, mean, z - mean) - _excess(z + k, mean + k, z - mean))

    def saturated(self, z: Array, at: Arguments) -> Array:
        from scipy.special import gammaln, xlogy

        k, growth = at.sigma, np.log1p(z / at.sigma)
        gammas = gammaln(z + k) - gammaln(k) - z * np.log(k) - (z + k) * growth
        stirling = -growth / 2 - z - z / (12 * k * (k + z))
        return np.asarray(2 * (gammaln(z + 1) - xlogy(z, z) - np.where(k > _LARGE, stirling, gammas)))

    def draw(self, at: Arguments, random: np.random.Generator) -> Array:
        return _poisson_draws(random.gamma(at.sigma, self.mean(at) / at.sigma), random)

    def sigma_step(self, z: Array, at: Arguments) -> tuple[Array, Array]:
        """The weight is that of a normal error with this variance, since the exact one takes a long sum."""
        mean, k = self.mean(at), at.sigma
        weight = np.maximum(mean, 0.1 * z) / (np.sqrt(2) * k * (k + mean))
        matters = k < BOUNDLESS * max(mean.max(), 1)
        return -self._score(z, at) / weight * matters, weight * matters

    def sigma_information(self, at: Arguments) -> Array:
        return np.asarray(np.sqrt(self.expectations(lambda z, own: [self._score(z, own) ** 2], at)[0]))

    def _score(self, z: Array, at: Arguments) -> Array:
        """The derivative of the log-probability with respect to `k`."""
        from scipy.special import digamma

        mean, k = self.mean(at), at.sigma
        series = z / (2 * k * (k + z)) * (1 + (2 * k + z) / (6 * k * (k + z)))
        gammas = np.where(k > _LARGE, series, digamma(z + k) - digamma(k) - np.log1p(z / k))
        ratio = np.maximum((z - mean) / (k + mean), -_UNDER_ONE)
        return np.asarray(gammas + (np.log1p(ratio) - ratio))

    def _tails(self, z: Array, at: Arguments) -> tuple[Array, Array]:
        from scipy.special import betainc

        mean, k = self.mean(at), at.sigma
        over = betainc(z + 1, k, mean / (k + mean))
        return np.where(over < 0.5, 1 - over, betainc(k, z + 1, k / (k + mean))), over


class Binomial(Counts):
    """`sigma` is the number of trials."""

    def mean(self, at: Arguments) -> Array:
        return np.maximum(np.minimum(at.y, at.sigma * (1 - 1e-15)), LEAST_MEAN)

    def largest(self, at: Arguments) -> Array:
        return at.sigma

    def variance(self, at: Arguments) -> Array:
        mean = self.mean(at)
        return np.maximum(mean * (at.sigma - mean) / np.maximum(at.sigma, 1), LEAST_MEAN)

    def misfit(self, z: Array, at: Arguments) -> Array:
        mean, n = self.mean(at), at.sigma
        return 2 * np.abs(_excess(z, mean, z - mean) + _excess(n - z, n - mean, mean - z))

    def saturated(self, z: Array, at: Arguments) -> Array:
        from scipy.special import gammaln, xlogy

        n = at.sigma
        ways = gammaln(n + 1) - gammaln(z + 1) - gammaln(n - z + 1)
        return np.asarray(-2 * (ways + xlogy(z, z) + xlogy(n - z, n - z) - xlogy(n, n)))

    def draw(self, at: Arguments, random: np.random.Generator) -> Array:
        chances = self.mean(at) / np.maximum(at.sigma, 1)
        return random.binomial(at.sigma.astype(np.int64), chances).astype(float)

    def _tails(self, z: Array, at: Arguments) -> tuple[Array, Array]:
        from scipy.special import betainc

        mean, n = self.mean(at), at.sigma
        return betainc(n - z, z + 1, (n - mean) / n), betainc(z + 1, n - z, mean / n)
