"""Model text with a random choice of statements means the same after `convert` to SBML and back."""

import random

import numpy as np
import pytest

import lepisme
from tests.api.test_models import valid, written
from tests.problems import read_problem

NAMES = [
    "x",
    "z",
    "τ",
    "sign",
    "increase",
    "steady",
    "history",
    "unknown",
    "bounds",
    "per",
    "if",
    "start",
    "tan",
]
LABELS = ["low", "run #2, T=20", "α"]
TIMES = [0.4, 1.1, 1.7, 3.0]


def random_model(seed):
    """The text of a stable model of two variables, whose names may be keywords."""
    choose = random.Random(seed)
    x, z, k, c = choose.sample(NAMES, 4)

    def some(*lines):
        return [line for line in lines if choose.random() < 0.5]

    functions = {
        "if": f"if(t < 1, {c}, 2)",
        "sign": f"sign({z} - 9)",
        "ifelse": f"ifelse({z} > 9, 1, {c})",
        "heaviside": "heaviside(t - 1.5)",
        "log10": f"log10(2 + {z}^2)*log2(3) + ln(2)",
        "pow": f"pow({c}, 2)",
        "delay": f"delay({z}, 1 + t/4)/4",
    }
    drive = " + ".join(choose.sample(list(functions.values()), 2))
    equation = choose.choice(
        [
            f"{x}' = {drive} - {k}*{x}",
            f"{x}'' = {drive} - {k}*{x} - {x}'; {x}'(0) = -1",
            f"2*{x}'' + 3*{x}' + {k}*{x} = {drive}; {x}'(0) = {c}",
            f"{x}''' + 3*{x}'' + 3*{x}' = {drive} - {x}*{k}; {x}'(0) = 0; {x}''(0) = 1",
        ]
    )
    other = choose.choice([f"{z}' = 1 + t - {z}/{k}", f"-> {z}: 2 from 1 to 2; {z} -> : {z}"])
    observed = choose.choice([x, f"{x}'", f"increase({x})", f"{c}*increase({x} + {z}, 0.5)"])
    lines = [equation, other, f"{x}(0) = 1; {z}(0) = 2; {k} = 1.5; {c} = 1/4; observe y = {observed}"]
    lines += some(
        f"steady {x}",
        f"history {z} = {c}*exp(t)",
        f"unknown {k}, {z}(0)",
        f"bounds {k} = 1e-3:20, {z}(0) = -5:, * = :100",
        f"per experiment {z}(0), {c}; {z}(0)[{choose.choice(LABELS)}] = 3",
        f"at 2: {z} += 1",
        f"noise y: normal({c} + 0.1*abs(y))",
        f"prior {k}: lognormal(1, 2)",
    )
    lines = "; ".join(lines).split("; ")
    choose.shuffle(lines)
    return "\n".join(lines)


def meaning(path):
    data = {"experiment": np.repeat(LABELS, 4), "time": TIMES * 3, "y": np.ones(12)}
    problem = read_problem(path, data, purpose="fit")
    model = problem.model
    stated = set(problem.unknowns), set(model.steady), set(model.histories), set(model.noise)
    return stated, lepisme.simulate(path, TIMES, data=data, t0=0.25).values["y"]


@pytest.mark.parametrize("seed", range(20))
def test_model_text_comes_back(tmp_path, seed):
    path = written(tmp_path / "m.lep", random_model(seed))
    stated, curve = meaning(path)
    for name in ("there.xml", "back.lep"):
        lepisme.convert(path, path := tmp_path / name)
        found = meaning(path)
        assert found[0] == stated
        assert found[1] == pytest.approx(curve, abs=1e-6)
    valid(tmp_path / "there.xml")


def test_convert_names_what_sbml_lacks_and_writes_out_a_history(tmp_path):
    text = "x' = delay(x, 2)\nx(0) = 1\nhistory x = t\nz' = -z\nsteady z\nobserve x, y = increase(x)"
    (warning,) = lepisme.convert(written(tmp_path / "m.lep", text), tmp_path / "m.xml")
    assert 'cannot hold "steady", "increase"' in warning
    plain = written(
        tmp_path / "plain.xml", (tmp_path / "m.xml").read_text().replace("urn:lepisme", "urn:other")
    )
    assert lepisme.simulate(plain, [1], observe="x").values["x"] == pytest.approx([-0.5])


def test_petab_holds_a_linear_steady_state_a_history_and_a_window(tmp_path):
    text = "x' = a + t - k*x + delay(z, 1)\nz' = 0\nz(0) = 1\nhistory z = 1 + t\nsteady x\na = 2\nk = 3\n"
    path = written(tmp_path / "m.lep", f"{text}observe y = x + increase(x, 0.5)")
    data = {"time": TIMES, "y": np.ones(4)}
    lepisme.convert(path, tmp_path / "p.yaml", data=data)
    expected = lepisme.simulate(path, TIMES).values["y"]
    assert lepisme.simulate(tmp_path / "p.yaml").simulations == pytest.approx(expected, abs=1e-6)
    for word, more in {
        "increase": "observe y = increase(x)",
        "steady": "observe y = w\nw' = 1 - w^2\nsteady w",
    }.items():
        with pytest.raises(lepisme.InputError, match=f'PEtab cannot hold \\w+ "{word}"'):
            lepisme.convert(written(path, text + more), tmp_path / "p.yaml", data=data)
