"""The pools of threads while metricwb works: its own, and those of other libraries.

BLAS gets one thread. Its idle threads spin, which stalls ours on a busy machine, and its last bits follow
their number, which would make the answer depend on ``n_jobs``.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import lru_cache, partial
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES
from typing import Any

from metricwb.base.interrupts import on_a_thread

_helpers: ContextVar[ThreadPoolExecutor | None] = ContextVar("helpers", default=None)


class _Limits:
    """The thread limits of BLAS and OpenMP libraries, while calls may overlap.

    A limit holds either for the process, as in OpenBLAS, or for the thread that set it, as in MKL and most
    OpenMP libraries. The last call to end restores the first kind. Each call restores its own of the second.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._calls = 0
        # Both by the path of the library.
        self._is_process_wide: dict[str, bool] = {}
        self._originals: dict[str, tuple[Any, int]] = {}

    @contextmanager
    def held(self, libraries: list[Any], threads: int) -> Iterator[None]:
        """Set the limits, and restore them afterwards."""
        own: list[tuple[Any, int]] = []
        with self._lock:
            self._calls += 1
        try:
            own = self.apply(libraries, threads)
            yield
        finally:
            with self._lock:
                self._calls -= 1
                if self._calls == 0:
                    own += self._originals.values()
                    self._originals.clear()
                for library, original in reversed(own):
                    _set_limit(library, original)

    def apply(self, libraries: list[Any], threads: int) -> list[tuple[Any, int]]:
        """Set the limits as this thread sees them. Return the earlier values of those that are its own."""
        own = []
        with self._lock:
            for library in libraries:
                path, original = library.filepath, library.num_threads
                limit = 1 if library.user_api == "blas" else threads
                if original in (limit, None):
                    continue
                if path not in self._is_process_wide:  # It depends on the build and on threadpoolctl.
                    on_a_thread(partial(_set_limit, library, limit))
                    self._is_process_wide[path] = library.num_threads != original
                if self._is_process_wide[path]:
                    self._originals.setdefault(path, (library, original))
                else:
                    own.append((library, original))
                _set_limit(library, limit)
        return own

    def renew_lock(self) -> None:
        """Give a forked child a lock that no thread of its parent holds."""
        self._lock = threading.Lock()


def _set_limit(library: Any, limit: int) -> None:
    # For OpenBLAS, set_num_threads of threadpoolctl 3.8 ignores all threads but the first that called it.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(limit)


_LIMITS = _Limits()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMITS.renew_lock)


@contextmanager
def limited_pools(threads: int) -> Iterator[ThreadPoolExecutor]:
    """Hold BLAS to one thread and OpenMP to ``threads``, in the caller and in the helpers that it yields."""
    _load_scipys_blas()
    libraries = _libraries(len(sys.modules))
    limit_helper = partial(_LIMITS.apply, libraries, threads)
    with (
        _LIMITS.held(libraries, threads),
        ThreadPoolExecutor(max(1, threads - 1), initializer=limit_helper) as pool,
    ):
        token = _helpers.set(pool)
        try:
            yield pool
        finally:
            _helpers.reset(token)


def helper_threads(count: int) -> AbstractContextManager[ThreadPoolExecutor]:
    """Return the helpers of the enclosing call, or else new ones. On a busy machine, those start slowly."""
    return limited_pools(count + 1) if (pool := _helpers.get()) is None else nullcontext(pool)


@lru_cache(maxsize=1)
def _load_scipys_blas() -> None:
    """SciPy has a BLAS of its own, which must be loaded to be limited.

    Importing ``scipy.linalg`` takes a fifth of a small process's time. Opening the shared library through
    which it calls BLAS has the same effect, where that can be found.
    """
    import scipy

    for suffix in EXTENSION_SUFFIXES:
        with suppress(OSError):
            ctypes.CDLL(os.path.join(scipy.__path__[0], "linalg", f"_fblas{suffix}"))
            return
    import_module("scipy.linalg")


@lru_cache(maxsize=1)
def _libraries(modules: int) -> list[Any]:
    """Find the loaded libraries. That takes milliseconds, so it is repeated only after imports.

    BLAS comes last, as one that is built on OpenMP shares its limit with that.
    """
    from threadpoolctl import ThreadpoolController

    found = ThreadpoolController().lib_controllers
    return [library for kind in ("openmp", "blas") for library in found if library.user_api == kind]
