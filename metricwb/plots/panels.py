"""Panels with a row for each atom: its weight, its coordinates, and the share that each measure sends it."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.plots import canvas
from metricwb.plots.scene import Sample, as_rows
from metricwb.result.frames import coordinate_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from metricwb.result import Result

_MOST_COLUMNS = 16
_MOST_MEASURES = 20
_DARKEST_DEVIATION = 2.5  # In standard deviations from the mean.
_MEMBERS_LENGTH = 48  # In characters.
_LONGEST_HEADING = 20  # In characters.
_FONT_SIZE = 8


class Panel(NamedTuple):
    """A width in inches, and what draws on axes whose row i is at height i."""

    width: float
    draw: Callable[["Axes"], None]


def weight_panel(
    result: "Result", rows: Ints, colours: Points, fixed_count: int, names: list[str] | None
) -> Panel:
    """Bars for the weights, with the limits on them. Each atom's name, if any, stands beside its number."""
    labels = [f"{atom} (kept)" if atom < fixed_count else str(atom) for atom in rows]
    if names:
        labels = [
            f"{label}: {names[atom]}" if names[atom] else label
            for label, atom in zip(labels, rows, strict=True)
        ]

    def draw(ax: "Axes") -> None:
        heights = np.arange(len(rows))
        bars = ax.barh(heights, result._filled[rows], color=colours[rows])
        ax.set_yticks(heights, labels, fontsize=_FONT_SIZE + 1, **canvas.LITERAL)
        ends = result._filled[rows]
        limits = [limit for limit in result.weight_limits or () if limit is not None]
        limits = [np.broadcast_to(limit, len(result._filled))[rows] for limit in limits]
        for limit in limits:
            # A limit far above every weight would only shorten the bars.
            near = (limit > 0) & (limit <= 2 * result._filled.max())
            ax.vlines(limit[near], heights[near] - 0.5, heights[near] + 0.5, color=canvas.INK, linewidth=1)
            ends = np.where(near, np.maximum(ends, limit), ends)
        for bar, end in zip(bars, ends, strict=True):
            place = (end, bar.get_center()[1])
            text = f"{bar.get_width():.3f}"
            ax.annotate(text, place, (3, 0), textcoords="offset points", va="center", fontsize=_FONT_SIZE)
        ax.set(xticks=[], xlim=(0, 1.4 * ends.max()))
        ax.spines[["top", "right", "bottom"]].set_visible(False)
        count = len(result._filled)
        notes = []
        if limits:
            notes.append("lines: its limits")
        if len(rows) < count:
            notes.append(f"{len(rows)} of {count:,} atoms")
        if result.outliers[1] > 0:
            notes.append("the weights are not determined")
        _title(ax, "Mean share" if result.outliers[1] else "Weight", "; ".join(notes))

    return Panel(1.6, draw)


def coordinate_panel(result: "Result", rows: Ints, sample: Sample) -> Panel:
    """Each atom's coordinates, shaded by how far they lie from the mean of all the mass that is moved."""
    atoms = as_rows(result.support)
    mean = _mean_of_moved_mass(result)
    inliers = np.vstack([as_rows(sample.points)[sample.labels >= 0], atoms])
    spread = inliers.std(axis=0)
    deviations = np.divide(atoms - mean, spread, out=np.zeros_like(atoms), where=spread > 0)
    explained = result._filled @ np.square(deviations)
    shown = np.sort(np.argsort(-explained, kind="stable")[:_MOST_COLUMNS])
    names = canvas.labels(coordinate_names(result.columns, len(mean)), _LONGEST_HEADING)
    cells = [_column_text(np.append(atoms[rows, at], mean[at]), spread[at]) for at in shown]
    note = "orange: above the mean; purple: below"
    if len(shown) < len(mean):
        note += f"; the {len(shown)} of {len(mean):,} columns that differ most between atoms"
    shades = np.vstack([deviations[rows][:, shown], np.zeros(len(shown))]) / _DARKEST_DEVIATION

    def draw(ax: "Axes") -> None:
        _grid([names[at] for at in shown], cells, shades, "PuOr_r", ax)
        ax.axhline(len(rows) - 0.5, color=canvas.INK, linewidth=0.8)
        ax.set_yticks([len(rows)], ["mean"], fontsize=_FONT_SIZE)
        _title(ax, "Coordinates", note)

    return Panel(max(2.4, _grid_width(cells)), draw)


