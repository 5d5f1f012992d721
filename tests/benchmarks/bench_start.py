"""Whole processes: the README's first example on an empty and on a filled cache, and ``metricwb compile``."""

import os
import re
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from measuring import RELEASE
from tables import _by_case, _span, markdown

import metricwb as mwb

_README = Path(__file__).parents[2] / "README.md"
_ROWS = {
    "first": "The README's first example, on an empty cache",
    "later": "The same without its picture, in a later process",
    "help": "`metricwb --help`",
    "compile on one": "`metricwb compile --jobs 1`",
    "compile on all": "`metricwb compile`",
}


def _seconds(arguments, folder, package=Path(mwb.__file__).parents[1]):
    """Run Python in a folder, which also holds its kernels. Installed plugins are off."""
    changes = {"NUMBA_CACHE_DIR": folder, "XDG_CACHE_HOME": folder, "PYTHONPATH": str(package)}
    changes |= {"METRICWB_DISABLE_PLUGIN_AUTOLOAD": "1", "MPLCONFIGDIR": _fonts()}
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], check=True, capture_output=True, cwd=folder, env=os.environ | changes
    )
    return time.perf_counter() - began


def _fonts():
    import matplotlib.font_manager

    return matplotlib.get_cachedir()


def start(options):
    for seed in options.seeds:  # They only count the repeats.
        yield f"example/{seed}/auto", partial(_example, options.quick)
        if RELEASE:
            yield f"example/{seed}/release", partial(_example, options.quick, package=RELEASE)
    yield "compile/0/auto", partial(_compile, options.quick)


def _example(is_quick, **package):
    code = re.search(r"```python\n(.*?)```", _README.read_text(), re.DOTALL)[1]
    code = "import metricwb" if is_quick else code
    with tempfile.TemporaryDirectory() as folder:
        first = _seconds(["-c", code], folder, **package)
        later = min(_seconds(["-c", code.partition("print(")[0]], folder, **package) for _ in range(5))
        return {"first": first, "later": later, "help": _seconds(["-m", "metricwb", "-h"], folder, **package)}


def _compile(is_quick):
    seconds = {}
    for name, flags in [("compile on one", ["--jobs", "1"]), ("compile on all", [])]:
        with tempfile.TemporaryDirectory() as folder:
            seconds[name] = _seconds(["-m", "metricwb", "compile", *(["-h"] if is_quick else flags)], folder)
    return seconds


def _start_table(own):
    runs = {name: values for case in _by_case(own).values() for name, values in case.items()}
    rows = [[label, _span(runs[f"auto {name}"], ".3g", " s")] for name, label in _ROWS.items()]
    made = {"start": markdown(["Process", "Time"], rows)}
    if "release first" in runs:
        names = "first", "later"
        ratios = [
            [_ROWS[name], _span(runs[f"auto {name}"] / runs[f"release {name}"], ".2f")] for name in names
        ]
        made["start against the release"] = markdown(["Process", "Time over the release's"], ratios)
    return made


TABLES = {start: _start_table}
