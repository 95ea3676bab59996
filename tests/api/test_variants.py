import numpy as np
import pytest

import lepisme
from lepisme.errors import InputError
from lepisme.formats.lep.reader import parse_lep

DECAY = parse_lep("x' = -k*x\nx(0) = 2*dose\ndose = 1", "decay.lep")


@pytest.mark.parametrize(
    "vary", [["k=1,2", "x(0)=3:5:3"], "k=1,2,x(0)=3,4,5", {"k": np.array([1, 2]), "x(0)": "3:5:3"}]
)
@pytest.mark.parametrize("options", [{}, {"method": "trapezoid-end", "step": 1e-3}])
def test_every_combination_with_its_sensitivities(vary, options):
    found = lepisme.simulate(DECAY, [0, 1], vary=vary, sensitivities=True, **options)
    k, start = found.varied["k"], found.varied["x(0)"]
    assert k.tolist() == [1] * 6 + [2] * 6 and start.tolist() == [3, 3, 4, 4, 5, 5] * 2
    x = start * np.exp(-k * found.times)
    assert found.values["x"] == pytest.approx(x, rel=1e-5)
    assert found.sensitivities["x"]["k"] == pytest.approx(-found.times * x, rel=1e-5)
    assert str(found).splitlines()[0].endswith(",k,x(0)") and found.known == {"dose": 1}


def test_variants_cross_experiments_and_are_drawn(tmp_path):
    data = {"time": [0, 0], "dose": [1, 10], "experiment": ["low", "high"]}
    found = lepisme.simulate(DECAY, [1], data=data, vary="k=1,2")
    assert found.experiments == ("low", "high") * 2
    assert found.values["x"] == pytest.approx(np.array([2, 20, 2, 20]) * np.exp([-1, -1, -2, -2]))
    found.plot(tmp_path / "variants.svg")
    assert "k = 2, high" in (tmp_path / "variants.svg").read_text()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vary": "K=1,2"}, 'Did you mean "k"'),
        ({"vary": "x=1"}, "not a constant"),
        ({"vary": "1,2"}, "not a name with its values"),
        ({"vary": "k="}, "no values"),
        ({"vary": "k=1:2"}, "not a range"),
        ({"vary": "k=1,a"}, "not a number"),
        ({"vary": ["k=1", "k=2"]}, "twice"),
        ({"vary": "k=0:1:999,dose=0:1:999"}, "combinations"),
        ({"vary": "k=1", "known": "k=2"}, "also in `known`"),
        ({"vary": "k=1", "data": {"time": [0], "k": [1]}}, "the data set"),
    ],
)
def test_errors(options, words):
    with pytest.raises(InputError, match=f"^vary.*{words}"):
        lepisme.simulate(DECAY, [1], **options)
