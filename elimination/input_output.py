"""The input-output equations of a system, by the method that suits it."""

from collections.abc import Callable
from functools import partial
from typing import Literal

from elimination.chains import RegularChain
from elimination.linear import by_determinant, is_linear
from elimination.projection import PREFERENCES, Preference, Projections
from elimination.racing import race
from elimination.rings import Checkpoint
from elimination.state_podi import StateElimination
from elimination.system_ideal import SystemIdeal
from elimination.systems import OdeSystem


def input_output_chain(
    system: OdeSystem,
    *,
    method: Literal["determinant", "projection", "podi"] | None = None,
    checkpoint: Checkpoint | None = None,
    seed: int = 0,
) -> RegularChain:
    """The chain of all the relations between the outputs, the inputs and the parameters of a system.

    It has one irreducible polynomial for each output, lowest order first. Its ranking, which puts the outputs
    above the inputs, is settled on the way. In its ring, whatever else has the name of an output is given a
    final `_`. The method is chosen from the system unless it is given.
    """
    if method not in (None, "determinant", "projection", "podi"):
        raise ValueError(f'the method is "determinant", "projection" or "podi", not {method!r}')
    if method == "podi":
        return _by_podi(SystemIdeal(system, checkpoint, seed))
    if method == "projection":
        return _by_projection(PREFERENCES[0], SystemIdeal(system, checkpoint, seed))
    if len(system.outputs) == 1 and is_linear(system):
        return by_determinant(SystemIdeal(system, checkpoint, seed))
    if method == "determinant":
        raise ValueError("the determinant needs a linear system with one output: leave the method out")

    def entrant(eliminate: Callable[[SystemIdeal], RegularChain]) -> Callable[[Checkpoint], RegularChain]:
        return lambda meter: eliminate(SystemIdeal(system, meter, seed))

    favourite, *others = (entrant(partial(_by_projection, preference)) for preference in PREFERENCES)
    chain = race(favourite, [entrant(_by_podi), *others], checkpoint or _unlimited)
    for polynomial in chain:
        polynomial.ring.checkpoint = checkpoint or _unlimited
    return chain


def _by_podi(ideal: SystemIdeal) -> RegularChain:
    return StateElimination(ideal).chain_of(ideal.outputs)


def _by_projection(preference: Preference, ideal: SystemIdeal) -> RegularChain:
    return Projections(ideal, preference).chain()


def _unlimited(first: int, second: int) -> None:
    """The checkpoint that never stops."""
