import io
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from scipy import stats

import lepisme
from lepisme.cli.commands import program
from lepisme.cli.outputs import FIGURES
from lepisme.inference.prediction.fitted import Fitted
from lepisme.rendering.axes import Logarithmic
from lepisme.rendering.diagnostic_plots import correlation_figure
from lepisme.rendering.labels import Labels
from lepisme.results.figures.fit import measurement_figures
from tests.problems import model, read_problem

TIMES = np.array([0.5, 1, 2, 4])
MODEL = 2 * np.exp(-0.5 * TIMES)
MEASUREMENTS = MODEL * [1.1, 0.9, 1.2, 0.8]
TABLE = {"time": TIMES, "x": MEASUREMENTS}
DECAY = "x' = -k*x\nx(0) = 2\n"


@pytest.fixture
def decay(tmp_path):
    (path := tmp_path / "decay.lep").write_text(DECAY)
    return path


def drawn(problem, figure="curves", log_axes="auto"):
    """A figure at k = 0.5."""
    return measurement_figures(Fitted(problem, np.array([0.5])))[figure](
        Labels.of(problem), Logarithmic.of(log_axes)
    )


def posed(table, text=DECAY, **options):
    return read_problem(model(text), table, purpose="fit", **options)


def marks(axes, label):
    return [mark for mark in (*axes.lines, *axes.collections) if mark.get_label() == label]


def legends(figure):
    return [text.get_text() for legend in figure.legends for text in legend.get_texts()]


@pytest.mark.parametrize(
    ("noise", "columns", "expected"),
    [
        ("absolute", {}, MEASUREMENTS - MODEL),
        ("relative", {}, 1 - MODEL / MEASUREMENTS),
        ("log", {}, np.log(MEASUREMENTS / MODEL)),
        ("log", {"x_sd": 0.1}, (MEASUREMENTS - MODEL) / 0.1),
    ],
)
def test_the_curve_is_the_closed_form_and_residuals_are_data_minus_model(noise, columns, expected):
    top, bottom = drawn(posed({**TABLE, **columns}, noise=noise)).axes
    times, curve = marks(top, "Model")[0].get_data()
    assert (times[0], times[-1]) == (0, 4)
    assert curve == pytest.approx(2 * np.exp(-0.5 * times), rel=1e-7)
    assert bottom.lines[0].get_ydata() == pytest.approx(expected, rel=1e-6)
    assert bool(top.containers) == bool(columns)


def test_the_bands_are_those_of_the_predictions(decay):
    fit = lepisme.refine(decay, TABLE, start="k=1", workers=1)
    top, last = fit.plot().axes[0], fit.predict([4]).iloc[0]
    for label, column in ("95% confidence", "x"), ("95% prediction", "x_pred"):
        times, values = marks(top, label)[0].get_paths()[0].vertices.T
        assert sorted({*values[times == 4]}) == pytest.approx([last[f"{column}_low"], last[f"{column}_high"]])


def test_labels_of_the_users_own(decay):
    fit = lepisme.guess(decay, TABLE)
    top, bottom = fit.plot(label=["x=Mass, dry (g)", "time=Age (d)"]).axes
    assert (top.get_ylabel(), bottom.get_xlabel()) == ("Mass, dry (g)", "Age (d)")
    with pytest.raises(lepisme.InputError, match=r'^label: no axis shows "X". Did you mean "x"'):
        fit.plot(label={"X": "Mass"})


def test_a_guess_has_no_band(decay):
    assert legends(lepisme.guess(decay, TABLE).plot()) == ["Data", "Model"]


def test_a_jump_is_drawn_upright():
    times, curve = marks(drawn(posed(TABLE, DECAY + "at 1.2345: x += 1")).axes[0], "Model")[0].get_data()
    jump = np.argmax(np.diff(curve))
    assert times[jump : jump + 2] == pytest.approx(1.2345, abs=1e-4)


RECORDS = {
    "ID": 1,
    "TIME": [0, 1, 2.5, 4, 7, 12],
    "AMT": [10, None, None, None, None, None],
    "II": [3, None, None, None, None, None],
    "ADDL": [1, None, None, None, None, None],
    "DV": [None, 6.1, 2.8, 7.5, 1.7, "<0.5"],
}


