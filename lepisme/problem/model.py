"""A dynamical model, whatever file it came from."""

from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import dataclass, field, replace
from functools import cached_property

from lepisme.problem.distributions import Density, RandomEffects
from lepisme.problem.expressions import (
    ONE,
    ZERO,
    Call,
    Expression,
    Number,
    names_in,
    operators_in,
    substitute,
    walk,
)

EVERY_OTHER = "*"  # in bounds: every unknown that is not named
DOSING_CLAUSES: dict[str, Expression] = {
    "lag": ZERO,
    "fraction": ONE,
    "duration": ZERO,
    "rate": ZERO,
}  # defaults


def initial(name: str) -> str:
    """The name of a variable's initial value."""
    return f"{name}(0)"


def is_initial(name: str) -> bool:
    """Whether a name is that of an initial value."""
    return name.endswith("(0)")


def own_name(name: str, label: str) -> str:
    """The name of one experiment's own constant."""
    return f"{name}[{label}]"


def shared_name(name: str) -> str:
    """What the formulas call a constant, which may be one experiment's own.

    >>> shared_name(own_name("A(0)", "low")), shared_name("k")
    ('A(0)', 'k')
    """
    return name.partition("[")[0] or name if name.endswith("]") else name


def derivative(name: str, order: int = 1) -> str:
    """The name of a variable's derivative in time."""
    return name + "'" * order


def variable_of(name: str) -> str:
    """The variable of which a name is a derivative, of any order from 0."""
    return name.rstrip("'")


def is_constant(formula: Expression, constants: Set[str]) -> bool:
    """Whether a formula uses neither the time nor any name but those of some constants."""
    return constants >= set(names_in(formula)) and not operators_in(formula) & {"time", "delay", "increase"}


@dataclass(frozen=True)
class Event:
    """Assignments to states, made when a condition turns from false to true. The options are SBML's."""

    trigger: Expression
    assignments: Mapping[str, Expression]
    place: str
    delay: Expression = ZERO
    priority: Expression | None = None
    persistent: bool = True
    values_at_trigger: bool = True
    true_before_start: bool = False

    @property
    def formulas(self) -> list[Expression]:
        """The trigger, the delay, the priority and the new values."""
        return [self.trigger, self.delay, self.priority or ZERO, *self.assignments.values()]


@dataclass(frozen=True)
class Dosing:
    """Where dose records go, and how they arrive there. The formulas are constants."""

    state: str
    place: str = field(compare=False)
    cmt: int | None = None
    lag: Expression | None = None
    fraction: Expression | None = None
    duration: Expression | None = None
    rate: Expression | None = None
    infused: bool = False  # in a problem: whether any of its doses is an infusion

    @property
    def clauses(self) -> dict[str, Expression]:
        """The formulas that are stated, by keyword."""
        return {word: formula for word in DOSING_CLAUSES if (formula := getattr(self, word)) is not None}

    @property
    def formulas(self) -> list[Expression]:
        """One for each clause, stated or not."""
        return list((DOSING_CLAUSES | self.clauses).values())

    def with_clauses(self, clauses: Mapping[str, Expression]) -> "Dosing":
        """With these formulas, and no others."""
        lag, fraction, duration, rate = map(clauses.get, DOSING_CLAUSES)
        return replace(self, lag=lag, fraction=fraction, duration=duration, rate=rate)


@dataclass(frozen=True)
class Constraint:
    """An algebraic equation `residual = 0` of a DAE, and the variable that it determines."""

    variable: str
    residual: Expression
    start: Expression  # the initial guess of the variable's first value
    place: str


@dataclass(frozen=True)
class Requirement:
    """A condition on constants, and the error to give if it fails."""

    condition: Expression
    place: str
    cause: str
    remedy: str


