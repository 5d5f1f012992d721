import json
import shlex

import pytest
from click.testing import CliRunner

from metricwb.cli import main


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
