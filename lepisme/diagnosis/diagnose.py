"""Try the usual causes of a poor fit, and keep those that a refit bears out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lepisme.diagnosis.advice import Diagnosis, diagnosis_of
from lepisme.diagnosis.constant_causes import wrong_constants
from lepisme.diagnosis.curve_causes import (
    default_bounds,
    flat_observables,
    lags,
    late_start,
    reset_counters,
    scales_and_offsets,
)
from lepisme.diagnosis.noise_causes import wrong_errors
from lepisme.diagnosis.remedies import Remedy, Stated
from lepisme.diagnosis.screens import SUSPECT, Screens
from lepisme.diagnosis.trials import Hypothesis, Kind, descend, is_mended, refit, values_of
from lepisme.fitting.local import Optimum
from lepisme.fitting.solutions import Solutions
from lepisme.fitting.stopping import default_effort
from lepisme.fitting.structure import local_structure
from lepisme.guessing.work import evaluation_work
from lepisme.inference.estimate import Estimate
from lepisme.inference.misfit import CLEAR
from lepisme.inference.model_selection import Merit, likelihood_ratio
from lepisme.problem.model import initial
from lepisme.runtime.budget import Budget, Progress

_EFFORT = 0.15  # of the evaluations that a search may make
_QUICK, _FEWEST = 500_000, 600  # work that takes a second or two, and the evaluations of a short fit
_SEARCH_WORK = 700  # the work of an evaluation, times the searches: a larger problem makes only one
_SEARCHES = {"small": 0, "large": 2, "miss": 4}  # by the size of the misfit: each costs as much as a fit
_HALVED = 0.5  # of the cost: a remedy that leaves a misfit must at least gain so much, or it is only a patch
# An offset or a lag can patch a good part of almost any misfit. Subjects differ in several things at once, so
# no one of those gains much.
_LEFT: Mapping[Kind, float] = {"offset": 0.1, "lag": 0.1, "experiments": 0.67}
_PATCHES = ("offset", "lag")
_PER_UNKNOWN = 8.0  # in deviance: the best of several hypotheses gains that much by chance
_AS_GOOD = 6.0  # in deviance: the data do not choose between remedies that are this close
_SAME = 0.1  # in deviance: two remedies that differ by less are one
_NEAR = 1.5  # a factor by which a known value may well be off
_GAIN = 2.0  # in deviance
_MOST_GIVEN = 2


@dataclass(frozen=True, eq=False)
class Diagnoses:
    """What the trials found."""

    advice: tuple[Diagnosis, ...] = ()  # the likeliest first
    tried: tuple[Kind, ...] = ()  # the causes that were tried on a poor fit, and not borne out
    warnings: tuple[str, ...] = ()
    better: Optimum | None = None  # of the problem as it stands, if a refit led to one


@dataclass(frozen=True, eq=False)
class _Finding:
    hypothesis: Hypothesis
    trial: Estimate
    cause: str
    remedy: Remedy
    extra: int  # what it estimates besides
    gain: float  # in deviance

    @property
    def merit(self) -> float:
        return self.gain - _PER_UNKNOWN * self.extra


def diagnose(found: Estimate, stated: Stated, seed: int, budget: Budget, progress: Progress) -> Diagnoses:
    """A good fit pays only for a look at its residuals."""
    if found.adequacy.verdict == "consistent" and found.adequacy.p_value is None:  # it is exact
        return Diagnoses()
    poor = found.adequacy.verdict == "rejected" or not is_mended(found)
    work = evaluation_work(found.objective)
    allowed = min(_EFFORT * default_effort(found.objective), max(_QUICK / work, _FEWEST))
    budget = budget.allowing(allowed)
    trials = _Trials(found, stated, budget, progress)
    hypotheses = [] if budget.expired else list(_hypotheses(found, stated, poor, budget))
    trials.run(hypotheses, None)
    # A start that is far off, or a miss, leaves an optimum that says little of where the right one is.
    clear = poor and (found.adequacy.p_value or 0) <= CLEAR
    searches = min(_SEARCHES[found.explained.misfit[0]], max(_SEARCH_WORK // work, 1)) if clear else 0
    if found.adequacy.verdict == "untested":  # the data may be all noise, which no search would mend
        searches = min(searches, _SEARCHES["large"])
    for place, hypothesis in enumerate(trials.most_promising(hypotheses)):
        if any(
            is_mended(f.trial) or f.hypothesis.kind in ("outlier", "experiments") for f in trials.findings
        ):
            break
        if (
            place < searches
            or hypothesis.kind == "reset"
            or (hypothesis.kind == "start" and hypothesis.evident)
        ):
            trials.run([hypothesis], seed)
    if trials.better is not None:
        return Diagnoses(better=trials.better)
    chosen = [trials.confirmed(finding, seed) for finding in _chosen(trials.findings, found)]
    advice = tuple(_diagnosis(finding, found, stated, budget) for finding in chosen)
    if not poor or any(finding.hypothesis.kind in ("reset", "start", "bound") for finding in chosen):
        return Diagnoses(advice)
    in_vain = clear and not advice and found.adequacy.verdict == "rejected"
    tried = tuple(dict.fromkeys(trials.tried)) if in_vain else ()
    return Diagnoses(advice, tried, tuple(_unexplained(found, budget, bool(advice))))


def _hypotheses(found: Estimate, stated: Stated, poor: bool, budget: Budget) -> Iterator[Hypothesis]:
    screens = Screens(found)
    yield from reset_counters(found)
    yield from late_start(found, poor)
    yield from default_bounds(screens, poor)
    yield from wrong_errors(stated, screens)
    yield from wrong_constants(stated, screens, poor, budget)
    yield from scales_and_offsets(stated, screens, poor)
    if poor:
        yield from lags(stated, found)


class _Trials:
    def __init__(self, found: Estimate, stated: Stated, budget: Budget, progress: Progress) -> None:
        self._found, self._stated = found, stated
        self._budget, self._progress = budget, progress
        self._gains: dict[Hypothesis, float] = {}
        self.findings: list[_Finding] = []
        self.tried: list[Kind] = []
        self.better: Optimum | None = None

    def run(self, hypotheses: Sequence[Hypothesis], seed: int | None) -> None:
        for hypothesis in hypotheses:
            if self._budget.expired or self.better is not None:
                return
            self._progress("trying the usual causes of a poor fit", 0.98)
            if (trial := refit(self._stated, self._found, hypothesis, seed, self._budget)) is None:
                continue
            self.tried.append(hypothesis.kind)
            extra = max(_count(trial) - _count(self._found), 0)
            gain = _deviance(self._found) - _deviance(trial)
            self._gains[hypothesis] = gain - _PER_UNKNOWN * extra
            if not self._is_borne_out(hypothesis, trial, gain, extra) or self._needs_no_remedy(
                hypothesis, trial
            ):
                continue
            if conclusion := hypothesis.conclude(trial):
                cause, remedy = conclusion
                extra += len(remedy.signed) * (hypothesis.kind == "bound")
                self.findings.append(_Finding(hypothesis, trial, cause, remedy, extra, gain))

    def confirmed(self, finding: _Finding, seed: int) -> _Finding:
        """With the values that the user's own fit would report. A local refit may end on another branch."""
        hypothesis = finding.hypothesis
        if hypothesis.kind not in ("scale", "known") or self._budget.expired:
            return finding
        trial = refit(self._stated, self._found, hypothesis, seed, self._budget)
        if trial is None or _deviance(trial) > _deviance(finding.trial) + _SAME:
            return finding
        cause, remedy = hypothesis.conclude(trial) or (finding.cause, finding.remedy)
        return replace(finding, trial=trial, cause=cause, remedy=remedy)

    def most_promising(self, hypotheses: Sequence[Hypothesis]) -> list[Hypothesis]:
        """The best of each kind by its local refit comes before the second of any."""
        ranked = sorted(hypotheses, key=lambda h: (not h.evident, -self._gains.get(h, -np.inf)))
        places = {h: sum(other.kind == h.kind for other in ranked[:index]) for index, h in enumerate(ranked)}
        return sorted(
            (h for h in ranked if h.evident or h.kind not in ("noise", "lag")), key=places.__getitem__
        )

    def _is_borne_out(self, hypothesis: Hypothesis, trial: Estimate, gain: float, extra: int) -> bool:
        found = self._found
        if hypothesis.of_the_noise:
            # The residuals of a misfit are large where the curve is wrong, which says nothing of the noise.
            fits = trial.adequacy.fault != "pattern" or trial.explained.misfit[0] == "small"
            if hypothesis.kind == "outlier":
                return gain > _GAIN and (is_mended(trial) or trial.adequacy.fault != "pattern")
            return gain > _GAIN + _PER_UNKNOWN * max(extra, 1) and (
                fits or is_mended(trial) or hypothesis.evident
            )
        ratio, extra = trial.optima.best.cost / found.optima.best.cost, max(extra, 1)
        if hypothesis.evident:
            return ratio < 1 / _HALVED if hypothesis.kind == "start" else gain > _GAIN
        # By the F test even where the noise is given, since the misfit of a poor fit counts as noise.
        count, directions = found.objective.problem.size, _directions(trial)
        if not (ratio < 1 and directions < count):
            return False
        if hypothesis.kind in _PATCHES and directions < _directions(found) + extra:
            return False  # the data could not determine what it adds
        large = Merit(-count / 2 * np.log(max(ratio, 1e-300)), directions, 1, count)
        p_value = likelihood_ratio(Merit(0.0, directions - extra, 1, count), large)[1]
        if p_value >= (SUSPECT if found.explained.misfit[0] == "small" else CLEAR):
            return False
        return is_mended(trial) or ratio < _LEFT.get(hypothesis.kind, _HALVED)

    def _needs_no_remedy(self, hypothesis: Hypothesis, trial: Estimate) -> bool:
        """Whether the refit has only led to a better optimum of the problem as it stands."""
        found = self._found
        if hypothesis.of_the_noise or hypothesis.kind in ("reset", "start"):
            return False
        objective, level = found.objective, _deviance(found) - _GAIN
        plain = descend(objective, values_of(trial), self._budget)
        if plain is None or objective.deviance(plain.cost) >= level:
            return False
        plain = Solutions(objective, found.structure).checked(plain, self._budget)
        if plain.contradiction is None and objective.deviance(plain.cost) < level:
            self.better = replace(plain, origin=found.optima.best.origin)
        return self.better is not None


