import pytest


@pytest.fixture(autouse=True)
def undrawn(monkeypatch):
    """A report takes longer to draw than these runs take to train."""
    monkeypatch.setattr("cosim.api.write_run_report", lambda *arguments: None)
