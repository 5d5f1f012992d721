"""Draw points, atoms and outliers: as markers, or with the metric's own ``draw``."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.plots import canvas
from metricwb.plots.charts import plot_weights
from metricwb.plots.scene import PlotRequest, Scene, are_names, sample_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from metricwb.result import Result


_OUTLIER_MARGIN = 2.0  # How far the axes extend to show outliers, in spans of the other points.
_MOST_STRIP_NAMES = 25

_MOST_POINTS = 300
_MOST_IN_A_PANEL = 60
_MOST_PANELS = 24
_PANEL = 3.4, 2.3  # In inches.


def plot_result(
    result: "Result",
    *,
    columns: Sequence[Hashable] | None = None,
    coordinates: Any = None,
    metric: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the points coloured by measure, the outliers, and the atoms with areas by weight.

    Under a norm, points on a line get a strip a measure, and more than two dimensions are projected on the
    principal components of the points that are not left out. A metric with ``draw`` draws its points itself.
    Under any other, they are placed by their distances. Strings and indices get a bar for the weight of
    each atom.

    Large inputs are thinned to about 20,000 points, and an outlier
    so far out that it would squash the rest is drawn as a diamond on the edge.

    Args:
        result: What to draw.
        columns: One or two coordinates to draw in place of a projection, by name or else by position.
        coordinates: Where to draw points that are places: an array with a row for each index, or a frame
            or mapping with a row for each label.
        metric: For a loaded result whose metric cannot be rebuilt from its name, that metric.
        ax: The axes to draw on.

    Returns:
        The axes.

    See Also:
        :func:`plot_summary`, which colours the points by atom and says what each atom is.

    Example:
        >>> import metricwb as mwb
        >>> measures, _ = mwb.datasets.make_planted(m=3, n=100, d=5, k=4, outliers=0.05)
        >>> plot_result(mwb.barycenter(measures, k=4, outliers=0.05)).get_xlabel()
        'principal component 1'
    """
    request = PlotRequest(result, metric, columns, coordinates)
    draw = request.drawing()
    is_listed = are_names(result.support) and coordinates is None and columns is None
    scene = None if draw or is_listed else request.scene()
    if scene is None and not draw:
        return plot_weights(result, ax)
    ax = canvas.axes(ax)
    ax.set_title(canvas.headline(result))
    if scene is None:
        draw_together(draw, result, ax)
        return ax
    scene = set_up_axes(ax, result, scene)
    palette, names = canvas.measure_colours(result)
    draw_inliers(ax, scene, np.array(palette)[scene.sample.measures % len(palette)])
    entries = [
        (canvas.legend_key("o", colour, 5), name)
        for colour, name in zip(palette, names, strict=False)
        if len(scene.titles) == 2  # Strips are named on their axis.
    ]
    areas = np.clip(6000 / len(scene.atoms), 30, 260) * result._filled / result._filled.max()
    x, y = scene.atoms.T
    ax.scatter(x, y, s=areas, fc="#ffffffa0", ec=canvas.INK, linewidths=1.3, zorder=3)
    entries.append((canvas.legend_key("o", canvas.INK, 10, "white"), "atoms"))
    canvas.legend(ax, entries + draw_outliers(ax, scene))
    return ax


