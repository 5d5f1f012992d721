"""Describe what the installed metricwb offers. At a release, keep the description and some pickles:

python tests/released/surface.py tests/released/COMMIT
"""

import dataclasses
import inspect
import json
import math
import pickle
import re
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import click
import numpy as np
from click.testing import CliRunner

import metricwb as mwb
from metricwb.cli import main

MODULES = ("", ".clustering", ".datasets", ".methods", ".metrics", ".plots", ".testing")
_ROWS = "g,x,y\na,0,1\na,1,1\na,9,5\na,90,4\nb,1,0\nb,2,2\nb,10,6\nb,-80,3\n"


def _parameters(function):
    """Each public parameter as [name, kind, default]."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [each.name, each.kind.name, None if each.default is each.empty else _shown(each.default)]
        for each in found
        if not each.name.startswith("_")
    ]


def _shown(default):
    return "a function" if inspect.isfunction(default) else repr(default)


def _members(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("metricwb")]
    names = {name for base in own for name in vars(base)}
    names |= {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    public = (name for name in names if not re.match("_|set_.*_request", name))
    return sorted(name for name in public if ":meta private:" not in (getattr(cls, name, None).__doc__ or ""))


def names():
    """Every public name, with its parameters. Members of a class follow a dot."""
    found = {}
    for suffix in MODULES:
        module = import_module(f"metricwb{suffix}")
        own = [
            name for name, item in vars(module).items() if getattr(item, "__module__", 0) == module.__name__
        ]
        for name in getattr(module, "__all__", [name for name in own if not name.startswith("_")]):
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _parameters(item)
            for member in _members(item) if inspect.isclass(item) else []:
                held = getattr(item, member, None)
                found[f"{path}.{member}"] = _parameters(held) if inspect.isroutine(held) else []
    # Of the members of a Problem, a method may rely on these alone.
    problem = "metricwb.methods.Problem"
    promised = ("measures", "measure_weights", "outliers", "metric", "power", "pooled", "permitted_atoms")
    kept = {f"{problem}.{name}" for name in (*promised, "with_measures", "cost", "keep", "weight_limits")}
    return {path: found[path] for path in found if path in kept or not path.startswith(f"{problem}.")}


def flags():
    """For each command, its flags and whether each takes a value."""
    return {
        name: {
            spelling: not option.is_flag
            for option in command.params
            if isinstance(option, click.Option)
            for spelling in (*option.opts, *option.secondary_opts)
        }
        for name, command in {"": main, **main.commands}.items()
    }


def hooks():
    """The hooks that a plugin may implement."""
    return sorted(
        name for name in vars(import_module("metricwb.registry.hookspecs")) if name.startswith("metricwb_")
    )


def _keys(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in _keys(item, prefix)}
    if not isinstance(value, dict):
        return set()
    if prefix in ("run.inputs.", "run.versions."):  # These keys are the names of files and packages.
        return set()
    return {key for name, item in value.items() for key in (prefix + name, *_keys(item, f"{prefix}{name}."))}


def outputs():
    """The keys of each command's JSON, the registered names, and the files of --out with their headers."""
    with tempfile.TemporaryDirectory() as folder:
        rows, out, placed = (Path(folder, name) for name in ("rows.csv", "out", "placed"))
        rows.write_text(_ROWS)
        problem = [str(rows), "--group", "g", "--k", "2", "--outliers", "0.25"]
        runs = {
            "fit": ["fit", *problem, "--standardize", "--certify", "--out", str(out)],
            "fit exact": ["fit", *problem, "--method", "exact", "--metric", "canberra"],
            "apply": ["apply", str(out), str(rows), "--out", str(placed)],
            "apply nearest": ["apply", str(out), str(rows), "--nearest"],
            "sweep": ["sweep", *problem],
            "plugins": ["plugins"],
        }
        found = {}
        for name, words in runs.items():
            done = CliRunner().invoke(main, [*words, "--json"], env={"METRICWB_DISABLE_PLUGIN_AUTOLOAD": "1"})
            assert done.exit_code == 0, done.output
            answer = json.loads(done.stdout)
            found[name] = sorted(_keys(answer))
        found["registered"] = sorted(set(re.findall(r'"name": "([^"]+)"', json.dumps(answer))))
        found["files"] = sorted(path.name for path in out.iterdir())
        found["files of apply"] = sorted(path.name for path in placed.iterdir())
        tables = {path.name: path for path in out.glob("*.csv")} | {"rows.csv of apply": placed / "rows.csv"}
        return found | {name: path.read_text().splitlines()[0].split(",") for name, path in tables.items()}


