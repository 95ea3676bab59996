"""The subjects of a cohort as fits, which are made again from their rows when they are needed."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Generic, NamedTuple, Protocol, TypeVar

from numpy.typing import ArrayLike

from lepisme.errors import InputError, NoAnswerError
from lepisme.formats.option_values import Values
from lepisme.inference.prediction.fitted import Fitted
from lepisme.problem.problem import ModelCache

if TYPE_CHECKING:
    from lepisme.results.tables.table import Table


class Row(Protocol):
    """What is taken from a `Subject`."""

    @property
    def name(self) -> str: ...
    @property
    def status(self) -> str: ...
    @property
    def parameters(self) -> Mapping[str, float]: ...
    @property
    def intervals(self) -> Mapping[str, tuple[float | None, float | None]]: ...
    @property
    def undetermined(self) -> Collection[str]: ...
    @property
    def adequacy(self) -> str | None: ...


R = TypeVar("R", bound=Row)


class Member(NamedTuple):
    """A subject, and its fit if it has one."""

    name: str
    fitted: Fitted | None


class Members(Generic[R]):
    """They share one compiled model."""

    def __init__(
        self,
        each: str,
        unknown: Sequence[str],
        observed: Sequence[str],
        rows: Sequence[R],
        fits: Callable[[R, ModelCache], Fitted],
    ) -> None:
        self.each, self.unknown, self.observed, self.rows = each, unknown, observed, rows
        self.cache, self._fits = ModelCache(), fits

    def between(self, first: int, stop: int) -> list[Member]:
        """The subjects from one place in the table on, and before another."""
        return [self._member(row) for row in self.rows[first:stop]]

    @property
    def first(self) -> Member:
        """The first subject that was fitted, if any was."""
        return self._member(next((row for row in self.rows if row.status == "fitted"), self.rows[0]))

    def _member(self, row: R) -> Member:
        return Member(row.name, self._fits(row, self.cache) if row.status == "fitted" else None)

    def predictions(self, times: str | ArrayLike | None, known: Values | None = None) -> "Table":
        """Those of every subject that was fitted."""
        from lepisme.results.tables.predictions import prediction_table, with_known
        from lepisme.results.tables.table import Table

        parts = []
        for name, fitted in map(self._member, self.rows):
            if fitted is not None:
                columns, warnings = prediction_table(
                    fitted, with_known(fitted.problem, known), times, self.cache
                )
                if self.each in columns:
                    cause = f'two columns would be named "{self.each}"'
                    raise InputError("--each", cause, "Give the column of subjects another heading.")
                parts.append(Table({**columns, self.each: [name] * len(columns["time"])}, warnings))
        if not parts:
            raise NoAnswerError("No subject was fitted, so there is nothing to predict from.")
        return Table.joined(parts)
