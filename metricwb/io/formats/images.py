"""Images as point sets: each pixel that stands out from the background is a point, weighted by its ink."""

import warnings
from collections.abc import Mapping
from typing import IO

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.base.resources import check_memory, require
from metricwb.base.wording import listed
from metricwb.errors import InputError
from metricwb.io.formats.options import ReadOptions
from metricwb.io.formats.table import Table

#: The coordinates and the weight of a pixel. ``y`` runs downwards.
PIXEL_COLUMNS, INK = ("x", "y"), "ink"
_BYTES_PER_PIXEL = 48


def read_image(stream: IO[bytes], name: str, options: ReadOptions) -> list[Table]:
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
            grey, clear = np.asarray(image).astype(np.uint16), image.info["transparency"]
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
) -> Table:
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
    return Table.of(columns, name, options, split_by=3 if stacked else None, canvas=stack.shape[1:])


def _check_size(pixels: int, name: str) -> None:
    check_memory(_BYTES_PER_PIXEL * pixels, f"reading {name}", "scale it down")


def _rim(stack: Points) -> Points:
    return np.concatenate([stack[:, 0], stack[:, -1], stack[:, :, 0], stack[:, :, -1]], axis=1)


def _flattened(grey: Points, alpha: Points, shade: str | None) -> Points:
    """Lay an image on a background of this shade, or else on one that its drawing stands out from."""
    white = np.iinfo(grey.dtype).max
    is_dark_drawing = (grey * alpha).sum() < white / 2 * alpha.sum()
    is_light = shade == "light" if shade else is_dark_drawing
    flat: Points = np.rint(grey * alpha + white * is_light * (1.0 - alpha)).astype(grey.dtype)
    return flat


def _ink(stack: Points, options: ReadOptions) -> Floats:
    low, high = float(stack.min()), float(stack.max())
    is_light = options.background == "light"
    level = np.array(
        max(high, 255 if stack.dtype == np.uint8 else 0) if is_light else min(low, 0), dtype=float
    )
    if options.background is None:
        # Paper is rarely pure white, and a faint tint on every pixel would outweigh the drawing.
        level = np.median(_rim(stack).astype(float), axis=1)[:, None, None]
        is_light = bool(np.median(level) > (low + high) / 2)
        shade, other = ("light", "dark") if is_light else ("dark", "light")
        options.say(
            f"images with a {shade} rim are read as ink on {shade} (if not, pass --background {other})"
        )
    ink: Floats = np.maximum(level - stack if is_light else stack - level, 0)
    return ink
