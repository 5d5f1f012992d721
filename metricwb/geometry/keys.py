"""A 64-bit hash of each point, its *key*, by which the caches of distances and centres recognise it.

Points with equal keys are taken to be the same; among n points, a collision has a probability of about
``n**2 / 2**65``. The type is hashed with the value, as a metric may tell 1, 1.0 and True apart. An array of
points has the shape (n, ...), and its keys are (n,) of uint64. A *digest* is the same thing as 8 bytes.

- A row of a numeric array: its bytes are read as 64-bit words, and folded by ``key = mixed(key ^ word)`` in a
  kernel. The first key is a hash of the dtype and of the shape of a point.
- A text or a Python number: BLAKE2b of its ``repr``.
- An array or a record of objects: BLAKE2b of the digests of its parts, as in a Merkle tree.
- Any other object: a hash of its address, which is valid only while the object lives. For a cache that
  outlives the objects, ``content_digest`` hashes instead all that ``pickle`` would save of it.

A key that involves no address is the same in every process. ``metrics.Cached``, by which a user keeps
distances between calls, writes such keys to its files, so a change to how they are computed needs a new
version of that format.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from hashlib import blake2b
from types import FunctionType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Points
from metricwb.base.compiled import kernel, subroutine
from metricwb.base.wording import abridged
from metricwb.errors import InputError

Keys: TypeAlias = NDArray[np.uint64]

_SCALARS = frozenset({str, bytes, int, float, bool, complex, type(None)})


class PointKeys:
    """A function from points to keys.

    With ``by_content``, an object that would be hashed by address is hashed by the content that it had when
    it was first seen. Either way a reference to it is kept, so that no other object can get its address.
    """

    def __init__(self, by_content: bool = False) -> None:
        self._by_content = by_content
        self._objects: dict[int, tuple[bytes, Any]] = {}  # By address: the digest, and the object.

    def __call__(self, points: Points) -> Keys:
        if points.dtype.hasobject:
            digests = map(self._digest, points)
        elif points.dtype.kind in "SU":  # The width of the array is no part of a text.
            digests = map(content_digest, points.tolist())
        else:
            return _row_keys(points)
        return np.frombuffer(b"".join(digests), "<u8")

    def _digest(self, point: Any) -> bytes:
        if type(point) in _SCALARS:
            return _scalar_digest(point)
        if type(point) is np.ndarray and point.dtype.hasobject:
            return _combined(f"objects {point.shape}", map(self._digest, point.flat))
        if isinstance(point, np.void) and point.dtype.hasobject:
            return _combined(str(point.dtype), map(self._digest, point.tolist()))
        if type(point) is np.ndarray or isinstance(point, np.generic):
            return self(np.asarray(point)[None]).astype("<u8").tobytes()
        if id(point) not in self._objects:
            digest = content_digest(point) if self._by_content else _hashed(b"address %d" % id(point))
            self._objects[id(point)] = digest, point
        return self._objects[id(point)][0]


def content_digest(value: Any) -> bytes:
    """Return 8 bytes that depend on the types and values of all that a value holds, and on no address."""
    try:
        return _content(value, {})
    except Exception as error:  # A class may refuse to give its state in any way.
        raise InputError(
            f"Cached knows a point by its content, and cannot read that of {abridged(value)} ({error}); "
            "give names or numbers as the points, and let the metric look them up"
        ) from error


def _content(value: Any, seen: dict[int, tuple[bytes, Any]]) -> bytes:
    """Hash a value recursively. ``seen`` holds each value met so far and its digest, by address."""
    kind = type(value)
    if kind in _SCALARS:
        return _scalar_digest(value)
    if id(value) in seen:
        return seen[id(value)][0]
    seen[id(value)] = _hashed(b"cycle %d" % len(seen)), value  # For the parts that refer back to it.
    if kind is np.ndarray and not value.dtype.hasobject:
        digest = _combined(f"array {value.dtype} {value.shape}", [_hashed(value.tobytes())])
    elif isinstance(value, set | frozenset):  # Their order differs between processes.
        members = sorted(_content(member, seen) for member in value)
        digest = _combined(kind.__name__, [*members, _content(getattr(value, "__dict__", None), seen)])
    else:
        digest = _combined(kind.__name__, [_content(part, seen) for part in _parts(value)])
    seen[id(value)] = digest, value
    return digest


def _parts(value: Any) -> Iterable[Any]:
    """Return the items of a container, the name of a class or function, or else the pickled state."""
    if type(value) in (list, tuple):
        return list(value)
    if type(value) is dict:
        return list(value.items())
    if isinstance(value, FunctionType) and "<" in value.__qualname__:
        raise TypeError("a local function has no name of its own")
    if isinstance(value, type | FunctionType):
        return value.__module__, value.__qualname__
    reduced = value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return getattr(value, "__module__", None), reduced
    parts = [list(part) if isinstance(part, Iterator) else part for part in reduced]
    arguments, state = parts[1], parts[2:]
    # All objects of a class without state would get one key, though the metric may tell them apart.
    is_bare = len(arguments) == 1 and arguments[0] is type(value) and all(part is None for part in state)
    if is_bare:
        raise TypeError("it has no attributes")
    return parts


def _scalar_digest(value: Any) -> bytes:
    text = hex(value) if type(value) is int else repr(value)  # Python limits the decimal digits.
    return _hashed(text.encode())


def _combined(label: str, digests: Iterable[bytes]) -> bytes:
    return _hashed(b"".join([label.encode(), b"\0", *digests]))


def _hashed(data: bytes) -> bytes:
    return blake2b(data, digest_size=8).digest()


def _row_keys(points: Points) -> Keys:
    rows = np.ascontiguousarray(points).reshape(len(points), points[:1].size).view(np.uint8)
    words = np.zeros((len(rows), (rows.shape[1] + 7) // 8), "<u8")  # Padded with zeros to full words.
    words.view(np.uint8)[:, : rows.shape[1]] = rows
    return hashed_rows(words, _seed(points.dtype, points.shape[1:]))


@lru_cache(maxsize=256)
def _seed(dtype: np.dtype[Any], shape: tuple[int, ...]) -> np.uint64:
    return np.uint64(int.from_bytes(_hashed(f"{dtype} {shape}".encode()), "little"))


@subroutine
def mixed(word: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64, in which every bit affects every other."""
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return word ^ word >> np.uint64(31)


@kernel
def hashed_rows(words: Keys, seed: np.uint64) -> Keys:
    """Return (n,) keys for (n, any) 64-bit words."""
    keys = np.empty(len(words), np.uint64)
    for i in range(len(words)):
        key = seed
        for word in words[i]:
            key = mixed(key ^ word)
        keys[i] = key
    return keys
