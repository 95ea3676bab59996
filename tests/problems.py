"""Problems made from model text, with measurements from SciPy's integrator or a closed form."""

import numpy as np
from scipy.integrate import solve_ivp

from lepisme.formats import options as reading
from lepisme.formats.lep.reader import parse_lep
from lepisme.formats.tables.columns import build_table
from lepisme.formats.tables.grid import TableOptions
from lepisme.formats.tables.sources.delimited import DelimitedText

PAPER = """
x1' = -k12*x1 + k21*x2 - Ve*x1/(ke + x1)
x2' = k12*x1 - k21*x2
x1(0) = 50
x2(0) = 0
"""


def model(text):
    return parse_lep(text, "model.lep")


def read_problem(source, data=(), *, purpose, **options):
    return reading.read_problem(source, data, reading.ProblemOptions(**options), purpose=purpose)


def problem(text, *data, purpose="fit", **options):
    return read_problem(model(text), data, purpose=purpose, **options)


def solve(rates, start, times):
    """The states, a row each, by an integrator that is none of ours."""
    span = (0, times[-1])
    return solve_ivp(lambda t, x: rates(t, *x), span, start, "DOP853", times, rtol=1e-13, atol=1e-30).y


def paper_data(k12=0.5, k21=3.0, Ve=101.0, ke=7.0):
    times = np.linspace(0, 1.5, 31)

    def rates(_, x1, x2):
        return -k12 * x1 + k21 * x2 - Ve * x1 / (ke + x1), k12 * x1 - k21 * x2

    return {"time": times, "x1": solve(rates, [50, 1e-30], times)[0]}


def parse_table(text, source="d.csv"):
    """The one table in some text."""
    (grid,) = DelimitedText(text, source).grids(TableOptions())
    return build_table(grid)
