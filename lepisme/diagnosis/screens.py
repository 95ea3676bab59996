"""What the residuals of a fit point to. These tests take no solve, so a good fit hardly pays for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.fitting.residual_tests import basis_of
from lepisme.inference.estimate import Estimate
from lepisme.tails import chi_square_tail, fisher_tail

SUSPECT = 1e-3  # a p-value: several causes are screened, and a good fit should seldom pay for a refit

_FAINT = 1e-3  # of the residuals: an unknown whose whole effect is less is as good as 0
_FLOORS = (0.0, 0.01, 0.03, 0.1, 0.3)  # of the largest value: constant parts of an error that grows
_MOST_OUTLIERS, _OUTLYING_SHARE = 5, 0.15  # more than that are a misfit, or a distribution with long tails
_FEWEST_LEFT = 5  # degrees of freedom, to measure an outlier against


@dataclass(frozen=True, eq=False)
class Screens:
    """A fit as a linear regression."""

    found: Estimate

    @cached_property
    def deviations(self) -> Array:
        """The size of each error, in the units of its measurement, up to a factor for each observable."""
        errors, prediction = self.found.objective.errors, self.found.score.prediction
        if prediction is None:
            return errors.deviations(self.found.explained.values, errors.shapes)
        return errors.deviations(prediction.y, prediction.sigma, prediction.df)

    @cached_property
    def experiments(self) -> NDArray[np.intp]:
        """For each measurement, the experiment that it is of."""
        every = self.found.objective.problem.experiments
        return np.repeat(
            range(len(every)), [sum(len(s.times) for s in e.measurements.values()) for e in every]
        )

    @cached_property
    def held(self) -> NDArray[np.bool_]:
        """The unknowns that are at a lower bound of 0."""
        objective, best = self.found.objective, self.found.optima.best
        effects = np.linalg.norm(best.jacobian, axis=0) * best.values
        return np.asarray((objective.problem.bounds[0] == 0) & (effects <= _FAINT * np.sqrt(best.cost)))

    @cached_property
    def levels(self) -> Array:
        """Observables may differ in their noise, and the loudest must not stand for all."""
        objective = self.found.objective
        squares = objective.errors.means(self.found.optima.best.residuals[: objective.problem.size] ** 2)
        return np.asarray(np.sqrt(np.where(squares > 0, squares, 1))[objective.errors.groups])

    @cached_property
    def jacobian(self) -> Array:
        """Of the residuals of the measurements."""
        return np.asarray(self.found.optima.best.jacobian[: len(self.levels)] / self.levels[:, None])

    @cached_property
    def _basis(self) -> Array:
        return basis_of(self.jacobian[:, ~self.held])

    @cached_property
    def _residuals(self) -> Array:
        residuals = self.found.optima.best.residuals[: len(self.levels)] / self.levels
        return np.asarray(residuals - self._basis @ (residuals @ self._basis))

    def p_value(self, columns: Sequence[Array]) -> float:
        """The score test of more unknowns, given the slopes of the residuals in them."""
        slopes = np.nan_to_num(np.column_stack(columns), posinf=0, neginf=0)
        slopes = slopes / np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
        left, sizes, _ = np.linalg.svd(slopes - self._basis @ (self._basis.T @ slopes), full_matrices=False)
        added, total = left[:, sizes > 1e-6], float(self._residuals @ self._residuals)
        extra, gain = added.shape[1], float(np.sum((self._residuals @ added) ** 2))
        if not extra or not total or (room := len(slopes) - self._basis.shape[1] - extra) <= 0:
            return 1.0
        return fisher_tail(extra, room, gain / extra / max(total - gain, 1e-12 * total) * room)

    def by_experiment(self, column: Array) -> list[Array]:
        """The slopes in each experiment's own copy of an unknown."""
        return [column * (self.experiments == index) for index in range(self.experiments[-1] + 1)]

    def outliers(self) -> list[int]:
        """The worst measurements are left out in turn, so that one cannot mask another."""
        count, measured = len(self._residuals), self.found.explained.measured
        kept, removed, found = np.ones(count, bool), list[int](), 0
        for _ in range(min(_MOST_OUTLIERS, max(int(_OUTLYING_SHARE * count), 1))):
            basis = basis_of(self._basis * kept[:, None])
            residuals = kept * (self._residuals - basis @ (self._residuals @ basis))
            gains = measured * residuals**2 / np.maximum(1 - np.sum(basis**2, axis=1), 1e-9)
            worst = int(gains.argmax())
            groups = self.found.objective.errors.groups
            own = kept & (groups == groups[worst])
            if (room := round(float(own.sum() - np.sum(basis[own] ** 2))) - 1) < _FEWEST_LEFT:
                break
            others = max(float(residuals[own] @ residuals[own] - gains[worst]), 1e-300) / room
            kept[worst] = False
            removed.append(worst)
            if count * fisher_tail(1, room, min(gains[worst] / others, 1e12)) < SUSPECT:
                found = len(removed)
        return sorted(removed[:found])

    def error_growth(self, group: int) -> float | None:
        """The constant part, against the largest value, of errors that suit an observable far better.

        It is 0 for proportional errors, and infinite for constant ones. None if the present ones do as well.
        """
        errors, explained = self.found.objective.errors, self.found.explained
        own = (errors.groups == group) & explained.measured
        sizes, residuals = np.abs(explained.values[own]), (explained.values - errors.measurements)[own]

        def deviance(shape: Array) -> float:
            with np.errstate(all="ignore"):
                value = len(shape) * np.log(np.mean((residuals / shape) ** 2)) + 2 * np.log(shape).sum()
            return float(value) if np.isfinite(value) else np.inf

        if len(sizes) < 2 * _FEWEST_LEFT - 2:
            return None
        others = {floor: deviance(sizes + floor * sizes.max()) for floor in _FLOORS}
        others[np.inf] = deviance(np.ones(len(sizes)))
        floor = min(others, key=others.__getitem__)
        gain = deviance(self.deviations[own]) - others[floor]
        return floor if 0 < gain < np.inf and chi_square_tail(1, gain) < SUSPECT else None

    def noise_ratio(self) -> float:
        """The noisiest observable against the quietest, or 1 if Bartlett's test sees no difference."""
        objective = self.found.objective
        squares = objective.errors.means(self.found.score.standardised**2)
        room = np.bincount(objective.errors.groups, 1 - np.sum(self._basis**2, axis=1))
        if len(squares) < 2 or room.min() < _FEWEST_LEFT - 2 or not squares.min() > 0:
            return 1.0
        variances = squares * np.bincount(objective.errors.groups) / room
        statistic = room.sum() * np.log(room @ variances / room.sum()) - room @ np.log(variances)
        suspect = chi_square_tail(len(squares) - 1, max(float(statistic), 0)) < SUSPECT
        return float(np.sqrt(variances.max() / variances.min())) if suspect else 1.0
