"""Draw the plots with fixed axes: bars of costs and weights, curves of cost or dimension, and images."""

from typing import TYPE_CHECKING

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.base.wording import counted
from metricwb.errors import InputError
from metricwb.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from metricwb.api.sweeps import Sweep
    from metricwb.result import Result


_MOST_BARS = 30

_INKED_SHARE = 0.6  # The discs together cover this much of the area that a typical image inks.


def plot_costs(result: "Result", *, ax: "Axes | None" = None) -> "Axes":
    """Draw the cost of each measure, costliest first: a long bar is a measure unlike the others.

    Of more than 30 measures, the costliest 30 are drawn. The dashed line is ``result.cost``, the weighted
    mean over all measures.

    Args:
        result: What to draw.
        ax: The axes to draw on.

    Returns:
        The axes.

    See Also:
        :func:`plot_summary`, which includes this chart.

    Example:
        >>> import metricwb as mwb
        >>> ax = plot_costs(mwb.barycenter({"a": [0], "b": [0], "c": [9]}, k=1))
        >>> [name.get_text() for name in ax.get_yticklabels()]
        ['c', 'a', 'b']
    """
    return draw_costs(result, ax, _MOST_BARS)


def draw_costs(result: "Result", ax: "Axes | None", most: int) -> "Axes":
    """Draw a bar for each of the costliest measures."""
    names = canvas.measure_labels(result)
    order = np.argsort(-result.measure_costs, kind="stable")[:most]
    ax = canvas.axes(ax, canvas.bar_size(len(order)))
    canvas.bars(ax, [names[index] for index in order], result.measure_costs[order], canvas.PALETTE[0])
    ax.axvline(result.cost, color=canvas.INK, linestyle="--", linewidth=1)
    ax.set_xlabel("cost (dashed: mean)")
    ax.locator_params(axis="x", nbins=5)
    ax.set_title(
        "Cost of each measure"
        if len(order) == len(names)
        else f"The costliest {len(order)} of {len(names):,} measures"
    )
    return ax


def plot_sweep(sweep: "Sweep", *, ax: "Axes | None" = None) -> "Axes":
    """Draw cost against k, with a line a budget; or against the budget, if more budgets than k were tried.

    Several balances get a line each, or if they outnumber both, the horizontal axis. Compared clusterers
    and methods get a line each.

    The cost axis is logarithmic when the costs are positive and span more than a factor of 10.

    Args:
        sweep: What :func:`metricwb.sweep` returned.
        ax: The axes to draw on.

    Returns:
        The axes.

    See Also:
        :meth:`metricwb.Sweep.to_frame` for the same costs as a table.

    Example:
        >>> import metricwb as mwb
        >>> ax = plot_sweep(mwb.sweep([[0, 1, 5, 6, 90]], k=[1, 2, 3], outliers=[0, 0.2]))
        >>> ax.get_xlabel(), len(ax.lines)
        ('k', 2)
    """
    ax = canvas.axes(ax, (7.0, 4.2))
    results = list(sweep.results.values())
    settings = {
        "k": [key[0] for key in sweep.results],
        "outliers (%)": [100 * np.ravel(key[1])[0] for key in sweep.results],
        "balance": [result.balance for result in results],
    }
    across = max(settings, key=lambda name: len(set(settings[name])))
    others = [name for name in settings if name != across]
    others = [name for name in others if len(set(settings[name])) > 1] or (
        [] if sweep._compared else others[:1]
    )
    lines: dict[str, list[tuple[float, float]]] = {}
    for at, (key, result) in enumerate(sweep.results.items()):
        parts = [f"{settings[name][at]:g}" + ("%" if name.endswith("(%)") else "") for name in others]
        if result.outliers[1] > 0:
            parts.append(f"{100 * result.outliers[1]:g}% at the atoms")
        parts += map(canvas.label, key[len(key) - len(sweep._compared) :])
        lines.setdefault(", ".join(parts), []).append((settings[across][at], result.cost))
    handles = [
        ax.plot(
            *np.transpose(line), marker="o", markersize=4, color=canvas.PALETTE[index % len(canvas.PALETTE)]
        )[0]
        for index, line in enumerate(lines.values())
    ]
    costs = [result.cost for result in results]
    if 0 < 10 * min(costs) < max(costs):
        ax.set_yscale("log")
        ax.locator_params(axis="y", subs=(1, 2, 5) if max(costs) < 1000 * min(costs) else (1,))
        ax.yaxis.set_major_formatter("{x:g}")
    if across == "k":
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set(xlabel=across, ylabel="cost")
    if sweep.infeasible:
        ax.set_title(
            f"Not drawn: {counted(len(sweep.infeasible), 'infeasible run')}", loc="left", fontsize=10
        )
    ax.grid(alpha=0.3)
    canvas.legend(
        ax,
        list(zip(handles, lines, strict=True)),
        title=", ".join(others + sweep._compared).replace(" (%)", ""),
    )
    return ax


