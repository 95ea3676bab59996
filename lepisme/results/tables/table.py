"""Estimates and residuals as columns, and columns as a DataFrame or a file."""

import math
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lepisme.formats.files import FilePath, table_delimiter, write_file
from lepisme.formats.tables.writer import Verbatim, format_rows
from lepisme.inference.prediction.fitted import Fitted
from lepisme.inference.prediction.residuals import matches
from lepisme.spelling import Spelling, respelt

if TYPE_CHECKING:
    from pandas import DataFrame


class Table(NamedTuple):
    """A table by its headings, with what its reader should know."""

    columns: Mapping[str, Any]
    warnings: tuple[str, ...] = ()

    @classmethod
    def joined(cls, parts: Sequence["Table"]) -> "Table":
        """The rows of several tables in turn. One that lacks a column has no values in it."""
        sizes = [len(next(iter(part.columns.values()))) for part in parts]
        columns = {
            name: [
                cell
                for p, size in zip(parts, sizes, strict=True)
                for cell in p.columns.get(name, [math.nan] * size)
            ]
            for name in {name: None for part in parts for name in part.columns}
        }
        return cls(columns, tuple({note: None for part in parts for note in part.warnings}))

    def frame(self, spelling: Spelling | None = None) -> "DataFrame":
        """The table for pandas, with its warnings among its `attrs`."""
        from pandas import DataFrame

        frame = DataFrame(self.columns)
        frame.attrs["warnings"] = tuple(respelt(w, spelling) if spelling else w for w in self.warnings)
        return frame

    def save(self, path: FilePath, read: Sequence[str]) -> None:
        """Write CSV or TSV, with an empty cell where there is no value."""
        cells = (np.asarray(column, object).tolist() for column in self.columns.values())
        rows = (map(_written, row) for row in zip(*cells, strict=True))
        text = format_rows(chain([self.columns], rows), table_delimiter(path))
        # Without a byte-order mark, Excel reads accents in the local code page.
        write_file(path, text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace"), read)


def _written(cell: object) -> object:
    if isinstance(cell, str):
        return Verbatim(cell)
    return "" if isinstance(cell, float) and math.isnan(cell) else cell


def estimate_table(rows: Sequence[Sequence[object]]) -> Table:
    """From rows of a name, a kind, four numbers or None, and a method."""
    names, kinds, *numbers, methods = zip(*rows, strict=True)
    figures = dict(zip(("value", "standard_error", "low", "high"), np.array(numbers, float), strict=True))
    return Table({"name": names, **figures, "method": methods, "kind": kinds})


def residual_table(fitted: Fitted) -> Table:
    """A row for each measurement."""
    found, experiments = list(matches(fitted)), fitted.problem.experiments
    counts = [len(match.model) for match in found]
    measured, predicted = np.hstack([[match.series.values, match.model] for match in found])
    censored = np.concatenate([match.sides for match in found]) != 0
    columns = {
        "time": np.concatenate([match.series.times for match in found]),
        "observable": np.repeat([match.name for match in found], counts).tolist(),
        "measured": measured,
        "predicted": predicted,
        "residual": np.where(censored, np.nan, measured - predicted),
        "standardised": np.concatenate([match.standardised for match in found]),
    }
    if censored.any():
        columns["censored"] = censored
    if experiments[1:]:
        columns["experiment"] = np.repeat([experiments[m.experiment].name for m in found], counts).tolist()
    return Table(columns)
