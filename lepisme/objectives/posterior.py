"""The posterior density under any error model, in the form that Gauss-Newton steps need: Fisher scoring."""

import math
from copy import copy
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from lepisme.arrays import Array
from lepisme.objectives.base import (
    CriticalValues,
    FittedNoise,
    Objective,
    Score,
    likelihood_resolution,
    student_values,
)
from lepisme.objectives.hierarchical import roles_of
from lepisme.objectives.inner_problem import InnerProblem, InnerSolution
from lepisme.objectives.noise import Part
from lepisme.objectives.row_formulas import Prediction
from lepisme.optimisers.absolute_values import CORNER, as_squares
from lepisme.optimisers.base import Evaluation
from lepisme.problem.likelihood import log_prior, transformed
from lepisme.problem.problem import ModelCache, Problem
from lepisme.runtime.budget import Budget
from lepisme.runtime.pool import WorkerPool
from lepisme.simulation.trajectory import IntegrationError

# Under Laplace errors, p estimates from n measurements scatter more than the Fisher information says. In
# simulated regressions of 10 to 400 points, 95% intervals had to be wider by so many times sqrt(p/n).
_LAPLACE_WALD, _LAPLACE_PROFILE = 1.0, 0.2


class Posterior(Objective):
    """With no priors, and normal errors or counts whose spread is known, the cost is the chi-square.

    Otherwise it is `N exp(E/N)` for `N` measurements, where `E` is the deviance less that of noise as large
    as the data. That is a sum of squares when there is one unknown noise level. Past `E = 0` it goes on as a
    straight line, which cannot overflow.
    """

    def __init__(
        self, problem: Problem, cache: ModelCache | None = None, pool: WorkerPool | None = None
    ) -> None:
        super().__init__(problem, cache, pool)
        errors = self.errors
        assert problem.likelihood.formulas or errors.given.all(), "a noise level must be given, or an unknown"
        self._roles = roles = roles_of(problem, errors)
        self._inner = InnerProblem(roles, problem.bounds, errors)
        self.solved, self.noise_unknowns = self._inner.unknowns, roles.noise_unknowns
        self.known_spread = ~roles.estimated
        self._with_prior = np.flatnonzero([unknown.prior is not None for unknown in problem.unknowns])
        self._priors = [problem.unknowns[index].prior for index in self._with_prior]

        constant = np.isfinite(roles.shapes)
        fixed = constant & (roles.levels < 0)
        # A level that only multiplies numbers is solved exactly, and has nothing to tell the other unknowns.
        varying = ~constant | np.isin(roles.levels, np.setdiff1d(roles.levels[~constant], [-1]))
        self._free_df = any(not isinstance(df, Fraction) for df in problem.likelihood.degrees.values())
        self._varying = np.flatnonzero(varying | (self._free_df & (errors.distribution == "student")))
        self._absolute = np.flatnonzero((errors.distribution == "laplace") & ~errors.censored)
        squares = ((errors.distribution == "normal") | errors.counted) & ~errors.censored
        self.known_noise = bool(fixed.all() and squares.all() and not len(self._with_prior))
        self._count = count = problem.size
        stretched = errors.measurements * errors.stretch
        sizes = np.sqrt(errors.means(stretched**2))
        sizes = np.where(fixed, roles.shapes, np.where(sizes > 0, sizes, 1)[errors.groups])
        # Counts that are as noisy as they are large have a `k` of 1, and Student's errors are nearly normal.
        reference = errors.measurements, np.where(errors.counted & ~fixed, 1, sizes), np.full(count, 30.0)
        self._reference = float(errors.each(_saturated, *reference).sum())
        self._constant = self._reference - 2 * float(errors.log_jacobians.sum())
        sizes = np.where(errors.counted, np.sqrt(np.maximum(stretched, 1)), sizes)
        self.scale = float(np.sum((stretched / sizes) ** 2) or 1) if self.known_noise else count
        self.resolution = likelihood_resolution(count)
        depths = [np.abs(sizes / errors.stretch)[errors.groups == i] for i in range(len(errors.observables))]
        self._depth = min(depth.min() / depth.max() for depth in depths)

    @property
    def searched(self) -> int:
        return int((~self.solved).sum())

    def holding(self, index: int, value: float) -> Objective:
        if not (self.solved[index] or len(self._absolute)):
            return self
        lower, upper = self.problem.bounds
        lower[index] = upper[index] = value
        held = copy(self)
        held._inner = self._inner.within(lower, upper)
        return held

    def _at_neutral(
        self, values: Array, tolerance: float, jacobian: bool, budget: Budget | None
    ) -> Prediction | None:
        """The prediction at scales and levels of one. In the usual case its noise is known beforehand."""
        point = self._inner.neutral(values)
        if len(self._varying) or self.problem.likelihood.values or self.problem.likelihood.degrees:
            return self.predict(point, tolerance, jacobian, budget)
        try:
            y, slopes = self.predictions.values(point, self._tolerances(tolerance), jacobian, budget)
        except IntegrationError:
            return None
        return Prediction(y, self._roles.shapes, slopes, None)

    @np.errstate(all="ignore")
    def evaluate(
        self, values: Array, tolerance: float, jacobian: bool = False, budget: Budget | None = None
    ) -> Evaluation | None:
        if (neutral := self._at_neutral(values, tolerance, jacobian, budget)) is None:
            return None
        best = self._inner(values, neutral.y, neutral.sigma)
        parts = list(self.errors.parts(best.y, best.sigma, neutral.df))
        total = sum([_total(own.misfit(z, at)) for own, _, z, at in parts])
        prior = self._prior(best.values)
        if not self.known_noise:
            total += sum([_total(_saturated(part)) for part in parts]) - self._reference - 2 * prior[0]
        # No trials at all is a binomial count too, and every other noise parameter must be positive.
        if not (math.isfinite(total) and np.minimum.reduce(best.sigma) >= 0):
            return None
        weight = 1.0 if self.known_noise else math.exp(max(min(total / self._count - 1, 0), -600))
        cost, root = total if weight == 1 else weight * self._count, math.sqrt(weight)
        steps = np.empty((2, self._count))
        for own, members, z, at in parts:
            steps[0, members], steps[1, members] = own.location_step(z, at)
        if not jacobian:
            return Evaluation(root * steps[0], np.zeros((self._count, 0)), cost, best.values)
        blocks = [self._location_rows(neutral, best, steps[0], steps[1])]
        if len(self._varying):
            blocks += self._noise_rows(neutral, best, parts)
        if len(self._with_prior):
            blocks.append(self._prior_rows(best.values, *prior[1:]))
        rows, matrix = map(np.concatenate, zip(*blocks, strict=True)) if len(blocks) > 1 else blocks[0]
        if not math.isfinite(matrix.ravel().dot(matrix.ravel()) + rows.dot(rows)):
            return None
        lower, upper = self._inner.bounds
        free = (lower < best.values) & (best.values < upper)
        if len(self._absolute):
            absolute = np.zeros(len(rows), bool)
            absolute[self._absolute] = True
            rows, weights = as_squares(rows, matrix[:, free], absolute)
            matrix *= weights[:, None]
        return Evaluation(root * rows, root * matrix, cost, best.values, self.solved & free)

    # Each of the next three gives residuals and their Jacobian, whose squares have the deviance's gradient.

    def _location_rows(
        self, neutral: Prediction, best: InnerSolution, residuals: Array, weights: Array
    ) -> tuple[Array, Array]:
        dy = neutral.y_jacobian
        assert dy is not None
        if self._inner.rescales:
            dy = dy * best.scales[:, None]
            _put(dy, self._roles.scales, best.signal)
            _put(dy, self._roles.offsets, np.ones(self._count))
        return residuals, dy * (weights * self.errors.transformed(best.y)[1])[:, None]

    def _noise_rows(
        self, neutral: Prediction, best: InnerSolution, parts: list[Part]
    ) -> list[tuple[Array, Array]]:
        varying, steps = self._varying, np.zeros((5, self._count))
        for own, members, z, at in parts:
            steps[0, members], steps[1, members] = own.sigma_step(z, at)
            if self._free_df:
                steps[2:, members] = own.df_step(z, at)
        residuals, weights, shared, df_residuals, df_weights = steps[:, varying]
        dsigma = _jacobians(neutral)[1][varying] * best.levels[varying, None]
        _put(dsigma, self._roles.levels[varying], neutral.sigma[varying])
        dsigma *= weights[:, None]
        if not self._free_df or neutral.df_jacobian is None:
            return [(residuals, dsigma)]
        ddf = neutral.df_jacobian[varying]
        return [(residuals, dsigma + ddf * shared[:, None]), (df_residuals, ddf * df_weights[:, None])]

    def _prior_rows(self, values: Array, gradient: Array, curvatures: Array) -> tuple[Array, Array]:
        stiffness = np.sqrt(self._touching(values[self._with_prior], gradient, curvatures))
        pulls = np.divide(-gradient, stiffness, out=np.zeros(len(gradient)), where=stiffness > 0)
        return pulls, np.eye(len(values))[self._with_prior] * stiffness[:, None]

    def _prior(self, values: Array) -> tuple[float, Array, Array]:
        """The log-density, with its gradient and curvature in the unknowns that have a prior."""
        return log_prior(self._priors, values[self._with_prior]) if self._priors else (0.0, values, values)

    def _touching(self, values: Array, gradient: Array, curvatures: Array) -> Array:
        """Curvatures for the priors that let steps find a Laplace corner, and follow a straight slope."""
        touching = np.where(
            curvatures > 0, curvatures, np.abs(gradient) / np.where(values, np.abs(values), 1)
        )
        for index, prior in enumerate(self._priors):
            if prior is not None and prior.distribution.endswith("laplace"):
                x = transformed(values[[index]], np.array([prior.scale]))[0][0]
                centre, width = prior.parameters
                distance = abs((x if prior.distribution == "laplace" else np.log(x)) - centre) / width
                touching[index] /= max(distance, CORNER)
        return touching

    def deviance(self, cost: float) -> float:
        straight = self.known_noise or cost >= self._count
        return self._constant + (cost if straight else self._count * (1 + float(np.log(cost / self._count))))

    def score(self, optimum: Evaluation, tolerance: float) -> Score:
        found = self.predict_optimum(optimum.point, tolerance)
        likelihood = self.errors.log_likelihood(found.y, found.sigma, found.df)
        # The cost is against the size of the data, of which their variation is taken to be a tenth.
        unexplained = np.full(len(self.errors.observables), 100 * optimum.cost / self.scale)
        if self.problem.sheets is None:  # a size that is given says nothing of whether the fit is exact
            z, means = self.errors.measurements, self.errors.means
            unexplained = np.minimum(unexplained, 100 * means((found.y - z) ** 2) / (means(z**2) + 1e-300))
        objective = -likelihood - self._prior(optimum.point)[0]
        residuals = self.errors.quantile_residuals(found.y, found.sigma, found.df, self.errors.randomiser())
        misfits = self.errors.each(lambda p: p.distribution.misfit(p.z, p.at), found.y, found.sigma, found.df)
        deviance = float(misfits[self.errors.counted].sum()) if self.errors.counted.any() else None
        return Score(objective, likelihood, residuals, unexplained, prediction=found, deviance=deviance)

    def curvature(self, optimum: Evaluation, tolerance: float) -> Array:
        if not len(self._absolute):
            return optimum.jacobian
        # The parabolas of a step are steep or flat as the corners happen to lie.
        return self.information(optimum, tolerance) * math.sqrt(min(optimum.cost / self._count, 1))

    @np.errstate(all="ignore")
    def information(self, optimum: Evaluation, tolerance: float) -> Array:
        point = optimum.point
        if (found := self.predict(point, tolerance, True)) is None:
            weight = 1 if self.known_noise else min(optimum.cost / self._count, 1)
            return np.asarray(optimum.jacobian / np.sqrt(weight))  # the rows of the last step come close
        (dy, dsigma), roots = _jacobians(found), np.zeros((4, self._count))
        for own, members, _, at in self.errors.parts(found.y, found.sigma, found.df):
            roots[0, members] = own.location_information(at)
            if dsigma[members].any():
                roots[1, members] = own.sigma_information(at)
            if found.df_jacobian is not None:
                roots[2:, members] = own.df_information(at)
        values = dy * (roots[0] * self.errors.transformed(found.y)[1])[:, None]
        noise = dsigma * roots[1, :, None]
        if (ddf := found.df_jacobian) is not None:
            noise = np.vstack([noise + ddf * roots[2, :, None], ddf * roots[3, :, None]])
        curvatures = self._prior(point)[2] if self._priors else np.zeros(0)
        priors = np.eye(len(point))[self._with_prior] * np.sqrt(curvatures)[:, None]
        return np.vstack([values, noise[noise.any(axis=1)], priors])

    @property
    def _corrected(self) -> bool:
        """Whether intervals allow for a noise size that the measurements alone estimate.

        Those of a PEtab problem do not, so that they can be set beside other tools'.
        """
        free = [not (unknown.prior and unknown.prior.informs) for unknown in self.problem.unknowns]
        return self.problem.sheets is None and bool((self.noise_unknowns & free).any())

    def critical_values(self, cost: float, degrees_of_freedom: float) -> CriticalValues:
        if self._corrected:
            level, quantile, threshold = student_values(self._count, degrees_of_freedom)
        else:
            level, quantile, threshold = super().critical_values(cost, degrees_of_freedom)
        if self.problem.sheets is None and len(self._absolute):
            fitted = max(1 - degrees_of_freedom / self._count, 0)
            excess = len(self._absolute) / self._count * math.sqrt(fitted)
            quantile *= 1 + _LAPLACE_WALD * excess
            threshold *= (1 + _LAPLACE_PROFILE * excess) ** 2
        return CriticalValues(level, quantile, threshold)

    def fitted_noise(self, prediction: Prediction, degrees_of_freedom: float) -> FittedNoise:
        """An estimated size is that of the residuals, which the fit has made smaller than the errors."""
        shrunk = self._corrected & self._roles.estimated & ~self.errors.counted
        factors = np.where(shrunk, math.sqrt(self._count / degrees_of_freedom), 1) if shrunk.any() else 1
        return FittedNoise(prediction.y, factors * prediction.sigma, prediction.df)


def _total(values: Array) -> float:
    return float(np.add.reduce(values))  # without the Python layers of `sum`, which cost more than the sum


def _saturated(part: Part) -> Array:
    return part.distribution.saturated(part.z, part.at)


def _jacobians(prediction: Prediction) -> tuple[Array, Array]:
    dy, dsigma = prediction.y_jacobian, prediction.sigma_jacobian
    assert dy is not None
    return dy, np.zeros(dy.shape) if dsigma is None else dsigma


def _put(jacobian: Array, columns: NDArray[np.intp], entries: Array) -> None:
    rows = np.flatnonzero(columns >= 0)
    jacobian[rows, columns[rows]] = entries[rows]
