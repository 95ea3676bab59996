import subprocess
import sys

import pytest

WARNING = "No measurements of these observables could determine"


@pytest.mark.parametrize("options", [[], ["--json"]])
def test_a_warning_is_seen_once_where_the_streams_are_read_together(tmp_path, options):
    (tmp_path / "m.lep").write_text("x' = a + b\n")
    (tmp_path / "d.csv").write_text("time,x\n0,1\n1,2.1\n2,2.9\n3,4\n")
    command = [
        sys.executable,
        "-m",
        "lepisme",
        "refine",
        "m.lep",
        "d.csv",
        "--start",
        "a=1,b=1,x(0)=1",
        *options,
    ]

    def run(errors):
        return subprocess.run(
            command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=errors, text=True, check=True
        )

    assert run(subprocess.STDOUT).stdout.count(WARNING) == 1
    assert run(subprocess.PIPE).stderr.count(WARNING) == 1
