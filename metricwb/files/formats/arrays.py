"""Read arrays: NumPy's .npy and .npz files, and images. Nothing is unpickled.

An image becomes a point set. Each pixel that differs from the background is a point, and that difference, in
the column ``ink``, is its weight.
"""

import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import IO

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.base.resources import check_memory, require
from metricwb.base.wording import listed, suggestion
from metricwb.errors import InputError
from metricwb.files.options import ReadOptions
from metricwb.files.table import FileTable

#: The coordinates and the weight of a pixel. ``y`` runs downwards.
PIXEL_COLUMNS = ("x", "y")
INK = "ink"
_BYTES_PER_PIXEL = 48


def read_numpy(stream: IO[bytes], name: str, options: ReadOptions) -> list[FileTable]:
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
    except Exception as error:  # For a damaged file, zipfile, zlib and NumPy raise a dozen types.
        pickled = "pickle" in str(error) or "Python objects" in str(error)
        cause = "it holds Python objects; save numbers or strings" if pickled else f"{error}; save it again"
        raise InputError(f"{name} cannot be read as NumPy data: {cause}") from None
    return {key: array for key, array in arrays.items() if np.ndim(array)} or {"": np.empty(0)}


def _table(arrays: Mapping[str, Points], name: str, options: ReadOptions) -> FileTable:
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
    return FileTable.of(columns, name, options, matrix=only if is_plain else None)


def _stack(key: str, arrays: Mapping[str, Points], name: str, options: ReadOptions) -> FileTable:
    stack = arrays[key].swapaxes(1, 2) if options.transpose else arrays[key]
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
    return FileTable.of(columns, name, options, split_by=width)


def read_image(stream: IO[bytes], name: str, options: ReadOptions) -> list[FileTable]:
    """Read an image file."""
    require("PIL", "files", f"reading the image {name}")
    from PIL import Image, ImageOps, UnidentifiedImageError

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            opened = Image.open(stream)
        _check_size(opened.width * opened.height, name)
        if getattr(opened, "n_frames", 1) > 1:
            options.say(f"{name} has several frames; read the first")
        image = ImageOps.exif_transpose(opened) or opened
        if not image.has_transparency_data:
            pixels = np.asarray(image if image.mode.startswith(("I", "F")) else image.convert("L"))
        elif image.mode.startswith("I"):  # Converting 16 bits to RGBA would clip them to 255.
            grey = np.asarray(image).astype(np.uint16)
            clear = image.info["transparency"]
            shade = options.background or ("light" if clear >= 2**15 else "dark")
            pixels = _flattened(grey, grey != clear, shade)
        else:
            grey, alpha = np.moveaxis(np.asarray(image.convert("RGBA").convert("LA")), -1, 0)
            pixels = _flattened(grey, alpha / 255, options.background)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Pillow's decoders raise a dozen types for a damaged file.
        detail = "" if isinstance(error, UnidentifiedImageError) else f" ({error})"
        raise InputError(f"{name} cannot be read as an image{detail}; save it again as PNG") from None
    return [image_table(pixels[None], {}, name, options, stacked=False)]


def image_table(
    stack: Points, labels: Mapping[str, Points], name: str, options: ReadOptions, stacked: bool = True
) -> FileTable:
    """List the inked pixels of a stack of grey images, each with the labels of its image."""
    _check_size(stack.size // 4, name)
    if not np.isfinite(stack).all():
        raise InputError(f"{name} has pixels that are NaN or infinite; replace them with the background")
    ink = _ink(stack, options)
    image, y, x = np.nonzero(ink)
    if len(image) == 0:
        raise InputError(f"{name} is blank; drop it, or pass --background to weigh all of its pixels")
    if len(blank := np.setdiff1d(np.arange(len(stack)), image)):
        options.say(f"{name}: skipped the blank images {listed(blank, 10)}")
    columns = [*zip(PIXEL_COLUMNS, (x, y), strict=True), (INK, ink[image, y, x])]
    if stacked:
        columns += [("image", image), *((key, values[image]) for key, values in labels.items())]
    return FileTable.of(columns, name, options, split_by=3 if stacked else None, canvas=stack.shape[1:])


def _check_size(pixels: int, name: str) -> None:
    check_memory(_BYTES_PER_PIXEL * pixels, f"reading {name}", "scale it down")


def _border(stack: Points) -> Points:
    return np.concatenate([stack[:, 0], stack[:, -1], stack[:, :, 0], stack[:, :, -1]], axis=1)


def _flattened(grey: Points, alpha: Points, shade: str | None) -> Points:
    """Lay an image on a background of this shade, or else on one that its drawing stands out from."""
    white = np.iinfo(grey.dtype).max
    is_dark_drawing = (grey * alpha).sum() < white / 2 * alpha.sum()
    is_light = shade == "light" if shade else is_dark_drawing
    background = white if is_light else 0
    flat: Points = np.rint(grey * alpha + background * (1.0 - alpha)).astype(grey.dtype)
    return flat


def _ink(stack: Points, options: ReadOptions) -> Floats:
    low, high = float(stack.min()), float(stack.max())
    is_light = options.background == "light"
    level = np.array(
        max(high, 255 if stack.dtype == np.uint8 else 0) if is_light else min(low, 0), dtype=float
    )
    if options.background is None:
        # Paper is rarely pure white, and a faint tint on every pixel would outweigh the drawing.
        level = np.median(_border(stack).astype(float), axis=1)[:, None, None]
        is_light = bool(np.median(level) > (low + high) / 2)
        shade, other = ("light", "dark") if is_light else ("dark", "light")
        options.say(
            f"images with a {shade} rim are read as ink on {shade} (if not, pass --background {other})"
        )
    ink: Floats = np.maximum(level - stack if is_light else stack - level, 0)
    return ink
