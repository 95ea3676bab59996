import numpy as np
import pytest

from lepisme.compiler.calling import BUILDS
from lepisme.guessing.collocation.continuation import collocation_starts
from lepisme.guessing.collocation.mesh import mesh_of
from lepisme.guessing.collocation.penalty import Path, Penalty, Stage, compile_formulas
from lepisme.objectives.least_squares import LeastSquares
from lepisme.problem.scales import typical_scales
from lepisme.runtime.budget import Budget
from tests.problems import problem, solve

PENDULUM = "a' = w\nw' = -c*w - g*sin(a)\nw(0) = 0\nobserve y = a"
SPRING = "x' = v\nv' = -k*x - c*v\nv(0) = 0\nobserve y = x"


def batches(posed, budget=None):
    sizes = typical_scales(posed)
    return collocation_starts(
        LeastSquares(posed), sizes, np.clip(sizes.unknowns, *posed.bounds), budget or Budget(), 0.2
    )


def first(posed):
    best = next(batches(posed))[0]
    assert best.origin == "collocation"
    return dict(zip(posed.names, best.values, strict=True))


def spring(second=1.0, metre=1.0):
    times = np.linspace(0, 30, 121)
    y = solve(lambda _, x, v: (v, -4 * x - 0.1 * v), [2, 1e-30], times)[0]
    y += np.random.default_rng(0).normal(0, 0.02, len(y))
    return {"time": times * second, "y": y * metre}


@pytest.mark.parametrize("build", BUILDS)
def test_a_descent_ends_where_differences_find_no_slope(monkeypatch, build):
    monkeypatch.setenv("LEPISME_KERNELS", build)
    times = np.linspace(0.5, 4, 6)
    tables = [{"time": times, "y": dose * times * np.exp(-times), "dose": [dose] * 6} for dose in (1, 3)]
    posed = problem("x' = -k*x\nz' = k*x - z^2/2\nx(0) = dose\nz(0) = k/9\nobserve y = z/V", *tables)
    simulator, mesh = LeastSquares(posed).simulator, mesh_of(posed, (), 1.0)
    penalty = Penalty(simulator, compile_formulas(simulator.system), mesh)
    stage = Stage(1.0, np.array([2.0, 0.5]), np.ones(2), np.array([False, True]))
    end = penalty.descend(Path(np.ones(2), np.ones((mesh.count, 2))), stage, 40, 1e-11, Budget())
    random = np.random.default_rng(0)
    for _ in range(3):
        values, states = (1e-5 * random.normal(size=part.shape) for part in (end.values, end.states))
        ahead, behind = (
            penalty.descend(
                Path(end.values + s * values, end.states + s * states), stage, 0, 0, Budget()
            ).cost
            for s in (1, -1)
        )
        assert abs(ahead - behind) < 0.01 * (ahead + behind - 2 * end.cost)


def test_a_pendulum_over_many_periods():
    times = np.linspace(0, 60, 201)
    y = solve(lambda _, a, w: (w, -0.05 * w - 4 * np.sin(a)), [2.5, 1e-30], times)[0]
    found = first(problem(PENDULUM, {"time": times, "y": y}))
    assert found == pytest.approx({"c": 0.05, "g": 4, "a(0)": 2.5}, rel=0.01)


def test_chaos_from_one_noisy_state():
    times = np.linspace(0, 15, 501)
    y = solve(lambda _, x, v, z: (10 * (v - x), x * (28 - z) - v, x * v - 2.5 * z), [-5, -7, 20], times)[0]
    y += np.random.default_rng(1).normal(0, 0.1, len(y))
    text = "x' = s*(v - x)\nv' = x*(r - z) - v\nz' = x*v - b*z\nobserve y = x"
    found = first(problem(text, {"time": times, "y": y}))
    assert [found[name] for name in "srb"] == pytest.approx([10, 28, 2.5], rel=0.03)


@pytest.mark.parametrize(("second", "metre"), [(1e-9, 1e9), (1e9, 1e-9)])
def test_units_do_not_matter(second, metre):
    plain, scaled = first(problem(SPRING, spring())), first(problem(SPRING, spring(second, metre)))
    assert plain["k"] == pytest.approx(4, rel=0.01)
    back = {"k": scaled["k"] * second**2, "c": scaled["c"] * second, "x(0)": scaled["x(0)"] / metre}
    assert back == pytest.approx(plain, rel=1e-4)


def test_the_files_values_are_not_used():
    valued = problem(SPRING + "\nk = 900\nc = 7\nx(0) = -3", spring(), unknown=["k", "c", "x(0)"])
    assert first(valued) == pytest.approx(first(problem(SPRING, spring())), rel=1e-6)


def test_bounds_hold():
    posed = problem(SPRING, spring(), bounds={"c": (0.3, 1)})
    lower, upper = posed.bounds
    assert all(((lower <= c.values) & (c.values <= upper)).all() for batch in batches(posed) for c in batch)
    assert first(posed)["c"] == 0.3


def test_experiments_with_settings_jumps_replicates_and_gaps():
    times = np.repeat(np.linspace(0, 8, 17), 2)
    u = np.where(np.arange(len(times)) > 8, 0.0, 1.0)  # off between the two rows of t = 2
    tables = []
    for dose in (1.0, 5.0):
        x = dose * np.exp(-0.7 * times)
        x += 3 / 0.7 * (np.exp(-0.7 * np.maximum(times - 2, 0)) - np.exp(-0.7 * times))
        y = np.where(np.arange(len(times)) % 5 == 3, np.nan, x / 4)
        tables.append({"time": times, "u": u, "y": y, "dose": np.full(len(times), dose)})
    found = first(problem("input u\nx' = b*u - k*x\nx(0) = dose\nobserve y = x/V", *tables))
    assert found == pytest.approx({"b": 3, "k": 0.7, "V": 4}, rel=0.01)


def test_only_an_initial_value_is_unknown():
    times = np.linspace(1, 3, 9)
    found = first(problem("x' = -x", {"time": times, "x": -2 * np.exp(-times)}))
    assert found == pytest.approx({"x(0)": -2}, rel=0.01)


def test_nothing_is_given_where_it_does_not_apply():
    assert not list(batches(problem(SPRING, spring()), Budget.of(0)))
    assert not list(batches(problem("x' = -k*x", {"time": [0, 0], "x": [1, 1.1]})))
    chain = "x0' = -k*x0\nx0(0) = 1\n" + "".join(
        f"x{i + 1}' = k*(x{i} - x{i + 1})\nx{i + 1}(0) = 0\n" for i in range(150)
    )
    assert not list(batches(problem(chain, {"time": [1, 2, 3], "x150": [0.1, 0.2, 0.1]})))
