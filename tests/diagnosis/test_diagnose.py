import json
import os
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import lepisme
from lepisme.cli.commands import program
from lepisme.diagnosis import diagnose
from tests.problems import model

T = np.linspace(0, 20, 25)
NOISE = np.random.default_rng(3).normal(size=(4, 25))
DECAY, GROWTH = 10 * np.exp(-0.25 * T), 500 / (1 + 49 * np.exp(-0.5 * T))
BOLUS = "x' = -k*x\nx(0) = 100\nobserve c = x/V\n"
ORAL = "g' = -ka*g\nx' = ka*g - k*x\ng(0) = 100\nx(0) = 0\n"
LOGISTIC = "N' = r*N*(1 - N/K)\n"
SLIP = np.where(np.arange(25) == 6, 10, 1)


def oral(times):
    return np.maximum(8 * (np.exp(-0.2 * times) - np.exp(-1.2 * times)), 0)  # ka = 1.2, V = 15


def table(**columns):
    return [{"time": T} | columns]


def runs(*pairs):
    return [{"time": T, "c": a * np.exp(-k * T) + 0.05 * NOISE[i]} for i, (a, k) in enumerate(pairs)]


def fit(text, tables, **options):
    return lepisme.fit(model(text), *tables, **{"workers": 1, "intervals": "quadratic"} | options)


def applied(text, diagnosis):
    """The model as an editor would change it."""
    gone = {int(place.rpartition(" ")[2]) for place in diagnosis.remove}
    replaced = tuple(statement.partition(":")[0] for statement in diagnosis.statements)
    lines = [s for n, s in enumerate(text.splitlines(), 1) if n not in gone and not s.startswith(replaced)]
    return "\n".join([*lines, *diagnosis.statements])


OVERDISPERSED = np.random.default_rng(0).negative_binomial(20, 20 / (20 + 50 * DECAY))
COUNTER = "x' = -k*x\nC' = k*x\nC(0) = 0\nevery 1 from 1 to 25: C = 0\nobserve y = C"
DAILY = {"time": np.arange(1.0, 26), "y": -np.diff(100 * np.exp(-0.2 * np.arange(26))) + 0.1 * NOISE[0]}
SCALED = table(c=oral(T) + 0.03 * NOISE[0])
# The model, its tables and options, the diagnosis, and a true value that its remedy must recover.
CASES = {
    "calendar years": (
        LOGISTIC + "N(0) = 10",
        table(time=T + 1990, N=GROWTH + 5 * NOISE[0]),
        {},
        "start",
        "r",
        0.5,
    ),
    "years that leave the start vague": (
        LOGISTIC,
        table(time=10 * T + 1790, N=GROWTH + 8 * NOISE[0]),
        {},
        "start",
        "N(0)",
        10,
    ),
    "a sign": ("x' = k*x", table(x=DECAY + 0.1 * NOISE[0]), {"bounds": "x(0)=0:50"}, "bound", "k", -0.25),
    "a volume": (ORAL + "observe c = x", SCALED, {}, "scale", "c_scale", 1 / 15),
    "a volume, where all has a value": (
        ORAL + "ka = 1\nk = 1",
        SCALED,
        {"observe": "c=x"},
        "scale",
        "ka",
        1.2,
    ),
    "a volume under a likelihood": (
        ORAL + "observe c = x\nnoise c: normal(s)",
        SCALED,
        {},
        "scale",
        "k",
        0.2,
    ),
    "a baseline": (BOLUS, table(c=DECAY - 2 + 0.1 * NOISE[0], c_sd=[0.1] * 25), {}, "offset", "c_offset", -2),
    "a lag": (ORAL + "observe c = x/V", table(c=oral(T - 1.2) + 0.03 * NOISE[0]), {}, "lag", "time_lag", 1.2),
    "a known value": (LOGISTIC, table(N=GROWTH + 5 * NOISE[0]), {"known": "K=450"}, "known", "K", 500),
    "a model at rest": (LOGISTIC + "N(0) = 0", table(N=GROWTH + 5 * NOISE[0]), {}, "known", "K", 500),
    "an initial value": ("x' = -k*x\nx(0) = 1", table(x=DECAY + 0.1 * NOISE[0]), {}, "known", "x(0)", 10),
    "an initial slope": (
        "x'' = -k*x\nx(0) = 1\nx'(0) = 0",
        table(x=np.cos(T / 2) + np.sin(T / 2) + 0.02 * NOISE[0]),
        {},
        "known",
        "x'(0)",
        0.5,
    ),
    "a reset": (COUNTER, [DAILY], {}, "reset", "k", 0.2),
    "initial values": ("c' = -k*c", runs((10, 0.3), (4, 0.3)), {}, "experiments", "c(0)[data 2]", 4),
    "rates": ("c' = -k*c", runs((10, 0.3), (10, 0.5), (10, 0.2)), {}, "experiments", "k[data 2]", 0.5),
    "growing errors": (BOLUS, table(c=DECAY * np.exp(0.1 * NOISE[0])), {}, "noise", "k", 0.25),
    "constant errors": (BOLUS, table(c=abs(DECAY + 0.2 * NOISE[0])), {"noise": "log"}, "noise", "k", 0.25),
    "small deviations": (BOLUS, table(c=DECAY + 0.2 * NOISE[0], c_sd=[0.05] * 25), {}, "noise", "k", 0.25),
    "a small stated error": (
        BOLUS + "noise c: normal(0.05)",
        table(c=DECAY + 0.2 * NOISE[0]),
        {},
        "noise",
        "V",
        10,
    ),
    "overdispersion": (BOLUS + "noise c: poisson()", table(c=OVERDISPERSED), {}, "noise", "k", 0.25),
    "counts": (BOLUS, table(c=np.random.default_rng(1).poisson(20 * DECAY)), {}, "noise", "k", 0.25),
    "two units": (
        BOLUS + "observe d = 1000*x/V",
        table(c=DECAY + 0.1 * NOISE[0], d=1000 * DECAY + 300 * NOISE[1]),
        {},
        "noise",
        "k",
        0.25,
    ),
    "a slip": (BOLUS, table(c=(DECAY + 0.1 * NOISE[0]) * SLIP), {}, "outlier", "k", 0.25),
}


