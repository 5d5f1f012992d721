import ast
import os
import re
import site
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

import pytest

import metricwb as mwb
from metricwb import registry
from metricwb.registry import hookspecs

ROOT = Path(__file__).parents[2]
PACKAGES = sorted(path.parent for path in ROOT.glob("plugins/*/pyproject.toml"))


def module_of(package):
    [module] = tomllib.loads((package / "pyproject.toml").read_text())["project"]["entry-points"][
        "metricwb"
    ].values()
    return module


def test_the_core_names_no_plugin_module():
    # Its messages may point to a plugin's package, whose name has hyphens.
    names = re.compile("|".join(map(module_of, PACKAGES)))
    assert len(PACKAGES) >= 3
    assert [path for path in (ROOT / "metricwb").rglob("*.py") if names.search(path.read_text("utf-8"))] == []


@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.name)
def test_a_plugin_uses_the_public_interface_only(package):
    source = "\n".join(path.read_text("utf-8") for path in (package / module_of(package)).glob("*.py"))
    imports = [
        ast.unparse(node)
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Import | ast.ImportFrom)
    ]
    assert {line for line in imports if "metricwb" in line} == {"import metricwb as mwb"}
    for name, inner in re.findall(r"\bmwb\.(\w+)(?:\.(\w+))?", source):
        assert name in mwb.__all__
        assert not inner or inner in getattr(mwb, name).__all__


def test_every_hook_and_ability_is_documented():
    page = (ROOT / "docs" / "hooks.md").read_text("utf-8")
    assert set(re.findall(r"^### `(\w+)\(\)`", page, re.MULTILINE)) == {
        name for name in vars(hookspecs) if name.startswith("metricwb_")
    }
    abilities = [
        name for name in mwb.metrics.__all__ if getattr(getattr(mwb.metrics, name), "_is_protocol", False)
    ]
    assert [name for name in abilities if f"`{name}`" not in page] == []


def test_every_built_in_metric_and_clusterer_is_documented():
    page = (ROOT / "docs" / "metrics.md").read_text("utf-8") + (ROOT / "docs" / "clusterers.md").read_text(
        "utf-8"
    )
    names = [
        entry.name
        for entry in registry.entries()
        if entry.origin == "metricwb" and entry.kind in ("metric", "clusterer")
    ]
    assert [name for name in names if f'`"{name}"`' not in page] == []


@pytest.mark.skipif(os.name != "posix", reason="needs symbolic links")
def test_a_plugin_installed_into_a_clean_environment_works_by_name(tmp_path):
    # Links to the core and its dependencies spare a download. No plugin is linked.
    home = tmp_path / "env"
    venv.create(home, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    installed = {path.name: path for folder in site.getsitepackages() for path in Path(folder).glob("*")}
    for name, path in installed.items():
        if "metricwb_" not in name and name != "__pycache__":
            (packages / name).symlink_to(path)
    python = home / "bin" / "python"

    def use():
        code = "import metricwb as m; print(m.transport([[0, 0]], [[90, 0]], metric='great-circle').distance)"
        return subprocess.run([python, "-I", "-c", code], capture_output=True, text=True, cwd=tmp_path)

    assert "metric 'great-circle' comes with the plugin metricwb-geo" in use().stderr
    offline = ["--no-build-isolation", "--no-index"] if "hatchling" in installed else []
    install = [sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", *offline]
    subprocess.run([*install, ROOT / "plugins" / "metricwb-geo"], check=True)
    assert float(use().stdout) == pytest.approx(10_007.6, abs=0.1)
