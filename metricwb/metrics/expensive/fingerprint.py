"""Digests of all that a metric's distances may depend on within this process."""

import hashlib
import pickle
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, TypeAlias

#: The names along a way from the metric to a value.
Path: TypeAlias = tuple[str, ...]
Fingerprint: TypeAlias = dict[Path, Any]

_DEEPEST = 6  # Tuned. What lies deeper is digested whole.
_MOST_SETTINGS = 32  # Tuned. A dict of no more items may hold both a setting and a counter.


def fingerprint(value: Any) -> Fingerprint:
    """Digest an object's attributes, and a function's code, defaults, closure and globals, each by itself."""
    digests: Fingerprint = {}
    seen: dict[int, Path] = {}
    waiting: list[tuple[Path, Any]] = [((), value)]
    for path, each in waiting:
        if id(each) in seen:
            digests[path] = seen[id(each)]
            continue
        parts = dict(_parts(each)) if len(path) < _DEEPEST else {}
        digests[path] = type(each) if parts else digest(each)
        if digests[path] is None and len(path) < _DEEPEST:  # It has no pickle, but its parts may.
            parts = _contents(each)
        if parts:
            seen[id(each)] = path
            waiting += [((*path, name), part) for name, part in parts.items()]
    return digests


def differences(one: Fingerprint, other: Fingerprint) -> set[Path]:
    """Return the ways that lead to different values."""
    return {path for path in one.keys() | other.keys() if one.get(path) != other.get(path)}


def digest(value: Any) -> bytes | None:
    """Return the digest of a value's pickle, or None if it has none."""
    hashed = hashlib.sha256()
    try:
        pickle.Pickler(SimpleNamespace(write=hashed.update), protocol=5).dump(value)
    except Exception:  # Any class may refuse, in any way.
        return None
    return hashed.digest()


def _parts(value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, ModuleType | type):
        return
    if isinstance(value, FunctionType):
        code, cells = value.__code__, value.__closure__ or ()
        yield "code", hash(code)
        yield "defaults", (value.__defaults__, value.__kwdefaults__)
        for name, cell in zip(code.co_freevars, cells, strict=True):
            with suppress(ValueError):  # The variable has no value yet.
                yield f"closure {name}", cell.cell_contents
        yield from (
            (f"global {name}", value.__globals__[name]) for name in _names(code) if name in value.__globals__
        )
    elif isinstance(value, MethodType):
        yield from (("self", value.__self__), ("function", value.__func__))
        return
    elif isinstance(value, partial):
        yield from (("function", value.func), ("arguments", (value.args, value.keywords)))
    elif callable(value) and hasattr(value, "__wrapped__"):  # The rest is a cache or a compiler.
        yield "function", value.__wrapped__
        return
    elif callable(value) or hasattr(type(value), "pairwise"):
        for kind in type(value).__mro__[-2::-1]:
            yield from (
                (name, each) for name, each in vars(kind).items() if name == "__call__" or name[:2] != "__"
            )
    elif not (isinstance(value, dict) and len(value) <= _MOST_SETTINGS):
        return
    yield from _contents(value).items()


def _contents(value: Any) -> dict[str, Any]:
    if isinstance(value, dict | list | tuple):
        return {
            repr(key): each for key, each in (value.items() if isinstance(value, dict) else enumerate(value))
        }
    if isinstance(value, ModuleType | type):
        return {}
    slots = {name: getattr(value, name, None) for name in getattr(type(value), "__slots__", ())}
    return {**slots, **getattr(value, "__dict__", {})}


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
