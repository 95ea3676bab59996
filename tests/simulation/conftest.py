import pytest


@pytest.fixture(autouse=True)
def checked_build(monkeypatch):
    """The solver's own tests stop at any index out of range. All other tests use the fast build."""
    monkeypatch.setenv("LEPISME_KERNELS", "checked")
