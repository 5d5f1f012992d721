"""The list of kernels is complete, and ``metricwb compile`` compiles what it lists."""

import ast
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from list_kernels import line_of

import metricwb as mwb
from metricwb.base import kernel_list

ADVICE = "tests/list_kernels.py says how to update the list"


def test_every_kernel_is_listed():
    package, defined = Path(mwb.__file__).parent, set()
    for path in package.rglob("*.py"):
        module = ".".join(path.relative_to(package).with_suffix("").parts)
        for outermost in ast.parse(path.read_text()).body:
            marks = (mark for node in ast.walk(outermost) for mark in getattr(node, "decorator_list", []))
            if {"kernel", "strict_kernel"} & set(map(ast.unparse, marks)):
                defined.add(f"{module}.{outermost.name}")
    assert defined == {json.loads(line)[0].partition("(")[0] for line in kernel_list.lines()}, ADVICE


def test_every_line_gives_the_types_that_it_describes():
    for line in kernel_list.lines():
        kernel, arguments = kernel_list.parsed(line)
        assert line_of(kernel.__module__, kernel.py_func.__qualname__, arguments) == line


def test_ordinary_calls_use_only_listed_types():
    script = Path(__file__).with_name("ordinary_calls.py")
    used = set(subprocess.check_output([sys.executable, script], text=True).splitlines())
    assert len(used) > 80
    assert sorted(used - set(kernel_list.lines())) == [], ADVICE


_PLUGIN = """
import pathlib
import metricwb

@metricwb.hookimpl
def metricwb_kernels():
    return {{"mine": lambda: {action}}}
"""
_NO_OTHER_PLUGINS = """
from importlib import metadata
every = metadata.entry_points
metadata.entry_points = lambda **by: every(**by, name="mine") if by else every()
"""
_ONE_LINE = """
from metricwb.base import kernel_list
all_lines = kernel_list.lines()
kernel_list.lines = lambda: [line for line in all_lines if "_squared_distances" in line]

if __name__ == "__main__":
    from metricwb.cli import main
    main(["compile", "--jobs", "2"])
"""
_LATER = """
import numpy as np
from metricwb.geometry import norms
for dtype in np.float32, np.float64:
    norms.squared_distances(np.zeros((1, 2), dtype), np.ones((1, 2), dtype))
print(sum(norms._squared_distances.stats.cache_hits.values()))
"""


@pytest.fixture
def run(tmp_path):
    """Runs a program with an empty cache, and with a plugin whose kernel does the given thing."""
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info" / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (tmp_path / "mine-1.dist-info" / "entry_points.txt").write_text("[metricwb]\nmine = mine\n")
    (tmp_path / "file").touch()
    program = tmp_path / "program.py"

    def run(code, action="None", folder="cache"):
        (tmp_path / "mine.py").write_text(_PLUGIN.format(action=action))
        program.write_text(_NO_OTHER_PLUGINS + code)
        caches = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME"], str(tmp_path / folder))
        return subprocess.run(
            [sys.executable, program], cwd=tmp_path, env=os.environ | caches, capture_output=True, text=True
        )

    return run


def test_the_command_fills_the_cache_and_calls_the_plugins(run, tmp_path):
    done = run(_ONE_LINE, "pathlib.Path('called').touch()")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "called").exists()
    assert run(_LATER).stdout.split() == ["2"]


def test_the_command_names_a_plugin_that_fails(run):
    done = run(_ONE_LINE.replace("_squared_distances", "nothing"), "1 / 0")
    assert done.returncode == 1
    assert "cannot compile mine of mine 1: ZeroDivisionError" in done.stderr


def test_the_command_refuses_a_cache_that_cannot_be_written(run):
    done = run(_ONE_LINE, folder="file")
    assert done.returncode == 1
    assert "set NUMBA_CACHE_DIR" in done.stderr
