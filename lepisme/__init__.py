"""Fit ODE models to measures with no starting values."""

TYPE_CHECKING = False  # type checkers take this name as true, and `typing` is slow to import

if TYPE_CHECKING:
    from lepisme.errors import InputError, LepismeError, NoAnswerError
    from lepisme.formats.loading import load_data, load_model
    from lepisme.jobs.algebra import equations, identify
    from lepisme.jobs.conversion import convert
    from lepisme.jobs.estimation import fit, guess, refine
    from lepisme.jobs.simulation import simulate
    from lepisme.reporting.algebra import Equations, Identifiability
    from lepisme.reporting.estimates import Fit, Guess
    from lepisme.reporting.simulation import Simulation

__all__ = [
    "Equations",
    "Fit",
    "Guess",
    "Identifiability",
    "InputError",
    "LepismeError",
    "NoAnswerError",
    "Simulation",
    "convert",
    "equations",
    "fit",
    "guess",
    "identify",
    "load_data",
    "load_model",
    "refine",
    "simulate",
]

# Each name is imported at its first use, so that a job pays only for the libraries that it needs.
_HOMES = {
    "Equations": "reporting.algebra",
    "Fit": "reporting.estimates",
    "Guess": "reporting.estimates",
    "Identifiability": "reporting.algebra",
    "InputError": "errors",
    "LepismeError": "errors",
    "NoAnswerError": "errors",
    "Simulation": "reporting.simulation",
    "convert": "jobs.conversion",
    "equations": "jobs.algebra",
    "fit": "jobs.estimation",
    "guess": "jobs.estimation",
    "identify": "jobs.algebra",
    "load_data": "formats.loading",
    "load_model": "formats.loading",
    "refine": "jobs.estimation",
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