def estimators():
    """Fitted estimators of several kinds, each with its rows and groups."""
    rng = np.random.default_rng(0)
    points, nodes, groups = rng.normal(size=(30, 2)), rng.integers(6, size=30), np.arange(30) % 2
    ends = range(6), [1, 2, 3, 4, 5, 0]
    ring = mwb.metrics.Graph.from_edges(*ends)
    table = mwb.metrics.Precomputed(np.abs(np.subtract.outer(range(6), range(6))))
    kinds = {
        "default": (points, {}),
        "objects": (points, {"metric": mwb.metrics.Minkowski(1), "method": mwb.methods.Auto(effort=2)}),
        "clusterer": (points, {"method": mwb.methods.TrimmedLP(), "clusterer": mwb.clustering.KMeans()}),
        "graph": (nodes, {"metric": ring}),
        "table": (nodes, {"metric": table}),
        "one-way": (nodes, {"metric": mwb.metrics.Graph.from_edges(*ends, directed=True)}),
        "costs": (nodes, {"metric": mwb.metrics.CostTable(rng.random((6, 4)), sites=list("wxyz"))}),
        "cosine": (points, {"metric": mwb.metrics.Cosine()}),
        "options": (points, {"sites": points[:9], "keep": [[0, 0]], "weight_limits": (0.1, 0.5)}),
        "balance": (points, {"balance": 0.7, "capacity": 6}),
        "capacities": (points, {"sites": points[:9], "capacity": np.arange(9.0)}),
        "gower": (points, {"metric": "gower"}),
        "product": (points, {"metric": mwb.metrics.Product({0: "euclidean", 1: "gower"})}),
        "expensive": (points, {"metric": math.dist}),
    }
    fitted = {}
    for name, (rows, options) in kinds.items():
        model = mwb.RobustBarycenter(3, outliers=0.1, **options).fit(rows, groups=groups)
        fitted[name] = (model, rows, groups)
    return fitted


if __name__ == "__main__":
    described = {"names": names(), "flags": flags(), "hooks": hooks(), "outputs": outputs()}
    lines = (
        f'"{part}": ' + json.dumps(held).replace('], "metricwb', '],\n"metricwb').replace('}, "', '},\n"')
        for part, held in described.items()
    )
    Path(f"{sys.argv[1]}.json").write_text("{" + ",\n".join(lines) + "}\n")
    pickles = estimators()
    # Above a million points, a result routes its points only when asked, and so holds its blocks.
    solving = import_module("metricwb.engine.barycenter")
    answer = solving.answer

    def without_targets(problem, support, solution, *more, **named):
        return answer(problem, support, dataclasses.replace(solution, targets=None), *more, **named)

    with patch("metricwb.engine.routing._MOST_AT_ONCE", 0), patch.object(solving, "answer", without_targets):
        pickles["lazy"] = estimators()["default"]
        pickles["lazy result"] = mwb.barycenter([[0, 0, 10, 500], [2, 2, 12, -300]], 2, outliers=0.25)
    assert b"_route_all" in pickle.dumps(pickles["lazy result"])
    pickles["sweep"] = mwb.sweep([[0, 0, 10, 90], [2, 2, 12, -90]], k=[1, 2], outliers=[0.25])
    Path(f"{sys.argv[1]}.pickle").write_bytes(pickle.dumps(pickles))
