"""Times in model text: repeated doses (`every 12 count 5`) and flows that run for a while (`from 0 to 2`)."""

from fractions import Fraction

from lepisme.problem.evaluate import rational_value
from lepisme.problem.expressions import TIME, ZERO, Expression, call, total
from lepisme.problem.model import Requirement
from lepisme.problem.syntax import Parser

MOST_REPEATS = 10_000

_KEYWORDS = ("every", "from", "to", "count")
_EVERY = "Write every 12 from 0 to 48: gut += 100, or every tau from 0 count 5: gut += 100."
_WINDOW = "Write -> blood: 5 from 0 to 2, and add every 12 count 4 to repeat it."


def repeated_times(line: Parser, requirements: list[Requirement]) -> list[Expression]:
    """Read what follows `every`: a period, a first time, and a last time or a count."""
    _mark_keywords(line)
    period = _period(line, requirements)
    first = _time(line, requirements) if line.accept("from") else ZERO
    if not line.accept("to"):
        return _shifts(first, period, _count(line, _EVERY))
    token = line.peek()
    step, start, stop = (line.value(formula, token) for formula in (period, first, line.formula()))
    if step is None or start is None or stop is None:
        remedy = 'Write "count" and the number of doses in its place; the times may then be formulas.'
        raise line.error('with "to", the period and both ends must be numbers', remedy, token)
    if stop < start:
        raise line.error("the last time is before the first", _EVERY, token)
    if (count := (stop - start) // step + 1) > MOST_REPEATS:
        raise line.error(f"this makes over {MOST_REPEATS} doses", "Write them as a steady flow.", token)
    return _shifts(start, step, count)


def scheduled_rate(line: Parser, requirements: list[Requirement]) -> Expression:
    """Read the rate of a flow, and the times between which it runs. Repeats that overlap add up."""
    _mark_keywords(line)
    rate = line.formula()
    if not line.sees("from") and not line.sees("to"):
        if line.peek().text in _KEYWORDS:
            raise line.error(f'expected "from" or "to" but found {line.peek()}', _WINDOW)
        return rate
    start = _time(line, requirements) if line.accept("from") else None
    token = line.peek(1)
    stop = _time(line, requirements) if line.accept("to") else None
    if start is None or stop is None:
        if line.sees("every"):
            raise line.error('a flow that is repeated needs both "from" and "to"', _WINDOW)
        running = call("<", TIME, stop) if stop is not None else call(">=", TIME, start or ZERO)
        return call("piecewise", rate, running, ZERO)
    cause = "this flow stops before it starts"
    requirements.append(Requirement(call("<=", start, stop), line.locate(token), cause, _WINDOW))
    repeats = (_period(line, requirements), _count(line, _WINDOW)) if line.accept("every") else (ZERO, 1)
    ends = zip(_shifts(start, *repeats), _shifts(stop, *repeats), strict=True)
    windows = [call("and", call(">=", TIME, on), call("<", TIME, off)) for on, off in ends]
    return total([call("piecewise", rate, window, ZERO) for window in windows])


def _mark_keywords(line: Parser) -> None:
    """Mark `every`, `from`, `to` and `count` as keywords where they follow an operand, as no name can."""
    after_operand = False
    for index in range(line.position, len(line.tokens)):
        token = line.tokens[index]
        if after_operand and token.text in (*_KEYWORDS, "and", "or"):
            after_operand = False
            if token.text in _KEYWORDS:
                line.tokens[index] = token._replace(kind="sign")
        else:
            after_operand = token.text == ")" or (token.kind != "sign" and token.text != "not")


def _time(line: Parser, requirements: list[Requirement]) -> Expression:
    token, moment = line.peek(), line.formula()
    finite = call("<", call("abs", moment), float("inf"))
    requirements.append(Requirement(finite, line.locate(token), "this time is not finite", "Correct it."))
    return moment


def _period(line: Parser, requirements: list[Requirement]) -> Expression:
    token, period = line.peek(), line.formula()
    cause, remedy = "the period is not positive", "Give the time from one dose to the next."
    if (value := line.value(period, token)) is not None and value <= 0:
        raise line.error(cause, remedy, token)
    requirements.append(Requirement(call(">", period, ZERO), line.locate(token), cause, remedy))
    return period


def _count(line: Parser, remedy: str) -> int:
    line.expect("count", remedy)
    token = line.peek()
    count = line.value(line.formula(), token)
    if count is None or count.denominator != 1 or not 1 <= count <= MOST_REPEATS:
        cause = f"the count is not a whole number from 1 to {MOST_REPEATS}"
        raise line.error(cause, "Write it in digits: it cannot be a parameter.", token)
    return int(count)


def _shifts(first: Expression, period: Expression, count: int) -> list[Expression]:
    return [later(first, call("*", Fraction(n), period) if n else ZERO) for n in range(count)]


def later(time: Expression, lag: Expression) -> Expression:
    """The sum of two times, as one number if it is one."""
    moment = total([part for part in (time, lag) if part != ZERO])
    return moment if (value := rational_value(moment)) is None else value