def _deviance(found: Estimate) -> float:
    return found.objective.deviance(found.optima.best.cost)


def _directions(found: Estimate) -> int:
    return round(found.objective.problem.size - found.covariance.degrees_of_freedom)


def _count(found: Estimate) -> int:
    """The unknowns and the sizes of errors, whether or not the data determine them."""
    return len(found.objective.problem.unknowns) + Merit.of(found).variances


def _chosen(findings: Sequence[_Finding], found: Estimate) -> list[_Finding]:
    """The best remedy, and any of another kind that does as well."""
    ranked = sorted(findings, key=lambda finding: -finding.merit)
    if starts := [f for f in ranked if f.hypothesis.evident and f.hypothesis.kind == "start"]:
        return starts[:1]  # any other remedy would only patch the extrapolation
    # Once a remedy mends the fit, an offset besides would only follow the noise.
    least = min(
        (f.extra for f in ranked if is_mended(f.trial) and not f.hypothesis.of_the_noise), default=np.inf
    )
    ranked = [f for f in ranked if f.extra <= least or f.hypothesis.kind != "offset"]
    best: dict[Kind, _Finding] = {}
    for finding in ranked:
        if finding.merit > ranked[0].merit - _AS_GOOD and finding.extra <= ranked[0].extra:
            best.setdefault(finding.hypothesis.kind, finding)
    # In a linear model, a scale and a dose are one remedy. A dose is seldom far off, and a unit seldom near.
    if "scale" in best and "known" in best and abs(best["scale"].gain - best["known"].gain) < _SAME:
        given, values = found.objective.problem.known, values_of(best["known"].trial)
        near = all(given[n] and 1 / _NEAR < values[n] / given[n] < _NEAR for n in best["known"].remedy.freed)
        if near:
            del best["scale"]
        else:  # a column that bears a state's own name is seldom meant in another unit
            own = {initial(name) for name in found.objective.errors.observables}
            second: Kind = "scale" if own.issuperset(best["known"].remedy.freed) else "known"
            best[second] = best.pop(second)
    return list(best.values())[:_MOST_GIVEN]


def _diagnosis(finding: _Finding, found: Estimate, stated: Stated, budget: Budget) -> Diagnosis:
    trial = finding.trial
    trial = replace(trial, structure=local_structure(trial.objective.problem, budget)[0])
    return diagnosis_of(finding.hypothesis.kind, finding.cause, finding.remedy, stated, found, trial)


def _unexplained(found: Estimate, budget: Budget, advised: bool) -> Iterator[str]:
    for name, value in flat_observables(found).items():
        yield (
            f"The model never moves {name}: it is {value:.4g} at every measurement, though the data vary. "
            "Check the initial values, doses and events."
        )
    if budget.remaining <= 0 and not (found.optima.late or advised):
        yield "There was no time left to try all the usual causes of a poor fit."
