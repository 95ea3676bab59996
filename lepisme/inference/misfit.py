"""How much of the measurements' variance a fit explains, and so how much a rejection matters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.errors import listing
from lepisme.fitting.goodness_of_fit import Adequacy
from lepisme.fitting.stopping import SearchRecord
from lepisme.objectives.base import Objective, Score
from lepisme.runtime.budget import Budget

Misfit: TypeAlias = Literal["small", "large", "miss"]

MOST = 0.9  # of the variance: a curve that explains so much is seen to follow the data
_LITTLE = 0.5
CLEAR = 0.01  # a p-value: a true model is often rejected with a larger one
NARROWLY = "The fit is rejected, but narrowly: that happens to a true model in one fit of 20."


@dataclass(frozen=True, eq=False)
class Explained:
    """By observable, 1 less the squared residuals over those that the mean leaves. NaN if that is 0."""

    shares: Mapping[str, float]
    least: Mapping[str, float]  # or the share on the scale of the errors, if that is less
    values: Array  # the model's, for each measurement
    measured: NDArray[np.bool_]  # the measurements that are not censored

    @classmethod
    def of(cls, objective: Objective, score: Score) -> "Explained":
        """A censored measurement has no value to explain, and is left out."""
        errors = objective.errors
        y = _values(objective, score)
        every = (s for e in objective.problem.experiments for s in e.measurements.values())
        kept = np.concatenate(
            [np.ones(len(s.times), bool) if s.ranges is None else np.isnan(s.ranges[:, 0]) for s in every]
        )
        scaled = errors.transformed(y)[0]
        weights = errors.shapes**-2.0 if objective.problem.least_squares else np.ones(len(y))
        shares, least = {}, {}
        for index, name in enumerate(errors.observables):
            own = kept & (errors.groups == index)
            shares[name] = _share(errors.measurements[own], y[own], np.ones(own.sum()))
            least[name] = min(shares[name], _share(errors.targets[own], scaled[own], weights[own]))
        return cls(shares, least, y, kept)

    def under(self, share: float) -> list[str]:
        """The observables of which less than a share is explained."""
        return [name for name, own in self.least.items() if own < share]

    @property
    def misfit(self) -> tuple[Misfit, list[str]]:
        """How far the curves are from the data, and for which observables they are that far."""
        if missed := self.under(_LITTLE):
            return "miss", missed
        return ("large", poor) if (poor := self.under(MOST)) else ("small", [])


def _values(objective: Objective, score: Score) -> Array:
    """Those of least squares follow from the residuals, with no solve."""
    if score.prediction is not None:
        return score.prediction.y
    errors = objective.errors
    levels = np.array([score.deviations.get(name, 1.0) for name in errors.observables])[errors.groups]
    scaled = errors.targets + score.standardised * levels * errors.shapes
    with np.errstate(over="ignore"):
        plain = np.exp(scaled * np.where(errors.transformation == "log10", np.log(10), 1))
    return np.asarray(np.where(errors.transformation == "lin", scaled, plain))


def _share(measurements: Array, values: Array, weights: Array) -> float:
    if not len(measurements) or np.ptp(measurements) == 0:
        return np.nan
    centre = np.average(measurements, weights=weights)
    with np.errstate(all="ignore"):
        return float(1 - weights @ (measurements - values) ** 2 / (weights @ (measurements - centre) ** 2))


def weighed(
    objective: Objective,
    adequacy: Adequacy,
    explained: Explained,
    record: SearchRecord | None,
    budget: Budget,
) -> tuple[Adequacy, tuple[str, ...]]:
    """A verdict that says how large the misfit is, and a warning of what follows from it."""
    size, poor = explained.misfit
    whom = "the data" if len(poor) == len(explained.shares) else listing(poor)
    if adequacy.verdict == "untested" and size == "miss":
        note = (
            f"The model may miss {whom}: do not use the estimates unless the noise is known to be so large."
        )
        return adequacy, (note + _other_optima(record),)
    if adequacy.verdict != "rejected":
        return adequacy, ()
    if (adequacy.p_value or 0) > CLEAR:
        return adequacy, (NARROWLY + _other_optima(record),)
    if adequacy.fault == "scatter" and size != "miss":
        given = objective.known_noise and not objective.problem.model.noise
        noise = "the given standard deviations allow" if given else "the error model allows"
        note = f"The data scatter more than {noise}, so the confidence intervals are too narrow."
        return adequacy, (note + _other_optima(record),)
    finding, note = {
        "small": (
            "a small systematic misfit",
            "The misfit is small, but it may bias the estimates, and the intervals are probably too narrow.",
        ),
        "large": (
            f"the model follows {whom} only in part",
            "Much is left unexplained, and not all of it is noise: the estimates may be biased, and the "
            "intervals too narrow.",
        ),
        "miss": (f"the model misses {whom}", "The fit is poor: do not use the estimates or their intervals."),
    }[size]
    reason = f"{finding}; {adequacy.reason}"
    from lepisme.inference.refutation import refuted  # slow to import

    if refuted(objective, budget):
        reason += ". No parameter values could fit: the input-output equations fail for any coefficients"
    else:
        note += _other_optima(record)
    return replace(adequacy, reason=reason), (note,)


def _other_optima(record: SearchRecord | None) -> str:
    """A poor fit condemns the model only as far as no better one exists. A search says that for itself."""
    return (
        "" if record else " No search was made, so a better optimum may exist: `lepisme fit` looks for one."
    )
