"""Fixtures for the tests and for the examples in docstrings."""

import pytest

from lepisme.examples import EXAMPLES, write_example
from lepisme.runtime import pool


@pytest.fixture(autouse=True, scope="session")
def machine_code_cache(tmp_path_factory):
    """Kernels are compiled afresh for each run of the tests, and never into the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LEPISME_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True)
def examples_for_docstrings(request):
    """A docstring's example runs in a folder that holds the bundled examples."""
    if isinstance(request.node, pytest.DoctestItem):
        folder = request.getfixturevalue("tmp_path")
        for name in EXAMPLES:
            write_example(name, folder)
        request.getfixturevalue("monkeypatch").chdir(folder)


@pytest.fixture
def sent_to_workers(monkeypatch):
    """Make pools use their workers however little there is to do. Lists the functions that they send."""
    sent, spread = [], pool._spread
    monkeypatch.setattr(pool, "WORTHWHILE", -1)
    monkeypatch.setattr(pool, "SHORTEST_BATCH", 0)
    monkeypatch.setattr(
        pool, "_spread", lambda w, job, *rest: sent.append(job.args[0].__name__) or spread(w, job, *rest)
    )
    return sent