@pytest.mark.parametrize("case", CASES)
def test_the_advice_gives_what_it_promises(case):
    text, tables, options, kind, name, truth = CASES[case]
    poor = fit(text, tables, **options)
    advice = poor.advice[0]
    assert advice.kind == kind
    mended = fit(applied(text, advice), tables, **options | advice.options)
    assert mended.parameters[name] == pytest.approx(truth, rel=0.12)
    assert mended.objective == pytest.approx(advice.objective, rel=1e-3)
    assert poor.aic - mended.aic == pytest.approx(advice.gain, abs=0.01)
    assert mended.adequacy.verdict == advice.adequacy and not mended.advice


def test_options_that_were_given_are_kept():
    text, tables, options, *_ = CASES["a sign"]
    (advice,) = fit(text, tables, **options).advice
    assert advice.options == {"bounds": "x(0)=0:50,k=:"} and "in place of yours" in advice.remedy


def test_an_outlier_is_named():
    (advice,) = fit(*CASES["a slip"][:2]).advice
    assert "at t = 5, where 2.8" in advice.cause


def test_a_dose_is_named_beside_a_scale_but_a_near_scale_is_not():
    assert [advice.kind for advice in fit(*CASES["a volume"][:2]).advice] == ["scale", "known"]
    assert [advice.kind for advice in fit(*CASES["a known value"][:2], known="K=450").advice] == ["known"]


@pytest.mark.parametrize(
    ("text", "y"),
    [(LOGISTIC, 500 * np.exp(-5 * np.exp(-0.35 * T)) + 2 * NOISE[0]), ("N' = -k*N", 1 / (0.1 + 0.08 * T))],
)
def test_wrong_equations_are_not_patched(text, y):
    result = fit(text, table(N=y))
    assert result.adequacy.verdict == "rejected" and result.advice == ()
    assert "not mended by" in " ".join(str(result).split())


def test_a_dose_long_before_the_data_is_no_wrong_start():
    times = np.linspace(100, 120, 25)
    data = {"time": times, "c": 10 * np.exp(-0.03 * times) + 0.003 * NOISE[0]}
    assert fit("c' = -k*c\nc(0) = 10", [data]).advice == ()


def test_an_observable_that_nothing_moves_is_named():
    result = fit("x' = -k*x\nobserve x\nobserve y = 0*x", table(x=DECAY + 0.1 * NOISE[0], y=np.sin(T)))
    assert any("never moves y: it is 0 at every measurement" in warning for warning in result.warnings)


def test_a_good_fit_is_not_refitted(monkeypatch):
    monkeypatch.setattr(diagnose, "refit", None)
    for text in BOLUS, BOLUS + "noise c: normal(s)":
        assert fit(text, table(c=DECAY + 0.1 * NOISE[0])).advice == ()


