"""The names, notes and units of an SBML file, wherever its model is written."""

import numpy as np
import pytest

import lepisme
from tests.api.test_models import valid, written

DOCUMENT = """<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4">
<model name="A &lt;decay">
<notes><body xmlns="http://www.w3.org/1999/xhtml"><p>First
<b>#bold</b>\x7f\x9c</p><p>See <a href="https://example.org/paper">this</a>.</p></body></notes>
<listOfUnitDefinitions><unitDefinition id="per_minute"><listOfUnits>
<unit kind="second" exponent="-1" multiplier="60"/></listOfUnits></unitDefinition>
<unitDefinition id="substance"><listOfUnits><unit kind="mole" scale="-6"/></listOfUnits></unitDefinition>
</listOfUnitDefinitions>
<listOfCompartments><compartment id="cell" name="Cytosol" size="2" units="litre"/></listOfCompartments>
<listOfSpecies><species id="S" name="α-glucose" compartment="cell" initialAmount="1"/></listOfSpecies>
<listOfReactions><reaction id="R" name="Uptake">
<listOfReactants><speciesReference species="S"/></listOfReactants>
<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>k</ci><ci>S</ci></apply></math>
<listOfParameters><parameter id="k" name="Rate" value="3" units="per_minute"/></listOfParameters>
</kineticLaw></reaction></listOfReactions></model></sbml>"""
DATA = {"time": [1, 2, 3], "S": np.exp(-np.arange(1, 4))}


def through_text(source, folder):
    lepisme.convert(source, folder / "m.lep")
    assert "α-glucose" in (folder / "m.lep").read_text("utf-8")
    lepisme.fit(folder / "m.lep", DATA, workers=1).save(folder / "out.xml")


def fitted_into_text(source, folder):
    lepisme.fit(source, DATA, workers=1).save(folder / "m.lep")
    lepisme.convert(folder / "m.lep", folder / "out.xml")


def as_petab(source, folder):
    lepisme.convert(source, folder / "p.yaml", data=DATA)
    (folder / "p_model.xml").rename(folder / "out.xml")


@pytest.mark.parametrize("route", [through_text, fitted_into_text, as_petab])
def test_names_notes_and_units_are_kept(tmp_path, route):
    route(written(tmp_path / "m.xml", DOCUMENT), tmp_path)
    document = valid(tmp_path / "out.xml")
    model = document.getModel()
    names = [model.getElementBySId(key).getName() for key in ("cell", "S", "R", "k")]
    assert [model.getName(), *names] == ["A <decay", "Cytosol", "α-glucose", "Uptake", "Rate"]
    assert "First #bold" in model.getNotesString() and "example.org/paper" in model.getNotesString()
    assert (model.getParameter("k").getUnits(), model.getCompartment("cell").getUnits()) == (
        "per_minute",
        "litre",
    )
    minute, amount = (
        model.getUnitDefinition(key).getUnit(0) for key in ("per_minute", model.getSubstanceUnits())
    )
    assert (minute.getMultiplier(), minute.getExponent(), amount.getScale()) == (60, -1, -6)


def test_comments_that_describe_nothing_leave_the_sbml_valid(tmp_path):
    comments = ["q name: Gone", "k units: furlong", "u definition: (1e0 furlong)^1", "k notes: <b>\ufffe"]
    text = "x' = -k*x\n" + "".join(f"#: {comment}\n" for comment in comments)
    lepisme.convert(written(tmp_path / "m.lep", text), tmp_path / "m.xml")
    document = valid(tmp_path / "m.xml")
    assert "&lt;b&gt;" in document.getModel().getParameter("k").getNotesString()
