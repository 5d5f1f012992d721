"""The saved result: a ZIP archive of one JSON header and NumPy arrays."""

import json
import math
import os
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import IO, Any, TypeVar

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from metricwb.base import version
from metricwb.base.arrays import Points, frozen
from metricwb.base.atomic import atomic_path
from metricwb.base.resources import check_memory
from metricwb.errors import InputError, MetricwbWarning
from metricwb.measure import Measure
from metricwb.result import Result
from metricwb.result.saved_values import decode, encode, fits_npy

Loaded = TypeVar("Loaded", bound=Result)

FORMAT = "metricwb-result"
VERSION = 4

_HEADER = "result.json"
_VALUES = (
    "cost",
    "weights_gap",
    "relaxed",
    "lower_bound",
    "outliers",
    "power",
    "metric",
    "method",
    "names",
    "columns",
)
_ARRAYS = ("support", "weights", "measure_costs", "potentials", "measure_weights")
_PLAN_PARTS = ("data", "indices", "indptr")
# Earlier versions lack some of these, which then keep their defaults. Names in a file have no underscore.
_OPTIONAL_VALUES = (
    "weight_limits",
    "scaling",
    "reading",
    "balance",
    "capacity",
    "_is_whole",
    "distance_calls",
    "centre_calls",
    "_fitted_columns",
    "clusterer",
    "candidate_count",
)
_OPTIONAL_ARRAYS = ("sites", "keep", "_shares", "_totals")
_JSON_GROWTH = 4  # Tuned: parsed JSON takes at least this many times its bytes.
_MORE_MEMORY = "open it on a machine that has more"


