"""NumPy's .npy and .npz files. Nothing is unpickled."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import IO

import numpy as np

from metricwb.base.arrays import Points
from metricwb.base.resources import check_memory
from metricwb.base.wording import listed, suggestion
from metricwb.errors import InputError
from metricwb.io.formats.images import image_table
from metricwb.io.formats.options import ReadOptions
from metricwb.io.formats.table import Table


def read_numpy(stream: IO[bytes], name: str, options: ReadOptions) -> list[Table]:
    """Read an array as a table or a stack, and an archive as one table or as a table an array."""
    is_file = isinstance(stream, io.BufferedReader)  # Its path lets NumPy map it.
    arrays = _load(Path(stream.name) if is_file else stream, name, options)
    for key, array in arrays.items():
        label = f"{name}[{key}]" if key else name
        if array.size == 0 or array.ndim > 3 or array.dtype.kind == "c":
            raise InputError(
                f"{label} holds {array.dtype} in the shape {array.shape}; give real points by coordinates, "
                "or a stack of those or of grey images" + (", or choose an --array" if key else "")
            )
    stacks = [key for key, array in arrays.items() if array.ndim == 3]
    if len(stacks) > 1:
        raise InputError(f"{name} holds the stacks {listed(stacks)}; choose one with --array")
    if stacks:
        return [_stack(stacks[0], arrays, name, options)]
    if len(arrays) == 1:
        return [_table(arrays, name, options)]
    aligned = len({len(array) for array in arrays.values()}) == 1
    alike = len({array.shape[1:] for array in arrays.values()}) == 1
    if aligned and (not alike or any(typed.rstrip("*") in arrays for typed in options.mentioned)):
        return [_table(arrays, name, options)]
    if not alike:
        shapes = listed(f"{key} {array.shape}" for key, array in arrays.items())
        raise InputError(f"{name} holds arrays that do not go together: {shapes}; choose one with --array")
    remedy = " (if they are the columns of one table, name them in --columns)" if aligned else ""
    options.say(f"{name}: each of the arrays {listed(arrays)} is a table of its own{remedy}")
    return [_table({key: array}, f"{name}[{key}]", options) for key, array in arrays.items()]


def _load(source: IO[bytes] | Path, name: str, options: ReadOptions) -> dict[str, Points]:
    try:
        loaded = np.load(source, mmap_mode="r" if isinstance(source, Path) else None, allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {"": np.atleast_1d(loaded)}
        with loaded:
            keys = list(loaded.files)
            if options.array is not None and options.array not in keys:
                raise InputError(
                    f"--array: {name} has no array {options.array!r}{suggestion(options.array, keys)}; "
                    f"its arrays are {listed(keys)}"
                )
            size = sum(member.file_size for member in loaded.zip.infolist())
            check_memory(size, f"reading {name}", "save the points as .npy, which is mapped and not read")
            arrays = {key: loaded[key] for key in ([options.array] if options.array else keys)}
    except InputError:
        raise
    except Exception as error:  # Damage surfaces as a dozen types, from zipfile, zlib and NumPy's parser.
        pickled = "pickle" in str(error) or "Python objects" in str(error)
        cause = "it holds Python objects; save numbers or strings" if pickled else f"{error}; save it again"
        raise InputError(f"{name} cannot be read as NumPy data: {cause}") from None
    return {key: array for key, array in arrays.items() if np.ndim(array)} or {"": np.empty(0)}


def _table(arrays: Mapping[str, Points], name: str, options: ReadOptions) -> Table:
    """Set arrays side by side. The columns of a matrix ``X`` are ``X0``, ``X1`` and so on."""
    only = next(iter(arrays.values())) if len(arrays) == 1 else None
    if only is not None and options.images and only.ndim == 2:
        return image_table(only[None], {}, name, options, stacked=False)
    columns: list[tuple[str, Points]] = []
    for key, stored in arrays.items():
        array = stored.astype(stored.dtype.newbyteorder("="), copy=False)
        if array.dtype.names:
            columns += [(field, array[field]) for field in array.dtype.names]
        elif array.ndim == 1:
            columns.append((key if only is None else "", array))
        else:
            columns += [(f"{key}{at}" if only is None else "", array[:, at]) for at in range(array.shape[1])]
    if nested := [key or "its rows" for key, values in columns if values.ndim > 1]:
        raise InputError(f"{name} has arrays inside {listed(nested)}; give each value its own column")
    columns = [
        (key, values.astype(object) if values.dtype.kind in "SU" else values) for key, values in columns
    ]
    is_plain = only is not None and only.ndim == 2 and only.dtype.kind == "f" and only.dtype.isnative
    return Table.of(columns, name, options, matrix=only if is_plain else None)


def _stack(key: str, arrays: Mapping[str, Points], name: str, options: ReadOptions) -> Table:
    stack = arrays[key]
    if stack.dtype.kind not in "biuf":
        raise InputError(f"{name} is a stack of {stack.dtype}; give a stack of numbers")
    count, height, width = stack.shape
    labels = {other: array for other, array in arrays.items() if array.shape == (count,)}
    if unused := sorted(arrays.keys() - labels.keys() - {key}):
        options.say(f"{name}: skipped the arrays {listed(unused)}, which do not have one value a layer")
    is_images = options.images
    if is_images is None:
        named = key.lower().startswith(("image", "img"))
        is_images = named or (width > 4 and (stack.dtype in (np.uint8, bool) or height == width))
        kind, flag = ("images", "--no-images") if is_images else ("point sets", "--images")
        options.say(f"{name}: read {count:,} {kind} of {height} by {width} (if not, pass {flag})")
    if is_images:
        return image_table(stack, labels, name, options)
    columns = [("", stack[:, :, at].ravel()) for at in range(width)]
    columns += [
        (other, np.repeat(array, height)) for other, array in {"set": np.arange(count), **labels}.items()
    ]
    return Table.of(columns, name, options, split_by=width)