def test_doses_are_marked_and_a_censored_measurement_is_a_triangle_with_no_residual():
    fit = lepisme.refine(model("x' = -k*x\ndosing x\nobserve x"), RECORDS, start="k=1", workers=1)
    top, bottom = (figure := fit.plot()).axes
    assert legends(figure)[:3] == ["Data", "Under the limit", "Dose"]
    assert marks(top, "Dose")[0].get_xdata().tolist() == [0, 3]
    assert marks(top, "Under the limit")[0].get_xydata().tolist() == [[12, 0.5]]
    assert len(marks(top, "Data")[0].get_xdata()) == np.isfinite(bottom.lines[0].get_ydata()).sum() == 4
    # Without a random draw for it, the QQ plot would be of a truncated sample.
    assert len(marks(fit.plot(figure="residuals").axes[-1], "Residuals")[0].get_xdata()) == 5
    assert fit.residuals()["censored"].tolist() == [False] * 4 + [True]
    times, curve = marks(top, "Model")[0].get_data()
    jump = np.argmax(np.diff(curve))
    assert times[jump : jump + 2] == pytest.approx(3, abs=1e-3) and np.diff(curve)[jump] == pytest.approx(
        10, 1e-3
    )


def test_a_transient_that_no_measurement_saw_gives_the_band_no_spike():
    text = "x' = -k*x\nw' = -1e4*w\nw(0) = 1\nx(0) = 2\nobserve y = x + k*1e6*t*w"
    fit = lepisme.refine(model(text), {"time": TIMES, "y": MEASUREMENTS}, start="k=1", workers=1)
    assert marks(fit.plot().axes[0], "95% confidence")[0].get_paths()[0].vertices[:, 1].max() < 3


def test_axes_bear_titles_and_units():
    problem = posed({"time": TIMES, "y": MEASUREMENTS}, DECAY + "observe y = x")
    problem = replace(
        problem, model=replace(problem.model, titles={"x": "Insulin"}), units={"time": "h", "y": "µg/L"}
    )
    top, bottom = drawn(problem).axes
    assert (top.get_ylabel(), bottom.get_xlabel()) == ("Insulin (µg/L)", "Time (h)")
    assert bottom.get_ylabel() == "Data − model\n(µg/L)"
    assert drawn(problem, "residuals").axes[0].get_xlabel() == "Predicted Insulin (µg/L)"


@pytest.mark.parametrize(
    ("times", "noise", "log_axes", "expected"),
    [
        ([1, 2, 3, 4], "log", "auto", ("linear", "linear")),
        ([1, 4, 7, 10], "log", "auto", ("linear", "log")),
        ([1, 4, 7, 10], "absolute", "auto", ("linear", "linear")),
        ([1, 8, 14, 20], "absolute", "auto", ("linear", "log")),
        ([0.01, 0.03, 0.1, 4], "absolute", "auto", ("log", "linear")),
        ([0, 0.001, 0.01, 0.1, 4], "absolute", "auto", ("symlog", "linear")),
        ([1, 4, 7, 10], "log", "none", ("linear", "linear")),
        ([0, 1, 2, 3], "absolute", "xy", ("symlog", "log")),
    ],
)
def test_an_axis_is_logarithmic_where_the_data_ask_and_hides_none(times, noise, log_axes, expected):
    values = 2 * np.exp(-0.5 * np.array(times))
    top = drawn(posed({"time": times, "x": values}, noise=noise), log_axes=log_axes).axes[0]
    assert (top.get_xscale(), top.get_yscale()) == expected
    for (low, high), shown in (top.get_xlim(), times), (top.get_ylim(), values):
        assert low <= min(shown) and max(shown) <= high


def test_values_that_drown_in_errors_of_one_size_keep_an_even_axis():
    times = np.array([1, 2, 3, 14, 17, 20])
    values = 2 * np.exp(-0.5 * times) + [0.1, -0.1, 0.1, 0.002, 0, 0]
    assert drawn(posed({"time": times, "x": values})).axes[0].get_yscale() == "linear"


def test_a_start_long_before_the_data_is_left_off_the_axis():
    top = drawn(posed({"time": TIMES, "x": MEASUREMENTS}, t0=-20)).axes[0]
    assert marks(top, "Model")[0].get_xdata()[0] == 0.5


def test_a_band_that_would_fill_its_panel_is_not_drawn():
    table = {**TABLE, "z": 1e4 * MEASUREMENTS}  # with one level of noise for both, x is not heard
    fit = lepisme.refine(model(DECAY + "z' = -c*z\nz(0) = 2e4"), table, start="k=1,c=1", workers=1)
    small, _, large, _ = fit.plot().axes
    assert (len(small.collections), len(large.collections)) == (0, 2)


