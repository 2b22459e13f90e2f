import pytest


@pytest.fixture
def one_core(monkeypatch):
    """Run trials in this process: starting workers would take longer than the trials."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
