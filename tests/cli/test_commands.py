import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from PIL import Image

import metricwb as mwb
from metricwb.cli import writing

HEAVY = {"numba", "ot", "sklearn", "pandas", "matplotlib", "scipy", "numpy"}


@pytest.mark.parametrize("arguments", [["--help"], ["fit", "--help"]])
def test_help_imports_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "metricwb", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & HEAVY
    assert done.stdout.startswith("Usage: metricwb")


def test_the_demo_shows_that_the_budget_helps(run):
    lines = run("demo --picture demo.png").stdout.splitlines()
    plain, robust = (line.split()[-3:] for line in lines if "outlier budget" in line and line.endswith("%"))
    assert float(robust[1]) < float(plain[1]) / 2
    assert (plain[2], robust[2]) == ("0%", "100%")
    assert Image.open("demo.png").width > 500


def test_the_demo_runs_without_matplotlib(run, monkeypatch):
    monkeypatch.setattr(writing, "is_installed", lambda module: False)
    assert "metricwb[plots]" in run("demo --picture demo.png").stderr
    assert not Path("demo.png").exists()


@pytest.mark.usefixtures("short_search")
def test_sweep(run, answer):
    Path("t.csv").write_text("g,x\na,0\na,0\na,10\na,90\nb,2\nb,2\nb,12\nb,-90\n")
    line = "sweep t.csv --group g --k 1-2 --outliers 0,25%"
    costs = {(item["k"], item["outliers"]): item["cost"] for item in answer(line)["runs"]}
    assert costs[1, 0] == pytest.approx((2 * 90**2 + 10**2 + 12**2 + 2 * 2**2) / 8 - (26 / 8) ** 2)
    assert costs[2, 0.25] == pytest.approx(0.75)
    assert run(f"{line} --picture costs.png").stdout.split()[-1] == "0.75"
    assert Image.open("costs.png").width > 500


def test_plugins_lists_origins_and_versions(run, answer):
    expected = {"kind": "metric", "name": "euclidean", "origin": "metricwb", "version": mwb.__version__}
    assert expected in answer("plugins")["entries"]
    assert list(expected.values()) in [line.split() for line in run("plugins").stdout.splitlines()]


def test_verify_passes_a_metric_and_fails_its_square(run):
    assert "minkowski:p=3 passed" in run("verify minkowski:p=3").stdout
    name = mwb.register(lambda a, b: float(((a - b) ** 2).sum()), "squared")
    try:
        assert "triangle" in run("verify squared", status=1).stdout
    finally:
        mwb.unregister(name)


def test_verify_tests_clusterers_and_methods_and_refuses_other_names(run):
    assert "clusterer kmeans passed" in run("verify kmeans").stdout
    assert "method trimmed-lp passed" in run("verify trimmed-lp").stdout
    assert "did you mean 'manhattan'" in run("verify manhatan", status=1).stderr


# The method stands for compiled code that never returns to Python, and the writer for a slow disk.
STALLS = {
    "solving": """
class Stall:
    def propose(self, problem, k, *, clusterer, rng):
        os.write(1, b"stalled\\n")
        hashlib.pbkdf2_hmac("sha256", b"a", b"b", 2**31 - 1)
metricwb.register(Stall(), "chosen")
""",
    "writing": """
def stall(*arguments):
    os.write(1, b"stalled\\n")
    time.sleep(600)
fitting.row_table = stall
metricwb.register(metricwb.methods.Auto(), "chosen")
""",
}


@pytest.mark.parametrize("stage", STALLS)
def test_ctrl_c_stops_and_leaves_no_file(tmp_path, stage):
    (tmp_path / "t.csv").write_text("x\n1\n2\n")
    script = (
        "import hashlib, os, signal, time, metricwb\nfrom metricwb.cli import fitting, main\n"
        f"signal.signal(signal.SIGINT, signal.default_int_handler)\n{STALLS[stage]}\nmain()"
    )
    command = [sys.executable, "-c", script, "fit", "t.csv", "-k1", "--method=chosen", "--out=out"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"stalled\n"
            process.send_signal(signal.SIGINT)
            _, messages = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 130
    assert messages.endswith(b"Interrupted.\n")
    assert b"Traceback" not in messages
    assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]


def test_a_terminal_gets_a_progress_bar_that_stays_out_of_the_json(tmp_path):
    (tmp_path / "t.csv").write_text("x\n1\n3\n")
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "metricwb", "fit", "t.csv", "-k1", "--json"]
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(
        command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, stderr=terminal
    ) as process:
        os.close(terminal)
        drawn = b""
        with suppress(OSError):  # Linux ends a terminal's output with an error.
            while chunk := os.read(screen, 4096):
                drawn += chunk
        os.close(screen)
        assert json.load(process.stdout)["support"] == [[2]]
    assert b"0:00:0" in drawn
