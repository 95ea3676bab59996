"""The result of `simulate`."""

import csv
import io
from collections.abc import Mapping
from dataclasses import dataclass

from lepisme.formats.text import FilePath
from lepisme.problem.data import Array
from lepisme.reporting.result import Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(Result):
    """The observables at some times. Several experiments follow each other, as the rows of the CSV do."""

    times: Array
    values: Mapping[str, Array]  # by observable
    sensitivities: Mapping[str, Mapping[str, Array]]  # by observable, then parameter; empty unless asked for
    experiments: tuple[str, ...]  # each row's experiment; empty if there is only one

    def plot(self, path: FilePath) -> None:
        """Draw each observable against time, as PNG, SVG or PDF."""
        from lepisme.reporting.figures import save, simulation_figure

        save(simulation_figure(self.times, self.values, self.experiments), path)

    def __str__(self) -> str:
        slopes = {f"d({y})/d({k})": s for y, row in self.sensitivities.items() for k, s in row.items()}
        names = ["time", *self.values, *slopes]
        columns = [array.tolist() for array in (self.times, *self.values.values(), *slopes.values())]
        if self.experiments:
            names.append("experiment")
            columns.append(self.experiments)
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(names)
        writer.writerows(zip(*columns, strict=True))
        return text.getvalue().removesuffix("\n")
