"""What a fresh process loads, compiles and writes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import metricwb as mwb

_ONE_KERNEL = """
import numpy as np
from metricwb.geometry import norms
assert norms.squared_distances(np.zeros((1, 2)), np.array([[3.0, 4.0]])) == 25
print(norms.__file__, sum(norms._squared_distances.stats.cache_hits.values()))
"""


def python(code, folder, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=inherited | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture
def install(tmp_path):
    shutil.copytree(
        Path(mwb.__file__).parent, tmp_path / "metricwb", ignore=shutil.ignore_patterns("__pycache__")
    )
    return tmp_path


@pytest.mark.parametrize("use", ["", "metricwb.barycenter([[0, 1, 9], [1, 2, 8]], 2, outliers=0.1)"])
def test_neither_the_import_nor_a_solve_loads_the_heavy_packages(use, tmp_path):
    loaded = python(f"import metricwb, sys\n{use}\nprint(*sys.modules)", tmp_path, **os.environ)
    assert "metricwb" in loaded
    assert not {"ot", "sklearn", "matplotlib", "pandas", "dask", "hypothesis"} & set(loaded)


def test_a_later_process_reuses_compiled_code(install):
    (home, first), (_, second) = (python(_ONE_KERNEL, install) for _ in range(2))
    assert Path(home).is_relative_to(install)
    assert (first, second) == ("0", "1")


@pytest.mark.parametrize(("home_is_writable", "reused"), [(True, "1"), (False, "0")])
def test_a_read_only_install_works(install, home_is_writable, reused):
    # A file where a folder belongs stops every user from writing, root included.
    for package in install.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    home = install / "home"
    home.mkdir() if home_is_writable else home.touch()
    runs = [python(_ONE_KERNEL, install, HOME=str(home), XDG_CACHE_HOME=str(home)) for _ in range(2)]
    assert [hits for _, hits in runs] == ["0", reused]


def test_scipys_blas_is_limited_even_if_it_is_first_imported_during_a_call(tmp_path):
    code = """
from threadpoolctl import threadpool_info
from metricwb.base.threads import limited_pools
with limited_pools(2):
    import scipy.linalg
    print(*{pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"})
"""
    assert python(code, tmp_path, OPENBLAS_NUM_THREADS="2") == ["1"]
