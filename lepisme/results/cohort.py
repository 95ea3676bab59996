"""The result of `fit_each`: a row for each subject, and a summary over them."""

import json
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lepisme.errors import listing
from lepisme.formats.files import FilePath, figure_format, table_delimiter, write_file
from lepisme.formats.option_values import Values
from lepisme.formats.tables.writer import Verbatim, format_rows
from lepisme.inference.prediction.fitted import Fitted
from lepisme.problem.problem import ModelCache
from lepisme.rendering.labels import Labels
from lepisme.rendering.text import Fact, columns, counted, joined, labelled, number
from lepisme.results.base import Result, premise_facts, respelt_within
from lepisme.results.drawn import Gallery, Reported
from lepisme.results.members import Members
from lepisme.results.subjects import Rows, Subject
from lepisme.spelling import Spelling, respelling
from lepisme.tails import beta_probability

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from lepisme.rendering.axes import Logarithmic
    from lepisme.results.tables.table import Table

_CHANCE = 0.05  # of the fits of a true model, those that are rejected
_CLOSING = ("objective", "measures", "converged", "adequacy", "p_value", "confidence")


@dataclass(frozen=True)
class Spread:
    """One quantity over the subjects that determine it. The geometric figures need positive values."""

    count: int
    median: float | None = None
    quartiles: tuple[float, float] | None = None
    range: tuple[float, float] | None = None
    geometric_mean: float | None = None
    geometric_sd: float | None = None  # a factor: the exponential of the logarithms' standard deviation

    @classmethod
    def of(cls, values: Sequence[float]) -> "Spread":
        """Summarise some values."""
        if not values:
            return cls(0)
        least, low, median, high, most = np.quantile(values, [0, 0.25, 0.5, 0.75, 1]).tolist()
        spread = cls(len(values), median, (low, high), (least, most))
        if least <= 0:
            return spread
        logs = np.log(values)
        factor = float(np.exp(min(logs.std(ddof=1), 700))) if len(values) > 1 else None
        return replace(spread, geometric_mean=float(np.exp(logs.mean())), geometric_sd=factor)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Cohort(Reported):
    """Separate fits of many subjects."""

    each: str  # the column that names them
    counts: Mapping[str, int]  # of all the subjects, of each status, and of the fits that are rejected
    summary: Mapping[str, Spread]  # by unknown, then by combination
    derived: Mapping[str, Spread] = field(default_factory=dict)  # by derived quantity
    subjects: Sequence[Subject]
    _set_by_data: tuple[str, ...] = ()  # each subject has its own values, which are not kept
    _fits: Callable[[Subject, ModelCache], Fitted]  # makes a subject's fit again, from its row

    def save(self, path: FilePath) -> None:
        """Write the table, as CSV or TSV that a spreadsheet opens with its accents and its ids intact."""
        lines = self._lines(table_delimiter(path), verbatim=True)
        words = (text for subject in self.subjects for text in (subject.name, *subject.warnings))
        if not all(map(str.isascii, chain([self.each, *self.summary, *self.unknown], words))):
            lines = chain(["\ufeff"], lines)  # without this mark, Excel reads the local code page
        write_file(path, (line.encode(errors="replace") for line in lines), self._files)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        result: dict[str, Any] = json.loads("".join(self._json()))
        return result

    def to_frame(self) -> "DataFrame":
        """The table that `save` writes, as a DataFrame."""
        from pandas import DataFrame

        headings, *rows = self._rows()
        return DataFrame(rows, columns=headings)

    def predict(self, times: str | ArrayLike | None = None, *, known: Values | None = None) -> "DataFrame":
        """As `Fit.predict`, for each subject that was fitted, with a last column that names it."""
        with respelling(self._spelling):
            return self._predictions(times, known).frame(self._spelling)

    def _predictions(self, times: str | ArrayLike | None, known: Values | None = None) -> "Table":
        return self._members.predictions(times, known)

    def to_html(self) -> str:
        """The page that `report` writes."""
        from lepisme.results.pages.cohort import cohort_page

        return cohort_page(self, self._members, self._recipe)

    @property
    def _members(self) -> Members[Subject]:
        return Members(self.each, self.unknown, self.observed, self.subjects, self._fits)

    def _gallery(self) -> Gallery:
        from lepisme.results.figures.cohort import cohort_figures

        return cohort_figures(self._members)

    def _draw(
        self, figure: str, labels: Labels, log: "Logarithmic", path: FilePath | None
    ) -> "Figure | None":
        """A PDF file has as many pages as the subjects need."""
        from lepisme.rendering.canvas import save_pages
        from lepisme.results.figures.cohort import pages

        if figure != "curves" or path is None or figure_format(path) != "pdf":
            return super()._draw(figure, labels, log, path)
        save_pages(pages(self._members, len(self.subjects), labels, log), path, self._files)
        return None

    def _respelt(self, spelling: Spelling) -> Self:
        rows = Rows(len(self.subjects))
        for index, subject in enumerate(self.subjects):
            rows.put(index, replace(subject, warnings=respelt_within(subject.warnings, spelling)))
        return replace(super()._respelt(spelling), subjects=rows)

    def _json(self) -> Iterator[str]:
        """The JSON, a subject at a time."""
        yield json.dumps(Result.to_dict(replace(self, subjects=()))).removesuffix("]}")
        for index, subject in enumerate(self.subjects):
            yield (", " if index else "") + json.dumps(vars(subject), allow_nan=False)
        yield "]}"

    def _lines(self, delimiter: str = ",", verbatim: bool = False) -> Iterator[str]:
        return (format_rows([row], delimiter) for row in self._rows(verbatim))

    def _rows(self, verbatim: bool = False) -> Iterator[Sequence[object]]:
        """The table, a row at a time."""
        combined = [text for text in self.summary if text not in self.unknown]
        headings = [self.each, "status"]
        headings += [name + end for name in self.unknown for end in ("", "_se", "_low", "_high")]
        headings += [text + end for text in combined for end in ("", "_se")]
        derived = [name + end for name in self.derived for end in ("", "_se", "_low", "_high")]
        yield _distinct([*headings, *_CLOSING, "equal_fits", "warnings", *derived])
        for subject in self.subjects:
            row: list[object] = [Verbatim(subject.name) if verbatim else subject.name, subject.status]
            for name in self.unknown:
                row += [subject.parameters.get(name), subject.standard_errors.get(name)]
                row += subject.intervals.get(name, (None, None))
            for text in combined:
                row += map(subject.combinations.get(text, {}).get, ("value", "standard_error"))
            row += [getattr(subject, name) for name in _CLOSING]
            row += [len(subject.equal_fits) if subject.parameters else None, " ".join(subject.warnings)]
            for name in self.derived:
                own = subject.derived.get(name, {})
                row += [own.get("value"), own.get("standard_error"), *own.get("interval", (None, None))]
            yield row

    def __str__(self) -> str:
        rows: list[Sequence[str]] = [
            ("Name", "Subjects", "Median", "Quartiles", "Range", "Geometric mean", "Geometric SD")
        ]
        for name, s in (*self.summary.items(), *self.derived.items()):
            figures = (s.median, s.quartiles, s.range, s.geometric_mean, s.geometric_sd)
            rows.append((name, str(s.count), *map(_shown, figures)))
        statuses = [f"{n} {kind}" for kind in ("fitted", "failed", "unfinished") if (n := self.counts[kind])]
        lines: list[Fact] = [("Subjects", f'{self.counts["subjects"]} by "{self.each}": {listing(statuses)}')]
        if self.counts["rejected"]:
            lines.append(("Goodness of fit", self._rejections()))
        given: list[Fact] = [("Set by data", self._set_by_data)] if self._set_by_data else []
        answer = columns(rows) if self.summary else "", labelled(lines)
        caveats = labelled([("Warning", warning) for warning in self.warnings])
        whole = joined([*answer, caveats, labelled(premise_facts(self) + given)])
        whole.body = (*answer, labelled(given) if given else "")
        return whole

    def _rejections(self) -> str:
        """A true model is rejected now and then, so the count is set beside what chance gives."""
        names = [subject.name for subject in self.subjects if subject.adequacy == "rejected"]
        tested = sum(subject.adequacy in ("consistent", "rejected") for subject in self.subjects)
        said = f"rejected for {len(names)} ({listing(names, 5)}) of {counted(tested, 'tested subject')}"
        # The binomial tail, as an incomplete beta function.
        if beta_probability(len(names), tested - len(names) + 1, _CHANCE) >= _CHANCE:
            return f"{said}, which is no more than chance gives"
        return f"{said}, which is more than chance gives. Fit one of them alone for a diagnosis"


