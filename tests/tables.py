"""Small tables for the tests of their readers, with "|" for the end of a line."""

from lepisme.formats.options import ProblemOptions, read_problem
from tests.problems import model

DECAY = "x' = -k*x\nx(0) = dose\ndose = 1\nobserve conc = x"
TWO = f"{DECAY}\nobserve met = 2*x"


def read(folder, *tables, text=DECAY, **options):
    """The problem of a model and some tables, of which those given as text are saved first."""
    sources = list(tables)
    for index, table in enumerate(tables):
        if isinstance(table, str | bytes):
            sources[index] = folder / f"{'defg'[index]}.csv"
            sources[index].write_bytes(table.replace("|", "\n").encode() if isinstance(table, str) else table)
    return read_problem(model(text), sources, ProblemOptions(**options), purpose="fit")


def points(experiment, name="conc"):
    series = experiment.measurements[name]
    return list(zip(series.times.tolist(), series.values.tolist(), strict=True))


def warned(problem, *words):
    """Whether one warning has all these words."""
    return any(all(word in warning for word in words) for warning in problem.warnings)
