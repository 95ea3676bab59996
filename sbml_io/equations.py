"""What an SBML model means: states with their rates, parameters and formulas."""

from collections.abc import Mapping
from dataclasses import dataclass

from sbml_io.formulas import Formula, Number


def initial(name: str) -> str:
    """The name of a variable's initial value."""
    return f"{name}(0)"


def amount(species: str) -> str:
    """The name of a species' amount."""
    return f"amount({species})"


def concentration(species: str) -> str:
    """The name of a species' concentration."""
    return f"concentration({species})"


@dataclass(frozen=True)
class Event:
    """Assignments to states, made when the trigger turns from false to true."""

    trigger: Formula
    assignments: Mapping[str, Formula]
    delay: Formula
    priority: Formula | None
    persistent: bool
    values_at_trigger: bool
    true_before_start: bool
    line: int


@dataclass(frozen=True)
class AlgebraicRule:
    """An equation `residual = 0`, the variable that it determines, and a first guess of that variable."""

    variable: str
    residual: Formula
    start: Formula
    line: int


@dataclass(frozen=True)
class Equations:
    """A model as flat equations.

    Each name in a formula is a state, a parameter, a definition or the variable of an algebraic rule.
    The initial value of a state `x` is the parameter or the definition `x(0)`. In a formula for a name that
    ends in `(0)`, time is the start time.
    """

    rates: Mapping[str, Formula]  # by state
    parameters: Mapping[str, Number | None]  # None: the file gives no value
    definitions: Mapping[str, Formula]  # each after those that it uses
    algebraic_rules: tuple[AlgebraicRule, ...]
    events: tuple[Event, ...]
    variables: tuple[str, ...]  # the species, and what rules and events change, in the file's order
    species: tuple[str, ...]
    sizes: frozenset[str]  # the parameters that are compartment sizes or stoichiometries
    lines: Mapping[str, int]  # where each name is defined
    warnings: tuple[tuple[int, str], ...]  # line and text
