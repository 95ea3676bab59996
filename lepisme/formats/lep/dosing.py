"""The statement `dosing`, which says where the dose records of a table go."""

from collections.abc import Callable, Container, Sequence
from dataclasses import replace

from lepisme.errors import InputError, suggest
from lepisme.problem.expressions import Expression, names_in
from lepisme.problem.model import DOSING_CLAUSES, Dosing, Model, is_constant
from lepisme.problem.syntax import Parser

_FORM = "Write dosing gut, or dosing gut: cmt 1, lag tlag, fraction F, duration D, rate R with any of these."
_LARGEST_CMT = 10**6


def states_dosing(line: Parser) -> bool:
    """Whether a line opens with the keyword and a name, as no other statement does."""
    return line.sees("dosing") and line.peek(1).kind == "name"


def read_dosing(line: Parser) -> Dosing:
    """Read the statement of one line."""
    line.take()
    dosing, clauses = Dosing(line.take().text, line.place), dict[str, Expression]()
    more = line.accept(":")
    while more:
        word = line.take()
        if word.text in clauses or (word.text == "cmt" and dosing.cmt is not None):
            raise line.error(f"{word} is given twice", "Keep one of the two.", word)
        if word.text not in ("cmt", *DOSING_CLAUSES):
            raise line.error(f"expected cmt, lag, fraction, duration or rate but found {word}", _FORM, word)
        line.accept("=")
        if word.text == "cmt":
            dosing = replace(dosing, cmt=_cmt(line))
        else:
            clauses[word.text] = line.formula()
        more = line.peek(1).kind != "number" and line.accept(",")
    if not line.sees(","):
        line.expect_kind("end", _FORM)
    return dosing.with_clauses(clauses)


def _cmt(line: Parser) -> int:
    token = line.peek()
    number = line.value(line.formula(), token)
    if number is None or number.denominator != 1 or not 1 <= number <= _LARGEST_CMT:
        raise line.error("cmt is a whole number from 1", "Write the number in the table's column CMT.", token)
    return int(number)


def with_dosing(model: Model, statements: Sequence[Dosing], blocks: Container[str]) -> Model:
    """The model with these statements. No dose may go into one of its delay `blocks` or splits."""
    numbered: dict[int | None, Dosing] = {}
    for dosing in statements:
        if dosing.state in blocks:
            remedy = "Dose the compartment that it feeds, and give the delay as a lag."
            raise InputError(dosing.place, f'dose records cannot go into the block "{dosing.state}"', remedy)
        if dosing.state not in model.rates:
            raise InputError(
                dosing.place, f'"{dosing.state}" is not a state', suggest(dosing.state, model.variables)
            )
        if (other := numbered.setdefault(dosing.cmt, dosing)) is not dosing and dosing.cmt is not None:
            cause = f"cmt {dosing.cmt} is already taken on {other.place.rpartition(', ')[2]}"
            raise InputError(dosing.place, cause, "Give each its own number.")
        for word, formula in dosing.clauses.items():
            if not is_constant(formula, model.constants):
                varying = [f'"{name}"' for name in names_in(formula) if name not in model.constants]
                cause = f"the {word} depends on {[*varying, 'the time'][0]}, which is not a constant"
                raise InputError(dosing.place, cause, "Use parameters, which a column may set for each dose.")
    return replace(model, dosing=tuple(statements)) if statements else model


def dosing_line(dosing: Dosing, written: Callable[[Expression], str]) -> str:
    """A statement as text. `written` spells a name or a formula."""
    clauses = [f"cmt {dosing.cmt}"] * (dosing.cmt is not None)
    clauses += [f"{word} {written(formula)}" for word, formula in dosing.clauses.items()]
    return f"dosing {written(dosing.state)}: {', '.join(clauses)}".removesuffix(": ")
