"""Multistart optimisation: the cheapest starts first, and a stop as soon as the answer is good."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, cmp_to_key, lru_cache, partial
from itertools import count, takewhile

import numpy as np

from lepisme.arrays import Array
from lepisme.errors import NoAnswerError
from lepisme.fitting.attempts import JOINING, SAME_POINT, Minima, Minimum, attempt
from lepisme.fitting.local import LOOSE, Optimum, local_minimum, noise_floor
from lepisme.fitting.settings import settings_for
from lepisme.fitting.stopping import (
    Evidence,
    Optima,
    SearchRecord,
    budget_near,
    default_effort,
    is_settled,
    largest_error,
    quality,
)
from lepisme.fitting.structure import Structure
from lepisme.fitting.thinning import thinned
from lepisme.guessing.candidates import Candidate, alike, distinct
from lepisme.guessing.sampling import LatinHypercube, spans
from lepisme.guessing.sources import Sources
from lepisme.objectives.base import Objective
from lepisme.objectives.choose import objective_of
from lepisme.objectives.faults import check_defined
from lepisme.runtime.budget import Budget, Progress, Usage

_ONE_DESCENT = 0.25  # of the search's evaluations, so that one slow start cannot take them all
_FEWEST_TO_DESCEND, _FEWEST_TO_FINISH = 40, 20  # evaluations, however few that leaves
_RANKING_TIME = 0.5  # of the time left, so that some remains to refine what was ranked
_BATCH_GROWTH = 4  # a batch is this many times smaller than all those before it together
_EQUIVALENT = 1.1  # times the best cost: a point that algebra finds equal is within this before it is refined
_FELT = 0.03  # of the residuals: a difference between two minima that moves them less is none to the data
_THINNED_SHARE = 0.7  # of the time and the effort
_WINDING_UP = 0.4  # seconds after Ctrl-C in which to finish the best fit
_APART = 1e-3  # the relative difference in an unknown that puts two equal fits in order


def initial_guesses(objective: Objective, budget: Budget) -> Sources:
    """The sources of starts for a search. Each does its work only when the search asks for it."""
    settings = settings_for(objective)
    return Sources(
        objective, settings.elimination_products, budget.fraction(settings.guessing_time).reserving()
    )


def multistart(
    guesses: Sources,
    structure: Structure,
    budget: Budget,
    progress: Progress,
    from_scratch: bool,
    random_starts: int | None,
    seed: int,
) -> Optima:
    """Refine the guesses, the file's values and then random starts, until the best minimum is settled."""
    objective, settings = guesses.objective, settings_for(guesses.objective)
    timed = budget.remaining < np.inf
    effort = np.inf if timed or random_starts else default_effort(objective)
    search = _Search(
        guesses, structure, budget.fraction(settings.searching_time).reserving(), effort, progress
    )
    from_file = [] if from_scratch else _file_values(guesses)
    if settings.file_values_first:
        search.refine(from_file)
    for batch in guesses.batches(
        lambda: random_starts == 0 or search.wants_guesses(), staged=settings.staged
    ):
        if search.refine_guesses(batch):
            break
    if not settings.file_values_first:
        search.refine(from_file)
    usual: float = settings.random_starts + settings.random_starts_per_unknown * len(
        objective.problem.unknowns
    )
    usual = np.inf if timed and settings.uses_whole_time_limit else min(usual, settings.most_random_starts)
    cap = usual if random_starts is None else random_starts
    search.try_on_fewer_data(cap, seed)
    search.try_random_starts(cap, seed)
    return search.finish(replace(budget, grace=_WINDING_UP).fraction(settings.finishing_time).reserving())


def _file_values(sources: Sources) -> list[Candidate]:
    """The file's values, if it gives any. An unknown without one takes its typical scale."""
    given = [sources.problem.model.value(name) for name in sources.problem.names]
    if all(value is None for value in given):
        return []
    point = [
        typical if value is None else value for value, typical in zip(given, sources.typical, strict=True)
    ]
    return [Candidate(np.array(point), "file")]


