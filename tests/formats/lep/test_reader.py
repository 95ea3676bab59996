import random
from fractions import Fraction

import pytest

from lepisme import load_model
from lepisme.errors import InputError
from lepisme.formats.lep.reader import parse_lep
from lepisme.problem.syntax import format_formula

PAPER = """\
x1' = -k12*x1 + k21*x2 - Ve*x1/(ke + x1)    # modèle
x2' = k12*x1 - k21*x2
x1(0) = 50
ke = 7
observe y = x1/V
"""


def parse(text):
    return parse_lep(text.replace("; ", "\n"), "m.lep")


def written(formulas):
    return {name: format_formula(formula) for name, formula in formulas.items()}


def test_parameters_come_in_order_of_appearance():
    model = parse(PAPER)
    assert list(model.parameters.items()) == [
        *[("k12", None), ("k21", None), ("Ve", None), ("ke", 7)],
        *[("x1(0)", 50), ("V", None), ("x2(0)", None)],
    ]
    assert written(model.observables) == {"y": "x1/V"}
    assert model.place("V") == "m.lep, line 5, column 16"
    assert not model.amounts
    assert not model.warnings


def test_flows_and_reactions():
    model = parse("2 A + B + E -> C + E: k*A^2*B; C -> : d*C; -> A: 3; 0.5B -> 2*C: v")
    assert written(model.rates) == {
        "A": "-(2*(k*A^2*B)) + 3",
        "B": "-(k*A^2*B) - 0.5*v",
        "E": "0",
        "C": "k*A^2*B - d*C + 2*v",
    }
    assert model.amounts == {"A(0)", "B(0)", "C(0)", "E(0)"}


def test_numbers_are_parameters_and_formulas_are_definitions():
    model = parse("x' = a + b + c + d; a = -3; b = 1/3; c = 2e-3; d = e/x(0); e = 2*a; x(0) = 1/V")
    assert model.parameters == {"a": -3, "b": Fraction(1, 3), "c": Fraction(1, 500), "V": None}
    assert list(model.definitions)[-1] == "d"
    assert model.constants >= {"d", "e", "x(0)"}


def test_only_definitions_on_a_cycle_are_constraints():
    model = parse("x' = top; top = p + r; p = q + low; q = x - p^3; r = a - r^3; low = 2*x")
    assert written({c.variable: c.residual for c in model.constraints}) == {
        "p": "p - (q + low)",
        "q": "q - (x - p^3)",
        "r": "r - (a - r^3)",
    }
    assert set(model.definitions) == {"top", "low"}


def test_cycles_agree_with_the_transitive_closure():
    rng = random.Random(0)
    for _ in range(200):
        needs = {name: set(rng.sample("abcdefg", rng.choice([0, 1, 1, 2]))) for name in "abcdefg"}
        model = parse(
            "x' = a; " + "; ".join(f"{n} = {'+'.join(['x', *sorted(u)])}" for n, u in needs.items())
        )
        order = list(model.definitions)
        assert all(order.index(u) < order.index(n) for n in order for u in needs[n] if u in order)
        for middle in needs:
            needs = {n: used | needs[middle] if middle in used else used for n, used in needs.items()}
        assert {c.variable for c in model.constraints} == {name for name in needs if name in needs[name]}


def test_a_long_chain_of_definitions():
    model = parse("x' = d0; " + "; ".join(f"d{i} = 2*d{i + 1}" for i in range(3000)))
    assert list(model.definitions) == [f"d{i}" for i in reversed(range(3000))]


def test_an_observable_in_a_formula():
    model = parse("x' = -k*c + u; observe c = x/V, x; input u")
    assert written(model.definitions) == {"c": "x/V"}
    assert model.observables == {"c": "c", "x": "x"}
    assert model.inputs == ("u",)


def test_keywords_are_ordinary_names():
    model = parse("at' = input*tan(0); input = 2; observe = at; tan -> when: lambda*observe; tan(0) = 1")
    assert list(model.rates) == ["at", "tan", "when"]
    assert model.parameters["tan(0)"] == 1
    assert model.rates["at"].arguments == ("input", "tan(0)")


