"""Every operator of the table has the same value in model text, in CasADi and in SBML."""

import math
from fractions import Fraction

import pytest

from lepisme.formats.sbml.reader import parse_sbml
from lepisme.formats.sbml.writer import format_sbml
from lepisme.problem.evaluate import float_value
from lepisme.problem.expressions import OPERATORS, Call
from lepisme.problem.model import Model
from lepisme.problem.syntax import format_formula, parse_formula
from lepisme.simulation.symbolic import Buffered, symbols, translate

POINTS = [{"a": 0.25, "b": 1.5, "c": 3.0}, {"a": 2.5, "b": 0.0, "c": -1.0}, {"a": -0.5, "b": -0.5, "c": 2.0}]


@pytest.mark.parametrize("name", [name for name in OPERATORS if name != "time"])
def test_an_operator_has_all_its_translations(name):
    formula = Call(name, ("a", "b", "c")[: OPERATORS[name].arity])
    assert parse_formula(format_formula(formula), "") == formula
    column, named = symbols("abc")
    function = Buffered.of([column], [translate([formula], {}, named, None)])
    model = Model("m.lep", {}, dict.fromkeys("abc", Fraction(1)), {"y": formula})
    read_back = parse_sbml(format_sbml(model), "m.xml").definitions["y"]
    defined = [(point, value) for point in POINTS if not math.isnan(value := float_value(formula, point))]
    assert defined
    for point, value in defined:
        assert function(list(point.values()))[0][0] == pytest.approx(value)
        assert float_value(read_back, point) == pytest.approx(value)
