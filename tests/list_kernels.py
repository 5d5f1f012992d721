"""Write metricwb/base/kernel_list.jsonl from the compiled kernels in a folder.

After adding a kernel, or changing the types that one is called with, run::

    NUMBA_CACHE_DIR=build/kernels make test
    python tests/list_kernels.py build/kernels

Lines of the old list stay while their kernel exists and takes as many arguments, unless you add --anew.
"""

import argparse
import inspect
import json
import pickle
from pathlib import Path

from numba import types
from numba.extending import is_jitted

from metricwb.base import kernel_list


def described(kind):
    """Return the list's form of one of Numba's types, or raise a TypeError if Python cannot pass it."""
    if isinstance(kind, types.NoneType):
        return None
    if isinstance(kind, types.Array):
        return f"{kind.dtype} {kind.ndim} {kind.layout}" + ("" if kind.mutable else " readonly")
    if isinstance(kind, types.BaseNamedTuple):
        return {
            name_of(kind.instance_class.__module__, kind.instance_class.__name__): [*map(described, kind)]
        }
    if isinstance(kind, types.BaseTuple):
        return [*map(described, kind)]
    if isinstance(kind, types.Number | types.Boolean) and not isinstance(kind, types.Literal):
        return str(kind)
    raise TypeError(kind)


def name_of(module, member):
    return f"{module.removeprefix('metricwb.')}.{member}"


def line_of(module, qualified_name, arguments):
    name = name_of(module, qualified_name.partition(".")[0])
    if qualified_name == "iterations_with.<locals>.iterate":
        consensus = arguments[5].instance_class
        z_update = consensus._make([None] * len(consensus._fields)).z_update
        name += f"({name_of(z_update.__module__, z_update.__name__)})"
    return json.dumps([name, *map(described, arguments)])


def cached_lines(folder):
    for path in folder.rglob("*.nbi"):
        try:
            _, function, _, signature, *_ = pickle.loads(path.read_bytes().partition(b"\n")[2])
            if function.modname.startswith("metricwb."):
                yield line_of(function.modname, function.qualname, signature.args)
        except Exception:  # A plugin's file, one of older code, or types that only a kernel passes.
            continue


def fits(line):
    try:
        kernel, arguments = kernel_list.parsed(line)
    except (ImportError, AttributeError, TypeError):
        return False
    return is_jitted(kernel) and len(inspect.signature(kernel.py_func).parameters) == len(arguments)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--anew", action="store_true")
    options = parser.parse_args()
    lines = {*cached_lines(options.folder), *([] if options.anew else kernel_list.lines())}
    kernel_list.PATH.write_text("".join(f"{line}\n" for line in sorted(filter(fits, lines))))
