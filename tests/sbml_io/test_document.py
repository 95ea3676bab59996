import random

import pytest

import sbml_io
from tests.sbml_io.documents import compartment, document, parameter, reaction, reference, species

PLAIN = document(parameter("k", 0.5), name="Lépisme").decode()


@pytest.mark.parametrize(
    ("declared", "actual"),
    [
        ("UTF-8", "utf-8-sig"),
        ("UTF-16", "utf-16"),
        ("UTF-16", "utf-16-be"),
        ("UTF-8", "utf-16"),
        ("UTF-16", "utf-8"),
        ("UTF-32", "utf-32"),
        ("ISO-8859-1", "latin-1"),
        ("UTF-8", "cp1252"),
    ],
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(declared, actual, end):
    text = f'<?xml version="1.0" encoding="{declared}"?>\n{PLAIN}'.replace("\n", end)
    equations = sbml_io.read(text.encode(actual))
    assert (equations.parameters, equations.lines) == ({"k": 0.5}, {"k": 3})


def test_optional_packages_are_passed_over():
    root = 'xmlns:l="http://www.sbml.org/sbml/level3/version1/layout/version1" l:required="false"'
    content = document(parameter("k", 2), root=root).replace(b"</model>", b"<l:listOfLayouts/></model>")
    assert sbml_io.read(content).parameters == {"k": 2}


def package(name, required, content=""):
    uri = f"http://www.sbml.org/sbml/level3/version1/{name}/version1"
    return document(root=f'xmlns:p="{uri}" p:required="{required}"').replace(
        b"</model>", f"{content}</model>".encode()
    )


def test_a_flat_model_may_declare_comp():
    assert sbml_io.read(package("comp", "true", "<p:listOfPorts><p:port/></p:listOfPorts>")).rates == {}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "line 1: the file is empty"),
        (b"<a>\n<b>\n</a>", "line 3: the XML is malformed"),
        (b"\n<svg/>", "line 2: this is not SBML"),
        (b"<sbml/>", "not a namespace of SBML"),
        (b'<?xml version="1.0" encoding="klingon"?><sbml/>', '"klingon" is unknown'),
        (b'<!-- a -->\n<!DOCTYPE sbml [<!ENTITY k "1">]>' + PLAIN.encode(), "line 2: the file has a DOCTYPE"),
        (package("fbc", "false"), '"fbc" is not supported'),
        (package("qual", "true"), '"qual" is not supported'),
        (PLAIN.replace("listOfParameters", "listOfParams").encode(), "<listOfParams> has no meaning"),
        (PLAIN.replace("value=", "valeu=").encode(), 'line 2: <parameter> has no attribute "valeu"'),
        (document(parameter("x(0)", 1)), "not a valid id"),
        (document(parameter("k", 1, constant="yes")), 'constant is "yes"'),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_refusal(content, message):
    with pytest.raises(sbml_io.SbmlError, match=message):
        sbml_io.read(content)


def test_a_damaged_file_is_read_or_refused_with_a_line():
    law = ("times", "k", ("power", "S", 2))
    content = document(
        compartment(size=2), species("S", initialAmount=1), reaction("R", law, reference("S"), local={"k": 1})
    )
    generator, lines = random.Random(0), set()
    for _ in range(1000):
        start = generator.randrange(len(content))
        try:
            sbml_io.read(content[:start] + content[start + generator.choice([1, 2, 9, 12]) :])
        except sbml_io.SbmlError as error:
            lines.add(error.line)
    assert lines == {1, 2, 3, 4}
