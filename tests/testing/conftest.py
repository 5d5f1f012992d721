import pytest
from hypothesis import Phase


@pytest.fixture(autouse=True)
def _without_shrinking(request, monkeypatch):
    """Shrinking takes most of the time of a check that fails. It changes the example, and not the verdict."""
    if "shrinking" not in request.fixturenames:
        monkeypatch.setattr("metricwb.testing.search._PHASES", [Phase.generate])


@pytest.fixture
def shrinking():
    """For a test that reads the counterexample."""
