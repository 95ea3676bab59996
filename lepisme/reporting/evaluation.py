"""The result of `simulate` on a PEtab problem."""

from dataclasses import dataclass

from lepisme.formats.petab.sheets import simulation_table
from lepisme.formats.text import FilePath
from lepisme.problem.data import Array
from lepisme.problem.likelihood import Sheet
from lepisme.problem.problem import Problem
from lepisme.reporting.simulation import Simulation


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation(Simulation):
    """A simulation with a row for each measurement, in the order of the table, and how well it fits."""

    log_likelihood: float
    log_posterior: float  # not normalised: the opposite of a fit's objective
    chi2: float
    simulations: Array
    _measurements: Sheet
    _problem: Problem
    _point: Array

    def plot(self, path: FilePath) -> None:
        """Draw the measures, the model's curves and the residuals, as PNG, SVG or PDF."""
        from lepisme.reporting.figures import fit_figure, save

        save(fit_figure(self._problem, self._point), path)

    def __str__(self) -> str:
        slopes = {f"d(simulation)/d({k})": s for k, s in self.sensitivities.get("simulation", {}).items()}
        table = simulation_table(self._measurements, self.simulations, slopes).removesuffix("\n")
        return table.encode(errors="replace").decode()  # a note in some code page cannot be printed