def summarised(start: Cohort) -> Cohort:
    """A cohort with the counts, the summary and the caveats that its rows call for."""
    values = {name: array("d") for name in start.unknown}
    derived: dict[str, array[float]] = {}
    groups: dict[str, list[str]] = {
        kind: [] for kind in ("failed", "odd", "sized", "twinned", "blind", "unsure", "open")
    }
    counts = Counter(dict.fromkeys(["subjects", "fitted", "failed", "unfinished", "rejected"], 0))
    common: list[str] | None = None
    sizes = {f"{name}_sd" for name in start.observed}  # estimated where a subject has censored values
    warnings, reason = list(start.warnings), ""
    for subject in start.subjects:
        counts.update(["subjects", subject.status, *["rejected"] * (subject.adequacy == "rejected")])
        if subject.status == "failed":
            groups["failed"].append(subject.name)
            reason = reason or subject.warnings[0]
        if subject.status != "fitted":
            continue
        common = [w for w in (subject.warnings if common is None else common) if w in subject.warnings]
        found = {n: v for n, v in subject.parameters.items() if n not in subject.undetermined}
        found |= {text: v for text, c in subject.combinations.items() if (v := c["value"]) is not None}
        for name, value in found.items():
            values.setdefault(name, array("d")).append(value)
        for name, own in subject.derived.items():
            if own["standard_error"] is not None:
                derived.setdefault(name, array("d")).append(own["value"])
        lacking = set(start.unknown) - subject.parameters.keys()
        marks = {
            "odd": bool(lacking - sizes),
            "sized": bool(lacking & sizes),
            "twinned": bool(subject.equal_fits),
            "open": any(
                None in ends for n, ends in subject.intervals.items() if n not in subject.undetermined
            ),
            "blind": bool(subject.undetermined),
            "unsure": not subject.converged or subject.confidence == "low",
        }
        for kind in filter(marks.__getitem__, marks):
            groups[kind].append(subject.name)
    warnings += [*(common or ()), *_caveats(groups, counts["fitted"], reason)]
    summary = {name: Spread.of(column) for name, column in values.items()}
    spreads = {name: Spread.of(column) for name, column in derived.items()}
    notes = tuple(dict.fromkeys(warnings))
    return replace(start, counts=dict(counts), summary=summary, derived=spreads, warnings=notes)


