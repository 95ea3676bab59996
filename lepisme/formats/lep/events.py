"""The statements `at`, `every` and `when`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from lepisme.formats.lep.schedules import repeated_times
from lepisme.problem.expressions import CONDITIONS, TIME, Call, Expression, call, negated
from lepisme.problem.model import Event, Requirement
from lepisme.problem.syntax import Parser
from lepisme.problem.tokens import Token

EVENT_FORM = "Write an event as at 10: x += 100, or as when x < 5: x = 20."

_FLAGS = {"initially": "true_before_start", "cancellable": "persistent", "late": "values_at_trigger"}
_FORMULAS = {"after": "delay", "priority": "priority"}


def read_events(
    line: Parser, name: Callable[[Parser, str], Token], requirements: list[Requirement]
) -> tuple[list[Event], list[tuple[Expression, str]]]:
    """The events of one line, and their times, if they have any, with places. `name` reads a state."""
    events, moments = [], []
    word, start = line.take().text, line.peek()
    timed = word != "when"
    heads = repeated_times(line, requirements) if word == "every" else [line.formula()]
    while word == "at" and line.accept(","):
        heads.append(line.formula())
    options = _event_options(line)
    line.expect(":", EVENT_FORM)
    assignments, adds = _assignments(line, name)
    if adds and "delay" not in options:  # doses that coincide add up
        options = {"values_at_trigger": False, **options}
    for head in heads:
        if timed == (isinstance(head, Call) and head.operator in CONDITIONS):
            raise line.error('"at" takes a time, and "when" a condition', EVENT_FORM, start)
        if timed:
            moments.append((head, line.locate(start)))
        trigger = call(">=", TIME, head) if timed else head
        event = Event(trigger, assignments, line.place, true_before_start=not timed)
        events.append(replace(event, **options))
    return events, moments


def _assignments(line: Parser, name: Callable[[Parser, str], Token]) -> tuple[dict[str, Expression], bool]:
    """The new values, and whether any is an increment."""
    assignments: dict[str, Expression] = {}
    adds = False
    while True:
        state, sign = name(line, EVENT_FORM), line.take()
        if sign.text not in ("=", "+=", "-="):
            raise line.error(f"expected =, += or -= but found {sign}", EVENT_FORM, sign)
        if state.text in assignments:
            raise line.error(f"the event sets {state} twice", "Keep one of the two.", state)
        value = line.formula()
        if sign.text != "=":
            adds = True
            value = call("+", state.text, value if sign.text == "+=" else negated(value))
        assignments[state.text] = value
        if not (line.sees(",") and line.peek(1).kind == "name"):
            return assignments, adds
        line.take()


def _event_options(line: Parser) -> dict[str, Any]:
    """The fields of `Event` that the words after a condition set."""
    options: dict[str, Any] = {}
    while line.accept(","):
        word = line.take()
        key = (_FLAGS | _FORMULAS).get(word.text)
        if key is None or key in options:
            remedy = "Use each at most once: after DELAY, priority RANK, initially, cancellable, late."
            raise line.error(f"{word} is not an option of the event here", remedy, word)
        options[key] = line.formula() if word.text in _FORMULAS else False
    return options
