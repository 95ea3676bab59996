"""One local fit (*optimize* in Boulier et al. 2005), from loose integration to as tight as the data need."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module

import numpy as np

from lepisme.arrays import Array
from lepisme.compiler.calling import running_time
from lepisme.errors import InputError, suggest
from lepisme.fitting.settings import settings_for
from lepisme.guessing.candidates import Origin
from lepisme.objectives.base import Objective
from lepisme.optimisers.base import SETTLED, Evaluation, Method, Task
from lepisme.optimisers.levenberg_marquardt import LevenbergMarquardt
from lepisme.runtime.budget import Budget

LOOSE, USUAL, TIGHTEST = 1e-5, 1e-8, 1e-13  # tolerances of the integrator
_BELOW_RESIDUALS = 1e-5  # its error against theirs: with more, the optimum would be the integrator's own
ROUGH_GAIN = 1e-4  # the fraction of the cost that is worth another step at the loose tolerance
_EVALUATIONS = 400  # at each tolerance: a descent that needs more is creeping along a valley
GRACE = 0.6  # seconds past the limit for a solve without which there is nothing to report
_ROUGH_TIE, _TIE = 5e-4, 1e-6  # fractions of the cost by which two descents into one minimum may differ
_BEATEN = 2.0  # times a rival's cost: no tighter tolerance closes such a gap

SLIGHT, _NIL = 0.02, 1e-3  # falls in deviance: too little for a rough descent, and for a final one
_STAGNATION_WINDOW = 12  # the evaluations that they are measured over
_PLATEAU = 0.2  # of the cost: a step that promises so much, and fails, is the sign of a plateau

_FAINT = 1e-5  # an unknown's whole effect against the residuals, under which it may as well be on its bound
_PLAIN_ROUNDS, _PLAIN_EVALUATIONS = 4, 30  # of steps in plain values, which only have to move such unknowns
_ROUNDING, _REAL_GAIN = 1e-6, 1e-4  # fractions of the cost: one that may be lost, and one worth a new descent

DEFAULT = "levenberg-marquardt"
# Each is the function of that name, in the module of that name in `optimisers`.
_OTHERS: Mapping[str, str] = {
    "gauss": "gauss_newton",
    "simplex": "nelder_mead",
    "kiefer-wolfowitz": "kiefer_wolfowitz",
}
METHODS = (DEFAULT, *_OTHERS)
_TOLERANCES = (1e-10, 1e-8, 1e-6)  # for those: the strictest that works at the start is kept
_CHECKS = 60  # evaluations that their test of convergence may take
_NEGLIGIBLE = 1e-5  # of the cost: with 100 measurements, a thirtieth of a standard error


@dataclass(frozen=True, eq=False)
class RunOff:
    """A valley whose floor is level, or still falls a little, as an unknown goes to infinity or to 0."""

    index: int  # of that unknown
    here: Array  # where it was stopped
    beyond: Array  # the best fit a decade further out

    @property
    def powers(self) -> Array:
        """The decades by which each unknown grows meanwhile, to the nearest half."""
        ratios = np.divide(
            self.beyond, self.here, out=np.ones(len(self.here)), where=self.here * self.beyond > 0
        )
        return np.asarray(np.round(2 * np.log10(ratios)) / 2)

    def opens(self, index: int, sign: int) -> bool:
        """Whether an unknown has no limit in a direction. One that alone goes to 0 may also reach it."""
        powers = self.powers
        alone = powers[index] < 0 and np.count_nonzero(powers) == 1
        return bool(sign * powers[index] * self.here[index] > 0 and not alone)


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a local fit ended."""

    values: Array
    cost: float  # see `Objective`
    origin: Origin
    converged: bool
    residuals: Array
    jacobian: Array
    tolerance: float  # of the integrator
    run_offs: tuple[RunOff, ...] = ()
    sensitive: bool = False  # whether a looser tolerance was seen to give a wrong cost
    contradiction: float | None = (
        None  # the cost that a tighter solve gives, if it does not bear this one out
    )

    @classmethod
    def of(
        cls, end: LevenbergMarquardt | Evaluation, origin: Origin, tolerance: float, *, converged: bool
    ) -> "Optimum":
        """Where a descent stands."""
        return cls(end.point, end.cost, origin, converged, end.residuals, end.jacobian, tolerance)

    @property
    def evaluation(self) -> Evaluation:
        """The objective's own record of this point."""
        return Evaluation(self.residuals, self.jacobian, self.cost, self.values)


def counted(objective: Objective, tolerance: float, budget: Budget, values: Array) -> Evaluation | None:
    """An evaluation with its Jacobian, charged to a budget."""
    budget.usage.evaluations += 1
    begun = running_time()
    result = objective.evaluate(values, tolerance, True, budget)
    budget.usage.seconds = running_time() - begun
    return result


