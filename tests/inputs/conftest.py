from contextlib import nullcontext

import dask
import pytest

from metricwb.cli import fitting, writing


@pytest.fixture
def no_cluster(monkeypatch):
    """Run the tasks of --workers in this process, which spares the start of a cluster."""
    monkeypatch.setattr(fitting, "connected", lambda *_: nullcontext())
    with dask.config.set(scheduler="sync"):
        yield


@pytest.fixture
def no_picture(monkeypatch):
    monkeypatch.setattr(writing, "is_installed", lambda _: False)