def test_events():
    model = parse("x' = -delay(x, τ); z' = 0; at 0, T: x += D; when x < 5: x = 20, z -= 1")
    assert [format_formula(e.trigger) for e in model.events] == ["t >= 0", "t >= T", "x < 5"]
    assert [written(e.assignments) for e in model.events[1:]] == [{"x": "x + D"}, {"x": "20", "z": "z - 1"}]
    assert [e.true_before_start for e in model.events] == [False, False, True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x' = -k12*x; K12 = 3", 'no formula uses "K12". Did you mean "k12"'),
        ("x' = sin(time)", 'The time is written "t"'),
        ("x' = e^(-k*t)", "exp(x)"),
    ],
)
def test_likely_slips_get_a_warning(text, message):
    assert message in parse(text).warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing", "no state"),
        ("x' = 1; ; x' = 2", 'line 3, column 1: "x" is already defined on line 1'),
        ("# a; x' = 2x", "line 2, column 7: an operator is missing"),
        ("x' = 1; x = 2", r"write x\(0\)"),
        ("x' = 1; x -> : 2", "both a rate and a flow"),
        ("x -> : 2; x' = 1", "both a rate and a flow"),
        ("x' = 1; x(0) = 1; x(0) = 2", "already defined on line 2"),
        ("x1' = 1; X1(0) = 2", 'not a state.*Did you mean "x1"'),
        ("x' = k(0)", '"k" is not a state'),
        ("x' = 1; y' = 1; x(0) = y", r"line 3: .*depends on \"y\".*Write y\(0\)"),
        ("x' = 1; x(0) = a; a = 2*t", 'depends on "a"'),
        ("x' = 1; x(0) = 2*a; a = x(0)", "depends on itself"),
        ("x' = 1; x(1) = 2", "only 0"),
        ("dx/dt = -x", "Write x' ="),
        ("t' = 1", "always means the time"),
        ("a -> b k*a", 'expected ":"'),
        ("a <-> b: k", "one way"),
        ("2E+3S -> P: k", "one number or two terms"),
        ("-> : 3", "no end"),
        ("x1' = 1; observe x", 'no "x" to observe'),
        ("x' = 1; observe x/V", "observe y = "),
        ("x' = 1; observe x = x/V", "another name"),
        ("x' = amount(x)", "SBML"),
        ("x' = k; at 1: k = 2", "not a state"),
        ("x' = 1; at x: x = 2", "time of an event"),
        ("x' = 1; when 3: x = 2", "a condition"),
        ("x' = 1; x + 1", "not a statement"),
    ],
)
def test_errors(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


def test_any_text_gives_a_model_or_a_message():
    words = [
        *"xyk02t'=+-*/^(),:<\n\n#",
        "->",
        "(0)",
        "at ",
        "when ",
        "observe ",
        "input ",
        "not ",
        "exp",
        "+=",
    ]
    rng, models = random.Random(0), 0
    for _ in range(3000):
        text = list("x' = -k*x\ny -> : 2*exp(y)\nat 2: x += k\nobserve z = x/y\nx(0) = k^2")
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(text))
            text[start : start + rng.randint(0, 3)] = [rng.choice(words)]
        try:
            models += bool(parse("".join(text)).rates)
        except InputError as error:
            assert error.place.startswith("m.lep")
    assert models > 100


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    (tmp_path / "m.lep").write_bytes(PAPER.replace("\n", end).encode(encoding))
    assert load_model(tmp_path / "m.lep").parameters == parse(PAPER).parameters


def test_a_name_whose_code_page_cannot_be_told_is_refused(tmp_path):
    (tmp_path / "m.lep").write_bytes("x' = -скорость*x".encode("cp1251"))
    with pytest.raises(InputError, match=r"line 1: the byte 0xF1.*UTF-8"):
        load_model(tmp_path / "m.lep")
