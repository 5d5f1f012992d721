"""Where the tests and benchmarks find the public data of docs/examples.md."""

import os
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BUILT = ROOT / "data"


def folder():
    """The folder that METRICWB_DATA names, or a full set beside the clone, or what ``make data`` built."""
    beside = ROOT.parent / "shared" / "data"
    return Path(os.environ.get("METRICWB_DATA") or (beside if beside.is_dir() else BUILT)).resolve()


def is_required():
    """Tell whether a missing file is a failure: in CI, when a full set was provided."""
    return bool(os.environ.get("CI")) and folder() != BUILT


def absent_files(message):
    """The data files that an error message names and that are not there."""
    named = re.findall(re.escape(f"{folder()}{os.sep}") + r"[\w./-]*\w", message)
    return [path for path in named if not Path(path).exists()]
