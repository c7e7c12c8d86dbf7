import pytest


@pytest.fixture
def no_verdict(monkeypatch):
    """Leaves out the verdict under a floor, whose bound takes longer than all the advice."""
    monkeypatch.setattr("bellroute.studies.advice.contest.outright", lambda comparison: None)
