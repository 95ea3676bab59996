"""A subject's fit, made again from its row, for the figures and the predictions of a cohort."""

from dataclasses import dataclass, replace

import numpy as np

from lepisme.errors import NoAnswerError
from lepisme.fitting.local import Optimum, descent
from lepisme.fitting.stopping import Optima
from lepisme.fitting.structure import check_identifiability
from lepisme.formats.options import ProblemOptions, read_problem
from lepisme.formats.subjects import Subjects
from lepisme.inference.estimate import assess_fit
from lepisme.inference.prediction.fitted import Fitted
from lepisme.objectives.choose import objective_of
from lepisme.problem.model import Model
from lepisme.problem.problem import ModelCache
from lepisme.results.subjects import Subject
from lepisme.runtime.budget import Budget

_TOLERANCES = (1e-9, 1e-7, 1e-5)  # the tightest at which the model can be solved is taken


@dataclass(frozen=True, eq=False)
class SubjectFits:
    """A row holds only estimates, and may come from a checkpoint. The rest follows from the tables."""

    model: Model
    subjects: Subjects
    options: ProblemOptions

    def __call__(self, subject: Subject, cache: ModelCache) -> Fitted:
        problem = read_problem(self.model, self.subjects.data(subject.name), self.options, purpose="fit")
        point, *equal = (
            np.array([values[name] for name in problem.names])
            for values in (subject.parameters, *subject.equal_fits)
        )
        objective, budget = objective_of(problem, cache), Budget()
        for tolerance in _TOLERANCES:
            if np.isfinite((there := descent(objective, point, tolerance, budget)).cost):
                optima = Optima(Optimum.of(there, "user", tolerance, converged=True))
                found = assess_fit(objective, optima, check_identifiability(problem, budget, cache), budget)
                return replace(Fitted.of(found), equal=tuple(equal))
        raise NoAnswerError(f'the model cannot be simulated at the estimates of "{subject.name}".')
