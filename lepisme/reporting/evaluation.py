"""The result of `simulate` on a PEtab problem."""

from dataclasses import dataclass

from lepisme.formats.petab.sheets import simulation_table
from lepisme.problem.data import Array
from lepisme.problem.likelihood import Sheet
from lepisme.reporting.simulation import Simulation


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation(Simulation):
    """A simulation with a row for each measurement, in the order of the table, and how well it fits."""

    log_likelihood: float
    log_posterior: float  # not normalised: the opposite of a fit's objective
    chi2: float
    simulations: Array
    _measurements: Sheet

    def __str__(self) -> str:
        slopes = {f"d(simulation)/d({k})": s for k, s in self.sensitivities.get("simulation", {}).items()}
        return simulation_table(self._measurements, self.simulations, slopes).removesuffix("\n")
