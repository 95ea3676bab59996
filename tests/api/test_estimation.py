import pickle
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

import lepisme

EXAMPLES = files("lepisme.examples")
MODEL, DATA = EXAMPLES / "two_compartments.lep", EXAMPLES / "two_compartments.csv"
TRUTH = {"k12": 0.5, "k21": 3, "Ve": 101}


@pytest.mark.parametrize("suffix", ["lep", "xml"])
def test_fit_finds_the_papers_values(suffix):
    news = []
    result = lepisme.fit(
        EXAMPLES / f"two_compartments.{suffix}", DATA, progress=lambda *told: news.append(told)
    )
    assert result.parameters == pytest.approx(TRUTH, rel=1e-6)
    assert (result.origin, result.converged, result.observed) == ("elimination", True, ("x1",))
    assert news and all(0 <= share <= 1 for _, share in news)


def test_guess_takes_objects_and_gives_the_blocks():
    result = lepisme.guess(lepisme.load_model(MODEL), [pd.read_csv(DATA)])
    assert result.parameters == pytest.approx(TRUTH, rel=1e-3)
    assert result.blocks == pytest.approx({"k12 + k21": 3.5, "Ve": 101, "k21*Ve": 303}, rel=1e-2)
    assert tuple(result.blocks) == lepisme.equations(MODEL, DATA).blocks
    assert "k21*Ve" in str(result)


def test_refine_reaches_comyns_optimum():
    start = "K1E=1e-5,K12=1e-2,K13=3e-3,K21=4e-2,K31=2e-3,V1=1e-4"
    result = lepisme.refine(EXAMPLES / "sodium.lep", EXAMPLES / "sodium.csv", start=start, noise="relative")
    expected = [3.62579e-05, 0.0308983, 0.0017877, 0.0576505, 0.00294029, 8.00987e-05]
    assert list(result.parameters.values()) == pytest.approx(expected, rel=3e-3)
    assert result.standard_errors["K12"] / result.parameters["K12"] == pytest.approx(0.2665, rel=0.02)
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


@pytest.mark.parametrize(("start", "origin"), [(None, "file"), ({"k": 2}, "user")])
def test_the_file_completes_the_start(tmp_path, start, origin):
    (model := tmp_path / "decay.lep").write_text("x' = -k*x\nx(0) = dose\nk = 1\ndose = 1\n")
    times = np.arange(5.0)
    result = lepisme.refine(model, {"time": times, "x": 3 * np.exp(-0.4 * times)}, start=start)
    assert (result.parameters, result.origin) == (pytest.approx({"k": 0.4, "dose": 3}), origin)


@pytest.mark.parametrize(
    ("start", "words"),
    [
        ("k12=1", "no value is given for k21, Ve"),
        ("k12=1,k21=1,ve=1", 'Did you mean "Ve"'),
        ("k12=1,k21=1,Ve=1,ke=1", '"ke" is not among the unknowns'),
        ("k12=-1,k21=1,Ve=1", "k12 = -1 is outside its bounds"),
    ],
)
def test_a_bad_start_is_refused(start, words):
    with pytest.raises(lepisme.InputError, match=words):
        lepisme.refine(MODEL, DATA, start=start)


@pytest.mark.parametrize(
    "option",
    [{"seed": -1}, {"seed": 0.5}, {"random_starts": -2}, {"time_limit": 0}, {"time_limit": float("nan")}],
)
def test_a_bad_setting_is_refused(option):
    with pytest.raises(lepisme.InputError, match="^" + next(iter(option))):
        lepisme.fit(MODEL, DATA, **option)


def test_no_submodule_hides_a_public_name():
    modules = {entry.name.removesuffix(".py") for entry in files("lepisme").iterdir()}
    assert modules.isdisjoint(lepisme.__all__)
    assert [getattr(lepisme, name).__name__ for name in lepisme.__all__] == lepisme.__all__
