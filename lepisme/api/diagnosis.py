"""The last step of `fit`: the diagnoses, which need the user's own files and options."""

import os
from collections.abc import Sequence
from dataclasses import replace

from lepisme.api.arguments import Strategy
from lepisme.formats.files import split_sheet
from lepisme.formats.load import DataSource, ModelSource, flattened
from lepisme.formats.options import ProblemOptions, read_problem
from lepisme.inference.estimate import Estimate, add_intervals, assess_fit, overtaken
from lepisme.inference.misfit import NARROWLY
from lepisme.results.fit import Fit, fit_result
from lepisme.runtime.budget import Budget, Progress
from lepisme.runtime.environment import single_threaded

_RESTARTS = 2  # from better optima that the refits lead to


@single_threaded()
def diagnosed(
    found: Estimate,
    model: ModelSource,
    data: Sequence[DataSource],
    options: ProblemOptions,
    strategy: Strategy,
    budget: Budget,
    progress: Progress,
) -> Fit:
    """The result, with advice if a refit finds any. A PEtab problem takes none of the remedies."""
    from lepisme.diagnosis.diagnose import diagnose
    from lepisme.diagnosis.remedies import Stated
    from lepisme.fitting.solutions import Solutions

    problem = found.objective.problem
    if problem.sheets is not None or not _can_be_read_again([model, *data]):
        return fit_result(found)
    stated = Stated(
        problem,
        model,
        options,
        lambda own, changed: read_problem(own, data, changed, purpose="fit"),
    )
    for _ in range(_RESTARTS):
        diagnoses = diagnose(found, stated, strategy.seed, budget, progress)
        if diagnoses.better is None:
            break
        optima = overtaken(
            Solutions(found.objective, found.structure), found.optima, diagnoses.better, budget
        )
        found = assess_fit(found.objective, optima, found.structure, budget)
        found = add_intervals(found, strategy.interval_options, budget, progress)
    # A rejection that has a cause is not one by chance.
    warnings = (warning for warning in found.warnings if warning != NARROWLY or not diagnoses.advice)
    result = fit_result(replace(found, warnings=(*warnings, *diagnoses.warnings)))
    return replace(result, advice=diagnoses.advice, _tried=diagnoses.tried)


def _can_be_read_again(sources: object) -> bool:
    """A pipe cannot."""
    paths = (os.fspath(source) for source in flattened(sources) if isinstance(source, str | os.PathLike))
    return all(os.path.isfile(split_sheet(path)[0]) for path in paths)  # noqa: PTH113
