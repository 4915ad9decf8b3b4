import pytest

from sparsegreedy.linear_model import _problem


@pytest.fixture
def force(monkeypatch):
    """Call it with "plain" or "reduced" to take that design wherever it can be used."""
    return lambda name: monkeypatch.setattr(_problem, "reduction_pays", lambda *_: name != "plain")


@pytest.fixture(params=["plain", "reduced"])
def design(request, force):
    force(request.param)
