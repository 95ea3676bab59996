"""The minima that a search has met, and how often."""

from dataclasses import dataclass
from math import inf

from lepisme.fitting.attempts import Attempt, Rivals
from lepisme.fitting.local import LOOSE, Optimum, noise_floor, polish
from lepisme.guessing.candidates import alike
from lepisme.limits import Clock
from lepisme.simulation.objective import Objective

_MOST_RIVALS = 8
_SAME_DEVIANCE = 0.2
_TIGHTER = 5  # about how much longer an evaluation takes once it is no longer rough


@dataclass
class Minimum:
    """An optimum, and the number of starts that led to it."""

    optimum: Optimum
    hits: int = 1


class Minima:
    """Best first. Of those that fit equally well, the first found comes first."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self.found: list[Minimum] = []
        self.attempts = self.evaluations = 0
        self.fruitless = 0  # attempts since the best cost last fell by a share that matters

    def ties(self, first: Optimum, second: Optimum) -> bool:
        """Whether two costs differ by no more than the way that they were reached can explain."""
        rough = LOOSE in (first.tolerance, second.tolerance)
        margin = 0 if rough else noise_floor(self._objective, 100 * max(first.tolerance, second.tolerance))
        share = (5e-4 if rough else 1e-6) * self._objective.resolution
        return abs(first.cost - second.cost) <= share * first.cost + margin

    def rivals(self, allowance: float) -> tuple[Rivals, list[Minimum]]:
        """What attempts need to know, and the minima that they will refer to."""
        known = self.found[:_MOST_RIVALS]
        optima = [minimum.optimum for minimum in known]
        return Rivals(tuple(o.values for o in optima), tuple(o.cost for o in optima), allowance), known

    def record(self, outcome: Attempt, known: list[Minimum], *, witness: bool = True) -> None:
        """Count one attempt. Unless it is a `witness`, it is no evidence for the minimum that it reaches."""
        self.attempts += 1
        self.evaluations += outcome.evaluations
        record = self.found[0].optimum.cost * (1 - 2e-3 * self._objective.resolution) if self.found else inf
        self.fruitless = 0 if outcome.optimum and outcome.optimum.cost < record else self.fruitless + 1
        if outcome.joined is not None:
            known[outcome.joined].hits += witness
        elif outcome.optimum is not None:
            self.add(Minimum(outcome.optimum, int(witness)))

    def add(self, new: Minimum) -> None:
        """Put a minimum in its place, or merge it with the one that it is."""
        for index, old in enumerate(self.found):
            if alike(new.optimum.values, old.optimum.values, 0.01):
                if new.optimum.cost >= old.optimum.cost or self.ties(old.optimum, new.optimum):
                    old.hits += new.hits
                    return
                new.hits += self.found.pop(index).hits
                break
        ahead = [m.optimum.cost < new.optimum.cost or self.ties(m.optimum, new.optimum) for m in self.found]
        self.found.insert(ahead.index(False) if False in ahead else len(ahead), new)

    @property
    def hits(self) -> int:
        """The number of starts that reached the best objective."""
        best, deviance = self.found[0].optimum, self._objective.deviance
        # A likelihood has an absolute scale, on which rough descents along a flat valley end close together.
        near = -inf if self._objective.problem.likelihood is None else deviance(best.cost) + _SAME_DEVIANCE
        return sum(
            m.hits for m in self.found if self.ties(best, m.optimum) or deviance(m.optimum.cost) < near
        )

    def polished(self, count: int, clock: Clock) -> None:
        """Finish the rough minima that are close enough to the best to overtake it.

        Past a count they are dropped: most are the same minimum, at other places in a flat valley.
        """
        rough, self.found = self.found, []
        for index, minimum in enumerate(rough):
            old = minimum.optimum
            if (
                old.tolerance == LOOSE
                and old.cost <= (1 + 0.02 * self._objective.resolution) * rough[0].optimum.cost
            ):
                if index >= count or (index and clock.expired):
                    continue
                if clock.remaining > _TIGHTER * self._objective.seconds:
                    finished = polish(self._objective, old.values, old.origin, clock, rough=False)
                    minimum.optimum = finished or old
            self.add(minimum)
