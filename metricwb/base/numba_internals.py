"""All use of Numba's private names. If one is missing, ``compiled.py`` uses ``njit(cache=True)`` instead.

They give four things: the checked cache of ``kernel_files.py``; loading without importing the compiler's
tables, which takes half a second; Ctrl-C during compilation; and a safe ``fork`` during it.
"""

import os
import pickle
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime.nrt import rtsys
from numba.core.serialize import dumps

from metricwb.base.collector import collector_paused
from metricwb.base.interrupts import interruptible
from metricwb.base.kernel_files import KernelFiles
from metricwb.base.progress import note_compiling

_start_runtime = rtsys.initialize


def adapted_kernel(function: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    """Return the function under ``njit``, or raise an error if Numba is not as expected."""
    all_options: dict[str, Any] = {**options, "no_cfunc_wrapper": True}  # No kernel is called from C.
    compiled: Any = numba.njit(**all_options)(function)
    if compiled is function:  # NUMBA_DISABLE_JIT is set.
        return function
    if not isinstance(compiled._cache, NullCache):
        raise TypeError("a function under njit does not hold its cache as expected")
    compiled._cache = _Cache(function, options, compiled.targetctx.codegen().magic_tuple())
    compiled._compile_for_args = partial(_compile_aside, compiled._compile_for_args)
    return compiled


class _Cache(NullCache):
    """Numba's interface to a cache, on our files. ``machine`` names the processor and its features."""

    def __init__(self, function: Callable[..., Any], options: Mapping[str, Any], machine: Any) -> None:
        self._files = KernelFiles(function, options, machine)
        # Its constructor would insist on writing to a folder. It names this place in its warnings.
        codec: Any = object.__new__(CompileResultCacheImpl)
        codec._locator = SimpleNamespace(_py_file=function.__code__.co_filename)
        codec._lineno = function.__code__.co_firstlineno
        self._can_store, self._reduce, self._rebuild = codec.check_cachable, codec.reduce, codec.rebuild

    @property
    def cache_path(self) -> str:
        return str(self._files.folders[0])

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for payload in self._files.read(sig):
            with suppress(Exception):  # Whatever is wrong with the file, compiling again mends it.
                _start_runtime(target_context)
                return self._rebuild(target_context, pickle.loads(payload))
        note_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(AttributeError, TypeError):  # A change in Numba costs only the time to compile again.
            if self._can_store(cres):
                self._files.write(sig, dumps(self._reduce(cres)))


def _compile_aside(compile_for: Callable[..., Any], *arguments: Any) -> Any:
    """Keep Ctrl-C out of the compiler, which may swallow it or be left half set up."""
    with collector_paused():
        return interruptible(partial(compile_for, *arguments))


if hasattr(os, "register_at_fork"):
    # A child that is forked while another thread compiles would wait for that thread for ever.
    _release = global_compiler_lock.release
    os.register_at_fork(
        before=global_compiler_lock.acquire, after_in_parent=_release, after_in_child=_release
    )
