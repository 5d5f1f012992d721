"""What the plots share: axes, colours, and text that is drawn as it is written."""

import re
import sys
from collections import Counter
from collections.abc import Sequence
from functools import partial
from os.path import commonprefix
from typing import TYPE_CHECKING, Any

import numpy as np

from metricwb.base.resources import require
from metricwb.base.wording import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    from metricwb.result import Result

#: No red, which is the colour of outlier mass.
PALETTE = (
    "#1f77b4",
    "#ff9f1c",
    "#2ca02c",
    "#9467bd",
    "#17becf",
    "#8c564b",
    "#e377c2",
    "#bcbd22",
    "#5c677d",
    "#0b3954",
)
OUTLIER_COLOUR = "#d62728"
INK = "#1a1a1a"

#: Text properties under which dollar signs and backslashes are not read as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

_LONGEST_LABEL = 32  # In characters. Like every size in this folder, it is chosen by eye.


def axes(ax: "Axes | None", size: tuple[float, float] = (7.0, 4.8)) -> "Axes":
    """Return the caller's axes, or those of a new figure."""
    return new_figure(size).subplots() if ax is None else ax


def new_figure(size: tuple[float, float]) -> "Figure":
    """Return an empty pyplot figure."""
    require("matplotlib", "plots", "plotting")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def label(value: Any, longest: int = _LONGEST_LABEL) -> str:
    """Return a name or a point as one short line."""
    text = ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)
    text = "".join(character if character.isprintable() else " " for character in text)
    return text if len(text) <= longest else text[: longest - 1] + "…"


def labels(values: Sequence[Any], longest: int = _LONGEST_LABEL) -> list[str]:
    """Return short lines for several names, which differ wherever the names do.

    Names that are too long lose the start and the end that all share, and then their middle.
    """
    texts = [label(value, sys.maxsize) for value in values]
    if max(map(len, texts), default=0) <= longest:
        return texts
    if len(set(texts)) > 1:
        start = len(re.sub(r"[^\W_]*$", "", commonprefix(texts)))  # noqa: RUF071
        texts = [f"…{text[start:]}" if start > 1 else text for text in texts]
    if len(set(texts)) > 1 and max(map(len, texts)) > longest:
        end = len(re.sub(r"[^\W_]*$", "", commonprefix([text[::-1] for text in texts])))  # noqa: RUF071
        texts = [f"{text[:-end]}…" if end > 1 else text for text in texts]
    half = (longest - 1) // 2
    short = [text if len(text) <= longest else f"{text[:half]}…{text[-half:]}" for text in texts]
    counts = Counter(dict(zip(texts, short, strict=True)).values())
    return [text if counts[text] == 1 else f"{text} #{at}" for at, text in enumerate(short)]


def plain_ticks(ax: "Axes") -> None:
    """Write each number on the axes in full, with no offset or factor in a corner, and leave room for it."""
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(FuncFormatter(partial(_tick_text, axis)))
    ax.xaxis.set_major_locator(MaxNLocator(nbins=4, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))


def _tick_text(axis: Any, value: float, position: int | None) -> str:
    is_zero = abs(value) < 1e-9 * np.ptp(axis.get_view_interval())
    return "0" if is_zero else f"{value:{',' if abs(value) >= 1e4 else ''}.10g}".replace("-", "\u2212")


def measure_labels(result: "Result", longest: int = _LONGEST_LABEL) -> list[str]:
    """Return the names of the measures, spelling out those that are mere positions."""
    unnamed = result.source_rows is None and all(
        type(name) is int and name == position for position, name in enumerate(result.names)
    )
    return [f"measure {name}" for name in result.names] if unnamed else labels(result.names, longest)


def measure_colours(result: "Result") -> tuple[Sequence[str], list[str]]:
    """Return a colour and a name for each measure, or one of each for all if they are too many."""
    if len(result.names) > len(PALETTE):
        return PALETTE[:1], [f"{len(result.names):,} measures"]
    return PALETTE[: len(result.names)], measure_labels(result)


def headline(result: "Result") -> str:
    """Return a title for a result."""
    outliers, spare = result.outliers
    budget = f"{100 * outliers:.3g}% left out" if outliers else "nothing left out"
    budget += f", {100 * spare:.3g}% spare at the atoms" if spare else ""
    cost = f"{result.cost:,.0f}" if 1e3 <= result.cost < 1e9 else f"{result.cost:.4g}"
    return f"{counted(len(result.support), 'atom')}, {budget}, cost {cost}"


def legend_key(marker: str, colour: str, size: float, fill: str | None = None) -> "Line2D":
    """Return a marker that stands in a legend only."""
    from matplotlib.lines import Line2D

    return Line2D([], [], linestyle="", marker=marker, color=colour, markersize=size, markerfacecolor=fill)


def legend(ax: "Axes", entries: Sequence[tuple[Any, str]], title: str | None = None) -> None:
    """Put a legend of handles and their labels beside the axes."""
    handles, labels = zip(*entries, strict=True)
    # The labels are set afterwards, as matplotlib may drop those that begin with an underscore.
    box = ax.legend(
        handles, ["-"] * len(labels), title=title, loc="upper left", bbox_to_anchor=(1, 1), frameon=False
    )
    for text, wording in zip(box.get_texts(), labels, strict=True):
        text.set(text=wording, **LITERAL)


def bars(ax: "Axes", labels: Sequence[str], values: Any, colours: Any) -> None:
    """Draw labelled horizontal bars from the top down."""
    rows = np.arange(len(labels))
    ax.barh(rows, values, color=colours)
    ax.set_yticks(rows, labels, fontsize="small" if len(rows) > 15 else None, **LITERAL)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.spines[["top", "right"]].set_visible(False)


def bar_size(count: int) -> tuple[float, float]:
    """Return a figure size that leaves room for so many bars."""
    return 7.0, max(2.6, 1.3 + 0.2 * count)
