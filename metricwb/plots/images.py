"""Barycenters of images."""

from typing import TYPE_CHECKING

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.errors import InputError
from metricwb.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from metricwb.result import Result

_INKED_SHARE = 0.6  # The discs together cover this much of the area that a typical image inks.


def plot_image(result: "Result", shape: tuple[int, int], *, ax: "Axes | None" = None) -> "Axes":
    """Draw the atoms of a barycenter of images as discs, with areas in proportion to their weights.

    Behind them lies the mean image: grey where ink moves to the atoms, red where it is left out.

    Args:
        result: A result whose points are pixels as ``(row, column)``, counted from the top left.
            Columns named ``x`` and ``y``, in that order, are read as ``(column, row)``.
        shape: The rows and columns of the images.
        ax: The axes to draw on.

    Returns:
        The axes.

    See Also:
        :func:`plot_result` for points that are not pixels.

    Example:
        >>> import metricwb as mwb
        >>> pixels = [np.argwhere(np.eye(8, k=shift)) for shift in (-1, 1)]
        >>> plot_image(mwb.barycenter(pixels, k=7), (8, 8)).get_xlim() == (-0.5, 7.5)
        True
    """
    if result.support.shape[1:] != (2,) or result.support.dtype.kind not in "iuf":
        raise InputError("plot_image needs pixels as (row, column) points; use plot_result for other points")
    if np.shape(shape) != (2,) or min(shape) < 1:
        raise InputError(f"shape is {shape!r}; give the rows and columns of the images, such as (28, 28)")
    order = [1, 0] if result.columns == ("x", "y") else [0, 1]
    moved, left_out, inked_pixels = np.zeros(shape), np.zeros(shape), 0.0
    for share, measure, outlier_mass in zip(
        result.measure_weights, result.measures, result.outlier_mass, strict=True
    ):
        mass, pixels = np.asarray(measure.weights), _pixels(np.asarray(measure.points)[:, order], shape)
        np.add.at(moved, pixels, share * (mass - np.asarray(outlier_mass)))
        np.add.at(left_out, pixels, share * np.asarray(outlier_mass))
        inked_pixels += share / np.square(mass).sum()  # The effective number, as weights differ.

    ax = canvas.axes(ax, (4.2, 4.2))
    from matplotlib.collections import EllipseCollection
    from matplotlib.colors import to_rgb

    grey, red = 0.3 * _scaled_to_one(moved), 0.6 * _scaled_to_one(left_out)
    ax.imshow((1 - grey) * (1 - red * (1 - np.array(to_rgb(canvas.OUTLIER_COLOUR)))), interpolation="nearest")
    widths = 2 * np.sqrt(_INKED_SHARE * inked_pixels * result._filled / result._filled.sum() / np.pi)
    centres = result.support[:, order[::-1]]
    discs = EllipseCollection(widths, widths, 0, units="xy", offsets=centres, offset_transform=ax.transData)
    discs.set_facecolor(canvas.INK)
    ax.add_collection(discs, autolim=False)
    ax.set(xticks=[], yticks=[])
    return ax


def _pixels(points: Points, shape: tuple[int, int]) -> tuple[Points, ...]:
    pixels = np.rint(points).astype(np.int64)
    outside = ((pixels < 0) | (pixels >= shape)).any(axis=1)
    if outside.any():
        raise InputError(
            f"the pixel {tuple(pixels[outside][0].tolist())} lies outside the shape {tuple(shape)}; "
            "give points as (row, column), and a shape that holds them all"
        )
    return tuple(pixels.T)


def _scaled_to_one(image: Floats) -> Floats:
    scaled: Floats = image.clip(min=0) / (image.max() or 1.0)
    return scaled[..., None]
