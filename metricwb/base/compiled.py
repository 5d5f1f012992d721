"""The one way in which hot loops are compiled."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

from metricwb.base.interrupts import interruptible
from metricwb.base.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorise. Infinities keep their meaning. No kernel is called
# from C, so none needs a wrapper for that.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "fastmath": {"contract", "nsz", "reassoc"},
}

if hasattr(os, "register_at_fork"):
    # A child that is forked while another thread compiles would wait for that thread for ever.
    _release = global_compiler_lock.release
    os.register_at_fork(
        before=global_compiler_lock.acquire, after_in_parent=_release, after_in_child=_release
    )


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and keep the machine code for later processes."""
    return _compiled(function, _OPTIONS)


def strict_kernel(function: Function) -> Function:
    """Like :func:`kernel`, but every operation is rounded as written, which a compensated sum needs."""
    return _compiled(function, _OPTIONS | {"fastmath": False})


def _compiled(function: Function, options: dict[str, Any]) -> Function:
    compiled: Any = numba.njit(**options)(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT leaves the function as it is.
        compiled._cache = KernelCache(function, options)
        compiled._compile_for_args = partial(_compile_aside, compiled._compile_for_args)
    return cast(Function, compiled)


def _compile_aside(compile_for: Callable[..., Any], *arguments: Any) -> Any:
    """Keep Ctrl-C out of the compiler, which may swallow it or be left half set up."""
    return interruptible(partial(compile_for, *arguments))
