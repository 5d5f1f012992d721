"""Draw measures on matplotlib axes."""

from collections.abc import Iterable
from typing import Any

import numpy as np

import metricwb as mwb

_INK = 900.0  # The area of all discs of one measure, in square points, for a line width of 1.
_LARGEST_DISC = 150.0


def draw_measures(ax: Any, measures: Iterable[mwb.Measure], style: dict[str, Any]) -> None:
    """Draw numbers by their distribution function, vectors by two coordinates, and names by their weights."""
    for measure in measures:
        points, weights = measure.points, measure.weights
        if points.dtype.kind != "f":
            ax.plot([str(point) for point in points], weights, "o", **style)
            ax.set_ylabel("weight")
            continue
        rows = points.reshape(len(points), -1)
        if rows.shape[1] == 1:
            order = np.argsort(rows[:, 0])
            ax.step(rows[np.r_[order[0], order], 0], np.r_[0, weights[order].cumsum()], where="post", **style)
            ax.set_ylabel("cumulative weight")
        else:
            areas = style.get("linewidth", 1.0) * np.minimum(_INK * weights, _LARGEST_DISC)
            ax.scatter(rows[:, 0], rows[:, 1], s=areas, **(style | {"linewidth": 0}))
