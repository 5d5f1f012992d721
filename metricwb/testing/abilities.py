"""Look for a fault in what a metric declares beyond its distances."""

from functools import partial
from importlib.util import find_spec
from itertools import permutations
from typing import Any, cast

import numpy as np

from metricwb.base.arrays import Points, joined
from metricwb.geometry.abilities import can
from metricwb.geometry.axioms import ROUNDING
from metricwb.geometry.norms import squared_distances
from metricwb.geometry.tangent import TangentGeometry
from metricwb.metrics import Minkowski
from metricwb.testing.subject import INFINITE, Subject, slack_of

_GEODESIC_ENDS = 8  # Tuned: every ordered pair of so many points is joined by a geodesic.
_NET_SIZES = (10, 1000)
_TRUTH_VALUES = (
    "symmetric",
    "is_metric",
    "euclidean",
    "on_sphere",
    "expensive",
    "compares_points",
    "nonpositive_curvature",
    "columns_are_axes",
    "atoms_are_centres",
)
_NEEDS = {
    "log": ("exp",),
    "exp": ("log",),
    "from_coordinates": ("to_coordinates",),
    "nonpositive_curvature": ("log", "exp"),
    "center": ("centre",),
}


def declaration_fault(metric: object) -> str | None:
    """Check that no member lacks another, without which it would be ignored."""
    for name, needed in _NEEDS.items():
        value = getattr(metric, name, None)
        is_declared = bool(value) if name == "nonpositive_curvature" else callable(value)
        if is_declared and not can(metric, *needed):
            return f"{name} is of no use without a method named {' and one named '.join(needed)}"
    if getattr(metric, "on_sphere", False) and not getattr(metric, "euclidean", False):
        return "on_sphere is of no use without euclidean = True"
    for name in _TRUTH_VALUES:
        if not isinstance(value := getattr(metric, name, None), bool | np.bool_ | None):
            return f"{name} is {value!r}; it must be True or False, and not a method or a text"
    if (kind := getattr(metric, "point_kind", None)) not in (None, "series", "matrix", "measure"):
        return f"point_kind is {kind!r}; it must be 'series', 'matrix' or 'measure'"
    return None


def coordinates_fault(subject: Subject, slack: float, points: Points) -> str | None:
    """Check ``euclidean``, ``on_sphere``, ``p_norm``, ``to_coordinates`` and ``from_coordinates``."""
    cost, table = subject.cost, subject.table(points, points)
    geometry, d = cost.geometry, partial(subject.pair, points, points, table)
    slack = max(slack, slack_of(table))
    if geometry.norm is not None:
        normed = Minkowski(geometry.norm).pairwise(points, points)
        claim = "euclidean is True" if geometry.norm == 2 else f"p_norm is {geometry.norm:g}"
        for i, j in np.argwhere(np.abs(table - normed) > slack):
            return f"{claim}, but {d(i, j)} and the straight line is {normed[i, j]:.8g} long"
        if not geometry.fills_space and not np.allclose(np.linalg.norm(points, axis=1), 1):
            return "on_sphere is True, but check_points does not scale the rows to length 1"
    if not can(cost.metric, "to_coordinates"):
        return None
    rows = geometry.to_rows(points)
    apart = np.sqrt(squared_distances(rows, rows))
    for i, j in np.argwhere(apart > table + slack):
        return f"to_coordinates lengthens a distance: {d(i, j)}, but their rows lie {apart[i, j]:.8g} apart"
    if not can(cost.metric, "from_coordinates"):
        return None
    for i, j in np.argwhere(apart < table - slack):
        return f"from_coordinates needs equal distances: {d(i, j)}, but the rows lie {apart[i, j]:.8g} apart"
    means = (rows + np.roll(rows, 1, axis=0)) / 2
    found = subject.table(points, cost.check_atoms(geometry.from_rows(means)))
    for i, j in np.argwhere(np.abs(found - np.sqrt(squared_distances(rows, means))) > 10 * slack):
        return (
            f"from_coordinates does not give the point of a mean of rows: that of {subject.point(points, j)} "
            f"and {subject.point(points, j - 1 if j else len(points) - 1)} lies at another distance from "
            f"{subject.point(points, i)} than its row does"
        )
    return None