@dataclass(frozen=True, eq=False)
class _Stored:
    plans: tuple[csr_array, ...]
    labels: tuple[Points, ...]
    outlier_mass: tuple[Points, ...]


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result atomically. Lazy and remote arrays are fetched one at a time."""
    index_names, levels = _index_levels(result.source_index)
    try:
        header = {
            "format": FORMAT,
            "version": VERSION,
            "written_by": f"metricwb {version.VERSION}",
            **{name.lstrip("_"): encode(getattr(result, name)) for name in (*_VALUES, *_OPTIONAL_VALUES)},
            "guarantee": None if result.guarantee is None else encode(asdict(result.guarantee)),
            "has_source_rows": result.source_rows is not None,
            "metric_is_registered": result._registered_metric == result.metric,
            "atoms_on_input_points": result._is_on_points,
            "index_names": index_names,
        }
        with atomic_path(path) as temporary, open(temporary, "wb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header, indent=1))
                for name in (*_ARRAYS, *_OPTIONAL_ARRAYS):
                    if (array := getattr(result, name)) is not None:
                        _write(archive, name.lstrip("_"), array)
                for number, level in enumerate(levels):
                    _write(archive, f"source_index/{number}", level)
                for index in range(len(result.measures)):
                    _write_measure(archive, result, index)
            file.flush()
            os.fsync(file.fileno())
    except InputError as error:
        raise InputError(f"cannot save {os.fspath(path)}: {error}") from None


def load(path: str | os.PathLike[str], build: Callable[[dict[str, Any]], Loaded]) -> Loaded:
    """Read a saved result. ``build`` makes it from its fields, in which the guarantee is a dict or None."""
    label = os.fspath(path)
    with open(path, "rb") as file:
        try:
            result = build(_read_archive(file, label))
            _check_shapes(result)
            return result
        except InputError:
            raise
        except MemoryError:
            raise InputError(f"{label} does not fit in memory; {_MORE_MEMORY}") from None
        except Exception as error:  # Damage surfaces as a dozen types, from zipfile, zlib, json and NumPy.
            raise InputError(
                f"{label} is truncated or damaged ({error}); copy it again, or save the result anew"
            ) from error


def _index_levels(index: Any) -> tuple[Any, list[Points]]:
    """Return the encoded names and the levels of an index, or none if it adds nothing or needs pickle."""
    if index is None or (index.name is None and index.equals(pd.RangeIndex(len(index)))):
        return None, []
    levels = [index.get_level_values(number).to_numpy() for number in range(index.nlevels)]
    try:
        for level in levels:
            if not fits_npy(level):
                encode(level)
        return encode(list(index.names)), levels
    except InputError:
        message = "the index of the input frame is not saved, as only pickle could store its labels"
        warnings.warn(message, MetricwbWarning, stacklevel=4)
        return None, []


def _write_measure(archive: zipfile.ZipFile, result: Result, index: int) -> None:
    measure, folder = result.measures[index], f"measures/{index}"
    _write(archive, f"{folder}/points", measure.points)
    _write(archive, f"{folder}/weights", measure.weights)
    _write(archive, f"{folder}/labels", result.labels[index])
    _write(archive, f"{folder}/outlier_mass", result.outlier_mass[index])
    plan: Any = result.plans[index]
    plan = csr_array(plan.compute() if hasattr(plan, "compute") else plan)
    for part in _PLAN_PARTS:
        _write(archive, f"{folder}/plan_{part}", getattr(plan, part))
    if result.source_rows is not None:
        _write(archive, f"{folder}/source_rows", result.source_rows[index])


def _write(archive: zipfile.ZipFile, name: str, given: Any) -> None:
    array = np.asarray(given)
    # A bare ZipInfo has a fixed date, so that equal results give equal files.
    member = zipfile.ZipInfo(f"{name}.npy" if fits_npy(array) else f"{name}.json")
    # Deflating measured coordinates takes long and saves next to nothing.
    if array.ndim < 2 or array.dtype.kind != "f":
        member.compress_type = zipfile.ZIP_DEFLATED
    with archive.open(member, "w", force_zip64=True) as stream:
        if fits_npy(array):
            np.save(stream, array, allow_pickle=False)
        else:
            stream.write(json.dumps(encode(array)).encode("ascii"))


def _read_archive(file: IO[bytes], label: str) -> dict[str, Any]:
    foreign = InputError(f"{label} is not a saved metricwb result; load reads what Result.save writes")
    if not b"PK\x03\x04".startswith(file.read(4)):
        raise foreign
    with zipfile.ZipFile(file) as archive:
        # No member unpacks to more than its declared size, so these sizes limit the memory and the time.
        sizes = [
            member.file_size * (_JSON_GROWTH if member.filename.endswith(".json") else 1)
            for member in archive.infolist()
        ]
        check_memory(sum(sizes), f"opening {label}", _MORE_MEMORY)
        # Checksums come next, so that no damaged shape or version is believed.
        if (broken := archive.testzip()) is not None:
            raise ValueError(f"{broken} fails its checksum")
        header = json.loads(archive.read(_HEADER)) if _HEADER in archive.namelist() else None
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise foreign
        if header["version"] > VERSION:
            raise InputError(
                f"{label} is in the newer format version {header['version']}, and metricwb {version.VERSION} "
                f"reads up to version {VERSION}; upgrade metricwb to open it"
            )
        return _read_result(archive, header)


def _read_result(archive: zipfile.ZipFile, header: dict[str, Any]) -> dict[str, Any]:
    members = set(archive.namelist())

    def read(name: str) -> Points:
        if f"{name}.json" in members:
            return frozen(decode(json.loads(archive.read(f"{name}.json"))))
        with archive.open(f"{name}.npy") as stream:
            _check_declared_size(stream, archive.getinfo(f"{name}.npy"))
            return frozen(np.lib.format.read_array(stream, allow_pickle=False))

    def read_each(name: str) -> tuple[Points, ...]:
        return tuple(read(f"measures/{index}/{name}") for index in range(len(fields["names"])))

    fields: dict[str, Any] = {name: decode(header[name]) for name in _VALUES}
    fields |= {name: read(name) for name in _ARRAYS}
    fields |= {name: decode(header[key]) for name in _OPTIONAL_VALUES if (key := name.lstrip("_")) in header}
    stems = {member.rpartition(".")[0] for member in members}
    fields |= {name: read(key) for name in _OPTIONAL_ARRAYS if (key := name.lstrip("_")) in stems}
    if names := decode(header.get("index_names")):
        levels = [pd.Index(read(f"source_index/{at}"), tupleize_cols=False) for at in range(len(names))]
        index = (
            pd.MultiIndex.from_arrays(levels, names=names) if len(names) > 1 else levels[0].rename(names[0])
        )
        fields["source_index"] = index
    measures = tuple(map(Measure, read_each("points"), read_each("weights")))
    parts = zip(*(read_each(f"plan_{part}") for part in _PLAN_PARTS), strict=True)
    plans = tuple(
        csr_array(arrays, shape=(len(measure), len(fields["support"])))
        for measure, arrays in zip(measures, parts, strict=True)
    )
    return dict(
        **fields,
        guarantee=decode(header["guarantee"]),
        measures=measures,
        source_rows=read_each("source_rows") if header["has_source_rows"] else None,
        _registered_metric=fields["metric"] if header.get("metric_is_registered") else None,
        _is_on_points=bool(header.get("atoms_on_input_points")),
        _outputs=_Stored(plans, read_each("labels"), read_each("outlier_mass")),
    )


def _check_declared_size(stream: IO[bytes], member: zipfile.ZipInfo) -> None:
    """Refuse an array whose header asks for more bytes than follow it, before NumPy sets them aside."""
    is_first_version = np.lib.format.read_magic(stream) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(stream)
    if not dtype.hasobject and math.prod(shape) * dtype.itemsize > member.file_size:
        raise ValueError(f"{member.filename} is shorter than its shape {shape}")
    stream.seek(0)


def _check_shapes(result: Result) -> None:
    sizes = [(len(measure),) for measure in result.measures]
    weights = [measure.weights for measure in result.measures]
    per_point = (weights, result.labels, result.outlier_mass, result.source_rows or weights)
    if (
        any([array.shape for array in arrays] != sizes for arrays in per_point)
        or result.weights.shape != (len(result.support),)
        or (result._shares is not None and result._shares.shape != (len(sizes), len(result.support)))
        or (result._totals is not None and result._totals.shape != (len(sizes),))
        or {result.measure_costs.shape, result.measure_weights.shape} != {(len(sizes),)}
        or (result.source_index is not None and len(result.source_index) != sum(map(len, weights)))
        or any(((plan.indices < 0) | (plan.indices >= len(result.support))).any() for plan in result.plans)
    ):
        raise ValueError("its arrays do not fit together")
