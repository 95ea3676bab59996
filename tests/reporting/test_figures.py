import io

import matplotlib
import numpy as np
import pytest

import lepisme
from lepisme.formats.options import read_problem
from lepisme.reporting.figures import fit_figure

TIMES = np.array([0.5, 1, 2, 4])
MODEL = 2 * np.exp(-0.5 * TIMES)
MEASURES = MODEL * [1.1, 0.9, 1.2, 0.8]


@pytest.fixture
def decay(tmp_path):
    (path := tmp_path / "decay.lep").write_text("x' = -k*x\nx(0) = 2\n")
    return path


@pytest.mark.parametrize(
    ("noise", "columns", "expected"),
    [
        ("absolute", {}, MODEL - MEASURES),
        ("relative", {}, MODEL / MEASURES - 1),
        ("log", {}, np.log(MODEL / MEASURES)),
        ("log", {"x_sd": 0.1}, (MODEL - MEASURES) / 0.1),
    ],
)
def test_the_curve_and_the_residuals_are_the_closed_form(decay, noise, columns, expected):
    problem = read_problem(decay, {"time": TIMES, "x": MEASURES, **columns}, noise=noise, purpose="fit")
    top, bottom = fit_figure(problem, np.array([0.5])).axes
    times, curve = top.lines[0].get_data()
    assert (times[0], times[-1]) == (0, 4)
    assert curve == pytest.approx(2 * np.exp(-0.5 * times), rel=1e-7)
    assert bottom.lines[-1].get_ydata() == pytest.approx(expected, rel=1e-6)
    assert top.containers[0].has_yerr == bool(columns)


def test_names_are_drawn_as_they_are(decay):
    name, labels = r"$\nonsense{$", ["_first", "$a^$ <b>"]
    data = {"time": [1, 2, 1, 2], name: [1.2, 0.7, 1.3, 0.8], "experiment": np.repeat(labels, 2)}
    figure = fit_figure(read_problem(decay, data, observe={name: "x"}, purpose="fit"), np.array([0.5]))
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg := io.StringIO(), format="svg")
    for text in (name, "_first", "$a^$ &lt;b&gt;"):
        assert f">{text}</text>" in svg.getvalue()


@pytest.mark.parametrize(("name", "mark"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_suffix_decides_the_format(decay, tmp_path, name, mark):
    lepisme.simulate(decay, TIMES, known="k=1").plot(tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(mark)