def plot_dimension(scales: "DataFrame", *, ax: "Axes | None" = None) -> "Axes":
    """Draw the dimension against the radius. A level stretch is the dimension of the data at those scales.

    The estimate never exceeds 12, nor ``log2`` of the number of points, so a stretch there is only a limit.

    Args:
        scales: What :func:`metricwb.doubling_dimension` returned with ``by_scale=True``.
        ax: The axes to draw on.

    Returns:
        The axes.

    See Also:
        :class:`metricwb.methods.Net`, whose size follows the dimension at the scale of its radius.

    Example:
        >>> import metricwb as mwb
        >>> plot_dimension(mwb.doubling_dimension(np.arange(500.0), by_scale=True)).get_ylabel()
        'dimension'
    """
    if not {"radius", "dimension"} <= set(getattr(scales, "columns", ())):
        raise TypeError(f"scales is {scales!r}; give what doubling_dimension(..., by_scale=True) returns")
    ax = canvas.axes(ax, (6.0, 3.8))
    ax.plot(scales["radius"], scales["dimension"], marker="o", markersize=4, color=canvas.PALETTE[0])
    if 10 * scales["radius"].min() < scales["radius"].max():
        ax.set_xscale("log")
        ax.locator_params(axis="x", subs=(1, 2, 5))
        ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlabel="radius", ylabel="dimension", ylim=(0, 1.1 * ax.get_ylim()[1]))
    ax.locator_params(axis="y", integer=True)
    ax.grid(alpha=0.3)
    return ax


def plot_weights(result: "Result", ax: "Axes | None") -> "Axes":
    """Draw a bar an atom, heaviest first, and one for the outlier mass."""
    order = np.argsort(-result._filled, kind="stable")
    shown, rest = np.split(order, [_MOST_BARS])
    names = canvas.labels(list(result.support[shown]))
    rows = [(name, result._filled[atom], canvas.PALETTE[0]) for name, atom in zip(names, shown, strict=True)]
    if len(rest):
        rows.append((f"({len(rest):,} more)", result._filled[rest].sum(), "0.7"))
    if result.outliers[0]:
        rows.append(("(left out)", result.outliers[0], canvas.OUTLIER_COLOUR))
    ax = canvas.axes(ax, canvas.bar_size(len(rows)))
    canvas.bars(ax, *zip(*rows, strict=True))
    ax.set(
        xlabel="mean share" if result.outliers[1] else "weight", ylabel="atom", title=canvas.headline(result)
    )
    return ax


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
    moved = np.zeros(shape)
    left_out = np.zeros(shape)
    inked_pixels = 0.0
    for share, measure, outlier_mass in zip(
        result.measure_weights, result.measures, result.outlier_mass, strict=True
    ):
        mass = np.asarray(measure.weights)
        pixels = _pixels(np.asarray(measure.points)[:, order], shape)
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
