"""The statements about names of a model: `unknown`, `bounds`, `per experiment`, `steady` and `history`."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from lepisme.errors import InputError, suggest
from lepisme.problem.evaluate import float_value
from lepisme.problem.expressions import Expression, exact, names_in, needed, operators_in, substitute
from lepisme.problem.model import EVERY_OTHER, Model, derivative, initial, own_name, shared_name
from lepisme.problem.syntax import Parser
from lepisme.problem.unknowns import check_constants, check_range

_FORMS = {
    "unknown": "Write unknown k, x(0).",
    "bounds": "Write bounds k = 0.001:10, a = -5:5, and leave an end empty for no bound.",
    "per experiment": "Write per experiment x(0), scale.",
    "steady": "Write steady x, z.",
    "history": "Write history x = x0*exp(r*t).",
}
_INFINITIES = dict.fromkeys(["inf", "Inf", "infinity"], math.inf)


def declaration_word(line: Parser) -> str | None:
    """The keyword that a line opens with, if a name follows it, as in no other statement."""
    if line.sees("per", "experiment"):
        return "per experiment"
    opens = line.peek().text in _FORMS and line.peek(1).kind == "name"
    return line.peek().text if opens or line.sees("bounds", EVERY_OTHER, "=") else None


def constant_name(line: Parser, remedy: str) -> str:
    """Read a name such as `k`, `x(0)` or `x(0)[low]`."""
    name = line.expect_kind("name", remedy).text
    name = initial(name) if line.accept("(", "0", ")") else name
    return own_name(name, line.take().text[1:-1]) if line.peek().kind == "label" else name


@dataclass
class Declarations:
    """What these statements say."""

    # For each keyword, the names that follow it, with their places.
    named: dict[str, dict[str, str]] = field(default_factory=lambda: {word: {} for word in _FORMS})
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    histories: dict[str, Expression] = field(default_factory=dict)

    def read(self, word: str, line: Parser) -> None:
        """Add the statement of one line."""
        line.accept(*word.split())
        remedy, named = _FORMS[word], self.named[word]
        while True:
            token = line.peek()
            every = word == "bounds" and line.accept(EVERY_OTHER)
            name = EVERY_OTHER if every else constant_name(line, remedy)
            if name in named and word in ("bounds", "history"):
                cause = f'"{name}" is already in a "{word}" statement, on {named[name].split(", ")[-2]}'
                raise line.error(cause, "Remove one of the two.", token)
            named[name] = line.locate(token)
            if word == "bounds":
                line.expect("=", remedy)
                lower = _end(line, -math.inf)
                line.expect(":", remedy)
                self.bounds[name] = lower, _end(line, math.inf)
                check_range(name, *self.bounds[name], named[name])
            elif word == "history":
                line.expect("=", remedy)
                self.histories[name] = line.formula()
            if not line.sees(",") or line.peek(1).kind == "number":
                break
            line.take()
        if not line.sees(","):
            line.expect_kind("end", remedy)

    def added_to(self, model: Model) -> Model:
        """The model with these statements, which must be about names that it has."""
        for word in ("unknown", "bounds", "per experiment"):
            for name, place in self.named[word].items():
                if name != EVERY_OTHER:
                    check_constants(model, [name if word == "per experiment" else shared_name(name)], place)
        for name in (name for name in model.parameters if name != shared_name(name)):
            check_constants(model, [shared_name(name)], model.place(name))
        for name, place in self.named["steady"].items():
            if name not in model.rates:
                hint = suggest(name.removesuffix("(0)"), model.variables)
                raise InputError(place, f'"{name}" is not a state', hint)
        for name, place in self.named["history"].items():
            if name not in model.names or name in model.constants:
                hint = suggest(name.removesuffix("(0)"), [*model.variables, *model.inputs])
                raise InputError(place, f'"{name}" is not a state, nor anything else that varies', hint)
        for state, formula in self.histories.items():
            _check_history(model, formula, self.named["history"][state])
        steady = dict(self.named["steady"])
        for state, place in self.named["steady"].items():
            while (state := derivative(state)) in model.rates:
                steady.setdefault(state, place)
        _check_steady(model, steady)
        return replace(
            model,
            unknown=self.named["unknown"],
            bounds=self.bounds,
            per_experiment=self.named["per experiment"],
            steady=steady,
            histories=self.histories,
        )


def _end(line: Parser, open_end: float) -> float:
    if line.peek().text in (":", ",", ""):
        return open_end
    token, formula = line.peek(), line.formula()
    for name in names_in(formula):
        del line.uses[name]
    if math.isnan(value := float_value(substitute(formula, _INFINITIES), {})):
        raise line.error("a bound is a number", _FORMS["bounds"], token)
    return value


def _check_steady(model: Model, steady: Mapping[str, str]) -> None:
    for state, place in steady.items():
        if (
            not set(model.rates)
            .difference(model.variables)
            .isdisjoint(needed([model.rates[state]], model.definitions))
        ):
            cause = (
                f'"{state}" cannot start at a steady state, since a delay block is at rest only when empty'
            )
            raise InputError(place, cause, "Write the block's outflow with delay(...), as a flow.")


def _check_history(model: Model, formula: Expression, place: str) -> None:
    used = needed([formula], model.definitions, model.constants)
    remedy = "Use the time t, numbers, parameters and initial values only."
    for name in used:
        if name not in model.constants and name not in model.definitions:
            raise InputError(place, f'the history depends on "{name}", which is not a constant', remedy)
    formulas = [formula, *(model.definitions[name] for name in used if name in model.definitions)]
    if any(operators_in(part) & {"delay", "increase"} for part in formulas):
        raise InputError(place, "a history cannot look further back", remedy)


def declaration_lines(model: Model, written: Callable[[Expression], str]) -> Iterator[tuple[str, str]]:
    """A model's statements of these kinds, each with its keyword. `written` spells a name or a formula."""

    def pair(name: str) -> str:
        ends = ("" if math.isinf(end) else written(exact(end)) for end in model.bounds[name])
        return f"{written(name)} = {':'.join(ends)}"

    for state, formula in model.histories.items():
        yield "history", f"history {written(state)} = {written(formula)}"
    lists = {
        "steady": map(written, model.steady),
        "per experiment": map(written, model.per_experiment),
        "unknown": map(written, model.unknown),
        "bounds": map(pair, model.bounds),
    }
    for word, items in lists.items():
        if text := ", ".join(items):
            yield word, f"{word} {text}"