def test_the_qq_plot_has_the_order_statistics_of_a_normal_sample():
    *_, normal = drawn(posed({**TABLE, "x_sd": 0.1}), "residuals").axes
    expected, found = marks(normal, "Residuals")[0].get_data()
    assert found == pytest.approx(np.sort(MEASUREMENTS - MODEL) / 0.1, rel=1e-6)
    # The largest of four is under x with the probability F(x)^4.
    assert expected[-1] == pytest.approx(stats.norm.ppf(0.5**0.25))
    envelope = marks(normal, "95% envelope")[0].get_paths()[0].vertices
    assert envelope[:, 1].max() == pytest.approx(stats.norm.ppf(0.975**0.25))


def test_experiments_that_outnumber_the_colours_get_a_panel_each():
    table = {
        "time": np.tile(TIMES, 11),
        "x": np.tile(MEASUREMENTS, 11),
        "experiment": np.repeat(list("abcdefghijk"), 4),
    }
    assert [axes.get_title() for axes in drawn(posed(table)).axes] == list("abcdefghijk")


def test_names_are_drawn_as_they_are():
    name, labels = r"$\nonsense{$", ["_first", "$a^$ <b>"]
    data = {"time": [1, 2, 1, 2], name: [1.2, 0.7, 1.3, 0.8], "experiment": np.repeat(labels, 2)}
    for figure in FIGURES["guess"]:
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            drawn(posed(data, observe={name: "x"}), figure).savefig(svg := io.StringIO(), format="svg")
        for text in (name, "_first", "$a^$ &lt;b&gt;"):
            assert f"{text}</text>" in svg.getvalue()


def test_a_figure_shows_in_a_notebook_and_takes_the_users_style(decay):
    with matplotlib.rc_context({"font.size": 15, "axes.prop_cycle": matplotlib.cycler(color=["red"])}):
        figure = lepisme.simulate(decay, TIMES, known="k=1").plot()
    assert isinstance(figure, Figure) and figure._repr_png_().startswith(b"\x89PNG")
    assert figure.axes[0].xaxis.label.get_size() == 15
    assert matplotlib.colors.same_color(figure.axes[0].lines[0].get_color(), "red")


