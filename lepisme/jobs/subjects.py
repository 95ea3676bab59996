"""The fit of one subject of a cohort, in whatever process."""

import math
from collections import OrderedDict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lepisme.errors import LepismeError
from lepisme.fitting.structure import own_structure
from lepisme.jobs.estimation import Strategy, fit_problem
from lepisme.limits import Clock
from lepisme.problem.problem import Problem
from lepisme.problem.sharing import Store, sharing
from lepisme.reporting.estimates import Fit
from lepisme.reporting.subjects import Subject
from lepisme.team import Team

_SINGULAR = 1e-6  # an eigenvalue of the correlations, below which the model itself may be to blame


@dataclass(frozen=True)
class Assignment:
    """A subject to fit."""

    run: str  # tells a worker which assignments share their work
    name: str
    problem: Problem
    strategy: Strategy


class _OutOfTime(BaseException):
    """The cohort's time is over. No handler of the fit's own may catch this."""


class _Cutoff(Clock):
    """To a fit, a clock with no limit: it ends as it would alone, or it is abandoned."""

    def __init__(self, clock: Clock) -> None:
        super().__init__()
        self._cohort = clock

    @property
    def expired(self) -> bool:
        if self._cohort.expired:
            raise _OutOfTime
        return False

    def share(self, fraction: float) -> Clock:
        return self


def fit_subject(assignment: Assignment, store: Store, clock: Clock) -> Subject:
    """The subject's row, whatever goes wrong."""
    name, problem, cutoff = assignment.name, assignment.problem, _Cutoff(clock)
    try:
        with sharing(store):
            fit = fit_problem(problem, assignment.strategy, cutoff, Team())
            # The verdict "identifiable" may be another subject's. A regular fit proves it for this one.
            belied = (
                not fit.unidentifiable and _singular(fit) and own_structure(problem, cutoff).free_directions
            )
        if belied:
            fit = fit_problem(problem, assignment.strategy, cutoff, Team())
        return Subject.of(name, fit)
    except _OutOfTime:
        return unfinished(name)
    except LepismeError as error:
        return Subject(name, "failed", warnings=(str(error),))
    except MemoryError:
        return Subject(name, "failed", warnings=("The memory ran out.",))
    except Exception as error:
        reason = f"An error in lepisme itself ({error!r}). Fit this subject alone for the details."
        return Subject(name, "failed", warnings=(reason,))


def unfinished(name: str) -> Subject:
    """The row of a subject for which there was no time."""
    return Subject(name, "unfinished", warnings=("The time limit was reached.",))


def fit_in_worker(assignment: Assignment) -> Subject:
    """As `fit_subject`. A worker needs no time limit, since it is killed."""
    return fit_subject(assignment, _store(assignment.run), Clock())


@lru_cache(maxsize=1)
def _store(run: str) -> Store:
    return OrderedDict()


def _singular(fit: Fit) -> bool:
    rows = [[math.nan if r is None else r for r in row.values()] for row in fit.correlations.values()]
    return not np.isfinite(rows).all() or bool(np.linalg.eigvalsh(rows)[0] < _SINGULAR)