def _caveats(groups: Mapping[str, list[str]], fitted: int, reason: str) -> Iterator[str]:
    def who(names: Sequence[str]) -> str:
        return f"{counted(len(names), 'subject')} ({listing(names, 5)})"

    if failed := groups["failed"]:
        yield f"No fit for {who(failed)}. For {failed[0]}: {reason}"
    if groups["odd"]:
        yield (
            f"Not every subject has the same unknowns: some are not estimated for {who(groups['odd'])}. "
            "Look for an empty cell in a column such as a dose, or name the unknowns with --unknown."
        )
    if groups["sized"]:
        yield (
            f"The size of the errors is not estimated for {who(groups['sized'])}: only a subject with "
            "censored values needs it. Such a subject's objective is a negative log-likelihood, and not a "
            "sum of squares."
        )
    if twinned := groups["twinned"]:
        alone = " The others have one best fit, which may lie on either branch." * (len(twinned) < fitted)
        yield (
            f"Other values fit equally well for {who(twinned)}. The rows and the summary keep to one branch: "
            f"the first unknown in which the solutions differ takes its larger value.{alone} To choose "
            "another, use --bounds."
        )
    if groups["blind"]:
        yield f"The summary leaves out non-identifiable values, in {who(groups['blind'])}."
    if groups["open"]:
        yield f"The summary holds values whose interval has an open end, for {who(groups['open'])}."
    if groups["unsure"]:
        yield f"A better fit may exist for {who(groups['unsure'])}."


def _shown(figure: float | tuple[float, float] | None) -> str:
    if figure is None:
        return "-"
    return " to ".join(number(end, 3) for end in figure) if isinstance(figure, tuple) else number(figure, 4)


def _distinct(headings: Sequence[str]) -> list[str]:
    """Headings told apart by a count, where a model has names such as `objective`, or `k` and `k_low`."""
    seen: Counter[str] = Counter()
    found = []
    for heading in headings:
        seen[heading] += 1
        found.append(heading if seen[heading] == 1 else f"{heading} ({seen[heading]})")
    return found
