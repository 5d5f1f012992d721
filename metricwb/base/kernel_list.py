"""The list of all kernels, with the types that they are called with, from which they are compiled ahead.

Each line of ``kernel_list.jsonl`` is a JSON list: a kernel's name within the package, and then its arguments.
``a(b)`` names the kernel that the function ``a`` builds around the kernel ``b``. An argument is one of:

- a number's type, as in ``"int64"``, or null for None;
- an array's type, dimensions and layout (C, F, or A for any), as in ``"float32 2 C"``, and then the word
  ``readonly`` if it is that;
- a list for a tuple, or ``{class: list}`` for a named tuple.

``tests/list_kernels.py`` writes the file from what the tests compile.
"""

import json
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
import numpy as np

PATH = Path(__file__).with_suffix(".jsonl")


def lines() -> list[str]:
    return PATH.read_text().splitlines()


def parsed(line: str) -> tuple[Any, tuple[Any, ...]]:
    """Return a line's kernel, and Numba's types of its arguments."""
    name, *arguments = json.loads(line)
    name, _, inner = name.removesuffix(")").partition("(")
    kernel = _member(name)(_member(inner)) if inner else _member(name)
    return kernel, tuple(numba.typeof(_example(argument)) for argument in arguments)


def module_of(line: str) -> str:
    return str(json.loads(line)[0].partition("(")[0].rpartition(".")[0])


def compile_lines(some: list[str]) -> None:
    """Compile the kernels of these lines, unless they are in the cache."""
    for kernel, types in map(parsed, some):
        kernel.compile(types)


def _member(name: str) -> Any:
    module, _, member = name.rpartition(".")
    return getattr(import_module(f"metricwb.{module}"), member)


def _example(argument: Any) -> Any:
    """Return a value of the type that is described."""
    if argument is None:
        return None
    if isinstance(argument, list):
        return tuple(map(_example, argument))
    if isinstance(argument, dict):
        [(name, fields)] = argument.items()
        return _member(name)(*map(_example, fields))
    dtype, *words = argument.split()
    if not words:
        return np.dtype(dtype).type(0)
    array = np.zeros((4,) * int(words[0]), dtype, order="F" if words[1] == "F" else "C")
    if words[1] == "A":
        array = array[..., ::2]
    array.flags.writeable = "readonly" not in words
    return array
