"""Interpret the shared flags: build the metric and the solver's arguments, and record them for a rerun."""

import hashlib
import inspect
import os
import platform
import re
import shlex
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial, reduce
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import click
import numpy as np

from metricwb import registry
from metricwb.base.interrupts import interruptible
from metricwb.base.version import VERSION
from metricwb.base.wording import suggestion
from metricwb.cli.console import progress, say, shows_progress
from metricwb.cli.flags import TYPED_WORDS
from metricwb.cli.values import FILE_FLAGS, METRIC_FILES, FileArgument, Named
from metricwb.errors import InputError, PluginError
from metricwb.files.metric_files import Places, read_costs, read_distances, read_edges
from metricwb.files.options import ReadOptions
from metricwb.files.roles import Roles
from metricwb.geometry.abilities import example_point, point_kind, reads_tables
from metricwb.inputs.validation import check_power

Flags = Mapping[str, Any]
#: The name of the metric that each kind of file gives.
FILE_METRICS = {"distances": "precomputed", "edges": "graph", "costs": "cost-table"}
#: The flags that describe such a file, and the flag of the file.
OF_METRIC_FILES = {"edge_columns": "edges", "directed": "edges", "cost_columns": "costs", "max_cost": "costs"}

#: The packages whose arithmetic or random numbers can change an answer.
_PACKAGES = ("numpy", "scipy", "numba", "pandas", "highspy", "scikit-learn")
_SETTINGS = ("k", "seed", "measure_weights", "group", "weight", "where")


@dataclass(frozen=True, eq=False)
class Setup:
    """What the flags settle before any points are read.

    Attributes:
        arguments: The keywords that ``barycenter`` and ``sweep`` share, but for the sites and kept atoms.
        has_coordinates: Whether the metric treats columns as free coordinates, whose scale matters.
        atom_files: The files of --sites and --keep, by the keyword that they give.
    """

    options: ReadOptions
    roles: Roles
    arguments: dict[str, Any]
    metric_name: str
    has_coordinates: bool
    standardize: bool
    atom_files: dict[str, FileArgument]


def create(kind: str, typed: Named) -> Any:
    """Build a metric, clusterer or method with its options."""
    if not typed.is_import:
        try:
            return registry.create(kind, typed.name, **typed.options)
        except InputError as error:
            if example := re.search(r"as in (\w+)=(\{.*\})", str(error)):
                mended = spelled(Named(typed.name, typed.options | {example[1]: example[2]}))
                raise InputError(
                    f"{str(error)[: example.start()]}so pass --{kind} {shlex.quote(mended)}"
                ) from None
            raise
    target = imported(typed)
    try:
        return registry.resolve(kind, target)
    except (TypeError, PluginError) as error:
        raise InputError(f"{typed.name}: {error}") from None


def spelled(typed: Named) -> str:
    """Write a name and its options as they are typed."""
    options = ",".join(f"{key}={value}" for key, value in typed.options.items())
    return f"{typed.name}:{options}" if options else typed.name


def is_given(value: Any) -> bool:
    """Tell a flag that was typed from one that was not. The number 0 counts as typed."""
    return bool(value) or isinstance(value, float)


def inputs(files: Sequence[FileArgument], flags: Flags) -> list[str]:
    """List every file that a command reads."""
    return [*(file.path for file in files), *(flags[name].path for name in FILE_FLAGS if flags.get(name))]


def _is_bits(point: Any) -> bool:
    """Tell whether a metric's example point is a row of 0 and 1."""
    is_row = isinstance(point, np.ndarray) and point.ndim == 1 and point.dtype.kind in "biuf"
    return is_row and bool(np.isin(point, (0, 1)).all())


def set_up(flags: Flags) -> Setup:
    """Check the flags against each other and build the metric."""
    if len(given := [f"--{name}" for name in ("metric", *METRIC_FILES) if flags[name]]) > 1:
        raise click.UsageError(f"{' and '.join(given)} each give the metric; keep one")
    for name, needed in OF_METRIC_FILES.items():
        if is_given(flags[name]) and not flags[needed]:
            raise click.UsageError(f"--{name.replace('_', '-')} needs --{needed} FILE")
    if isinstance(flags["capacity"], str) and not flags["sites"]:
        raise click.UsageError(
            f"--capacity {flags['capacity']} is no number, so it needs --sites FILE with that column"
        )
    options = _read_options(flags)
    power = check_power(flags["power"])
    metric, name, space = _metric(flags, options)
    example = example_point(metric)
    is_text = space is None and (flags["text"] or isinstance(example, str))
    kind = "table" if reads_tables(metric) else point_kind(metric)
    if flags["step"] and not flags["point"]:
        raise click.UsageError("--step orders the rows of a point, so it needs --point COL")
    if flags["point"] and (is_text or space is not None or kind == "table"):
        raise click.UsageError(f"--point joins rows of numbers, which the metric {name} does not take")
    has_coordinates = space is None and example is None and not (is_text or kind or flags["point"])
    if flags["standardize"] and not has_coordinates:
        raise click.UsageError(f"--standardize would distort the points of the metric {name}; leave it out")
    typed = {key: flags[key] for key in ("group", "columns", "weight", "where", "point", "step")}
    roles = Roles(
        **typed,
        text=is_text and kind != "table",
        space=space,
        metric=metric,
        metric_name=name,
        bits=not kind and _is_bits(example),
        kind=kind,
    )
    arguments = {
        "metric": metric,
        "power": power,
        "measure_weights": flags["measure_weights"],
        "weight_limits": flags["weight_limits"],
        "capacity": flags["capacity"],
        "random_state": flags["seed"],
        "n_jobs": flags["jobs"],
        "progress": shows_progress(),
    }
    atom_files = {key: flags[key] for key in ("sites", "keep") if flags[key]}
    return Setup(options, roles, arguments, name, has_coordinates, flags["standardize"], atom_files)


