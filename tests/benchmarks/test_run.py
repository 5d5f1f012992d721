"""The benchmarks still run, resume, and survive a failure. Nothing here is timed."""

import re
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
DOCS = HERE.parents[1] / "docs"
#: The runner on one module, whose first section has a job that fails until a file exists.
WITH_A_FAILURE = """
import types, run

def fragile(options):
    yield "first", lambda: int((options.out / "mended").read_text())
    yield "second", lambda: 2

def sound(options):
    yield "third", lambda: 3

layouts = {fragile: lambda own: {"fragile": str(own)}, sound: lambda own: {"sound": str(own)}}
run.all_modules = lambda: [types.SimpleNamespace(TABLES=layouts)]
run.main()
"""


def write_page(folder, names):
    page = folder / "benchmarks.md"
    page.write_text("".join(f"<!-- table: {name} -->\nstale\n<!-- end -->\n" for name in names))
    return page


def stale_tables(page):
    return re.findall(r"<!-- table: (\w+) -->\nstale", page.read_text())


def run(folder, *program):
    command = [sys.executable, *program, "--quick", "--out", folder, "--docs", folder]
    return subprocess.run(command, capture_output=True, text=True, cwd=HERE)


def test_the_quick_run_fills_every_table_of_the_manual(data_dir, tmp_path):
    (tmp_path / "images").mkdir()
    manual = (DOCS / "benchmarks.md").read_text()
    names = re.findall(r"<!-- table: (\w+) -->", manual)
    page = write_page(tmp_path, names)
    finished = run(tmp_path, HERE / "run.py")
    assert finished.returncode == 0, finished.stderr
    assert stale_tables(page) == []
    assert set(re.findall(r"^(\w+)\n\n\|", finished.stdout, flags=re.M)) <= set(names)
    for picture in re.findall(r"\((images/.*?)\)", manual):
        assert (tmp_path / picture).stat().st_size > 1000


def test_a_failed_job_stops_no_other_and_is_the_only_one_run_again(tmp_path):
    page = write_page(tmp_path, ["fragile", "sound"])
    first = run(tmp_path, "-c", WITH_A_FAILURE)
    assert first.returncode == 1
    assert first.stderr.endswith("These failed:\nfragile/first\n")
    assert stale_tables(page) == ["fragile"]

    (tmp_path / "mended").write_text("1")
    second = run(tmp_path, "-c", WITH_A_FAILURE)
    assert second.returncode == 0
    assert re.findall(r"\w+/\w+", second.stderr) == ["fragile/first"]
    assert "{'first': 1, 'second': 2}" in page.read_text()
    assert "{'third': 3}" in page.read_text()
