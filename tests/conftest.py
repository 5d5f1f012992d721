import gc
import os
import warnings
from contextlib import suppress
from functools import partial

import public_data
import pytest
from hypothesis import HealthCheck, settings

_common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("seeded", max_examples=60, derandomize=True, **_common)
settings.register_profile("long", max_examples=2000, derandomize=False, **_common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))

# Hypothesis also draws the literals of all local modules that are imported at the time. The examples of a
# test would then depend on the tests that ran before it in the same worker.
with suppress(ImportError):  # Older versions draw none.
    from hypothesis.internal.conjecture import providers

    providers._get_local_constants = lambda: providers._local_constants

gc.set_threshold(50_000)  # Numba's compiler makes so many objects that the collector would run all the time.


@pytest.fixture(autouse=True)
def _pot_may_be_compiled():
    """POT has an invalid escape in a docstring. Without bytecode, any test may be the one to compile it."""
    warnings.filterwarnings("ignore", ".*invalid escape sequence")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data. A test that fails for want of a file in it is skipped."""
    folder = public_data.folder()
    if not folder.is_dir():
        (pytest.fail if public_data.is_required() else pytest.skip)(f"no {folder}; run: make data")
    return folder


@pytest.fixture
def streamed(monkeypatch):
    """Sends small problems the way of huge ones: many blocks, no kept costs, and points routed on demand."""
    monkeypatch.setattr("metricwb.base.blocks.BLOCK_ROWS", 256)
    monkeypatch.setattr("metricwb.lp.program._MOST_CACHED", 0)
    monkeypatch.setattr("metricwb.lp.newton.dual._MOST_LISTED", 100)
    monkeypatch.setattr("metricwb.engine.routing._MOST_AT_ONCE", 0)


@pytest.fixture
def short_search(monkeypatch):
    """Cuts the default search to a few starts and kicks, for tests that do not judge how good its atoms are.

    Every stage still runs. On tiny inputs, the full search takes up to ten times as long.
    """
    from metricwb.search.budgets import Budgets

    few = partial(Budgets, failed_starts=1, trimmed_pairs=0, fresh_atoms=3, patience=1, supports=(12, 12))
    monkeypatch.setattr("metricwb.methods.auto.Budgets", few)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except Exception as error:
        if not public_data.is_required() and (absent := public_data.absent_files(str(error))):
            pytest.skip(f"no {absent[0]}; docs/examples.md says where to get it")
        raise


pytest_runtest_setup = pytest_runtest_call


def pytest_make_parametrize_id(val, argname):
    """Keep bytes out of test names. Archives hold the time, and parallel workers must agree on the names."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="module")
def without_dense_simplex():
    """Sends the small LPs of a module to the solvers of large ones."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("metricwb.lp.routes._DENSE_SIMPLEX_ROWS", 0)
        yield
