"""The objective that a problem calls for."""

from lepisme.problem.problem import Problem
from lepisme.simulation.objective import Objective
from lepisme.simulation.residuals import Residuals
from lepisme.simulation.variances import Variances


def objective_of(problem: Problem) -> Objective:
    """Compile a problem's objective. One thread uses it at a time."""
    if problem.likelihood is not None:
        from lepisme.simulation.posterior import Posterior

        return Posterior(problem, problem.likelihood)
    return Variances(Residuals(problem)) if problem.noise_per_observable else Residuals(problem)
