"""What it takes to repeat a run: the command, its inputs and the versions of the software."""

import hashlib
import os
import platform
from collections.abc import Sequence
from importlib import metadata
from typing import Any

import click

from metricwb import registry
from metricwb.base.version import VERSION
from metricwb.cli.flags import TYPED_WORDS
from metricwb.cli.job import Flags, inputs, spelled
from metricwb.cli.side_files import SideFile

#: The packages whose arithmetic or random numbers can change an answer.
_PACKAGES = ("numpy", "scipy", "numba", "pandas", "highspy", "scikit-learn")
_SETTINGS = ("k", "seed", "measure_weights", "group", "weight", "where")


def record(files: Sequence[SideFile], flags: Flags) -> dict[str, Any]:
    """Describe the command that is running, in values that JSON can hold."""
    context = click.get_current_context()
    plugins = {entry.origin: entry.version for entry in registry.entries() if entry.version}
    return {
        "command": ["metricwb", context.info_name, *context.meta[TYPED_WORDS]],
        "directory": os.getcwd(),
        "inputs": {path: checksum(path) for path in inputs(files, flags)},
        **{name: flags[name] for name in _SETTINGS if name in flags},
        "clusterer": spelled(flags["clusterer"]) if flags.get("clusterer") else None,
        "versions": {
            **plugins,
            "metricwb": VERSION,
            "python": platform.python_version(),
            **{name: metadata.version(name) for name in _PACKAGES},
        },
    }


def checksum(path: str) -> str | None:
    """Return the SHA-256 of a file. A folder or a pipe has none."""
    if not os.path.isfile(path):
        return None
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
