import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

_common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("seeded", max_examples=60, derandomize=True, **_common)
settings.register_profile("long", max_examples=2000, derandomize=False, **_common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data. Its absence skips a test, except in CI."""
    folder = Path(os.environ.get("METRICWB_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        reason = f"no public data at {folder}; set METRICWB_DATA"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return folder.resolve()


def pytest_make_parametrize_id(val, argname):
    """Keep bytes out of test names. Archives hold the time, and parallel workers must agree on the names."""
    return argname if isinstance(val, bytes) else None