class _Search:
    def __init__(
        self, sources: Sources, structure: Structure, budget: Budget, effort: float, progress: Progress
    ) -> None:
        self._sources, self._objective, self._problem = sources, sources.objective, sources.objective.problem
        self._structure, self._settings = structure, settings_for(sources.objective)
        self._budget, self._effort, self._progress = budget, effort, progress
        self._minima = Minima(self._objective)
        self._tried: list[Array] = []
        self._random_starts = 0
        # The best minimum seldom changes, and to judge it takes a decomposition of its Jacobian.
        self._quality = lru_cache(1)(partial(quality, self._objective))
        free = structure.free_directions
        self._error = lru_cache(1)(partial(largest_error, self._objective, free_directions=free))

    @cached_property
    def _switching(self) -> bool:
        """Whether a moment or a threshold is unknown."""
        return bool(np.isfinite(spans(self._problem)[0]).any())

    @property
    def _settled(self) -> bool:
        if not self._minima.found:
            return False
        best = self._minima.found[0].optimum
        evidence = Evidence(
            self._quality(best),
            self._error(best),
            self._minima.hits,
            self._random_starts,
            self._minima.fruitless,
            self._objective.searched,
        )
        return is_settled(evidence, self._settings)

    @property
    def _over(self) -> bool:
        spent = self._budget.expired or self._minima.evaluations >= self._effort
        return self._settled or (spent and bool(self._minima.found))

    def wants_guesses(self) -> bool:
        """Whether the costlier sources are worth asking: random starts check a close fit sooner."""
        if not self._minima.found:
            return True
        best = self._minima.found[0].optimum
        unexplained = self._objective.score(best.evaluation, best.tolerance).unexplained
        return bool(unexplained.max() > self._settings.close_fit)

    def refine_guesses(self, guesses: Sequence[Candidate]) -> bool:
        """Refine the best few that are new. Say whether the search can stop."""
        self._progress("refining the guesses", 0.3 * (1 - 0.8**self._minima.attempts))
        fresh = [
            guess
            for guess in distinct(guesses, JOINING)
            if not (self._tried and alike(guess.values, np.array(self._tried), SAME_POINT).any())
        ]
        ranked = self._ranked(fresh) if len(fresh) > 1 else fresh
        for start in ranked[: self._settings.guesses_refined]:
            self.refine([start])
            if self._over:
                return True
        return self._over

    def refine(self, starts: Sequence[Candidate], *, confirms: int = 1) -> None:
        """Descend from each start, against the minima that were known before the first."""
        known, minima = self._minima.known(max(_ONE_DESCENT * self._effort, _FEWEST_TO_DESCEND))
        self._tried += [start.values for start in starts]
        tasks = [(start, known, index == 0) for index, start in enumerate(starts)]
        for outcome in filter(None, self._objective.pool.map(attempt, self._objective, tasks, self._budget)):
            self._minima.record(outcome, minima, confirms=confirms)

    def try_random_starts(self, cap: float, seed: int) -> None:
        """The last resort: Latin hypercubes, in turn with perturbed copies of the best minima."""
        if self._over or not cap:
            return
        settings, scales = self._settings, self._sources.scales.unknowns
        sample = LatinHypercube(
            self._problem, scales, seed, settings.decades, inward=settings.centres_inside_bounds
        )
        screened = settings.screened_if_switching if self._switching else settings.screened
        for turn in count():
            if self._random_starts >= cap or self._over or self._budget.expired:
                break
            size = max(settings.smallest_batch, self._random_starts // _BATCH_GROWTH)
            size = int(min(size, settings.largest_batch, cap - self._random_starts))
            self._progress("trying random starts", 0.3 + 0.7 * self._fraction_done(cap))
            every = (
                settings.perturbed_every if turn < settings.early_batches else settings.perturbed_every_later
            )
            if perturbing := bool(self._minima.found) and turn % every == 1:
                leaders = self._leaders(settings.perturbed_minima[turn % len(settings.perturbed_minima)])
                starts = sample.perturbed(leaders, settings.screened_if_perturbed * size)
            else:
                starts = sample.batch(screened * size)
            self.refine(self._ranked(starts)[:size], confirms=settings.perturbed_confirm or not perturbing)
            self._random_starts += size

    def try_on_fewer_data(self, cap: float, seed: int) -> None:
        """If the series are long, try the random starts on some of their points, and refine the best ends."""
        if self._over or not cap or (problem := thinned(self._problem)) is None:
            return
        objective = objective_of(problem, self._objective.cache, self._objective.pool)
        effort = _THINNED_SHARE * default_effort(objective) if self._effort < np.inf else np.inf
        budget = replace(self._budget.fraction(_THINNED_SHARE), usage=Usage())
        coarse = _Search(Sources(objective, 0, budget), self._structure, budget, effort, self._progress)
        for known in self._minima.found[:1]:
            coarse.refine([Candidate(known.optimum.values, known.optimum.origin)], confirms=0)
        coarse.try_random_starts(cap, seed)
        self._random_starts = coarse._random_starts
        self._minima.attempts += coarse._minima.attempts
        self._effort *= 1 - _THINNED_SHARE
        for rank, point in enumerate(coarse._leaders(self._settings.guesses_refined)):
            self.refine([Candidate(point, "random")], confirms=0 if rank else coarse._minima.hits)

    def _ranked(self, starts: Sequence[Candidate]) -> list[Candidate]:
        """Best first, of those that there is time to simulate."""
        budget, found = self._budget.fraction(_RANKING_TIME), self._minima.found
        budget = budget_near(
            self._objective, found[0].optimum.values if found else self._sources.typical, budget
        )
        timely = takewhile(lambda _: not budget.expired, starts)
        return self._sources.ranked(timely, 10 * LOOSE, budget) or list(starts[:1])

    def _fraction_done(self, cap: float) -> float:
        if cap == np.inf:
            return self._random_starts / (self._random_starts + 100)
        return min(max(self._random_starts / cap, self._minima.evaluations / self._effort), 1)

    def _leaders(self, most: int) -> list[Array]:
        """The best minima, to start again from."""
        optima = [minimum.optimum for minimum in self._minima.found]
        if self._settings.perturbed_depths and optima:
            depths = [self._objective.reported(optimum.cost) for optimum in optima]
            firsts = np.unique(np.round(np.subtract(depths, depths[0])), return_index=True)[1]
            optima = [optima[index] for index in firsts]
        return [optimum.values for optimum in optima[:most]]

    def finish(self, budget: Budget) -> Optima:
        """Finish the best minimum within a new budget, and list those that equal it."""
        minima, late, self._budget = self._minima, self._budget.expired, budget
        if not minima.found:
            self.refine([Candidate(self._sources.typical, "random")])
        if not minima.found and (late or budget.expired):
            raise NoAnswerError(
                f"{self._problem.model.source}: the time ran out before the model had been simulated from "
                "any start. Raise --time-limit, or fix some unknowns with --known."
            )
        if not minima.found:
            check_defined(self._objective, self._sources.typical, LOOSE)
            raise NoAnswerError(
                f"{self._problem.model.source}: the model could not be simulated from any start. Check its "
                "formulas and known values, bound the unknowns with --bounds, or use `lepisme refine`."
            )
        self._progress("finishing the best fit", 0.95)
        settled, hits = self._settled, max(minima.hits, 1)
        evaluations = max(_ONE_DESCENT * self._effort, _FEWEST_TO_FINISH)
        minima.finish(self._settings.minima_finished, budget.allowing(evaluations))
        for twin in self._equivalent_optima(minima.found[0].optimum):
            minima.add(Minimum(twin, 0))
        best, *others = (minimum.optimum for minimum in minima.found)
        kept = [best]
        for other in others:
            if not any(self._same(other, earlier) for earlier in kept):
                kept.append(other)
        equal = [other for other in kept if minima.ties(best, other)]
        equal.sort(key=cmp_to_key(self._precedence))
        # Of equal fits, one with no negative amounts is the likeliest to be meant.
        equal.sort(key=lambda optimum: (optimum.values < 0).sum())
        poorer = [other for other in kept if other not in equal][: self._settings.poorer_minima_listed]
        record = self._record(best, settled, hits)
        return Optima(equal[0], tuple(equal[1:]), tuple(poorer), record, late or budget.expired)

    def _record(self, best: Optimum, settled: bool, hits: int) -> SearchRecord:
        look = self._quality(best)
        if look == "patternless" and self._switching:  # a missed sawtooth passes for noise
            look = "doubtful"
        record = SearchRecord.of(look, settled, self._minima.attempts, hits)
        if obstacle := self._sources.obstacle:
            return replace(record, reason=f"{record.reason}. Elimination was not used: {obstacle}")
        return record

    def _precedence(self, first: Optimum, second: Optimum) -> int:
        """Order equal fits by the first unknown in which they differ, the larger first.

        Neither the start nor the noise then chooses the branch, so that fits of like data can be compared.
        """
        apart = ~np.isclose(first.values, second.values, rtol=_APART, atol=0)
        apart &= ~np.isin(self._problem.names, self._structure.unidentifiable)
        return int(np.sign(second.values - first.values)[apart.argmax()]) if apart.any() else 0

    def _equivalent_optima(self, best: Optimum) -> Iterator[Optimum]:
        """The other values that give the very same curves, which algebra finds without a search."""
        if self._budget.expired:
            return
        for point in self._sources.equivalents(best.values):
            known = [m.optimum for m in self._minima.found if m.optimum.tolerance < LOOSE]
            candidate = replace(best, values=point)
            if self._budget.expired or any(self._same(candidate, other) for other in known):
                continue
            if self._objective.cost(point, LOOSE / 10) < _EQUIVALENT * best.cost + noise_floor(
                self._objective, 10 * LOOSE
            ):
                twin = local_minimum(self._objective, point, best.origin, self._budget, rough=False)
                if twin is not None and self._minima.ties(best, twin):
                    yield twin

    def _same(self, first: Optimum, second: Optimum) -> bool:
        """Whether two minima of equal depth differ only in what the data do not determine."""
        if not self._minima.ties(first, second):
            return False
        change = np.where(first.values * second.values > 0, np.abs(first.values - second.values), np.inf)
        felt = np.linalg.norm(second.jacobian, axis=0) * np.abs(first.values - second.values)
        fixed = ~np.isin(self._problem.names, self._structure.unidentifiable)
        differs = (change > SAME_POINT * np.abs(second.values)) & (felt > _FELT * np.sqrt(second.cost))
        return not (differs & fixed).any()
