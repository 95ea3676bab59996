"""The tail probabilities and quantiles that every fit needs. Importing SciPy's takes longer than a small fit.

The incomplete gamma and beta functions come from their series and continued fractions. An argument that is
NaN gives NaN.
"""

import math
from collections.abc import Iterable
from itertools import count
from statistics import NormalDist

_CONVERGED = 1e-15  # the relative change at which a sum or a fraction is complete
_TINY = 1e-300  # stands for a denominator of zero


def normal_quantile(probability: float) -> float:
    """The value that a standard normal variable stays under with some probability."""
    return NormalDist().inv_cdf(probability)


def normal_tail(x: float) -> float:
    """The probability that a standard normal variable is over `x`."""
    return math.erfc(x / math.sqrt(2)) / 2


def chi_square_tail(degrees_of_freedom: float, statistic: float) -> float:
    """The probability that a chi-square variable is over a statistic."""
    a, x = degrees_of_freedom / 2, statistic / 2
    if not (0 < x < math.inf and a > 0):
        return 1.0 if x <= 0 else 0.0 if x > 0 and a >= 0 else math.nan
    factor = math.exp(a * math.log(x) - x - math.lgamma(a))
    if x > a + 1:
        return factor / _fraction(x + 1 - a, ((-n * (n - a), x + 2 * n + 1 - a) for n in count(1)))
    total = term = 1 / a
    while term > _CONVERGED * total:
        a += 1
        term *= x / a
        total += term
    return 1 - factor * total


def beta_probability(a: float, b: float, x: float) -> float:
    """The probability that a beta variable is under `x`."""
    if not (0 < a < math.inf and 0 < b < math.inf) or math.isnan(x):
        return math.nan
    if not 0 < x < 1:
        return float(x >= 1)
    if x > (a + 1) / (a + b + 2):  # the fraction converges quickly only below the mean
        return 1 - _lower_beta(b, a, 1 - x)
    return _lower_beta(a, b, x)


def fisher_tail(numerator: float, denominator: float, ratio: float) -> float:
    """The probability that an F variable, with two numbers of degrees of freedom, is over a ratio."""
    return beta_probability(
        denominator / 2, numerator / 2, denominator / (denominator + numerator * max(ratio, 0))
    )


def student_quantile(degrees_of_freedom: float, probability: float) -> float:
    """The value that Student's t stays under with a probability of over a half."""
    n, t = degrees_of_freedom, normal_quantile(probability)
    peak = math.exp(math.lgamma((n + 1) / 2) - math.lgamma(n / 2)) / math.sqrt(n * math.pi)
    while True:  # the tail is convex, so Newton's method rises to the root from the normal quantile
        density: float = peak * (1 + t * t / n) ** (-(n + 1) / 2)
        step = (fisher_tail(1, n, t * t) / 2 - (1 - probability)) / density
        t += step
        if not step > 1e-9 * t:
            return t


def _lower_beta(a: float, b: float, x: float) -> float:
    def numerator(n: int) -> float:
        m = n // 2
        return x * (-(a + m) * (a + b + m) if n % 2 else m * (b - m)) / ((a + n - 1) * (a + n))

    logarithm = a * math.log(x) + b * math.log1p(-x) + math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
    return math.exp(logarithm) / a / _fraction(1.0, ((numerator(n), 1.0) for n in count(1)))


def _fraction(first: float, terms: Iterable[tuple[float, float]]) -> float:
    """`first + a1/(b1 + a2/(b2 + ...))`, as a product of the ratios of successive convergents."""
    value, upper, lower = first, first, 0.0
    for a, b in terms:
        upper, lower = b + a / upper or _TINY, 1 / (b + a * lower or _TINY)
        value *= upper * lower
        if not abs(upper * lower - 1) > _CONVERGED:
            break
    return value
