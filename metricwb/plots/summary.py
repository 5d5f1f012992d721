"""One figure that explains a result."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from metricwb.base.arrays import has_gaps
from metricwb.plots import atom_map, canvas, panels
from metricwb.plots.charts import draw_costs
from metricwb.plots.drawn import draw_by_atom
from metricwb.plots.points import set_up_axes
from metricwb.plots.scene import are_names, has_coordinates, sample_of
from metricwb.plots.spaces import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from metricwb.result import Result

_MOST_ROWS = 60  # As many atoms as the command line's table shows.
_MOST_COSTS = 12
# Sizes in inches.
_MAP_SIDE, _LARGE_MAP_SIDE = 5.0, 8.5
_TIGHT_ROW, _USUAL_ROW, _TALLEST_ROW = 0.17, 0.27, 0.55
_LABEL_ROOM = 1.2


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
    view = View(result, metric, columns, coordinates)
    by_weight = np.argsort(-result._filled, kind="stable")
    if draw := view.drawing():
        colours = atom_map.atom_colours(by_weight, None)
        figure = canvas.new_figure((1, 1)) if figure is None else figure
        if (
            below := draw_by_atom(draw, result, colours, figure, _costs_height(len(result.names)))
        ) is not None:
            _draw_costs(result, below)
        return figure
    sample, scene = sample_of(result), view.scene(unit_free=True)
    kept = 0 if result.keep is None else len(result.keep)
    by_priority = by_weight[np.argsort(by_weight >= kept, kind="stable")]
    rows = by_weight[np.isin(by_weight, by_priority[:_MOST_ROWS])]
    colours = atom_map.atom_colours(by_weight, None if scene is None else scene.atoms)

    is_named, is_table = are_names(result.support), result._fitted_columns is not None
    is_numeric = (
        has_coordinates(result) and result.support.ndim <= 2 and not (is_table or has_gaps(sample.points))
    )
    table = [panels.weight_panel(result, rows, colours, kept, named=is_named)]
    if is_numeric:
        table.append(panels.coordinate_panel(result, rows, sample))
    elif is_table:
        table.append(panels.cell_panel(result, rows))
    elif is_named and coordinates is None:
        table.append(panels.member_panel(rows, sample))
    if result.outliers[1] > 0 or result._rule.is_loose:
        table.append(panels.share_panel(result, rows))

    lines = len(rows) + is_numeric  # The coordinates have one more, for the mean.
    widths = [panel.width for panel in table]
    table_width = sum(widths) + _LABEL_ROOM * (1.5 if is_named else 1)
    figure = canvas.new_figure((1, 1)) if figure is None else figure
    regions = _lay_out(figure, table_width, lines, len(result.names), has_map=scene is not None)
    figure.suptitle(canvas.headline(result), fontsize=13)
    if scene is not None:
        ax = regions.map.subplots()
        scene = set_up_axes(ax, result, scene)
        atom_map.draw_map(ax, scene, colours, kept)
    panel_axes = regions.table.subplots(1, len(table), width_ratios=widths, squeeze=False)[0]
    for panel, own in zip(table, panel_axes, strict=True):
        panel.draw(own)
        own.set_ylim(lines - 0.5, -0.5)
    if regions.costs is not None:
        _draw_costs(result, regions.costs)
    if scene is not None:
        figure.draw_without_rendering()
        atom_map.number_atoms(ax, scene.atoms, by_priority, colours, kept)
    return figure


class _Regions(NamedTuple):
    """The subfigures of a summary. The map and the costs may be None."""

    map: Any
    table: Any
    costs: Any


def _lay_out(figure: Any, table_width: float, lines: int, measures: int, *, has_map: bool) -> _Regions:
    """Size the figure. The map goes left of the panels, and the costs under the shorter of the two."""
    is_crowded = lines > _MOST_ROWS // 2
    side = (_LARGE_MAP_SIDE if is_crowded else _MAP_SIDE) * has_map
    costs = _costs_height(measures)
    least_row = _TIGHT_ROW if is_crowded else _USUAL_ROW
    table = _LABEL_ROOM + float(np.clip(side - costs - _LABEL_ROOM, lines * least_row, lines * _TALLEST_ROW))
    under_map, under_table = (costs, 0.0) if 0 < side < table else (0.0, costs)
    height = max(side + under_map, table + under_table)
    map_width = max(side, 0.85 * (height - under_map)) * has_map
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
