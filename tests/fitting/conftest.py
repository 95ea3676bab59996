import pytest

from lepisme.diagnosis import diagnose


@pytest.fixture
def undiagnosed(monkeypatch):
    """The refits of a poor fit would add to the work of a search, and may find what it missed."""
    monkeypatch.setattr(diagnose, "diagnose", lambda *_: diagnose.Diagnoses())