@dataclass(frozen=True, eq=False)
class Model:
    """States with their rates, and the parameters and formulas that these use.

    Each name in a formula is a state, a parameter, a definition, an input or the variable of a constraint.
    The initial value of a state `x` is named `x(0)`. It is a parameter if it is a number or unknown, and a
    definition if it is a formula.
    """

    source: str  # the file's name, for messages
    rates: Mapping[str, Expression]
    parameters: Mapping[str, Number | None]  # None: no value is given
    definitions: Mapping[str, Expression] = field(default_factory=dict)  # each after those that it uses
    observables: Mapping[str, Expression] = field(default_factory=dict)  # no formula refers to these
    inputs: tuple[str, ...] = ()
    constraints: tuple[Constraint, ...] = ()
    events: tuple[Event, ...] = ()
    variables: tuple[str, ...] = ()  # the states as the file names them; by default, those of `rates`
    amounts: frozenset[str] = frozenset()  # initial values that are amounts of material, so not negative
    sizes: frozenset[str] = frozenset()  # compartment sizes and stoichiometries, which are known by default
    places: Mapping[str, str] = field(default_factory=dict)  # where each name is defined, or first used
    warnings: tuple[str, ...] = ()
    time_before_start: bool = False  # SBML's rule: before the start, states are held but the time runs
    requirements: tuple[Requirement, ...] = ()  # on the lags, fractions and dosing times of model text
    # By observable. In its own arguments, an observable's name is its value.
    noise: Mapping[str, Density] = field(default_factory=dict)
    priors: Mapping[str, Density] = field(default_factory=dict)  # by parameter
    random: tuple[RandomEffects, ...] = ()
    # The names in three statements, with their places.
    unknown: Mapping[str, str] = field(default_factory=dict)
    per_experiment: Mapping[str, str] = field(default_factory=dict)
    steady: Mapping[str, str] = field(default_factory=dict)  # a stated `x(0)` is only where `x` settles from
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    histories: Mapping[str, Expression] = field(default_factory=dict)  # what `delay` sees before the start
    dosing: tuple[Dosing, ...] = ()  # a problem keeps only the statements and the clauses that its doses use
    titles: Mapping[str, str] = field(default_factory=dict)  # SBML's names, by id, where the two differ
    files: tuple[str, ...] = ()  # those of the PEtab problem that it is part of, which nothing may replace
    content: bytes = field(default=b"", repr=False)  # of the file, to write it back with other values

    def __post_init__(self) -> None:
        if not self.variables:
            object.__setattr__(self, "variables", tuple(self.rates))

    @cached_property
    def names(self) -> frozenset[str]:
        """Every name that a formula may use."""
        implicit = (constraint.variable for constraint in self.constraints)
        return frozenset([*self.rates, *self.parameters, *self.definitions, *self.inputs, *implicit])

    @cached_property
    def constants(self) -> frozenset[str]:
        """The parameters, and the definitions that do not change with time."""
        found = set(self.parameters)
        for name, formula in self.definitions.items():
            if is_initial(name) or is_constant(formula, found):
                found.add(name)
        return frozenset(found)

    @property
    def formulas(self) -> list[Expression]:
        """The rates, definitions, observables, residuals and histories, and those of events and doses."""
        found = [*self.rates.values(), *self.definitions.values(), *self.observables.values()]
        found += [*(constraint.residual for constraint in self.constraints), *self.histories.values()]
        found += [formula for dosing in self.dosing for formula in dosing.clauses.values()]
        return found + [formula for event in self.events for formula in event.formulas]

    @property
    def noise_formulas(self) -> list[Expression]:
        """The arguments of the error models, with 0 for each observable's own value."""
        return [
            substitute(f, {name: ZERO}) for name, density in self.noise.items() for f in density.arguments
        ]

    @cached_property
    def jumps(self) -> dict[str, tuple[str, str]]:
        """The states that events or doses change at once, each with the place and the kind of the first."""
        causes = [(state, (event.place, "an event")) for event in self.events for state in event.assignments]
        return dict(reversed([*causes, *((own.state, (own.place, "a dose")) for own in self.dosing)]))

    @property
    def effects(self) -> list[str]:
        """The names of the random effects."""
        return [name for group in self.random for name in group.names]

    @property
    def delays_the_time(self) -> bool:
        """Whether a delayed formula depends on the time itself. Only then does `time_before_start` matter."""
        calls = (node for formula in self.formulas for node in walk(formula) if isinstance(node, Call))
        pending = [node.arguments[0] for node in calls if node.operator == "delay"]
        meanings = {**self.definitions, **{state: initial(state) for state in self.rates}}
        while pending:
            if "time" in operators_in(formula := pending.pop()):
                return True
            pending += [meanings.pop(name) for name in names_in(formula) if name in meanings]
        return False

    def rewritten(self, change: Callable[[Expression], Expression]) -> "Model":
        """The model with a function applied to each of its formulas."""

        def each(formulas: Mapping[str, Expression]) -> dict[str, Expression]:
            return {name: change(formula) for name, formula in formulas.items()}

        def event(e: Event) -> Event:
            e = replace(e, trigger=change(e.trigger), assignments=each(e.assignments), delay=change(e.delay))
            return e if e.priority is None else replace(e, priority=change(e.priority))

        solved = (replace(c, residual=change(c.residual), start=change(c.start)) for c in self.constraints)
        return replace(
            self,
            rates=each(self.rates),
            definitions=each(self.definitions),
            observables=each(self.observables),
            histories=each(self.histories),
            constraints=tuple(solved),
            events=tuple(map(event, self.events)),
            dosing=tuple(dosing.with_clauses(each(dosing.clauses)) for dosing in self.dosing),
            noise={name: density.rewritten(change) for name, density in self.noise.items()},
            priors={name: density.rewritten(change) for name, density in self.priors.items()},
        )

    def with_values(self, values: Mapping[str, Number | None]) -> "Model":
        """The model with some parameters set. A definition of the same name gives way."""
        definitions = {name: formula for name, formula in self.definitions.items() if name not in values}
        return replace(self, parameters={**self.parameters, **values}, definitions=definitions)

    def is_internal(self, name: str) -> bool:
        """Whether a name is that of a state which a delay block adds, or of its initial value."""
        state = name.removesuffix("(0)")
        return state.startswith("_") and state in self.rates and variable_of(state) not in self.variables

    def place(self, name: str) -> str:
        """Where to look for a name, for a message."""
        return self.places.get(name, self.source)

    def value(self, name: str) -> float | None:
        """The number that the file gives to a parameter, if it gives one."""
        return None if (value := self.parameters.get(name)) is None else float(value)

    def reach(self, formulas: Iterable[Expression]) -> set[str]:
        """The names that can influence some formulas, through definitions, rates, constraints and jumps."""
        causes: dict[str, list[Expression]] = {name: [formula] for name, formula in self.definitions.items()}
        causes |= {state: [rate, initial(state)] for state, rate in self.rates.items()}
        causes |= {constraint.variable: [constraint.residual] for constraint in self.constraints}
        for name, history in self.histories.items():
            causes.setdefault(name, []).append(history)
        for state in self.steady:
            causes.setdefault(initial(state), []).append(self.rates[state])
        for event in self.events:
            for state, value in event.assignments.items():
                causes[state] += [value, event.trigger, event.delay, event.priority or ZERO]
        for dosing in self.dosing:
            causes[dosing.state] += dosing.formulas
        found: set[str] = set()
        pending = list(formulas)
        while pending:
            for name in names_in(pending.pop()):
                if name not in found:
                    found.add(name)
                    pending += causes.get(name, [])
        return found
