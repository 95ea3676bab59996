"""What only shows in a process of its own: imports, streams and signals."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

LEPISME = [sys.executable, "-m", "lepisme"]
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])}
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("decay.lep").write_text("ξ' = -ξ/τ\nξ(0) = 1\nτ = 2\n", "utf-8")
    Path("decay.csv").write_text("time,ξ\n1,0.6\n2,0.4\n3,0.2\n", "utf-8")


def test_help_imports_no_numerics():
    command = [sys.executable, "-X", "importtime", "-m", "lepisme", "--help"]
    done = subprocess.run(command, env=ENVIRONMENT, text=True, check=True, **PIPES)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported and imported.isdisjoint({"numpy", "rich", "casadi", "flint", "lxml"})


def test_a_plain_fit_imports_no_scipy():
    examples = Path(ENVIRONMENT["PYTHONPATH"], "lepisme", "examples")
    files = [examples / "two_compartments.lep", examples / "two_compartments.csv"]
    command = [sys.executable, "-X", "importtime", "-m", "lepisme", "fit", *files]
    done = subprocess.run(command, env=ENVIRONMENT, text=True, check=True, **PIPES)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported and "scipy" not in imported


@pytest.mark.parametrize(
    ("line", "expected"),
    [("refine decay.lep decay.csv", b"\\u03c4"), ("simulate decay.lep --times 0", "time,ξ".encode())],
)
def test_an_ascii_stream_takes_any_name(line, expected):
    environment = {**ENVIRONMENT, "PYTHONIOENCODING": "ascii"}
    assert expected in subprocess.run([*LEPISME, *line.split()], env=environment, check=True, **PIPES).stdout


@posix
@pytest.mark.parametrize("interrupt", [False, True])
def test_a_closed_pipe_or_ctrl_c_ends_it_quietly(interrupt):
    with subprocess.Popen(
        [*LEPISME, "simulate", "decay.lep", "--times", "0:1:20000"],
        env=ENVIRONMENT,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
        **PIPES,
    ) as process:
        process.stdout.readline()
        if interrupt:
            process.send_signal(signal.SIGINT)
        process.stdout.close()
        assert b"Traceback" not in process.stderr.read()
        assert process.wait() == (-signal.SIGINT if interrupt else 0)


@posix
def test_a_terminal_gets_a_bar_and_a_pipe_does_not():
    command = [*LEPISME, "refine", "decay.lep", "decay.csv", "--json"]
    environment = {**ENVIRONMENT, "TERM": "xterm"}
    piped = subprocess.run(command, env=environment, check=True, **PIPES)
    screen, terminal = os.openpty()
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # how Linux says that the other end is closed
            while block := os.read(screen, 4096):
                shown += block
        os.close(screen)
        assert process.stdout.read() == piped.stdout
    assert b"refining" in shown and piped.stderr == b""


@pytest.mark.parametrize(
    ("line", "spared"),
    [
        ("identify decay.lep decay.csv", {"casadi", "scipy"}),
        ("simulate decay.lep --times 0,1", {"lxml", "flint"}),
    ],
)
def test_a_command_imports_only_what_it_uses(line, spared):
    command = [sys.executable, "-X", "importtime", "-m", "lepisme", *line.split()]
    done = subprocess.run(command, env=ENVIRONMENT, encoding="utf-8", check=True, **PIPES)
    assert spared.isdisjoint(line.rpartition("|")[2].strip() for line in done.stderr.splitlines())
