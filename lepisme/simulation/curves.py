"""One accurate solve at times of the user's choosing."""

import numpy as np

from lepisme.errors import InputError, NoAnswerError
from lepisme.problem.data import Array, Experiment
from lepisme.simulation.course import Accuracy, IntegrationError, ModelError, Trajectory
from lepisme.simulation.simulator import Simulator

# The strictest that works is taken: rounding noise in a model's formulas can defeat the first.
ACCURACIES = (Accuracy(1e-10, 1e-5, 1_000_000), Accuracy(1e-8, 1e-3, 200_000), Accuracy(1e-7, 1e-1, 200_000))


def curves(
    simulator: Simulator, values: Array, experiment: Experiment, times: Array, sensitivities: bool = False
) -> Trajectory:
    """Solve at times in any order, repeats allowed."""
    problem = simulator.problem
    if times.min() < problem.t0:
        cause = f"{times.min():g} is before the start, {problem.t0:g}"
        raise InputError("--times", cause, "Ask for later times, or move the start with --t0.")
    grid, order = np.unique(times, return_inverse=True)
    course = simulator.course(experiment, grid)
    for accuracy in ACCURACIES:
        try:
            with np.errstate(all="ignore"):
                solved = simulator(values, experiment, course, accuracy, sensitivities)
        except ModelError:
            raise
        except IntegrationError as error:
            reason = error
            continue
        slopes = None if solved.sensitivities is None else solved.sensitivities[order]
        return Trajectory(solved.states[order], solved.values[order], slopes)
    raise NoAnswerError(
        f"{problem.model.source}: the model could not be simulated up to t = {grid[-1]:g}: {reason}. "
        "Check its values and formulas, or ask for earlier times."
    )
