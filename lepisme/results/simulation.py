"""The result of `simulate`."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import TYPE_CHECKING

from lepisme.arrays import Array
from lepisme.formats.tables.writer import format_rows
from lepisme.problem.problem import Problem, Sheet
from lepisme.rendering.labels import Labels
from lepisme.rendering.text import as_html, columns, labelled, number
from lepisme.results.base import report
from lepisme.results.drawn import Drawn, Gallery

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from lepisme.rendering.axes import Logarithmic

_MOST_ROWS = 30  # in a notebook


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(Drawn):
    """The observables at some times. The runs follow each other, as in the CSV."""

    times: Array
    values: Mapping[str, Array]  # by observable
    sensitivities: Mapping[str, Mapping[str, Array]]  # by observable, then parameter; empty unless asked for
    experiments: tuple[str, ...]  # each row's experiment; empty if there is only one
    varied: Mapping[str, Array] = field(default_factory=dict)  # each row's value of each varied name
    replicates: tuple[int, ...] = ()  # each row's replicate, from 1; empty unless they were asked for
    effects: Mapping[str, Array] = field(default_factory=dict)  # each row's value of each drawn effect
    _counts: tuple[str, ...] = ()  # the observables that were drawn as counts

    def to_frame(self) -> "DataFrame":
        """The table that the command prints, as a DataFrame."""
        from pandas import DataFrame

        heading, *rows = self._rows()
        return DataFrame(rows, columns=list(heading))

    def _gallery(self) -> Gallery:
        return {"curves": self._figure}

    def _figure(self, labels: Labels, log: "Logarithmic") -> "Figure":
        from lepisme.rendering.fit_plots import simulation_figure

        runs = self.experiments
        if self.varied:
            texts = [[f"{name} = {v:.15g}" for v in column] for name, column in self.varied.items()]
            runs = tuple(map(", ".join, zip(*texts, *filter(None, [runs]), strict=True)))
        replicates = max(self.replicates, default=0)
        figure = simulation_figure(self.times, self.values, runs, replicates, labels, log)
        if self.varied:
            for legend in figure.legends:
                legend.set_title("")
        return figure

    def __str__(self) -> str:
        return format_rows(self._rows()).removesuffix("\n")

    def _repr_html_(self) -> str:
        rows = self._rows(_MOST_ROWS)
        cells = [[number(cell) if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
        cut = [("Rows", f"the first {_MOST_ROWS} of {len(self.times)}")] * (len(self.times) > _MOST_ROWS)
        return as_html(report(self, columns(cells), labelled(cut)))

    def _rows(self, most: int | None = None) -> Iterator[Iterable[object]]:
        derivatives = {f"d({y})/d({k})": s for y, row in self.sensitivities.items() for k, s in row.items()}
        names = ["time", *self.values, *derivatives, *self.varied]
        arrays = (self.times, *self.values.values(), *derivatives.values(), *self.varied.values())
        entries = [array[:most].tolist() for array in arrays]
        for place in (1 + list(self.values).index(name) for name in self._counts):
            entries[place] = [int(value) if value.is_integer() else value for value in entries[place]]
        if self.experiments:
            names.append("experiment")
            entries.append(self.experiments[:most])
        if self.replicates:
            names.append("replicate")
            entries.append(self.replicates[:most])
        return chain([names], zip(*entries, strict=True))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MeasurementSimulation(Simulation):
    """A simulation with a row for each measurement, in the order of the table, and how well it fits."""

    log_likelihood: float
    log_posterior: float  # not normalised: the opposite of a fit's objective
    chi2: float
    simulations: Array
    _measurements: Sheet
    _problem: Problem
    _point: Array

    def _gallery(self) -> Gallery:
        from lepisme.inference.prediction.fitted import Fitted
        from lepisme.results.figures.fit import measurement_figures

        return measurement_figures(Fitted(self._problem, self._point))

    def __str__(self) -> str:
        from lepisme.formats.petab.sheets import simulation_table

        derivatives = {
            f"d(simulation)/d({k})": s for k, s in self.sensitivities.get("simulation", {}).items()
        }
        table = simulation_table(self._measurements, self.simulations, derivatives).removesuffix("\n")
        return table.encode(errors="replace").decode()  # a note in some code page cannot be printed
