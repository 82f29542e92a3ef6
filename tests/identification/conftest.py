import pytest


@pytest.fixture
def own_intervals(monkeypatch):
    """Spare a named method the fit by `auto` that widens its intervals, where none is looked at."""
    monkeypatch.setattr("identification.identifying.opinion", lambda *_: [])
