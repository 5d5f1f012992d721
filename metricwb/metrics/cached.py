"""A metric that keeps its distances from call to call, and the file in which it saves them.

The file holds a line that names the format, a line with the metric's name in JSON, one ``RECORD`` of 24 bytes
for each distance, and the SHA-256 digest of all that.
"""

import json
import os
import warnings
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any, Self

import numpy as np

from metricwb.base.arrays import Floats, Points, as_points
from metricwb.base.atomic import atomic_path
from metricwb.errors import InputError, MetricwbWarning
from metricwb.geometry.abilities import declared_symmetric, protocol_members, reads_tables
from metricwb.geometry.base import shaped_distances
from metricwb.geometry.keys import Keys, PointKeys, content_digest
from metricwb.geometry.memory.store import RECORD, DistanceStore, StoreClient, StoringMetric, tiles
from metricwb.metrics.function import FunctionMetric

_PAIRS_PER_CALL = 256  # Tuned: a call of ``pairwise`` that fails loses all its distances, so calls are small.
_KIND = b"metricwb distances, format "
_FIRST_LINE = _KIND + b"1\n"
_DIGEST_BYTES = 32


class Cached(StoringMetric):
    """Keeps a metric's distances from call to call, and through an error or Ctrl-C.

    It has the abilities of the metric, and gives the same answers. It knows a point by its type and content.
    It cannot know when the metric changes: make a new one then. A pickle holds the distances, and the clones
    of an estimator share them.

    Args:
        metric: A function of two points, a metric object or a registered name.

    Example:
        >>> import metricwb as mwb
        >>> slow = Cached(lambda a, b: abs(a - b))
        >>> [mwb.fixed_support([[0, 1, 2]], [5, 9], metric=slow).distance_calls > 0 for _ in range(2)]
        [True, False]
    """

    def __init__(self, metric: Any) -> None:
        from metricwb.registry import resolve_metric

        resolved, name = resolve_metric(metric)
        self.name: str = name
        if isinstance(resolved, Cached):
            self._wrap(resolved._metric, resolved._store)
        else:
            self._wrap(resolved, DistanceStore())

    def _wrap(self, metric: Any, store: DistanceStore) -> None:
        self._metric: Any = metric
        self._store: DistanceStore = store
        vars(self).update(protocol_members(metric))

    def __getattr__(self, name: str) -> Any:
        # Through set_params, scikit-learn would change the metric under its distances.
        if name.startswith("__") or name in ("_metric", "get_params", "set_params"):
            raise AttributeError(name)
        found = getattr(self._metric, name)
        return self._fitted_to if name == "_for_columns" else found

    def __repr__(self) -> str:
        return f"Cached({self.name})"

    def __getstate__(self) -> dict[str, Any]:
        return self._attributes() | {"_records": self._records()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._wrap(self._metric, DistanceStore())
        self._store.table.add(vars(self).pop("_records"))

    def __sklearn_clone__(self) -> Self:
        return self

    def pairwise(self, x: Points, y: Points) -> Floats:
        """Return the distance from each of ``x`` to each of ``y``, and measure only the new pairs."""
        if reads_tables(self._metric) and self._metric._columns is None:
            # A metric on tables that has seen no columns takes its scales from x and y, so nothing is stored.
            return np.asarray(self._metric.pairwise(x, y))
        return self._client().distances(self._measure, as_points(x), as_points(y))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the distances to one file, completely or not at all. It takes 24 bytes for each pair."""
        _write_file(path, self.name, self._records())

    def load(self, path: str | os.PathLike[str]) -> Self:
        """Add the distances in a file that :meth:`save` wrote, and return this metric. No pickle is involved.

        Raises:
            InputError: The file is of another kind, truncated or damaged. Nothing is added then.

        Warns:
            MetricwbWarning: The metric that saved the file had another name.
        """
        name, records = _read_file(path)
        if name != self.name:
            warnings.warn(
                f"{path} holds the distances of metric {name!r}, which now stand for those of {self.name!r}; "
                "if the two differ, make a new Cached and do not load this file",
                MetricwbWarning,
                stacklevel=2,
            )
        with self._store.changed:
            self._store.table.add(records)
        return self

    @property
    def _inner_metrics(self) -> list[Any]:
        return [self._metric]

    def _attributes(self) -> dict[str, Any]:
        """Return the metric, its name, and any attribute that the user has set."""
        left_out = {"_store", *protocol_members(self._metric)}
        return {name: value for name, value in vars(self).items() if name not in left_out}

    def _records(self) -> Points:
        with self._store.changed:
            return self._store.table.records()

    def _fitted_to(self, columns: Any) -> "Cached":
        """Return the metric on tables for these columns, with the same store."""
        fitted = Cached.__new__(Cached)
        vars(fitted).update(self._attributes())
        fitted._wrap(self._metric._for_columns(columns), self._store)
        return fitted

    def _client(self) -> StoreClient:
        """Return a client of the store for one call, during which no point may change."""
        # A metric on tables scales by the columns that it has seen, so those are part of each key.
        columns = self._metric._columns if reads_tables(self._metric) else ()
        salt = np.frombuffer(content_digest(list(map(tuple, columns))), "<u8")
        return StoreClient(
            self._store,
            partial(_salted, PointKeys(by_content=True), salt),
            is_symmetric=bool(declared_symmetric(self)),
            may_be_infinite=getattr(self, "finite_bound", None) is not None,
        )

    def _measure(self, x: Points, y: Points, out: Floats) -> None:
        if isinstance(self._metric, FunctionMetric):
            self._metric.fill(x, y, out)
            return
        for rows, columns in tiles(len(x), len(y), _PAIRS_PER_CALL):
            out[rows, columns] = shaped_distances(self._metric, self.name, x[rows], y[columns])


def _salted(keys: PointKeys, salt: Keys, points: Points) -> Keys:
    return keys(points) ^ salt


def _write_file(path: str | os.PathLike[str], name: str, records: Points) -> None:
    """Write the file, completely or not at all."""
    digest = sha256()
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        for part in (_FIRST_LINE, json.dumps(name).encode() + b"\n", records.view(np.uint8).data):
            digest.update(part)
            file.write(part)
        file.write(digest.digest())
        file.flush()
        os.fsync(file.fileno())


def _read_file(path: str | os.PathLike[str]) -> tuple[str, Points]:
    """Return the metric's name and the records."""
    with Path(path).open("rb") as file:
        first = file.readline(2 * len(_FIRST_LINE))
        if not first.startswith(_KIND):
            raise InputError(f"{path} is not a file of distances; give one that Cached.save wrote")
        if first != _FIRST_LINE:
            raise InputError(f"{path} is damaged, or in a format of a later release; upgrade metricwb")
        name = file.readline()
        rest = memoryview(file.read())
    body = rest[:-_DIGEST_BYTES]
    digest = sha256(first + name)
    digest.update(body)
    if digest.digest() != rest[-_DIGEST_BYTES:] or len(body) % RECORD.itemsize:
        raise InputError(f"{path} is truncated or damaged; restore a copy, or delete it and measure again")
    return json.loads(name), np.frombuffer(body, RECORD)
