"""Fit ODE models to measures with no starting values."""

TYPE_CHECKING = False  # type checkers take this name as true, and `typing` is slow to import

if TYPE_CHECKING:
    from lepisme.errors import InputError, LepismeError, NoAnswerError
    from lepisme.formats.loading import load_data, load_model
    from lepisme.jobs.algebra import equations, identify
    from lepisme.jobs.catalogue import load_examples
    from lepisme.jobs.cohorts import fit_each
    from lepisme.jobs.comparison import compare
    from lepisme.jobs.conversion import convert
    from lepisme.jobs.drawing import outline, overlay
    from lepisme.jobs.estimation import fit, guess, refine
    from lepisme.jobs.sensitivity import sensitivity
    from lepisme.jobs.simulation import simulate
    from lepisme.reporting.algebra import Equations, Identifiability
    from lepisme.reporting.cohorts import Cohort
    from lepisme.reporting.comparison import Comparison
    from lepisme.reporting.estimates import Fit, Guess
    from lepisme.reporting.sensitivity import Sensitivity
    from lepisme.reporting.simulation import Simulation

__all__ = [
    "Cohort",
    "Comparison",
    "Equations",
    "Fit",
    "Guess",
    "Identifiability",
    "InputError",
    "LepismeError",
    "NoAnswerError",
    "Sensitivity",
    "Simulation",
    "compare",
    "convert",
    "equations",
    "fit",
    "fit_each",
    "guess",
    "identify",
    "load_data",
    "load_examples",
    "load_model",
    "outline",
    "overlay",
    "refine",
    "sensitivity",
    "simulate",
]

# Each name is imported at its first use, so that a job pays only for the libraries that it needs.
_HOMES = {
    "Cohort": "reporting.cohorts",
    "Comparison": "reporting.comparison",
    "Equations": "reporting.algebra",
    "Fit": "reporting.estimates",
    "Guess": "reporting.estimates",
    "Identifiability": "reporting.algebra",
    "InputError": "errors",
    "LepismeError": "errors",
    "NoAnswerError": "errors",
    "Sensitivity": "reporting.sensitivity",
    "Simulation": "reporting.simulation",
    "compare": "jobs.comparison",
    "convert": "jobs.conversion",
    "equations": "jobs.algebra",
    "fit": "jobs.estimation",
    "fit_each": "jobs.cohorts",
    "guess": "jobs.estimation",
    "identify": "jobs.algebra",
    "load_data": "formats.loading",
    "load_examples": "jobs.catalogue",
    "load_model": "formats.loading",
    "outline": "jobs.drawing",
    "overlay": "jobs.drawing",
    "refine": "jobs.estimation",
    "sensitivity": "jobs.sensitivity",
    "simulate": "jobs.simulation",
}

if not TYPE_CHECKING:  # a checker that saw this hook would accept any misspelt name

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from importlib import import_module

        value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        return value


def __dir__() -> list[str]:
    return list(__all__)
