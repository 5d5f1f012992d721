import subprocess
import sys
from types import ModuleType

import pytest
from manual.pages import ROOT

import metricwb as mwb


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    command = [sys.executable, "-m", "sphinx", "-W", "--keep-going", "-q", ROOT / "docs", folder]
    return folder, subprocess.run(command, capture_output=True, text=True, check=False)


def test_the_manual_builds_without_warnings(build):
    _, finished = build
    assert finished.returncode == 0, finished.stderr


def test_the_reference_has_every_public_name(build):
    reference = (build[0] / "api.html").read_text(encoding="utf-8")
    modules = [name for name in mwb.__all__ if isinstance(getattr(mwb, name), ModuleType)]
    public = [name for name in mwb.__all__ if name not in modules]
    public += [
        f"{home}.{name}" for home in modules for name in getattr(mwb, home).__all__ if name not in public
    ]
    assert [name for name in public if f'id="metricwb.{name}"' not in reference] == []
