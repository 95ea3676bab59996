"""The part of a model that bears on its observables, with its equations in CasADi."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import casadi as ca

from lepisme.problem.expressions import Call, Expression, names_in, needed, operators_in
from lepisme.problem.model import initial, is_initial
from lepisme.problem.problem import Problem
from lepisme.simulation.symbolic import SX, column, symbols, translate

_LINEAR = frozenset(
    getattr(ca, f"OP_{name}") for name in ("ADD", "SUB", "NEG", "MUL", "DIV", "TWICE", "ASSIGN")
)


class System:
    """`x' = f(t, x, p, u)` and `y = g(t, x, p, u)`, for the states that can influence the observables.

    `p` holds the constants as the dynamics use them, derived ones included. `f` and `g` know of no event and
    no lag, and hold each implicit variable at its start: `HybridSystem` has the whole model.
    """

    def __init__(self, problem: Problem) -> None:
        model = self.model = problem.model
        periods = [period.changes for experiment in problem.experiments for period in experiment.periods]
        given = (formula for changes in periods for formula in changes.values())
        self.changes = tuple(
            dict.fromkeys(f for f in given if isinstance(f, str | Call))
        )  # that periods make
        timing = [formula for own in model.dosing for formula in own.formulas]
        relevant = model.reach([*model.observables.values(), *self.changes, *timing])
        if starts := [c.start for c in model.constraints if c.variable in relevant]:
            relevant |= model.reach(starts)
        constraints = [c for c in model.constraints if c.variable in relevant]
        self.constraints = tuple(c for c in constraints if not is_initial(c.variable))
        self.initial_constraints = tuple(c for c in constraints if is_initial(c.variable))
        self.events = tuple(
            replace(event, assignments=assignments)
            for event in model.events
            if (assignments := {name: value for name, value in event.assignments.items() if name in relevant})
        )
        self.states = tuple(state for state in model.rates if state in relevant)
        self.inputs = tuple(name for name in model.inputs if name in relevant)
        formulas = [
            *(model.rates[state] for state in self.states),
            *model.observables.values(),
            *self.changes,
        ]
        formulas += [part for c in self.constraints for part in (c.residual, c.start)]
        formulas += dict.fromkeys(formula for event in self.events for formula in event.formulas)
        formulas += timing
        solved = {c.variable for c in self.initial_constraints}
        fixed = model.constants | solved
        used = needed(formulas, model.definitions, fixed)
        following = _following_periods(problem)
        self.derived = tuple(name for name in used if name in following)
        self.changing = following.union(*periods)
        used += [
            name
            for name in needed(self.derived, model.definitions, fixed - following)
            if name not in following
        ]
        # In SBML, an initial value that is a formula of the time also gives the values before the start.
        self.backdated: set[str] = set()
        if model.time_before_start:
            for name, formula in model.definitions.items():
                if name in fixed and (
                    "time" in operators_in(formula) or self.backdated & {*names_in(formula)}
                ):
                    self.backdated.add(name)
        if firsts := [name for name in [*used, *map(initial, self.states)] if name in self.backdated]:
            used = list(dict.fromkeys([*used, *needed(firsts, model.definitions, fixed - self.backdated)]))
        self.constants = tuple(name for name in dict.fromkeys(used) if name in fixed)
        varying = [
            model.definitions[name] for name in used if name in model.definitions and name not in fixed
        ]
        self.has_delays = any("delay" in operators_in(formula) for formula in [*formulas, *varying])

        self.t = ca.SX.sym("t")
        self.x, states = symbols(self.states)
        self.p, constants = symbols(self.constants)
        self.u, inputs = symbols(self.inputs)
        self.scope = states | constants | inputs

        # Constants come first and initial values after them, here and in `Setup`.
        self.setup_names = (*self.constants, *map(initial, self.states))
        moved = {*problem.names, *solved, *(name for e in problem.experiments for name in e.assignments)}
        moved.update(
            name
            for changes in periods
            for name, formula in changes.items()
            if isinstance(formula, str | Call)
        )
        for name, formula in model.definitions.items():
            if (solved or name in fixed) and not moved.isdisjoint(needed([formula], {})):
                moved.add(name)
        self.moved = [index for index, name in enumerate(self.setup_names) if name in moved]

    def _outline(self, formulas: Iterable[Expression]) -> SX:
        definitions = self.model.definitions
        held = {c.variable: translate([c.start], definitions, self.scope, self.t) for c in self.constraints}
        return translate(formulas, definitions, self.scope | held, self.t)

    @cached_property
    def f(self) -> SX:
        """The rates."""
        return self._outline(self.model.rates[state] for state in self.states)

    @cached_property
    def g(self) -> SX:
        """The observables."""
        return self._outline(self.model.observables.values())

    @cached_property
    def directions(self) -> list[int]:
        """The indices, in `setup_names`, of the moved constants and initial values that the states feel."""
        count = len(self.constants)
        in_rates = ca.which_depends(self.f, self.p, 1, False) if count and self.states else [False] * count
        return [index for index in self.moved if index >= count or in_rates[index]]

    def partials(self, values: SX, indices: Sequence[int]) -> SX:
        """The derivatives of `values` along entries of `setup_names`, with the states held."""
        entries = [self.p[i] if i < len(self.constants) else ca.SX.sym("absent") for i in indices]
        return ca.jacobian(values, column(entries))


def _following_periods(problem: Problem) -> set[str]:
    """The constants that are computed again after a period's changes. One that an experiment sets is not."""
    model, experiments = problem.model, problem.experiments
    changed = {name for e in experiments for period in e.periods for name in period.changes}
    held, following = (
        changed.union(*(e.settings.keys() | e.assignments.keys() for e in experiments)),
        set[str](),
    )
    for name, formula in model.definitions.items() if changed else ():
        free = name in model.constants and name not in held and not is_initial(name)
        if free and any(used in changed or used in following for used in names_in(formula)):
            following.add(name)
    return following


def is_affine(values: SX, variables: SX) -> bool:
    """Whether the variables are only added and scaled. Derivatives alone would miss a step function."""
    if ca.depends_on(ca.jacobian(values, variables), variables):
        return False
    pending, seen = list(values.nonzeros()), set()
    while pending:
        node = pending.pop()
        if node.is_leaf() or node.element_hash() in seen:
            continue
        seen.add(node.element_hash())
        parts = [node.dep(index) for index in range(node.n_dep())]
        if node.op() in _LINEAR or (
            node.op() == ca.OP_IF_ELSE_ZERO and not ca.depends_on(parts[0], variables)
        ):
            pending += parts
        elif ca.depends_on(node, variables):
            return False
    return True
