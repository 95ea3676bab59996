"""The statements that declare blocks, after SIPHALGOL (Ducrocq 1973, chapter III and annex B)."""

from collections.abc import Callable
from dataclasses import dataclass, field

from lepisme.formats.formulas import Parser
from lepisme.formats.requirements import Requirement
from lepisme.problem.expressions import ZERO, Expression

FORMS = {
    "compartment": "Write compartment blood, tissue.",
    "reservoir": "Write reservoir bladder.",
    "delay": "Write delay kidney -> bladder: lag 2.7, or delay kidney -> bladder: lag 6, share 0.2.",
    "split": "Write split fork -> left: share 0.3, and split fork -> right for the rest.",
}


@dataclass(frozen=True)
class Route:
    """One way out of a delay block or a split."""

    target: str | None  # None: the outside
    lag: Expression
    share: Expression | None  # None: what the other routes leave
    place: str


@dataclass
class Blocks:
    """What the lines of a model say of its blocks."""

    kinds: dict[str, str] = field(default_factory=dict)  # a key of FORMS for each block
    routes: dict[str, list[Route]] = field(default_factory=dict)
    drained: dict[str, str] = field(default_factory=dict)  # where a flow first leaves each state
    requirements: list[Requirement] = field(default_factory=list)

    def read(self, line: Parser, state: Callable[[Parser, str], str]) -> None:
        """Add the statement of one line. `state` reads a name, and makes it an end of flows."""
        kind = line.take().text
        block = self._declare(line, kind, state)
        if kind in ("delay", "split"):
            self.routes.setdefault(block, []).append(_route(line, kind, state))
        else:
            while line.accept(","):
                self._declare(line, kind, state)
        line.expect_kind("end", FORMS[kind])

    def _declare(self, line: Parser, kind: str, state: Callable[[Parser, str], str]) -> str:
        token, block = line.peek(), state(line, FORMS[kind])
        if self.kinds.setdefault(block, kind) != kind:
            cause = f'"{block}" is already a {self.kinds[block]}'
            raise line.error(cause, "A block has one kind: remove one of the two, or rename it.", token)
        return block


def declares_block(line: Parser) -> bool:
    """Whether a line opens with a kind of block and a name, as no other statement can."""
    return line.peek().text in FORMS and line.peek(1).kind == "name"


def _route(line: Parser, kind: str, state: Callable[[Parser, str], str]) -> Route:
    remedy = FORMS[kind]
    line.expect("->", remedy)
    target = None if line.sees(":") or line.peek().kind == "end" else state(line, remedy)
    lag: Expression = ZERO
    if kind == "delay":
        line.expect(":", remedy)
        line.expect("lag", remedy)
        lag = line.formula()
    if not line.accept("," if kind == "delay" else ":"):
        return Route(target, lag, None, line.place)
    line.expect("share", remedy)
    return Route(target, lag, line.formula(), line.place)
