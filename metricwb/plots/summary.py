"""Draw one figure that summarises a result: a map of numbered atoms, beside the panels that describe them."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, has_gaps
from metricwb.plots import canvas, panels
from metricwb.plots.charts import draw_costs
from metricwb.plots.points import draw_by_atom, draw_inliers, draw_outliers, set_up_axes
from metricwb.plots.scene import PlotRequest, Scene, are_names, has_coordinates, sample_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from metricwb.result import Result

_MOST_ROWS = 60  # As many atoms as the command line's table shows.
_MOST_COSTS = 12
# Sizes in inches.
_MAP_SIDE = 5.0
_LARGE_MAP_SIDE = 8.5
_TIGHT_ROW = 0.17
_USUAL_ROW = 0.27
_TALLEST_ROW = 0.55
_LABEL_SIZE = 1.2

_COLOURS = (*canvas.PALETTE, "#98df8a", "#c5b0d5", "#ffd92f", "#86b9e8", "#c49c94", "#006d4f")
_MAP_OUTLIER_MARGIN = 1.0  # The clusters are the subject here, so this is less than in plot_result.
_MOST_NUMBERS = 150
_MOST_NAMES = 30
_LONGEST_NAME = 24
_CHARACTERS_AN_INCH = 18
#: Where a name may stand: to the right, the left, above or below, and how it is then aligned.
_SIDES = (
    (1, 0, "left", "center"),
    (-1, 0, "right", "center"),
    (0, 1, "center", "bottom"),
    (0, -1, "center", "top"),
)
#: Where a number may stand, nearest first: on its atom, or on rings around it, in widths of a number.
_OFFSETS = np.concatenate([[0], *(ring * np.exp(2j * np.pi * np.arange(12) / 12) for ring in range(1, 5))])


def plot_summary(
    result: "Result",
    *,
    columns: Sequence[Hashable] | None = None,
    coordinates: Any = None,
    metric: Any = None,
    figure: "Figure | None" = None,
) -> "Figure":
    """Draw the points in the colours of their atoms, beside panels that say what each atom is.

    Atoms carry their numbers in ``result.support``, and those given as ``keep`` are black squares. The panels
    list them heaviest first: their weights, their coordinates against the mean of the mass that is moved,
    and, if measures may differ, the share of each measure that they take. The cost of each measure is below.

    Under a norm, more than two coordinates are projected on principal components, after dividing each by its
    spread within the clusters, so that their units do not matter; a component with heavy tails gets an
    arcsinh scale. Under another metric the points are placed by their distances. One with ``draw`` gets a
    panel for each atom instead, with some of its points.

    The panels hold up to 60 atoms, 16 coordinates and 20 measures, and say so where they omit some.

    Args:
        result: What to draw.
        columns: One or two coordinates to draw in place of a projection, by name or else by position.
        coordinates: Where to draw points that are places: an array with a row for each index, or a frame
            or mapping with a row for each label. Without it, such points get the panels alone.
        metric: For a loaded result whose metric cannot be rebuilt from its name, that metric.
        figure: An empty figure to draw on, which is resized to fit. By default, a new pyplot figure.

    Returns:
        The figure.

    See Also:
        :func:`plot_result`, which colours the points by measure and draws on one Axes.

    Example:
        >>> import metricwb as mwb
        >>> result = mwb.fixed_support([[[0, 0], [4, 4], [4, 5]]], [[0, 0], [4, 4]])
        >>> [number.get_text() for number in plot_summary(result).axes[0].texts]
        ['1', '0']
    """
    request = PlotRequest(result, metric, columns, coordinates)
    by_weight = np.argsort(-result._filled, kind="stable")
    draw = request.drawing()
    if draw is not None:
        colours = atom_colours(by_weight, None)
        figure = canvas.new_figure((1, 1)) if figure is None else figure
        below = draw_by_atom(draw, result, colours, figure, _costs_height(len(result.names)))
        if below is not None:
            _draw_costs(result, below)
        return figure
    sample = sample_of(result)
    scene = request.scene(unit_free=True)
    fixed_count = 0 if result.keep is None else len(result.keep)
    by_priority = by_weight[np.argsort(by_weight >= fixed_count, kind="stable")]
    rows = by_weight[np.isin(by_weight, by_priority[:_MOST_ROWS])]
    colours = atom_colours(by_weight, None if scene is None else scene.atoms)

    is_named = are_names(result.support)
    is_table = result._fitted_columns is not None
    is_numeric = (
        has_coordinates(result) and result.support.ndim <= 2 and not (is_table or has_gaps(sample.points))
    )
    names = _atom_names(result)
    table = [panels.weight_panel(result, rows, colours, fixed_count, names)]
    if is_numeric:
        table.append(panels.coordinate_panel(result, rows, sample))
    elif is_table:
        table.append(panels.cell_panel(result, rows))
    elif is_named and coordinates is None:
        table.append(panels.member_panel(rows, sample))
    if result.outliers[1] > 0 or result._constraints.least_load_ratio < 1:
        table.append(panels.share_panel(result, rows))

    lines = len(rows) + 1 if is_numeric else len(rows)  # The coordinates have a line for the mean.
    widths = [panel.width for panel in table]
    table_width = sum(widths) + _LABEL_SIZE * (1 + max(map(len, names or [""])) / _CHARACTERS_AN_INCH)
    figure = canvas.new_figure((1, 1)) if figure is None else figure
    regions = _arrange(figure, table_width, lines, len(result.names), has_map=scene is not None)
    figure.suptitle(canvas.headline(result), fontsize=13)
    if scene is not None:
        ax = regions.map.subplots()
        scene = set_up_axes(ax, result, scene)
        draw_map(ax, scene, colours, fixed_count)
    panel_axes = regions.table.subplots(1, len(table), width_ratios=widths, squeeze=False)[0]
    for panel, own in zip(table, panel_axes, strict=True):
        panel.draw(own)
        own.set_ylim(lines - 0.5, -0.5)
    if regions.costs is not None:
        _draw_costs(result, regions.costs)
    if scene is not None:
        figure.draw_without_rendering()
        numbers = number_atoms(ax, scene.atoms, by_priority, colours, fixed_count)
        if names and not scene.is_projection and len(numbers) <= _MOST_NAMES:
            _name_atoms(ax, numbers, names)
    return figure


def _atom_names(result: "Result") -> list[str] | None:
    """Return the names that the command line's files gave the atoms, or else the atoms if they are names."""
    names = (result.reading or {}).get("site_names") or [None] * len(result.support)
    if are_names(result.support):
        names = [name or atom for name, atom in zip(names, result.support, strict=True)]
    if all(name is None for name in names):
        return None
    return canvas.labels(["" if name is None else name for name in names], _LONGEST_NAME)


