"""Properties of every parser: mutated input is read or refused, and what is written is read back."""

import random
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from lepisme.errors import InputError
from lepisme.formats.encodings import decode
from lepisme.formats.lep.reader import parse_lep
from lepisme.formats.load import parse_model
from lepisme.formats.option_values import parse_times, parse_values
from lepisme.formats.tables.writer import format_rows, guarded, unguarded
from lepisme.problem.build import build_problem
from lepisme.problem.data import Data
from tests.problems import parse_table
from tests.readers import MODEL, READERS

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)
finite = st.floats(allow_nan=False, allow_infinity=False)
encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
line_ends = st.sampled_from(["\n", "\r\n", "\r"])

ODD = [b"", b"0", b"-", b"1e308", b"1e999", b"nan", b"inf", b"\xf4", b"\xc2\xb2", b"\n", b'"', b"(", b"9^9"]


@pytest.mark.parametrize("name", READERS)
def test_mutated_input_is_read_or_refused(name):
    (read, samples), rng = READERS[name], random.Random(0)
    for sample in samples:
        read(sample)
    pieces = [re.findall(rb"\w+|.", sample, re.DOTALL) for sample in samples]
    accepted = 0
    for _ in range(60 if name == "sheets" else 300):
        words = list(rng.choice(pieces))
        for _ in range(rng.randint(1, 2)):
            start = rng.randrange(len(words))
            words[start : start + rng.randint(0, 2)] = [rng.choice(rng.choice([ODD, *pieces]))]
        try:
            read(b"".join(words))
            accepted += 1
        except InputError as error:
            assert error.place and error.cause and error.remedy
    assert accepted


@seeded
@given(
    st.lists(st.tuples(finite, finite | st.none()), min_size=1),
    st.sampled_from(",;\t|"),
    encodings,
    line_ends,
)
def test_a_written_table_reads_back(rows, delimiter, encoding, end):
    content = format_rows([("time", "y"), *rows], delimiter).replace("\n", end).encode(encoding)
    table = parse_table(decode(content, "d.csv"), "d.csv")
    assert_array_equal(np.transpose(list(table.columns.values())), np.array(rows, dtype=float))


@seeded
@given(
    st.lists(st.tuples(st.sampled_from("ab"), st.sampled_from("yx"), st.integers(0, 3), finite), min_size=1)
)
def test_long_form_keeps_every_measure(rows):
    table = parse_table(format_rows([("experiment", "observable", "time", "value"), *rows]), "d.csv")
    found = [
        (experiment.name, name, time, value)
        for experiment in build_problem(MODEL, Data((table,)), purpose="analyse").experiments
        for name, series in experiment.measurements.items()
        for time, value in zip(series.times, series.values, strict=True)
    ]
    assert sorted(found) == sorted(rows)


@seeded
@given(st.text("'=+-@ \t1a."))
def test_guarded_text_is_never_a_formula_and_comes_back(text):
    assert unguarded(guarded(text)) == text
    if guarded(text).lstrip().startswith(tuple("=+-@")):
        assert float(text) == float(guarded(text))


@seeded
@given(st.lists(finite, min_size=1, max_size=5))
def test_options_keep_their_numbers(numbers):
    assert list(parse_times(",".join(map(repr, numbers)))) == numbers
    values = {f"x{i}(0)": number for i, number in enumerate(numbers)}
    assert parse_values(", ".join(f"{name} = {v!r}" for name, v in values.items()), "--known") == values


@seeded
@given(
    st.permutations(["τ' = -k*τ  # é", "k = 1/3", "", "τ(0) = 2", "observe y = τ/V"]), encodings, line_ends
)
def test_model_text_in_any_order_and_encoding(lines, encoding, end):
    model = parse_model(end.join(lines).encode(encoding), "m.lep")
    clean = parse_lep("τ' = -k*τ\nτ(0) = 2\nk = 1/3\nobserve y = τ/V", "m.lep")
    assert (model.rates, model.parameters, model.observables) == (
        clean.rates,
        clean.parameters,
        clean.observables,
    )


@seeded
@given(encodings, line_ends)
def test_sbml_in_any_encoding(encoding, end):
    sample = READERS["sbml"][1][0]
    model, clean = (
        parse_model(c, "m.xml") for c in (sample.decode().replace("\n", end).encode(encoding), sample)
    )
    assert (model.rates, model.parameters, model.places) == (clean.rates, clean.parameters, clean.places)
