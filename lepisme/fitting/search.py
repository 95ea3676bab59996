"""The search that `fit` runs: the cheapest starts first, and a stop as soon as the answer is good."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import count

import numpy as np

from lepisme.errors import NoAnswerError
from lepisme.fitting.crew import Crew
from lepisme.fitting.estimate import Estimate, SearchRecord, conclude
from lepisme.fitting.evidence import largest_error, quality
from lepisme.fitting.local import LOOSE, Optimum, noise_floor, polish
from lepisme.fitting.minima import Minima, Minimum
from lepisme.fitting.structure import structure_of
from lepisme.guessing.candidates import Candidate, alike, distinct
from lepisme.guessing.scatter import Scatter
from lepisme.guessing.sources import Sources
from lepisme.limits import Clock
from lepisme.problem.data import Array
from lepisme.problem.problem import Problem
from lepisme.simulation.objective import Objective
from lepisme.simulation.objectives import objective_of
from lepisme.workers import plain_numerics

_BUDGET = 1_000_000  # products of terms that elimination may take: under a second
_REFINED = 3  # of each batch of guesses
_MOST_ALTERNATIVES = 3  # besides the equal ones


@plain_numerics()
def fit(
    problem: Problem, clock: Clock, *, from_scratch: bool, random_starts: int | None, seed: int, workers: int
) -> Estimate:
    """Fit a problem with no starting values."""
    objective = objective_of(problem)
    with closing(Crew(objective, workers)) as crew:
        search = _Search(objective, crew, clock)
        for guesses in search.sources.batches():
            if search.refine_guesses(guesses):
                break
        if not from_scratch:
            search.refine(_from_file(search.sources))
        cap = min(40 + 20 * len(problem.unknowns), 400) if random_starts is None else random_starts
        search.scatter(cap, seed)
        return search.conclusion()


def _from_file(sources: Sources) -> list[Candidate]:
    """The file's values, if it gives any. An unknown without one takes its typical size."""
    given = [sources.problem.model.value(name) for name in sources.problem.names]
    if all(value is None for value in given):
        return []
    point = [
        typical if value is None else value for value, typical in zip(given, sources.typical, strict=True)
    ]
    return [Candidate(np.array(point), "file")]


