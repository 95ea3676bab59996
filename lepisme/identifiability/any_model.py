"""Verdicts for any model: by algebra where it applies, and else by simulation."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

from elimination import Checkpoint
from lepisme.identifiability.likelihoods import with_noise_observed
from lepisme.identifiability.rational import NotRationalError
from lepisme.identifiability.verdicts import Assessment, Verdict, assess
from lepisme.problem.problem import Problem

_WORDS: Mapping[bool | None, Verdict] = {True: "at-least-local", False: "none", None: "undecided"}


def assess_any(
    problem: Problem, *, local_only: bool, seed: int, checkpoint: Checkpoint | None
) -> Iterator[Assessment]:
    """Ever more complete assessments, as `assess` gives them."""
    problem = with_noise_observed(problem)
    try:
        yield from assess(problem, local_only=local_only, seed=seed, checkpoint=checkpoint)
        return
    except NotRationalError as error:
        obstacle = f"{error.cause} ({error.place})"
    from lepisme.identifiability.numerical import horizon, rank_test
    from lepisme.identifiability.pieces import pieces_of

    found = Assessment(
        {name: _WORDS[verdict] for name, verdict in rank_test(problem, seed, checkpoint).items()},
        assumptions=(
            f"The exact test does not apply: {obstacle}. These verdicts come from the numerical rank of the "
            f"sensitivities up to t = {problem.t0 + horizon(problem):g}, at a few values of the unknowns.",
        ),
        probability=math.nan,
    )
    yield found
    if not all(experiment.plain for experiment in problem.experiments):
        return
    # Whatever the curves tell before the first jump, they tell in all.
    with suppress(NotRationalError):
        pieces = pieces_of(problem)
        if openings := tuple(e for e in pieces.problem.experiments if e in pieces.openings):
            first = replace(pieces.problem, experiments=openings)
            for early in assess(first, local_only=local_only, advice=False, seed=seed, checkpoint=checkpoint):
                proved: dict[str, Verdict] = {
                    name: "global" if verdict == "global" else "at-least-local"
                    for name, verdict in early.verdicts.items()
                    if verdict not in ("none", "undecided")
                }
                verdicts = {**found.verdicts, **proved}
                note = "What the equations before the first jump determine is exact."
                yield replace(
                    found,
                    verdicts=verdicts,
                    combinations=early.combinations,
                    solutions=1 if set(verdicts.values()) == {"global"} else None,
                    assumptions=(*found.assumptions, note),
                )
