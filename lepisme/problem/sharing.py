"""Work that depends on a problem's formulas and not on its data, done once for many problems."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias, TypeVar, cast

from lepisme.problem.problem import Problem

T = TypeVar("T")
Store: TypeAlias = OrderedDict[Hashable, Any]

_MOST_ENTRIES = 48
_store: ContextVar[Store | None] = ContextVar("store", default=None)


@contextmanager
def sharing(store: Store | None) -> Iterator[None]:
    """Let this thread keep its work in a store, or in none. One thread uses a store at a time."""
    token = _store.set(store)
    try:
        yield
    finally:
        _store.reset(token)


def shared(kind: Hashable, problem: Problem, make: Callable[[], T]) -> T:
    """What `make` gives, or what it gave for a problem of the same outline if work is being shared."""
    if (store := _store.get()) is None:
        return make()
    key = kind, outline(problem)
    found = store.pop(key) if key in store else make()
    store[key] = found
    if len(store) > _MOST_ENTRIES:
        store.popitem(last=False)
    return cast(T, found)


def outline(problem: Problem) -> tuple[Any, ...]:
    """All of a problem that bears on a fit, but for its experiments' numbers. It holds only plain tuples.

    Checkpoints are tied to this: any change to it makes every saved fit stale.
    """
    model = problem.model
    events = tuple(
        (
            (event.trigger, tuple(event.assignments.items()), event.delay, event.priority),
            (event.persistent, event.values_at_trigger, event.true_before_start),
        )
        for event in model.events
    )
    return (
        *(tuple(p.items()) for p in (model.rates, model.parameters, model.definitions, model.observables)),
        (model.inputs, events, model.time_before_start),
        tuple((c.variable, c.residual, c.start) for c in model.constraints),
        tuple((unknown.name, unknown.lower, unknown.upper) for unknown in problem.unknowns),
        tuple(dict.fromkeys(name for experiment in problem.experiments for name in experiment.settings)),
        (problem.t0, problem.noise, problem.noise_per_observable),
    )
