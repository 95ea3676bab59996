"""What is believed of an unknown before the measures."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

Scale: TypeAlias = Literal["lin", "log", "log10"]

# The number of parameters of each distribution. Those of a log-normal or a log-Laplace are its logarithm's.
DISTRIBUTIONS = {
    **dict.fromkeys(["uniform", "log-uniform"], 2),  # lower end, upper end
    **dict.fromkeys(["normal", "log-normal", "laplace", "log-laplace", "cauchy"], 2),  # location, scale
    "gamma": 2,  # shape, scale
    "chisquare": 1,  # degrees of freedom
    **dict.fromkeys(["exponential", "rayleigh"], 1),  # scale
}


@dataclass(frozen=True)
class Prior:
    """A distribution of an unknown, or with a `scale`, of its logarithm."""

    distribution: str
    parameters: tuple[float, ...]
    scale: Scale = "lin"
    truncation: tuple[float, float] | None = None  # the density is divided by its mass between these

    def __call__(self, value: float) -> tuple[float, float, float]:
        """The log-density at a linear value, its derivative, and a Gauss-Newton curvature of its opposite.

        >>> Prior("normal", (1.0, 0.5))(2.0)[1:]
        (-4.0, 4.0)
        """
        with np.errstate(all="ignore"):
            x, stretch = np.float64(value), np.float64(1)
            if self.scale != "lin":
                base = math.log(10) if self.scale == "log10" else 1.0
                x, stretch = np.log(x) / base, 1 / (x * base)
            density, slope, curvature = _log_density(self.distribution, self.parameters, x)
            if np.isnan(density):
                return -math.inf, 0.0, 0.0
            return float(density - self._log_mass), float(slope * stretch), float(curvature * stretch**2)

    @cached_property
    def _log_mass(self) -> float:
        if self.truncation is None:
            return 0.0
        from scipy import stats

        kind, (a, *rest) = self.distribution, self.parameters
        ends = np.array(self.truncation)
        if kind.startswith("log-"):
            kind, ends = kind.removeprefix("log-"), np.log(np.maximum(ends, 0))
            if kind == "uniform":
                a, rest = math.log(a), [math.log(rest[0])]
        law = {
            "uniform": lambda: stats.uniform(a, rest[0] - a),
            "normal": lambda: stats.norm(a, *rest),
            "laplace": lambda: stats.laplace(a, *rest),
            "cauchy": lambda: stats.cauchy(a, *rest),
            "gamma": lambda: stats.gamma(a, 0, *rest),
            "chisquare": lambda: stats.chi2(a),
            "exponential": lambda: stats.expon(0, a),
            "rayleigh": lambda: stats.rayleigh(0, a),
        }[kind]()
        # Each difference loses its digits in one of the two tails.
        return float(np.log(max(np.diff(law.cdf(ends))[0], -np.diff(law.sf(ends))[0])))


def _log_density(kind: str, parameters: tuple[float, ...], x: np.float64) -> tuple[float, float, float]:
    """NaN outside the support."""
    a, b = parameters[0], parameters[-1]
    if kind.startswith("log-"):
        inner = (math.log(a), math.log(b)) if kind == "log-uniform" else parameters
        density, slope, curvature = _log_density(kind.removeprefix("log-"), inner, np.log(x))
        return density - np.log(x), (slope - 1) / x, curvature / x**2
    if kind == "uniform":
        return -math.log(b - a) if a - 1e-15 * abs(a) <= x <= b + 1e-15 * abs(b) else math.nan, 0, 0
    z = (x - a) / b
    if kind == "normal":
        return -(z**2) / 2 - math.log(b * math.sqrt(2 * math.pi)), -z / b, 1 / b**2
    if kind == "laplace":
        return -abs(z) - math.log(2 * b), -np.sign(z) / b, 1 / b**2
    if kind == "cauchy":
        return -np.log1p(z**2) - math.log(math.pi * b), -2 * z / (b * (1 + z**2)), 2 / (b**2 * (1 + z**2))
    if x < 0:
        return math.nan, 0, 0
    if kind == "rayleigh":
        return np.log(x / a**2) - (x / a) ** 2 / 2, 1 / x - x / a**2, 1 / x**2 + 1 / a**2
    shape, scale = {"gamma": (a, b), "chisquare": (a / 2, 2), "exponential": (1, a)}[kind]
    density = -x / scale - math.lgamma(shape) - shape * math.log(scale)
    if shape == 1:
        return density, -1 / scale, 0
    return density + (shape - 1) * np.log(x), (shape - 1) / x - 1 / scale, max(shape - 1, 0) / x**2
