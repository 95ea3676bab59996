import pytest
from pytest import approx

from sbml_io import Apply, SbmlError
from tests.sbml_io.documents import (
    TIME,
    algebraic,
    assignment,
    compartment,
    element,
    event,
    mathml,
    parameter,
    reaction,
    read,
    reference,
    rule,
    species,
    value,
)


def rate(equations, state, **given):
    return value(equations, equations.rates[state], **given)


def variable(name, start=None):
    return parameter(name, start, constant=False)


def test_amounts_concentrations_and_conversion_factors():
    equations = read(
        compartment(size=2),
        species("A", initialAmount=6),
        species("B", initialConcentration=5, hasOnlySubstanceUnits=True, conversionFactor="g"),
        species("E", initialConcentration=7, boundaryCondition=True),
        parameter("f", 10),
        parameter("g", 100),
        reaction("R", ("times", "A", "E"), reference("A", stoichiometry=2) + reference("E"), reference("B")),
        conversionFactor="f",
    )
    names = ["A(0)", "amount(A)", "B(0)", "concentration(B)", "R"]
    assert [value(equations, name) for name in names] == [3, 6, 10, 5, 21]
    assert {state: rate(equations, state) for state in equations.rates} == {"A": -210, "B": 2100}
    assert (equations.definitions["E"], equations.parameters["E(0)"]) == ("E(0)", 7)
    assert (equations.variables, equations.sizes) == (("A", "B", "E"), {"C"})


def test_a_growing_compartment_dilutes():
    equations = read(
        compartment(size=2, constant=False),
        species("S", initialConcentration=3),
        species("K", initialConcentration=4, constant=True),
        variable("slope"),
        rule("rate", "C", 5),
        rule("assignment", "slope", ("rateOf", "S")),
        reaction("R", 1, products=reference("S")),
    )
    assert (value(equations, "amount(S)(0)"), rate(equations, "amount(S)")) == (6, 1)
    assert value(equations, "K", C=8) == 1
    assert value(equations, "slope") == approx((1 * 2 - 6 * 5) / 2**2)  # of (6 + t)/(2 + 5 t)


def test_a_point_has_amounts_only():
    equations = read(compartment(spatialDimensions=0), species("S", initialAmount=3), level=2)
    assert equations.parameters == {"S(0)": 3}
    assert set(equations.definitions) == {"S", "amount(S)"}


def test_missing_values_are_none():
    equations = read(compartment(), species("S"), parameter("k"), element("initialAssignment", symbol="k"))
    assert equations.parameters == {"C": None, "S(0)": None, "k": None}


def test_stoichiometries_in_math():
    base = [compartment(size=1), species("S", initialAmount=0)]
    formula = element("stoichiometryMath", mathml(("plus", TIME, 1)))
    old = read(*base, reaction("R", 2, reference("S", formula)), level=2)
    products = reference("S", id="n", constant=False) + reference("S", id="m", stoichiometry=5)
    new = read(*base, rule("assignment", "n", TIME), reaction("R", "m", products=products))
    assert (rate(old, "S", time=3), rate(new, "S", time=3)) == (-8, 40)
    assert new.sizes == {"C", "m"}


def test_local_parameters_get_unique_names():
    equations = read(
        parameter("k", 1),
        parameter("R_k", 2),
        reaction("R", ("plus", "k", "a", "b"), local={"k": 10, "a": 20, "b": 30}),
        reaction("Q", ("plus", "k", "b", "R"), local={"b": 100}),
    )
    assert equations.parameters == {"k": 1, "R_k": 2, "R_k_2": 10, "a": 20, "R_b": 30, "Q_b": 100}
    assert value(equations, "Q") == 161


def test_initial_assignments_follow_the_parameters_and_not_the_states():
    equations = read(
        *[parameter("k", 2), parameter("p", 99), parameter("q"), variable("x"), variable("y")],
        assignment("p", ("plus", "y", TIME)),
        assignment("x", ("times", 3, "k")),
        assignment("q", ("minus", 4)),
        rule("assignment", "y", ("times", "x", "x")),
        rule("rate", "x", "p"),
    )
    assert equations.parameters == {"k": 2, "q": -4}
    assert equations.definitions["p"] == "p(0)"
    assert value(equations, "p", time=1, k=10, x=5) == 901


def test_events_assign_to_states():
    equations = read(
        compartment(size=0.5, constant=False),
        species("S", initialConcentration=2),
        event(("geq", TIME, 1), {"S": 0.2, "C": 4}, element("priority", mathml(3))),
    )
    (jump,) = equations.events
    assert equations.rates == {"C": 0, "amount(S)": 0}
    assert {name: value(equations, x) for name, x in jump.assignments.items()} == {"amount(S)": 0.1, "C": 4}
    assert (jump.priority, jump.persistent, jump.true_before_start, jump.line) == (3, False, False, 4)


def test_a_delayed_concentration_is_assigned_as_it_is():
    equations = read(
        compartment(size=2, constant=False),
        species("S", initialConcentration=3),
        rule("rate", "C", 4),
        event(("geq", TIME, 1), {"S": 7}, element("delay", mathml(1))),
    )
    assert (equations.events[0].assignments, rate(equations, "S")) == ({"S": 7}, -6)


def test_algebraic_rules_are_matched_and_delays_kept():
    equations = read(
        *[variable("a", 5), variable("b", 6), variable("x")],
        assignment("x", "b"),
        algebraic(("minus", "a", "b")),
        algebraic(("minus", "a", 2)),
        rule("rate", "x", ("delay", "x", 1)),
    )
    found = {rule.variable: rule.start for rule in equations.algebraic_rules}
    assert found == {"a": 5, "b": 6, "a(0)": 5, "b(0)": 6}
    assert [rule.variable for rule in equations.algebraic_rules if rule.line == 6] == ["b", "b(0)"]
    assert equations.rates["x"] == Apply("delay", ("x", 1))


X, Y = variable("x", 1), variable("y", 1)
CELL = [compartment(size=1), species("S", initialAmount=1)]


@pytest.mark.parametrize(
    ("components", "message"),
    [
        ([X, X], 'line 3: the id "x" is already used on line 2'),
        ([species("S")], 'line 2: the model has no compartment "C"'),
        ([X, rule("rate", "X", 1)], 'line 3: the model has no variable "X". Did you mean "x"'),
        ([X, Y, rule("assignment", "x", "y"), rule("assignment", "y", "x")], "line [45]: .* on itself"),
        ([X, assignment("x", ("plus", "x", 1))], "line 3: .* depends on itself"),
        ([X, rule("rate", "x", ("rateOf", "x"))], "line 3: .* depends on itself"),
        ([X, rule("rate", "x", 1), rule("assignment", "x", 1)], "line 4: .* by the rule on line 3"),
        ([parameter("k", 1), rule("rate", "k", 1)], 'line 3: "k" is constant'),
        ([*CELL, rule("rate", "S", 1), reaction("R", 1, reference("S"))], "line 4: .* and by reactions"),
        ([*CELL, reaction("R", 1, reference("S"), fast=True)], 'line 4: the reaction "R" is fast'),
        ([reaction("R", "k", local={"k": 1}), reaction("Q", "k")], 'line 3: .* no value named "k"'),
        ([X, algebraic("x"), algebraic("x")], "line 4: .* no variable left"),
        ([X, assignment("x", ("delay", TIME, 1))], "line 3: .* delay of a function of time"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_refusal(components, message):
    with pytest.raises(SbmlError, match=message):
        read(*components)