def set_up_axes(ax: "Axes", result: "Result", scene: Scene) -> Scene:
    """Title the axes, and return the scene in two coordinates: a line becomes a strip for each measure."""
    ax.set_xlabel(scene.titles[0], **canvas.LITERAL)
    ax.margins(0.06)
    canvas.plain_ticks(ax)
    if len(scene.titles) == 2:
        ax.set_ylabel(scene.titles[1], **canvas.LITERAL)
        if scene.is_map:  # A degree of longitude is shorter than one of latitude, by the latitude's cosine.
            latitude = np.clip(np.median(scene.sample.points[:, 1]), -75, 75)
            ax.set_aspect(1 / np.cos(np.radians(latitude)), adjustable="datalim")
        return scene
    names = canvas.measure_labels(result)
    sample = scene.sample
    rows = np.arange(0, len(names), -(-len(names) // _MOST_STRIP_NAMES))
    top = max(1.0, len(names) / 8)
    ax.set_yticks([top, *-rows], ["atoms", *(names[row] for row in rows)], **canvas.LITERAL)
    ax.vlines(scene.atoms[:, 0], 0.5 - len(names), top, color="0.85", linewidth=0.8, zorder=0)
    heights = np.random.default_rng(0).uniform(-0.25, 0.25, len(sample.points)) - sample.measures
    return scene._replace(
        sample=sample._replace(points=np.column_stack([sample.points, heights])),
        atoms=np.column_stack([scene.atoms, np.full(len(scene.atoms), top)]),
    )


def draw_inliers(ax: "Axes", scene: Scene, colours: Points) -> None:
    """Draw the points that go to an atom. ``colours`` has an entry for every point of the sample."""
    is_inlier = scene.sample.labels >= 0
    x, y = scene.sample.points[is_inlier].T
    ax.scatter(x, y, s=_dot_area(scene), c=colours[is_inlier], alpha=0.65, linewidths=0, rasterized=True)


def draw_outliers(ax: "Axes", scene: Scene, extent: float = _OUTLIER_MARGIN) -> list[tuple[Any, str]]:
    """Draw the points that are left out, and return their entries for the legend."""
    points = scene.sample.points
    is_outlier = scene.sample.labels < 0
    places, is_far = _within_view(points[is_outlier], np.vstack([points[~is_outlier], scene.atoms]), extent)
    style: dict[str, Any] = {"c": canvas.OUTLIER_COLOUR, "linewidths": 0.7, "alpha": 0.7, "zorder": 0.9}
    entries = []
    for chosen, marker, name in ((~is_far, "x", "left out"), (is_far, "D", "left out, beyond the edge")):
        if chosen.any():
            ax.scatter(places[chosen, 0], places[chosen, 1], s=_dot_area(scene) + 8, marker=marker, **style)
            entries.append((canvas.legend_key(marker, canvas.OUTLIER_COLOUR, 5), name))
    return entries


def _dot_area(scene: Scene) -> float:
    return float(np.clip(30_000 / len(scene.sample.points), 3, 22))


def _within_view(outliers: Floats, others: Floats, extent: float) -> tuple[Floats, Points]:
    """Move the outliers that lie far from the other points to just outside the view, and say which."""
    span = extent * np.ptp(others, axis=0)
    span[span == 0] = np.inf
    is_far = ((outliers < others.min(axis=0) - span) | (outliers > others.max(axis=0) + span)).any(axis=1)
    near = np.vstack([others, outliers[~is_far]])
    margin = 0.08 * np.ptp(near, axis=0)
    return outliers.clip(near.min(axis=0) - margin, near.max(axis=0) + margin), is_far


def draw_together(draw: Callable[..., Any], result: "Result", ax: "Axes") -> None:
    """Draw some points in the colours of their measures, the outliers, and the atoms in widths by weight."""
    sample = sample_of(result, _MOST_POINTS)
    (palette, names) = canvas.measure_colours(result)
    entries = []
    for number, (colour, name) in enumerate(zip(palette, names, strict=False)):
        _draw_thin(
            draw, ax, sample.points[(sample.labels >= 0) & (sample.measures % len(palette) == number)], colour
        )
        entries.append((canvas.legend_key("_", colour, 14), name))
    for atom, weight in enumerate(result._filled):
        width = 1 + 1.8 * weight / result._filled.max()
        draw(ax, result.support[atom : atom + 1], color=canvas.INK, linewidth=width, alpha=1.0, zorder=3)
    entries.append((canvas.legend_key("_", canvas.INK, 14), "atoms"))
    if (sample.labels < 0).any():
        _draw_thin(draw, ax, sample.points[sample.labels < 0], canvas.OUTLIER_COLOUR, zorder=1)
        entries.append((canvas.legend_key("_", canvas.OUTLIER_COLOUR, 14), "left out"))
    canvas.legend(ax, entries)


def draw_by_atom(
    draw: Callable[..., Any], result: "Result", colours: Points, figure: Any, below: float
) -> Any:
    """Give each atom a panel with some of its points, and the outliers another.

    Returns:
        A subfigure under the panels that is ``below`` inches high, if that is not 0.
    """
    sample = sample_of(result)
    by_weight = np.argsort(-result._filled, kind="stable")
    shown = by_weight[:_MOST_PANELS].tolist()
    if (sample.labels < 0).any():
        shown.append(-1)  # The panel of the outliers.
    down = math.ceil(len(shown) / max(3, math.ceil(len(shown) ** 0.5)))
    across = math.ceil(len(shown) / down)
    figure.set_size_inches(_PANEL[0] * max(across, 2), _PANEL[1] * down + below + 0.4)
    figure.set_layout_engine("constrained")
    note = f" (the {_MOST_PANELS} heaviest are drawn)" if len(by_weight) > _MOST_PANELS else ""
    figure.suptitle(canvas.headline(result) + note, fontsize=13)
    top, rest = figure.subfigures(2, 1, height_ratios=(_PANEL[1] * down, below)) if below else (figure, None)
    first = None
    for place, atom in enumerate(shown):
        # Outliers get a scale of their own, as they would flatten the rest.
        ax = top.add_subplot(down, across, place + 1, sharex=first, sharey=first if atom >= 0 else None)
        first = first or ax
        points = sample.points[sample.labels == atom][:_MOST_IN_A_PANEL]
        _draw_thin(draw, ax, points, colours[atom] if atom >= 0 else canvas.OUTLIER_COLOUR)
        title = "left out"
        if atom >= 0:
            draw(ax, result.support[atom : atom + 1], color=canvas.INK, linewidth=2.0, alpha=1.0, zorder=3)
            is_kept = result.keep is not None and atom < len(result.keep)
            name = f"atom {atom} (kept)" if is_kept else f"atom {atom}"
            title = f"{name}, weight {result._filled[atom]:.3f}"
        ax.set_title(title, loc="left", fontsize=11)
        ax.spines[["top", "right"]].set_visible(False)
    return rest


def _draw_thin(draw: Callable[..., Any], ax: "Axes", points: Points, colour: Any, zorder: int = 2) -> None:
    if len(points):
        draw(ax, points, color=colour, linewidth=0.7, alpha=0.4, zorder=zorder)