def first_evaluation(objective: Objective, start: Array, tolerance: float, budget: Budget) -> Evaluation:
    """The evaluation from which a descent sets out. Its cost is infinite if the model cannot be simulated."""
    point = np.clip(start, *objective.problem.bounds)
    found = counted(objective, tolerance, budget, point)
    return found or Evaluation(np.zeros(0), np.zeros((0, len(point))), np.inf, point)


def descent(
    objective: Objective,
    start: Array | Evaluation,
    tolerance: float,
    budget: Budget,
    *,
    logarithms: bool = True,
) -> LevenbergMarquardt:
    """Levenberg-Marquardt at one tolerance of the integrator. The start may be evaluated in overtime."""
    if not isinstance(start, Evaluation):
        start = first_evaluation(objective, start, tolerance, budget.extended(GRACE))
    function = partial(counted, objective, tolerance, budget)
    return LevenbergMarquardt(
        function, start, *objective.problem.bounds, logarithms=logarithms, budget=budget
    )


def held_descent(
    objective: Objective,
    start: Array,
    held: Sequence[int],
    tolerance: float,
    gain: float,
    evaluations: int,
    budget: Budget,
    goal: float = 0.0,
) -> LevenbergMarquardt:
    """A short descent in which some unknowns keep their values. It ends early at a cost of `goal`."""
    lower, upper = objective.problem.bounds
    start = np.clip(start, lower, upper)
    for index in held:
        lower[index] = upper[index] = start[index]
        objective = objective.holding(index, start[index])
    search = LevenbergMarquardt(
        partial(counted, objective, tolerance, budget), start, lower, upper, budget=budget
    )
    while search.evaluations < evaluations and not (search.stalled or budget.expired):
        if search.run(1, gain, goal):
            break
    return search


def ties(objective: Objective, first: Optimum, second: Optimum) -> bool:
    """Whether two costs differ by no more than the way that they were reached can explain."""
    rough = LOOSE in (first.tolerance, second.tolerance)
    margin = 0 if rough else noise_floor(objective, 100 * max(first.tolerance, second.tolerance))
    fraction = (_ROUGH_TIE if rough else _TIE) * objective.resolution
    return abs(first.cost - second.cost) <= fraction * first.cost + margin


def noise_floor(objective: Objective, tolerance: float) -> float:
    """The cost below which a fit would only be fitting the integrator's error."""
    return objective.scale * tolerance**2


def local_minimum(
    objective: Objective,
    start: Array,
    origin: Origin,
    budget: Budget,
    *,
    loosest: float = LOOSE,
    rival: float = np.inf,
) -> Optimum | None:
    """Descend to the bottom of the basin. None if the model cannot be simulated at the start.

    A start that is near the bottom already needs no `loosest` tolerance above `USUAL`. A minimum that is far
    above the cost of a `rival` is not finished.
    """
    tolerance, best, first = loosest, None, start
    while True:
        search, converged = descent(objective, start, tolerance, budget), False
        if not np.isfinite(search.cost) and best and best.tolerance == LOOSE and not budget.expired:
            # The rough descent has gone where the solution blows up, and only its own errors hide that.
            search = descent(objective, first, tolerance, budget)
        if not np.isfinite(search.cost):
            return best
        if tolerance == LOOSE:
            gain, floor = ROUGH_GAIN * objective.resolution, noise_floor(objective, 10 * tolerance)
            _run(objective, search, gain, floor, budget)
        else:
            search, converged = _settle(objective, search, tolerance, budget)
            if settings_for(objective).quasi_newton and (not converged or search.gain > _PLATEAU):
                search, converged = _try_quasi_newton(objective, search, converged, tolerance, budget)
            # Steps that promise much and gain nothing are lost on a plateau, which is no minimum.
            converged = converged and not (search.gain > _PLATEAU and has_stagnated(objective, search, _NIL))
        best, start = Optimum.of(search, origin, tolerance, converged=converged), search.point
        wanted = max(min(USUAL, _BELOW_RESIDUALS * np.sqrt(search.cost / objective.scale)), TIGHTEST)
        tight = wanted > tolerance / 10 and (wanted > TIGHTEST or tolerance == TIGHTEST)
        beaten = search.cost > _BEATEN * rival + noise_floor(objective, 100 * tolerance)
        if tight or beaten or budget.expired:
            return best
        tolerance = wanted


def has_stagnated(objective: Objective, search: LevenbergMarquardt, least: float) -> bool:
    """Whether the deviance fell by less than `least` in the last few evaluations.

    Along a valley that ends on a bound, Gauss-Newton steps go on promising what they never deliver.
    """
    if not settings_for(objective).stagnation or len(search.history) <= _STAGNATION_WINDOW or search.widening:
        return False
    return (
        objective.deviance(search.history[-_STAGNATION_WINDOW - 1]) - objective.deviance(search.cost) < least
    )


def _run(
    objective: Objective,
    search: LevenbergMarquardt,
    gain: float,
    floor: float,
    budget: Budget,
    most: int = _EVALUATIONS,
) -> bool:
    done, least = False, _NIL if gain == SETTLED else SLIGHT
    while not (done or search.stalled or budget.expired) and search.evaluations <= most:
        done = search.run(1, gain, floor) or has_stagnated(objective, search, least)
    return done


