"""A model as kernels see it: compiled formulas, and tables of what they are for."""

from dataclasses import dataclass

from lepisme.compiler.language import Indices
from lepisme.simulation.numerics.formulas import Formulas
from lepisme.simulation.numerics.newton import Implicit


@dataclass
class Action:
    """What an event does. The formulas are the new values, and then the event's delay."""

    targets: Indices  # places in the point
    formulas: Formulas


@dataclass
class Events:
    """The events, with the options of SBML. Arrays of flags have an entry for each."""

    actions: tuple[Action, ...]  # the distinct ones: a series of doses has one
    action_of: Indices
    persistent: Indices
    values_at_trigger: Indices
    true_before_start: Indices
    priority_of: Indices  # a row of `priorities`, or -1
    priorities: Formulas
    conditional: Indices  # the event of each row of `triggers`
    triggers: Formulas
    scheduled: Indices  # the event of each row of `moments`: its trigger is that the time has come
    moments: Formulas


@dataclass
class Routes:
    """Where dose records go. Arrays have an entry for each `dosing` statement."""

    places: Indices  # of its state in the point; 0 if no observable feels that state
    inflows: Indices  # the same for the rate of infusion into it
    formulas: Formulas  # four for each: the lag, the fraction, the duration and the rate


@dataclass
class Equations:
    """Functions of a point, which `lepisme.simulation.hybrid` lays out. The states begin at place 1."""

    states: int
    first_delayed: int
    first_constant: int
    first_mode: int
    first_piece: int
    first_offset: int
    rates: Formulas
    observed: Formulas
    implicit: Implicit
    watched: Formulas  # the switches, and then the time that each delay looks back to
    rounds: Indices  # for each switch, whether its levels are all whole numbers, and not zero alone
    timed: Indices  # for each watched value, whether it is linear in time between instants
    pasts: Formulas  # the last of the watched values, alone
    delayed: Formulas
    prehistory: Formulas  # the delayed formulas before the start
    events: Events
    routes: Routes
    enclosures: Formulas  # this and the next two are those of `lepisme.simulation.enclosures`
    corners: Formulas
    centres: Formulas
    generator: Formulas  # the entries of M, if the rates are z' = M z
    generator_rows: Indices
    generator_columns: Indices
    changes: Formulas  # the values that periods give
    derived: Formulas  # the constants that follow from those, and their places
    derived_places: Indices
    magnified: Formulas  # what must be right however small it gets: under a logarithm, or near a threshold
    behind_magnified: Indices  # the states that those depend on
    looped: Indices  # the states that may feed themselves through a delayed or an implicit value
    rooted: Indices  # the states that are raised to powers which may be fractional
    driving: Indices  # for each constant and initial value, whether it can move a state
    explicit: bool  # whether the states and the modes determine the rates, and all that is watched
    uniform: bool  # whether every rate is constant between instants
    fixed_lags: bool
    coupled: bool  # whether a lag depends on a delayed or an implicit value
