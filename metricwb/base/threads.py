"""The pools of threads while metricwb works: its own, and those of other libraries.

BLAS gets one thread. Its idle threads spin, which stalls ours on a busy machine, and its last bits follow
their number, which would make the answer depend on ``n_jobs``.
"""

import os
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from functools import lru_cache
from typing import Any

_helpers: ContextVar[ThreadPoolExecutor | None] = ContextVar("helpers", default=None)


class _SingleThreadedBlas:
    """The setting is one for the whole process, so the last of several calls at once restores it."""

    def __init__(self) -> None:
        self._limit = ExitStack()
        self._lock, self._calls = threading.Lock(), 0

    def __enter__(self) -> None:
        pools = _pools("blas", len(sys.modules))
        with self._lock:
            self._calls += 1
            if any(pool.num_threads != 1 for pool in pools.lib_controllers):
                self._limit.enter_context(pools.limit(limits=1))

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._calls -= 1
            if self._calls == 0:
                self._limit.close()

    def renew_lock(self) -> None:
        """Give a forked child a lock that no thread of its parent holds."""
        self._lock = threading.Lock()


_BLAS = _SingleThreadedBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_BLAS.renew_lock)


@contextmanager
def limited_pools(threads: int) -> Iterator[None]:
    """Hold BLAS to one thread, and OpenMP and our own helpers to ``threads``. Restore all of it after."""
    import scipy.linalg  # noqa: F401  # SciPy has a BLAS of its own, which must be loaded to be limited.

    with (
        _BLAS,
        _pools("openmp", len(sys.modules)).limit(limits=threads),
        ThreadPoolExecutor(max(1, threads - 1)) as pool,
    ):
        token = _helpers.set(pool)
        try:
            yield
        finally:
            _helpers.reset(token)


def helper_threads(count: int) -> AbstractContextManager[ThreadPoolExecutor]:
    """Return the helpers of the enclosing call, or else new ones. On a busy machine, those start slowly."""
    return ThreadPoolExecutor(count) if (pool := _helpers.get()) is None else nullcontext(pool)


@lru_cache(maxsize=2)
def _pools(kind: str, modules: int) -> Any:
    """Find the loaded libraries of a kind. That takes milliseconds, so it is repeated only after imports."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api=kind)