def geodesic_fault(subject: Subject, slack: float, points: Points) -> str | None:
    """Check ``log``, ``exp``, and the curvature that ``nonpositive_curvature`` or ``net`` declares."""
    cost = subject.cost
    table = subject.table(points, points)
    name = partial(subject.point, points)
    geometry = TangentGeometry(cost.metric, 1.0, cost.name)
    is_nonpositive = bool(getattr(cost.metric, "nonpositive_curvature", False))
    has_net = can(cost.metric, "net")
    slack = max(slack, 10 * slack_of(table))
    # Pairs of a point with itself come first, then the farthest pairs, which may cross a seam of the space.
    rows = range(min(len(points), _GEODESIC_ENDS))
    farthest = np.where(table < INFINITE, table, 0.0).argmax(axis=1)
    for i, j in [*((i, i) for i in rows), *permutations(rows, 2), *((i, farthest[i]) for i in rows)]:
        base, length = points[i : i + 1], table[i, j]
        vector = geometry.logs(points[j : j + 1], base)[0]
        ends = cost.check_atoms(joined([geometry.exp(vector, base), geometry.exp(vector / 2, base)]))
        to_end, to_middle = subject.table(points, ends).T
        if to_end[j] > slack:
            return f"exp does not undo log: from the base {name(i)} it misses {name(j)} by {to_end[j]:.8g}"
        if np.abs(to_middle[[i, j]] - length / 2).max() > slack:
            return f"exp of half the log does not lie halfway from {name(i)} to {name(j)}"
        # The inequality of Bruhat and Tits holds in just those spaces whose curvature is never positive.
        flat = np.maximum((table[i] ** 2 + table[j] ** 2) / 2 - length**2 / 4, 0)
        for third in np.flatnonzero(is_nonpositive & (to_middle**2 > flat + slack * table.max())).tolist():
            return (
                f"nonpositive_curvature is True, but {name(third)} lies {to_middle[third]:.8g} from the "
                f"middle of {name(i)} and {name(j)}, where flat space allows {flat[third] ** 0.5:.8g}"
            )
        for third in np.flatnonzero(has_net & (to_middle**2 < flat - slack * table.max())).tolist():
            return (
                f"net allows no negative curvature, but {name(third)} lies {to_middle[third]:.8g} "
                f"from the middle of {name(i)} and {name(j)}, and in flat space {flat[third] ** 0.5:.8g}"
            )
    return None


def net_fault(subject: Subject, points: Points) -> str | None:
    """Check that ``net`` leaves no point farther away than it says."""
    for count in _NET_SIZES:
        net, radius = cast(Any, subject.cost.metric).net(count)
        gaps = subject.table(points, subject.cost.check_atoms(net)).min(axis=1)
        for row in np.flatnonzero(gaps > radius * (1 + ROUNDING)).tolist():
            point = subject.point(points, row)
            return f"net({count}) has the radius {radius:.8g}, but {point} lies {gaps[row]:.8g} from it"
    return None


def drawing_fault(subject: Subject, points: Points) -> str | None:
    """Call ``draw`` as the pictures do, if matplotlib is installed."""
    if not can(subject.cost.metric, "draw") or find_spec("matplotlib") is None:
        return None
    from matplotlib.figure import Figure

    ax = Figure().add_subplot()
    before = len(ax.get_children())
    style = {"color": "black", "linewidth": 1.0, "alpha": 0.5, "zorder": 2}
    for some in points[:1], points[:5]:
        cast(Any, subject.cost.metric).draw(ax, some, **style)
    return None if len(ax.get_children()) > before else "draw puts nothing on the axes that it is given"
