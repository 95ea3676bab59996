import re

import pytest
from click.testing import CliRunner

from lepisme.cli.commands import program
from tests.oversized import CASES


@pytest.mark.parametrize("name", CASES)
def test_input_past_a_limit_is_refused(name, tmp_path, monkeypatch):
    case = CASES[name]
    case.prepare(tmp_path)
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(program, case.arguments)
    assert result.exit_code == 2
    assert re.search(case.message, " ".join(result.stderr.split()))
