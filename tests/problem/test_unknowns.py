"""The statements `unknown`, `bounds` and `per experiment`, through every job."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lepisme
from lepisme.errors import InputError
from lepisme.guessing.sources import Sources
from lepisme.objectives.choose import objective_of
from lepisme.runtime.budget import Budget
from tests.problems import model, problem

TIMES = np.linspace(0.5, 6, 12)
STARTS = {"low": 1.0, "run #2, T=20": 2.5, "high [a]": 6.0}
OWN = {"x(0)[low]": 1.0, "x(0)[run #2, T=20]": 2.5, "x(0)[high (a)]": 6.0}
ONE_RUN = {"time": TIMES, "x": 2 * np.exp(-0.5 * TIMES)}
RUNS = {
    "experiment": np.repeat(list(STARTS), len(TIMES)),
    "time": np.tile(TIMES, 3),
    "x": np.concatenate([start / (1 + 0.3 * start * TIMES) for start in STARTS.values()]),
}
DIMER = "x' = -k*x^2; per experiment x(0)"


def lines(text):
    return text.replace("; ", "\n")


def built(text, data=ONE_RUN, **options):
    return problem(lines(text), data, **options)


def test_unknown_names_exactly_what_is_estimated_and_options_win():
    text = "x' = a - k*x; a = 0; k = 1; x(0) = 1; unknown k; unknown x(0)"
    assert built(text).names == ("k", "x(0)")
    assert built(text, unknown="a").names == ("a",)
    assert built(text, known="k=2").names == ("x(0)",)
    assert built(text, {**ONE_RUN, "x(0)": [2] * 12}).names == ("k",)
    assert built(text, {"time": TIMES, "y": TIMES}, observe="y=s*x").names == ("k", "x(0)", "s")


def test_bounds_are_overridden_name_by_name():
    text = "x' = a + b - k*x; bounds a = -5:1/2, b = :, * = 1e-3:inf; c = 2; bounds c = 1:3"

    def ranges(**options):
        return {u.name: (u.lower, u.upper) for u in built(text, **options).unknowns}

    wide = (1e-3, math.inf)
    assert ranges() == {"a": (-5, 0.5), "b": (-math.inf, math.inf), "k": wide, "x(0)": wide}
    assert ranges(bounds="b=0:1,*=2:3") == {"a": (-5, 0.5), "b": (0, 1), "k": (2, 3), "x(0)": (2, 3)}
    assert "a" not in ranges(known="a=0")


@pytest.mark.parametrize("word", ["unknown", "bounds", "per", "experiment", "steady", "history", "increase"])
def test_a_keyword_is_an_ordinary_name_elsewhere(word):
    assert list(model(f"{word} -> y: {word}\n{word}(0) = 1\nz' = {word}(0)").rates) == [word, "y", "z"]
    assert list(model(f"{word}*x' = 1\n{word} = 2").rates) == ["x"]


@pytest.mark.parametrize("suffix", ["lep", "xml"])
@pytest.mark.parametrize("source", ["lep", "xml"])
def test_a_refit_of_the_output_frees_nothing_else(tmp_path, source, suffix):
    (tmp_path / "m.lep").write_text("x' = a - k*x^2  # dimer\na = 0\nbounds k = 0:9  # wide\n")
    lepisme.convert(tmp_path / "m.lep", tmp_path / "m.xml")
    options = {"per_experiment": "x(0)", "known": "x(0)[low]=1", "bounds": "x(0)=0.5:8", "workers": 1}
    fit = lepisme.fit(tmp_path / f"m.{source}", RUNS, **options)
    fit.save(saved := tmp_path / f"out.{suffix}")
    again = lepisme.refine(saved, RUNS, workers=1)
    assert again.parameters == pytest.approx(fit.parameters) and "x(0)[low]" not in again.parameters
    assert again.known == {"a": 0, "x(0)[low]": 1}
    assert again._problem.unknowns == fit._problem.unknowns
    assert source != "lep" or suffix != "lep" or "# wide" in saved.read_text()
    solved = lepisme.simulate(saved, [0])
    assert sorted(solved.values["x"]) == pytest.approx([1, 2.5, 6], rel=1e-5)


def test_each_experiment_gets_its_own_by_elimination():
    sources = Sources(objective_of(built(DIMER, RUNS)), 10**6, Budget())
    best = sources.ranked([found for batch in sources.elimination() for found in batch], 1e-8)[0]
    assert best.values == pytest.approx([0.3, *OWN.values()], rel=0.1)
    fit = lepisme.fit(model(lines(DIMER)), RUNS, workers=1)
    assert fit.parameters == pytest.approx({"k": 0.3, **OWN}, rel=1e-5)
    refined = lepisme.refine(model(lines(DIMER)), RUNS, start="k=1,x(0)=2,x(0)[run #2, T=20]=3", workers=1)
    assert refined.parameters == pytest.approx(fit.parameters, rel=1e-5)


def test_which_own_constants_are_unknown():
    low, *others = OWN
    assert built(f"{DIMER}; x(0)[low] = 1", RUNS).names == ("k", *others)
    assert built(f"{DIMER}; x(0) = 1; k = 2", RUNS).names == ("k", *OWN)
    assert built(f"{DIMER}; x(0) = 2*k; unknown k", RUNS).names == ("k", *OWN)
    assert built(f"{DIMER}; x(0) = 1", RUNS, unknown="k").names == ("k",)
    assert built(DIMER, RUNS, known="x(0)=1").known == dict.fromkeys(OWN, 1)
    assert built(DIMER, {**RUNS, "x(0)": [1] * 12 + [math.nan] * 24}).names == ("k", *others)
    assert built(DIMER).names == ("k", "x(0)[data]")
    bounded = built(f"{DIMER}; bounds x(0) = 1:2, {low} = 0:1", RUNS)
    assert [u.upper for u in bounded.unknowns] == [math.inf, 1, 2, 2]


def test_tables_that_share_a_label_keep_their_own_constants():
    table = {**ONE_RUN, "experiment": ["a"] * 12}
    assert problem(lines(DIMER), table, table).names == ("k", "x(0)[data 1 a]", "x(0)[data 2 a]")


def test_identify_knows_which_experiment_an_unknown_belongs_to():
    data = {"experiment": list("aabb"), "time": [1, 2] * 2, "y": [1] * 4}
    text = "x' = a - k*x; x(0) = x0; observe y = s*x; per experiment s"
    found = lepisme.identify(model(lines(text)), data)
    assert found.verdicts == {"k": "global", **dict.fromkeys(["a", "x0", "s[a]", "s[b]"], "none")}
    anchored = lepisme.identify(model(lines(f"{text}; s[a] = 1")), data)
    assert set(anchored.verdicts.values()) == {"global"}
    # Two known doses tell a gain from an offset, unless each experiment has its own offset.
    data |= {"d": [1, 1, 2, 2]}
    text = "x' = -x; x(0) = g*d + b; observe y = x"
    assert lepisme.identify(model(lines(text)), data).verdicts["g"] == "global"
    assert lepisme.identify(model(lines(text)), data, per_experiment="b").verdicts["g"] == "none"


def test_equations_keep_the_shared_name():
    found = lepisme.equations(model("x' = -k*x^2"), RUNS, per_experiment="k")
    assert found.blocks == ("k",)


def test_a_fit_reports_the_combinations_of_own_constants():
    data = {"experiment": np.repeat(["a", "b"], 12), "time": np.tile(TIMES, 2)}
    data["y"] = np.concatenate([gain * (1 - np.exp(-TIMES)) for gain in (2, 6)])
    text = "x' = a - k*x; x(0) = 0; observe y = s*x; per experiment s"
    fit = lepisme.fit(model(lines(text)), data, workers=1)
    assert fit.unidentifiable == ("a", "s[a]", "s[b]")
    assert {round(c.value, 4) for c in fit.combinations.values()} <= {2, 6, 3, 0.3333}
    assert len(fit.combinations) == 2


def test_simulate_varies_own_constants():
    text = model(lines("x' = -k; x(0) = 1; per experiment k, x(0); k[a] = 1; k[b] = 2"))
    solved = lepisme.simulate(text, [1], sensitivities=True)
    assert_allclose([solved.values["x"], solved.sensitivities["x"]["k[b]"]], [[0, -1], [0, -1]], atol=1e-9)
    for vary, values in {
        "k[b]=3,4": [0, -2, 0, -3],
        "k=3,4": [-2, -2, -3, -3],
        "x(0)=3,4": [2, 1, 3, 2],
        "x(0)[a]=3,4": [2, -1, 3, -1],
    }.items():
        assert_allclose(lepisme.simulate(text, [1], vary=vary).values["x"], values, atol=1e-9)


def test_compare_counts_each_experiments_unknown():
    ranked = lepisme.compare(
        model("x' = -k*x"), model("x' = -k*x^2"), data=RUNS, per_experiment="x(0)", workers=1
    )
    assert ranked.models[0].parameters == pytest.approx({"k": 0.3, **OWN}, rel=1e-5)


def test_sensitivity_samples_within_stated_bounds():
    text = model(lines("x' = -k*x; k = 1; x(0) = 1; bounds k = 0.5:200"))
    assert lepisme.sensitivity(text, times=[1], samples=4).ranges == {"k": (0.5, 200)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unknown kk", 'line 2, column 9: .*no parameter.*Did you mean "k"'),
        ("unknown x", r"line 2.*Write 'x\(0\)'"),
        ("unknown k x(0)", r"Write unknown k, x\(0\)"),
        ("unknown k", r'no value is given for x\(0\).*statement "unknown"'),
        ("bounds k = 2:1", "line 2.*lower bound first"),
        ("bounds k = 2", 'expected ":"'),
        ("bounds k = 0,5:1", 'expected ":"'),
        ("bounds k = 0:1,5", "decimals with a point"),
        ("bounds k = 0:increase(1)", "a bound is a number"),
        ("bounds k = 0:x", "a bound is a number"),
        ("bounds k = 0:1; bounds k = 0:2", "line 3.*already.*on line 2"),
        ("bounds q = 0:1", 'no parameter or initial value "q"'),
        ("per experiment x", "not a constant"),
        ("per experiment", r"Write per experiment x\(0\)"),
        ("k[low] = 1", "line 2: .*Add the line per experiment k"),
        ("x[0] = 1", r"Write 'x\(0\)'"),
        ("per experiment k; k[low] = x(0)", "is a number"),
        ("y = k[low]", "round brackets"),
    ],
)
def test_errors(text, message):
    with pytest.raises(InputError, match=message):
        built(f"x' = -k*x; {text}")


def test_a_misspelt_label_is_pointed_out():
    assert "x(0)[lwo]" in built(f"{DIMER}; x(0)[lwo] = 1", RUNS).warnings[0]
    with pytest.raises(InputError, match=r'--known: no experiment has.*Did you mean "x\(0\)\[low\]"'):
        built(DIMER, RUNS, known="x(0)[lo]=1")


def test_petab_holds_own_constants_as_conditions(tmp_path):
    stated = model(lines(f"{DIMER}; x(0)[low] = 1; bounds x(0) = 0:9"))
    lepisme.convert(stated, tmp_path / "p.yaml", data=RUNS)
    fit = lepisme.fit(tmp_path / "p.yaml", workers=1)
    assert list(fit.parameters.values()) == pytest.approx([0.3, 2.5, 6], rel=1e-4)
    assert [unknown.upper for unknown in fit._problem.unknowns] == [math.inf, 9, 9]