def _name_atoms(ax: "Axes", numbers: dict[int, Any], names: list[str]) -> None:
    """Write each name on a side of its atom's number where it stays on the map and covers no other text."""
    from matplotlib.patheffects import withStroke

    taken = [number.get_window_extent().padded(3) for number in numbers.values()]
    style: dict[str, Any] = {"size": 8, "zorder": 6, "in_layout": False, "textcoords": "offset points"}
    style |= {"path_effects": [withStroke(linewidth=2.5, foreground="white")], **canvas.LITERAL}
    for atom, number in numbers.items():
        for right, up, ha, va in _SIDES:
            offset = np.add(number.xyann, (11 * right, 10 * up))
            text = ax.annotate(names[atom], number.xy, tuple(offset), ha=ha, va=va, **style)
            box = text.get_window_extent()
            if all(ax.bbox.contains(*corner) for corner in box.corners()) and not box.count_overlaps(taken):
                taken.append(box)
                break
            text.remove()


class _Regions(NamedTuple):
    """The subfigures of a summary. The map and the costs may be None."""

    map: Any
    table: Any
    costs: Any


def _arrange(figure: Any, table_width: float, lines: int, measures: int, *, has_map: bool) -> _Regions:
    """Size the figure. The map goes left of the panels, and the costs under the shorter of the two."""
    is_crowded = lines > _MOST_ROWS // 2
    side = 0.0
    if has_map:
        side = _LARGE_MAP_SIDE if is_crowded else _MAP_SIDE
    costs = _costs_height(measures)
    least_row = _TIGHT_ROW if is_crowded else _USUAL_ROW
    table = _LABEL_SIZE + float(np.clip(side - costs - _LABEL_SIZE, lines * least_row, lines * _TALLEST_ROW))
    under_map = costs if 0 < side < table else 0.0
    under_table = costs - under_map
    height = max(side + under_map, table + under_table)
    map_width = max(side, 0.85 * (height - under_map)) if has_map else 0.0
    figure.set_size_inches(map_width + table_width, height + 0.4)
    figure.set_layout_engine("constrained")
    if not has_map:
        return _Regions(None, *_split(figure, table, costs, height))
    left, right = figure.subfigures(1, 2, width_ratios=(map_width, table_width))
    upper_left, lower_left = _split(left, height - under_map, under_map, height)
    upper_right, lower_right = _split(right, table, under_table, height)
    return _Regions(upper_left, upper_right, lower_left or lower_right)


def _costs_height(measures: int) -> float:
    return 0.9 + 0.19 * min(measures, _MOST_COSTS) if measures > 1 else 0.0