def test_no_refit_starts_after_the_time_limit(monkeypatch):
    real = diagnose.diagnose
    monkeypatch.setattr(diagnose, "refit", None)
    monkeypatch.setattr(
        diagnose, "diagnose", lambda f, s, seed, budget, p: real(f, s, seed, budget.lasting(0), p)
    )
    result = fit(*CASES["a volume"][:2])
    assert result.advice == () and "no time left" in result.warnings[-1]


def test_a_better_optimum_is_taken_and_not_blamed_on_the_model(monkeypatch):
    """The search is made to stop at a poor point, from which any refit gains."""
    from lepisme.api import estimation

    real = estimation.fit_problem

    def stopping_short(problem, *arguments):
        unknowns = (replace(problem.unknowns[0], lower=0.5), *problem.unknowns[1:])
        found = real(replace(problem, unknowns=unknowns), *arguments)
        return replace(found, objective=type(found.objective)(problem))

    monkeypatch.setattr(estimation, "fit_problem", stopping_short)
    result = fit(BOLUS, table(c=DECAY + 0.1 * NOISE[0]))
    assert result.parameters["k"] == pytest.approx(0.25, rel=0.05)
    assert result.advice == () and result.search.confidence == "low"


@pytest.fixture
def files(tmp_path):
    (tmp_path / "m.lep").write_text("x' = k*x\n")
    rows = (f"{time},{value}\n" for time, value in zip(T, DECAY + 0.1 * NOISE[0], strict=True))
    (tmp_path / "d.csv").write_text("time,x\n" + "".join(rows))
    return str(tmp_path / "m.lep"), str(tmp_path / "d.csv")


def test_the_shell_sees_flags_and_python_keywords(files):
    (advice,) = json.loads(CliRunner().invoke(program, ["fit", *files, "--json", "--workers", "1"]).stdout)[
        "advice"
    ]
    assert advice["remedy"] == "Use --bounds 'k=:'." and advice["options"] == {"bounds": "k=:"}
    report = str(lepisme.fit(*files, workers=1))
    assert 'Use `bounds="k=:"`.' in report and "--" not in report


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="no pipe has a name")  # noqa: PTH112
def test_a_pipe_is_not_read_twice(files):
    reading, writing = os.pipe()
    with open(files[1], "rb") as source, open(writing, "wb") as pipe:  # noqa: PTH123
        pipe.write(source.read())
    result = lepisme.fit(files[0], f"/dev/fd/{reading}", workers=1)
    os.close(reading)
    assert result.adequacy.verdict == "rejected" and result.advice == ()


def subjects():
    """Dose records of subjects who differ in every parameter."""
    random, times = np.random.default_rng(1), [0.5, 1, 2, 3, 5, 8, 12, 20]
    rows = []
    for subject in range(12):
        ka, k, volume = np.array([1.2, 0.2, 15]) * np.exp([0.6, 0.3, 0.15] * random.normal(size=3))
        rows.append((subject, 0, 100, None))
        for t in times:
            level = 100 / volume * ka / (ka - k) * (np.exp(-k * t) - np.exp(-ka * t))
            rows.append((subject, t, None, level + 0.2 * random.normal()))
    return dict(zip(["ID", "TIME", "AMT", "DV"], map(list, zip(*rows, strict=True)), strict=True))


def test_pooled_subjects_are_said_to_differ_with_no_search(monkeypatch):
    tried, refit = [], diagnose.refit
    monkeypatch.setattr(diagnose, "refit", lambda *a: tried.append((a[2].kind, a[3])) or refit(*a))
    result = fit("g' = -ka*g\nx' = ka*g - k*x\ndosing g\nobserve c = x/V", [subjects()])
    assert result.advice[0].kind == "experiments"
    assert all(kind != "start" and seed is None for kind, seed in tried)


def test_a_large_problem_makes_one_search_and_few_evaluations(monkeypatch):
    monkeypatch.setattr(diagnose, "_FEWEST", 10)
    seeds, refit = [], diagnose.refit
    monkeypatch.setattr(diagnose, "refit", lambda *a: seeds.append(a[3]) or refit(*a))
    counts = []
    for work in 100, 1000, 10**6:
        monkeypatch.setattr(diagnose, "evaluation_work", lambda objective, work=work: work)
        seeds.clear()
        fit("x' = -k*x", table(x=5 + 3 * np.sin(T / 2) + 0.1 * NOISE[0]), random_starts=0)
        counts.append((len(seeds), seeds.count(0)))
    assert counts[0][1] > 1 >= counts[1][1] and counts[2][0] < counts[1][0]