def _read_options(flags: Flags) -> ReadOptions:
    said: set[str] = set()

    def say_once(note: str) -> None:
        if note not in said:
            said.add(note)
            say(note)

    known = {field.name: flags[field.name] for field in fields(ReadOptions) if field.name in flags}
    return ReadOptions(**known, readers=registry.readers(), say=say_once)


def _metric(flags: Flags, options: ReadOptions) -> tuple[Any, str, Places | None]:
    readers: dict[str, Callable[..., Places]] = {
        "distances": read_distances,
        "edges": partial(read_edges, typed=flags["edge_columns"], directed=flags["directed"]),
        "costs": partial(read_costs, typed=flags["cost_columns"], max_cost=flags["max_cost"]),
    }
    if kind := next((kind for kind in METRIC_FILES if flags[kind]), None):
        file: FileArgument = flags[kind]
        with progress(f"reading {file.path}"):
            space = interruptible(partial(file.read, readers[kind], options))
        return space.metric, FILE_METRICS[kind], space
    typed = flags["metric"] or Named("euclidean", {})
    for kind, name in FILE_METRICS.items():
        if typed.name == name:
            raise click.UsageError(f"the metric {name} comes from a file; give that with --{kind} FILE")
    return create("metric", typed), spelled(typed), None


def imported(typed: Named) -> Any:
    """Return the object. A class, or a function that needs no argument, is called with the options."""
    place, _, attribute = typed.name.rpartition(":")
    module = _module(place, typed)
    try:
        target = reduce(getattr, attribute.split("."), module)
    except AttributeError:
        raise InputError(f"{place} has no object {attribute!r}{suggestion(attribute, dir(module))}") from None
    if not (typed.options or isinstance(target, type) or _needs_no_argument(target)):
        return target
    try:
        return target(**typed.options)
    except Exception as error:
        raise InputError(f"{typed.name} could not be built: {type(error).__name__}: {error}") from error


def _module(place: str, typed: Named) -> Any:
    is_file = place.endswith(".py")
    folder, name = (Path(place).parent, Path(place).stem) if is_file else (Path(), place)
    # The folder comes last, so that no file in it can take the place of a package that is imported later.
    if (entry := os.path.abspath(folder)) not in sys.path:
        sys.path.append(entry)
    try:
        module = import_module(name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            raise InputError(
                f"{typed.name} is read as MODULE:OBJECT, but {place} is neither here nor installed; "
                "for an option of a name, write OPTION=VALUE, as in minkowski:p=3"
            ) from None
        raise PluginError(f"{place} could not be imported: {type(error).__name__}: {error}") from error
    if is_file and Path(getattr(module, "__file__", None) or "").resolve() != Path(place).resolve():
        raise InputError(f"{place} is absent, or another module is called {name} too; rename the file")
    return module


def _needs_no_argument(target: Any) -> bool:
    parameters = inspect.signature(target).parameters.values() if inspect.isfunction(target) else None
    return parameters is not None and all(each.default is not each.empty for each in parameters)


def record(files: Sequence[FileArgument], flags: Flags) -> dict[str, Any]:
    """Describe the command that is running, in values that JSON can hold."""
    context = click.get_current_context()
    plugins = {entry.origin: entry.version for entry in registry.entries() if entry.version}
    return {
        "command": ["metricwb", context.info_name, *context.meta[TYPED_WORDS]],
        "directory": os.getcwd(),
        "inputs": {path: file_checksum(path) for path in inputs(files, flags)},
        **{name: flags[name] for name in _SETTINGS if name in flags},
        "clusterer": spelled(flags["clusterer"]) if flags.get("clusterer") else None,
        "versions": {
            **plugins,
            "metricwb": VERSION,
            "python": platform.python_version(),
            **{name: metadata.version(name) for name in _PACKAGES},
        },
    }


def file_checksum(path: str) -> str | None:
    """Return the SHA-256 of a file. A folder or a pipe has none."""
    if not os.path.isfile(path):
        return None
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
