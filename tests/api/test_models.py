from importlib.resources import files

import libsbml
import numpy as np
import pytest
from click.testing import CliRunner

import lepisme
from lepisme.cli.commands import program

TIMES = np.linspace(0, 4, 9)
DECAY = """<!-- above --><sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
<notes><p xmlns="http://www.w3.org/1999/xhtml">A note</p></notes><!-- inside -->
<listOfCompartments><compartment id="cell" size="2"/></listOfCompartments>
<listOfSpecies><species id="t" compartment="cell" initialAmount="1"/></listOfSpecies>
<listOfInitialAssignments><initialAssignment symbol="t">
<math xmlns="http://www.w3.org/1998/Math/MathML"><cn>7</cn></math></initialAssignment>
</listOfInitialAssignments>
<listOfReactions><reaction id="R"><listOfReactants><speciesReference species="t"/></listOfReactants>
<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML">
<apply><times/><ci>k</ci><ci>t</ci></apply></math>
<listOfParameters><parameter id="k" value="3"/></listOfParameters></kineticLaw></reaction></listOfReactions>
</model></sbml>"""


def written(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def valid(path):
    document = libsbml.readSBMLFromFile(str(path))
    document.checkConsistency()
    errors = map(document.getError, range(document.getNumErrors()))
    assert [error.getMessage() for error in errors if error.isError()] == []
    return document


def test_flows_become_reactions_and_roles_come_back(tmp_path):
    text = "2 a -> b: a/τ*u\nz' = z(0) - z\na(0) = 1\ninput u\nobserve y = b/V, z"
    source = lepisme.load_model(written(tmp_path / "m.lep", text))
    lepisme.convert(source, tmp_path / "m.xml")
    document = valid(tmp_path / "m.xml")
    assert document.getModel().getReaction(0).getReactant("a").getStoichiometry() == 2
    back = lepisme.load_model(tmp_path / "m.xml")
    for field in ("parameters", "observables", "inputs", "variables", "amounts", "sizes"):
        assert getattr(back, field) == getattr(source, field)
    assert back.rates["z"] == source.rates["z"]


def test_options_of_events_and_algebraic_rules_survive(tmp_path):
    text = "x' = -w\nsolve w, start 2: w^3 = x\n"
    text += "when x < 1, after 2, priority 3, initially, cancellable, late: x = 5"
    lepisme.convert(written(tmp_path / "m.lep", text), tmp_path / "m.xml")
    document = valid(tmp_path / "m.xml")
    assert not document.getModel().getEvent(0).getTrigger().getPersistent()
    lepisme.convert(tmp_path / "m.xml", tmp_path / "back.lep")
    back = lepisme.load_model(tmp_path / "back.lep")
    (event,), (constraint,) = back.events, back.constraints
    assert (event.delay, event.priority, constraint.variable, constraint.start) == (2, 3, "w", 2)
    assert not (event.persistent or event.values_at_trigger or event.true_before_start)


def test_a_species_named_t_keeps_its_course(tmp_path):
    lepisme.convert(written(tmp_path / "m.xml", DECAY), tmp_path / "m.lep")
    lepisme.convert(tmp_path / "m.lep", tmp_path / "back.xml")
    valid(tmp_path / "back.xml")
    for name in ("m.lep", "back.xml"):
        result = lepisme.simulate(tmp_path / name, TIMES, observe={"y": "amount(t)"})
        assert result.values["y"] == pytest.approx(14 * np.exp(-1.5 * TIMES), rel=1e-5)


def test_fitted_sbml_keeps_all_but_the_values(tmp_path):
    data = {"time": TIMES, "y": 5 * np.exp(-TIMES / 4)}
    source = written(tmp_path / "m.xml", DECAY)
    lepisme.refine(source, data, observe="y=t", unknown="k,t(0)", known="cell=4").save(source)
    document, text = valid(source), source.read_text()
    model = document.getModel()
    assert (document.getLevel(), model.getNumInitialAssignments()) == (2, 0)
    assert model.getCompartment(0).getSize() == 4
    assert model.getSpecies(0).getInitialConcentration() == pytest.approx(5)
    assert model.getReaction(0).getKineticLaw().getParameter(0).getValue() == pytest.approx(1)
    assert all(kept in text for kept in ("above", "inside", "A note"))


def test_fitted_text_keeps_its_comments(tmp_path):
    source = written(tmp_path / "m.lep", "# decay\nx' = -k*x\n\nk = 2  # per hour\n")
    fit = lepisme.refine(source, {"time": TIMES, "x": np.exp(-TIMES)}, unknown="k", known="x(0)=1")
    fit.save(source)
    assert lepisme.load_model(source).value("k") == fit.parameters["k"]
    assert source.read_text().startswith("# decay\nx' = -k*x\n\nk = ")
    assert source.read_text().endswith("# per hour\nx(0) = 1\nunknown k\n")
    assert list(tmp_path.iterdir()) == [source]


def test_a_bad_output_is_refused_before_the_model_is_read():
    result = CliRunner().invoke(program, ["fit", "absent.lep", "absent.csv", "--output", "m.doc"])
    assert result.exit_code == 2
    assert "not the name of a model" in result.output


@pytest.mark.parametrize(("statement", "earliest"), [("", 0), ("time runs before start", -np.inf)])
def test_the_time_before_the_start_survives(tmp_path, statement, earliest):
    path = written(
        tmp_path / "m.lep", f"x' = 0\nx(0) = 0\nu = sin(t)\nobserve y = delay(u + t, 2)\n{statement}"
    )
    past = np.maximum(TIMES - 2, earliest)
    for name in ("a.xml", "b.lep", "c.xml"):
        lepisme.convert(path, path := tmp_path / name)
        assert lepisme.simulate(path, TIMES).values["y"] == pytest.approx(np.sin(past) + past, abs=1e-7)
    valid(path)
    # A reader that knows nothing of our annotation finds the same curve.
    plain = written(tmp_path / "plain.xml", path.read_text().replace("urn:lepisme", "urn:other"))
    found = lepisme.simulate(plain, TIMES, observe="y").values["y"]
    assert found == pytest.approx(np.sin(past) + past, abs=1e-7)


BLOCKS = """compartment a, b, c
reservoir out
at 0, 1, 1: a += 2
at 1: a += a
every tau from 0.5 count 3: lane += a/2
-> a: 3 from 0.2 to 1.4 every 1 count 3
a -> fork: a
split fork -> lane: share f
split fork -> b
delay lane -> c: lag 0.7, share 0.4
delay lane -> out: lag tau, share 0.5
when b > 2, after 0.3: b -= 1
tau = 1.1
f = 0.3
observe a, b, c, lane, out
"""
EXAMPLES = {
    p.name: p.read_text("utf-8") for p in files("lepisme.examples").iterdir() if p.name.endswith(".lep")
}


@pytest.mark.parametrize("name", [*sorted(EXAMPLES), "blocks"])
def test_examples_and_blocks_keep_their_curves(tmp_path, name):
    path = written(tmp_path / "m.lep", EXAMPLES.get(name, BLOCKS))
    known = {name: 0.5 for name, value in lepisme.load_model(path).parameters.items() if value is None}
    times = np.linspace(0, 6 if name == "blocks" else 30, 31)
    expected = lepisme.simulate(path, times, known=known).values
    for target in ("m.xml", "back.lep"):
        lepisme.convert(path, path := tmp_path / target)
        found = lepisme.simulate(path, times, known=known).values
        assert list(found) == list(expected)
        for key, curve in expected.items():
            assert found[key] == pytest.approx(curve, abs=1e-6 * np.abs(curve).max())
    valid(tmp_path / "m.xml")


@pytest.mark.parametrize(
    ("name", "text", "formula"),
    [
        ("m.xml", DECAY, "g*amount(t)/2"),
        ("m.lep", "x' = -k*x  # A note\nx(0) = 7", "g*x"),
        ("m.lep", "x' = -k*x\nx(0) = 7\nobserve y = x  # A note", "g*x"),
    ],
)
def test_a_fitted_file_keeps_what_was_observed(tmp_path, name, text, formula):
    path, curve = written(tmp_path / name, text), 21 * np.exp(-TIMES)
    lepisme.fit(path, {"time": TIMES, "y": curve}, observe={"y": formula}, unknown="k,g").save(path)
    assert lepisme.simulate(path, TIMES).values["y"] == pytest.approx(curve, rel=1e-5)
    assert "A note" in path.read_text()
    if name == "m.xml":
        assert valid(path).getModel().getNumRules() == 0
