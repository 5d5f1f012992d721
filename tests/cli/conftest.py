import json
import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from metricwb.cli import main

_REMEDY = re.compile(r"pass (--(?:'[^']*'|[^;)\n'])+?)(?= for | to |[;)\n]|, or )")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command line in an empty folder, and require its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0, stdin=None):
        outcome = CliRunner().invoke(main, shlex.split(line), input=stdin, catch_exceptions=False)
        assert outcome.exit_code == status, outcome.output
        return outcome

    return run


@pytest.fixture
def answer(run):
    """Run a command line with --json, and parse all of its standard output."""
    return lambda line, **settings: json.loads(run(f"{line} --json", **settings).stdout)


@pytest.fixture
def write(run):
    """Write a file into that folder. A slash between spaces is a line break."""
    return lambda name, text: Path(name).write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")


@pytest.fixture
def advice(run):
    """Run a command line, and return each remedy that it offers after "pass"."""
    return lambda line, status=1: _REMEDY.findall(run(line, status).stderr.rpartition("Error:")[2])
