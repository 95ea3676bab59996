"""The statements and the options of events that model text has so as to hold any SBML model."""

from dataclasses import dataclass, field
from typing import Any

from lepisme.formats.formulas import Parser
from lepisme.problem.model import initial

LISTS = ("parameter", "formula", "size", "species", "variables")

_FLAGS = {"initially": "true_before_start", "cancellable": "persistent", "late": "values_at_trigger"}
_FORMULAS = {"after": "delay", "priority": "priority"}


@dataclass
class Declarations:
    """For each word of `LISTS`, the names that follow it, with their places."""

    names: dict[str, dict[str, str]] = field(default_factory=lambda: {word: {} for word in LISTS})
    time_before_start: bool = False

    def read(self, line: Parser) -> None:
        """Read a line such as `size cell, nucleus`."""
        word = line.take().text
        while True:
            token = line.expect_kind("name", f"Write {word} a, b.")
            name = initial(token.text) if line.accept("(", "0", ")") else token.text
            if name in ("t", "pi") and not token.quoted:
                raise line.error(f"{token} is reserved", "Choose another name.", token)
            self.names[word][name] = line.locate(token)
            if not line.accept(","):
                return


def event_options(line: Parser) -> dict[str, Any]:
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
