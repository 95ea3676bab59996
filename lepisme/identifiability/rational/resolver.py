"""What the names in a model's formulas stand for, at all times or at the start of an experiment."""

import math
from abc import ABC, abstractmethod
from fractions import Fraction
from typing import Generic, TypeVar

from lepisme.errors import InputError
from lepisme.identifiability.rational.errors import missing, refusal
from lepisme.problem.data import Experiment
from lepisme.problem.expressions import Call, Expression, exact, names_in
from lepisme.problem.model import initial, is_initial
from lepisme.problem.problem import Problem

T = TypeVar("T")

_DEEPEST = 60  # operators and definitions within one another, well below Python's limit on recursion


class Resolver(ABC, Generic[T]):
    """Evaluates formulas in the algebra that a subclass defines, and each name only once.

    The symbols are the unknowns and, but at the start, the states and the inputs. Without an `experiment`,
    whatever an experiment sets is a symbol too. Unlike `fold`, this leaves each operator to evaluate its own
    arguments, so that a branch that is not taken may hold anything.
    """

    def __init__(self, problem: Problem, experiment: Experiment | None) -> None:
        self._problem, self._model, self._symbols = problem, problem.model, set(problem.names)
        self._settings = experiment.settings if experiment else {}
        self._own = {name: experiment.own(name) for name in experiment.assignments} if experiment else {}
        if experiment is None:
            self._symbols.update(name for e in problem.experiments for name in (*e.settings, *e.assignments))
        self._values: dict[tuple[str, bool], T] = {}
        self._failures: dict[tuple[str, bool], InputError] = {}
        self._depth = 0

    def value(self, formula: Expression, place: str, start: bool = False) -> T:
        """A formula at all times, or else at the `start`. Errors name `place`, or a definition's."""
        self._depth += 1
        try:
            if isinstance(formula, str):
                if (formula, start) not in self._values:
                    self._values[formula, start] = self._look_up(formula, place, start)
                return self._values[formula, start]
            if isinstance(formula, Call):
                return self._apply(formula, place, start)
            if isinstance(formula, float) and not math.isfinite(formula):
                raise refusal(place, f"the value {formula}")
            return self._number(formula if isinstance(formula, Fraction) else Fraction(formula))
        finally:
            self._depth -= 1

    @abstractmethod
    def _number(self, value: Fraction) -> T: ...

    @abstractmethod
    def _symbol(self, name: str) -> T: ...

    @abstractmethod
    def _apply(self, formula: Call, place: str, start: bool) -> T: ...

    def _undefined(self, name: str, place: str) -> T:
        raise missing(self._model, name, place)

    def _look_up(self, name: str, place: str, start: bool) -> T:
        model = self._model
        if is_initial(name) and name[:-3] in model.steady:
            return self._undefined(name, place)
        if name in self._settings:
            return self.value(exact(self._settings[name]), place)
        name = self._own.get(name, name)
        if name in self._symbols or (not start and (name in model.rates or name in model.inputs)):
            return self._symbol(name)
        if name in model.rates:
            return self.value(initial(name), place, True)
        if (formula := model.definitions.get(name, model.parameters.get(name))) is None:
            return self._undefined(name, place)
        if (name, start) in self._failures:
            raise self._failures[name, start]
        start = start or is_initial(name)
        if self._depth > _DEEPEST:
            self._prepare(formula, start)
        return self.value(formula, model.place(name), start)

    def _prepare(self, formula: Expression, start: bool) -> None:
        """Evaluate in order the definitions behind a formula, so that a long chain costs no more depth."""
        definitions, needed = self._model.definitions, set(names_in(formula))
        for name in reversed(list(definitions)):
            if start and name.removesuffix("(0)") in needed:  # a state stands for its initial value
                needed.add(name)
            if name in needed and (start or not is_initial(name)):
                needed.update(names_in(definitions[name]))
        depth, self._depth = self._depth, 0
        for name in filter(needed.__contains__, definitions):
            try:
                self.value(name, self._model.place(name), start)
            except InputError as error:  # raised again if the definition turns out to matter
                self._failures[name, start] = error
        self._depth = depth