def cell_panel(result: "Result", rows: Ints) -> Panel:
    """For the rows of a mixed table: each atom's values."""
    names = coordinate_names(result.columns, result.support.shape[1])
    cells = [list(map(_cell_text, column)) for column in result.support[rows, :_MOST_COLUMNS].T]
    stripes = np.outer(np.arange(len(rows)) % 2 / 5 - 1, np.ones(len(cells)))
    note = f"the first {len(cells)} of {len(names):,} columns" if len(cells) < len(names) else ""

    def draw(ax: "Axes") -> None:
        _grid(canvas.labels(names[: len(cells)], _LONGEST_HEADING), cells, stripes, "Greys", ax)
        _title(ax, "Values", note)

    return Panel(max(2.4, _grid_width(cells)), draw)


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.6g}"
    return canvas.label(str(cell).removesuffix(" 00:00:00"), 12)


def share_panel(result: "Result", rows: Ints) -> Panel:
    """The share of each measure that goes to each atom, shaded against the greatest in that atom."""
    names = canvas.measure_labels(result, _LONGEST_HEADING)
    shown = np.sort(np.argsort(-result.measure_costs, kind="stable")[:_MOST_MEASURES])
    shares = result.shares[shown][:, rows].T
    weights = result.shares.max(axis=0)[rows, None]
    filled = np.divide(shares, weights, out=np.zeros_like(shares), where=weights > 0)
    cells = [[f"{100 * share:.1f}" for share in column] for column in shares.T]
    note = "darkest: the atom's greatest share"
    if len(shown) < len(names):
        note += f"; the {len(shown)} costliest of {len(names):,} measures"

    def draw(ax: "Axes") -> None:
        _grid([names[measure] for measure in shown], cells, 1.6 * filled - 1, "Blues", ax)
        _title(ax, "Per cent of each measure", note)

    return Panel(max(2.2, _grid_width(cells)), draw)


def member_panel(rows: Ints, sample: Sample) -> Panel:
    """For points without coordinates: the commonest points of each atom."""

    def draw(ax: "Axes") -> None:
        for height, atom in enumerate(rows):
            members = Counter(map(partial(canvas.label, longest=18), sample.points[sample.labels == atom]))
            names = [name for name, _ in members.most_common()]
            fitting = np.searchsorted(np.cumsum([len(name) + 2 for name in names]), _MEMBERS_LENGTH)
            text = ", ".join(names if fitting >= len(names) else [*names[:fitting], "…"])
            ax.text(0, height, text, va="center", fontsize=_FONT_SIZE, **canvas.LITERAL)
        ax.set_axis_off()
        _title(ax, "Some of its points", "commonest first")

    return Panel(3.2, draw)


def _mean_of_moved_mass(result: "Result") -> Floats:
    total: Any = 0.0
    for share, measure, outlier_mass in zip(
        result.measure_weights, result.measures, result.outlier_mass, strict=True
    ):
        moved = (measure.weights - outlier_mass).clip(0, None)
        points = measure.points.reshape(len(measure), -1)
        total += share * np.asarray(np.einsum("i,ij->j", moved, points) / moved.sum())
    return np.asarray(total)


def _column_text(values: Floats, spread: float) -> list[str]:
    """Show a column to a tenth of its standard deviation or better."""
    decimals = max(0, 1 - math.floor(math.log10(spread))) if spread > 0 else 0
    if spread == 0 or decimals > 5 or np.abs(values).max() >= 1e9:
        return [f"{value:.3g}" for value in values]
    return [f"{round(value, decimals) + 0.0:,.{decimals}f}" for value in values.tolist()]


def _grid_width(cells: Sequence[Sequence[str]]) -> float:
    return len(cells) * (0.12 + 0.068 * max(len(cell) for column in cells for cell in column))


def _grid(
    names: Sequence[str], cells: Sequence[Sequence[str]], shades: Floats, colours: str, ax: "Axes"
) -> None:
    """Write columns of text over shades from -1 to 1."""
    image = ax.imshow(shades, cmap=colours, vmin=-1, vmax=1, aspect="auto", interpolation="nearest")
    is_dark = image.to_rgba(shades)[..., :3] @ [0.3, 0.6, 0.1] < 0.5
    for across, column in enumerate(cells):
        for down, cell in enumerate(column):
            colour = "white" if is_dark[down, across] else canvas.INK
            ax.text(
                across,
                down,
                cell,
                ha="center",
                va="center",
                size=_FONT_SIZE,
                color=colour,
                in_layout=False,
                **canvas.LITERAL,
            )
    # In inches: a capital is about 0.1 wide, and constrained layout may shrink a panel by a fifth.
    column_width = 0.8 * max(2.2, _grid_width(cells)) / len(names)
    slant: dict[str, Any] = {}
    if 0.1 * max(map(len, names)) > column_width:
        slant = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(names)), names, fontsize=_FONT_SIZE + 1, **slant, **canvas.LITERAL)
    ax.set_yticks([])
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def _title(ax: "Axes", title: str, note: str) -> None:
    ax.set_title(title, loc="left", fontsize=11, pad=15)
    place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
    ax.annotate(note, (0, 1), (0, 4), fontsize=_FONT_SIZE, color="0.35", in_layout=False, **place)
