"""The benchmarks still run, and resume. Nothing here is timed."""

import re
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def test_the_quick_run_fills_the_docs_and_resumes(data_dir, tmp_path):
    (tmp_path / "images").mkdir()
    names = re.findall(r"<!-- table: (\w+) -->", (DOCS / "benchmarks.md").read_text())
    names = [name for name in names if name not in ("Adult", "Credit")]  # The quick run has Bank alone.
    (tmp_path / "benchmarks.md").write_text(
        "".join(f"<!-- table: {name} -->\nstale\n<!-- end -->\n" for name in names)
    )
    command = [
        sys.executable,
        Path(__file__).with_name("run.py"),
        "--quick",
        "--out",
        tmp_path,
        "--docs",
        tmp_path,
    ]
    first, second = (subprocess.run(command, capture_output=True, text=True) for _ in range(2))
    assert first.returncode == 0, first.stderr
    page = (tmp_path / "benchmarks.md").read_text()
    assert (page.count("| --- |\n"), "stale" in page) == (len(names), False)
    assert (tmp_path / "images" / "planted.png").stat().st_size > 1000
    assert "speed/start" in first.stderr
    assert "speed/start" not in second.stderr
    assert second.stdout == first.stdout