def _try_quasi_newton(
    objective: Objective, search: LevenbergMarquardt, converged: bool, tolerance: float, budget: Budget
) -> tuple[LevenbergMarquardt, bool]:
    """Try quasi-Newton steps where scoring is stuck: they learn the curvature that it leaves out."""
    if budget.expired:
        return search, converged
    from lepisme.optimisers.quasi_newton import quasi_newton

    function = partial(counted, objective, tolerance, budget)
    point, cost = quasi_newton(function, search, *objective.problem.bounds, budget)
    if objective.deviance(cost) < objective.deviance(search.cost) - _NIL:
        return _settle(objective, descent(objective, point, tolerance, budget), tolerance, budget)
    return search, converged


def _settle(
    objective: Objective, search: LevenbergMarquardt, tolerance: float, budget: Budget
) -> tuple[LevenbergMarquardt, bool]:
    """Finish at one tolerance, and say whether the end is a minimum.

    In logarithms an unknown only creeps towards zero, and cannot come back from near it. Steps in plain
    values put it on its bound, or free it.
    """
    floor = noise_floor(objective, tolerance / 10)
    for _ in range(_PLAIN_ROUNDS):
        done = _run(objective, search, SETTLED, floor, budget)
        if search.cost <= floor or budget.expired:
            return search, done
        lower, pull = objective.problem.bounds[0], search.residuals @ search.jacobian
        with np.errstate(invalid="ignore"):
            reach = np.linalg.norm(search.jacobian, axis=0) * (search.point - lower)
        faint = (search.point > lower) & (reach < _FAINT * np.sqrt(search.cost))
        if done and not faint.any():
            return search, True
        start = np.where(faint & (pull > 0), lower, search.point)
        plain = descent(objective, start, tolerance, budget, logarithms=False)
        if not plain.cost <= search.cost * (1 + _ROUNDING):
            plain = descent(objective, search.point, tolerance, budget, logarithms=False)
        if _run(objective, plain, SETTLED, floor, budget, _PLAIN_EVALUATIONS):
            return plain, True
        if budget.expired:
            return plain, done
        if not plain.cost < search.cost * (1 - _REAL_GAIN):
            # No step helps: that is a minimum as far as the integrator can tell, unless steps ran out first.
            return plain, done or search.stalled or plain.stalled
        search = descent(objective, plain.point, tolerance, budget)
    return search, False


def check_method(name: object) -> None:
    """Refuse a name that is not a method's."""
    if name not in METHODS:
        raise InputError("--method", f'there is no method "{name}"', suggest(str(name), METHODS))


def local_fit(objective: Objective, start: Array, method: str, seed: int, budget: Budget) -> Optimum | None:
    """Descend from the user's start. None if the model cannot be simulated there."""
    if method == DEFAULT:
        return local_minimum(objective, start, "user", budget)
    run: Method = getattr(import_module(f"lepisme.optimisers.{_OTHERS[method]}"), _OTHERS[method])
    for tolerance in _TOLERANCES:
        if (task := _task(objective, start, tolerance, seed, budget)) is None:
            continue
        # A search without derivatives may end where they are undefined, and the errors need them.
        end = objective.evaluate(run(task).point, tolerance, True) or task.start
        converged = not budget.expired and _is_minimum(objective, end.point, end.cost, tolerance, budget)
        return Optimum.of(end, "user", tolerance, converged=converged)
    return None


def _task(objective: Objective, start: Array, tolerance: float, seed: int, budget: Budget) -> Task | None:
    if (first := objective.evaluate(start, tolerance, True)) is None:
        return None
    norms = np.linalg.norm(first.jacobian, axis=0)
    felt = np.divide(np.sqrt(first.cost or 1.0), norms, out=np.ones(len(norms)), where=norms > 0)
    return Task(
        lambda values, jacobian: objective.evaluate(values, tolerance, jacobian),
        first,
        *objective.problem.bounds,
        sizes=np.where(first.point == 0, felt, np.abs(first.point)),
        floor=noise_floor(objective, 10 * tolerance),
        seed=seed,
        expired=lambda: budget.expired,
    )


def _is_minimum(objective: Objective, point: Array, cost: float, tolerance: float, budget: Budget) -> bool:
    """Whether steps with exact derivatives find nothing better nearby.

    A method's own rule for stopping is no proof: a simplex can collapse, and a gain die out, on a slope.
    """
    target = cost * (1 - _NEGLIGIBLE * objective.resolution) - noise_floor(objective, 1000 * tolerance)
    for logarithms in (True, False):
        search = descent(objective, point, tolerance, budget, logarithms=logarithms)
        while search.evaluations < _CHECKS and not (search.stalled or search.run(1, SETTLED, max(target, 0))):
            if budget.expired:
                return False
        if search.cost <= target:
            return False
    return True
