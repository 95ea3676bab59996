"""The job `simulate` on a PEtab problem: the measurement table at the nominal parameters."""

import numpy as np

from lepisme.errors import NoAnswerError
from lepisme.problem.data import Array
from lepisme.problem.likelihood import Likelihood, chi2, log_likelihood, log_prior
from lepisme.problem.problem import Problem
from lepisme.reporting.evaluation import Evaluation
from lepisme.reporting.result import premises
from lepisme.simulation.course import IntegrationError
from lepisme.simulation.curves import ACCURACIES
from lepisme.simulation.predictions import Prediction, Predictions

_UNDEFINED = (
    "The log-likelihood is undefined: some simulated value is not finite, or some noise parameter or "
    "logarithm's argument is not positive."
)


def evaluate(problem: Problem, likelihood: Likelihood, point: Array, sensitivities: bool) -> Evaluation:
    """Simulate each measure, and say how likely the measures are."""
    predictions = Predictions(problem)
    y, sigma, jacobian, _ = _accurately(predictions, point, sensitivities)
    fit = log_likelihood(y, sigma, predictions.measures, predictions.transformation, predictions.laplace)
    taken = premises(problem, () if np.isfinite(fit) else (_UNDEFINED,))
    taken["known"] = {**dict(zip(problem.names, point.tolist(), strict=True)), **problem.known}
    taken["unknown"] = problem.names if sensitivities else ()
    order = np.argsort(predictions.rows)
    counts = [sum(len(series.times) for series in e.measures.values()) for e in problem.experiments]
    experiments = np.repeat([experiment.name for experiment in problem.experiments], counts)[order]
    slopes = (
        {} if jacobian is None else {"simulation": dict(zip(problem.names, jacobian[order].T, strict=True))}
    )
    return Evaluation(
        **taken,
        times=predictions.times[order],
        values={"simulation": y[order]},
        sensitivities=slopes,
        experiments=tuple(experiments.tolist()) if problem.experiments[1:] else (),
        log_likelihood=fit,
        log_posterior=fit + log_prior((unknown.prior for unknown in problem.unknowns), point)[0],
        chi2=chi2(y, sigma, predictions.measures, predictions.transformation),
        simulations=y[order],
        _measurements=likelihood.measurements,
        _problem=problem,
        _point=point,
    )


def _accurately(predictions: Predictions, point: Array, sensitivities: bool) -> Prediction:
    for accuracy in ACCURACIES:
        try:
            return predictions(point, accuracy, sensitivities)
        except IntegrationError as error:
            reason = error
    raise NoAnswerError(
        f"{predictions.problem.model.source}: the model could not be simulated at the nominal values: "
        f"{reason}. Check the values and the formulas."
    )
