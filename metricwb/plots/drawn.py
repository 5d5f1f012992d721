"""Pictures of points that their metric draws itself, as series are drawn as curves."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from metricwb.base.arrays import Points
from metricwb.plots import canvas
from metricwb.plots.scene import sample_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from metricwb.result import Result

_MOST_POINTS, _MOST_IN_A_PANEL, _MOST_PANELS = 300, 60, 24
_PANEL = 3.4, 2.3  # In inches.


def draw_together(draw: Callable[..., Any], result: "Result", ax: "Axes") -> None:
    """Draw some points in the colours of their measures, the outliers, and the atoms in widths by weight."""
    sample, (palette, names) = sample_of(result, _MOST_POINTS), canvas.measure_colours(result)
    entries = []
    for number, (colour, name) in enumerate(zip(palette, names, strict=False)):
        _thin(
            draw, ax, sample.points[(sample.labels >= 0) & (sample.measures % len(palette) == number)], colour
        )
        entries.append((canvas.legend_key("_", colour, 14), name))
    for atom, weight in enumerate(result._filled):
        width = 1 + 1.8 * weight / result._filled.max()
        draw(ax, result.support[atom : atom + 1], color=canvas.INK, linewidth=width, alpha=1.0, zorder=3)
    entries.append((canvas.legend_key("_", canvas.INK, 14), "atoms"))
    if (sample.labels < 0).any():
        _thin(draw, ax, sample.points[sample.labels < 0], canvas.OUTLIER_COLOUR, zorder=1)
        entries.append((canvas.legend_key("_", canvas.OUTLIER_COLOUR, 14), "left out"))
    canvas.legend(ax, entries)


def draw_by_atom(
    draw: Callable[..., Any], result: "Result", colours: Points, figure: Any, below: float
) -> Any:
    """Give each atom a panel with some of its points, and the outliers another.

    Returns:
        A subfigure under the panels that is ``below`` inches high, if that is not 0.
    """
    sample, by_weight = sample_of(result), np.argsort(-result._filled, kind="stable")
    shown = by_weight[:_MOST_PANELS].tolist() + [-1] * bool((sample.labels < 0).any())
    down = math.ceil(len(shown) / max(3, math.ceil(len(shown) ** 0.5)))
    across = math.ceil(len(shown) / down)
    figure.set_size_inches(_PANEL[0] * max(across, 2), _PANEL[1] * down + below + 0.4)
    figure.set_layout_engine("constrained")
    note = f" (the {_MOST_PANELS} heaviest are drawn)" * (len(by_weight) > _MOST_PANELS)
    figure.suptitle(canvas.headline(result) + note, fontsize=13)
    top, rest = figure.subfigures(2, 1, height_ratios=(_PANEL[1] * down, below)) if below else (figure, None)
    first = None
    for place, atom in enumerate(shown):
        # Outliers get a scale of their own, as they would flatten the rest.
        ax = top.add_subplot(down, across, place + 1, sharex=first, sharey=first if atom >= 0 else None)
        first = first or ax
        points = sample.points[sample.labels == atom][:_MOST_IN_A_PANEL]
        _thin(draw, ax, points, colours[atom] if atom >= 0 else canvas.OUTLIER_COLOUR)
        title = "left out"
        if atom >= 0:
            draw(ax, result.support[atom : atom + 1], color=canvas.INK, linewidth=2.0, alpha=1.0, zorder=3)
            is_kept = result.keep is not None and atom < len(result.keep)
            title = f"atom {atom}{' (kept)' * is_kept}, weight {result._filled[atom]:.3f}"
        ax.set_title(title, loc="left", fontsize=11)
        ax.spines[["top", "right"]].set_visible(False)
    return rest


def _thin(draw: Callable[..., Any], ax: "Axes", points: Points, colour: Any, zorder: int = 2) -> None:
    if len(points):
        draw(ax, points, color=colour, linewidth=0.7, alpha=0.4, zorder=zorder)
