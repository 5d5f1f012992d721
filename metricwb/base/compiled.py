"""The one way in which hot loops are compiled. Only Numba's public interface is needed here."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorise. Infinities keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz", "reassoc"}}


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and keep the machine code for later processes.

    Each kernel has lines in ``kernel_list.jsonl``, one for each combination of types that it is called with.
    """
    return _compiled(function, _OPTIONS)


def strict_kernel(function: Function) -> Function:
    """Like :func:`kernel`, but every operation is rounded as written, which a compensated sum needs."""
    return _compiled(function, _OPTIONS | {"fastmath": False})


def subroutine(function: Function) -> Function:
    """Mark a function that only kernels call. It needs no entry from Python, so it compiles sooner."""
    register_jitable(**_OPTIONS)(function)
    return function


def _compiled(function: Function, options: dict[str, Any]) -> Function:
    with suppress(Exception):  # Numba's private parts may change in any way.
        from metricwb.base.numba_internals import adapted_kernel

        return cast(Function, adapted_kernel(function, options))
    with suppress(RuntimeError):  # No folder can hold the cache.
        return cast(Function, numba.njit(cache=True, **options)(function))
    return cast(Function, numba.njit(**options)(function))
