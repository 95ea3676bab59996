"""What a problem states of its likelihood: the error model of the measurements, and the priors."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.problem.data import Series
from lepisme.problem.expressions import Expression, names_in

Scale: TypeAlias = Literal["lin", "log", "log10"]
Noise: TypeAlias = Literal["absolute", "relative", "log"]

REMEMBERING = ("delay", "increase")  # the operators whose values no single row decides

# The number of parameters of each distribution. Those of a log-normal or a log-Laplace are its logarithm's.
PRIORS = {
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

    @property
    def informs(self) -> bool:
        """Whether it prefers some values to others within its bounds."""
        return self.distribution != "uniform"

    @property
    def centre(self) -> float | None:
        """The median of a normal or a log-normal prior on the value itself."""
        if self.scale != "lin" or self.distribution not in ("normal", "log-normal"):
            return None
        return self.parameters[0] if self.distribution == "normal" else math.exp(self.parameters[0])

    def redrawn(self, value: float, random: np.random.Generator) -> "Prior":
        """A normal or log-normal prior that another study might have given, if `value` is the truth."""
        if self.centre is None:
            return self
        width = self.parameters[1]
        centre = value if self.distribution == "normal" else math.log(value) + width**2  # its mode is `value`
        return replace(self, parameters=(random.normal(centre, width), width))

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
    a, b = np.float64(parameters[0]), np.float64(parameters[-1])  # these overflow without raising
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


def row_number(slot: int) -> str:
    """The name, in a noise formula, of a column of `Likelihood.numbers`."""
    return f"number({slot})"


def own_value(observable: str) -> str:
    """The name, in a noise formula, of the model's value for the measurement."""
    return f"value({observable})"


def term_name(index: int, observable: str) -> str:
    """The name under which a part of an observable's formulas is solved for."""
    return f"term({index}) of {observable}"


def observable_of(name: str) -> str:
    """The observable that a term is part of, whose times its increases follow. An observable is its own.

    >>> observable_of(term_name(2, "cases")), observable_of("cases")
    ('cases', 'cases')
    """
    return name.partition(") of ")[2] if name.startswith("term(") and ") of " in name else name


@dataclass(frozen=True, eq=False)
class Likelihood:
    """How the measurements err. The default is one constant normal error, which makes least squares.

    On the scale of its `transformation`, a measurement has its `distribution` about the model's value. The
    noise parameters of these are given by `formulas` if there are any. Otherwise they are the `shape` of each
    series, times a level that is estimated unless the table gives them.
    """

    noise: Noise = "absolute"
    per_observable: bool = False  # whether each observable has a level of its own
    transformations: Mapping[str, Scale] = field(default_factory=dict)  # by observable, in place of `noise`
    distributions: Mapping[str, str] = field(default_factory=dict)  # by observable, where it is not normal
    formulas: tuple[Expression, ...] = ()  # in the model's names, `row_number`s and the `own_value`
    degrees: Mapping[str, Expression] = field(default_factory=dict)  # likewise, the df of Student's errors
    values: Mapping[str, Expression] = field(default_factory=dict)  # the observables that use `row_number`s
    columns: tuple[str, ...] = ()  # the parameters that the first of those stand for
    # By `Series.rows`: each measurement's formula, and the numbers for its slots.
    choices: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, np.intp))
    numbers: Array = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def by_row(self) -> bool:
        """Whether anything is computed for each measurement."""
        return bool(self.formulas or self.degrees or self.values)

    def transformation(self, observable: str, series: Series) -> Scale:
        """The scale on which the errors of a series are added."""
        logged = self.noise == "log" and series.deviations is None
        return self.transformations.get(observable, "log" if logged else "lin")

    def distribution(self, observable: str) -> str:
        """The name of the distribution of an observable's errors."""
        return self.distributions.get(observable, "normal")

    def shape(self, series: Series) -> Array:
        """The noise parameters of a series on its own scale, up to a level if the table gives none."""
        return noise_shape(series, "absolute" if self.noise == "log" else self.noise)

    def proportional(self, observable: str) -> bool:
        """Whether an observable's errors are taken to grow with its value."""
        scale = self.transformations.get(observable, "lin" if self.noise == "absolute" else "log")
        grows = any(own_value(observable) in names_in(formula) for formula in self.formulas)
        return scale != "lin" or grows or self.distribution(observable) == "negative_binomial"


def noise_shape(series: Series, noise: Noise) -> Array:
    """The standard deviations of the measurements themselves, up to a level if the table gives none."""
    if series.deviations is not None:
        return series.deviations
    return np.ones(len(series.values)) if noise == "absolute" else np.abs(series.values)


def transformed(values: Array, transformation: NDArray[np.str_]) -> tuple[Array, Array]:
    """Values on the scales of their noise, and the derivatives of these."""
    logged = transformation != "lin"
    if not logged.any():
        return values, np.ones(len(values))
    base = np.where(transformation == "log10", math.log(10), 1.0)
    with np.errstate(all="ignore"):
        return np.where(logged, np.log(values) / base, values), np.where(logged, 1 / (values * base), 1.0)


def log_prior(priors: Iterable[Prior | None], values: Array) -> tuple[float, Array, Array]:
    """The joint log-density of the unknowns, its gradient, and the diagonal curvature of its opposite."""
    terms = [prior(value) if prior else (0.0, 0.0, 0.0) for prior, value in zip(priors, values, strict=True)]
    densities, slopes, curvatures = np.reshape(terms, (-1, 3)).T
    return float(densities.sum()), slopes, curvatures