def _split(region: Any, upper: float, lower: float, height: float) -> tuple[Any, Any]:
    """Return an upper and a lower part of a region. The rest of its height stays empty, at the bottom."""
    heights = [part for part in (upper, lower, height - upper - lower) if part > 0.01]
    parts = region.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    return parts[0], parts[1] if lower else None


def _draw_costs(result: "Result", region: Any) -> None:
    ax = draw_costs(result, region.subplots(), _MOST_COSTS)
    ax.set_title(ax.get_title(), loc="left", fontsize=11)
    ax.set_title("")
    ax.tick_params(labelsize=9)
    ax.xaxis.label.set_fontsize(9)
    for bar in ax.patches:
        bar.set_color("0.7")


def atom_colours(order: Ints, places: Floats | None) -> Points:
    """Return a colour for each atom, given out in ``order``.

    Once all colours are in use, an atom takes the one whose nearest use is farthest away.
    """
    chosen = np.empty(len(order), np.int64)
    chosen[order] = np.arange(len(order)) % len(_COLOURS)
    if places is not None:
        places = places / np.where(np.ptp(places, axis=0) > 0, np.ptp(places, axis=0), 1.0)
        nearest_use = np.full((len(_COLOURS), len(order)), np.inf)
        for atom in order:
            colour = chosen[atom] = nearest_use[:, atom].argmax()
            distances = np.linalg.norm(places - places[atom], axis=1)
            nearest_use[colour] = np.minimum(nearest_use[colour], distances)
    return np.array(_COLOURS)[chosen]


def draw_map(ax: "Axes", scene: Scene, colours: Points, fixed_count: int) -> None:
    """Draw the points and the atoms. The first ``fixed_count`` atoms are squares."""
    if scene.is_projection:
        ax.set(xticks=[], yticks=[])  # Its coordinates have no units.
        ax.xaxis.label.set_fontsize(9)
        ax.yaxis.label.set_fontsize(9)
    draw_inliers(ax, scene, colours[scene.sample.labels])
    entries = []
    for atoms, marker, name in (
        (slice(fixed_count, None), "o", "atom"),
        (slice(fixed_count), "s", "kept atom"),
    ):
        x, y = scene.atoms[atoms].T
        if len(x):
            ax.scatter(x, y, s=16, c=colours[atoms], marker=marker, ec=canvas.INK, linewidths=0.7, zorder=3)
            entries.append((canvas.legend_key(marker, canvas.INK, 8, "white"), name))
    handles, names = zip(*entries, *draw_outliers(ax, scene, _MAP_OUTLIER_MARGIN), strict=True)
    style: dict[str, Any] = {"ncols": 4, "frameon": False, "handletextpad": 0.1, "columnspacing": 0.9}
    ax.legend(handles, names, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0, fontsize=9, **style)


def number_atoms(ax: "Axes", atoms: Floats, order: Ints, colours: Points, fixed_count: int) -> dict[int, Any]:
    """Write each atom's number on it, or beside it with a line where numbers would overlap.

    The figure must have been drawn once, as overlaps depend on the size of the axes.

    Returns:
        The annotations, by atom.
    """
    numbers = {}
    order = order[:_MOST_NUMBERS]
    size = 9.0 if len(order) <= 30 else 6.5
    width = size * (1.35 + 0.4 * len(str(order.max())))
    x, y = ax.transData.transform(atoms).T * 72 / ax.figure.dpi
    taken = np.array([np.inf], dtype=complex)
    for atom in order:
        own = complex(x[atom], y[atom])
        clearance = np.abs(own + width * _OFFSETS[:, None] - taken).min(axis=1)
        offset = width * _OFFSETS[np.minimum(clearance, 0.99 * width).argmax()]
        taken = np.append(taken, own + offset)
        shape = "square,pad=0.25" if atom < fixed_count else "circle,pad=0.2"
        place: dict[str, Any] = {"xy": atoms[atom], "xytext": (offset.real, offset.imag), "in_layout": False}
        if offset:  # The line is an annotation of its own, so that it passes under the other numbers.
            line = {"arrowstyle": "-", "lw": 0.6, "shrinkA": 0, "shrinkB": 2}
            ax.annotate("", **place, textcoords="offset points", arrowprops=line, zorder=4)
        numbers[atom] = ax.annotate(
            str(atom),
            **place,
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=size,
            color="white" if atom < fixed_count else canvas.INK,
            bbox={
                "boxstyle": shape,
                "fc": canvas.INK if atom < fixed_count else "white",
                "ec": colours[atom],
                "lw": 1.4,
            },
            zorder=5,
        )
    return numbers