@pytest.mark.parametrize(("name", "mark"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_suffix_decides_the_format(decay, tmp_path, name, mark):
    lepisme.simulate(decay, TIMES, known="k=1").plot(tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(mark)


def test_observables_with_one_value_each_share_a_panel():
    pair = model("x' = -k*x\nx(0) = 2\nobserve x\nobserve y = 3*x\n")
    top, _ = drawn(read_problem(pair, {"time": [2, 2], "x": [0.7, 0.8], "y": [2.1, 2.3]}, purpose="fit")).axes
    points = np.concatenate([line.get_xydata() for line in marks(top, "Data")])
    assert points[:, 0] == pytest.approx(np.array([2, 2, 6, 6]) / np.e)
    assert points[:, 1] == pytest.approx([0.7, 0.8, 2.1, 2.3])


def test_equal_sensitivities_both_show_and_idle_unknowns_do_not():
    text = "x' = -p*q*x\nx(0) = 1\nz' = c\nz(0) = 0\np = 1\nq = 2\nc = 1\nobserve x\n"
    top, bottom = lepisme.sensitivity(model(text), times=TIMES, samples=3).plot().axes
    assert {tick.get_text() for tick in bottom.get_yticklabels()} == {"p", "q"}
    assert top.lines[0].get_linewidth() > top.lines[1].get_linewidth() + 1


def test_a_profile_is_smooth_and_shows_the_ends_of_its_interval():
    table = {"time": TIMES, "x": 2 * TIMES + [0.1, -0.1, 0.2, 0], "x_sd": 0.1}
    fit = lepisme.refine(model("x' = k\nx(0) = 0"), table, start="k=1", intervals="profile", workers=1)
    curve, *_, ends = fit.plot(figure="profiles").axes[0].lines
    values, deviances = curve.get_data()
    assert deviances == pytest.approx(100 * (TIMES @ TIMES) * (values - fit.parameters["k"]) ** 2, abs=0.01)
    assert list(ends.get_xdata()) == list(fit.intervals["k"])


def test_the_waterfall_has_every_start():
    table = {"time": (times := np.arange(12.0)), "x": np.sin(1.1 * times) + 0.3 * np.cos(2.9 * times)}
    fit = lepisme.fit(model("x' = w*cos(w*t)\nx(0) = 0\nbounds w = 0.1:3"), table, workers=1)
    (axes,) = fit.plot(figure="starts").axes
    objectives = axes.lines[0].get_ydata()
    assert len(objectives) == fit.search.starts and objectives[-1] > 2 * fit.objective
    assert np.isclose(objectives, fit.objective, rtol=1e-2).sum() >= fit.search.hits


@pytest.fixture
def run(decay, monkeypatch):
    monkeypatch.chdir(decay.parent)
    rows = [
        f"{name},{t},{x}" for name in "AB" for t, x in zip(TIMES, MEASUREMENTS * ord(name) / 65, strict=True)
    ]
    Path("cohort.csv").write_text("\n".join(["id,time,x", *rows, "C,1,oops"]))
    Path("data.csv").write_text("\n".join(["time,x", *(row[2:] for row in rows)]))
    return lambda command: CliRunner().invoke(program, command.split())


def test_the_command_line_knows_every_figure(run):
    results = {job: getattr(lepisme, job)("decay.lep", "data.csv") for job in ("guess", "fit")}
    results["fit_each"] = lepisme.fit_each("decay.lep", "cohort.csv", each="id", workers=1)
    assert all(tuple(result._gallery()) == FIGURES[job] for job, result in results.items())
    with pytest.raises(lepisme.InputError, match=r'^figure: there is no figure "starts"'):
        results["guess"].plot(figure="starts")


def test_several_figures_get_a_file_each_and_one_that_fails_costs_no_other(run):
    result = run(
        "fit decay.lep data.csv --workers 1 --plot a.svg --figure correlations,profiles --figure starts"
    )
    assert result.exit_code == 1 and "no correlation" in result.stderr
    assert sorted(path.name for path in Path().glob("*.svg")) == ["a-profiles.svg", "a-starts.svg"]


@pytest.mark.parametrize(
    "options",
    ["--figure starts", "--plot a.png --figure qq", "--plot a.png --label x", "--plot a.png --log-axes z"],
)
def test_a_bad_choice_is_refused_before_the_fit(run, options):
    result = run(f"fit decay.lep data.csv {options}")
    assert (result.exit_code, result.stdout) == (2, "")


def test_a_cohort_has_a_panel_for_each_subject_also_from_a_checkpoint(run):
    for _ in range(2):
        cohort = lepisme.fit_each("decay.lep", "cohort.csv", each="id", checkpoint="saved", workers=1)
    panels = cohort.plot().axes
    assert [axes.get_title() for axes in panels] == ["id A", "id B", "id C"]
    assert len({(axes.get_xlim(), axes.get_ylim()) for axes in panels}) == 1
    times, curve = marks(panels[1], "Model")[0].get_data()
    assert curve == pytest.approx(2 * np.exp(-cohort.subjects[1].parameters["k"] * times))
    assert marks(panels[1], "95% prediction") and panels[2].texts[0].get_text() == "no fit"
    (estimates,) = marks(cohort.plot(figure="estimates").axes[0], "Estimate")
    assert list(estimates.get_xdata()[:2]) == [subject.parameters["k"] for subject in cohort.subjects[:2]]


def test_a_large_cohort_has_pages_or_says_what_is_left_out(run, monkeypatch):
    monkeypatch.setattr("lepisme.results.figures.cohort._PAGE", 2)
    monkeypatch.setattr("lepisme.results.figures.cohort._MOST_PANELS", 2)
    assert run("fit decay.lep cohort.csv --each id --workers 1 --plot a.pdf --report a.html").exit_code == 0
    content = Path("a.pdf").read_bytes()
    assert b"/Count 2" in content and b"/Type3" not in content
    page = Path("a.html").read_text("utf-8")
    assert all(f">id {name}</text>" in page for name in "ABC")
    assert "lepisme fit decay.lep cohort.csv --each id" in page
    figure = lepisme.fit_each("decay.lep", "cohort.csv", each="id", workers=1).plot()
    assert figure.get_supxlabel().startswith("The first 2 of 3 subjects")


def test_the_names_of_correlations_stay_on_the_page():
    names = ["alpha", "beta", "gamma", "delta", "H0", "L0"]
    figure = correlation_figure({name: dict.fromkeys(names, -0.5) for name in names}, names)
    figure.draw_without_rendering()
    assert figure.get_tightbbox().x0 >= 0
