import re
import sys

import pytest

from lepisme.cli import main
from tests.oversized import CASES


@pytest.mark.parametrize("name", CASES)
def test_input_past_a_limit_is_refused(name, tmp_path, monkeypatch, capsys):
    case = CASES[name]
    case.prepare(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["lepisme", *case.arguments])
    with pytest.raises(SystemExit) as stop:
        sys.exit(main())
    assert stop.value.code == 2
    assert re.search(case.message, " ".join(capsys.readouterr().err.split()))