class _Search:
    def __init__(self, objective: Objective, crew: Crew, clock: Clock) -> None:
        self._objective, self._problem, self._crew, self._clock = objective, objective.problem, crew, clock
        clock.report("checking identifiability", 0.0)
        self._structure = structure_of(self._problem, clock)
        self.sources = Sources(self._objective, _BUDGET, clock)
        self._minima = Minima(self._objective)
        self._tried: list[Array] = []
        self._scattered = 0

    @property
    def settled(self) -> bool:
        """Whether more starts are unlikely to find a better fit. Weaker evidence needs more confirmations."""
        if not self._minima.found:
            return False
        best, hits = self._minima.found[0].optimum, self._minima.hits
        verdict = quality(self._objective, best)
        error = largest_error(best, self._structure.free_directions)
        if verdict == "exact":
            return hits >= (1 if error < 1e-4 else 3)
        clear = error < 0.33  # a flat valley can hide a rival optimum
        if verdict != "doubtful" and self._minima.fruitless >= 24 + 3 * len(best.values):
            return True  # starts end at different places along a valley whose floor is at the noise level
        if verdict == "noise":
            return hits >= (1 if clear else 4)
        if verdict == "patternless" and clear:
            return hits >= 2
        return hits >= 5 and self._scattered >= 8 + 2 * len(best.values)

    @property
    def _over(self) -> bool:
        return self.settled or (self._clock.expired and bool(self._minima.found))

    def refine_guesses(self, guesses: Sequence[Candidate]) -> bool:
        """Refine the best few that are new. Say whether the search can stop."""
        self._clock.report("refining the guesses", 0.3 * (1 - 0.8**self._minima.attempts))
        fresh = [g for g in distinct(guesses, 0.03) if not any(alike(g.values, x, 0.01) for x in self._tried)]
        ranked = self.sources.ranked(fresh, 10 * LOOSE) if len(fresh) > 1 else fresh
        for start in ranked[:_REFINED]:
            self.refine([start])
            if self._over:
                return True
        return self._over

    def refine(self, starts: Sequence[Candidate]) -> None:
        """Descend from each start, against the minima that were known before the first."""
        rivals, known = self._minima.rivals()
        self._tried += [start.values for start in starts]
        for outcome in self._crew.run(starts, rivals, self._clock):
            self._minima.record(outcome, known)

    def scatter(self, cap: int, seed: int) -> None:
        """The last resort: scattered points, in turn with shaken copies of the best minima."""
        if self._over or not cap:
            return
        scatter = Scatter(self._problem, self.sources.magnitudes.unknowns, seed)
        for turn in count():
            if self._scattered >= cap or self._over or self._clock.expired:
                break
            # Batches grow, so that a long search can fill many cores. Their size ignores how many there are.
            size = min(max(4, self._scattered // 4), 32, cap - self._scattered)
            self._clock.report("trying scattered starts", 0.3 + 0.7 * self._scattered / cap)
            if self._minima.found and turn % 3 == 1:
                starts = scatter.around([m.optimum.values for m in self._minima.found[:2]], 2 * size)
            else:
                starts = scatter.batch(4 * size)
            self.refine(self.sources.ranked(starts, 10 * LOOSE)[:size])
            self._scattered += size

    def conclusion(self) -> Estimate:
        """Finish the best minimum, and list those that equal it."""
        minima, clock = self._minima, self._clock
        if not minima.found:
            self.refine([Candidate(self.sources.typical, "random")])
        if not minima.found:
            raise NoAnswerError(
                f"{self._problem.model.source}: the model could not be simulated from any start. Check its "
                "formulas and known values, bound the unknowns with --bounds, or use `lepisme refine`."
            )
        clock.report("finishing the best fit", 0.95)
        settled, hits = self.settled, minima.hits
        minima.polished(6, clock)
        for twin in self._twins(minima.found[0].optimum):
            minima.add(Minimum(twin, 0))
        best, *others = (minimum.optimum for minimum in minima.found)
        kept = [best]
        for other in others:
            if not any(self._same(other, earlier) for earlier in kept):
                kept.append(other)
        equal = [other for other in kept if minima.ties(best, other)]
        # Of equal fits, one with no negative amounts is the likeliest to be meant.
        equal.sort(key=lambda optimum: (optimum.values < 0).sum())
        poorer = [other for other in kept if other not in equal][:_MOST_ALTERNATIVES]
        record = SearchRecord.of(quality(self._objective, best), settled, minima.attempts, hits)
        if self.sources.obstacle:
            record = replace(
                record, reason=f"{record.reason}. Elimination was not used: {self.sources.obstacle}"
            )
        estimate = conclude(self._objective, [*equal, *poorer], self._structure, clock)
        doubt = (f"The search is not sure: {record.reason}.",) if record.confidence == "low" else ()
        return replace(estimate, warnings=estimate.warnings + doubt, search=record, equal=len(equal) - 1)

    def _twins(self, best: Optimum) -> Iterator[Optimum]:
        """The other values that give the very same curves, which algebra finds without a search."""
        for point in self.sources.equivalents(best.values):
            known = [m.optimum for m in self._minima.found if m.optimum.tolerance < LOOSE]
            candidate = replace(best, values=point)
            if self._clock.expired or any(self._same(candidate, other) for other in known):
                continue
            if self._objective.objective(point, 1e-6) < 1.1 * best.cost + noise_floor(self._objective, 1e-4):
                twin = polish(self._objective, point, best.origin, self._clock, rough=False)
                if twin is not None and self._minima.ties(best, twin):
                    yield twin

    def _same(self, first: Optimum, second: Optimum) -> bool:
        """Whether two minima of equal depth differ only in what the measures do not determine."""
        if not self._minima.ties(first, second):
            return False
        change = np.where(first.values * second.values > 0, np.abs(first.values - second.values), np.inf)
        felt = np.linalg.norm(second.jacobian, axis=0) * np.abs(first.values - second.values)
        fixed = ~np.isin(self._problem.names, self._structure.unidentifiable)
        differs = (change > 0.01 * np.abs(second.values)) & (felt > 0.03 * np.sqrt(second.cost))
        return not (differs & fixed).any()
