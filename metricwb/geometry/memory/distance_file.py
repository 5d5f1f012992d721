"""The file of a ``Cached`` metric.

It holds a line that names the format, a line with the metric's name in JSON, one ``RECORD`` of 24 bytes for
each distance, and the SHA-256 digest of all that.
"""

import json
import os
from hashlib import sha256
from pathlib import Path

import numpy as np

from metricwb.base.arrays import Points
from metricwb.base.atomic import atomic_path
from metricwb.errors import InputError
from metricwb.geometry.memory.pair_table import RECORD

_KIND = b"metricwb distances, format "
_FIRST_LINE = _KIND + b"1\n"
_DIGEST_BYTES = 32


def write_distances(path: str | os.PathLike[str], name: str, records: Points) -> None:
    """Write the file, whole or not at all."""
    digest = sha256()
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        for part in (_FIRST_LINE, json.dumps(name).encode() + b"\n", records.view(np.uint8).data):
            digest.update(part)
            file.write(part)
        file.write(digest.digest())
        file.flush()
        os.fsync(file.fileno())


def read_distances(path: str | os.PathLike[str]) -> tuple[str, Points]:
    """Return the metric's name and the records."""
    with Path(path).open("rb") as file:
        first = file.readline(2 * len(_FIRST_LINE))
        if not first.startswith(_KIND):
            raise InputError(f"{path} is not a file of distances; give one that Cached.save wrote")
        if first != _FIRST_LINE:
            raise InputError(f"{path} is damaged, or in a format of a later release; upgrade metricwb")
        name, rest = file.readline(), memoryview(file.read())
    body, digest = rest[:-_DIGEST_BYTES], sha256(first + name)
    digest.update(body)
    if digest.digest() != rest[-_DIGEST_BYTES:] or len(body) % RECORD.itemsize:
        raise InputError(f"{path} is truncated or damaged; restore a copy, or delete it and measure again")
    return json.loads(name), np.frombuffer(body, RECORD)
