"""Machine code on disk, which is used only if it is whole and matches all the code that went into it.

Numba's own cache looks at the file that defines a kernel, and so misses a change to a kernel or a constant
that comes from another file. It also trusts what it reads.
"""

import hashlib
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

from metricwb.base.atomic import atomic_path


class KernelFiles:
    """One file for each signature and kind of machine: a checksum, then the compiled kernel.

    The checksum also covers the kernel's fingerprint, so a stale file fails it as a damaged one does.
    Files are read from any of the folders, and written to the first that allows it.
    """

    def __init__(self, function: Callable[..., Any], options: Mapping[str, Any], machine: Any) -> None:
        self._function, self._options, self._machine = function, options, machine

    @property
    def folders(self) -> list[Path]:
        return _folders(Path(self._function.__code__.co_filename).absolute().parent)

    def read(self, signature: Any) -> Iterator[bytes]:
        """Yield each stored kernel for this signature whose checksum is right."""
        for path in self._paths(signature):
            with suppress(OSError):
                checksum, _, payload = path.read_bytes().partition(b"\n")
                if checksum == self._checksum(payload):
                    yield payload

    def write(self, signature: Any, payload: bytes) -> None:
        for path in self._paths(signature):
            with suppress(OSError):  # A full or read-only disk costs only the time to compile again.
                path.parent.mkdir(parents=True, exist_ok=True)
                with atomic_path(path) as temporary:
                    temporary.write_bytes(self._checksum(payload) + b"\n" + payload)
                return

    def _paths(self, signature: Any) -> list[Path]:
        variant = repr((str(signature), self._machine, sys.implementation.cache_tag))
        module = self._function.__module__.rpartition(".")[2]
        name = f"{module}.{self._function.__name__}-{_digest(variant)}.nbi"
        return [folder / name for folder in self.folders]

    def _checksum(self, payload: bytes) -> bytes:
        package = self._function.__module__.partition(".")[0]
        versions = numba.__version__, np.__version__, numba.config.BOUNDSCHECK  # type: ignore[attr-defined]
        parts = _fingerprint((versions, tuple(self._options.items()), self._function), package, (), set())
        return hashlib.sha256("\0".join(parts).encode() + payload).hexdigest().encode()


def can_store_kernels() -> bool:
    """Tell whether any folder lets the package's kernels be written."""
    for folder in _folders(Path(__file__).absolute().parent):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with TemporaryFile(dir=folder):
                return True
    return False


def _folders(source: Path) -> list[Path]:
    """Return ``NUMBA_CACHE_DIR`` if it is set, or else the source's own cache; and then the user's."""
    own, chosen = f"{source.name}_{_digest(str(source))}", numba.config.CACHE_DIR  # type: ignore[attr-defined]
    home = os.getenv("XDG_CACHE_HOME") or os.getenv("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    return [Path(chosen, own) if chosen else source / "__pycache__", Path(home, "numba", own)]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def _fingerprint(value: Any, package: str, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """Describe a value as the compiler sees it. ``names`` are the attributes that the code may ask it for."""
    value = getattr(value, "__wrapped__", value)  # The Python function of a kernel or an intrinsic.
    parts: list[Any] = []
    if isinstance(value, FunctionType) and value.__module__.partition(".")[0] == package:
        yield f"{value.__module__}.{value.__qualname__}"
        if value not in seen:
            seen.add(value)
            names = tuple(_names_in(value.__code__))
            parts = [value.__code__, value.__defaults__, *(value.__globals__.get(name) for name in names)]
            parts += [cell.cell_contents for cell in value.__closure__ or ()]
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.partition(".")[0] == package and (value, names) not in seen:
            seen.add((value, names))
            parts = [vars(value).get(name) for name in names]
    elif isinstance(value, CodeType):
        parts = [value.co_code, value.co_names, value.co_varnames, value.co_consts]
    elif isinstance(value, tuple):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        parts = list(value)
    elif isinstance(value, set | frozenset):
        parts = sorted(map(repr, value))
    elif isinstance(value, np.ndarray):
        parts = [value.shape, value.dtype.str, value.tobytes()]
    elif callable(value):  # Its repr may hold an address, which differs in each process.
        parts = [getattr(value, "__qualname__", type(value).__name__), getattr(value, "_fields", None)]
    else:
        yield repr(value)
    for part in parts:
        yield from _fingerprint(part, package, names, seen)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
